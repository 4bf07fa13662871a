"""The pursuit: scan, admit, refine, until the residual looks like noise."""

from gr_mhomp.pursuit.faults.review import hints_at_noisy_element
from gr_mhomp.pursuit.path_set import copy_path
from gr_mhomp.pursuit.rounds.fitting import Fit, admit_paths, refine_paths, reload
from gr_mhomp.pursuit.rounds.pausing import forecast_strays, is_beyond_any_list
from gr_mhomp.pursuit.rounds.renewal import can_wait, open_renewals, renew, stale_energy
from gr_mhomp.pursuit.steps import axes_in_use, scan_without
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.support.checks import Array

_MAX_STALLS = 2  # rounds whose new paths were all pruned again; more seldom find a way out


@kernel
def pursue(work: Workspace, frame: Array, start: Fit, may_pause: bool) -> Fit:
    """From `no_fit()`, or from the paths of an earlier fit. Without squint nothing is ever stale."""
    count, unexplained, at_load, energy = reload(work, frame, start.n_paths, start.noise, start.energy)
    open_renewals(work)
    n_stalls, is_forced, stale = 0, False, 0.0
    while True:
        noise = scan_without(work, count, unexplained, energy)
        if may_pause and count == 0:  # later, the quietest delays are where paths have been taken out
            _listen_to_elements(work)

        grown = count if is_forced or n_stalls >= _MAX_STALLS else admit_paths(work, count, noise, stale, False)
        if grown == count and work.fixed_count and not stale:  # the user wants more than pass the noise test
            is_forced, grown = True, admit_paths(work, count, noise, stale, True)
        has_grown, so_far = grown > count, Fit(count, noise, energy, True)
        if has_grown and may_pause and not (stale or is_forced) and _radio_may_explain_more(work, so_far):
            return so_far

        if has_grown:
            if count == 0:  # the frame's highest peak, before refinement takes it apart
                copy_path(work.paths, 0, work.prominent.paths, 0)
            grown, unexplained = refine_paths(work, grown, noise, not is_forced)
            count, n_stalls = grown, n_stalls + (grown <= count)

        was_stale, stale = stale, stale_energy(work, count, at_load - unexplained, noise)
        if not (has_grown or was_stale or stale):
            return Fit(count, noise, energy, False)
        if stale and not (has_grown and can_wait(work, stale, count, unexplained, noise)):
            count, unexplained, at_load, energy = renew(work, frame, count, noise, energy)
            n_stalls, stale = n_stalls if count else 0, stale_energy(work, count, at_load - unexplained, noise)


@inlined
def _listen_to_elements(work: Workspace) -> None:
    axes, review = axes_in_use(work), work.review
    review.is_hinted[0] = hints_at_noisy_element(axes, work.spectra, work.scan, work.sensors, work.transform, review)


@inlined
def _radio_may_explain_more(work: Workspace, fit: Fit) -> bool:
    if not fit.n_paths:
        return False
    return work.review.is_hinted[0] or (forecast_strays(work, fit, False) > 0 and not is_beyond_any_list(work, fit))

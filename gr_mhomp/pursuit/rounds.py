"""The pursuit loop: scan, admit, refine, until the residual looks like noise."""

import math
from typing import NamedTuple

from gr_mhomp.pursuit.faults.review import hints_at_noisy_element
from gr_mhomp.pursuit.grid.probe import place
from gr_mhomp.pursuit.noise import NoiseLevel, excess_energy, loudest_noise, spare_samples, working_variance
from gr_mhomp.pursuit.path_set import copy_path
from gr_mhomp.pursuit.refinement.sweeps import overwrite_path, refine, unexplained_energy
from gr_mhomp.pursuit.scattering.signs import is_clutter
from gr_mhomp.pursuit.selection.admission import admit
from gr_mhomp.pursuit.squint import squint_share
from gr_mhomp.pursuit.steps import axes_in_use, load_frame, scan_without
from gr_mhomp.pursuit.strays.effects import stands_out
from gr_mhomp.pursuit.strays.ghosts import find_ghosts, spare_large_ghosts, stray_lead
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.support.checks import Array

_MAX_STALLS = 2  # rounds whose new paths were all pruned again; more seldom find a way out
_MAX_RENEWALS = 24  # of the squint terms; three or four do at the paper's size, and each costs a transform
_RUNAWAY = 2.0  # times the least residual so far: past it, renewing the terms only makes them worse
_MOST_STALE = 0.02  # of what is still to be found: terms that are off by less can wait a round
_HARMLESS_STALE = 0.5  # of the noise test's threshold


class Fit(NamedTuple):
    n_paths: int
    noise: NoiseLevel
    energy: float
    """Of the corrected frame; every other energy is a share of it."""
    is_paused: bool
    """Whether the pursuit stopped short, because the radio may explain the rest."""


@inlined
def no_fit() -> Fit:
    return Fit(0, NoiseLevel(1.0, 0.0, False), 1.0, False)


@kernel
def pursue(work: Workspace, frame: Array, raw_energy: float, start: Fit, may_pause: bool) -> Fit:
    """From `no_fit()`, or from the paths of an earlier fit."""
    count, noise, energy, _ = start
    count, unexplained, loaded, energy = reload(work, frame, raw_energy, count, noise, energy)
    forced, hinted, least, least_left = False, False, 0.0, math.inf
    stalls = renewals = 0
    while True:
        noise, grown = scan_without(work, count, unexplained, energy), count
        if may_pause and count == 0:  # later, the quietest delays are where paths have been taken out
            axes = axes_in_use(work)
            hinted = hints_at_noisy_element(axes, work.spectra, work.scan, work.sensors, work.transform, work.review)
            work.review.is_hinted[0] = hinted
        if not forced and stalls < _MAX_STALLS:
            grown = admit_paths(work, count, noise, least, forced)
        if grown == count and work.fixed_count and not least:
            forced = True
            grown = admit_paths(work, count, noise, least, forced)

        grew, fit = grown > count, Fit(count, noise, energy, True)
        if grew and may_pause and count and not (least or forced) and (hinted or forecast_strays(work, fit, False) > 0):
            return fit
        if grew:
            if count == 0:
                copy_path(work.paths, 0, work.prominent.paths, 0)
            grown, unexplained = refine_paths(work, grown, noise, not forced)
            count, stalls = grown, stalls + (grown <= count)

        stale = _stale_squint(work, count, loaded - unexplained, noise)
        if not (grew or least or stale):
            return Fit(count, noise, energy, False)
        least = stale
        if stale and (not grew or stale > _MOST_STALE * _excess(work, count, unexplained, noise)):
            count, unexplained, loaded, energy = reload(work, frame, raw_energy, count, noise, energy)
            if loaded * energy > _RUNAWAY * least_left or renewals == _MAX_RENEWALS:  # the terms do not settle
                work.squint.is_abandoned[0] = True
                count, unexplained, loaded, energy = reload(work, frame, raw_energy, 0, noise, energy)
                stalls = 0
            least_left, renewals = min(least_left, loaded * energy), renewals + 1
            least = _stale_squint(work, count, loaded - unexplained, noise)


@kernel
def reload(
    work: Workspace, frame: Array, raw_energy: float, count: int, noise: NoiseLevel, energy: float
) -> tuple[int, float, float, float]:
    """Load the frame, and refit the paths to it. Returns what `refit` does, and the frame's new energy."""
    loaded = load_frame(work, frame, raw_energy, count, energy)
    count, after, before = refit(work, count, math.sqrt(energy / loaded), noise) if count else (count, 1.0, 1.0)
    return count, after, before, loaded


@kernel
def refit(work: Workspace, count: int, scale: float, noise: NoiseLevel) -> tuple[int, float, float]:
    """After the frame or the list has changed. Returns the paths kept, what they leave, and what they left before."""
    axes, paths = axes_in_use(work), work.paths
    for path in range(count):
        place(axes, work.spectra, work.probe, paths, path, path + 1)
        for snapshot in range(paths.gain.shape[1]):
            paths.gain[path, snapshot] *= scale
    before, scaled = unexplained_energy(paths, count), NoiseLevel(1.0, noise.variance * scale**2, True)
    count, after = refine_paths(work, count, scaled, not work.fixed_count)
    return count, after, before


@kernel
def admit_paths(work: Workspace, count: int, noise: NoiseLevel, least: float, forced: bool) -> int:
    axes, test, stage, paths = axes_in_use(work), work.test, work.admission, work.paths
    is_full = count > 0 and spare_samples(test, count + 1) < test.samples[0] / 4  # as few as may be left
    if count == len(paths.gain) or (is_full and not work.fixed_count):
        return count
    if not forced and is_clutter(work.signs, test, axes.info[-1], work.scan, count, noise):
        return count
    if count and not forced:
        least = max(least, test.peak_thresholds[count] * loudest_noise(test, work.scan.peak[0, 0], noise))
    grown = admit(
        axes, work.spectra, work.scan, test, stage, work.probe, work.footprints, paths, count, noise, least, forced
    )
    for path in range(grown - 1, count - 1 if work.strays.totals[0].n_members and not forced else grown, -1):
        if not stands_out(axes, work.strays, paths, path, working_variance(test, noise), test.peak_thresholds[path]):
            grown -= 1
            overwrite_path(axes, work.probe, paths, path, grown)
    return grown


@kernel
def refine_paths(work: Workspace, count: int, noise: NoiseLevel, may_prune: bool) -> tuple[int, float]:
    axes, bound = axes_in_use(work), noise.variance if noise.is_floor else math.inf
    return refine(axes, work.spectra, work.test, work.probe, work.paths, work.solver, count, bound, may_prune)


@kernel
def forecast_strays(work: Workspace, fit: Fit, may_be_wide: bool) -> float:
    """After a scan: the nats by which strays may beat the ghosts that they would replace. Fills work.ghosts.

    Wide strays can imitate any paths at one delay, so they are no reason to pause a pursuit that may soon end.
    """
    axes, paths, count, may_stray = axes_in_use(work), work.paths, fit.n_paths, work.strays.is_possible
    noise_var = working_variance(work.test, fit.noise)
    if not find_ghosts(axes, work.test, paths, count, noise_var, may_stray, work.ghosts):
        return 0.0
    of_all = _lead_of_sides(work, fit)
    if spare_large_ghosts(axes, work.solver.worth, count, work.ghosts):
        of_small = _lead_of_sides(work, fit)
        if of_small >= of_all or not may_be_wide:
            return of_small
        find_ghosts(axes, work.test, paths, count, noise_var, may_stray, work.ghosts)
    return of_all


@kernel
def _lead_of_sides(work: Workspace, fit: Fit) -> float:
    axes, noise_var, worth, lead = axes_in_use(work), working_variance(work.test, fit.noise), work.solver.worth, 0.0
    for side in range(len(axes.outer)):
        lead += max(
            stray_lead(axes, work.test, work.scan, work.paths, worth, fit.n_paths, side, noise_var, work.ghosts), 0.0
        )
    return lead


@inlined
def _excess(work: Workspace, count: int, unexplained: float, noise: NoiseLevel) -> float:
    """How much of what the paths now leave stands above the noise."""
    noise_var = working_variance(work.test, noise)
    return excess_energy(work.test, count, NoiseLevel(unexplained, noise_var, noise.is_floor))


@inlined
def _stale_squint(work: Workspace, count: int, change: float, noise: NoiseLevel) -> float:
    """The energy by which the terms are off once the paths have explained `change` more, or zero if it is harmless."""
    stale = squint_share(work.squint, work.axes, work.paths, count) * (change - work.test.precision)
    limit = _HARMLESS_STALE * work.test.peak_thresholds[0] * working_variance(work.test, noise)
    return stale if stale > limit else 0.0

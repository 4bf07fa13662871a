"""Whether the paths still to come are likely to be ghosts, so that the pursuit had better pause."""

from gr_mhomp.method.options import DEFAULT_MAX_PATHS
from gr_mhomp.pursuit.noise import working_variance
from gr_mhomp.pursuit.path_set import path_energy, strongest_path
from gr_mhomp.pursuit.rounds.fitting import Fit
from gr_mhomp.pursuit.steps import axes_in_use
from gr_mhomp.pursuit.strays.census import fewest_paths
from gr_mhomp.pursuit.strays.ghosts import find_ghosts, spare_large_ghosts, stray_lead
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import kernel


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
def is_beyond_any_list(work: Workspace, fit: Fit) -> bool:
    """After a scan: whether the frame holds so many paths that no radio would make a list of them its model."""
    longest, paths = max(len(work.paths.gain), DEFAULT_MAX_PATHS), work.paths
    if path_energy(paths, strongest_path(paths, fit.n_paths)) ** 2 * longest > 1:  # that one alone makes the count less
        return False
    return fewest_paths(axes_in_use(work), work.spectra, work.footprints, fit.noise.variance) > longest


@kernel
def _lead_of_sides(work: Workspace, fit: Fit) -> float:
    axes, noise_var, worth, lead = axes_in_use(work), working_variance(work.test, fit.noise), work.solver.worth, 0.0
    for side in range(len(axes.outer)):
        lead += max(
            stray_lead(axes, work.test, work.scan, work.paths, worth, fit.n_paths, side, noise_var, work.ghosts), 0.0
        )
    return lead

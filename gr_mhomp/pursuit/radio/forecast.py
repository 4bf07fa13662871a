"""Whether an imperfect radio is worth fitting, and to which paths."""

from typing import NamedTuple

from gr_mhomp.pursuit.faults.basis import band_evidence, chain_evidence
from gr_mhomp.pursuit.faults.sensors import LINE, rows_in_use
from gr_mhomp.pursuit.noise import NoiseLevel, excess_energy, working_variance
from gr_mhomp.pursuit.path_set import strongest_path
from gr_mhomp.pursuit.refinement.sweeps import overwrite_path
from gr_mhomp.pursuit.rounds.fitting import Fit, refit
from gr_mhomp.pursuit.rounds.pausing import forecast_strays
from gr_mhomp.pursuit.scattering.forecast import mean_between
from gr_mhomp.pursuit.steps import axes_in_use
from gr_mhomp.pursuit.strays.ghosts import is_ghost
from gr_mhomp.pursuit.strays.ripple import band_leads
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.statistics import gamma_level

_DEVIATIONS = 2.3  # one clean frame in a hundred pays for a fit of strays


class Suspects(NamedTuple):
    """Which explanations may beat the paths that they would replace."""

    strays: bool
    band: bool
    skew: bool
    """Whether the band's response would need its skew terms."""


@kernel
def forecast_radio(work: Workspace, fit: Fit) -> Suspects:
    """After a scan, and after a survey unless the fit is paused."""
    strays = forecast_strays(work, fit, True)
    noise_var, count = working_variance(work.test, fit.noise), fit.n_paths
    even = skew = 0.0
    if len(work.gain_fit.series) and not fit.is_paused:
        axes, worth = axes_in_use(work), work.solver.worth
        even, skew = band_leads(
            axes, work.test, work.paths, worth, count, noise_var, work.ghosts, work.basis, work.survey, work.ripple
        )
    return Suspects(strays > 0, max(even, skew) > 0, skew > max(even, 0.0))


@inlined
def doubts_radio(work: Workspace, fit: Fit, suspects: Suspects) -> bool:
    return fit.is_paused or suspects.strays or suspects.band or _shows_gains(work, fit) or _shows_strays(work, fit)


@kernel
def _shows_gains(work: Workspace, fit: Fit) -> bool:
    """After a survey. Gains too slight to cast a ghost still cost accuracy; on one row any channel passes for them."""
    if len(work.sensors.corrected) == 1:
        return False
    noise_var = working_variance(work.test, fit.noise)
    explained = band_evidence(axes_in_use(work), work.survey, work.basis, noise_var)
    for side in range(LINE):
        explained += chain_evidence(work.sensors, work.survey, work.basis, side, noise_var)
    return explained > max(excess_energy(work.test, fit.n_paths, fit.noise) / 2, 0.0)


@kernel
def _shows_strays(work: Workspace, fit: Fit) -> bool:
    """After a scan. Strays too slight to cast a ghost still turn the angles. They show at their path's delay."""
    n_rows = rows_in_use(work.sensors)
    n_free = n_rows - work.paths.gain.shape[1]
    if not work.strays.is_possible or n_free <= 0:
        return False
    delay = work.paths.position[strongest_path(work.paths, fit.n_paths), -1]
    left = n_rows * mean_between(work.axes.info[-1], work.scan, delay, delay) / working_variance(work.test, fit.noise)
    return left > gamma_level(n_free, _DEVIATIONS)


@kernel
def drop_ghosts(work: Workspace, fit: Fit, suspects: Suspects) -> Fit:
    """After a forecast. True paths among them are found again."""
    axes, count = axes_in_use(work), fit.n_paths
    for path in range(count - 1, -1, -1):
        if is_ghost(axes, work.ghosts, path, suspects.band):
            count -= 1
            overwrite_path(axes, work.probe, work.paths, path, count)
    count, unexplained, _ = refit(work, count, 1.0, fit.noise)
    return Fit(count, NoiseLevel(unexplained, fit.noise.variance, True), fit.energy, False)

"""What the channel needs and what may be reported as a path are not the same list."""

import math

from gr_mhomp.model.geometry import PILOTS
from gr_mhomp.pursuit.faults.findings import snapshot_scale
from gr_mhomp.pursuit.faults.sensors import LINE, gain_unknowns, rows_in_use
from gr_mhomp.pursuit.grid.probe import probe_paths
from gr_mhomp.pursuit.models import Verdict
from gr_mhomp.pursuit.motion.doppler import pair_to_doppler
from gr_mhomp.pursuit.path_set import copy_path
from gr_mhomp.pursuit.refinement.uncertainty import path_variances
from gr_mhomp.pursuit.scattering.forecast import level_reach, mean_between
from gr_mhomp.pursuit.scattering.score import break_even, level_looks
from gr_mhomp.pursuit.steps import axes_in_use
from gr_mhomp.pursuit.strays.effects import own_variance, stray_level
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import kernel
from gr_mhomp.simd.products import highest
from gr_mhomp.support.checks import Array

_PHASE_OVER_MEAN = 1.5  # chains differ more in phase than in amplitude, and the fit pools the two
_UNCALIBRATED = 0.15  # the variance of a chain's phase past which its slope may be off by whole turns


@kernel
def sift_paths(work: Workspace, count: int, verdict: Verdict) -> int:
    """Leave the candidates in work.paths, and return how many. Each gets the level of noise and scattering in which
    it lies, in prominent.levels, and whether it is listed, in prominent.listed."""
    axes, paths, levels, listed = axes_in_use(work), work.paths, work.prominent.levels, work.prominent.listed
    lists_all, noise_var = work.strict or work.fixed_count, max(verdict.noise_var, work.test.weakest_noise)
    if verdict.n_prominent and not lists_all:
        energies = work.prominent.energies[: verdict.n_prominent]
        for path in range(verdict.n_prominent):
            copy_path(work.prominent.paths, path, paths, path)
            probe_paths(axes, work.probe, paths, path, work.probe.everyone[: path + 1])
            listed[path] = energies[path] > break_even(work.prior, work.test) * levels[path] or path == highest(
                energies
            )
            levels[path] *= 1 + 2 / level_looks(rows_in_use(work.sensors))  # Student's: the level is itself a guess
        return verdict.n_prominent
    reach, strongest = level_reach(work.prior, rows_in_use(work.sensors)), highest(work.forecast.energies[:count])
    for path in range(count):
        delay = paths.position[path, -1]
        around = mean_between(axes.info[-1], work.scan, delay - reach, delay + reach) if verdict.is_diffuse else 0.0
        levels[path] = max(noise_var, around) + stray_level(axes, work.strays, paths, path)[0]
        is_hidden = around > 2 * noise_var and work.solver.worth[path] < work.test.peak_thresholds[0] * around
        listed[path] = lists_all or path == strongest or not is_hidden
    return count


@kernel
def write_paths(work: Workspace, count: int, energy: float, positions: Array, variances: Array, gains: Array) -> int:
    """Those that are shown; returns how many."""
    axes, paths, sensors, n_shown = axes_in_use(work), work.paths, work.sensors, 0
    path_variances(axes, paths, count, work.prominent.levels, work.solver, variances)
    for path in range(count):
        if not work.prominent.listed[path]:
            continue
        for axis in range(len(axes.info)):
            positions[n_shown, axis] = paths.position[path, axis]
            variances[n_shown, axis] = math.inf if axes.info[axis].blind else variances[path, axis]
            variances[n_shown, axis] += own_variance(axes, work.strays, axis)
        pair_to_doppler(work.motion, paths, path, work.prominent.levels[path], positions[n_shown], variances[n_shown])
        for snapshot in range(gains.shape[1]):
            scale = snapshot_scale(sensors, snapshot, gains.shape[1]) if sensors.summary[0].altered else 1.0
            gains[n_shown, snapshot] = paths.gain[path, snapshot] * (math.sqrt(energy) * scale)
        n_shown += 1
    for side in range(LINE):  # the chains' errors have a slope too, which passes for an angle
        this = sensors.sides[side]
        spread = work.gain_fit.spread[side] * this.fitted
        for other in range(LINE if gain_unknowns(this) < 2 and this.frame_axis < PILOTS else 0):
            # Two phases are nothing but a slope, so the other array has to tell.
            is_array = sensors.sides[other].frame_axis < PILOTS
            spread = max(spread, work.gain_fit.spread[other] * (sensors.sides[other].fitted and is_array))
        for axis in range(this.axis, this.axis + (this.n_dims if spread else 0)):
            phase_var = _PHASE_OVER_MEAN * spread * (1 + 2 / this.n_good)  # a few chains give a poor variance
            slope_var = 1e100 if spread > _UNCALIBRATED else phase_var / (this.n_good * axes.info[axis].curvature)
            for path in range(n_shown):
                variances[path, axis] += slope_var
    return n_shown

"""What the channel needs and what may be reported as a path are not the same list."""

import math

from gr_mhomp.model.geometry import PILOTS
from gr_mhomp.pursuit.faults.findings import snapshot_scale
from gr_mhomp.pursuit.faults.sensors import LINE, add_common_noise, gain_unknowns
from gr_mhomp.pursuit.motion.doppler import pair_to_doppler
from gr_mhomp.pursuit.noise import NoiseLevel, needed_energy
from gr_mhomp.pursuit.path_set import path_energy
from gr_mhomp.pursuit.refinement.sweeps import overwrite_path, refine
from gr_mhomp.pursuit.refinement.uncertainty import path_variances
from gr_mhomp.pursuit.scattering.prominence import (
    aim_at_leading_edge,
    local_level,
    mark_candidates,
    node_of,
    pass_over,
    stands_out,
)
from gr_mhomp.pursuit.selection.admission import Limits, admit
from gr_mhomp.pursuit.selection.aliases import is_doubtful_alias
from gr_mhomp.pursuit.steps import axes_in_use, load_frame, scan_without
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import any_bool, any_int, kernel
from gr_mhomp.support.checks import Array

_SCATTERED_SHARE = 0.5  # of the energy, roughly; it sets how little a noisy element's own noise then matters
_MAX_ROUNDS = 4  # each reaches 20 dB further under the strongest scatterer, or one more path at a crowded delay
_PHASE_OVER_MEAN = 1.5  # chains differ more in phase than in amplitude, and the fit pools the two
_CLEAR_ALIAS = 200.0  # of the noise variance: near paths explain nine tenths of a near-alias, and the rest must tell
_UNCALIBRATED = 0.15  # the variance of a chain's phase past which its slope may be off by whole turns
_WORTH_A_LOOK = 0.4  # of the noise test's threshold, as a node sees a path between nodes


@kernel
def pursue_prominent(
    work: Workspace, frame: Array, raw_energy: float, count: int, energy: float, noise_var: float
) -> tuple[int, float, float]:
    """Start again, and take only the paths that stand out from the scattering.

    The paths of a fit to scattering grow and cancel, so not even the strongest can be kept.
    Returns the count, and the frame's energy and noise variance as they are now.
    """
    raw_noise = noise_var * energy / work.sensors.summary[0].noise_scale
    if add_common_noise(work.sensors, _SCATTERED_SHARE / noise_var / work.test.samples[0]):
        energy = load_frame(work, frame, raw_energy, count, energy)
        noise_var = raw_noise * work.sensors.summary[0].noise_scale / energy
    axes, spectra, scan, test, probe = axes_in_use(work), work.spectra, work.scan, work.test, work.probe
    paths, prominence, line = work.paths, work.prominence, work.axes.info[-1]
    count = any_int(0)
    never = any_bool(False)
    unexplained, noise = 1.0, NoiseLevel(1.0, noise_var, not never)
    for node in range(line.n_nodes):
        prominence.untried[node] = work.admission.searched[node]
    for attempt in range(_MAX_ROUNDS + 1):
        scan_without(work, count, unexplained, energy)
        if attempt == _MAX_ROUNDS or count == len(paths.gain):
            break
        mark_candidates(scan, _WORTH_A_LOOK * needed_energy(test, test.peak_thresholds, count, noise), prominence)
        searched = prominence.candidates if count else prominence.untried
        limits, stage = Limits(0.0, math.inf, count == 0), work.admission
        grown = admit(axes, spectra, scan, test, searched, stage, probe, work.footprints, paths, count, noise, limits)
        if grown == count:
            break
        if count:
            scan_without(work, grown, unexplained, energy)
            for path in range(count, grown):
                prominence.shown[path] = stands_out(axes, scan, work.footprints, prominence, paths, path, grown)
            for path in range(grown - 1, count - 1, -1):
                if not prominence.shown[path]:
                    pass_over(line, paths.position[path, -1], prominence)
                    grown -= 1
                    overwrite_path(axes, probe, paths, path, grown)
        if grown > count:
            count, unexplained = refine(axes, spectra, test, probe, paths, work.solver, grown, math.inf, never)
    return count, energy, noise_var


@kernel
def weigh_paths(work: Workspace, count: int, noise_var: float, diffuse: bool, refitted: bool) -> None:
    """After a scan without them: fill prominence.levels and prominence.shown."""
    axes, paths, prominence, strongest = axes_in_use(work), work.paths, work.prominence, 0
    aliases = work.admission.aliases
    for path in range(count):
        prominence.levels[path], prominence.shown[path] = noise_var, True
        strongest = path if path_energy(paths, path) > path_energy(paths, strongest) else strongest
    for path in range(count if aliases.exist and not work.fixed_count else 0):
        worth, clear = work.solver.worth[path], math.inf if diffuse else _CLEAR_ALIAS * noise_var
        prominence.shown[path] = not is_doubtful_alias(axes, aliases, paths, path, count, worth, clear)
    for path in range(count if diffuse else 0):
        level = local_level(prominence, work.scan, node_of(axes.info[-1], paths.position[path, -1]))
        if level < work.test.levels[0].excess_level * noise_var:
            continue
        prominence.levels[path] = level
        if refitted and len(axes.info) > 1:
            aim_at_leading_edge(axes, work.spectra, work.scan, work.probe, paths, path, count)
        elif not (refitted or work.strict or work.fixed_count or path == strongest):
            prominence.shown[path] &= work.solver.worth[path] > prominence.threshold * level


@kernel
def write_paths(work: Workspace, count: int, energy: float, positions: Array, variances: Array, gains: Array) -> int:
    """Those that are shown; returns how many."""
    axes, paths, sensors, n_shown = axes_in_use(work), work.paths, work.sensors, 0
    path_variances(axes, paths, count, work.prominence.levels, work.solver, variances)
    for path in range(count):
        if not work.prominence.shown[path]:
            continue
        for axis in range(len(axes.info)):
            positions[n_shown, axis] = paths.position[path, axis]
            variances[n_shown, axis] = math.inf if axes.info[axis].blind else variances[path, axis]
        pair_to_doppler(work.motion, paths, path, work.prominence.levels[path], positions[n_shown], variances[n_shown])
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

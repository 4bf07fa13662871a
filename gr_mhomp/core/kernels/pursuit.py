"""The default method's pursuit loop: scan, admit, refine, until the residual looks like noise."""

import math
from typing import Any

import numpy as np

from gr_mhomp.core.checks import Array
from gr_mhomp.core.kernels.admission import admit
from gr_mhomp.core.kernels.diffuse import keep_diffuse
from gr_mhomp.core.kernels.jit import entry_point, kernel
from gr_mhomp.core.kernels.noise import NoiseLevel, noise_level
from gr_mhomp.core.kernels.probe import probe_nodes
from gr_mhomp.core.kernels.products import energy
from gr_mhomp.core.kernels.refinement import refine
from gr_mhomp.core.kernels.scan import scan
from gr_mhomp.core.kernels.scattering import is_clutter, is_crowded, stands_above_noise
from gr_mhomp.core.kernels.shrinkage import shrink_free_gains
from gr_mhomp.core.kernels.structures import DIFFUSE, LARGEST_ENERGY, NO_PATHS, NON_FINITE, OK, Plan, Workspace
from gr_mhomp.core.kernels.synthesis import synthesise
from gr_mhomp.core.kernels.transform import transform_line, transform_outer

_NEGLIGIBLE = 0.02  # of the noise variance: a footprint this weak moves no peak
_MAX_STALLS = 2  # rounds whose new paths were all pruned again
_ROUNDING_RESIDUAL = 1e-8  # of the frame's energy


@entry_point
def pursue_frames(
    plan: Plan, work: Workspace, frames: Array, channels: Array, positions: Array, gains: Array, outcomes: Array
) -> None:
    """Frames and channels are (frames, rows, line sensors); gains are those of unit-norm atoms."""
    settings, paths = plan.settings[0], work.paths
    for index in range(len(frames)):
        frame, channel, outcome = frames[index], channels[index], outcomes[index]
        frame_energy = energy(frame)
        if not 0 < frame_energy < LARGEST_ENERGY:
            channel.fill(0)
            outcome.status = NO_PATHS if frame_energy == 0 else NON_FINITE
            continue
        work.scratch.tally[0] = 0
        norm, given = math.sqrt(frame_energy), settings.noise_var / frame_energy
        transform_line(frame, 1 / norm, plan.axes.info, plan.transform, work.scratch, work.spectra.by_row)
        transform_outer(plan.axes.info, plan.transform, work.scratch, work.spectra)
        count, noise = _pursue(plan, work, given)
        if settings.n_snapshots > 1:
            shrink_free_gains(paths, work.solver, count, max(noise.variance, 1e-3 * settings.weakest_noise))
        synthesise(plan.axes, plan.tables.row_sensors, work.scratch, paths, count, norm, channel)
        diffuse, floor = _add_what_the_paths_miss(plan, work, count, noise, frame, 1 / norm, given, channel)

        outcome.n_paths = count
        if diffuse:
            outcome.status, outcome.noise_var = DIFFUSE, floor * frame_energy
            outcome.channel_power = energy(channel) / settings.n_samples
        else:
            outcome.status, outcome.noise_var = OK if count else NO_PATHS, noise.variance * frame_energy
            outcome.channel_power = max(1 - noise.residual, 0.0) * frame_energy / settings.n_samples if count else 0.0
        outcome.multiplications = work.scratch.tally[0]
        for path in range(count):
            for axis in range(positions.shape[2]):
                positions[index, path, axis] = paths.position[path, axis]
            for snapshot in range(settings.n_snapshots):
                gains[index, path, snapshot] = paths.gain[path, snapshot] * norm


@kernel
def _pursue(plan: Plan, work: Workspace, given: float) -> tuple[int, NoiseLevel]:
    settings, spectra, scratch, paths = plan.settings[0], work.spectra, work.scratch, work.paths
    count: Any = np.int64(0)  # given literals, Numba would compile each callee twice
    forced: Any = np.bool_(False)
    unexplained, stalls = 1.0, 0
    while True:
        negligible = _NEGLIGIBLE * (unexplained - settings.precision) / settings.n_samples
        scan(plan.tables.beam_nodes, spectra, scratch, paths, count, negligible)
        noise = noise_level(settings, spectra.profile[0, 0], unexplained, count, given)
        if count == settings.capacity:
            return count, noise
        grown = count
        if not forced and stalls < _MAX_STALLS and not is_clutter(settings, plan.axes.info[-1], spectra, count, noise):
            grown = admit(plan, spectra, scratch, paths, count, noise, forced)
        if grown == count and settings.fixed_count:
            forced = np.bool_(True)
            grown = admit(plan, spectra, scratch, paths, count, noise, forced)
        if grown == count:
            return count, noise
        bound = noise.variance if noise.is_floor else math.inf
        grown, unexplained = refine(plan, spectra.by_row, scratch, paths, work.solver, grown, bound, not forced)
        stalls += grown <= count
        count = grown
        for path in range(count):
            probe_nodes(plan.axes, plan.tables, scratch, paths, path)


@kernel
def _add_what_the_paths_miss(
    plan: Plan, work: Workspace, count: int, noise: NoiseLevel, frame: Array, scale: float, given: float, channel: Array
) -> tuple[bool, float]:
    """As `keep_diffuse`, which a sparse channel is spared."""
    settings, line, spectra = plan.settings[0], plan.axes.info[-1], work.spectra
    if noise.residual < _ROUNDING_RESIDUAL:
        return False, noise.variance
    if is_clutter(settings, line, spectra, count, noise) or is_crowded(settings, line, work.paths.position, count):
        n_doubtful = count
    elif stands_above_noise(settings, spectra.profile[0, 0], count, noise):
        n_doubtful = 0
    else:
        return False, noise.variance
    return keep_diffuse(plan, work, n_doubtful, frame, scale, given, channel)

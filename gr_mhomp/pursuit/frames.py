"""A frame's way through the stages."""

import math

from gr_mhomp.method.outcome import DIFFUSE, LARGEST_ENERGY, NO_PATHS, NON_FINITE, OK
from gr_mhomp.pursuit.grid.transform import transform_line, transform_outer
from gr_mhomp.pursuit.noise import NoiseLevel
from gr_mhomp.pursuit.refinement.shrinkage import shrink_free_gains
from gr_mhomp.pursuit.rounds import pursue
from gr_mhomp.pursuit.scattering.diffuse import keep_diffuse
from gr_mhomp.pursuit.scattering.signs import is_clutter, is_crowded, stands_above_noise
from gr_mhomp.pursuit.synthesis import synthesise
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import entry_point, inlined, kernel
from gr_mhomp.simd.products import energy
from gr_mhomp.support.checks import Array

_ROUNDING_RESIDUAL = 1e-8  # of the frame's energy


@entry_point
def pursue_frames(
    work: Workspace, frames: Array, channels: Array, positions: Array, gains: Array, outcomes: Array
) -> None:
    """Frames and channels are (frames, rows, line sensors); gains are those of unit-norm atoms."""
    test, paths, n_snapshots = work.test, work.paths, gains.shape[2]
    for index in range(len(frames)):
        frame, channel, outcome = frames[index], channels[index], outcomes[index]
        frame_energy = energy(frame)
        if not 0 < frame_energy < LARGEST_ENERGY:
            channel.fill(0)
            outcome.status = NO_PATHS if frame_energy == 0 else NON_FINITE
            continue
        norm, given = math.sqrt(frame_energy), test.given_var / frame_energy
        transform_line(work.axes, frame, 1 / norm, work.transform, work.spectra.by_row)
        transform_outer(work.axes, work.transform, work.spectra)
        count, noise = pursue(work, given)
        if n_snapshots > 1:
            shrink_free_gains(work.shrinkage, paths, count, max(noise.variance, 1e-3 * test.weakest_noise))
        synthesise(work.axes, paths, count, norm, work.synthesis, channel)
        diffuse, floor = _add_what_the_paths_miss(work, count, noise, frame, 1 / norm, given, channel)

        outcome.n_paths = count
        if diffuse:
            outcome.status, outcome.noise_var = DIFFUSE, floor * frame_energy
            outcome.channel_power = energy(channel) / test.n_samples
        else:
            outcome.status, outcome.noise_var = OK if count else NO_PATHS, noise.variance * frame_energy
            outcome.channel_power = max(1 - noise.residual, 0.0) * frame_energy / test.n_samples if count else 0.0
        outcome.multiplications = _collect_tallies(work)
        for path in range(count):
            for axis in range(positions.shape[2]):
                positions[index, path, axis] = paths.position[path, axis]
            for snapshot in range(n_snapshots):
                gains[index, path, snapshot] = paths.gain[path, snapshot] * norm


@kernel
def _add_what_the_paths_miss(
    work: Workspace, count: int, noise: NoiseLevel, frame: Array, scale: float, given: float, channel: Array
) -> tuple[bool, float]:
    """As `keep_diffuse`, which a sparse channel is spared."""
    signs, test, line, paths = work.signs, work.test, work.axes.info[-1], work.paths
    if noise.residual < _ROUNDING_RESIDUAL:
        return False, noise.variance
    if is_clutter(signs, test, line, work.scan, count, noise) or is_crowded(test, line, paths.position, count):
        n_doubtful = count
    elif stands_above_noise(signs, test, work.scan, count, noise):
        n_doubtful = 0
    else:
        return False, noise.variance
    return keep_diffuse(
        work.axes, test, signs, paths, n_doubtful, frame, scale, given, work.transform, work.diffuse, channel
    )


@inlined
def _collect_tallies(work: Workspace) -> float:
    spent = 0.0
    for tally in (
        work.transform.tally,
        work.scan.tally,
        work.probe.tally,
        work.admission.descent.tally,
        work.diffuse.tally,
    ):
        spent += tally[0]
        tally[0] = 0
    return spent

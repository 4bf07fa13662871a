"""The noise level, told apart from energy that the paths have not explained."""

from typing import NamedTuple

import numpy as np

from gr_mhomp.core.checks import Array
from gr_mhomp.core.kernels.jit import inlined, kernel

_EXACT_ENOUGH = 100  # times the precision: an energy this large is known to 1%
_FEWEST_QUIET = 1 / 8  # of the nodes; fewer are the notches that fitted paths leave, not a floor


class NoiseLevel(NamedTuple):
    residual: float
    """The energy that the paths leave."""
    variance: float
    is_floor: bool
    """Whether the variance is known apart from the residual: given, or read from quiet delays."""


@inlined
def spare_samples(settings: np.record, count: int) -> float:
    return max(settings.n_samples - count * settings.samples_per_path, 0.5)


@kernel
def noise_level(settings: np.record, profile: Array, unexplained: float, count: int, given: float) -> NoiseLevel:
    """`unexplained` is the residual's energy by algebra, which fails once it is tiny."""
    mean = _mean_below(profile, np.inf)[0]
    residual = unexplained if unexplained > _EXACT_ENOUGH * settings.precision else mean * settings.n_samples
    if given > 0:
        return NoiseLevel(residual, given, True)
    floor = floor_level(settings, profile, mean) * settings.n_samples
    is_floor = floor < settings.floor_margin * residual
    return NoiseLevel(residual, (floor if is_floor else residual) / spare_samples(settings, count), is_floor)


@kernel
def floor_level(settings: np.record, profile: Array, level: float) -> float:
    """The level of the profile's flat part, by a trimmed mean that sinks from `level`.

    Noise of variance v stays under trim_level · v at nine nodes in ten, and averages
    trim_bias · v there.
    """
    for _ in range(24):
        mean, share = _mean_below(profile, settings.trim_level * level)
        if share < _FEWEST_QUIET:
            break
        level, previous = mean / settings.trim_bias, level
        if abs(level - previous) < 0.02 * previous:
            break
    return level


@inlined
def _mean_below(profile: Array, ceiling: float) -> tuple[float, float]:
    """The mean of the values under the ceiling, and their share."""
    summed, counted, limit = np.float32(0), np.float32(0), np.float32(ceiling)
    for node in range(len(profile)):
        below = profile[node] <= limit
        summed += profile[node] if below else np.float32(0)
        counted += np.float32(below)
    return float(summed / max(counted, np.float32(1))), float(counted / len(profile))


@inlined
def needed_energy(settings: np.record, thresholds: Array, count: int, noise: NoiseLevel) -> float:
    """The energy at which the path after `count` passes the noise test."""
    threshold = thresholds[count]
    # The variance that the test divides by is that of the residual with the new path removed.
    variance = noise.variance if noise.is_floor else noise.residual / (spare_samples(settings, count + 1) + threshold)
    return threshold * max(variance, settings.weakest_noise)

"""The noise level, told apart from energy that the paths have not explained."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from gr_mhomp.method.options import Options
from gr_mhomp.method.stopping import WEAKEST_NOISE, detection_thresholds, split_thresholds
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.statistics import count_above
from gr_mhomp.simd.tables import record
from gr_mhomp.support.checks import Array

_EXACT_ENOUGH = 100  # times the precision: an energy this large is known to 1%
_FEWEST_QUIET = 1 / 8  # of the nodes; fewer are chance dips, not a floor
_FEWEST_CELLS = 16  # with fewer, one path fills most delays as an interferer does
_GRADE, _GRADES = 0.8, 36

LEVELS = np.dtype(
    [
        ("trim_level", np.float64),  # see `floor_level`
        ("trim_bias", np.float64),
        ("floor_margin", np.float64),  # a floor this far under the mean is no accident of the noise
    ]
)
"""What the profile of noise alone does."""


@dataclass(frozen=True, eq=False)
class NoiseTest(Bundle):
    samples: Array  # (2,) those in use, and how many of them the radio's own unknowns take
    samples_per_path: float  # degrees of freedom that a path takes from the noise
    given_var: float  # zero if the variance is to be estimated
    weakest_noise: float
    precision: float  # of an energy computed from interpolated correlations
    n_snapshots: int
    usual_peak: float  # what the best beam of white noise passes at a quarter of the delays
    grades: Array  # LEVELS, for ever fewer looks
    levels: Array  # (1,) the grade in use
    peak_thresholds: Array  # (K + 1,) see `method.stopping`
    split_thresholds: Array

    @classmethod
    def of(cls, grid: Grid, options: Options, tap_error: float) -> "NoiseTest":
        layout, size = grid.layout, grid.line.axis.size
        grades = np.concatenate([_levels(max(grid.profile_looks * _GRADE**n, 1.0), size) for n in range(_GRADES)])
        usual_peak = special.gammainccinv(layout.n_snapshots, 0.25 / len(grid.visible_beams))
        n_cells = min(size, grid.line.n_nodes * grid.line.spacing / grid.line.axis.cell)
        return cls(
            samples=np.array([math.prod(layout.geometry.shape), 0.0]),
            samples_per_path=layout.samples_per_path,
            given_var=options.noise_var or 0.0,
            weakest_noise=WEAKEST_NOISE,
            precision=1e-6 + 2 * tap_error,
            n_snapshots=layout.n_snapshots,
            usual_peak=float(usual_peak) if n_cells >= _FEWEST_CELLS else math.inf,
            grades=grades,
            levels=grades[:1].copy(),
            peak_thresholds=detection_thresholds(layout, options),
            split_thresholds=split_thresholds(layout, options),
        )


def _profile_level(looks: float, probability: float) -> float:
    """What the mean of that many powers of unit noise, a Gamma variable, exceeds with this probability."""
    return float(special.gammainccinv(looks, probability) / looks)


def _levels(looks: float, size: int) -> Array:
    trim_level = max(_profile_level(looks, 0.1), 1.1)
    return record(
        LEVELS,
        trim_level=trim_level,
        trim_bias=special.gammainc(looks + 1, looks * trim_level) / special.gammainc(looks, looks * trim_level),
        floor_margin=min(0.9, math.exp(-5 / math.sqrt(looks * size))),
    )


@inlined
def count_looks(test: NoiseTest, share: float) -> None:
    """Unequal weights leave the profile only this share of its looks."""
    test.levels[0] = test.grades[min(round(math.log(share) / math.log(_GRADE)), _GRADES - 1)]


class NoiseLevel(NamedTuple):
    residual: float
    """The energy that the paths leave."""
    variance: float
    is_floor: bool
    """Whether the variance is known apart from the residual: given, or read from quiet delays."""


@inlined
def spare_samples(test: NoiseTest, count: int) -> float:
    return max(test.samples[0] - test.samples[1] - count * test.samples_per_path, 0.5)


@kernel
def noise_level(test: NoiseTest, profile: Array, unexplained: float, count: int, given: float) -> NoiseLevel:
    """`unexplained` is the residual's energy by algebra, which fails once it is tiny."""
    mean = _mean_below(profile, np.inf)[0]
    residual = unexplained if unexplained > _EXACT_ENOUGH * test.precision else mean * test.samples[0]
    if given > 0:
        return NoiseLevel(residual, given, True)
    floor = floor_level(test, profile, mean, count) * spare_samples(test, count)
    is_floor = floor < test.levels[0].floor_margin * residual
    return NoiseLevel(residual, (floor if is_floor else residual) / spare_samples(test, count), is_floor)


@kernel
def floor_level(test: NoiseTest, profile: Array, level: float, count: int) -> float:
    """The level of the profile's flat part, by a trimmed mean that sinks from `level`.

    Noise of variance v stays under trim_level · v at nine nodes in ten, and averages
    trim_bias · v there. Each of the `count` fitted paths has left a notch, which is no floor.
    """
    notches = 1 - spare_samples(test, count) / test.samples[0]
    level /= 1 - notches
    for _ in range(24):
        mean, share = _mean_below(profile, test.levels[0].trim_level * level)
        if share - notches < _FEWEST_QUIET * (1 - notches):
            break
        level, previous = min(level, mean * share / (share - notches) / test.levels[0].trim_bias), level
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


@kernel
def loudest_noise(test: NoiseTest, peaks: Array, noise: NoiseLevel) -> float:
    """An interferer fills its beams at nearly all delays. Returns about their level, or zero if the noise is white."""
    level, found = test.usual_peak * working_variance(test, noise), 0.0
    while 4 * count_above(peaks, level) > 3 * len(peaks):
        level = found = level / _GRADE
    return found / test.n_snapshots


@inlined
def working_variance(test: NoiseTest, noise: NoiseLevel) -> float:
    """The noise's, but no less than rounding leaves in a noiseless frame."""
    return max(noise.variance, test.weakest_noise)


@inlined
def needed_energy(test: NoiseTest, thresholds: Array, count: int, noise: NoiseLevel) -> float:
    """The energy at which the path after `count` passes the noise test."""
    threshold = thresholds[count]
    # The variance that the test divides by is that of the residual with the new path removed.
    variance = noise.variance if noise.is_floor else noise.residual / (spare_samples(test, count + 1) + threshold)
    return threshold * max(variance, test.weakest_noise)


@inlined
def excess_energy(test: NoiseTest, count: int, noise: NoiseLevel) -> float:
    """What the residual holds besides noise, as far as the two can be told apart."""
    return noise.residual - noise.variance * spare_samples(test, count)

"""The noise test: how strong the best atom must be before it counts as a path."""

import math

import numpy as np
from scipy import special

from gr_mhomp.method.options import Options
from gr_mhomp.model.layout import Layout
from gr_mhomp.support.checks import Array

WEAKEST_NOISE = 1e-9
"""The noise test's floor, as a share of the frame's energy: below it lies single-precision error."""

_SPLIT_SHARE = 0.1  # of the false alarms: a false split spoils a true path, which a false peak does not


def degrees_of_freedom(layout: Layout, n_paths: Array | int) -> Array:
    """Complex samples left to the noise once each path has taken its gains and real parameters."""
    return np.asarray(math.prod(layout.geometry.shape) - layout.samples_per_path * n_paths)


def path_capacity(layout: Layout, options: Options) -> int:
    """The most paths that a frame may yield; the noise keeps a quarter of the samples."""
    if options.n_paths is not None:
        if options.n_paths > layout.atom_size:
            raise ValueError(f"n_paths is {options.n_paths}, but this geometry resolves at most {layout.atom_size}")
        return options.n_paths
    spare = degrees_of_freedom(layout, np.arange(1, options.max_paths + 1))
    return max(1, int(np.sum(spare >= degrees_of_freedom(layout, 0) / 4)))


def detection_thresholds(layout: Layout, options: Options) -> Array:
    """Entry k: the energy, over the noise variance, that the atom after k paths must exceed."""
    return _thresholds(layout, options, layout.n_snapshots, _tail_per_atom(layout, options.false_alarm))


def split_thresholds(layout: Layout, options: Options) -> Array:
    """The same for the tilt on any one of k paths, which has this many real dimensions an axis."""
    dimensions = 2 * layout.n_snapshots - 1
    tails = _SPLIT_SHARE * options.false_alarm / np.maximum(np.arange(options.path_limit + 1), 1)
    return _thresholds(layout, options, layout.n_parameters * dimensions / 2, tails)


def _thresholds(layout: Layout, options: Options, dimensions: float, tail: Array | float) -> Array:
    """What noise in that many complex dimensions exceeds with probability `tail`, after each path count."""
    spare = degrees_of_freedom(layout, np.arange(1, options.path_limit + 2))
    if options.noise_var is not None:
        return np.full(len(spare), special.gammainccinv(dimensions, tail))
    return np.where(spare > 0, _fisher_thresholds(dimensions, np.maximum(spare, 0.5), tail), 0.0)


def _fisher_thresholds(dimensions: float, looks: Array, tail: Array | float) -> Array:
    """Against a level taken from the same frame the statistic is Fisher's, not chi-squared.

    It is found by bisection, because SciPy 1.10's betaincinv fails on large frames.
    """
    log_threshold = np.full(len(looks), 16.0)
    for step in 16 * 0.5 ** np.arange(24):
        too_low = special.betainc(looks, dimensions, looks / (looks + np.exp(log_threshold))) > tail
        log_threshold += np.where(too_low, step, -step)
    return np.exp(log_threshold)


def _tail_per_atom(layout: Layout, false_alarm: float) -> float:
    """The tail probability for one atom that gives `false_alarm` for the best of all atoms.

    Rice's rate of level crossings counts the independent looks along each continuous axis.
    """
    snapshots, expected_peaks = layout.n_snapshots, -math.log1p(-false_alarm)
    tail = false_alarm
    for _ in range(8):
        level = special.gammainccinv(snapshots, tail)
        density = math.exp((snapshots - 1) * math.log(level) - level - special.gammaln(snapshots))
        crossings = 2 * math.sqrt(math.pi * level) * density / tail
        looks = np.prod(
            [max(1.0, (not a.wraps) + a.width * float(np.std(a.positions)) * crossings) for a in layout.axes]
        )
        tail = min(false_alarm, expected_peaks / float(looks))
    return tail

"""Each path's change over the symbols, shrunk by what the frame's paths show together.

Their spread is learnt from the frame. A path far outside it keeps its own change, as a walker does in a still room.
"""

import cmath
import math

from gr_mhomp.pursuit.grid.axes import Axes, about_zero
from gr_mhomp.pursuit.grid.probe import Probe, place
from gr_mhomp.pursuit.grid.transform import Spectra
from gr_mhomp.pursuit.motion.modes import Motion
from gr_mhomp.pursuit.path_set import PathSet, group_of, path_energy
from gr_mhomp.pursuit.refinement.shrinkage import Shrinkage
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.products import phasor, power
from gr_mhomp.support.checks import Array

SEEN, NOISE, SCALE = range(3)
"""For each path: its squared change, that one's noise, and what multiplies the common spread."""
_OUTLIER_COST = 4.0  # the log of the odds against a path's being outside the spread
_SPREADS, _SPREAD_STEP = 14, 2.5  # that are tried, each that much under the last
_SHARED_COST = 3.0  # the same against all paths' sharing a shift that is not zero
_FADING_DEVIATIONS = 3.0
_ROOT_HALF = 0.5**0.5


@kernel
def learn_spread(changes: Array, count: int, looks: float) -> tuple[float, float]:
    """The likeliest spread and its cost, where each change is a mean over `looks` complex dimensions."""
    widest, best, lowest = 0.0, 0.0, math.inf
    for path in range(count):
        widest = max(widest, changes[SEEN, path] / changes[SCALE, path])
    for step in range(_SPREADS + 1):
        spread, cost = widest / _SPREAD_STEP**step if step < _SPREADS else 0.0, 0.0
        for path in range(count):
            cost += min(_cost(changes, path, spread * changes[SCALE, path], looks), _cost_alone(changes, path, looks))
        best, lowest = (spread, cost) if cost < lowest else (best, lowest)
    return best, lowest


@inlined
def _cost(changes: Array, path: int, variance: float, looks: float) -> float:
    both = variance + changes[NOISE, path]
    return float(looks * (math.log(both) + changes[SEEN, path] / both))


@inlined
def _cost_alone(changes: Array, path: int, looks: float) -> float:
    return _cost(changes, path, changes[SEEN, path], looks) + _OUTLIER_COST


@inlined
def _expected(changes: Array, path: int, spread: float, looks: float) -> float:
    variance = spread * changes[SCALE, path]
    is_within = _cost(changes, path, variance, looks) < _cost_alone(changes, path, looks)
    return float(variance if is_within else changes[SEEN, path])


@kernel
def settle_dopplers(
    motion: Motion, axes: Axes, spectra: Spectra, probe: Probe, paths: PathSet, count: int, noise_var: float
) -> bool:
    """Where the Doppler shift is an axis. Returns whether it is, and then the gains need a new fit."""
    if motion.axis < 0 or count == 0:
        return False
    axis, changes, mean, summed = axes.info[motion.axis], motion.changes, 0.0, 0.0
    for path in range(count):
        energy = path_energy(paths, path) + 1e-100
        changes[NOISE, path], changes[SCALE, path] = noise_var / (2 * energy * axis.curvature), 1.0
        mean, summed = mean + energy * about_zero(axis, paths.position[path, motion.axis]), summed + energy
    shared, spread, lowest = 0.0, 0.0, math.inf
    for centre, price in ((0.0, 0.0), (mean / summed, _SHARED_COST)):
        for path in range(count):
            changes[SEEN, path] = about_zero(axis, paths.position[path, motion.axis] - centre) ** 2
        tried, cost = learn_spread(changes, count, 0.5)
        shared, spread, lowest = (centre, tried, cost + price) if cost + price < lowest else (shared, spread, lowest)
    for path in range(count):
        offset = about_zero(axis, paths.position[path, motion.axis] - shared)
        changes[SEEN, path] = offset**2
        variance = _expected(changes, path, spread, 0.5)
        paths.position[path, motion.axis] = shared + offset * variance / (variance + changes[NOISE, path])
        place(axes, spectra, probe, paths, path, count)
    motion.shared[0] = shared
    return True


@inlined
def _is_mean(motion: Motion, snapshot: int) -> bool:
    return snapshot // motion.snapshot_stride % 2 == 0


@kernel
def expect_slopes(
    motion: Motion, paths: PathSet, worth: Array, count: int, noise_var: float, shrinkage: Shrinkage
) -> None:
    """For a pair: the prior of the second mode's gains."""
    if not motion.is_pair:
        return
    changes, stride, looks = motion.changes, motion.snapshot_stride, paths.gain.shape[1] / 2
    for path in range(count):
        energy, slope = shrinkage.energy[path] + 1e-100, 0.0
        for snapshot in range(paths.gain.shape[1]):
            slope += 0.0 if _is_mean(motion, snapshot) else power(paths.gain[path, snapshot])
        changes[SEEN, path], changes[SCALE, path] = slope / looks, energy / looks
        changes[NOISE, path] = noise_var * max(energy / (worth[path] + 1e-100), 1.0)  # close paths share their noise
    spread = learn_spread(changes, count, looks)[0]
    for path in range(count):
        for snapshot in range(paths.gain.shape[1]):
            if not _is_mean(motion, snapshot):
                shrinkage.prior[path, snapshot] = _expected(changes, path, spread, looks)
                shrinkage.prior[path, snapshot - stride] += shrinkage.energy[path] / looks * 1e-2


@inlined
def _early_and_late(motion: Motion, paths: PathSet, path: int, snapshot: int) -> tuple[complex, complex]:
    mean, slope = paths.gain[path, snapshot], paths.gain[path, snapshot + motion.snapshot_stride]
    return (mean - slope) * _ROOT_HALF, (mean + slope) * _ROOT_HALF


@kernel
def _turn_of(motion: Motion, paths: PathSet, path: int) -> tuple[float, float]:
    """From the early symbol to the late one in cycles, and that one's variance in unit noise."""
    cross, early_energy, late_energy = 0j, 1e-100, 1e-100
    for snapshot in range(paths.gain.shape[1]):
        if _is_mean(motion, snapshot):
            early, late = _early_and_late(motion, paths, path, snapshot)
            cross = cross + late * early.conjugate()
            early_energy = early_energy + power(early)
            late_energy = late_energy + power(late)
    return cmath.phase(cross) / (2 * math.pi), (1 / early_energy + 1 / late_energy) / (8 * math.pi**2)


@kernel
def _steady_gain(motion: Motion, paths: PathSet, path: int, snapshot: int, half_turn: complex) -> complex:
    """Midway, of a path that only turns."""
    early, late = _early_and_late(motion, paths, path, snapshot)
    return (early * half_turn + late * half_turn.conjugate()) * 0.5


@kernel
def settle_fading(motion: Motion, paths: PathSet, count: int, noise_var: float, shrinkage: Shrinkage) -> bool:
    """Returns whether a pair's paths change in size too. If that may be noise, it is taken out of their gains."""
    if not motion.is_pair:
        return False
    steady, stride, energy = shrinkage.steady, motion.snapshot_stride, 0.0
    for path in range(count):
        half_turn = phasor(_turn_of(motion, paths, path)[0] / 2)
        for snapshot in range(steady.shape[1]):
            if _is_mean(motion, snapshot):
                gain = _steady_gain(motion, paths, path, snapshot, half_turn) / _ROOT_HALF
                steady[path, snapshot] = gain * half_turn.real
                steady[path, snapshot + stride] = gain * complex(0, half_turn.imag)
    for snapshot in range(steady.shape[1]):
        for path in range(count):
            for other in range(count):
                lost = (paths.gain[path, snapshot] - steady[path, snapshot]).conjugate() * (
                    paths.gain[other, snapshot] - steady[other, snapshot]
                )
                energy += (lost * paths.overlap[group_of(paths, snapshot), path, other, 0]).real
    chance = count * (steady.shape[1] - 1) / 2
    if energy > (chance + _FADING_DEVIATIONS * math.sqrt(chance) + 1) * noise_var:
        return True
    for path in range(count):
        for snapshot in range(steady.shape[1]):
            paths.gain[path, snapshot] = steady[path, snapshot]
    return False


@kernel
def pair_to_doppler(motion: Motion, paths: PathSet, path: int, level: float, position: Array, variance: Array) -> None:
    """Write a pair's Doppler shift as one more coordinate, and give both modes the early symbol's gain."""
    if not motion.is_pair:
        return
    cycles, unit_variance = _turn_of(motion, paths, path)
    position[-1], variance[-1] = motion.shared[0] - cycles, level * unit_variance
    for snapshot in range(paths.gain.shape[1]):
        if _is_mean(motion, snapshot):
            gain = _steady_gain(motion, paths, path, snapshot, phasor(cycles / 2)) * phasor(position[-1] / 2)
            paths.gain[path, snapshot] = paths.gain[path, snapshot + motion.snapshot_stride] = gain

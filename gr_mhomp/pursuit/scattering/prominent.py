"""Paths in scattering: the same least squares as in noise, but weighted by the inverse of the rows' covariance C.

That discounts the delays where scattering is strong, so a path is read mostly from the side on which there is none.
"""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.grid.axes import Axes, cells_apart, cycles_at, on_side
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.grid.directions import bring_into_sight
from gr_mhomp.pursuit.path_set import PathSet, copy_path
from gr_mhomp.pursuit.scattering.segments import Segments, is_like_loaded, row_width
from gr_mhomp.pursuit.scattering.wiener import Wiener, remove_scattering
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import LANES, load, multiply_add, planes, store
from gr_mhomp.simd.products import correlation, highest, phasor, power, single_phasor
from gr_mhomp.support.checks import Array

_TRUSTED_RANGE = 1e-3  # under the profile's peak; a real radio's ripple lies there, and would pass for paths
_LONGEST_STEP_CELLS = 0.3  # stays on the main lobe
_ANGLE_STEPS = 2  # for each one in delay, which needs a new filtering and costs far more


@dataclass(frozen=True, eq=False)
class Prominent(Bundle):
    paths: PathSet  # the pursuit leaves its first peak in the first
    energies: Array  # (K,)
    noise_var: Array  # (1,) in which they were last fitted
    snrs: Array  # (K,) what each takes off the misfit
    levels: Array  # (K,) of the white noise in which it would be known as well
    listed: Array  # (K,) whether each is to be reported
    row_slots: Array
    atoms: Array  # planes (2 K, size): each one's along the line, and that one's slope
    filtered: Array  # C⁻¹ times those
    in_segment: Array  # one segment's share of that
    in_order: Array  # 0, 1, 2...
    before: Array  # (rows,) one path's weight in each row, before its step
    steering: Array  # (rows,) its atom across them
    precisions: Array  # (rows,) one over each raw row's noise variance, with a mean of 1
    trust: Array  # (rows,) a noisy row counts for more than its weight says where scattering drowns its noise
    seen: Array  # (2, rows) its filtered atom's and slope's correlations with each row, the path included

    @classmethod
    def of(cls, grid: Grid, capacity: int) -> "Prominent":
        n_rows, size = grid.layout.row_shape
        return cls(
            paths=PathSet.of(grid.layout, capacity),
            energies=np.zeros(capacity),
            noise_var=np.ones(1),
            snrs=np.zeros(capacity),
            levels=np.zeros(capacity),
            listed=np.zeros(capacity, np.bool_),
            row_slots=grid.row_slots,
            atoms=planes(2 * capacity, row_width(size)),
            filtered=planes(2 * capacity, row_width(size)),
            in_segment=planes(2 * capacity, row_width(size)),
            in_order=np.arange(2 * capacity),
            before=np.zeros(n_rows, complex),
            steering=np.zeros(n_rows, complex),
            precisions=np.ones(n_rows),
            trust=np.zeros(n_rows),
            seen=np.zeros((2, n_rows), complex),
        )


@kernel
def step_paths(
    axes: Axes, count: int, noise_var: float, segments: Segments, wiener: Wiener, prominent: Prominent
) -> None:
    """One step of Gauss-Newton for each in turn. segments.rows is what they leave."""
    size, scale = len(segments.places), np.float32(len(segments.places) ** -0.5)
    for path in range(count):
        position = prominent.paths.position[path, -1]
        atom = prominent.atoms[2 * path]
        slope = prominent.atoms[2 * path + 1]
        for rank in range(size):
            real, imag = single_phasor(-segments.places[rank] * position)
            root, rate = segments.roots[rank] * scale, np.float32(2 * math.pi * segments.places[rank])
            atom[0, rank], atom[1, rank] = real * root, imag * root
            slope[0, rank], slope[1, rank] = imag * root * rate, -real * root * rate
    prominent.noise_var[0] = noise_var
    amplitudes = wiener.amplitudes[: wiener.sizes[0]]
    floor = 1 + _TRUSTED_RANGE * amplitudes[highest(amplitudes)] ** 2 * axes.info[-1].cell / segments.grid[0].spacing
    _scale(amplitudes, floor**-0.5)
    _filter_atoms(count, segments, wiener, prominent)
    _scale(amplitudes, floor**0.5)
    for path in range(count):
        energy, norm = _step_path(axes, path, floor, segments.rows, prominent)
        prominent.energies[path], prominent.levels[path] = energy, floor * noise_var / norm
        prominent.snrs[path] = energy / (prominent.levels[path] - (floor - 1) * noise_var * min(norm, 1.0))


@kernel
def _filter_atoms(count: int, segments: Segments, wiener: Wiener, prominent: Prominent) -> None:
    """An atom in one segment is that in a like one, turned. So one filtering serves for all that are alike."""
    filtered, known, listed = prominent.filtered, prominent.in_segment, prominent.in_order[: 2 * count]
    filtered[: 2 * count].fill(0)
    model = segments.list[0]
    for index, segment in enumerate(segments.list[: segments.grid[0].n_segments]):
        if index == 0 or not is_like_loaded(segments, index) or not model.share:
            remove_scattering(prominent.atoms, listed, index, index + 1, segments, wiener, known)
            model = segment
        shift = segments.places[segment.start] - segments.places[model.start]
        share = segment.share / (model.share or 1.0)
        for path in range(count):
            turn = share * phasor(-shift * prominent.paths.position[path, -1])
            for column in range(0, segment.end - segment.start, LANES):
                atom, at = load(known, 2 * path, model.start + column), segment.start + column
                slope = multiply_add(load(known, 2 * path + 1, model.start + column), atom, -2j * math.pi * shift)
                store(filtered, 2 * path, at, multiply_add(load(filtered, 2 * path, at), atom, turn))
                store(filtered, 2 * path + 1, at, multiply_add(load(filtered, 2 * path + 1, at), slope, turn))


@inlined
def _scale(values: Array, factor: float) -> None:
    for index in range(len(values)):
        values[index] *= factor


@inlined
def _step_path(axes: Axes, path: int, floor: float, rows: Array, prominent: Prominent) -> tuple[float, float]:
    """Returns its energy, and the squared norm of its whitened atom."""
    paths = prominent.paths
    atoms = prominent.atoms
    filtered = prominent.filtered
    seen = prominent.seen
    size = axes.info[-1].size
    own, slope, per_snapshot, line = 2 * path, 2 * path + 1, len(prominent.row_slots), axes.info[-1]
    norm = max(correlation(filtered, own, atoms[own:], size).real, 1e-7)
    cross = correlation(filtered, slope, atoms[own:], size)
    curvature = max(correlation(filtered, slope, atoms[slope:], size).real - power(cross) / norm, 1e-7 * line.curvature)
    _steer(axes, paths.position[path], prominent)
    for row in range(len(rows)):
        prominent.trust[row] = 1 / (
            prominent.precisions[row] + (1 - prominent.precisions[row]) * min(norm / floor, 1.0)
        )
        prominent.before[row] = before = paths.gain[path, row // per_snapshot] * prominent.steering[row]
        seen[0, row] = correlation(filtered, own, rows[row:], size) + before * norm
        seen[1, row] = correlation(filtered, slope, rows[row:], size) + before * cross
    energy, pull = _aim(axes, path, norm, prominent), 0.0
    for row in range(len(rows)):
        weight = paths.gain[path, row // per_snapshot] * prominent.steering[row]
        pull += prominent.trust[row] * (weight.conjugate() * (seen[1, row] - weight * cross)).real
    start = paths.position[path, -1]
    step = _limited(pull / (energy * curvature), line)
    paths.position[path, -1] += step
    bring_into_sight(axes, paths.position[path])
    step = step if line.wraps else paths.position[path, -1] - start
    for snapshot in range(paths.gain.shape[1]):
        paths.gain[path, snapshot] *= phasor(step * cross.imag / (2 * math.pi * norm))
    for row in range(len(rows)):
        after = paths.gain[path, row // per_snapshot] * prominent.steering[row]
        along, across = np.complex64(prominent.before[row] - after), np.complex64(-after * step)
        for column in range(0, size, LANES):
            left = multiply_add(load(rows, row, column), load(atoms, own, column), along)
            store(rows, row, column, multiply_add(left, load(atoms, slope, column), across))
    return energy, norm


@inlined
def _limited(step: float, axis: np.record) -> float:
    return float(min(max(step, -_LONGEST_STEP_CELLS * axis.cell), _LONGEST_STEP_CELLS * axis.cell))


@kernel
def _steer(axes: Axes, position: Array, prominent: Prominent) -> None:
    slots = prominent.row_slots
    for row in range(len(prominent.steering)):
        cycles = 0.0
        for side in range(len(axes.outer)):
            cycles += cycles_at(axes, side, slots[row % len(slots), side], on_side(axes.outer[side], position))
        prominent.steering[row] = phasor(-cycles) * math.sqrt(axes.row_weights[row] / len(slots))


@kernel
def _fit_gains(path: int, norm: float, prominent: Prominent) -> float:
    """Returns the path's energy."""
    gains, per_snapshot, energy = prominent.paths.gain[path], len(prominent.row_slots), 1e-100
    for snapshot in range(len(gains)):
        matched, size = 0j, 1e-100
        for row in range(snapshot * per_snapshot, (snapshot + 1) * per_snapshot):
            matched += prominent.trust[row] * prominent.steering[row].conjugate() * prominent.seen[0, row]
            size += prominent.trust[row] * power(prominent.steering[row])
        gains[snapshot] = matched * (1 / (size * norm))
        energy += power(gains[snapshot]) * size
    return energy


@kernel
def _aim(axes: Axes, path: int, norm: float, prominent: Prominent) -> float:
    """Returns its energy. A path that runs into one end of a line's view may belong at the other, which looks alike."""
    position, energy = prominent.paths.position[path], _climb(axes, path, norm, prominent)
    for index, axis in enumerate(axes.info[:-1]):
        end = position[index]
        if not (axis.wraps or axis.low < end < axis.high):
            position[index] = axis.low + axis.high - end
            if _climb(axes, path, norm, prominent) < energy:
                position[index] = end
            energy = _climb(axes, path, norm, prominent)
    return energy


@kernel
def _climb(axes: Axes, path: int, norm: float, prominent: Prominent) -> float:
    energy = 0.0
    for step in range(_ANGLE_STEPS + 1 if len(axes.outer) else 1):
        if step:
            _turn(axes, path, norm, prominent)
        _steer(axes, prominent.paths.position[path], prominent)
        energy = _fit_gains(path, norm, prominent)
    return energy


@kernel
def _turn(axes: Axes, path: int, norm: float, prominent: Prominent) -> None:
    """One Newton step along each outer axis."""
    paths, slots = prominent.paths, prominent.row_slots
    for index in range(len(axes.info) - 1):
        axis, pull, summed, moment, square = axes.info[index], 0.0, 1e-100, 0.0, 0.0
        places = axes.places[axis.side, index - axes.outer[axis.side].first_axis]
        for row in range(len(prominent.steering)):
            weight = paths.gain[path, row // len(slots)] * prominent.steering[row]
            rate, share = 2 * math.pi * places[slots[row % len(slots), axis.side]], prominent.trust[row] * power(weight)
            pull -= prominent.trust[row] * rate * (weight.conjugate() * prominent.seen[0, row]).imag
            summed, moment, square = summed + share, moment + share * rate, square + share * rate**2
        curvature = max(square - moment**2 / summed, 1e-6 * summed * axis.curvature)
        paths.position[path, index] += _limited(pull / (norm * curvature), axis)
    bring_into_sight(axes, paths.position[path])


@kernel
def drop_unpaid(line: np.record, threshold: float, alone: float, count: int, prominent: Prominent) -> int:
    """Those that take less than `threshold` off the misfit, or less than `alone` if no stronger one has their delay.

    The strongest stays: it is the best direction there is.
    """
    energies, position, kept = prominent.energies, prominent.paths.position, 0
    for path in range(count):
        needed = alone
        for other in range(count):
            if energies[other] > energies[path] and cells_apart(line, position[path, -1], position[other, -1]) < 1:
                needed = threshold
        prominent.listed[path] = prominent.snrs[path] >= needed or path == highest(energies[:count])
    for path in range(count):
        if prominent.listed[path]:
            copy_path(prominent.paths, path, prominent.paths, kept)
            for values in (energies, prominent.snrs, prominent.levels):
                values[kept] = values[path]
            kept += 1
    return kept

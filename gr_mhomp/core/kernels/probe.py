"""Correlations of an atom anywhere off the grid: with the frame, with other atoms, with the nodes.

A correlation is band-limited in the parameter, so sixteen nodes of the oversampled line give it
at any point between them, and the frame itself is never read again.
"""

import math

import numpy as np

from gr_mhomp.core.checks import Array
from gr_mhomp.core.kernels.jit import inlined, kernel
from gr_mhomp.core.kernels.lanes import LANES, Lanes, load, scale_add, store, total, zero
from gr_mhomp.core.kernels.products import load_strip, mix_rows, phasor, power
from gr_mhomp.core.kernels.structures import (
    RESPONSE_POINTS_PER_NODE,
    RESPONSE_TERMS,
    TAPS_BEFORE,
    Axes,
    PathSet,
    Scratch,
    Tables,
)


@inlined
def response(table: Array, axis: int, offset: float) -> tuple[complex, complex, complex]:
    """atom(u + offset)ᴴ atom(u) on one axis, and its first two derivatives."""
    point = np.rint(offset * RESPONSE_POINTS_PER_NODE)
    rest = offset - point / RESPONSE_POINTS_PER_NODE
    index = np.uint64(table.shape[1] // 2 + int(point))
    value, slope, half_bend = table[axis, index, RESPONSE_TERMS - 1], 0j, 0j
    for term in range(RESPONSE_TERMS - 2, -1, -1):
        half_bend = _horner(half_bend, rest, slope)
        slope = _horner(slope, rest, value)
        value = _horner(value, rest, table[axis, index, term])
    return value, slope, half_bend + half_bend


@inlined
def _horner(accumulated: complex, point: float, term: complex) -> complex:
    return complex(accumulated.real * point + term.real, accumulated.imag * point + term.imag)


@inlined
def _interpolator(taps: Array, line: np.record, position: float) -> tuple[int, Lanes, Lanes]:
    """The first node to read, and the weights that give the value and the slope at `position`."""
    below = math.floor(position)
    offset = position - below - 0.5
    weights, slopes = load(taps, len(taps) - 1, 0), zero()
    for term in range(len(taps) - 2, -1, -1):
        slopes = scale_add(weights, slopes, offset)
        weights = scale_add(load(taps, term, 0), weights, offset)
    return (below - TAPS_BEFORE - int(line.first_node)) % line.n_nodes, weights, slopes


@kernel
def probe_frame(axes: Axes, taps: Array, by_row: Array, scratch: Scratch, paths: PathSet, path: int) -> None:
    """Fill paths.probe[path]. Each outer axis in turn shrinks to two rows: value and derivative."""
    info, last = axes.info, len(axes.info) - 1
    column, weights, slopes = _interpolator(taps, info[last], paths.position[path, last])
    source, first, groups, stride = by_row, 0, len(by_row), 1
    for axis in range(last - 1, -1, -1):
        size, position = info[axis].size, paths.position[path, axis]
        scale = 1 / math.sqrt(size)
        for sensor in range(size):
            value = phasor(axes.positions[axis, sensor] * position)
            rate = 2 * math.pi * axes.positions[axis, sensor] * scale
            scratch.steering[0, sensor] = complex(value.real * scale, value.imag * scale)
            scratch.steering[1, sensor] = complex(-value.imag * rate, value.real * rate)
        groups //= size
        first_out = axis % 2 * (len(scratch.tiles) // 2)
        for group in range(groups):
            for inner in range(stride):
                row, row_out = first + group * size * stride + inner, first_out + group * 2 * stride + inner
                mix_rows(scratch.steering, 2, size, source, row, column, scratch.tiles, row_out, 0, stride)
        scratch.tally[0] += 2 * LANES * groups * stride * size
        source, first, column, stride = scratch.tiles, first_out, 0, 2 * stride
    for snapshot in range(groups):
        row = first + snapshot * stride
        nodes = load(source, row, column)
        paths.probe[path, 0, snapshot] = total(scale_add(zero(), nodes, weights))
        paths.probe[path, 1 + last, snapshot] = total(scale_add(zero(), nodes, slopes))
        for axis in range(last):
            derivative = load(source, row + (stride >> (axis + 1)), column)
            paths.probe[path, 1 + axis, snapshot] = total(scale_add(zero(), derivative, weights))
    scratch.tally[0] += groups * LANES * (2 + last)


@kernel
def probe_paths(table: Array, factors: Array, position: Array, overlap: Array, path: int, count: int) -> None:
    """Fill the row and the column of `path` in the overlaps: products of one factor an axis."""
    n_axes = position.shape[1]
    for other in range(count):
        before, after = 1 + 0j, 1 + 0j
        for axis in range(n_axes):
            value, slope, _ = response(table, axis, position[path, axis] - position[other, axis])
            factors[axis, 0], factors[axis, 1] = value, before * slope
            before *= value
        for axis in range(n_axes - 1, -1, -1):
            derivative = factors[axis, 1] * after
            overlap[path, other, 1 + axis], overlap[other, path, 1 + axis] = derivative, -derivative.conjugate()
            after *= factors[axis, 0]
        overlap[path, other, 0], overlap[other, path, 0] = before, before.conjugate()


@kernel
def probe_nodes(axes: Axes, tables: Tables, scratch: Scratch, paths: PathSet, path: int) -> None:
    """Fill the footprints of `path`: what it contributes to each node, axis by axis."""
    last = len(axes.info) - 1
    for axis in range(last):
        offset = axes.info[axis].first_node - paths.position[path, axis]
        for node in range(axes.info[axis].n_nodes):
            paths.outer_footprint[path, axis, node] = response(axes.response, axis, offset + node)[0]
    line = axes.info[last]
    first, weights, _ = _interpolator(tables.taps, line, paths.position[path, last])
    store(scratch.fft, 0, 0, weights)
    for strip in range(line.n_nodes // (4 * LANES)):
        column = strip * 4 * LANES
        a, b, c, d = zero(), zero(), zero(), zero()
        for tap in range(LANES):
            shifted = load_strip(tables.line_response, 0, column + line.n_nodes + LANES - first - tap)
            weight = scratch.fft[0, 0, tap]
            a, b = scale_add(a, shifted[0], weight), scale_add(b, shifted[1], weight)
            c, d = scale_add(c, shifted[2], weight), scale_add(d, shifted[3], weight)
        for part, value in enumerate((a, b, c, d)):
            store(paths.line_footprint, path, column + part * LANES, value)


@inlined
def into_window(axis: np.record, position: float) -> float:
    if axis.wraps:
        return position - axis.n_nodes * math.floor(position / axis.n_nodes)
    return min(max(position, axis.low), axis.high)


@kernel
def place(axes: Axes, taps: Array, by_row: Array, scratch: Scratch, paths: PathSet, path: int, count: int) -> None:
    """Bring all that depends on a path's position up to date, among the first `count` paths."""
    for axis in range(len(axes.info)):
        paths.position[path, axis] = into_window(axes.info[axis], paths.position[path, axis])
    probe_frame(axes, taps, by_row, scratch, paths, path)
    probe_paths(axes.response, scratch.response, paths.position, paths.overlap, path, count)


@inlined
def probe_residual(paths: PathSet, path: int, count: int, order: int, snapshot: int) -> complex:
    """An entry of paths.probe with the first `count` paths taken out of the frame."""
    value = paths.probe[path, order, snapshot]
    for other in range(count):
        value -= paths.overlap[path, other, order] * paths.gain[other, snapshot]
    return value


@kernel
def take_residual(paths: PathSet, path: int) -> float:
    """Give the newest path what the earlier ones leave along its atom; return that energy."""
    energy = 0.0
    for snapshot in range(paths.gain.shape[1]):
        paths.gain[path, snapshot] = probe_residual(paths, path, path, 0, snapshot)
        energy += power(paths.gain[path, snapshot])
    return energy

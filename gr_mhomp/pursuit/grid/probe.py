"""Correlations of an atom anywhere off the grid, with the frame and with other atoms.

They are interpolated from the frame's spectra, so the frame itself is never read again.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.grid.axes import Axes, into_window, response
from gr_mhomp.pursuit.grid.start_level import StartLevel, tile_rows, widest_outer
from gr_mhomp.pursuit.grid.taps import taps_at
from gr_mhomp.pursuit.grid.transform import Spectra
from gr_mhomp.pursuit.path_set import PathSet
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import kernel
from gr_mhomp.simd.lanes import LANES, load, planes, scale_add, to_planes, total, zero
from gr_mhomp.simd.products import mix_rows, phasor
from gr_mhomp.support.checks import Array


@dataclass(frozen=True, eq=False)
class Probe(Bundle):
    taps: Array  # planes (terms, LANES): see `design_taps`
    steering: Array  # (2, size) a conjugate atom and its derivative
    tiles: Array  # planes (rows, LANES)
    factors: Array  # (D, 2) a response and its derivative on each axis
    tally: Array  # (1,) complex multiplications

    @classmethod
    def of(cls, levels: Sequence[StartLevel], n_snapshots: int, taps: Array) -> "Probe":
        return cls(
            taps=to_planes(taps),
            steering=np.zeros((2, widest_outer(levels)), np.complex64),
            tiles=planes(tile_rows(levels, n_snapshots), LANES),
            factors=np.zeros((len(levels), 2), complex),
            tally=np.zeros(1),
        )


@kernel
def _probe_frame(axes: Axes, spectra: Spectra, probe: Probe, paths: PathSet, path: int) -> None:
    """Fill paths.probe[path]. Each outer axis in turn shrinks to two rows: value and derivative."""
    info, last = axes.info, len(axes.info) - 1
    column, weights, slopes = taps_at(probe.taps, info[last], paths.position[path, last])
    source, first, groups, stride = spectra.by_row, 0, len(spectra.by_row), 1
    for axis in range(last - 1, -1, -1):
        size, position = info[axis].size, paths.position[path, axis]
        scale = 1 / math.sqrt(size)
        for sensor in range(size):
            value = phasor(axes.positions[axis, sensor] * position)
            rate = 2 * math.pi * axes.positions[axis, sensor] * scale
            probe.steering[0, sensor] = complex(value.real * scale, value.imag * scale)
            probe.steering[1, sensor] = complex(-value.imag * rate, value.real * rate)
        groups //= size
        first_out = axis % 2 * (len(probe.tiles) // 2)
        for group in range(groups):
            for inner in range(stride):
                row, row_out = first + group * size * stride + inner, first_out + group * 2 * stride + inner
                mix_rows(probe.steering, 2, size, source, row, column, probe.tiles, row_out, 0, stride)
        probe.tally[0] += 2 * LANES * groups * stride * size
        source, first, column, stride = probe.tiles, first_out, 0, 2 * stride
    for snapshot in range(groups):
        row = first + snapshot * stride
        nodes = load(source, row, column)
        paths.probe[path, 0, snapshot] = total(scale_add(zero(), nodes, weights))
        paths.probe[path, 1 + last, snapshot] = total(scale_add(zero(), nodes, slopes))
        for axis in range(last):
            derivative = load(source, row + (stride >> (axis + 1)), column)
            paths.probe[path, 1 + axis, snapshot] = total(scale_add(zero(), derivative, weights))
    probe.tally[0] += groups * LANES * (2 + last)


@kernel
def probe_paths(axes: Axes, probe: Probe, paths: PathSet, path: int, count: int) -> None:
    """Fill the row and the column of `path` in the overlaps: products of one factor an axis."""
    factors, position, overlap, n_axes = probe.factors, paths.position, paths.overlap, len(axes.info)
    for other in range(count):
        before, after = 1 + 0j, 1 + 0j
        for axis in range(n_axes):
            value, slope, _ = response(axes.response, axis, position[path, axis] - position[other, axis])
            factors[axis, 0], factors[axis, 1] = value, before * slope
            before *= value
        for axis in range(n_axes - 1, -1, -1):
            derivative = factors[axis, 1] * after
            overlap[path, other, 1 + axis], overlap[other, path, 1 + axis] = derivative, -derivative.conjugate()
            after *= factors[axis, 0]
        overlap[path, other, 0], overlap[other, path, 0] = before, before.conjugate()


@kernel
def place(axes: Axes, spectra: Spectra, probe: Probe, paths: PathSet, path: int, count: int) -> None:
    """Bring all that depends on a path's position up to date, among the first `count` paths."""
    for axis in range(len(axes.info)):
        paths.position[path, axis] = into_window(axes.info[axis], paths.position[path, axis])
    _probe_frame(axes, spectra, probe, paths, path)
    probe_paths(axes, probe, paths, path, count)

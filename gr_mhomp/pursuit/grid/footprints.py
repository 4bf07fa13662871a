"""What each path contributes to every node: one factor an axis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.grid.axes import Axes, response
from gr_mhomp.pursuit.grid.start_level import StartLevel, widest_outer
from gr_mhomp.pursuit.grid.taps import taps_at
from gr_mhomp.pursuit.path_set import PathSet
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import LANES, planes, scale_add, store, to_planes, zero
from gr_mhomp.simd.products import load_strip
from gr_mhomp.support.checks import Array


@dataclass(frozen=True, eq=False)
class Footprints(Bundle):
    line: Array  # planes (K, M)
    outer: Array  # (K, D, nodes)
    taps: Array  # planes (terms, LANES): see `design_taps`
    weights: Array  # planes (1, LANES): the taps at one path
    position: Array  # (K, D) for which each was written; NaN once the axes may have changed

    @classmethod
    def of(cls, levels: Sequence[StartLevel], capacity: int, taps: Array) -> "Footprints":
        return cls(
            line=planes(capacity, levels[-1].n_nodes + LANES),
            outer=np.zeros((capacity, len(levels), widest_outer(levels)), np.complex64),
            taps=to_planes(taps),
            weights=planes(1, LANES),
            position=np.full((capacity, len(levels)), np.nan),
        )


@kernel
def write_footprints(axes: Axes, paths: PathSet, footprints: Footprints, path: int) -> None:
    last, moved = len(axes.info) - 1, False
    for axis in range(last + 1):
        moved |= footprints.position[path, axis] != paths.position[path, axis]
        footprints.position[path, axis] = paths.position[path, axis]
    if not moved:
        return
    for axis in range(last):
        offset = axes.info[axis].first_node - paths.position[path, axis]
        for node in range(axes.info[axis].n_nodes):
            footprints.outer[path, axis, node] = response(axes.response, axis, offset + node)[0]
    line = axes.info[last]
    first, weights, _ = taps_at(footprints.taps, line, paths.position[path, last])
    store(footprints.weights, 0, 0, weights)
    for strip in range(line.n_nodes // (4 * LANES)):
        column = strip * 4 * LANES
        a, b, c, d = zero(), zero(), zero(), zero()
        for tap in range(LANES):
            shifted = load_strip(axes.line_response, 0, column + line.n_nodes + LANES - first - tap)
            weight = footprints.weights[0, 0, tap]
            a, b = scale_add(a, shifted[0], weight), scale_add(b, shifted[1], weight)
            c, d = scale_add(c, shifted[2], weight), scale_add(d, shifted[3], weight)
        for part, value in enumerate((a, b, c, d)):
            store(footprints.line, path, column + part * LANES, value)


@inlined
def line_factor(footprints: Footprints, path: int, node: int) -> complex:
    return complex(footprints.line[path, 0, node], footprints.line[path, 1, node])


@inlined
def footprint(
    paths: PathSet, footprints: Footprints, first: int, end: int, where: Array, node: int, snapshot: int
) -> complex:
    """What paths `first` to `end` put into one node of the beam with outer nodes `where`."""
    value = 0j
    for path in range(first, end):
        weight = line_factor(footprints, path, node)
        for axis in range(len(where) - 1):
            weight *= footprints.outer[path, axis, where[axis]]
        value += weight * paths.gain[path, snapshot]
    return value

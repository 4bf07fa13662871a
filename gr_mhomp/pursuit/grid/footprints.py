"""What each path contributes to every node: one factor a side."""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.grid.axes import RESPONSE_POINTS_PER_NODE, Axes, on_side
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.grid.responses import response, response_lanes, summed_response
from gr_mhomp.pursuit.path_set import PathSet, group_of, n_groups
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import LANES, load, planes, round_up, scale_add, store, store_samples, zero
from gr_mhomp.support.checks import Array

_TAPS = 6  # the fewest that keep a footprint right to -90 dB
_TAP_SCALES = tuple(1 / math.prod(tap - other for other in range(_TAPS) if other != tap) for tap in range(_TAPS))


@dataclass(frozen=True, eq=False)
class Footprints(Bundle):
    line: Array  # planes (K, M + LANES), the first nodes repeated at the end
    outer: Array  # (G, K, S, nodes)
    position: Array  # (K, D) for which each was written; NaN once the axes may have changed

    @classmethod
    def of(cls, grid: Grid, capacity: int) -> "Footprints":
        return cls(
            line=planes(capacity, grid.line.n_nodes + LANES),
            outer=np.zeros(
                (grid.layout.n_groups, capacity, len(grid.outer), round_up(grid.widest, LANES)), np.complex64
            ),
            position=np.full((capacity, len(grid.levels)), np.nan),
        )


@kernel
def write_footprints(axes: Axes, paths: PathSet, footprints: Footprints, path: int) -> None:
    last, moved = len(axes.info) - 1, False
    for axis in range(last + 1):
        moved |= footprints.position[path, axis] != paths.position[path, axis]
        footprints.position[path, axis] = paths.position[path, axis]
    if not moved:
        return
    for group in range(n_groups(paths)):
        for side in range(len(axes.outer)):
            _side_footprint(axes, group, side, paths.position[path], footprints.outer[group, path, side])
    _line_footprint(axes, paths.position[path, last], footprints, path)


@inlined
def _line_footprint(axes: Axes, position: float, footprints: Footprints, path: int) -> None:
    """By Lagrange's interpolation between the tabulated points."""
    line = axes.info[-1]
    from_first = position - line.first_node
    points = (
        line.n_nodes + LANES - (from_first - line.n_nodes * math.floor(from_first / line.n_nodes))
    ) * RESPONSE_POINTS_PER_NODE
    taps = (
        _tap(points, 0),
        _tap(points, 1),
        _tap(points, 2),
        _tap(points, 3),
        _tap(points, 4),
        _tap(points, 5),
    )
    for column in range(0, line.n_nodes, LANES):
        summed = zero()
        for point, node, weight in taps:
            summed = scale_add(summed, load(axes.line_response, point, node + column), weight)
        store(footprints.line, path, column, summed)
    store(footprints.line, path, line.n_nodes, load(footprints.line, path, 0))


@inlined
def _tap(points: float, tap: int) -> tuple[int, int, np.float32]:
    """Where it reads the table, and its weight."""
    first, weight = int(points) - _TAPS // 2 + 1, _TAP_SCALES[tap]
    for other in range(_TAPS):
        weight *= 1.0 if other == tap else points - first - other
    return (first + tap) % RESPONSE_POINTS_PER_NODE, (first + tap) // RESPONSE_POINTS_PER_NODE, np.float32(weight)


@inlined
def _side_footprint(axes: Axes, group: int, side: int, position: Array, factors: Array) -> None:
    this, info = axes.outer[side], axes.info
    first, n_dims, point = this.first_axis, this.n_dims, on_side(this, position)
    if this.is_summed:
        for node in range(this.n_nodes):
            offset = (
                node_position(info[first], node) - point[0],
                node_position(info[first + 1], node) - point[1] if n_dims > 1 else 0.0,
                node_position(info[first + 2], node) - point[2] if n_dims > 2 else 0.0,
            )
            factors[node] = summed_response(axes, group, side, offset)
        return
    last = first + n_dims - 1
    width = info[last].n_nodes
    for node in range(0, width, LANES):
        store_samples(factors, node, response_lanes(axes, last, position[last], node)[0])
    for row in range(info[first].n_nodes - 1 if n_dims > 1 else -1, -1, -1):  # row 0 is read by all, so it goes last
        factor = np.complex64(response(axes.response, first, info[first].first_node + row - point[0])[0])
        for node in range(width):
            factors[row * width + node] = factor * factors[node]


@inlined
def node_position(axis: np.record, side_node: int) -> float:
    return float(axis.first_node + side_node // axis.node_stride % axis.n_nodes)


@inlined
def line_factor(footprints: Footprints, path: int, node: int) -> complex:
    return complex(footprints.line[path, 0, node], footprints.line[path, 1, node])


@inlined
def footprint(
    paths: PathSet, footprints: Footprints, first: int, end: int, where: Array, node: int, snapshot: int
) -> complex:
    """What paths `first` to `end` put into one node of the beam with outer nodes `where`."""
    value, group = 0j, group_of(paths, snapshot)
    for path in range(first, end):
        weight = line_factor(footprints, path, node)
        for side in range(len(where) - 1):
            weight *= footprints.outer[group, path, side, where[side]]
        value += weight * paths.gain[path, snapshot]
    return value

"""The searched axes and sides as kernels see them."""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.model.atoms import atoms
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.grid.start_level import StartLevel
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import LANES, STRIP, round_up, to_planes
from gr_mhomp.simd.ruler import Ruler, write_atom
from gr_mhomp.simd.tables import record, stack
from gr_mhomp.support.checks import Array

RESPONSE_TERMS = 8  # with the points below: a shorter series is faster, and leaves errors above -160 dB
RESPONSE_POINTS_PER_NODE = 4
SIDELOBE_REACH = 0.5  # of the window; further out lies the other end of a half-wavelength array
RAGGED_LOBE = 0.25  # a squared sidelobe; a lower limit tries more beams in vain, a higher one invents paths

AXIS = np.dtype(
    [
        ("size", np.int64),
        ("n_nodes", np.int64),
        ("first_node", np.float64),
        ("spacing", np.float64),  # of the nodes, in the parameter's own unit
        ("side", np.int64),  # among the outer ones, or their number for the line
        ("node_stride", np.int64),  # to the next node, among its side's
        ("beam_stride", np.int64),  # and among the beams
        ("probe_row", np.int64),  # where a probe leaves its slope
        ("by_fft", np.bool_),  # the nodes span one period
        ("wraps", np.bool_),  # so does the window
        ("low", np.float64),
        ("high", np.float64),
        ("cell", np.float64),  # the resolution
        ("mean_rate", np.float64),  # mean and variance of 2π · position
        ("curvature", np.float64),
        ("blind", np.bool_),  # the sensors in use cannot tell its parameter
        ("ragged", np.bool_),  # a sidelobe can pass for the main lobe at the nodes
    ],
    align=True,
)


OUTER = np.dtype(
    [
        ("first_axis", np.int64),
        ("n_dims", np.int64),
        ("n_slots", np.int64),
        ("n_nodes", np.int64),
        ("probe_rows", np.int64),
        ("is_summed", np.bool_),  # its response is a sum over the slots, and no product of tabulated ones
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Axes(Bundle):
    """Every inner product weights a sample by the product of its sensors' weights, which average 1."""

    is_general: bool  # whether a side may have groups or several axes; plain lines take shortcuts
    beams_come_first: bool
    rounding: float  # what a matrix of responses needs on its diagonal to be positive
    info: Array  # (D,) AXIS
    outer: Array  # (S,) OUTER
    places: Array  # (S, 3, slots) in cycles a node, about the aperture's middle; zero on the axes that a side lacks
    rates: Array  # planes (3 S, slots): 2π times those
    slot_weights: Array  # (G, S, slots)
    holds_directions: Array  # (1,) whether paths are kept to unit vectors
    response: Array  # (D, points, RESPONSE_TERMS) Taylor series of an atom's response
    outer_response: Array  # planes ((D - 1) · points a node · RESPONSE_TERMS, offsets): the same, by whole offsets
    line_response: Array  # planes (points a node, 2 M + 2 LANES): the line's, at whole offsets from each
    ruler: Ruler  # the positions along the line, as the places
    weights: Array  # (size,)
    row_weights: Array  # (rows,)
    line_weights: Array  # planes (1, size), in the real part
    part_weights: Array  # (2 size,) each of those twice, for interleaved parts

    @classmethod
    def of(cls, grid: Grid) -> "Axes":
        levels, size = grid.levels, grid.line.axis.size
        reach, line_reach = max(level.n_nodes for level in levels) + LANES, grid.line.n_nodes + LANES
        tables = np.zeros((len(levels), 2 * reach * RESPONSE_POINTS_PER_NODE + 1, RESPONSE_TERMS), complex)
        for table, level in zip(tables, levels, strict=True):
            series = _response_series(level, level.n_nodes + LANES)
            table[(len(table) - len(series)) // 2 :][: len(series)] = series
        by_node = tables[-1, :-1, 0].reshape(-1, RESPONSE_POINTS_PER_NODE)[reach - line_reach : reach + line_reach]
        outer_reach = min(max((level.n_nodes + LANES for level in levels[:-1]), default=1), reach)
        by_offset = tables[:-1, :-1].reshape(len(levels) - 1, 2 * reach, RESPONSE_POINTS_PER_NODE, RESPONSE_TERMS)
        outer_series = by_offset[:, reach - outer_reach : reach + outer_reach].transpose(0, 2, 3, 1)
        info, outer = _describe_sides(grid)
        places = stack([*(each.places for each in grid.outer), np.zeros((3, round_up(grid.widest, LANES)))])
        return cls(
            is_general=grid.is_general,
            beams_come_first=grid.beams_come_first,
            rounding=0.0,
            info=info,
            outer=outer,
            places=places,
            rates=to_planes(2 * np.pi * places.reshape(-1, places.shape[2])),
            slot_weights=np.ones((grid.layout.n_groups, len(places), places.shape[2])),
            holds_directions=np.ones(1, bool),
            response=tables,
            outer_response=to_planes(outer_series.reshape(-1, 2 * outer_reach), 1),
            line_response=to_planes(by_node.T),
            ruler=Ruler.of(grid.line.positions),
            weights=np.ones(size),
            row_weights=np.ones(grid.layout.row_shape[0], np.float32),
            line_weights=to_planes(np.ones((1, size)), STRIP),
            part_weights=np.ones(2 * size, np.float32),
        )


def _describe_sides(grid: Grid) -> tuple[Array, Array]:
    info, outer = np.concatenate([_describe(level) for level in grid.levels]), np.zeros(len(grid.outer), OUTER)
    info["side"], end, beam_stride, probe_row = len(outer), len(info) - 1, 1, 1
    for side, each in reversed(list(enumerate(grid.outer))):
        first, node_stride = end - len(each.levels), 1
        outer[side] = first, end - first, each.side.n_slots, each.n_nodes, each.probe_rows, not each.side.is_separable
        for dim, this in reversed(list(enumerate(info[first:end]))):
            this["side"], this["probe_row"] = side, (1 + dim) * probe_row
            this["node_stride"], this["beam_stride"] = node_stride, node_stride * beam_stride
            node_stride *= this["n_nodes"]
        end, beam_stride, probe_row = first, beam_stride * each.n_nodes, probe_row * each.probe_rows
    return info, outer


def _describe(level: StartLevel) -> Array:
    rates, (low, high) = 2 * np.pi * level.positions, level.window
    reach = 0 if level.is_line or level.axis.node_spacing else SIDELOBE_REACH * (high - low)
    offsets = np.arange(level.axis.cell / level.spacing, reach + 0.1, 1 / RESPONSE_POINTS_PER_NODE)
    return record(
        AXIS,
        size=level.axis.size,
        n_nodes=level.n_nodes,
        first_node=level.first_node,
        spacing=level.spacing,
        **dict.fromkeys(("side", "node_stride", "beam_stride", "probe_row"), 0),
        by_fft=level.by_fft,
        wraps=level.axis.wraps,
        low=level.window[0],
        high=level.window[1],
        cell=level.axis.cell / level.spacing,
        mean_rate=rates.mean(),
        curvature=rates.var() or 1.0,  # of one sensor, any scale will do
        blind=False,
        ragged=not level.is_line
        and np.abs(atoms(offsets, level.positions).mean(axis=1)).max(initial=0) ** 2 > RAGGED_LOBE,
    )


def _response_series(level: StartLevel, reach: int) -> Array:
    """Taylor coefficients of atom(u + x)ᴴ atom(u) around each tabulated x from -reach to reach."""
    points = np.arange(-reach * RESPONSE_POINTS_PER_NODE, reach * RESPONSE_POINTS_PER_NODE + 1)
    orders = np.arange(RESPONSE_TERMS)
    terms = (2j * np.pi * level.positions[:, None]) ** orders / [math.factorial(n) * level.axis.size for n in orders]
    if level.lattice is not None:
        spread = np.zeros((level.n_nodes * RESPONSE_POINTS_PER_NODE, RESPONSE_TERMS), complex)
        spread[level.lattice] = terms
        return np.fft.ifft(spread, axis=0, norm="forward")[points % len(spread)]
    chunks = np.array_split(points / RESPONSE_POINTS_PER_NODE, len(points) // 256 + 1)
    return np.vstack([atoms(-chunk, level.positions) @ terms for chunk in chunks])


@inlined
def into_window(axis: np.record, position: float) -> float:
    if not abs(position) < 1e9:  # NaN would index outside the tables
        return float(axis.low)
    if axis.wraps:
        return position - axis.n_nodes * math.floor(position / axis.n_nodes)
    return min(max(position, axis.low), axis.high)


@inlined
def about_zero(axis: np.record, position: float) -> float:
    """The alias nearest to broadside, or to no Doppler shift."""
    return float(position - axis.n_nodes * np.rint(position / axis.n_nodes)) if axis.wraps else position


@inlined
def on_side(side: np.record, position: Array) -> tuple[float, float, float]:
    """Those of a path's coordinates that belong to an outer side, and zeros."""
    first, n_dims = side.first_axis, side.n_dims
    return position[first], position[first + 1] if n_dims > 1 else 0.0, position[first + 2] if n_dims > 2 else 0.0


@inlined
def cycles_at(axes: Axes, side: int, slot: int, point: tuple[float, float, float]) -> float:
    cycles = axes.places[side, 0, slot] * point[0]
    if axes.is_general:
        cycles += axes.places[side, 1, slot] * point[1] + axes.places[side, 2, slot] * point[2]
    return float(cycles)


@inlined
def offset_between(axis: np.record, first: float, second: float) -> float:
    """In nodes, the shorter way round."""
    offset = first - second
    return float(offset - axis.n_nodes * np.rint(offset / axis.n_nodes)) if axis.by_fft or axis.wraps else offset


@inlined
def cells_apart(axis: np.record, first: float, second: float) -> float:
    distance = abs(first - second)
    return (min(distance, axis.n_nodes - distance) if axis.by_fft or axis.wraps else distance) / axis.cell


@kernel
def weighted_energy(axes: Axes, row_weights: Array, rows: Array) -> float:
    """In double precision, where no complex64 frame overflows."""
    parts, result = rows.view(np.float32), 0.0
    for row in range(len(rows)):
        summed = np.float64(0)
        for index in range(parts.shape[1] if row_weights[row] else 0):
            summed += np.float64(parts[row, index]) * np.float64(parts[row, index]) * axes.part_weights[index]
        result += summed * row_weights[row]
    return result


@inlined
def write_line_atom(axes: Axes, position: float, atoms: Array, row: int) -> None:
    """At unit norm, into a row of planes."""
    size = axes.info[-1].size
    write_atom(axes.ruler, position, 1 / math.sqrt(size), 0, size, atoms, row)


@inlined
def count_near(line: np.record, position: Array, count: int, path: int, cells: float) -> int:
    """The paths within that many cells of one along the line, itself included."""
    near = 0
    for other in range(count):
        near += cells_apart(line, position[path, -1], position[other, -1]) < cells
    return near

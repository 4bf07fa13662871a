"""The searched axes as kernels see them, and the correlation of two atoms along each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gr_mhomp.model.atoms import atoms
from gr_mhomp.pursuit.grid.start_level import StartLevel, covered_span, row_sensors
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import LANES, STRIP, to_planes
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
        ("by_fft", np.bool_),  # the nodes span one period
        ("wraps", np.bool_),  # so does the window
        ("low", np.float64),
        ("high", np.float64),
        ("cell", np.float64),  # the resolution
        ("period", np.float64),  # around the middle node; off a lattice, near-aliases lie beyond
        ("mean_rate", np.float64),  # mean and variance of 2π · position
        ("curvature", np.float64),
        ("blind", np.bool_),  # the sensors in use cannot tell its parameter
        ("ragged", np.bool_),  # a sidelobe can pass for the main lobe at the nodes
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Axes(Bundle):
    """Every inner product weights a sample by the product of its sensors' weights, which average 1."""

    rounding: float  # what a matrix of responses needs on its diagonal to be positive
    info: Array  # (D,) AXIS
    positions: Array  # (D, size) in cycles a node, about the aperture's middle
    response: Array  # (D, points, RESPONSE_TERMS) Taylor series of an atom's response
    line_response: Array  # planes (1, 2 M + 2 LANES): the line's response at whole offsets
    weights: Array  # (D, size)
    row_weights: Array  # (rows,)
    line_weights: Array  # planes (1, size), in the real part
    part_weights: Array  # (2 size,) each of those twice, for interleaved parts

    @classmethod
    def of(cls, levels: Sequence[StartLevel], n_snapshots: int) -> "Axes":
        reach, line_reach = max(level.n_nodes for level in levels) + LANES, levels[-1].n_nodes + LANES
        tables = np.zeros((len(levels), 2 * reach * RESPONSE_POINTS_PER_NODE + 1, RESPONSE_TERMS), complex)
        for table, level in zip(tables, levels, strict=True):
            series = _response_series(level, level.n_nodes + LANES)
            table[(len(table) - len(series)) // 2 :][: len(series)] = series
        whole_offsets = tables[-1, ::RESPONSE_POINTS_PER_NODE, 0][reach - line_reach : reach + line_reach]
        info = np.concatenate([_describe(level) for level in levels])
        positions, size = stack([level.positions for level in levels]), levels[-1].axis.size
        return cls(
            rounding=0.0,
            info=info,
            positions=positions,
            response=tables,
            line_response=to_planes(whole_offsets[None]),
            weights=np.ones(positions.shape),
            row_weights=np.ones(n_snapshots * len(row_sensors(levels)), np.float32),
            line_weights=to_planes(np.ones((1, size)), STRIP),
            part_weights=np.ones(2 * size, np.float32),
        )


def _describe(level: StartLevel) -> Array:
    rates, (low, high) = 2 * np.pi * level.positions, level.window
    reach = 0 if level.is_line else SIDELOBE_REACH * (high - low)
    offsets = np.arange(level.axis.cell / level.spacing, reach + 0.1, 1 / RESPONSE_POINTS_PER_NODE)
    return record(
        AXIS,
        size=level.axis.size,
        n_nodes=level.n_nodes,
        first_node=level.first_node,
        by_fft=level.by_fft,
        wraps=level.axis.wraps,
        low=level.window[0],
        high=level.window[1],
        cell=level.axis.cell / level.spacing,
        period=level.n_nodes if level.lattice is not None else covered_span(level.axis) / level.spacing,
        mean_rate=rates.mean(),
        curvature=rates.var(),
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
def into_window(axis: np.record, position: float) -> float:
    if not abs(position) < 1e9:  # NaN would index outside the tables
        return float(axis.low)
    if axis.wraps:
        return position - axis.n_nodes * math.floor(position / axis.n_nodes)
    return min(max(position, axis.low), axis.high)


@inlined
def cells_apart(axis: np.record, first: float, second: float) -> float:
    distance = abs(first - second)
    return (min(distance, axis.n_nodes - distance) if axis.by_fft or axis.wraps else distance) / axis.cell


@kernel
def weighted_energy(axes: Axes, rows: Array) -> float:
    """In double precision, where no complex64 frame overflows."""
    parts, result = rows.view(np.float32), 0.0
    for row in range(len(rows)):
        summed = np.float64(0)
        for index in range(parts.shape[1]):
            summed += np.float64(parts[row, index]) * np.float64(parts[row, index]) * axes.part_weights[index]
        result += summed * axes.row_weights[row]
    return result

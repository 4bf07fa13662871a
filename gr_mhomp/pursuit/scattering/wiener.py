"""A Wiener filter along the line, for scatterers of known power on a grid of delays.

Its cost grows with the cube of their number. Where they are many, the band is filtered in overlapping
**segments**, each of which resolves fewer; segments that are alike share their equations.
"""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.pursuit.grid.responses import response
from gr_mhomp.pursuit.grid.start_level import StartLevel
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.cholesky import RUN, factorise, solve_lower_lanes, solve_run
from gr_mhomp.simd.jit import any_int, inlined, kernel
from gr_mhomp.simd.lanes import STRIP, WIDE_LANES, planes, round_up, wide_planes
from gr_mhomp.simd.products import correlation, phasor, weighted_sum, write_atom
from gr_mhomp.support.checks import Array

_SKIRT = 0.1  # the fastest that the prior may fall from one grid point to the next
_LEAST_LOADING = 1e-9  # of the filter's diagonal, for the error of the response table
_ROUNDING_ADDS = 20  # over the many atoms of the filter
_ALIKE = 2.5  # rows whose weights differ by less share a filter; each new one costs a factorisation
_WHOLE_ATOMS = 176  # up to this many, the band is one segment
_SEGMENT_ATOMS = 88  # fewer are faster, and each segment's edges cost about five more
_OVERLAP = 0.125  # of a segment, to either side
_MOST_ATOMS = 192


@dataclass(frozen=True, eq=False)
class Wiener(Bundle):
    """For one segment with Q atoms."""

    ascending: Array  # the line's sensors by position
    places: Array  # (size,) of the segment's, from its first
    sensor_weights: Array  # (size,)
    power: Array  # (grid,) the prior on the segment's own grid
    overlaps: Array  # (grid,) of atoms that many points apart; NaN until needed
    support: Array  # (Q,) grid points in use
    atoms: Array  # planes (Q, size)
    gram: Array  # (Q, Q)
    vectors: Array  # wide planes (Q, RUN)
    rows: Array  # (RUN,) whose gains those are
    pending: Array  # (rows,) not yet filtered
    picks: Array  # (Q,) 0, 1, 2...
    weights: Array  # (Q,)
    row: Array  # planes (1, size)
    tally: Array  # (1,) complex multiplications

    @classmethod
    def of(cls, line: StartLevel, n_rows: int, n_points: int) -> "Wiener":
        size, n_atoms = line.axis.size, min(n_points, _MOST_ATOMS)
        return cls(
            ascending=np.argsort(line.axis.positions).astype(np.uint32),
            places=np.zeros(size),
            sensor_weights=np.zeros(size),
            power=np.zeros(n_points),
            overlaps=np.zeros(n_points, complex),
            support=np.zeros(n_atoms, np.int64),
            atoms=planes(n_atoms, round_up(size, STRIP)),
            gram=np.zeros((n_atoms, n_atoms), complex),
            vectors=wide_planes(n_atoms, RUN),
            rows=np.zeros(RUN, np.int64),
            pending=np.zeros(n_rows, bool),
            picks=np.arange(n_atoms),
            weights=np.zeros(n_atoms, np.complex64),
            row=planes(1, round_up(size, STRIP)),
            tally=np.zeros(1),
        )


@kernel
def add_skirts(power: Array, noise_var: float) -> int:
    """A band's edges can be fitted only by scatterers beside the others. Returns how many points are in use."""
    n_points, n_used = len(power), 0
    for direction in (1, -1):
        before = 0.0
        for lap in range(2):
            for step in range(n_points):
                point = step if direction > 0 else n_points - 1 - step
                if _SKIRT * before > max(power[point], _SKIRT * noise_var):
                    power[point] = _SKIRT * before
                elif lap:
                    break
                before = power[point]
    for point in range(n_points):
        n_used += power[point] > 0
    return n_used


@kernel
def wiener_filter(
    axes: Axes, power: Array, row_weights: Array, residual: Array, noise_var: float, work: Wiener, remainder: Array
) -> float:
    """Write the residual less its estimate to `remainder`; return the degrees of freedom spent."""
    size, n_used, spent = residual.shape[1], 0, 0.0
    for point in range(len(power)):
        n_used += power[point] > 0
    n_segments = 1 if n_used <= _WHOLE_ATOMS else max(min(math.ceil(n_used / _SEGMENT_ATOMS), size // 16), 1)
    length = min(math.ceil(size * (1 + 2 * _OVERLAP) / n_segments), size)
    for row in range(len(residual)):
        work.pending[row] = row_weights[row] > 0
    for leader in range(len(residual)):
        weight, n_atoms, spent_a_row = row_weights[leader], 0, 0.0
        for segment in range(n_segments * work.pending[leader]):
            kept = segment * size // n_segments, (segment + 1) * size // n_segments
            first = min(max((kept[0] + kept[1] - length) // 2, 0), size - length)
            if _take_places(axes, first, length, work) or segment == 0:
                n_atoms, spent_a_row = _set_up(axes, power, length, noise_var, noise_var / weight, work)
            n_rows = 0
            for row in range(leader, len(residual) + 1):
                if n_rows == RUN or (n_rows and row == len(residual)):
                    _filter_rows(residual, first, length, kept, n_atoms, n_rows, work, remainder)
                    spent, n_rows = spent + n_rows * spent_a_row * (kept[1] - kept[0]) / length, 0
                if row < len(residual) and work.pending[row] and weight / _ALIKE < row_weights[row] < weight * _ALIKE:
                    work.rows[n_rows], n_rows, work.pending[row] = row, n_rows + 1, segment < n_segments - 1
    return spent


@inlined
def _take_places(axes: Axes, first: int, length: int, work: Wiener) -> bool:
    """Returns whether they, or their weights, differ from the last segment's."""
    differs = False
    for index in range(length):
        sensor = work.ascending[first + index]
        place = axes.positions[sensor] - (axes.positions[work.ascending[first]] if length < len(work.places) else 0.0)
        differs |= (abs(place - work.places[index]) > 1e-12) | (axes.weights[sensor] != work.sensor_weights[index])
        work.places[index], work.sensor_weights[index] = place, axes.weights[sensor]
    return differs


@inlined
def _segment_prior(axes: Axes, power: Array, length: int, noise_var: float, work: Wiener) -> tuple[int, int]:
    """Fill work.power and work.support; return the sizes of the grid and of the support."""
    span = axes.positions[work.ascending[-1]] - axes.positions[work.ascending[0]]
    n_points = min(math.ceil(len(power) * (work.places[length - 1] - work.places[0]) / span - 1e-6), len(power))
    own, share = work.power[:n_points], length / len(work.places)
    own.fill(0)
    for point in range(len(power)):
        if power[point] > 0:
            below, rest = divmod(point * n_points, len(power))
            own[below] += share * power[point] * (1 - rest / len(power))
            own[(below + 1) % n_points] += share * power[point] * rest / len(power)
    n_atoms, least = add_skirts(own, noise_var), 0.0
    while n_atoms > len(work.support):
        n_atoms, least = 0, max(2 * least, 0.05 * noise_var)
        for point in range(n_points):
            n_atoms += own[point] > least
    atom = 0
    for point in range(n_points):
        if own[point] > least:
            work.support[atom], atom = point, atom + 1
    return n_points, n_atoms


@kernel
def _set_up(axes: Axes, power: Array, length: int, noise_var: float, row_var: float, work: Wiener) -> tuple[int, float]:
    """Returns the atoms in use, and the degrees of freedom that they take from a row."""
    n_points, n_atoms = _segment_prior(axes, power, length, noise_var, work)
    line, support, vectors = axes.info[-1], work.support, work.vectors
    spacing, loading = line.n_nodes / n_points, max(_LEAST_LOADING, _ROUNDING_ADDS * axes.rounding)
    work.overlaps[:n_points].fill(math.nan)
    for atom in range(n_atoms):
        write_atom(work.places, length, line.first_node + support[atom] * spacing, work.atoms, atom)
        for other in range(atom):
            work.gram[atom, other] = _overlap(axes, support[atom] - support[other], spacing, length, work)
        work.gram[atom, atom] = _overlap(axes, 0, spacing, length, work) + max(
            row_var / work.power[support[atom]], loading
        )
    factorise(work.gram, n_atoms)
    spent = float(n_atoms)
    for first in range(0, n_atoms, WIDE_LANES):  # less the trace of the inverse times the noise
        vectors[: n_atoms - first].fill(0)
        for atom in range(first, min(first + WIDE_LANES, n_atoms)):
            vectors[atom - first, 0, atom - first] = math.sqrt(max(row_var / work.power[support[atom]], loading))
        solve_lower_lanes(work.gram[first:, first:], n_atoms - first, vectors, any_int(0))
        for atom in range(n_atoms - first):
            for lane in range(WIDE_LANES):
                spent -= vectors[atom, 0, lane] ** 2 + vectors[atom, 1, lane] ** 2
    return n_atoms, spent


@inlined
def _overlap(axes: Axes, apart: int, spacing: float, length: int, work: Wiener) -> complex:
    if math.isnan(work.overlaps[apart].real):
        summed = response(axes.response, len(axes.info) - 1, apart * spacing)[0] if length == len(work.places) else 0j
        for index in range(length if length < len(work.places) else 0):
            value, weight = phasor(work.places[index] * apart * spacing), work.sensor_weights[index] / length
            summed += complex(value.real * weight, value.imag * weight)
        work.overlaps[apart] = summed
    return complex(work.overlaps[apart])


@kernel
def _filter_rows(
    residual: Array,
    first: int,
    length: int,
    kept: tuple[int, int],
    n_atoms: int,
    n_rows: int,
    work: Wiener,
    remainder: Array,
) -> None:
    """Those of work.rows, on the `kept` ranks of the segment that starts at rank `first`."""
    samples, vectors, sensors = work.row, work.vectors, work.ascending[first:]
    vectors[:n_atoms].fill(0)
    samples.fill(0)
    for lane in range(n_rows):
        for index in range(length):
            value, weight = residual[work.rows[lane], sensors[index]], np.float32(work.sensor_weights[index])
            samples[0, 0, index], samples[0, 1, index] = value.real * weight, value.imag * weight
        for atom in range(n_atoms):
            value = correlation(work.atoms, atom, samples, length)
            vectors[atom, 0, lane], vectors[atom, 1, lane] = value.real, value.imag
    solve_run(work.gram, n_atoms, vectors)
    for lane in range(n_rows):
        for atom in range(n_atoms):
            work.weights[atom] = complex(vectors[atom, 0, lane], vectors[atom, 1, lane])
        weighted_sum(work.atoms, work.picks, work.weights, n_atoms, length, samples, 0)
        for index in range(kept[0] - first, kept[1] - first):
            row, sensor = work.rows[lane], sensors[index]
            remainder[row, sensor] = residual[row, sensor] - complex(samples[0, 0, index], samples[0, 1, index])
    work.tally[0] += n_atoms * n_rows * length

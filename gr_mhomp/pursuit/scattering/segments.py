"""An even grid of delays for the scatterers, and the frame's correlations with it.

A filter costs the cube of the grid's points. Where the band would resolve too many, it is cut into
overlapping **segments**, which resolve fewer. Segments that are alike share their equations, and count as more rows.
"""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.pursuit.grid.start_level import StartLevel
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import (
    LANES,
    STRIP,
    WIDE_LANES,
    load,
    multiply_add,
    planes,
    round_up,
    scale_add,
    store,
    total,
    wide_planes,
    wide_zero,
    zero,
)
from gr_mhomp.simd.products import entry, load_strip, phasor, single_phasor
from gr_mhomp.support.checks import Array

FEWEST_POINTS = 24
"""They place the edges of a narrow profile to a few percent of its length."""
MOST_POINTS = 96
"""A segment's edges cost about four points, which is 0.2 dB of these."""
_SPACING_CELLS = 0.75  # at a whole cell, the band's two edges would be taken for one
_HOP = 0.84  # of a segment, which leaves each edge six correlation lengths to settle

DELAY_GRID = np.dtype(
    [
        ("first", np.float64),
        ("spacing", np.float64),
        ("n_points", np.int64),
        ("n_segments", np.int64),
        ("loaded", np.int64),  # the segment that the atoms are those of, or -1
    ],
    align=True,
)
SEGMENT = np.dtype(
    [
        ("start", np.int64),  # its sensors, by rank
        ("end", np.int64),
        ("low", np.float64),  # the positions for which it gives the channel
        ("high", np.float64),
        ("n_samples", np.float64),  # in use
        ("share", np.float64),  # of those, at such positions
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Segments(Bundle):
    """Sensors are in rising order here, and scaled so that their noise is white."""

    is_rising: bool  # in the frame too
    order: Array  # (size,) each rank's sensor
    places: Array  # (size,) in cycles a node
    roots: Array  # (size,) of the weights
    rows: Array  # planes (rows, size): what the scattering and the noise are to explain
    grid: Array  # (1,) DELAY_GRID
    list: Array  # SEGMENT
    atoms: Array  # planes (size, points), conjugate, with no phase at the segment's first sensor
    overlaps: Array  # (points,) of two atoms that many points apart
    turns: Array  # wide planes (2, size): each sensor's term of an overlap, and its step to the next
    ramps: Array  # planes (2, size): the first point's atom, and the factor from each to the next
    lanes: Array  # planes (4, LANES)
    tally: Array  # (1,) complex multiplications

    @classmethod
    def of(cls, line: StartLevel, n_rows: int) -> "Segments":
        size, order, columns = line.axis.size, np.argsort(line.positions), round_up(MOST_POINTS, LANES) | LANES
        return cls(
            is_rising=bool(np.all(np.diff(order) == 1)),
            order=order.astype(np.uint32),
            places=line.positions[order],
            roots=np.ones(size, np.float32),
            rows=planes(n_rows, row_width(size)),
            grid=np.zeros(1, DELAY_GRID),
            list=np.zeros(size, SEGMENT),
            atoms=planes(size, columns),
            overlaps=np.zeros(MOST_POINTS, complex),
            turns=wide_planes(2, size),
            ramps=planes(2, round_up(size, STRIP)),
            lanes=planes(4, LANES),
            tally=np.zeros(1),
        )


def row_width(size: int) -> int:
    """Of planes that hold rows. A segment's last lanes may reach past the last sensor."""
    return round_up(size, 2 * LANES) + LANES


def most_taps(span_cells: float) -> int:
    """The points of all segments together, for scattering over that many cells."""
    points = math.ceil(span_cells / _SPACING_CELLS) + 1
    return max(points, FEWEST_POINTS) if points <= MOST_POINTS else math.ceil(points / _HOP) + 2 * MOST_POINTS


@kernel
def take_rows(axes: Axes, frame: Array, channel: Array, scale: float, segments: Segments) -> float:
    """Fill segments.rows with the difference; return its energy."""
    roots, energy = segments.roots, 0.0
    for rank in range(len(roots)):
        roots[rank] = math.sqrt(axes.weights[segments.order[rank]])
    for row in range(len(frame)):
        real, imag, row_scale = segments.rows[row, 0], segments.rows[row, 1], scale * math.sqrt(axes.row_weights[row])
        for rank in range(len(roots)):
            sensor, factor = np.uint32(rank) if segments.is_rising else segments.order[rank], row_scale * roots[rank]
            left = frame[row, sensor] - channel[row, sensor]
            real[rank], imag[rank] = left.real * factor, left.imag * factor
        energy += energy_between(segments.rows, row, 0, len(roots))
    return energy


@kernel
def energy_between(rows: Array, row: int, start: int, end: int) -> float:
    real, imag, summed = rows[row, 0, start:end], rows[row, 1, start:end], 0.0
    for rank in range(end - start):
        summed += float(np.float64(real[rank]) ** 2 + np.float64(imag[rank]) ** 2)
    return summed


@kernel
def lay_grid(low: float, high: float, segments: Segments) -> None:
    grid, places = segments.grid[0], segments.places
    span, widest = places[-1] - places[0], MOST_POINTS * _SPACING_CELLS / (high - low)
    n_hops = max(math.ceil((span / widest - 1) / _HOP), 0)
    width = span / (1 + n_hops * _HOP)
    grid.n_points = min(max(math.ceil((high - low) * width / _SPACING_CELLS), FEWEST_POINTS), MOST_POINTS)
    grid.spacing = (high - low) / grid.n_points
    grid.first, grid.n_segments, grid.loaded = low + grid.spacing / 2, 0, -1
    start = end = 0
    for hop in range(n_hops + 1):
        while start < len(places) - 1 and places[start] < places[0] + (hop * _HOP - 1e-9) * width:
            start += 1
        covered = end
        while end < len(places) and places[end] <= places[start] + (1 + 1e-9) * width:
            end += 1
        if end > covered:
            _append_segment(start, end, segments)
    for segment in segments.list[: grid.n_segments]:
        segment.n_samples, segment.share = 1e-30, 0.0
        for rank in range(segment.start, segment.end):
            segment.n_samples += segments.roots[rank] > 0
            segment.share += segments.roots[rank] > 0 and segment.low <= places[rank] < segment.high
        segment.share /= segment.n_samples


@inlined
def _append_segment(start: int, end: int, segments: Segments) -> None:
    """It takes over in the middle of its overlap with the last one: off any sensor, so that rounding cannot matter."""
    grid, places = segments.grid[0], segments.places
    segment = segments.list[grid.n_segments]
    segment.start, segment.end, segment.low, segment.high = start, end, -math.inf, math.inf
    if grid.n_segments:
        before = segments.list[grid.n_segments - 1]
        middle = (start + before.end) // 2
        segment.low = before.high = (places[middle - 1] + places[middle]) / 2
    grid.n_segments += 1


@kernel
def is_like_loaded(segments: Segments, index: int) -> bool:
    if segments.grid[0].loaded < 0:
        return False
    one, other, places = segments.list[index], segments.list[segments.grid[0].loaded], segments.places
    alike, shift = one.end - one.start == other.end - other.start, other.start - one.start
    for rank in range(one.start, one.end if alike else 0):
        offset = places[rank + shift] - places[rank] - (places[other.start] - places[one.start])
        alike &= (abs(offset) < 1e-12) & (segments.roots[rank] == segments.roots[rank + shift])
    return bool(alike)


@kernel
def load_segment(index: int, segments: Segments) -> None:
    """Its atoms and their overlaps."""
    grid, segment, turns, ramps = segments.grid[0], segments.list[index], segments.turns, segments.ramps
    size, first, spacing, scale = segment.end - segment.start, grid.first, grid.spacing, len(segments.places) ** -0.5
    n_columns, padded = -(-grid.n_points // LANES) * LANES, -(-size // WIDE_LANES) * WIDE_LANES
    ramps.fill(0)
    store(turns, 0, padded - WIDE_LANES, wide_zero())
    for sensor in range(size):
        place = segments.places[segment.start + sensor] - segments.places[segment.start]
        root = np.float32(segments.roots[segment.start + sensor] * scale)
        real, imag = segments.atoms[sensor, 0], segments.atoms[sensor, 1]
        for point in range(n_columns):
            cosine, sine = single_phasor(place * (first + point * spacing))
            real[point], imag[point] = cosine * root, sine * root
        step = phasor(place * spacing)
        turns[0, 0, sensor], turns[0, 1, sensor] = np.float64(root) ** 2, 0.0
        turns[1, 0, sensor], turns[1, 1, sensor] = step.real, step.imag
        ramps[0, 0, sensor], ramps[0, 1, sensor], ramps[1, 0, sensor], ramps[1, 1, sensor] = (
            real[0],
            -imag[0],
            step.real,
            -step.imag,
        )
    for apart in range(grid.n_points):
        summed = wide_zero()
        for column in range(0, padded, WIDE_LANES):
            summed = summed + load(turns, 0, column)
            store(turns, 0, column, load(turns, 0, column) * load(turns, 1, column))
        segments.overlaps[apart] = total(summed)
    grid.loaded = index


@kernel
def correlate(rows: Array, pieces: Array, segments: Segments, target: Array) -> None:
    """Each piece, a (row, segment), with the loaded atoms: into a column of wide planes. The others are zeroed."""
    n_points, last, loaded = segments.grid[0].n_points, len(pieces) - 1, segments.list[segments.grid[0].loaded]
    target[:n_points].fill(0)
    for first in range(0, len(pieces), 4):  # four at a time read the atoms once
        a, b, c, d = (
            _piece(pieces, first, segments),
            _piece(pieces, min(first + 1, last), segments),
            _piece(pieces, min(first + 2, last), segments),
            _piece(pieces, min(first + 3, last), segments),
        )
        for point in range(0, n_points, LANES):
            of_a, of_b, of_c, of_d = zero(), zero(), zero(), zero()
            for sensor in range(loaded.end - loaded.start):
                atoms = load(segments.atoms, sensor, point)
                of_a, of_b = (
                    multiply_add(of_a, atoms, entry(rows, a[0], a[1] + sensor)),
                    multiply_add(of_b, atoms, entry(rows, b[0], b[1] + sensor)),
                )
                of_c, of_d = (
                    multiply_add(of_c, atoms, entry(rows, c[0], c[1] + sensor)),
                    multiply_add(of_d, atoms, entry(rows, d[0], d[1] + sensor)),
                )
            for part, summed in enumerate((of_a, of_b, of_c, of_d)):
                store(segments.lanes, part, 0, summed)
            for lane in range(min(LANES, n_points - point)):
                for part in range(min(4, len(pieces) - first)):
                    target[point + lane, 0, first + part] = segments.lanes[part, 0, lane]
                    target[point + lane, 1, first + part] = segments.lanes[part, 1, lane]
    segments.tally[0] += len(pieces) * (loaded.end - loaded.start) * n_points


@inlined
def _piece(pieces: Array, index: int, segments: Segments) -> tuple[int, int]:
    return pieces[index, 0], segments.list[pieces[index, 1]].start


@inlined
def piece_energy(rows: Array, piece: Array, segments: Segments) -> float:
    return energy_between(rows, piece[0], segments.list[piece[1]].start, segments.list[piece[1]].end)


@kernel
def add_atoms(gains: Array, index: int, scale: float, segments: Segments, target: Array, row: int) -> None:
    """The loaded ones, times those gains, to a segment of a row of planes; by Horner's rule."""
    segment, ramps = segments.list[index], segments.ramps
    for column in range(0, segment.end - segment.start, STRIP):
        steps, a, b, c, d = load_strip(ramps, 1, column), zero(), zero(), zero(), zero()
        for point in range(len(gains) - 1, -1, -1):
            gain = zero() + gains[point]
            a, b = multiply_add(gain, a, steps[0]), multiply_add(gain, b, steps[1])
            c, d = multiply_add(gain, c, steps[2]), multiply_add(gain, d, steps[3])
        for part, summed in enumerate((a, b, c, d)):
            at = column + part * LANES
            if segment.start + at < segment.end:
                before = load(target, row, segment.start + at)
                store(target, row, segment.start + at, scale_add(before, summed * load(ramps, 0, at), scale))
    segments.tally[0] += len(gains) * (segment.end - segment.start)


@inlined
def spread_pick(rows: Array, pick: int, count: int) -> int:
    """One of `count` rows from all over the frame. An even stride might keep to one antenna."""
    start, end = pick * len(rows) // count, (pick + 1) * len(rows) // count
    return int(rows[start + pick % (end - start)])

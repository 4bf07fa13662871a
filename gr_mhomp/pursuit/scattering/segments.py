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
    conjugate,
    load,
    multiply_add,
    planes,
    round_up,
    scale_add,
    store,
    times_j,
    total,
    wide_planes,
    wide_zero,
    zero,
)
from gr_mhomp.simd.products import load_strip, phasor, phasors, single_phasor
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
    offsets: Array  # (size,) the places of the loaded segment, from its first sensor
    half_points: Array  # 0.5, 1.5, 2.5...
    atoms: Array  # planes (size, LANES) for each run of points above the grid's middle: conjugate, over the middle's
    overlaps: Array  # (points,) of two atoms that many points apart
    turns: Array  # wide planes (2, size): each sensor's term of an overlap, and its step to the next
    ramps: Array  # planes (3, size): the first point's atom, the factor to the next, and the middle's conjugate
    centred: Array  # planes (1, size): a row times that
    lanes: Array  # planes (2, LANES)
    tally: Array  # (1,) complex multiplications

    @classmethod
    def of(cls, line: StartLevel, n_rows: int) -> "Segments":
        size, order, n_runs = line.axis.size, np.argsort(line.positions), math.ceil(MOST_POINTS / 2 / LANES)
        return cls(
            is_rising=bool(np.all(np.diff(order) == 1)),
            order=order.astype(np.uint32),
            places=line.positions[order],
            roots=np.ones(size, np.float32),
            rows=planes(n_rows, row_width(size)),
            grid=np.zeros(1, DELAY_GRID),
            list=np.zeros(size, SEGMENT),
            offsets=np.zeros(size),
            half_points=np.arange(n_runs * LANES) + 0.5,
            atoms=planes(n_runs * size, LANES).reshape(n_runs, size, 2, LANES),
            overlaps=np.zeros(MOST_POINTS, complex),
            turns=wide_planes(2, size),
            ramps=planes(3, round_up(size, STRIP)),
            centred=planes(1, round_up(size, LANES)),
            lanes=planes(2, LANES),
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
    grid, segment, ramps = segments.grid[0], segments.list[index], segments.ramps
    offsets, roots = segments.offsets[: segment.end - segment.start], segments.roots[segment.start : segment.end]
    for sensor in range(len(offsets)):
        offsets[sensor] = segments.places[segment.start + sensor] - segments.places[segment.start]
    scale, spacing, n_below = len(segments.places) ** -0.5, grid.spacing, grid.n_points // 2
    ramps.fill(0)
    _write_ramp(offsets, roots, scale, -grid.first, ramps[0])
    _write_ramp(offsets, roots, scale, grid.first + (n_below - 0.5) * spacing, ramps[2])
    for run in range(math.ceil((grid.n_points - n_below) / LANES)):
        atoms = segments.atoms[run]
        for sensor in range(len(offsets)):
            within = sensor % LANES  # where the pilots repeat their pattern, one product spares sixteen phasors
            if abs(offsets[sensor] - offsets[sensor - within] - offsets[within]) < 1e-14 and 0 < within < sensor:
                store(atoms, sensor, 0, load(atoms, sensor - within, 0) * load(atoms, within, 0))
            else:
                store(atoms, sensor, 0, phasors(segments.half_points, run * LANES, offsets[sensor] * spacing))
    _write_overlaps(offsets, roots, segments)
    grid.loaded = index


@kernel
def _write_ramp(offsets: Array, roots: Array, scale: float, delay: float, ramp: Array) -> None:
    for sensor in range(len(offsets)):
        real, imag = single_phasor(offsets[sensor] * delay)
        root = roots[sensor] * np.float32(scale)
        ramp[0, sensor], ramp[1, sensor] = real * root, imag * root


@kernel
def _write_overlaps(offsets: Array, roots: Array, segments: Segments) -> None:
    """And the factor from one point's atom to the next."""
    turns, spacing, share = segments.turns, segments.grid[0].spacing, 1 / len(segments.places)
    store(turns, 0, (len(offsets) - 1) // WIDE_LANES * WIDE_LANES, wide_zero())
    for sensor in range(len(offsets)):
        step = phasor(offsets[sensor] * spacing)
        turns[1, 0, sensor], turns[1, 1, sensor] = step.real, step.imag
    for sensor in range(len(offsets)):
        turns[0, 0, sensor], turns[0, 1, sensor] = np.float64(roots[sensor]) ** 2 * share, 0.0
        segments.ramps[1, 0, sensor], segments.ramps[1, 1, sensor] = turns[1, 0, sensor], -turns[1, 1, sensor]
    for apart in range(segments.grid[0].n_points):
        summed = wide_zero()
        for column in range(0, len(offsets), WIDE_LANES):
            summed = summed + load(turns, 0, column)
            store(turns, 0, column, load(turns, 0, column) * load(turns, 1, column))
        segments.overlaps[apart] = total(summed)


@kernel
def correlate(rows: Array, pieces: Array, segments: Segments, target: Array) -> None:
    """Each piece, a (row, segment), with the loaded atoms: into a column of wide planes. The others are zeroed.

    Points on either side of the grid's middle have conjugate atoms, so one pair of sums serves both.
    """
    n_points, loaded, centred = segments.grid[0].n_points, segments.list[segments.grid[0].loaded], segments.centred
    size, n_below, lanes = loaded.end - loaded.start, n_points // 2, segments.lanes
    target[:n_points].fill(0)
    for piece in range(len(pieces)):
        row, start = pieces[piece, 0], segments.list[pieces[piece, 1]].start
        for column in range(0, size, LANES):
            store(centred, 0, column, load(rows, row, start + column) * load(segments.ramps, 2, column))
        for first in range(0, n_points - n_below, LANES):
            atoms, of_real, of_imag = segments.atoms[first // LANES], zero(), zero()
            for sensor in range(size):
                of_real = scale_add(of_real, load(atoms, sensor, 0), centred[0, 0, sensor])
                of_imag = scale_add(of_imag, load(atoms, sensor, 0), centred[0, 1, sensor])
            store(lanes, 0, 0, of_real + times_j(of_imag))
            store(lanes, 1, 0, conjugate(of_real) + times_j(conjugate(of_imag)))
            for lane in range(min(LANES, n_points - n_below - first)):
                above = n_below + first + lane
                target[above, 0, piece], target[above, 1, piece] = lanes[0, 0, lane], lanes[0, 1, lane]
            for lane in range(min(LANES, n_below - first)):
                below = n_below - 1 - first - lane
                target[below, 0, piece], target[below, 1, piece] = lanes[1, 0, lane], lanes[1, 1, lane]
    segments.tally[0] += len(pieces) * size * (1 + n_points - n_below)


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

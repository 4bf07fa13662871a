"""The Wiener filter of scatterers with known powers, and the likelihood that it gives.

For atoms A and powers P over the noise, a row has the covariance C = I + A P Aᴴ, times the noise variance. With
L Lᴴ = I + √P Aᴴ A √P and z = L⁻¹ √P Aᴴ y, its misfit is ‖y‖² - ‖z‖², log det C is that of L Lᴴ, and
the scatterers' posterior mean is √P L⁻ᴴ z.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.pursuit.scattering.segments import (
    MOST_POINTS,
    Segments,
    add_atoms,
    correlate,
    is_like_loaded,
    load_segment,
    piece_energy,
)
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import WIDE_LANES, load, scale_add, store, wide_planes, wide_zero
from gr_mhomp.simd.products import entry, phasor, power
from gr_mhomp.simd.whitening import RUN, Whitener, clear_row, factorise_upper, whiten, whiten_back
from gr_mhomp.support.checks import Array

ROUNDING = 3e-7
"""Of a row's energy: what single-precision correlations leave uncertain in its misfit."""


@dataclass(frozen=True, eq=False)
class Wiener(Bundle):
    """For Q scatterers, which are points of the grid in any order."""

    sizes: Array  # (2,) how many there are, and how many of them the likeliest profile has
    points: Array  # (Q,)
    amplitudes: Array  # (Q,) the roots of their powers
    chances: Array  # (Q,) that the profile reaches as far as each
    whitener: Whitener
    pieces: Array  # (RUN, 2) rows and segments
    gains: Array  # (Q,)
    correlations: Array  # wide planes (points of the grid, RUN): Aᴴ y for a run of rows
    vectors: Array  # wide planes (Q, RUN)

    @classmethod
    def of(cls) -> "Wiener":
        return cls(
            sizes=np.zeros(2, np.int64),
            points=np.zeros(MOST_POINTS, np.int64),
            amplitudes=np.zeros(MOST_POINTS),
            chances=np.zeros(MOST_POINTS),
            whitener=Whitener.of(MOST_POINTS),
            pieces=np.zeros((RUN, 2), np.int64),
            gains=np.zeros(MOST_POINTS, np.complex64),
            correlations=wide_planes(MOST_POINTS, RUN),
            vectors=wide_planes(MOST_POINTS, RUN),
        )


class Filtered(NamedTuple):
    left: float
    """The sum of yᴴ C⁻¹ y over the rows."""
    log_det: float
    """That of log det C."""


@kernel
def factorise(segments: Segments, wiener: Wiener) -> None:
    """For the loaded segment. The points rise or fall one by one."""
    size, upper, amplitudes, overlaps = wiener.sizes[0], wiener.whitener.upper, wiener.amplitudes, segments.overlaps
    sign = 1.0 if wiener.points[size - 1] < wiener.points[0] else -1.0
    for row in range(size):
        clear_row(wiener.whitener, row, size)
        real, imag, others = upper[row, 0, row:], upper[row, 1, row:], amplitudes[row:]
        for apart in range(size - row):
            both = amplitudes[row] * others[apart]
            real[apart], imag[apart] = both * overlaps[apart].real, sign * both * overlaps[apart].imag
        real[0] += 1
    factorise_upper(wiener.whitener, size)


@kernel
def whiten_correlations(count: int, wiener: Wiener) -> None:
    """z for that many rows, into wiener.vectors."""
    for index in range(wiener.sizes[0]):
        for column in range(0, count, WIDE_LANES):
            values = load(wiener.correlations, wiener.points[index], column)
            store(wiener.vectors, index, column, scale_add(wide_zero(), values, wiener.amplitudes[index]))
    whiten(wiener.whitener, wiener.sizes[0], count, wiener.vectors)


@inlined
def log_pivot(wiener: Wiener, index: int) -> float:
    """What one more scatterer adds to log det C."""
    return -2 * math.log(wiener.whitener.scales[index])


@kernel
def _filter_run(
    rows: Array, listed: Array, first: int, end: int, segments: Segments, wiener: Wiener
) -> tuple[int, Filtered]:
    """The listed rows of all segments are counted through. From `first` toward `end`, filter those that share a factor.

    Returns how many. They are in wiener.pieces, and their posterior means, over the amplitudes, in wiener.vectors.
    """
    pieces, count, left, log_det = wiener.pieces, 0, 0.0, 0.0
    is_new = not is_like_loaded(segments, first // len(listed))
    if is_new:
        load_segment(first // len(listed), segments)
    if is_new or first == 0:
        factorise(segments, wiener)
    for piece in range(first, min(first + RUN, end)):
        if count and piece % len(listed) == 0 and not is_like_loaded(segments, piece // len(listed)):
            break
        pieces[count, 0], pieces[count, 1], count = listed[piece % len(listed)], piece // len(listed), count + 1
    correlate(rows, pieces[:count], segments, wiener.correlations)
    whiten_correlations(count, wiener)
    for scatterer in range(wiener.sizes[1]):
        log_det += log_pivot(wiener, scatterer)
    shares = 0.0
    for column in range(count):
        energy = piece_energy(rows, pieces[column], segments)
        explained = 0.0
        share = segments.list[pieces[column, 1]].share
        for scatterer in range(wiener.sizes[1]):
            explained += power(entry(wiener.vectors, scatterer, column))
        left, shares = left + share * max(energy - explained, ROUNDING * energy), shares + share
    whiten_back(wiener.whitener, wiener.sizes[0], count, wiener.chances, wiener.vectors)
    return count, Filtered(left, log_det * shares)


@kernel
def filter_rows(axes: Axes, listed: Array, scale: float, segments: Segments, wiener: Wiener, gains: Array) -> Filtered:
    """Write those rows' posterior means as the gains of taps, (segments · points of the grid, rows)."""
    grid, left, log_det, done, turned = segments.grid[0], 0.0, 0.0, 0, -1
    end = len(listed) * grid.n_segments
    while done < end:
        count, found = _filter_run(segments.rows, listed, done, end, segments, wiener)
        left, log_det, done = left + found.left, log_det + found.log_det, done + count
        for column in range(count):
            row, index = wiener.pieces[column]
            for scatterer in range(wiener.sizes[0] if index != turned else 0):
                delay = grid.first + wiener.points[scatterer] * grid.spacing
                wiener.gains[scatterer] = (
                    phasor(segments.places[segments.list[index].start] * delay) * wiener.amplitudes[scatterer]
                )
            row_scale, turned = scale / math.sqrt(axes.row_weights[row] * len(segments.places)), index
            for scatterer in range(wiener.sizes[0]):
                mean = entry(wiener.vectors, scatterer, column) * wiener.gains[scatterer]
                gains[index * grid.n_points + wiener.points[scatterer], row] = complex(
                    mean.real * row_scale, mean.imag * row_scale
                )
    return Filtered(left, log_det)


@kernel
def remove_scattering(
    source: Array, listed: Array, first: int, end: int, segments: Segments, wiener: Wiener, target: Array
) -> None:
    """C⁻¹ times the listed rows of planes, into the first rows of `target`: the shares of segments `first` to `end`."""
    done = first * len(listed)
    target[: len(listed)].fill(0)
    while done < end * len(listed):
        count = _filter_run(source, listed, done, end * len(listed), segments, wiener)[0]
        for column in range(count):
            (row, index), out = wiener.pieces[column], (done + column) % len(listed)
            segment, gains = segments.list[index], wiener.gains[: wiener.points[wiener.sizes[0] - 1] + 1]
            gains.fill(0)
            for scatterer in range(wiener.sizes[0]):
                gains[wiener.points[scatterer]] = (
                    entry(wiener.vectors, scatterer, column) * wiener.amplitudes[scatterer]
                )
            for part in range(2):
                given, summed = source[row, part, segment.start : segment.end], target[out, part, segment.start :]
                for sensor in range(len(given)):
                    summed[sensor] += np.float32(segment.share) * given[sensor]
            add_atoms(gains, index, -segment.share, segments, target, out)
        done += count

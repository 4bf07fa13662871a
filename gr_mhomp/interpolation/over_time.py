"""The most likely channel between and beyond the symbols, for a Gaussian Doppler spectrum that is fitted to them."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.model.axis import typical_gap
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.cholesky import solve
from gr_mhomp.simd.jit import entry_point, inlined
from gr_mhomp.simd.lanes import LANES, STRIP, planes, store, zero
from gr_mhomp.simd.products import phasor, power, read_lanes, weighted_strip, write_lanes
from gr_mhomp.support.checks import Array

_WINDOW = 12  # symbols
_LEAST_LIKENESS = 0.2  # of neighbouring symbols; a wider spectrum would leave nothing between them
_LEAST_LOADING, _LOADING = 1e-9, 1e-4  # the second is of their unlikeness, for a spectrum of another shape
_CHUNK = 4 * STRIP  # samples at a time, which stay in the cache for all the wanted times


@dataclass(frozen=True, eq=False)
class TimeFilter(Bundle):
    """With one thread's room to work in."""

    gap_s: float  # the typical one
    neighbours: Array  # (pairs, 2) symbols about that far apart, the earlier first
    symbols_s: Array
    times_s: Array
    nearest: Array  # (times, n) symbols, the nearest first
    weights: Array  # (times, n)
    chunk: Array  # planes (symbols, _CHUNK)
    gram: Array  # (n, n)
    vector: Array  # (n,)

    @classmethod
    def of(cls, symbols_s: Array, times_s: Array) -> "TimeFilter":
        order, gaps_s = np.argsort(symbols_s), np.diff(np.sort(symbols_s))
        typical = np.flatnonzero(np.abs(gaps_s / typical_gap(symbols_s) - 1) < 0.15)
        nearest = np.argsort(np.abs(times_s[:, None] - symbols_s), axis=1)[:, :_WINDOW].copy()
        size = nearest.shape[1]
        return cls(
            gap_s=gaps_s[typical].mean(),
            neighbours=np.c_[order[typical], order[typical + 1]].copy(),
            symbols_s=symbols_s.copy(),
            times_s=times_s.copy(),
            nearest=nearest,
            weights=np.zeros(nearest.shape, np.complex64),
            chunk=planes(len(symbols_s), _CHUNK),
            gram=np.zeros((size, size)),
            vector=np.zeros(size),
        )


@entry_point
def filter_time(times: TimeFilter, pilots: Array, symbols: Array, result: Array) -> None:
    """From (symbols, samples) to (times, samples), with the spectrum of (symbols, other samples) `pilots`."""
    cross, energy = 0j, 1e-300
    for pair in range(len(times.neighbours)):
        early, late = pilots[times.neighbours[pair, 0]], pilots[times.neighbours[pair, 1]]
        for index in range(len(early)):
            one, other = np.complex128(early[index]), np.complex128(late[index])
            cross, energy = cross + complex(other * one.conjugate()), energy + (power(one) + power(other)) / 2
    likeness = min(max(abs(cross) / energy, _LEAST_LIKENESS), 1.0)
    for time in range(len(result)):
        _solve_weights(times, time, cmath.phase(cross) / (2 * math.pi * times.gap_s), likeness)
    for first in range(0, symbols.shape[1], _CHUNK):
        _filter_chunk(times, symbols, first, result)


@inlined
def _filter_chunk(times: TimeFilter, symbols: Array, first: int, result: Array) -> None:
    for symbol in range(len(symbols)):
        for column in range(0, _CHUNK, LANES):
            store(times.chunk, symbol, column, read_lanes(symbols[symbol], first + column))
    for time in range(len(result)):
        nearest, weights = times.nearest[time], times.weights[time]
        for column in range(0, _CHUNK, STRIP):
            sums = weighted_strip((zero(), zero(), zero(), zero()), times.chunk, column, nearest, weights, len(nearest))
            for run in range(4):
                write_lanes(result[time], first + column + run * LANES, sums[run])


@inlined
def _solve_weights(times: TimeFilter, time: int, doppler_hz: float, likeness: float) -> None:
    size, decay, nearest = len(times.vector), math.log(likeness) / times.gap_s**2, times.nearest[time]
    for row in range(size):
        for column in range(row):
            times.gram[row, column] = math.exp(
                decay * (times.symbols_s[nearest[row]] - times.symbols_s[nearest[column]]) ** 2
            )
        times.gram[row, row] = 1 + _LEAST_LOADING + _LOADING * (1 - likeness)
        times.vector[row] = math.exp(decay * (times.times_s[time] - times.symbols_s[nearest[row]]) ** 2)
    solve(times.gram, size, times.vector)
    is_a_symbol = times.times_s[time] == times.symbols_s[nearest[0]]
    for row in range(size):
        turn = phasor(doppler_hz * (times.times_s[time] - times.symbols_s[nearest[row]]))
        times.weights[time, row] = 1.0 * (row == 0) if is_a_symbol else times.vector[row] * turn

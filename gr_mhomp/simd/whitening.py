"""A Hermitian matrix's Cholesky factor, and solutions with it.

For M = L Lᴴ, the leading block of L is that of M's leading block. One factorisation so solves every nested system.
"""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import (
    WIDE_LANES,
    Lanes,
    load,
    round_up,
    scale_add,
    store,
    times_j,
    wide_planes,
    wide_zero,
)
from gr_mhomp.simd.products import entry, power
from gr_mhomp.support.checks import Array

RUN = 4 * WIDE_LANES
"""The most vectors that are taken at once."""


@dataclass(frozen=True, eq=False)
class Whitener(Bundle):
    upper: Array  # wide planes: M on and right of the diagonal, and zeros beside that; then Lᴴ
    scales: Array  # (size,) one over L's diagonal
    inverse: Array  # wide planes: L⁻¹, where it is needed
    weights: Array  # (size,) of the rows in one sum

    @classmethod
    def of(cls, size: int) -> "Whitener":
        columns = round_up(size, WIDE_LANES) | WIDE_LANES  # an odd stride suits caches
        return cls(wide_planes(size, columns), np.zeros(size), wide_planes(size, columns), np.zeros(size, complex))


@inlined
def _sum_rows(source: Array, first: int, end: int, column: int, weights: Array) -> Lanes:
    """The weights' two parts have a sum each, so that no product waits for another."""
    of_real, of_imag = wide_zero(), wide_zero()
    for row in range(first, end):
        values, weight = load(source, row, column), weights[row]
        of_real, of_imag = scale_add(of_real, values, weight.real), scale_add(of_imag, values, weight.imag)
    return of_real + times_j(of_imag)


@inlined
def clear_row(whitener: Whitener, row: int, size: int) -> None:
    """Before M is written there."""
    store(whitener.upper, row, row - row % WIDE_LANES, wide_zero())
    store(whitener.upper, row, (size - 1) // WIDE_LANES * WIDE_LANES, wide_zero())


@inlined
def _weigh_above(whitener: Whitener, row: int) -> None:
    """By minus that row of L, up to its diagonal."""
    for above in range(row):
        whitener.weights[above] = complex(-whitener.upper[above, 0, row], whitener.upper[above, 1, row])


@kernel
def factorise_upper(whitener: Whitener, size: int) -> None:
    """For an M that is no less than the identity."""
    upper, weights = whitener.upper, whitener.weights
    for row in range(size):
        _weigh_above(whitener, row)
        pivot = upper[row, 0, row]
        for above in range(row):
            pivot -= power(weights[above])
        whitener.scales[row] = scale = 1 / math.sqrt(max(pivot, 1.0))
        for column in range(row - row % WIDE_LANES, size, WIDE_LANES):
            summed = load(upper, row, column) + _sum_rows(upper, 0, row, column, weights)
            store(upper, row, column, scale_add(wide_zero(), summed, scale))


@kernel
def whiten(whitener: Whitener, size: int, count: int, vectors: Array) -> None:
    """The first `count` columns of `vectors` ← L⁻¹ times themselves."""
    for row in range(size):
        _weigh_above(whitener, row)
        for column in range(0, count, WIDE_LANES):
            summed = load(vectors, row, column) + _sum_rows(vectors, 0, row, column, whitener.weights)
            store(vectors, row, column, scale_add(wide_zero(), summed, whitener.scales[row]))


@kernel
def whiten_back(whitener: Whitener, size: int, count: int, factors: Array, vectors: Array) -> None:
    """The same with L⁻ᴴ, after each row has been multiplied by its factor."""
    for row in range(size - 1, -1, -1):
        for below in range(row + 1, size):
            whitener.weights[below] = -entry(whitener.upper, row, below)
        for column in range(0, count, WIDE_LANES):
            summed = _sum_rows(vectors, row + 1, size, column, whitener.weights)
            summed = scale_add(summed, load(vectors, row, column), factors[row])
            store(vectors, row, column, scale_add(wide_zero(), summed, whitener.scales[row]))


@inlined
def row_energy(vectors: Array, row: int, count: int) -> float:
    summed = 0.0
    for column in range(count):
        summed += vectors[row, 0, column] ** 2 + vectors[row, 1, column] ** 2
    return summed


@kernel
def inverse_diagonals(whitener: Whitener, size: int, diagonal: Array) -> None:
    """Of the inverse of M's leading block."""
    inverse = whitener.inverse
    diagonal[:size].fill(0)
    for row in range(size):
        _weigh_above(whitener, row)
        for column in range(0, row + 1, WIDE_LANES):
            summed = _sum_rows(inverse, column, row, column, whitener.weights)
            store(inverse, row, column, scale_add(wide_zero(), summed, whitener.scales[row]))
        real, imag = inverse[row, 0], inverse[row, 1]
        real[row] = whitener.scales[row]
        for column in range(row + 1):
            diagonal[column] += real[column] ** 2 + imag[column] ** 2

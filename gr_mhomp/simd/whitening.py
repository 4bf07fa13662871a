"""The inverse of a Hermitian matrix's Cholesky factor, and products with it.

For M = L Lᴴ, the leading block of L⁻¹ is that of M's leading block. One factorisation so solves every nested system.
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
from gr_mhomp.simd.products import entry
from gr_mhomp.support.checks import Array

RUN = 4 * WIDE_LANES
"""The most vectors that are taken at once."""


@dataclass(frozen=True, eq=False)
class Whitener(Bundle):
    """All are wide planes."""

    upper: Array  # M on and right of the diagonal, and zeros beside that; then Lᴴ
    inverse: Array  # L⁻¹
    weights: Array  # (size,) of the rows in one sum

    @classmethod
    def of(cls, size: int) -> "Whitener":
        columns = round_up(size, WIDE_LANES) | WIDE_LANES  # an odd stride suits caches
        return cls(wide_planes(size, columns), wide_planes(size, columns), np.zeros(size, complex))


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


@kernel
def invert_factor(whitener: Whitener, size: int) -> None:
    """For an M that is no less than the identity."""
    upper, inverse, weights = whitener.upper, whitener.inverse, whitener.weights
    for row in range(size):
        pivot = upper[row, 0, row]
        for above in range(row):
            weights[above] = complex(-upper[above, 0, row], upper[above, 1, row])
            pivot -= upper[above, 0, row] ** 2 + upper[above, 1, row] ** 2
        scale = 1 / math.sqrt(max(pivot, 1.0))
        for column in range(row - row % WIDE_LANES, size, WIDE_LANES):
            summed = load(upper, row, column) + _sum_rows(upper, 0, row, column, weights)
            store(upper, row, column, scale_add(wide_zero(), summed, scale))
        for column in range(0, row + 1, WIDE_LANES):
            store(inverse, row, column, scale_add(wide_zero(), _sum_rows(inverse, column, row, column, weights), scale))
        inverse[row, 0, row] = scale


@kernel
def whiten(whitener: Whitener, size: int, count: int, vectors: Array) -> None:
    """The first `count` columns of `vectors` ← L⁻¹ times themselves."""
    for row in range(size - 1, -1, -1):
        for index in range(row + 1):
            whitener.weights[index] = entry(whitener.inverse, row, index)
        for column in range(0, count, WIDE_LANES):
            store(vectors, row, column, _sum_rows(vectors, 0, row + 1, column, whitener.weights))


@kernel
def whiten_back(whitener: Whitener, size: int, count: int, scales: Array, vectors: Array) -> None:
    """The same with L⁻ᴴ, after each row has been scaled."""
    for row in range(size):
        for index in range(row, size):
            whitener.weights[index] = entry(whitener.inverse, index, row).conjugate() * scales[index]
        for column in range(0, count, WIDE_LANES):
            store(vectors, row, column, _sum_rows(vectors, row, size, column, whitener.weights))


@inlined
def row_energy(vectors: Array, row: int, count: int) -> float:
    summed = 0.0
    for column in range(count):
        summed += vectors[row, 0, column] ** 2 + vectors[row, 1, column] ** 2
    return summed


@kernel
def inverse_diagonals(whitener: Whitener, size: int, diagonal: Array) -> None:
    """Of the inverse of M's leading block."""
    diagonal[:size].fill(0)
    for row in range(size):
        real, imag = whitener.inverse[row, 0], whitener.inverse[row, 1]
        for column in range(row + 1):
            diagonal[column] += real[column] ** 2 + imag[column] ** 2

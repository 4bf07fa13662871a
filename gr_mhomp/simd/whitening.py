"""The inverse of a Hermitian matrix's Cholesky factor, and products with it, thirty-two columns at a time.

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
    multiply_add,
    round_up,
    scale_add,
    store,
    wide_planes,
    wide_zero,
)
from gr_mhomp.support.checks import Array

RUN = 4 * WIDE_LANES
"""Columns that are taken at once."""


@dataclass(frozen=True, eq=False)
class Whitener(Bundle):
    """All are wide planes."""

    upper: Array  # M on and right of the diagonal, and zeros beside that; then Lᴴ
    inverse: Array  # L⁻¹
    column: Array  # (size,) of Lᴴ, conjugated and negated

    @classmethod
    def of(cls, size: int) -> "Whitener":
        columns = round_up(size, RUN) + RUN + WIDE_LANES  # an odd stride suits caches
        return cls(wide_planes(size, columns), wide_planes(size, columns), np.zeros(size, complex))


@inlined
def _zero_run() -> tuple[Lanes, ...]:
    return wide_zero(), wide_zero(), wide_zero(), wide_zero()


@inlined
def _add_run(sums: tuple[Lanes, ...], source: Array, row: int, column: int, weight: complex) -> tuple[Lanes, ...]:
    return (
        multiply_add(sums[0], load(source, row, column), weight),
        multiply_add(sums[1], load(source, row, column + WIDE_LANES), weight),
        multiply_add(sums[2], load(source, row, column + 2 * WIDE_LANES), weight),
        multiply_add(sums[3], load(source, row, column + 3 * WIDE_LANES), weight),
    )


@inlined
def _store_run(target: Array, row: int, column: int, sums: tuple[Lanes, ...], scale: float) -> None:
    for part in range(4):
        store(target, row, column + part * WIDE_LANES, scale_add(wide_zero(), sums[part], scale))


@inlined
def clear_row(whitener: Whitener, row: int, size: int) -> None:
    """Before M is written there."""
    for column in range(row - row % WIDE_LANES, size + RUN, WIDE_LANES):
        store(whitener.upper, row, column, wide_zero())


@kernel
def invert_factor(whitener: Whitener, size: int) -> None:
    """For an M that is no less than the identity."""
    upper, inverse, column = whitener.upper, whitener.inverse, whitener.column
    for row in range(size):
        pivot = upper[row, 0, row]
        for above in range(row):
            column[above] = complex(-upper[above, 0, row], upper[above, 1, row])
            pivot -= upper[above, 0, row] ** 2 + upper[above, 1, row] ** 2
        scale = 1 / math.sqrt(max(pivot, 1.0))
        for first in range(row - row % WIDE_LANES, size, RUN):
            sums = _add_run(_zero_run(), upper, row, first, 1 + 0j)
            for above in range(row):
                sums = _add_run(sums, upper, above, first, column[above])
            _store_run(upper, row, first, sums, scale)
        for first in range(0, row + 1, RUN):
            sums = _zero_run()
            for above in range(first, row):
                sums = _add_run(sums, inverse, above, first, column[above])
            _store_run(inverse, row, first, sums, scale)
        inverse[row, 0, row] = scale


@kernel
def whiten(whitener: Whitener, size: int, source: Array, rows: Array, scales: Array, target: Array) -> None:
    """target ← L⁻¹ times the listed rows of `source`, each scaled."""
    inverse = whitener.inverse
    for row in range(size):
        sums = _zero_run()
        for index in range(row + 1):
            weight = complex(inverse[row, 0, index] * scales[index], inverse[row, 1, index] * scales[index])
            sums = _add_run(sums, source, rows[index], 0, weight)
        _store_run(target, row, 0, sums, 1.0)


@kernel
def whiten_back(whitener: Whitener, size: int, scales: Array, vectors: Array) -> None:
    """vectors ← L⁻ᴴ times its own rows, each scaled."""
    inverse = whitener.inverse
    for row in range(size):
        sums = _zero_run()
        for index in range(row, size):
            weight = complex(inverse[index, 0, row] * scales[index], -inverse[index, 1, row] * scales[index])
            sums = _add_run(sums, vectors, index, 0, weight)
        _store_run(vectors, row, 0, sums, 1.0)


@inlined
def row_energy(vectors: Array, row: int) -> float:
    summed = 0.0
    for column in range(RUN):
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

"""Small Hermitian systems, real or complex, in the top left corner of larger arrays.

At the sizes of a cluster of paths, a call into LAPACK costs more than the arithmetic.
"""

import math

from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import WIDE_LANES, load, multiply_add, scale_add, store, wide_planes, wide_zero
from gr_mhomp.support.checks import Array

_REALS = 2 * WIDE_LANES


@inlined
def factorise(matrix: Array, size: int) -> None:
    """Replace the lower triangle by L, where matrix = L Lᴴ, with 1 / L on the diagonal."""
    for row in range(size):
        smallest_pivot = 1e-13 * matrix[row, row].real + 1e-300
        for column in range(row + 1):
            value = matrix[row, column]
            for inner in range(column):
                value -= matrix[row, inner] * matrix[column, inner].conjugate()
            if column < row:
                matrix[row, column] = value * matrix[column, column].real
            else:
                matrix[row, row] = 1 / math.sqrt(max(value.real, smallest_pivot))


@inlined
def solve_lower(factor: Array, size: int, vector: Array) -> None:
    """vector ← L⁻¹ vector."""
    for row in range(size):
        value = vector[row]
        for column in range(row):
            value -= factor[row, column] * vector[column]
        vector[row] = value * factor[row, row].real


@inlined
def solve_upper(factor: Array, size: int, vector: Array) -> None:
    """vector ← L⁻ᴴ vector."""
    for row in range(size - 1, -1, -1):
        value = vector[row] * factor[row, row].real
        vector[row] = value
        for column in range(row):
            vector[column] -= factor[row, column].conjugate() * value


@kernel
def solve(matrix: Array, size: int, vector: Array) -> None:
    """vector ← matrix⁻¹ vector; leaves the factor in `matrix`."""
    factorise(matrix, size)
    solve_lower(matrix, size, vector)
    solve_upper(matrix, size, vector)


@inlined
def inverse_diagonal(factor: Array, size: int, index: int, vector: Array) -> float:
    """Entry (index, index) of the factorised matrix's inverse; overwrites `vector`."""
    for row in range(size):
        vector[row] = row == index
    solve_lower(factor, size, vector)
    result = 0.0
    for row in range(index, size):
        result += (vector[row] * vector[row].conjugate()).real
    return result


@inlined
def solve_lower_lanes(factor: Array, size: int, vectors: Array, column: int) -> None:
    """`solve_lower` for the eight vectors in one column of wide planes."""
    for row in range(size):
        value = load(vectors, row, column)
        for inner in range(row):
            value = multiply_add(value, load(vectors, inner, column), -factor[row, inner])
        store(vectors, row, column, scale_add(wide_zero(), value, factor[row, row].real))


@inlined
def solve_upper_lanes(factor: Array, size: int, vectors: Array, column: int) -> None:
    for row in range(size - 1, -1, -1):
        value = load(vectors, row, column)
        for inner in range(row + 1, size):
            value = multiply_add(value, load(vectors, inner, column), -factor[inner, row].conjugate())
        store(vectors, row, column, scale_add(wide_zero(), value, factor[row, row].real))


def real_planes(size: int) -> Array:
    """Room for `solve_real`: each row is that many reals and one more, in whole lanes."""
    n_blocks = size // _REALS + 1
    return wide_planes(size * n_blocks, WIDE_LANES).reshape(size, n_blocks * _REALS)


@kernel
def solve_real(system: Array, size: int, vector: Array) -> None:
    """vector ← matrix⁻¹ vector, for a real matrix in the upper triangle of `real_planes`, which it spoils.

    Lanes carry sixteen entries of a row as if they were complex, and the vector is one more column.
    """
    n_blocks = system.shape[1] // _REALS
    rows = system.reshape(len(system) * n_blocks, 2, WIDE_LANES)
    for row in range(size):
        system[row, size], smallest_pivot = vector[row], 1e-13 * system[row, row] + 1e-300
        for block in range(row // _REALS, size // _REALS + 1):
            summed = load(rows, row * n_blocks + block, 0)
            for above in range(row):
                summed = scale_add(summed, load(rows, above * n_blocks + block, 0), -system[above, row] * vector[above])
            store(rows, row * n_blocks + block, 0, summed)
        vector[row] = 1 / max(system[row, row], smallest_pivot)
    for row in range(size - 1, -1, -1):
        value = system[row, size]
        for column in range(row + 1, size):
            value -= system[row, column] * vector[column]
        vector[row] *= value

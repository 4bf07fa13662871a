"""Small Hermitian systems, real or complex, in the top left corner of larger arrays.

At the sizes of a cluster of paths, a call into LAPACK costs more than the arithmetic.
"""

import math

from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.support.checks import Array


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

"""The mean and the covariance of long signals, in one pass over their samples."""

import numpy as np

from gr_mhomp.simd.jit import entry_point
from gr_mhomp.simd.lanes import LANES, conjugate, load, planes, store, total, zero
from gr_mhomp.simd.products import read_lanes
from gr_mhomp.support.checks import Array, for_kernels

_STRETCH = 512  # samples: they stay in the fastest cache, and single precision suffices for their sum


def moments(rows: Array) -> tuple[Array, Array]:
    """Of (signals, samples): the means of x and of x xᴴ."""
    if rows.dtype != np.complex64:
        return rows.mean(axis=1), rows @ rows.conj().T / rows.shape[1]
    sums, products = np.zeros(len(rows), complex), np.zeros((len(rows), len(rows)), complex)
    samples = for_kernels(rows)
    _add_moments(samples, planes(len(rows), _STRETCH), sums, products)
    return sums / rows.shape[1], products / rows.shape[1]


@entry_point
def _add_moments(rows: Array, stretch: Array, sums: Array, products: Array) -> None:
    for first in range(0, rows.shape[1], _STRETCH):
        size = min(_STRETCH, rows.shape[1] - first)
        for row in range(len(rows)):
            summed = zero()
            for column in range(0, size, LANES):
                values = read_lanes(rows[row], first + column)
                store(stretch, row, column, values)
                summed = summed + values
            sums[row] += total(summed)
            for other in range(row + 1):
                product = zero()
                for column in range(0, size, LANES):
                    product = product + load(stretch, row, column) * conjugate(load(stretch, other, column))
                products[row, other] += total(product)
                products[other, row] = products[row, other].conjugate()

"""Order statistics and tails, without allocating."""

import math

import numpy as np

from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.support.checks import Array


@kernel
def select(values: Array, count: int, rank: int) -> float:
    """The value of that rank among the first `count`, which it reorders (Hoare's method)."""
    low, high = 0, count - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = left if right < rank else low, right if rank < left else high
    return float(values[rank])


@inlined
def largest(values: Array) -> float:
    """Of float32 values that are not negative: they sort as integers, whose maximum vectorises."""
    bits, best = values.view(np.int32), np.int32(0)
    for index in range(len(bits)):
        best = bits[index] if bits[index] > best else best
    return float(np.int32(best).view(np.float32))


@inlined
def largest_where(values: Array, chosen: Array) -> float:
    bits, best = values.view(np.int32), np.int32(0)
    for index in range(len(bits)):
        value = np.int32(bits[index] * np.int32(chosen[index]))
        best = value if value > best else best
    return float(np.int32(best).view(np.float32))


@inlined
def count_above(values: Array, level: float) -> int:
    count, limit = np.float32(0), np.float32(level)
    for index in range(len(values)):
        count += np.float32(values[index] > limit)
    return int(count)


@inlined
def gamma_level(shape: float, deviations: float) -> float:
    """What a sum of `shape` unit exponentials passes as seldom as a Gaussian `deviations` (Wilson-Hilferty)."""
    root = max(1 - 1 / (9 * shape) + deviations / (3 * math.sqrt(shape)), 0.0)
    return shape * root * root * root

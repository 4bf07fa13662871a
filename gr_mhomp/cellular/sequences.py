"""The shift-register sequences that both standards build on."""

import functools
from collections.abc import Sequence

import numpy as np

from gr_mhomp.support.checks import Array

_GOLD_DEGREE, _GOLD_SKIP, _LONGEST_GOLD = 31, 1600, 1920


def register_bits(first: Array | Sequence[int], taps: Sequence[int], count: int) -> Array:
    """x(i + degree) is the sum of x(i + tap), modulo 2. `first` holds x(0) onward, along its last axis."""
    degree = np.shape(first)[-1]
    bits = np.zeros((*np.shape(first)[:-1], count + degree), np.int8)
    bits[..., :degree], stride = first, degree - max(taps)
    for start in range(0, count - degree, stride):
        sums = sum(bits[..., start + tap : start + tap + stride] for tap in taps)
        bits[..., start + degree : start + degree + stride] = sums % 2
    return bits[..., :count]


def m_sequence(first: Sequence[int], taps: Sequence[int]) -> Array:
    """One period, as ±1."""
    return 1.0 - 2 * register_bits(first, taps, 2 ** len(first) - 1)


def gold_signs(seed: int, count: int) -> Array:
    """1 - 2 c(n), for the standards' c_init."""
    fixed, of_each_bit = _gold_parts()
    chosen = (seed >> np.arange(_GOLD_DEGREE)) & 1 == 1
    return 1.0 - 2 * ((fixed[:count] + of_each_bit[chosen, :count].sum(axis=0)) % 2)


def gold_qpsk(seed: int, count: int) -> Array:
    return gold_signs(seed, 2 * count).view(complex) / np.sqrt(2)


@functools.cache
def _gold_parts() -> tuple[Array, Array]:
    """The second register is linear in its seed."""
    units, count = np.eye(_GOLD_DEGREE, dtype=np.int8), _GOLD_SKIP + _LONGEST_GOLD
    first, second = register_bits(units[0], (0, 3), count), register_bits(units, (0, 1, 2, 3), count)
    return first[_GOLD_SKIP:], second[:, _GOLD_SKIP:]

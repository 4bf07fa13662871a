"""Sixteen FFTs at once, one in each lane.

Library FFTs cannot be called without the interpreter, and take the lanes one at a time.
"""

import numpy as np

from gr_mhomp.simd.jit import inlined
from gr_mhomp.simd.lanes import load, store, times_j
from gr_mhomp.support.checks import Array


def input_slots(size: int) -> Array:
    """Where `inverse_fft` expects each input: the bit-reversed order."""
    slots = np.zeros(1, np.int64)
    while len(slots) < size:
        slots = np.concatenate([2 * slots, 2 * slots + 1])
    return slots


@inlined
def inverse_fft(values: Array, size: int, twiddles: Array) -> None:
    """In place and unscaled, over the first `size` rows of planes; `size` is a power of two."""
    span, stride = 1, len(twiddles) >> 2
    if size & 0x2AAAAAAA:  # an odd power of two takes one radix-2 pass
        for first in range(size >> 1):
            a, b = load(values, 2 * first, 0), load(values, 2 * first + 1, 0)
            store(values, 2 * first, 0, a + b)
            store(values, 2 * first + 1, 0, a - b)
        span, stride = 2, stride >> 1
    while span < size:
        for offset in range(span):
            turn = offset * stride
            once, twice, thrice = twiddles[turn], twiddles[2 * turn], twiddles[3 * turn]
            row = offset
            while row < size:
                a, b = load(values, row, 0), load(values, row + span, 0) * twice
                c, d = load(values, row + 2 * span, 0) * once, load(values, row + 3 * span, 0) * thrice
                quarter_turn = times_j(c - d)
                store(values, row, 0, (a + b) + (c + d))
                store(values, row + span, 0, (a - b) + quarter_turn)
                store(values, row + 2 * span, 0, (a + b) - (c + d))
                store(values, row + 3 * span, 0, (a - b) - quarter_turn)
                row += 4 * span
        span, stride = 4 * span, stride >> 2

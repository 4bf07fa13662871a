"""Sixteen FFTs at once, one in each lane.

Library FFTs cannot be called without the interpreter, and take the lanes one at a time.
"""

from typing import NamedTuple

import numpy as np

from gr_mhomp.simd.jit import inlined
from gr_mhomp.simd.lanes import Lanes, load, store, times_j
from gr_mhomp.support.checks import Array


class Outputs(NamedTuple):
    """Where the lanes of a transform go, one after another."""

    planes: Array
    row: int
    column: int
    row_step: int
    column_step: int


def input_slots(size: int) -> Array:
    """Where `inverse_fft` expects each input: the bit-reversed order."""
    slots = np.zeros(1, np.int64)
    while len(slots) < size:
        slots = np.concatenate([2 * slots, 2 * slots + 1])
    return slots


@inlined
def inverse_fft(values: Array, size: int, twiddles: Array, outputs: Outputs) -> None:
    """Unscaled, of the first `size` rows of planes, which it spoils. `size` is a power of two from 4 on."""
    span, stride = 1, len(twiddles) >> 2
    if size & 0x2AAAAAAA:  # an odd power of two takes one radix-2 pass
        for first in range(size >> 1):
            a, b = load(values, 2 * first, 0), load(values, 2 * first + 1, 0)
            store(values, 2 * first, 0, a + b)
            store(values, 2 * first + 1, 0, a - b)
        span, stride = 2, stride >> 1
    while span < size:
        target = outputs if 4 * span == size else Outputs(values, 0, 0, 1, 0)
        for offset in range(span):
            turn, row = offset * stride, offset
            while row < size:
                a, b = load(values, row, 0), load(values, row + span, 0)
                c, d = load(values, row + 2 * span, 0), load(values, row + 3 * span, 0)
                if turn:
                    b, c, d = b * twiddles[2 * turn], c * twiddles[turn], d * twiddles[3 * turn]
                quarter_turn = times_j(c - d)
                _put(target, row, (a + b) + (c + d))
                _put(target, row + span, (a - b) + quarter_turn)
                _put(target, row + 2 * span, (a + b) - (c + d))
                _put(target, row + 3 * span, (a - b) - quarter_turn)
                row += 4 * span
        span, stride = 4 * span, stride >> 2


@inlined
def _put(outputs: Outputs, index: int, value: Lanes) -> None:
    store(outputs.planes, outputs.row + index * outputs.row_step, outputs.column + index * outputs.column_step, value)

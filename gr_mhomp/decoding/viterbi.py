"""Decoding of the convolutional codes with six bits of memory, which Wi-Fi and LTE both use."""

import functools

import numpy as np

from gr_mhomp.simd.jit import entry_point
from gr_mhomp.simd.trellis import N_PAIRS, advance
from gr_mhomp.support.checks import Array

_MEMORY, _N_STATES = 6, 2 * N_PAIRS
_SUREST = 400  # of a soft value: scores then differ by under 14 times three of them and the start's lead, in 16 bits
_START_LEAD = 2 * _MEMORY * 3 * _SUREST


def decode(soft: Array, generators: tuple[int, ...], starts_at_zero: bool = True) -> Array:
    """The likeliest bits, from soft values (bits, generators) that are positive for a zero.

    There are two or three generators, and each taps both ends of the register.
    """
    bits, scores = np.empty(len(soft), np.uint8), np.zeros(_N_STATES, np.int16)
    scores[0] = _START_LEAD * starts_at_zero
    largest = float(np.abs(soft).max(initial=0))
    rounded = (soft / largest * _SUREST if 0 < largest < np.inf else np.zeros(soft.shape)).astype(np.int16, order="C")
    _search(rounded, _signs(generators), scores, np.empty(len(soft), np.int64), bits)
    return bits


def decode_tail_biting(soft: Array, generators: tuple[int, ...]) -> Array:
    """A word that ends in the state that it starts in: the middle of three turns has forgotten both ends."""
    return decode(np.tile(soft, (3, 1)), generators, starts_at_zero=False)[len(soft) : 2 * len(soft)]


@functools.cache
def _signs(generators: tuple[int, ...]) -> Array:
    """(3, pairs): what each generator sends on the way from state 2k to state k."""
    signs = np.zeros((3, N_PAIRS), np.int16)
    signs[: len(generators)] = [[(-1) ** (2 * k & each).bit_count() for k in range(N_PAIRS)] for each in generators]
    return signs


@entry_point
def _search(soft: Array, signs: Array, scores: Array, from_odd: Array, bits: Array) -> None:
    """A state is the last six bits, the newest highest."""
    advance(scores, signs, soft, from_odd)
    state = 0
    for other in range(_N_STATES):
        state = other if np.int16(scores[other] - scores[state]) > 0 else state
    for bit in range(len(soft) - 1, -1, -1):
        bits[bit] = state >> (_MEMORY - 1)
        state = (2 * state | from_odd[bit] >> state & 1) & (_N_STATES - 1)

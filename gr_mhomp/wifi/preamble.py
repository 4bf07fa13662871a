"""The timing, frequency offset and DC of a legacy preamble.

It is ten short symbols of 16 samples, a guard of 32, and two long symbols of 64.
"""

import math

import numpy as np
import scipy.fft

from gr_mhomp.simd.jit import entry_point, kernel
from gr_mhomp.simd.lanes import LANES, conjugate, load_samples, multiply_add, store_samples, zero
from gr_mhomp.simd.products import power
from gr_mhomp.support.checks import Array

CARRIERS = np.r_[-26:0, 1:27]
LONG_TRAINING = np.array([1 if sign == "+" else -1 for sign in "++--++-+-++++++--++-+-+++++--++-+-+-----++--+-+-++++"])
SHORT, LONG, PREAMBLE_SAMPLES = 16, 64, 320
SHORT_LOOK = 6
"""Short symbols: a receiver's gain control may spoil the first few."""
WINDOW = 512
"""From a candidate on; it holds the long symbols wherever in the short ones that was."""
BACK_OFF = 8
"""Samples into the guard, for paths that come before the timing."""
LEAST_LIKENESS = 0.4
"""Of a training symbol and the next, as at -2 dB SNR; data has up to 0.25 from its prefix."""
_UNLIKE = 0.3  # both fields meet the same noise; the guard, taken for a long symbol, loses 0.5
_GUARD = 32
_DC_WEIGHTS = np.hanning(LONG + SHORT) / np.hanning(LONG + SHORT).sum()
_LONG_SYMBOL = scipy.fft.ifft(np.bincount(CARRIERS % LONG, LONG_TRAINING, LONG))
NOT_FOUND = -1


@entry_point
def synchronise(samples: Array, candidate: int, dc: Array, rows: Array) -> tuple[int, float]:
    """Where the strongest path's first long symbol starts, and the offset in cycles a sample. Fills `dc`.

    `rows` is complex64 (3, WINDOW), to work in.
    """
    for rx in range(len(samples)):
        dc[rx] = samples[rx, candidate - LONG : candidate + WINDOW].sum() / (WINDOW + LONG)
    coarse = _likeness(samples, dc, candidate, SHORT_LOOK * SHORT, SHORT)[1]
    body = _match_long_symbols(samples, candidate, coarse, rows)
    # A later peak may be the guard's, before symbols that the next window holds whole.
    if not LONG <= body <= WINDOW - 3 * LONG:
        return NOT_FOUND, 0.0
    body += candidate
    shorts = body - _GUARD - len(_DC_WEIGHTS)
    for rx in range(len(samples)):  # the short symbols leave the carriers near DC empty
        summed = 0j
        for index in range(len(_DC_WEIGHTS)):
            summed += samples[rx, shorts + index] * _DC_WEIGHTS[index]
        dc[rx] = summed
    of_shorts, coarse = _likeness(samples, dc, shorts, LONG, SHORT)
    of_longs, fine = _likeness(samples, dc, body - BACK_OFF, LONG, LONG)
    if not (of_shorts > LEAST_LIKENESS and of_longs > max(LEAST_LIKENESS, of_shorts - _UNLIKE)):
        return NOT_FOUND, 0.0
    return body, fine + round((coarse - fine) * LONG) / LONG


@kernel
def _likeness(samples: Array, dc: Array, first: int, count: int, lag: int) -> tuple[float, float]:
    """Of these samples and those `lag` later, from 0 to 1, and their frequency in cycles a sample."""
    product, energy = 0j, 0.0
    for rx in range(len(samples)):
        for index in range(first, first + count):
            early, late = complex(samples[rx, index] - dc[rx]), complex(samples[rx, index + lag] - dc[rx])
            product, energy = product + early.conjugate() * late, energy + power(early) + power(late)
    return 2 * abs(product) / energy, math.atan2(product.imag, product.real) / (2 * math.pi * lag)


@kernel
def _match_long_symbols(samples: Array, candidate: int, cycles: float, rows: Array) -> int:
    """The place, after the candidate, at which two in a row match best."""
    template, matched, pairs = rows[0], rows[1], rows[2]
    turn, onward = 1 + 0j, complex(math.cos(2 * math.pi * cycles), math.sin(2 * math.pi * cycles))
    for index in range(LONG):
        template[index], turn = (_LONG_SYMBOL[index] * turn).conjugate(), turn * onward
    mean = template[:LONG].sum() / LONG  # without it, DC matches nothing
    pairs.fill(0)
    for rx in range(len(samples)):
        for first in range(0, WINDOW - LONG, LANES):
            summed = zero()
            for index in range(LONG):
                summed = multiply_add(
                    summed, load_samples(samples[rx], candidate + first + index), template[index] - mean
                )
            store_samples(matched, first, summed)
        for first in range(0, WINDOW - 2 * LONG, LANES):
            product = conjugate(load_samples(matched, first)) * load_samples(matched, first + LONG)
            store_samples(pairs, first, load_samples(pairs, first) + product)
    best = 0
    for place in range(WINDOW - 2 * LONG):
        best = place if power(complex(pairs[place])) > power(complex(pairs[best])) else best
    return best

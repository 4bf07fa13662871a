"""A channel as a tapped delay line: the form in which one that is more than its paths is known at every frequency."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gr_mhomp.model.atoms import atoms
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import entry_point, inlined, kernel
from gr_mhomp.simd.lanes import LANES, STRIP, planes
from gr_mhomp.simd.products import read_lanes, single_phasor, weighted_strip, write_lanes
from gr_mhomp.support.checks import Array

_TAPS_AT_ONCE = 48  # their atoms stay in the first cache


class Taps(NamedTuple):
    """The channel of pilot vector v at f is the sum of gain[q, v] · exp(-j2π f delay_s[q]) over the taps."""

    delay_s: Array
    band_hz: Array
    """(taps, 2): each one counts from the first frequency to just below the second."""
    gain: Array
    """(taps, pilot vectors), complex64."""

    @classmethod
    def through(cls, channel: Array, pilot_freqs_hz: Array, delay_s: Array) -> "Taps":
        """Of a frame that holds nothing but those delays."""
        vectors = channel.reshape(-1, len(pilot_freqs_hz)).T
        gain = np.linalg.lstsq(atoms(pilot_freqs_hz, delay_s), vectors, rcond=1e-6)[0]
        return cls(
            delay_s.copy(), np.tile([-np.inf, np.inf], (len(delay_s), 1)), np.array(gain, np.complex64, order="C")
        )


@dataclass(frozen=True, eq=False)
class TapSum(Bundle):
    """The frequencies at which taps are summed, and one thread's room to work in."""

    freqs: Array  # (strips, STRIP), padded with the last
    ranges: Array  # (strips, 2) the lowest and the highest of each
    atoms: Array  # planes (_TAPS_AT_ONCE, STRIP)
    picks: Array  # the taps that those belong to
    in_order: Array  # 0, 1, 2...
    weights: Array

    @classmethod
    def of(cls, freqs: Array) -> "TapSum":
        strips = np.append(freqs, np.repeat(freqs[-1:], -len(freqs) % STRIP)).reshape(-1, STRIP)
        return cls(
            freqs=strips,
            ranges=np.stack([strips.min(axis=1), strips.max(axis=1)], axis=1),
            atoms=planes(_TAPS_AT_ONCE, STRIP),
            picks=np.zeros(_TAPS_AT_ONCE, np.int64),
            in_order=np.arange(_TAPS_AT_ONCE),
            weights=np.zeros(_TAPS_AT_ONCE, np.complex64),
        )


@entry_point
def write_taps(room: TapSum, delays: Array, bands: Array, gains: Array, result: Array) -> None:
    sum_taps(room, delays, bands, gains, result)


@kernel
def sum_taps(room: TapSum, delays: Array, bands: Array, gains: Array, result: Array) -> None:
    """Into (vectors, frequencies). Any units will do in which a frequency times a delay is cycles."""
    result.fill(0)
    for strip in range(len(room.freqs)):
        freqs, count = room.freqs[strip], 0
        for tap in range(len(delays)):
            delay, low, high = delays[tap], bands[tap, 0], bands[tap, 1]
            if low <= room.ranges[strip, 1] and room.ranges[strip, 0] < high:
                for index in range(STRIP):
                    real, imag = single_phasor(-freqs[index] * delay)
                    counts = np.float32((low <= freqs[index]) & (freqs[index] < high))
                    room.atoms[count, 0, index], room.atoms[count, 1, index] = real * counts, imag * counts
                room.picks[count], count = tap, count + 1
            if count == _TAPS_AT_ONCE or (count and tap == len(delays) - 1):
                _add_strip(room, gains, count, strip * STRIP, result)
                count = 0


@inlined
def _add_strip(room: TapSum, gains: Array, count: int, first: int, result: Array) -> None:
    for vector in range(len(result)):
        samples = result[vector]
        for index in range(count):
            room.weights[index] = gains[room.picks[index], vector]
        before = (
            read_lanes(samples, first),
            read_lanes(samples, first + LANES),
            read_lanes(samples, first + 2 * LANES),
            read_lanes(samples, first + 3 * LANES),
        )
        sums = weighted_strip(before, room.atoms, 0, room.in_order, room.weights, count)
        for part in range(4):
            write_lanes(samples, first + part * LANES, sums[part])

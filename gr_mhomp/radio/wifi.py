"""From IQ streams to the channel that the legacy preamble of an 802.11a/g/n/ac packet shows.

The preamble is ten short symbols of 16 samples, a guard of 32, and two long symbols of 64.
"""

import math
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from gr_mhomp.model.arrays import uniform_array
from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.radio.acquisition import FirstPath
from gr_mhomp.radio.repeats import RepeatDetector
from gr_mhomp.radio.stream import Frame, Stream
from gr_mhomp.radio.wholeness import GAP
from gr_mhomp.support.checks import Array

SAMPLE_RATE_HZ, PREAMBLE_SAMPLES = 20e6, 320
CARRIERS = np.r_[-26:0, 1:27]
LONG_TRAINING = np.array([1 if sign == "+" else -1 for sign in "++--++-+-++++++--++-+-+++++--++-+-+-----++--+-+-++++"])

_SHORT, _LONG, _GUARD = 16, 64, 32
_TO_LONG = PREAMBLE_SAMPLES - 2 * _LONG
_SHORT_LOOK = 6  # short symbols: a receiver's gain control may spoil the first few
_WINDOW = 512  # from a candidate on; it holds the long symbols wherever in the short ones that was
_BACK_OFF = 8  # samples into the guard, for paths that come before the timing
_EARLIEST_PATH = 12  # samples before the strongest; cyclic shifts reach 4
_LEAST_LIKENESS = 0.4  # of a training symbol and the next, as at -2 dB SNR; data has up to 0.25 from its prefix
_NEAR_TAPS = np.arange(-8, 17)
_LEAST_NEAR = 0.7  # of the channel's energy within those; any other signal has about 0.4 there
_DC_WEIGHTS = (np.hanning(_LONG + _SHORT) / np.hanning(_LONG + _SHORT).sum()).astype(np.complex64)[:, None]
_NO_PAYLOAD = np.empty((0, 0, 0), np.complex64)


class WifiReceiver(Stream):
    """One timing and one frequency offset serve all antennas, so that angles survive."""

    def __init__(self, n_rx: int, rx_positions: ArrayLike | None = None, **further: Any) -> None:
        positions = uniform_array("rx", n_rx, 0.5) if rx_positions is None else rx_positions
        geometry = Geometry(CARRIERS * SAMPLE_RATE_HZ / _LONG, positions, **further)
        if geometry.n_rx != n_rx:
            raise ValueError(f"rx_positions has {geometry.n_rx} entries, but n_rx is {n_rx}")
        super().__init__(geometry, SAMPLE_RATE_HZ, _WINDOW)
        self._detector = RepeatDetector(n_rx, _SHORT, _SHORT, _SHORT // 2, [_SHORT_LOOK])
        self._first_path = FirstPath(n_rx, _LONG, CARRIERS, _EARLIEST_PATH)
        spectrum = np.zeros(_LONG)
        spectrum[CARRIERS] = LONG_TRAINING
        self._template = scipy.fft.fft(scipy.fft.ifft(spectrum), _WINDOW).conj().astype(np.complex64)
        # From a long symbol's samples to its channel, on the scale of a packet of unit power.
        self._to_channel = (
            atoms(np.arange(_LONG) - _BACK_OFF, CARRIERS / _LONG) * LONG_TRAINING * math.sqrt(len(CARRIERS)) / _LONG
        )
        self._to_near_taps = atoms(-CARRIERS / _LONG, _NEAR_TAPS) / math.sqrt(_LONG)
        self._times = np.arange(_WINDOW)

    def _search(self) -> list[Frame]:
        frames: list[Frame] = []
        places = self._next + self._detector.places(self._samples[:, self._next - self._first :])
        while (index := places.searchsorted(self._next)) < len(places):
            self._next = candidate = int(places[index])
            if candidate + _WINDOW > self._end:
                return frames
            if (frame := self._read(candidate)) is None:
                self._next += _LONG
                continue
            self._next = max(candidate + _SHORT, (frame.start + PREAMBLE_SAMPLES) // _SHORT * _SHORT)
            if self._has_gap(frame.start, frame.start + PREAMBLE_SAMPLES):
                self.drops[GAP] += 1
            else:
                frames.append(frame)
        self._next = max(self._next, (self._end - self._detector.span) // _SHORT * _SHORT)
        return frames

    def _read(self, candidate: int) -> Frame | None:
        window = self._span(candidate - _LONG, _WINDOW + _LONG)
        window = window - window.sum(axis=1, keepdims=True) / window.shape[1]
        coarse = _likeness(window, _LONG, _SHORT_LOOK * _SHORT, _SHORT)[1]
        body = self._long_symbols(window[:, _LONG:] * self._turned_back(coarse, _WINDOW))
        if body is None:
            return None
        body += _LONG
        shorts = body - _GUARD - len(_DC_WEIGHTS)
        window -= window[:, shorts : body - _GUARD] @ _DC_WEIGHTS  # the short symbols leave the carriers near DC empty
        short_likeness, coarse = _likeness(window, shorts, _LONG, _SHORT)
        long_likeness, fine = _likeness(window, body - _BACK_OFF, _LONG, _LONG)
        if not (short_likeness > _LEAST_LIKENESS and long_likeness > _LEAST_LIKENESS):
            return None
        cycles = fine + round((coarse - fine) * _LONG) / _LONG
        first, second = self._channels(window, body, cycles)
        if not np.vdot(first @ self._to_near_taps, second @ self._to_near_taps).real > _LEAST_NEAR * abs(
            np.vdot(first, second)
        ):
            return None
        if lead := self._first_path.lead(first + second):
            body -= lead
            first, second = self._channels(window, body, cycles)
        start = candidate - _LONG + body - _TO_LONG
        return Frame(
            (first + second)[:, None] / 2, _NO_PAYLOAD, max(start, 0), self._time_of(start), cycles * SAMPLE_RATE_HZ
        )

    def _long_symbols(self, window: Array) -> int | None:
        """Where the strongest path's first one starts."""
        matched = scipy.fft.ifft(scipy.fft.fft(window) * self._template)[:, : _WINDOW - _LONG + 1]
        body = int(np.abs((matched[:, :-_LONG].conj() * matched[:, _LONG:]).sum(axis=0)).argmax())
        # A later peak may be the guard's, before symbols that the next window holds whole.
        return body if _LONG <= body <= _WINDOW - 3 * _LONG else None

    def _channels(self, window: Array, body: int, cycles: float) -> Array:
        """(2, n_rx, carriers)"""
        symbols = window[:, body - _BACK_OFF :][:, : 2 * _LONG] * self._turned_back(cycles, 2 * _LONG)
        return symbols.reshape(len(window), 2, _LONG).transpose(1, 0, 2) @ self._to_channel

    def _turned_back(self, cycles: float, count: int) -> Array:
        return np.exp(-2j * np.pi * cycles * self._times[:count]).astype(np.complex64)


def _likeness(window: Array, first: int, count: int, lag: int) -> tuple[float, float]:
    """Of these samples and those `lag` later, from 0 to 1, and their frequency in cycles a sample."""
    early, late = window[:, first : first + count].ravel(), window[:, first + lag : first + lag + count].ravel()
    product, energy = complex(np.vdot(early, late)), (np.vdot(early, early).real + np.vdot(late, late).real) / 2
    return abs(product) / energy, math.atan2(product.imag, product.real) / (2 * math.pi * lag)

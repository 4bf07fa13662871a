"""From IQ streams to the channel that the legacy preamble of an 802.11a/g/n/p/ac packet shows.

The preamble is ten short symbols of 16 samples, a guard of 32, and two long symbols of 64.
"""

import math
import re
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from gr_mhomp.files.path_csv import Label
from gr_mhomp.model.arrays import uniform_array
from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.radio.acquisition import FirstPath
from gr_mhomp.radio.channeliser import Channeliser
from gr_mhomp.radio.comb import Comb
from gr_mhomp.radio.repeats import RepeatDetector
from gr_mhomp.radio.stream import NO_PAYLOAD, Frame, Stream
from gr_mhomp.radio.wholeness import GAP
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array
from gr_mhomp.wifi.packet import SIGNAL_NATS, Signal, compile_decoder, is_of_a_later_standard, read_sender, read_signal

BANDWIDTHS_HZ, PREAMBLE_SAMPLES = (20e6, 10e6, 5e6), 320
CARRIERS = np.r_[-26:0, 1:27]
LONG_TRAINING = np.array([1 if sign == "+" else -1 for sign in "++--++-+-++++++--++-+-+++++--++-+-+-----++--+-+-++++"])

_SHORT, _LONG, _GUARD, _SYMBOL = 16, 64, 32, 80
_TO_LONG = PREAMBLE_SAMPLES - 2 * _LONG
_SHORT_LOOK = 6  # short symbols: a receiver's gain control may spoil the first few
_TONE_LAG = 3  # no two paths make the short symbols repeat so soon; at 8, an echo of 8 samples does
_WINDOW = 512  # from a candidate on; it holds the long symbols wherever in the short ones that was
_BACK_OFF = 8  # samples into the guard, for paths that come before the timing
_DATA_BACK_OFF = 2  # the data's guard is half as long
_EARLIEST_PATH = 14  # samples before the strongest; the cyclic shifts of four streams reach 12
_LEAST_LIKENESS = 0.4  # of a training symbol and the next, as at -2 dB SNR; data has up to 0.25 from its prefix
_UNLIKE = 0.3  # both fields meet the same noise; the guard, taken for a long symbol, loses 0.5
_LEAST_EVIDENCE = 16.0  # nats, from the channel and the SIGNAL field together
_LONGEST_PACKET = 1367 * _SYMBOL
_DC_WEIGHTS = (np.hanning(_LONG + _SHORT) / np.hanning(_LONG + _SHORT).sum()).astype(np.complex64)[:, None]


class _Preamble(NamedTuple):
    start: int
    pilots: Array
    cycles: float
    """The frequency offset, in a sample."""
    dc: Array
    equaliser: Array
    """(n_rx, bins): the channel as the data's transforms see it."""
    signal: Signal | None
    """If the packet's data is worth reading."""


class WifiReceiver(Stream):
    """One timing and one frequency offset serve all antennas, so that angles survive."""

    def __init__(
        self,
        n_rx: int,
        rx_positions: ArrayLike | None = None,
        *,
        sample_rate_hz: float | None = None,
        offset_hz: float = 0.0,
        bandwidth_hz: float | None = None,
        sender: str | None = None,
        **further: Any,
    ) -> None:
        rate_hz, bandwidth_hz = _rate_and_bandwidth_hz(sample_rate_hz, bandwidth_hz)
        positions = uniform_array("rx", n_rx, 0.5) if rx_positions is None else rx_positions
        geometry = Geometry(CARRIERS * bandwidth_hz / _LONG, positions, **further)
        if geometry.n_rx != n_rx:
            raise ValueError(f"rx_positions has {geometry.n_rx} entries, but n_rx is {n_rx}")
        is_direct = math.isclose(rate_hz, bandwidth_hz, rel_tol=1e-4) and offset_hz == 0
        super().__init__(
            geometry, rate_hz, _WINDOW, None if is_direct else Channeliser(n_rx, rate_hz, offset_hz, bandwidth_hz)
        )
        self._sender = _checked_address(sender) if sender else None
        self.other_senders = 0
        """The packets that were left out for not being that sender's."""
        self._detector = RepeatDetector(n_rx, _SHORT, _SHORT, _TONE_LAG, [_SHORT_LOOK], 0.9 * _LEAST_LIKENESS)
        self._first_path = FirstPath(n_rx, _LONG, CARRIERS, _EARLIEST_PATH)
        self._comb = Comb(CARRIERS, 1 / _LONG, _SYMBOL - _LONG)
        spectrum = np.zeros(_LONG)
        spectrum[CARRIERS] = LONG_TRAINING
        self._template = scipy.fft.fft(scipy.fft.ifft(spectrum), _WINDOW).conj().astype(np.complex64)
        # From a long symbol's samples to its channel, on the scale of a packet of unit power.
        self._to_channel = (
            atoms(np.arange(_LONG) - _BACK_OFF, CARRIERS / _LONG) * LONG_TRAINING * math.sqrt(len(CARRIERS)) / _LONG
        )
        self._to_equaliser = atoms([_DATA_BACK_OFF], CARRIERS / _LONG) * _LONG / math.sqrt(len(CARRIERS))
        self._times = np.arange(_WINDOW)
        self._waiting: _Preamble | None = None
        compile_decoder()

    @property
    def _longest_wait(self) -> int:
        return _LONGEST_PACKET

    def _search(self) -> list[Frame]:
        frames: list[Frame] = []
        if self._waiting and not self._finish(self._waiting, frames):
            return frames
        places = self._next + self._detector.places(self._samples[:, self._next - self._first :])
        while (index := places.searchsorted(self._next)) < len(places):
            self._next = candidate = int(places[index])
            if candidate + _WINDOW + 2 * _SYMBOL > self._end:
                return frames
            if (preamble := self._read(candidate)) is None:
                self._next += _LONG
                continue
            # Not after the whole packet: a stronger one may start within it.
            self._next = max(candidate + _SHORT, (preamble.start + PREAMBLE_SAMPLES) // _SHORT * _SHORT)
            if self._has_gap(preamble.start, preamble.start + PREAMBLE_SAMPLES):
                self.drops[GAP] += 1
            elif not self._finish(preamble, frames):
                return frames
        self._next = max(self._next, (self._end - self._detector.span) // _SHORT * _SHORT)
        return frames

    def _finish(self, preamble: _Preamble, frames: list[Frame]) -> bool:
        """Add its frame, once the whole packet is there to tell its sender. Returns whether it was."""
        (start, pilots, cycles, _, equaliser, signal), sender = preamble, ""
        if signal:
            if start + PREAMBLE_SAMPLES + _SYMBOL * (1 + signal.n_symbols) - _DATA_BACK_OFF > self._end:
                self._waiting = preamble
                return False
            sender = read_sender(signal, self._symbols(preamble, 1, signal.n_symbols), equaliser)
        self._waiting = None
        if self._sender in (None, sender):
            power_db = 10 * math.log10(np.vdot(pilots, pilots).real / pilots.size)
            labels: dict[str, Label] = {"sender": sender, "power_db": power_db}
            frames.append(
                Frame(pilots, NO_PAYLOAD, max(start, 0), self._time_of(start), cycles * self._rate_hz, labels)
            )
        else:
            self.other_senders += 1
        return True

    def _read(self, candidate: int) -> _Preamble | None:
        window = self._span(candidate - _LONG, _WINDOW + _LONG)
        dc = window.sum(axis=1, keepdims=True) / window.shape[1]
        window = window - dc
        coarse = _likeness(window, _LONG, _SHORT_LOOK * _SHORT, _SHORT)[1]
        body = self._long_symbols(window[:, _LONG:] * self._turned_back(coarse, _WINDOW))
        if body is None:
            return None
        body += _LONG
        shorts = body - _GUARD - len(_DC_WEIGHTS)
        dc_left = window[:, shorts : body - _GUARD] @ _DC_WEIGHTS  # the short symbols leave the carriers near DC empty
        window -= dc_left
        short_likeness, coarse = _likeness(window, shorts, _LONG, _SHORT)
        long_likeness, fine = _likeness(window, body - _BACK_OFF, _LONG, _LONG)
        if not (short_likeness > _LEAST_LIKENESS and long_likeness > max(_LEAST_LIKENESS, short_likeness - _UNLIKE)):
            return None
        cycles = fine + round((coarse - fine) * _LONG) / _LONG
        channel = self._channel(window, body, cycles)
        if lead := self._first_path.lead(channel):
            body -= lead
            channel = self._channel(window, body, cycles)
        if (evidence := self._comb.evidence(channel[:, None])) + SIGNAL_NATS < _LEAST_EVIDENCE:
            return None
        equaliser = np.zeros((len(channel), _LONG), np.complex64)
        equaliser[:, CARRIERS] = channel * self._to_equaliser
        preamble = _Preamble(
            candidate - _LONG + body - _TO_LONG, channel[:, None], cycles, dc + dc_left, equaliser, None
        )
        signal = read_signal(self._symbols(preamble, 0, 1), equaliser)
        if signal is None:
            return preamble if evidence > _LEAST_EVIDENCE else None
        if not signal.may_name_a_sender or is_of_a_later_standard(signal, self._symbols(preamble, 1, 2), equaliser):
            return preamble
        return preamble._replace(signal=signal)

    def _symbols(self, preamble: _Preamble, first: int, count: int) -> Array:
        """(n_rx, count, bins), from the SIGNAL field's on."""
        start = preamble.start + PREAMBLE_SAMPLES + first * _SYMBOL - _DATA_BACK_OFF
        samples = self._span(start, count * _SYMBOL).reshape(-1, count, _SYMBOL)[..., _SYMBOL - _LONG :]
        turns = np.exp(-2j * np.pi * preamble.cycles * _SYMBOL * np.arange(count)).astype(np.complex64)
        samples = (samples - preamble.dc[:, None]) * (turns[:, None] * self._turned_back(preamble.cycles, _LONG))
        return scipy.fft.fft(samples, overwrite_x=True)

    def _long_symbols(self, window: Array) -> int | None:
        """Where the strongest path's first one starts."""
        matched = scipy.fft.ifft(scipy.fft.fft(window) * self._template)[:, : _WINDOW - _LONG + 1]
        body = int(np.abs((matched[:, :-_LONG].conj() * matched[:, _LONG:]).sum(axis=0)).argmax())
        # A later peak may be the guard's, before symbols that the next window holds whole.
        return body if _LONG <= body <= _WINDOW - 3 * _LONG else None

    def _channel(self, window: Array, body: int, cycles: float) -> Array:
        """(n_rx, carriers), from both long symbols."""
        symbols = window[:, body - _BACK_OFF :][:, : 2 * _LONG] * self._turned_back(cycles, 2 * _LONG)
        return (symbols[:, :_LONG] + symbols[:, _LONG:]) @ self._to_channel / 2

    def _turned_back(self, cycles: float, count: int) -> Array:
        return np.exp(-2j * np.pi * cycles * self._times[:count]).astype(np.complex64)


def _likeness(window: Array, first: int, count: int, lag: int) -> tuple[float, float]:
    """Of these samples and those `lag` later, from 0 to 1, and their frequency in cycles a sample."""
    early, late = window[:, first : first + count].ravel(), window[:, first + lag : first + lag + count].ravel()
    product, energy = complex(np.vdot(early, late)), (np.vdot(early, early).real + np.vdot(late, late).real) / 2
    return abs(product) / energy, math.atan2(product.imag, product.real) / (2 * math.pi * lag)


def _rate_and_bandwidth_hz(rate_hz: float | None, bandwidth_hz: float | None) -> tuple[float, float]:
    """By default the channel is the widest that the samples hold."""
    if bandwidth_hz not in (None, *BANDWIDTHS_HZ):
        raise ValueError(f"bandwidth_hz must be 20e6, or 10e6 or 5e6 for 802.11p; got {bandwidth_hz!r}")
    rate_hz = checks.finite_number("sample_rate_hz", bandwidth_hz or BANDWIDTHS_HZ[0] if rate_hz is None else rate_hz)
    fitting = [each for each in BANDWIDTHS_HZ if each < 1.0001 * rate_hz and bandwidth_hz in (None, each)]
    if not fitting:
        raise ValueError(
            f"this Wi-Fi needs {bandwidth_hz or BANDWIDTHS_HZ[0]:g} samples a second, but these are {rate_hz:g}"
        )
    return rate_hz, fitting[0]


def _checked_address(sender: str) -> str:
    if not isinstance(sender, str) or not re.fullmatch(r"([0-9a-f]{2}[:-]){5}[0-9a-f]{2}", sender.lower()):
        raise ValueError(f"sender must be an address such as 02:00:00:00:00:01, got {sender!r}")
    return sender.lower().replace("-", ":")

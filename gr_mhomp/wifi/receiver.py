"""From IQ streams to the channel that the legacy preamble of an 802.11a/g/n/p/ac packet shows."""

import math
import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gr_mhomp.files.path_csv import Label
from gr_mhomp.model.arrays import uniform_array
from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.radio.acquisition import FirstPath
from gr_mhomp.radio.comb import Comb
from gr_mhomp.radio.samples.channeliser import Channeliser
from gr_mhomp.radio.samples.repeats import RepeatDetector
from gr_mhomp.radio.stream import NO_PAYLOAD, Frame, Stream
from gr_mhomp.radio.wholeness import GAP
from gr_mhomp.simd.lanes import to_planes
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array
from gr_mhomp.wifi.packet import SIGNAL_NATS, Signal, is_of_a_later_standard, read_sender, read_signal
from gr_mhomp.wifi.preamble import (
    BACK_OFF,
    CARRIERS,
    LEAST_LIKENESS,
    LONG,
    LONG_TRAINING,
    NOT_FOUND,
    PREAMBLE_SAMPLES,
    SHORT,
    SHORT_LOOK,
    WINDOW,
    synchronise,
)
from gr_mhomp.wifi.symbols import transform

BANDWIDTHS_HZ = 20e6, 10e6, 5e6
_SYMBOL, _TO_LONG = 80, PREAMBLE_SAMPLES - 2 * LONG
_TONE_LAG = 3  # no two paths make the short symbols repeat so soon; at 8, an echo of 8 samples does
_DATA_BACK_OFF = 2  # the data's guard is half as long as the long symbols'
_EARLIEST_PATH = 14  # samples before the strongest; the cyclic shifts of four streams reach 12
_LEAST_EVIDENCE = 16.0  # nats, from the channel and the SIGNAL field together
_LONGEST_PACKET = 1367 * _SYMBOL


class _Preamble(NamedTuple):
    start: int
    channel: Array
    """(n_rx, bins)"""
    cycles: float
    """The frequency offset, in a sample."""
    dc: Array
    signal: Signal | None = None
    awaits_data: bool = False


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
        geometry = Geometry(CARRIERS * bandwidth_hz / LONG, positions, **further)
        if geometry.n_rx != n_rx:
            raise ValueError(f"rx_positions has {geometry.n_rx} entries, but n_rx is {n_rx}")
        is_direct = math.isclose(rate_hz, bandwidth_hz, rel_tol=1e-4) and offset_hz == 0
        super().__init__(
            geometry, rate_hz, WINDOW, None if is_direct else Channeliser(n_rx, rate_hz, offset_hz, bandwidth_hz)
        )
        self._sender = _checked_address(sender) if sender else None
        self.other_senders = 0
        """The packets that were left out for not being that sender's."""
        self._detector = RepeatDetector(n_rx, SHORT, SHORT, _TONE_LAG, [SHORT_LOOK], 0.9 * LEAST_LIKENESS)
        self._first_path = FirstPath(n_rx, LONG, CARRIERS, _EARLIEST_PATH)
        self._comb = Comb(CARRIERS, 1 / LONG, _SYMBOL - LONG)
        self._to_channel = _matrix(BACK_OFF, LONG_TRAINING)
        self._to_data = _matrix(_DATA_BACK_OFF, np.ones(len(CARRIERS)))
        self._rows = np.zeros((3, WINDOW), np.complex64)
        self._waiting: _Preamble | None = None
        self._compile()

    def _compile(self) -> None:
        """Now, and not in the stream."""
        silence, dc = np.zeros((1, 2 * WINDOW), np.complex64), np.zeros(1, np.complex64)
        synchronise(silence, LONG, dc, self._rows)
        transform(silence, 0, LONG, 0.0, dc, self._to_data, spectra := np.zeros((1, 1, LONG), np.complex64))
        read_signal(spectra, spectra[0])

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
            if candidate + WINDOW + 2 * _SYMBOL > self._end:
                return frames
            if (preamble := self._read(candidate)) is None:
                self._next += LONG
                continue
            # Not after the whole packet: a stronger one may start within it.
            self._next = max(candidate + SHORT, (preamble.start + PREAMBLE_SAMPLES) // SHORT * SHORT)
            if not self._finish(preamble, frames):
                return frames
        self._next = max(self._next, (self._end - self._detector.span) // SHORT * SHORT)
        return frames

    def _finish(self, preamble: _Preamble, frames: list[Frame]) -> bool:
        """Add its frame, once the whole packet is there to tell its sender. Returns whether it was."""
        (start, channel, cycles, _, signal, awaits_data), sender = preamble, ""
        if signal and awaits_data:
            if start + PREAMBLE_SAMPLES + _SYMBOL * (1 + signal.n_symbols) - _DATA_BACK_OFF > self._end:
                self._waiting = preamble
                return False
            sender = read_sender(signal, self._data(preamble, 1, signal.n_symbols), channel)
        self._waiting, pilots = None, channel[:, None, CARRIERS]
        if not sender and self._comb.evidence(pilots) + SIGNAL_NATS * bool(signal) < _LEAST_EVIDENCE:
            return True
        if self._has_gap(start, start + PREAMBLE_SAMPLES):
            self.drops[GAP] += 1
        elif self._sender in (None, sender):
            labels: dict[str, Label] = {"sender": sender, "power_db": _power_db(pilots)}
            frames.append(
                Frame(pilots, NO_PAYLOAD, max(start, 0), self._time_of(start), cycles * self._rate_hz, labels)
            )
        else:
            self.other_senders += 1
        return True

    def _read(self, candidate: int) -> _Preamble | None:
        dc = np.empty(self.geometry.n_rx, np.complex64)
        body, cycles = synchronise(self._samples, candidate - self._first, dc, self._rows)
        if body == NOT_FOUND:
            return None
        channel = self._channel(body, cycles, dc)
        if lead := self._first_path.lead(channel[:, CARRIERS]):
            body -= lead
            channel = self._channel(body, cycles, dc)
        preamble = _Preamble(self._first + body - _TO_LONG, channel, cycles, dc)
        opening = self._data(preamble, 0, 3)
        signal = read_signal(np.ascontiguousarray(opening[:, :1]), channel)
        awaits_data = (
            signal and signal.may_name_a_sender and not is_of_a_later_standard(signal, opening[:, 1:], channel)
        )
        return preamble._replace(signal=signal, awaits_data=bool(awaits_data))

    def _channel(self, body: int, cycles: float, dc: Array) -> Array:
        spectra = np.empty((len(dc), 2, LONG), np.complex64)
        transform(self._samples, body - BACK_OFF, LONG, cycles, dc, self._to_channel, spectra)
        return (spectra[:, 0] + spectra[:, 1]) / np.float32(2)

    def _data(self, preamble: _Preamble, first: int, count: int) -> Array:
        """(n_rx, count, bins), from the SIGNAL field's symbol on."""
        start = preamble.start + PREAMBLE_SAMPLES + (first + 1) * _SYMBOL - LONG - _DATA_BACK_OFF
        spectra = np.empty((len(preamble.dc), count, LONG), np.complex64)
        transform(self._samples, start - self._first, _SYMBOL, preamble.cycles, preamble.dc, self._to_data, spectra)
        return spectra


def _matrix(back_off: int, sent: Array) -> Array:
    """From a window's samples to its bins over what was `sent`, on the scale of a packet of unit power."""
    matrix = np.zeros((LONG, LONG), complex)
    matrix[:, CARRIERS] = atoms(np.arange(LONG) - back_off, CARRIERS / LONG) * sent * math.sqrt(len(CARRIERS)) / LONG
    return to_planes(matrix)


def _power_db(pilots: Array) -> float:
    values = pilots.astype(complex)
    return 10 * math.log10(np.vdot(values, values).real / values.size)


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

"""From IQ streams to frames of pilots."""

from typing import NamedTuple

import numpy as np

from gr_mhomp.radio.acquisition import Acquisition, Lock
from gr_mhomp.radio.demodulation import Demodulator
from gr_mhomp.radio.sounding import Sounding, Waveform
from gr_mhomp.radio.wholeness import DROP_CAUSES, GAP, MISSED
from gr_mhomp.support.checks import Array

Time = tuple[int, float]
"""Whole and fractional seconds, as in UHD's rx_time: one float would lose a sample's precision."""


class Frame(NamedTuple):
    pilots: Array
    payload: Array
    start: int
    """The index of its first sample in the stream."""
    rx_time: Time
    freq_offset_hz: float


class Receiver:
    """Searches every sample, so it has no lock to lose; results do not depend on how it is fed."""

    def __init__(self, sounding: Sounding) -> None:
        self._sounding, waveform = sounding, Waveform(sounding)
        self._acquisition, self._demodulator = Acquisition(sounding, waveform), Demodulator(sounding, waveform)
        self._history = 2 * sounding.fft_size  # samples kept before the next hop to be searched
        self._samples = np.zeros((sounding.n_rx, self._history), np.complex64)
        self._first, self._next = -self._history, 0
        self._lock: Lock | None = None
        self._stamps: list[tuple[int, Time]] = [(-self._history, self._advance((0, 0.0), -self._history))]
        self._gaps: list[int] = []
        self._last_time: Time | None = None
        self._broken_in_a_row = 0
        self._last_start, self._gap_since_last = 0, False
        self.frames_found, self.drops = 0, dict.fromkeys(DROP_CAUSES, 0)

    def stamp(self, sample: int, time: Time) -> None:
        """Note a sample's time, before feeding it. One that jumps marks a gap in the stream."""
        if abs(_seconds_between(self._time_of(sample), time)) * self._sounding.sample_rate_hz > 0.5:
            self._gaps.append(sample)
        self._stamps.append((sample, time))

    def feed(self, samples: Array) -> list[Frame]:
        """Take (n_rx, any) samples; return the frames that they complete."""
        self._samples = np.concatenate([self._samples, samples], axis=1)
        with np.errstate(all="ignore"):  # NaN fails every test on the way, which is what we want
            frames = self._search()
        drop = self._next - self._history - self._first
        self._samples, self._first = self._samples[:, drop:], self._first + drop
        self._gap_since_last |= any(self._last_start < gap <= self._first for gap in self._gaps)
        self._gaps = [gap for gap in self._gaps if gap > self._first]
        while len(self._stamps) > 1 and self._stamps[1][0] <= self._first:
            del self._stamps[0]
        return frames

    def _search(self) -> list[Frame]:
        sounding, acquisition = self._sounding, self._acquisition
        frames: list[Frame] = []
        hop, half, end = acquisition.hop, sounding.fft_size // 2, self._first + self._samples.shape[1]
        candidates = self._next + hop * acquisition.repeats(self._samples[:, self._next - self._first :])
        for candidate in candidates.tolist():
            if candidate < self._next:
                continue
            self._next, window_start = candidate, candidate - half
            if self._lock is None:
                if window_start + acquisition.search_samples > end:
                    return frames
                lock = acquisition.match(self._span(window_start, acquisition.search_samples))
                if lock is None:
                    self._next += 2 * half
                    continue
                self._lock = lock._replace(start=window_start + lock.start)
            if self._lock.start + sounding.frame_samples - sounding.cp_length // 4 > end:
                return frames
            lock, self._lock = self._lock, None
            frame = self._read(lock)
            frames += [frame] if frame else []
            # A broken frame may run straight into the next preamble.
            passed = sounding.frame_samples if frame else sounding.symbol_samples + half
            self._next = max(candidate + hop, (lock.start + passed) // hop * hop)
        self._next = max(self._next, (end - acquisition.look_samples) // hop * hop)
        return frames

    def _span(self, start: int, count: int) -> Array:
        """Zeros stand in for the last few samples of a frame, which the FFT windows leave out."""
        span = self._samples[:, start - self._first :][:, :count]
        return np.pad(span, ((0, 0), (0, count - span.shape[1]))) if span.shape[1] < count else span

    def _read(self, lock: Lock) -> Frame | None:
        sounding = self._sounding
        spans_gap = any(0 < gap - lock.start < sounding.frame_samples - sounding.cp_length // 4 for gap in self._gaps)
        samples = self._span(lock.start, sounding.frame_samples)
        read = GAP if spans_gap else self._demodulator.demodulate(samples, lock.offset)
        if isinstance(read, str):
            if lock.certain:
                self._broken_in_a_row += 1
                self.drops[read] += 1
            return None
        time = self._time_of(lock.start)
        if self._last_time is not None:  # frames whose preamble was lost show only as a longer wait
            periods = _seconds_between(self._last_time, time) * sounding.sample_rate_hz / sounding.period_samples
            cause = (
                GAP
                if self._gap_since_last or any(self._last_start < gap <= lock.start for gap in self._gaps)
                else MISSED
            )
            self.drops[cause] += max(0, round(periods) - 1 - self._broken_in_a_row)
        self._last_time, self._last_start, self._broken_in_a_row, self._gap_since_last = time, lock.start, 0, False
        self.frames_found += 1
        return Frame(read.pilots, read.payload, lock.start, time, read.offset * sounding.subcarrier_spacing_hz)

    def _time_of(self, sample: int) -> Time:
        stamped, time = next(stamp for stamp in reversed(self._stamps) if stamp[0] <= sample)
        return self._advance(time, sample - stamped)

    def _advance(self, time: Time, samples: int) -> Time:
        whole, fraction = divmod(time[1] + samples / self._sounding.sample_rate_hz, 1)
        return time[0] + int(whole), fraction


def _seconds_between(earlier: Time, later: Time) -> float:
    return (later[0] - earlier[0]) + (later[1] - earlier[1])

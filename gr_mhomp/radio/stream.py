"""What every receiver keeps: the samples that it still needs, their times, and its counts."""

from typing import NamedTuple

import numpy as np

from gr_mhomp.model.geometry import Geometry
from gr_mhomp.radio.wholeness import DROP_CAUSES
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


class Stream:
    """Subclasses write `_search`. They look at every sample, so results do not depend on how they are fed."""

    def __init__(self, geometry: Geometry, sample_rate_hz: float, history: int) -> None:
        self.geometry, self.sample_rate_hz = geometry, sample_rate_hz
        self._history = history  # samples kept before the next one to be searched
        self._samples = np.zeros((geometry.n_rx, history), np.complex64)
        self._first, self._next = -history, 0
        self._stamps: list[tuple[int, Time]] = [(-history, self._advance((0, 0.0), -history))]
        self._gaps: list[int] = []
        self.frames_found, self.drops = 0, dict.fromkeys(DROP_CAUSES, 0)

    def stamp(self, sample: int, time: Time) -> None:
        """Note a sample's time, before feeding it. One that jumps marks a gap in the stream."""
        if abs(seconds_between(self._time_of(sample), time)) * self.sample_rate_hz > 0.5:
            self._gaps.append(sample)
        self._stamps.append((sample, time))

    def feed(self, samples: Array | list[Array]) -> list[Frame]:
        """Take as many samples of each antenna; return the frames that they complete."""
        kept, n_kept = self._samples, self._samples.shape[1]
        self._samples = np.empty((len(kept), n_kept + len(samples[0])), np.complex64)
        self._samples[:, :n_kept] = kept
        for row, new in zip(self._samples, samples, strict=True):
            row[n_kept:] = new
        with np.errstate(all="ignore"):  # NaN fails every test on the way, which is what we want
            frames = self._search()
        drop = max(min(self._next, self._end) - self._history - self._first, 0)
        self._samples, self._first = self._samples[:, drop:], self._first + drop
        while len(self._gaps) > 1 and self._gaps[1] <= self._first:
            del self._gaps[0]
        while len(self._stamps) > 1 and self._stamps[1][0] <= self._first:
            del self._stamps[0]
        self.frames_found += len(frames)
        return frames

    def _search(self) -> list[Frame]:
        """From `_next` on, which it moves past all that it has dealt with."""
        raise NotImplementedError

    @property
    def _end(self) -> int:
        return self._first + self._samples.shape[1]

    def _span(self, start: int, count: int) -> Array:
        """Zeros stand in for samples still to come."""
        span = self._samples[:, start - self._first :][:, :count]
        return np.pad(span, ((0, 0), (0, count - span.shape[1]))) if span.shape[1] < count else span

    def _has_gap(self, after: int, before: int) -> bool:
        return any(after < gap < before for gap in self._gaps)

    def _time_of(self, sample: int) -> Time:
        stamped, time = next(stamp for stamp in reversed(self._stamps) if stamp[0] <= sample)
        return self._advance(time, sample - stamped)

    def _advance(self, time: Time, samples: int) -> Time:
        whole, fraction = divmod(time[1] + samples / self.sample_rate_hz, 1)
        return time[0] + int(whole), fraction


def seconds_between(earlier: Time, later: Time) -> float:
    return (later[0] - earlier[0]) + (later[1] - earlier[1])

"""What every receiver keeps: the samples that it still needs, their times, and its counts."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gr_mhomp.files.path_csv import Label
from gr_mhomp.files.stored import Time
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.radio.samples.channeliser import Channeliser
from gr_mhomp.radio.samples.health import Health
from gr_mhomp.radio.wholeness import DROP_CAUSES
from gr_mhomp.support.checks import Array

NO_PAYLOAD = np.empty((0, 0, 0), np.complex64)


class Frame(NamedTuple):
    pilots: Array
    payload: Array
    start: int
    """The index of its first sample in the stream."""
    rx_time: Time
    freq_offset_hz: float
    labels: Mapping[str, Label] = {}
    """Further tags."""


class Stream:
    """Subclasses write `_search`. They look at every sample, so results do not depend on how they are fed.

    With a channeliser they see its output, while the public names count the samples that are fed.
    """

    def __init__(
        self, geometry: Geometry, sample_rate_hz: float, history: int, channeliser: Channeliser | None = None
    ) -> None:
        self.geometry, self.sample_rate_hz = geometry, sample_rate_hz
        self.health = Health(geometry.n_rx, sample_rate_hz)
        self._channeliser, self._ratio = channeliser, channeliser.ratio if channeliser else Fraction(1)
        self._rate_hz = sample_rate_hz * float(self._ratio)
        self._history = history  # samples kept before the next one to be searched
        self._samples = np.zeros((geometry.n_rx, history), np.complex64)
        self._first, self._next, self._n_fed = -history, 0, 0
        self._stamps: list[tuple[float, Time]] = [(-history, self._advance((0, 0.0), -history))]
        self._gaps: list[float] = []
        self.frames_found, self.drops = 0, dict.fromkeys(DROP_CAUSES, 0)

    def stamp(self, sample: int, time: Time) -> None:
        """Note a sample's time, before feeding it. One that jumps marks a gap in the stream."""
        place = float(sample * self._ratio)
        if abs(seconds_between(self._time_of(place), time)) * self.sample_rate_hz > 0.5:
            self._gaps.append(place)
        self._stamps.append((place, time))

    def retune(self, sample: int, change_hz: float) -> None:
        """Note that the radio's tuning moves there, before feeding it."""

    def feed(self, samples: Array | list[Array]) -> list[Frame]:
        """Take as many samples of each antenna; return the frames that they complete."""
        with np.errstate(all="ignore"):  # NaN fails every test on the way, which is what we want
            frames = self._take(samples)
            self.health.feed(samples, frames[0].start - self._n_fed if frames else None)
        self._n_fed += len(samples[0])
        return frames

    def flush(self) -> list[Frame]:
        """After the last samples: silence lets the search reach their very end."""
        count = math.ceil(self._longest_wait / self._ratio) + (self._channeliser.held_back if self._channeliser else 0)
        with np.errstate(all="ignore"):
            self.health.look()
            return self._take(np.zeros((self.geometry.n_rx, count), np.complex64))

    @property
    def _longest_wait(self) -> int:
        """The samples that a search may need after a frame."""
        return self._history

    def _take(self, samples: Array | list[Array]) -> list[Frame]:
        samples = self._channeliser.feed(samples) if self._channeliser else samples
        kept, n_kept = self._samples, self._samples.shape[1]
        self._samples = np.empty((len(kept), n_kept + len(samples[0])), np.complex64)
        self._samples[:, :n_kept] = kept
        for row, new in zip(self._samples, samples, strict=True):
            row[n_kept:] = new
        frames = self._search()
        drop = max(min(self._next, self._end) - self._history - self._first, 0)
        self._samples, self._first = self._samples[:, drop:], self._first + drop
        while len(self._gaps) > 1 and self._gaps[1] <= self._first:
            del self._gaps[0]
        while len(self._stamps) > 1 and self._stamps[1][0] <= self._first:
            del self._stamps[0]
        self.frames_found += len(frames)
        if not self._channeliser:
            return frames
        left_hz = self._channeliser.offset_left_hz
        return [
            f._replace(start=round(f.start / self._ratio), freq_offset_hz=f.freq_offset_hz - left_hz) for f in frames
        ]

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

    def _time_of(self, sample: float) -> Time:
        stamped, time = next(stamp for stamp in reversed(self._stamps) if stamp[0] <= sample)
        return self._advance(time, sample - stamped)

    def _advance(self, time: Time, samples: float) -> Time:
        whole, fraction = divmod(time[1] + samples / self._rate_hz, 1)
        return time[0] + int(whole), fraction


def seconds_between(earlier: Time, later: Time) -> float:
    return (later[0] - earlier[0]) + (later[1] - earlier[1])

"""From IQ streams of a base station to frames of pilots: search, follow, and search again."""

import math

import numpy as np

from gr_mhomp.cellular.cell import HALF_FRAME_S, Cell, Sighting
from gr_mhomp.cellular.downlink import Downlink, Plan
from gr_mhomp.cellular.lock import Lock
from gr_mhomp.cellular.lte.search import find_lte, find_lte_again
from gr_mhomp.cellular.nr.search import find_nr, find_nr_again
from gr_mhomp.cellular.pilots import Burst, Reading
from gr_mhomp.cellular.search import NR_SEARCH_S, spectrum_of, strongest_first
from gr_mhomp.files.path_csv import Label
from gr_mhomp.radio.stream import NO_PAYLOAD, Frame, Stream, seconds_between
from gr_mhomp.radio.wholeness import BROKEN, GAP, MISSED
from gr_mhomp.support.checks import Array

CHOICE_S = 40e-3
"""Of the samples in which a cell is chosen: one of LTE's broadcast blocks."""
_AGAIN_S = NR_SEARCH_S
_PATIENCE_S = {"lte": 12e-3, "nr": 42e-3}  # two of their usual periods
_LONGEST_PAUSE_S = 0.5  # between searches, which cost more than their samples' time
_CHOOSE_AGAIN_S = 2.0  # of silence, after which another cell may be the strongest
_DC_MEMORY = 20  # half-frames
_MARGIN_S = 0.1e-3  # around a burst, for its prefix and a step of the timing


class CellReceiver(Stream):
    def __init__(self, downlink: Downlink) -> None:
        self._half_frame = round(HALF_FRAME_S * downlink.sample_rate_hz)
        super().__init__(downlink.geometry, downlink.sample_rate_hz, 2 * self._half_frame)
        self._downlink, self._carrier_hz = downlink, downlink.carrier_hz
        self.cell = downlink.cell if isinstance(downlink.cell, Cell) else None
        """The one that is followed."""
        self.news = ""
        """How the last search ended, in words."""
        self._lock: Lock | None = None
        self._search_s, self._pause_s, self._heard_s = 0.0, 0.0, 0.0
        self._earliest = 0  # the first sample that the lock holds for
        self._retunes: list[tuple[int, float]] = []
        self._dc = np.zeros((downlink.n_rx, 1), np.complex64)
        self._last: dict[int, Frame] = {}
        self._period_s: dict[int, float] = {}
        self._n_counted: dict[int, int] = {}

    def retune(self, sample: int, change_hz: float) -> None:
        self._retunes.append((sample, change_hz))

    @property
    def _longest_wait(self) -> int:
        return round(CHOICE_S * self.sample_rate_hz)

    def _search(self) -> list[Frame]:
        frames: list[Frame] = []
        while True:
            lock, rate_hz = self._lock, self.sample_rate_hz
            follows = lock is not None and lock.time_s() < max(lock.proved_s + self._patience_s, self._search_s)
            start = round(rate_hz * (lock.time_s() if lock else self._search_s))
            span_s = _AGAIN_S if self._knows_cell(start / rate_hz) else CHOICE_S
            if lock and follows:
                span_s = max(burst.end_s for burst in lock.bursts) + _MARGIN_S
            end = start + math.ceil(span_s * rate_hz)
            self._next = max(min([start, *(sample for sample, _ in self._retunes[:1])]), self._next)
            if end > self._end:
                return frames
            if self._retunes and self._retunes[0][0] < end:
                self._take_retune(*self._retunes.pop(0))
            elif lock and follows:
                frames += self._follow(lock, start)
            else:
                self._acquire(max(start, 0), end)

    @property
    def _patience_s(self) -> float:
        return _PATIENCE_S[self._downlink.standard]

    def _knows_cell(self, now_s: float) -> bool:
        is_given = isinstance(self._downlink.cell, Cell)
        return self.cell is not None and (is_given or now_s < self._heard_s + _CHOOSE_AGAIN_S)

    def _take_retune(self, sample: int, change_hz: float) -> None:
        self._carrier_hz += change_hz
        self._lock, self._search_s, self._pause_s, self._heard_s = None, sample / self.sample_rate_hz, 0.0, -math.inf

    def _acquire(self, start: int, end: int) -> None:
        start_s, lock = start / self.sample_rate_hz, self._lock
        samples = self._span(start, end - start)
        self._pause_s = min(max(2 * self._pause_s, _AGAIN_S), _LONGEST_PAUSE_S)
        self._search_s = start_s + self._pause_s
        if not (found := self._sightings(samples, start_s)):
            if self._pause_s == _LONGEST_PAUSE_S:
                self.news = f"no cell found at {self._carrier_hz / 1e6:g} MHz; still searching"
            return
        sighting = strongest_first(found)[0]
        self.cell, self._heard_s, plan = sighting.cell, start_s, self._downlink.plan(sighting.cell)
        self.news = self._describe(self.cell, plan)
        if not plan.pilots[0]:
            return
        if lock and lock.expects(sighting, start_s):  # it only faded, so the delays stay as they were
            lock.offset_hz, lock.proved_s = self.cell.freq_offset_hz, start_s + sighting.start_s
            return
        self._lock, self._dc, self._earliest = Lock(sighting, plan, start_s), _mean(samples), start

    def _describe(self, cell: Cell, plan: Plan) -> str:
        news = f"following {cell.standard.upper()} cell {cell.cell_id} at {cell.centre_hz / 1e6:g} MHz"
        if not plan.pilots[0]:
            return f"{news}, but its band has no block {self._downlink.block_index}"
        if plan.pilots[0][0].sent.shape[1:] != self.geometry.shape[1:]:
            return f"{news}; with n_rb {cell.n_rb} and n_ports {cell.n_ports}, it leaves part of each frame zero"
        return news

    def _sightings(self, samples: Array, now_s: float) -> list[Sighting]:
        wanted, carrier_hz, rate_hz = self._downlink, self._carrier_hz, self.sample_rate_hz
        if self.cell and self._knows_cell(now_s):
            if not wanted.holds(self.cell.centre_hz - carrier_hz):
                return []
            find_again = find_lte_again if wanted.standard == "lte" else find_nr_again
            return find_again(spectrum_of(samples, rate_hz), carrier_hz, self.cell)
        if wanted.standard == "lte":
            return find_lte(spectrum_of(samples, rate_hz), carrier_hz, wanted.cell_id)
        spectrum = spectrum_of(samples, rate_hz, NR_SEARCH_S)
        return find_nr(spectrum, carrier_hz, rate_hz, (wanted.subcarrier_spacing_hz,), wanted.cell_id)

    def _follow(self, lock: Lock, start: int) -> list[Frame]:
        """One half-frame."""
        if start - self._half_frame >= self._earliest:
            self._dc += (_mean(self._span(start - self._half_frame, self._half_frame)) - self._dc) / _DC_MEMORY
        bursts = lock.bursts if lock.prove(self._read) else []
        frames = [frame for burst in bursts if (frame := self._frame(lock, burst))]
        if lock.proved_s >= lock.time_s() - HALF_FRAME_S / 2:
            self._pause_s, self._search_s, self._heard_s = 0.0, 0.0, lock.proved_s
        lock.half_frame += 1
        if lock.is_hopeless:
            self._lock, self._search_s = None, max(self._search_s, lock.time_s())
        return frames

    def _frame(self, lock: Lock, burst: Burst) -> Frame | None:
        times_s = burst.times_s[0] - burst.comb.prefix_s, burst.end_s
        start, end = (round(lock.time_s(each) * self.sample_rate_hz) for each in times_s)
        if start < self._earliest - _MARGIN_S * self.sample_rate_hz / 10 or self._has_gap(start, end):
            return None
        found = lock.follow(self._read, burst)
        if isinstance(found, str):
            if found == BROKEN:
                self.drops[BROKEN] += 1
                self._n_counted[burst.index] = self._n_counted.get(burst.index, 0) + 1
            return None
        pilots = np.zeros(self.geometry.shape, np.complex64)
        pilots[:, : found.shape[1], lock.plan.columns] = found
        labels: dict[str, Label] = {"cell_id": lock.cell.cell_id}
        if lock.cell.standard == "nr":
            labels["block_index"] = burst.index
        if self._downlink.cell is None:
            labels["pilot_shift_hz"] = lock.plan.shift_hz
        frame = Frame(pilots, NO_PAYLOAD, max(start, 0), self._time_of(start), lock.offset_hz, labels)
        self._count_missing(burst.index, frame)
        return frame

    def _count_missing(self, beam: int, frame: Frame) -> None:
        """They show as a longer wait. An NR cell's period is the shortest wait so far."""
        last, self._last[beam], counted = self._last.get(beam), frame, self._n_counted.pop(beam, 0)
        if last is not None:
            wait_s = max(seconds_between(last.rx_time, frame.rx_time), HALF_FRAME_S)
            usual_s = HALF_FRAME_S if self._downlink.standard == "lte" else self._period_s.get(beam, wait_s)
            self._period_s[beam] = min(usual_s, HALF_FRAME_S * round(wait_s / HALF_FRAME_S))
            cause = GAP if self._has_gap(last.start, frame.start + 1) else MISSED
            self.drops[cause] += max(round(wait_s / self._period_s[beam]) - 1 - counted, 0)

    def _read(self, burst: Burst, start_s: float, drift: float, offset_hz: float) -> Reading:
        rate_hz = self.sample_rate_hz
        first = math.floor((start_s + burst.times_s[0] - _MARGIN_S / 4) * rate_hz)
        samples = self._span(first, math.ceil((burst.end_s - burst.times_s[0] + _MARGIN_S / 2) * rate_hz)) - self._dc
        return burst.read(samples, rate_hz, start_s - first / rate_hz, drift, offset_hz)


def _mean(samples: Array) -> Array:
    return np.nan_to_num(samples.mean(axis=1, keepdims=True), posinf=0, neginf=0)

"""From IQ streams of our sounding to frames of pilots."""

from gr_mhomp.radio.acquisition import Acquisition, Lock
from gr_mhomp.radio.demodulation import Demodulator
from gr_mhomp.radio.sounding import Sounding, Waveform
from gr_mhomp.radio.stream import Frame, Stream, seconds_between
from gr_mhomp.radio.wholeness import GAP, MISSED


class Receiver(Stream):
    def __init__(self, sounding: Sounding) -> None:
        super().__init__(sounding.geometry, sounding.sample_rate_hz, 2 * sounding.fft_size)
        self._sounding, waveform = sounding, Waveform(sounding)
        self._acquisition, self._demodulator = Acquisition(sounding, waveform), Demodulator(sounding, waveform)
        self._needed = sounding.frame_samples - sounding.cp_length // 4  # the FFT windows leave out the last few
        self._lock: Lock | None = None
        self._last: Frame | None = None
        self._broken_in_a_row = 0

    def _search(self) -> list[Frame]:
        sounding, acquisition, detector = self._sounding, self._acquisition, self._acquisition.detector
        frames: list[Frame] = []
        if self._lock and self._lock.start + self._needed > self._end:
            return frames
        hop, half = detector.hop, sounding.fft_size // 2
        for candidate in (self._next + detector.places(self._samples[:, self._next - self._first :])).tolist():
            if candidate < self._next:
                continue
            self._next, window_start = candidate, candidate - half
            if self._lock is None:
                if window_start + acquisition.search_samples > self._end:
                    return frames
                lock = acquisition.match(self._span(window_start, acquisition.search_samples))
                if lock is None:
                    self._next += 2 * half
                    continue
                self._lock = lock._replace(start=window_start + lock.start)
            if self._lock.start + self._needed > self._end:
                return frames
            lock, self._lock = self._lock, None
            frame = self._read(lock)
            frames += [frame] if frame else []
            # A broken frame may run straight into the next preamble.
            passed = sounding.frame_samples if frame else sounding.symbol_samples + half
            self._next = max(candidate + hop, (lock.start + passed) // hop * hop)
        self._next = max(self._next, (self._end - detector.span) // hop * hop)
        return frames

    def _read(self, lock: Lock) -> Frame | None:
        sounding, samples = self._sounding, self._span(lock.start, self._sounding.frame_samples)
        spans_gap = self._has_gap(lock.start, lock.start + self._needed)
        read = GAP if spans_gap else self._demodulator.demodulate(samples, lock.offset)
        if isinstance(read, str):
            if lock.certain:
                self._broken_in_a_row += 1
                self.drops[read] += 1
            return None
        time = self._time_of(lock.start)
        if self._last is not None:  # frames whose preamble was lost show only as a longer wait
            periods = seconds_between(self._last.rx_time, time) * sounding.sample_rate_hz / sounding.period_samples
            cause = GAP if self._has_gap(self._last.start, lock.start + 1) else MISSED
            self.drops[cause] += max(0, round(periods) - 1 - self._broken_in_a_row)
        self._last = Frame(read.pilots, read.payload, lock.start, time, read.offset * sounding.subcarrier_spacing_hz)
        self._broken_in_a_row = 0
        return self._last

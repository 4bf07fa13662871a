"""What the blocks that turn IQ streams into frames share."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from gr_mhomp.blocks import _pmt
from gr_mhomp.blocks._base import Block, vectors
from gr_mhomp.radio.stream import Frame, Stream
from gr_mhomp.support.blas import single_threaded_blas
from gr_mhomp.support.checks import Array

_MOST_SAMPLES_A_CALL = 2**17  # stays in the cache
_INPUT_SAMPLES = 2**17  # the upstream buffers get twice this, to ride out a late call
_STATUS_PERIOD_S = 0.1
_RATE_TOLERANCE = 1e-5
_MOST_RETUNES = 64  # that wait for a frame to carry them


class ReceiverBlock(Block):
    """`payload` is the items a frame and their length, of an optional second output."""

    _spare_frames = 2  # that samples from earlier calls may complete

    def __init__(
        self, name: str, receiver: Stream, frame_samples: int, frames_a_call: int, payload: tuple[int, int] = (0, 0)
    ) -> None:
        self.geometry = geometry = receiver.geometry
        outputs = [vectors(geometry.n_pilots)] + [vectors(payload[1])] * bool(payload[0])
        super().__init__(name, [np.complex64] * geometry.n_rx, outputs, len(outputs) - 1)
        self._receiver, self._frame_samples, self._freq_offset_hz = receiver, frame_samples, math.nan
        self._samples_fed, self._status_due_s, self._wrong_rate_hz = 0, 0.0, 0.0
        self._tuning_hz: float | None = None
        self._retunes: list[tuple[int, _pmt.Pmt]] = []
        self._frame_items = max(geometry.n_vectors, payload[0])
        self.message_port_register_out(_pmt.STATUS)
        self.set_output_multiple(self._frame_items * frames_a_call)
        self.set_relative_rate(1, math.ceil(_INPUT_SAMPLES / (self._frame_items * frames_a_call)))

    def freq_offset_hz(self) -> float:
        """The last frame's; positive when the signal lies above the receiver's tuning."""
        return self._freq_offset_hz

    def frames_found(self) -> int:
        return self._receiver.frames_found

    def frames_dropped(self) -> int:
        return sum(self._receiver.drops.values())

    def drops(self) -> dict[str, int]:
        """By cause: gap, broken, moving and missed; see docs/radio.md."""
        return dict(self._receiver.drops)

    def _process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        room = len(outputs[0]) // self._frame_items - self._spare_frames
        count = min(_MOST_SAMPLES_A_CALL, room * self._frame_samples // 2, *(len(items) for items in inputs))
        for item, tag in self._tags(0, count, _pmt.RX_TIME):
            try:
                self._receiver.stamp(self._samples_fed + item, _pmt.time_from_pmt(tag.value))
            except Exception as error:
                self._report_once("ignoring an rx_time tag that is not (seconds, fraction)", error)
        self._read_settings(count)
        before = self.drops()
        with single_threaded_blas():
            frames = self._receiver.feed([items[:count] for items in inputs])
        self._samples_fed += count
        for cause, dropped in self._receiver.drops.items():
            self._report_count(f"frames dropped ({cause})", before[cause], dropped)
        if frames:
            self._freq_offset_hz = frames[-1].freq_offset_hz
            for port, output in enumerate(outputs):
                self._emit(port, output, frames)
            self._retunes = [retune for retune in self._retunes if retune[0] > frames[-1].start]
        if time.monotonic() >= self._status_due_s:
            self._status_due_s = time.monotonic() + _STATUS_PERIOD_S
            self.message_port_pub(_pmt.STATUS, pmt.to_pmt(self._status()))
        self._warn_once_each(self._receiver.health.warnings())
        self.consume_each(count)

    def _status(self) -> dict[str, Any]:
        return {
            "freq_offset_hz": self._freq_offset_hz,
            "frames_found": self.frames_found(),
            "drops": self.drops(),
            "wrong_rate_hz": self._wrong_rate_hz,
        } | self._receiver.health.status()

    def _read_settings(self, count: int) -> None:
        """What a radio says of itself in tags."""
        for item, tag in self._tags(0, count, _pmt.RX_FREQ):
            self._retunes = [*self._retunes[-_MOST_RETUNES:], (self._samples_fed + item, tag.value)]
            tuning_hz = _pmt.real_number(tag.value)  # only its changes count: a converter may come before the radio
            if self._tuning_hz and tuning_hz and tuning_hz != self._tuning_hz:
                self._receiver.retune(self._samples_fed + item, tuning_hz - self._tuning_hz)
            self._tuning_hz = tuning_hz or self._tuning_hz
        for _, tag in self._tags(0, count, _pmt.RX_RATE):
            rate_hz, expected_hz = _pmt.real_number(tag.value), self._receiver.sample_rate_hz
            wrong_hz = rate_hz if rate_hz and abs(rate_hz / expected_hz - 1) > _RATE_TOLERANCE else 0.0
            if wrong_hz not in (0, self._wrong_rate_hz):
                self._log.warn(
                    f"the radio runs at {wrong_hz:.9g} S/s and the receiver at {expected_hz:.9g}, so every delay is "
                    f"{wrong_hz / expected_hz:.5f} times its true value; make them the same"
                )
            self._wrong_rate_hz = wrong_hz

    def _emit(self, port: int, output: Array, frames: Sequence[Frame]) -> None:
        first, written, retunes = self.nitems_written(port), 0, list(self._retunes)
        for frame in frames:
            while retunes and retunes[0][0] <= frame.start:
                self.add_item_tag(port, first + written, _pmt.RX_FREQ, retunes.pop(0)[1])
            items = (frame.payload if port else frame.pilots).reshape(-1, output.shape[1])
            output[written : written + len(items)] = items
            self.add_item_tag(port, first + written, _pmt.FRAME_START, _pmt.count_to_pmt(frame.start))
            self.add_item_tag(port, first + written, _pmt.RX_TIME, _pmt.time_to_pmt(frame.rx_time))
            self.add_item_tag(port, first + written, _pmt.FREQ_OFFSET, pmt.from_double(frame.freq_offset_hz))
            for key, value in frame.labels.items():
                self.add_item_tag(port, first + written, pmt.intern(key), pmt.to_pmt(value))
            written += len(items)
        self.produce(port, written)

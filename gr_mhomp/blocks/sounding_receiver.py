"""Receive sounding frames."""

import math
from collections.abc import Sequence

import numpy as np
import pmt

from gr_mhomp.blocks import _pmt
from gr_mhomp.blocks._base import Block, vectors
from gr_mhomp.radio.receiver import Frame, Receiver
from gr_mhomp.radio.sounding import Sounding
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

_FRAMES_A_CALL = 32
_INPUT_SAMPLES = 2**17  # the upstream buffers get twice this, to ride out a late call
_MOST_SAMPLES_A_CALL = 2**15  # stays in the cache
_SPARE_FRAMES = 2  # that samples from earlier calls may complete


class sounding_receiver(Block):
    """`n_rx` IQ inputs. Output 0: least-squares pilot vectors, serial.

    With `payload_symbols`, optional output 1 has vectors over the data carriers:
    `payload_symbols · n_rx` items a frame, rx fastest. A frame's first item has the tags
    `frame_start` (its first input sample), `rx_time` and `freq_offset_hz`.
    """

    def __init__(self, sounding: Sounding) -> None:
        checks.instance("sounding", sounding, Sounding)
        payload_output = [vectors(len(sounding.data_carriers))] if sounding.payload_symbols else []
        outputs = [vectors(sounding.geometry.n_pilots), *payload_output]
        super().__init__("sounding_receiver", [np.complex64] * sounding.n_rx, outputs, len(payload_output))
        self._sounding, self._receiver, self._freq_offset_hz = sounding, Receiver(sounding), math.nan
        self._samples_fed = 0
        self._frame_items = sounding.n_rx * max(sounding.n_tx, sounding.payload_symbols)
        multiple = self._frame_items * _FRAMES_A_CALL
        self.set_output_multiple(multiple)
        self.set_relative_rate(1, math.ceil(_INPUT_SAMPLES / multiple))

    def freq_offset_hz(self) -> float:
        """The last frame's; positive when the signal lies above the receiver's tuning."""
        return self._freq_offset_hz

    def frames_found(self) -> int:
        return self._receiver.frames_found

    def frames_dropped(self) -> int:
        """Frames broken by a gap, or missing between two that were found."""
        return self._receiver.frames_dropped

    def _process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        room = len(outputs[0]) // self._frame_items - _SPARE_FRAMES
        count = min(_MOST_SAMPLES_A_CALL, room * self._sounding.frame_samples // 2, *(len(items) for items in inputs))
        for item, tag in self._tags(0, count, _pmt.RX_TIME):
            try:
                self._receiver.stamp(self._samples_fed + item, _pmt.time_from_pmt(tag.value))
            except Exception as error:
                self._report_once("ignoring an rx_time tag that is not (seconds, fraction)", error)
        dropped = self.frames_dropped()
        frames = self._receiver.feed(np.array([items[:count] for items in inputs]))
        self._samples_fed += count
        self._report_count("frames dropped", dropped, self.frames_dropped())
        if frames:
            self._freq_offset_hz = frames[-1].freq_offset_hz
            for port, output in enumerate(outputs):
                self._emit(port, output, frames)
        self.consume_each(count)

    def _emit(self, port: int, output: Array, frames: Sequence[Frame]) -> None:
        first, written = self.nitems_written(port), 0
        for frame in frames:
            items = (frame.payload if port else frame.pilots).reshape(-1, output.shape[1])
            output[written : written + len(items)] = items
            self.add_item_tag(port, first + written, _pmt.FRAME_START, _pmt.count_to_pmt(frame.start))
            self.add_item_tag(port, first + written, _pmt.RX_TIME, _pmt.time_to_pmt(frame.rx_time))
            self.add_item_tag(port, first + written, _pmt.FREQ_OFFSET, pmt.from_double(frame.freq_offset_hz))
            written += len(items)
        self.produce(port, written)

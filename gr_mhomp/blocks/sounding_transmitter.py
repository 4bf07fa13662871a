"""Send sounding frames."""

import math
from collections.abc import Sequence

import numpy as np

from gr_mhomp.blocks._base import Block, vectors
from gr_mhomp.radio.sounding import Sounding, Waveform
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

_LEAST_BUFFER_SAMPLES, _BUFFER_S = 2**16, 0.02  # a B210 holds about 8 ms, and Python may be later than that
_BATCH_SAMPLES = 2**12


class sounding_transmitter(Block):
    """`n_tx` IQ outputs: a frame every period, and silence between.

    With `payload_symbols` it has an input of vectors over the data carriers, of unit mean power:
    `payload_symbols · n_tx` items a frame, tx fastest.
    """

    def __init__(self, sounding: Sounding) -> None:
        checks.instance("sounding", sounding, Sounding)
        payload_input = [vectors(len(sounding.data_carriers))] if sounding.payload_symbols else []
        super().__init__("sounding_transmitter", payload_input, [np.complex64] * sounding.n_tx)
        self._sounding, self._waveform = sounding, Waveform(sounding)
        self._frame, self._sample = self._waveform.frame(), 0
        self._payload_items = sounding.payload_symbols * sounding.n_tx
        self._half_buffer = (
            max(_LEAST_BUFFER_SAMPLES, 2 ** math.ceil(math.log2(_BUFFER_S * sounding.sample_rate_hz))) // 2
        )
        self.set_output_multiple(self._half_buffer)  # sizes the buffers without a line in the log
        if self._payload_items:
            # No true rate: it makes upstream buffer a few payloads.
            self.set_relative_rate(self._half_buffer, 2 * self._payload_items)

    def start(self) -> bool:
        """The buffers now exist. They keep one slot free, so only one batch of half their size would fit."""
        self.set_output_multiple(_BATCH_SAMPLES)
        return True

    def stop(self) -> bool:
        self.set_output_multiple(self._half_buffer)
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """A payload is needed only to begin a period, so the last one is sent to its end."""
        return [0 if self._sample else self._payload_items] * ninputs

    def _process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        sounding, count = self._sounding, len(outputs[0])
        if inputs:
            if self._sample == 0:
                payload = inputs[0][: self._payload_items].reshape(sounding.payload_symbols, sounding.n_tx, -1)
                self._frame = self._waveform.frame(payload)
                self.consume(0, self._payload_items)
            count = min(count, sounding.period_samples - self._sample)
        for output, frame in zip(outputs, self._frame, strict=True):
            output[:count] = 0
            for start in range(-self._sample, count, sounding.period_samples):
                part = frame[max(-start, 0) : count - start]
                output[max(start, 0) : max(start, 0) + len(part)] = part
        for port in reversed(range(len(outputs))):  # gr-soapy's sink takes input 0's count for all
            self.produce(port, count)
        self._sample = (self._sample + count) % sounding.period_samples

"""Recover a sounding's payload."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike

from gr_mhomp.blocks import _pmt
from gr_mhomp.blocks._base import Block, batch_frames, vectors
from gr_mhomp.blocks._dense_channel import DenseChannel
from gr_mhomp.radio.equaliser import EQUALISERS, equalise, follow_phase
from gr_mhomp.radio.sounding import Sounding, payload_symbols, symbol_times_s
from gr_mhomp.support import checks
from gr_mhomp.support.blas import single_threaded_blas
from gr_mhomp.support.checks import Array

_MOST_POINTS = 4096
_MOST_FRAMES_A_CALL = 8


class mimo_equaliser(Block):
    """Input 0: the estimator's output 0. Input 1: the receiver's payload. Frames are paired by `frame_start`.

    Output 0 has the symbols as the transmitter took them, unbiased. Optional output 1 has the variance
    of each one's noise and crosstalk. A frame without a channel comes out zero, with a variance of one.
    It nulls an interferer that the estimator has found, and trusts a noisy chain less.
    With several blocks of pilots, each symbol is equalised with the channel at its own time.

    Args:
        method: "lmmse" or "zero_forcing".
        constellation: the points that were sent. With them, the phase is followed through the payload.
        delay_range_s: as for `channel_interpolator`.
    """

    def __init__(
        self,
        sounding: Sounding,
        method: str = "lmmse",
        constellation: ArrayLike | None = None,
        *,
        delay_range_s: tuple[float, float] | None = None,
    ) -> None:
        checks.instance("sounding", sounding, Sounding)
        n_symbols = checks.whole_number("the sounding's payload_symbols", sounding.payload_symbols, 1)
        self._sounding, self._method = sounding, checks.one_of("method", method, EQUALISERS)
        if method == "zero_forcing" and sounding.n_rx < sounding.n_tx:
            raise ValueError(f"zero_forcing cannot part {sounding.n_tx} streams with {sounding.n_rx} receive antennas")
        self._points = None if constellation is None else _checked_points(constellation)
        geometry, size = sounding.geometry, len(sounding.data_carriers)
        times_s = symbol_times_s(sounding, payload_symbols(sounding)) if sounding.pilot_blocks > 1 else np.zeros(1)
        self._dense = DenseChannel(geometry, sounding.data_freqs_hz, times_s, delay_range_s)
        # A pilot has the power of several data carriers, and is averaged over all pilot symbols.
        self._noise_scale = 2 * sounding.n_tx * size / geometry.n_pilots
        self._items_in, self._items_out = [geometry.n_vectors, n_symbols * sounding.n_rx], n_symbols * sounding.n_tx
        inputs = [vectors(geometry.n_pilots), vectors(size)]
        super().__init__("mimo_equaliser", inputs, [vectors(size), vectors(size, np.float32)], optional_outputs=1)
        frames_a_call = min(_MOST_FRAMES_A_CALL, batch_frames(self._items_out * size))
        self._work_in_frames(max(self._items_in), self._items_out, frames_a_call)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return self._items_in

    def _process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        tags = [self._tags_by_item(port, len(items)) for port, items in enumerate(inputs)]
        read, written = [0, 0], 0
        while written + self._items_out <= len(outputs[0]):
            frames = [
                items[first : first + size] for items, first, size in zip(inputs, read, self._items_in, strict=True)
            ]
            if [len(frame) for frame in frames] != self._items_in:
                break
            channel_tags, payload_tags = tags[0][read[0]], tags[1][read[1]]
            starts = _frame_start(channel_tags), _frame_start(payload_tags)
            if starts[0] is not None and starts[1] is not None and starts[0] != starts[1]:
                behind = int(starts[1] < starts[0])  # the estimator has skipped this frame
                read[behind] += self._items_in[behind]
                continue
            for port, values in enumerate(self._equalise(frames[0], channel_tags, frames[1])[: len(outputs)]):
                outputs[port][written : written + self._items_out].reshape(
                    self._sounding.payload_symbols, self._sounding.n_tx, -1
                )[:] = values
                for tag in payload_tags:
                    self.add_item_tag(port, self.nitems_written(port) + written, tag.key, tag.value, tag.srcid)
            read = [first + size for first, size in zip(read, self._items_in, strict=True)]
            written = written + self._items_out
        for port, count in enumerate(read):
            self.consume(port, count)
        for port in range(len(outputs)):
            self.produce(port, written)

    def _equalise(self, pilots: Array, tags: Sequence[Any], payload: Array) -> tuple[Array, Array]:
        sounding = self._sounding
        try:
            with single_threaded_blas(), np.errstate(all="ignore"):
                channel, pilot_var, _, whiteners = self._dense.of(pilots, tags)
                received = payload.reshape(sounding.payload_symbols, sounding.n_rx, -1)
                if whiteners is not None:
                    channel = np.einsum("cqr,srtc->sqtc", whiteners, channel)
                    received = np.einsum("cqr,src->sqc", whiteners, received)
                if channel.any() and np.isfinite(received).all():
                    symbols, variances = equalise(channel, received, pilot_var * self._noise_scale, self._method)
                    if self._points is not None:
                        follow_phase(symbols, variances.mean(axis=0), sounding.data_carriers, self._points)
                    return symbols, variances
        except Exception as error:
            self._report_once("a frame is left zero", error)
        return np.zeros(1), np.ones(1)


def _frame_start(tags: Sequence[Any]) -> int | None:
    return next((_pmt.whole_number(tag.value) for tag in tags if pmt.eq(tag.key, _pmt.FRAME_START)), None)


def _checked_points(constellation: ArrayLike) -> Array:
    points = np.asarray(constellation)
    if (
        points.dtype.kind not in "iufc"
        or points.ndim != 1
        or not 2 <= len(points) <= _MOST_POINTS
        or not np.isfinite(points).all()
    ):
        raise ValueError(
            f"constellation must list 2 to {_MOST_POINTS} finite points, as a GNU Radio one's points() does"
        )
    return points.astype(complex)

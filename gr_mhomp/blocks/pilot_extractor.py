"""Pilot vectors from your own OFDM receiver."""

from collections.abc import Sequence

import numpy as np
import pmt
from numpy.typing import ArrayLike

from gr_mhomp.blocks._base import Block, batch_frames, vectors
from gr_mhomp.model.arrays import uniform_array
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.radio.extraction import Extraction
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array


class pilot_extractor(Block):
    """`n_rx` inputs of FFT vectors, one an OFDM symbol. Output: serial pilot vectors, for `geometry`.

    The tags on a frame's first symbol on input 0 go to its first pilot vector.

    Args:
        carriers: the pilots', counted from the carrier; FFT bins from `fft_size / 2` on count as negative.
        values: what was sent on them: one row, or one for each of `symbols`.
        symbols: which of a frame's symbols hold pilots.
        frame_symbols: a frame's length; by default it ends with its last pilot symbol.
        code: what each transmit antenna multiplies `values` by: a row a symbol, and orthogonal columns.
            `numpy.eye(n_tx)` has them take turns. By default there is one antenna.
        shifted: whether the inputs start at the lowest frequency, or else at the carrier.
        frame_tag: on input 0, it marks each frame's first symbol. Frames may then have any length.
        symbol_period_s: with the prefix. Given it, the pilot symbols are not averaged: each run of as many as
            `code` has rows becomes a symbol of `geometry`, at its time from the frame's first.
    """

    def __init__(
        self,
        fft_size: int,
        sample_rate_hz: float,
        carriers: ArrayLike,
        values: ArrayLike,
        *,
        n_rx: int = 1,
        symbols: ArrayLike = (0,),
        frame_symbols: int | None = None,
        code: ArrayLike | None = None,
        shifted: bool = True,
        frame_tag: str | None = None,
        symbol_period_s: float | None = None,
    ) -> None:
        self._extraction = extraction = Extraction(
            fft_size, carriers, values, symbols, code, shifted, symbol_period_s is not None
        )
        spacing_hz = checks.finite_number("sample_rate_hz", sample_rate_hz, above=0) / fft_size
        self.geometry = Geometry(
            extraction.carriers * spacing_hz,
            uniform_array("rx", n_rx, 0.5),
            uniform_array("tx", extraction.n_tx, 0.5),
            symbol_times_s=None
            if symbol_period_s is None
            else extraction.blocks.mean(axis=1) * checks.finite_number("symbol_period_s", symbol_period_s, above=0),
        )
        self._reach = int(extraction.symbols.max()) + 1
        length = self._reach if frame_symbols is None else frame_symbols
        self._frame_symbols = checks.whole_number("frame_symbols", length, self._reach)
        if frame_tag is not None:
            checks.instance("frame_tag", frame_tag, str)
        self._frame_tag = pmt.intern(frame_tag) if frame_tag else None
        super().__init__("pilot_extractor", [vectors(fft_size)] * n_rx, [vectors(self.geometry.n_pilots)])
        self._work_in_frames(self._reach, self.geometry.n_vectors, batch_frames(self._reach * n_rx * fft_size))

    def _process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        n_vectors, count = self.geometry.n_vectors, min(map(len, inputs))
        starts = self._starts(count)
        whole = starts[starts + self._reach <= count][: len(outputs[0]) // n_vectors]
        frames = outputs[0][: len(whole) * n_vectors].reshape(
            len(whole), self.geometry.n_symbols, *self.geometry.shape[-3:]
        )
        with np.errstate(all="ignore"):
            for rx, spectra in enumerate(inputs):
                frames[:, :, rx] = self._extraction.pilots(spectra[whole[:, None, None] + self._extraction.blocks])
        tags = self._tags_by_item(0, count)
        for frame, start in enumerate(whole.tolist()):
            for tag in tags[start]:
                self.add_item_tag(0, self.nitems_written(0) + frame * n_vectors, tag.key, tag.value, tag.srcid)
        self.consume_each(int(starts[len(whole)]) if len(whole) < len(starts) else count)
        self.produce(0, len(whole) * n_vectors)

    def _starts(self, count: int) -> Array:
        """Of the frames in the next `count` symbols, less those that the next frame cuts short."""
        if self._frame_tag is None:
            return np.arange(-self.nitems_read(0) % self._frame_symbols, count, self._frame_symbols)
        starts = np.unique([item for item, _ in self._tags(0, count, self._frame_tag)]).astype(int)
        return starts[np.diff(starts, append=np.inf) >= self._reach]

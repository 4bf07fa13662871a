"""From a user's frames to the rows of a `Layout`, and back. Frames already in that order are not copied."""

from typing import Protocol

import numpy as np

from gr_mhomp.model.geometry import SYMBOLS, is_plain
from gr_mhomp.model.layout import Layout
from gr_mhomp.support.checks import Array, for_kernels


class Arrangement(Protocol):
    def rows_of(self, frames: Array) -> Array:
        """Contiguous (frames, rows, size)."""

    def room_for(self, channels: Array) -> Array:
        """The same shape, to be written and then restored."""

    def restore(self, rows: Array, channels: Array) -> None: ...


def arrangement_for(layout: Layout) -> Arrangement:
    is_in_order = is_plain(layout.geometry) or np.array_equal(layout.frame_rows, np.arange(len(layout.frame_rows)))
    return _Transposed(layout) if is_in_order else _Gathered(layout)


class _Transposed:
    def __init__(self, layout: Layout) -> None:
        order = [1 + side.frame_axis for side in layout.sides if side.frame_axis != SYMBOLS]
        self._order = [0, *order] if is_plain(layout.geometry) else range(1 + len(layout.geometry.shape))
        self._row_shape = layout.row_shape

    def rows_of(self, frames: Array) -> Array:
        return for_kernels(frames.transpose(self._order)).reshape(len(frames), *self._row_shape)

    def room_for(self, channels: Array) -> Array:
        target, shape = channels.transpose(self._order), (len(channels), *self._row_shape)
        return target.reshape(shape) if target.flags.c_contiguous else np.empty(shape, np.complex64)

    def restore(self, rows: Array, channels: Array) -> None:
        target = channels.transpose(self._order)
        if not target.flags.c_contiguous:
            target[:] = rows.reshape(target.shape)


class _Gathered:
    """A row that the frame lacks takes any other's samples, which the pursuit ignores."""

    def __init__(self, layout: Layout) -> None:
        self._sources, self._row_shape = layout.frame_rows, layout.row_shape
        self._n_vectors = layout.geometry.n_vectors
        self._targets = layout.vector_rows

    def rows_of(self, frames: Array) -> Array:
        return frames.reshape(len(frames), self._n_vectors, self._row_shape[1]).take(self._sources, axis=1)

    def room_for(self, channels: Array) -> Array:
        return np.empty((len(channels), *self._row_shape), np.complex64)

    def restore(self, rows: Array, channels: Array) -> None:
        channels[:] = rows.take(self._targets, axis=1).reshape(channels.shape)

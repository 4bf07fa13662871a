"""The estimate on every data subcarrier."""

import functools
from collections.abc import Sequence

from numpy.typing import ArrayLike

from gr_mhomp.blocks._base import Block, batch_frames, vectors
from gr_mhomp.blocks._dense_channel import DenseChannel
from gr_mhomp.interpolation.elements import to_elements
from gr_mhomp.model.geometry import MAX_FRAME_SAMPLES, MAX_PILOTS, Geometry, elements_of
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

_MOST_SAMPLES = 4 * MAX_FRAME_SAMPLES


class channel_interpolator(Block):
    """Input: the estimator's output 0, with its tags. Output: each pair's channel at `freqs_hz`.

    It is given at each of `times_s`, or else at each of the geometry's symbols.
    An array calibration upstream is undone, since the payload has not passed through it. `delay_range_s` serves
    only for diffuse frames whose tags have no taps. With `at_elements`, the pairs are those of the elements
    before the geometry's weights.
    """

    def __init__(
        self,
        geometry: Geometry,
        freqs_hz: ArrayLike,
        *,
        times_s: ArrayLike | None = None,
        delay_range_s: tuple[float, float] | None = None,
        at_elements: bool = False,
    ) -> None:
        checks.instance("geometry", geometry, Geometry)
        freqs = checks.real_vector("freqs_hz", freqs_hz)
        times = None if times_s is None else checks.real_vector("times_s", times_s)
        count = checks.whole_number("the length of freqs_hz", len(freqs), 1, 4 * MAX_PILOTS)
        self._to_elements = (
            functools.partial(to_elements, geometry, freqs_hz=freqs, times_s=times)
            if checks.flag("at_elements", at_elements)
            else None
        )
        n_pairs, n_times = (elements_of(geometry) if at_elements else geometry).n_pairs, geometry.n_symbols
        if times is not None:
            n_times = checks.whole_number(
                "the length of times_s", len(times), 1, max(_MOST_SAMPLES // (n_pairs * count), 1)
            )
        self._items_in, self._items_out = geometry.n_vectors, n_pairs * n_times
        self._dense = DenseChannel(geometry, freqs, times, delay_range_s)
        super().__init__("channel_interpolator", [vectors(geometry.n_pilots)], [vectors(count)])
        samples = max(self._items_in * geometry.n_pilots, self._items_out * count)
        self._work_in_frames(self._items_in, self._items_out, batch_frames(samples))

    def _process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        size_in, size_out, first_out = self._items_in, self._items_out, self.nitems_written(0)
        count = min(len(inputs[0]) // size_in, len(outputs[0]) // size_out)
        tags = self._tags_by_item(0, count * size_in)
        for frame in range(count):
            items, dense = inputs[0][frame * size_in :][:size_in], outputs[0][frame * size_out :][:size_out]
            try:
                channel, _, paths, _ = self._dense.of(items, tags[frame * size_in])
                dense[:] = (self._to_elements(channel, paths) if self._to_elements else channel).reshape(dense.shape)
            except Exception as error:
                dense[:] = 0
                self._report_once("a frame is left zero", error)
        for item, on_item in tags.items():
            for tag in on_item:
                at = first_out + item // size_in * size_out + item % size_in % size_out
                self.add_item_tag(0, at, tag.key, tag.value, tag.srcid)
        self.consume(0, count * size_in)
        self.produce(0, count * size_out)

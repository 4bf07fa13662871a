"""The estimate on every data subcarrier."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from gr_mhomp.blocks._base import Block, batch_frames, vectors
from gr_mhomp.blocks._dense_channel import DenseChannel
from gr_mhomp.model.geometry import MAX_PILOTS, Geometry
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array


class channel_interpolator(Block):
    """Input: the estimator's output 0, with its tags. Output: each pair's channel at `freqs_hz`.

    Give the estimator's `delay_range_s` if it has one: diffuse energy is placed within it. An array
    calibration upstream is undone, since the payload has not passed through it.
    """

    def __init__(
        self, geometry: Geometry, freqs_hz: ArrayLike, *, delay_range_s: tuple[float, float] | None = None
    ) -> None:
        checks.instance("geometry", geometry, Geometry)
        self._geometry, self._freqs_hz = geometry, checks.real_vector("freqs_hz", freqs_hz)
        count = checks.whole_number("the length of freqs_hz", len(self._freqs_hz), 1, 4 * MAX_PILOTS)
        self._dense = DenseChannel(geometry, self._freqs_hz, delay_range_s)
        super().__init__("channel_interpolator", [vectors(geometry.n_pilots)], [vectors(count)])
        self._work_in_frames(
            geometry.n_pairs, geometry.n_pairs, batch_frames(geometry.n_pairs * max(count, geometry.n_pilots))
        )

    def _process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        size = self._geometry.n_pairs
        count = min(len(inputs[0]), len(outputs[0])) // size * size
        tags = self._tags_by_item(0, count)
        for first in range(0, count, size):
            try:
                dense = self._dense.of(inputs[0][first : first + size], tags[first])[0]
                outputs[0][first : first + size] = dense.reshape(size, -1)
            except Exception as error:
                outputs[0][first : first + size] = 0
                self._report_once("a frame is left zero", error)
        self._pass_on(count)

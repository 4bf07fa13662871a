"""Give packets one timing and one phase."""

from collections.abc import Sequence

from gr_mhomp.blocks._base import Block, batch_frames, vectors
from gr_mhomp.calibration.alignment import Aligner
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.support.checks import Array


class frame_aligner(Block):
    """Serial pilot vectors in and out, with their tags: `gr_mhomp.align` on a stream from one sender.

    It cannot look ahead, so a chain that starts turned stays so until a few frames have outvoted that.
    """

    def __init__(self, geometry: Geometry) -> None:
        self._aligner, self._geometry = Aligner(geometry), geometry
        super().__init__("frame_aligner", [vectors(geometry.n_pilots)], [vectors(geometry.n_pilots)])
        self._work_in_frames(
            geometry.n_vectors, geometry.n_vectors, batch_frames(geometry.n_vectors * geometry.n_pilots)
        )

    def _process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        count = min(len(inputs[0]), len(outputs[0])) // self._geometry.n_vectors * self._geometry.n_vectors
        outputs[0][:count] = self._aligner.aligned(inputs[0][:count])
        self._pass_on(count)

"""How far an estimate is from the truth."""

import math
from collections.abc import Sequence

import numpy as np

from gr_mhomp.blocks._base import Block, vectors
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.sim.channels import mean_power
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

_LEAST_NMSE = 1e-30  # keeps a perfect estimate's decibels finite


class nmse_meter(Block):
    """Inputs: the estimate and the truth, both serial. Output, optional: each frame's NMSE in dB.

    A frame whose truth is zero, or that is not finite, gives NaN and stays out of the mean.
    """

    def __init__(self, geometry: Geometry) -> None:
        checks.instance("geometry", geometry, Geometry)
        super().__init__("nmse_meter", [vectors(geometry.n_pilots)] * 2, [np.float32], optional_outputs=1)
        self._n_vectors, self._sum, self._frames = geometry.n_vectors, 0.0, 0
        self._work_in_frames(geometry.n_vectors, 1, 1)

    def nmse_db(self) -> float:
        """Of the mean over the frames so far."""
        return 10 * math.log10(self._sum / self._frames) if self._frames else math.nan

    def frames(self) -> int:
        return self._frames

    def _process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        size = self._n_vectors
        count = min(len(inputs[0]) // size, len(inputs[1]) // size, *(len(output) for output in outputs))
        for frame in range(count):
            estimate, truth = (items[frame * size : (frame + 1) * size] for items in inputs)
            with np.errstate(all="ignore"):
                ratio = np.maximum(np.float64(mean_power(estimate - truth)) / mean_power(truth), _LEAST_NMSE)
            if np.isfinite(ratio):
                self._sum, self._frames = self._sum + float(ratio), self._frames + 1
            if outputs:
                outputs[0][frame] = 10 * math.log10(ratio) if np.isfinite(ratio) else math.nan
        self.consume_each(count * size)
        if outputs:
            self.produce(0, count)

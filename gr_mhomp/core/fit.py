"""What every method returns to the estimator."""

from typing import NamedTuple, Protocol

import numpy as np

from gr_mhomp.core.axis import Layout
from gr_mhomp.core.checks import Array
from gr_mhomp.core.kernels.structures import OUTCOME


class Fits(NamedTuple):
    """Results for a run of frames, in the order of a `Layout`. Unused paths are zero."""

    channels: Array  # (frames, rows, sensors of the last axis)
    parameters: Array  # (frames, paths, axes)
    gains: Array  # (frames, paths, snapshots)
    outcomes: Array  # (frames,) OUTCOME

    @classmethod
    def around(cls, channels: Array, layout: Layout, capacity: int) -> "Fits":
        return cls(
            channels,
            np.zeros((len(channels), capacity, len(layout.axes))),
            np.zeros((len(channels), capacity, layout.n_snapshots), complex),
            np.zeros(len(channels), OUTCOME),
        )

    def part(self, frames: slice) -> "Fits":
        return Fits(*(array[frames] for array in self))


class Method(Protocol):
    capacity: int
    """The most paths that it writes for one frame."""

    def fit(self, frames: Array, fits: Fits) -> None:
        """Fill `fits` from frames shaped as its channels. Several threads may call it at once."""

    def to_model(self, parameters: Array, gains: Array) -> tuple[Array, Array]:
        """Its (paths, axes) parameters and (paths, snapshots) gains, in the signal model's terms."""

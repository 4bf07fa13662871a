"""What every method gives the estimator."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from gr_mhomp.method.outcome import OUTCOME
from gr_mhomp.method.report import UNITS
from gr_mhomp.model.axis import Axis, Layout
from gr_mhomp.support.checks import Array


class Fits(NamedTuple):
    """Results for a run of frames, in the order of a `Layout`."""

    channels: Array  # (frames, rows, sensors of the last axis)
    coordinates: Array  # (frames, paths, axes)
    variances: Array  # the same: of the coordinates' errors, or NaN; infinite where one is unknown
    gains: Array  # (frames, paths, snapshots)
    outcomes: Array  # (frames,) OUTCOME
    states: Array  # (frames, n_rx + n_tx + n_pilots) of the sensors; written only for a frame with faults
    responses: Array  # the same: their gains

    @classmethod
    def around(cls, channels: Array, layout: Layout, capacity: int) -> "Fits":
        return cls(
            channels,
            np.empty((len(channels), capacity, len(layout.axes))),
            np.empty((len(channels), capacity, len(layout.axes))),
            np.empty((len(channels), capacity, layout.n_snapshots), complex),
            np.zeros(len(channels), OUTCOME),
            np.empty((len(channels), sum(layout.frame_shape)), np.int8),
            np.empty((len(channels), sum(layout.frame_shape)), np.complex64),
        )

    def part(self, frames: slice) -> "Fits":
        return Fits(*(array[frames] for array in self))


class Method(Protocol):
    capacity: int
    """The most paths that it writes for one frame."""
    units: Array
    """See `units_of`."""

    def fit(self, frames: Array, fits: Fits) -> None:
        """Fill `fits` from frames shaped as its channels. Several threads may call it at once."""


def units_of(axes: Sequence[Axis], conventions: Sequence[tuple[float, float, float]]) -> Array:
    """How to read a method's results, from the (spacing, centre, amplitude) of `UNITS` on each axis."""
    rows = [
        (axis.frame_axis, *own, axis.low, axis.high, axis.wraps) for axis, own in zip(axes, conventions, strict=True)
    ]
    return np.array(rows, UNITS)

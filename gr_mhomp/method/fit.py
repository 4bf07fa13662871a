"""What every method gives the estimator."""

from concurrent.futures import Executor
from typing import NamedTuple, Protocol

import numpy as np

from gr_mhomp.method.outcome import OUTCOME
from gr_mhomp.method.report import Units
from gr_mhomp.model.geometry import side_sizes
from gr_mhomp.model.layout import Layout
from gr_mhomp.support.checks import Array


class Fits(NamedTuple):
    """Results for a run of frames, in the order of a `Layout`."""

    channels: Array  # (frames, rows, sensors of the last axis)
    coordinates: Array  # (frames, paths, axes)
    variances: Array  # the same: of the coordinates' errors, or NaN; infinite where one is unknown
    gains: Array  # (frames, paths, snapshots)
    outcomes: Array  # (frames,) OUTCOME
    states: Array  # (frames, n_rx + n_tx + n_pilots + n_symbols) of the sensors; written only for a frame with faults
    responses: Array  # their gains, then two RMS strays for each of the four sides
    taps: Array  # (frames,) `Taps`, or None where the paths make the whole channel

    @classmethod
    def around(cls, channels: Array, method: "Method") -> "Fits":
        capacity, n_axes, layout = method.capacity, len(method.units.axes), method.layout
        n_sensors = sum(side_sizes(layout.geometry))
        return cls(
            channels,
            np.empty((len(channels), capacity, n_axes)),
            np.empty((len(channels), capacity, n_axes)),
            np.empty((len(channels), capacity, layout.n_snapshots), complex),
            np.zeros(len(channels), OUTCOME),
            np.empty((len(channels), n_sensors), np.int8),
            np.empty((len(channels), n_sensors + 8), np.complex64),
            np.empty(len(channels), object),
        )

    def part(self, frames: slice) -> "Fits":
        return Fits(*(array[frames] for array in self))


class Method(Protocol):
    capacity: int
    """The most paths that it writes for one frame."""
    layout: Layout
    """In which it takes frames."""
    units: Units

    def fit(self, frames: Array, fits: Fits, helpers: Executor | None = None) -> None:
        """Fill `fits` from frames shaped as its channels, with those idle threads if it can use them.

        Several threads may call it at once.
        """

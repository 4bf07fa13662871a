"""One dimension of a frame: its sensors, and the window in which its parameter is sought.

An atom is exp(-j2π · position · parameter). Positions are wavelengths and the parameter a
cosine on an array; they are hertz and seconds on the pilots.
"""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.model.geometry import Geometry
from gr_mhomp.support.checks import Array

_MAX_LATTICE_SLOTS = 2**16
_LATTICE_TOLERANCE = 3e-5  # of a step: admits float32 positions, and costs under -74 dB


@dataclass(frozen=True, eq=False)
class Axis:
    frame_axis: int
    positions: Array
    low: float
    high: float
    lattice_step: float | None
    """The largest spacing of which all gaps are multiples, if there is one."""

    @property
    def size(self) -> int:
        return len(self.positions)

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def cell(self) -> float:
        """The resolution: one over the aperture."""
        return resolution(self.positions)

    @property
    def wraps(self) -> bool:
        """Whether the window is a whole ambiguity period, so that its two ends meet."""
        return self.lattice_step is not None and self.width * self.lattice_step > 1 - 1e-9


def resolution(positions: Array) -> float:
    return float((1 - 1 / len(positions)) / np.ptp(positions))


def lattice_step(positions: Array) -> float | None:
    offsets = np.sort(positions) - positions.min()
    smallest_gap = np.diff(offsets).min()
    for divisor in range(1, 9):
        slots = np.rint(np.diff(offsets, prepend=0) * divisor / smallest_gap).cumsum()
        step = offsets[-1] / slots[-1]
        if slots[-1] < _MAX_LATTICE_SLOTS and np.abs(offsets / step - slots).max() < _LATTICE_TOLERANCE:
            return float(step)
    return None


def ambiguity_period(positions: Array) -> float:
    """Exact on a lattice; elsewhere the period of the typical spacing."""
    return 1 / (lattice_step(positions) or float(np.median(np.diff(np.sort(positions)))))


def default_delay_range_s(pilot_freqs_hz: Array) -> tuple[float, float]:
    """One period, starting below zero because a receiver's timing puts paths there."""
    period_s = ambiguity_period(pilot_freqs_hz)
    lead_s = min(period_s / 8, max(period_s / 32, 4 * resolution(pilot_freqs_hz)))
    return -lead_s, period_s - lead_s


def delay_axis(pilot_freqs_hz: Array, delay_range_s: tuple[float, float] | None) -> Axis:
    low_s, high_s = delay_range_s or default_delay_range_s(pilot_freqs_hz)
    step_hz = lattice_step(pilot_freqs_hz)
    if step_hz and (high_s - low_s) * step_hz > 1 + 1e-6:
        raise ValueError(
            f"delay_range_s spans {high_s - low_s:g} s, but delays repeat every {1 / step_hz:g} s "
            f"with pilots {step_hz:g} Hz apart"
        )
    return Axis(2, pilot_freqs_hz, low_s, high_s, step_hz)


def angle_axis(frame_axis: int, positions: Array) -> Axis:
    """Cosines from -1 to 1, or the one period around broadside if the elements are too far apart."""
    step = lattice_step(positions)
    reach = min(1.0, 0.5 / step) if step else 1.0
    return Axis(frame_axis, positions, -reach, reach, step)


@dataclass(frozen=True)
class Layout:
    """A frame as the pursuit sees it: snapshots of the searched axes.

    Elements of an array whose angle is not estimated are snapshots: they share the paths and
    have their own gains.
    """

    frame_shape: tuple[int, ...]
    axes: tuple[Axis, ...]

    @classmethod
    def of(
        cls, geometry: Geometry, estimate_aoa: bool, estimate_aod: bool, delay_range_s: tuple[float, float] | None
    ) -> "Layout":
        arrays = ((geometry.rx_positions, estimate_aoa), (geometry.tx_positions, estimate_aod))
        axes = [angle_axis(index, p) for index, (p, wanted) in enumerate(arrays) if wanted and len(p) > 1]
        if geometry.n_pilots > 1:
            axes.append(delay_axis(geometry.pilot_freqs_hz, delay_range_s))
        return cls(geometry.shape, tuple(axes))

    @property
    def order(self) -> list[int]:
        """The frame's axes as methods take them: those of snapshots, then the searched ones."""
        searched = [axis.frame_axis for axis in self.axes]
        return [index for index in range(len(self.frame_shape)) if index not in searched] + searched

    @property
    def atom_size(self) -> int:
        return math.prod(axis.size for axis in self.axes)

    @property
    def n_snapshots(self) -> int:
        return math.prod(self.frame_shape) // self.atom_size

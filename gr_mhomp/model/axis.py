"""One dimension of a frame: its sensors, and the window in which its parameter is sought.

An atom is exp(-j2π · position · parameter). Positions are wavelengths and the parameter a
cosine on an array; they are hertz and seconds on the pilots, and seconds and hertz on the symbols.
"""

from dataclasses import dataclass

import numpy as np

from gr_mhomp.model.geometry import PILOTS, SYMBOLS, Geometry, symbol_times
from gr_mhomp.support.checks import Array

_MAX_LATTICE_SLOTS = 2**16
_MOST_HOLES = 4  # as between five aggregated carriers
_NEAR_ALIAS = 0.4  # of the power; two halves of a comb that are out of step keep at least 4 / π² of it
_LATTICE_TOLERANCE = 3e-5  # of a step: admits float32 positions, and costs under -74 dB


@dataclass(frozen=True, eq=False)
class Axis:
    frame_axis: int
    positions: Array
    low: float
    high: float
    lattice_step: float | None
    """The largest spacing of which all gaps are multiples, if there is one."""
    cell: float
    """The resolution: one over the aperture."""
    node_spacing: float | None = None
    """What a search may take, on an axis that does not separate from its array's others."""

    @property
    def size(self) -> int:
        return len(self.positions)

    @property
    def width(self) -> float:
        return self.high - self.low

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


def default_period_s(pilot_freqs_hz: Array) -> float:
    """The delays that the pilots tell apart: up to the first that looks much like zero.

    LTE's comb steps over DC, so it lies on a grid six times finer. Its near-aliases are still those of the comb.
    """
    offsets_hz, period_s = np.sort(pilot_freqs_hz) - pilot_freqs_hz.min(), ambiguity_period(pilot_freqs_hz)
    gaps_hz = np.diff(offsets_hz)
    if lattice_step(pilot_freqs_hz) is None or gaps_hz.max() * period_s < 1.5:
        return period_s
    slots = np.rint(offsets_hz * period_s).astype(int)
    alike = np.abs(np.fft.fft(np.bincount(slots), 8 * (slots[-1] + 1)) / len(slots)) ** 2
    delays_s = np.arange(len(alike)) * period_s / len(alike)
    is_alias = (alike > _NEAR_ALIAS) & (alike >= np.roll(alike, 1)) & (alike >= np.roll(alike, -1))
    # A few holes split a band, and give a path's own pulse fringes. Only a gap that recurs makes an alias.
    recurring_hz = np.sort(gaps_hz)[-_MOST_HOLES - 1 :][0]
    is_alias &= np.minimum(delays_s, period_s - delays_s) > 0.5 / recurring_hz
    return float(delays_s[is_alias].min(initial=period_s))


def default_delay_range_s(pilot_freqs_hz: Array) -> tuple[float, float]:
    """One period, starting below zero because a receiver's timing puts paths there.

    An earlier path is still right on the pilots if the period is exact. Where it is not, the window starts sooner.
    """
    period_s = default_period_s(pilot_freqs_hz)
    lead_s = min(period_s / 8, max(period_s / 32, 4 * resolution(pilot_freqs_hz)))
    if period_s < ambiguity_period(pilot_freqs_hz):
        lead_s = period_s / 4
    return -lead_s, period_s - lead_s


def delay_axis(pilot_freqs_hz: Array, delay_range_s: tuple[float, float] | None) -> Axis:
    low_s, high_s = delay_range_s or default_delay_range_s(pilot_freqs_hz)
    step_hz = lattice_step(pilot_freqs_hz)
    if step_hz and (high_s - low_s) * step_hz > 1 + 1e-6:
        raise ValueError(
            f"delay_range_s spans {high_s - low_s:g} s, but delays repeat every {1 / step_hz:g} s "
            f"with pilots {step_hz:g} Hz apart"
        )
    return Axis(PILOTS, pilot_freqs_hz, low_s, high_s, step_hz, resolution(pilot_freqs_hz))


def angle_axis(frame_axis: int, positions: Array) -> Axis:
    """Cosines from -1 to 1, or the one period around broadside if the elements are too far apart."""
    step = lattice_step(positions)
    reach = min(1.0, 0.5 / step) if step else 1.0
    return Axis(frame_axis, positions, -reach, reach, step, resolution(positions))


def typical_gap(positions: Array) -> float:
    """The lower median, which unlike a mean of two is a gap that occurs."""
    gaps = np.sort(np.diff(np.sort(positions)))
    return float(gaps[(len(gaps) - 1) // 2])


def doppler_axis(symbol_times_s: Array) -> Axis:
    """Its parameter is minus the Doppler shift. The window is the period of the symbols' typical spacing."""
    typical_s, step_s = typical_gap(symbol_times_s), lattice_step(symbol_times_s)
    reach_hz = 0.5 / (step_s if step_s and typical_s < 1.01 * step_s else typical_s)
    return Axis(SYMBOLS, symbol_times_s, -reach_hz, reach_hz, step_s, resolution(symbol_times_s))


def doppler_reach_hz(geometry: Geometry) -> float | None:
    """The largest shift that its symbols can tell, if they can tell any."""
    return doppler_axis(symbol_times(geometry)).high if geometry.n_symbols > 1 else None

"""The path display's widget."""

import functools
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from PyQt5 import QtGui, QtWidgets

# isort: split
import pyqtgraph

from gr_mhomp.blocks.widgets.frame import FOUND_COLOUR, TRUE_COLOUR, Display, add_labels, add_plot, canvas, place_labels
from gr_mhomp.blocks.widgets.sounder import SounderPlots
from gr_mhomp.blocks.widgets.table import PathTable
from gr_mhomp.method.taps import Taps
from gr_mhomp.model.aperture import apertures_of
from gr_mhomp.model.axis import doppler_reach_hz
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.model.paths import Paths
from gr_mhomp.model.quantities import ANGLES, AZIMUTHS, DELAY, DOPPLER, ELEVATIONS, Quantity, known_quantities, power_db
from gr_mhomp.support.checks import Array
from gr_mhomp.support.colours import TRACK_COLOURS

Panel = tuple[Quantity, Quantity | None]
"""Along and up; None is the power."""
_RANGE_DB = 40  # from the largest marker to the smallest
_STALE_OPACITY = 0.15
_TRAIL_LENGTH = 40  # drawings
_MOST_NAMED, _MOST_TRUE = 12, 24
_LONGEST_IN_NS = 5e-6


class _Marks(NamedTuple):
    found: pyqtgraph.ScatterPlotItem
    true: pyqtgraph.ScatterPlotItem
    trails: list[pyqtgraph.PlotCurveItem]
    labels: list[pyqtgraph.TextItem]


@functools.cache
def brush_of(colour: str) -> QtGui.QBrush:
    """Shared, because pyqtgraph renders a marker anew for each brush."""
    return pyqtgraph.mkBrush(f"{colour}d0")


def names_and_colours(count: int, tracks: Array | None) -> tuple[list[str], list[str]]:
    """Of a frame's paths: their tracks', or else their ranks."""
    if tracks is None:
        return list(map(str, range(count))), [FOUND_COLOUR] * count
    return list(map(str, tracks)), [TRACK_COLOURS[track % len(TRACK_COLOURS)] for track in tracks.tolist()]


class PathWidget(Display):
    """A panel for each array and one for the Doppler shift, as far as those are known, and else one of power."""

    def __init__(
        self,
        geometry: Geometry,
        delay_range_s: tuple[float, float],
        relative_delays: bool,
        period_s: float,
        refresh: Callable[[], None],
    ) -> None:
        super().__init__(period_s, refresh)
        self._relative_delays, self._key = relative_delays, ""
        unit, scale = ("ns", 1e9) if delay_range_s[1] - delay_range_s[0] < _LONGEST_IN_NS else ("µs", 1e6)
        label = f"delay{' after the strongest path' * relative_delays} ({unit})"
        self._delay = DELAY._replace(label=label, heading=f"delay ({unit})", scale=scale)
        self._ranges = _ranges_of(geometry) | {DELAY: (delay_range_s[0] * scale, delay_range_s[1] * scale)}
        self._canvas, self._table, side_by_side = canvas(300, 240), PathTable(self._delay), QtWidgets.QHBoxLayout()
        side_by_side.addWidget(self._canvas, 1)
        side_by_side.addWidget(self._table)
        self._rows.addLayout(side_by_side, 3)
        self._sounder = SounderPlots(geometry, self._delay, delay_range_s, period_s) if geometry.n_pilots > 1 else None
        if self._sounder:
            self._rows.addWidget(self._sounder.canvas, 2)
        self._panels: dict[Panel, _Marks] = {}
        self._history: deque[tuple[Paths, Array]] = deque(maxlen=_TRAIL_LENGTH)
        expected = _expected_quantities(geometry)
        self._table.make_room(expected + [ELEVATIONS[AZIMUTHS.index(each)] for each in expected if each in AZIMUTHS])
        self._lay_out(_panels_for(expected))

    def show_status(self, caption: str, status: str, is_stale: bool) -> None:
        super().show_status(caption if is_stale else caption + self._key, status, is_stale)
        self._table.setEnabled(not is_stale)
        for each in self._canvas.ci.items:
            each.setOpacity(_STALE_OPACITY if is_stale and self._key else 1)
        if self._sounder:
            self._sounder.scroll(is_stale)

    def _lay_out(self, panels: list[Panel]) -> None:
        self._canvas.clear()
        self._canvas.setMinimumWidth(300 * len(panels))
        self._panels = {}
        for panel in panels:
            labels = ("relative power (dB)" if q is None else (self._delay if q is DELAY else q).label for q in panel)
            plot = add_plot(self._canvas, *labels)
            plot.setRange(xRange=self._ranges[panel[0]], yRange=self._ranges[panel[1]])
            for side, quantity in zip(("bottom", "left"), panel, strict=True):
                if quantity not in (None, DELAY, DOPPLER):
                    low, high = map(int, self._ranges[quantity])
                    plot.getAxis(side).setTicks(
                        [[(each, str(each)) for each in range(low, high + 1, (high - low) // 6)]]
                    )
            trails = [pyqtgraph.PlotCurveItem(pen=pyqtgraph.mkPen(colour, width=1)) for colour in TRACK_COLOURS]
            true = pyqtgraph.ScatterPlotItem(pen=pyqtgraph.mkPen(TRUE_COLOUR), brush=None)
            found = pyqtgraph.ScatterPlotItem(pen=None)
            for item in (*trails, true, found):
                plot.addItem(item)
            self._panels[panel] = _Marks(found, true, trails, add_labels(plot, _MOST_NAMED))

    def show_paths(
        self, found: Paths, tracks: Array | None, truth: Paths | None, taps: Taps | None, response: Array | None
    ) -> None:
        names, colours = names_and_colours(len(found), tracks)
        brushes, start_s = list(map(brush_of, colours)), self._start_s(found)
        self._key = f" | {_key(tracks is not None, truth)}"  # in the plot, a legend would pass for paths
        self._table.show_paths(found, names, colours, start_s)
        if self._sounder:
            self._sounder.show(found, taps, response, start_s, brushes)
        if len(found) and (panels := _panels_for(known_quantities(found))) != list(self._panels):
            self._lay_out(panels)
        if tracks is not None:
            self._history.appendleft((found, tracks))
        for panel, marks in self._panels.items():
            places = self._places(found, panel)
            marks.found.setData(*places, size=_sizes(found), brush=brushes or None)
            place_labels(marks.labels, names, places, self._spans(panel))
            if truth is not None:
                marks.true.setData(*self._places(truth, panel)[:, :_MOST_TRUE], size=_sizes(truth)[:_MOST_TRUE] + 6)
            if tracks is not None:
                self._draw_trails(panel, marks.trails, tracks)

    def _draw_trails(self, panel: Panel, curves: list[pyqtgraph.PlotCurveItem], alive: Array) -> None:
        """Lines behind the paths that are there now, as far back as the last jump."""
        ids = np.concatenate([tracks for _, tracks in self._history])
        places = np.hstack([self._places(paths, panel) for paths, _ in self._history])
        lines: list[list[Array]] = [[np.empty((2, 0))] for _ in curves]
        for track in alive.tolist():
            own = places[:, ids == track]
            jumps = np.flatnonzero((self._spans(panel) / 4 < np.abs(np.diff(own)).T).any(axis=1))
            lines[track % len(curves)] += [own[:, : jumps[0] + 1] if len(jumps) else own, np.full((2, 1), np.nan)]
        for curve, parts in zip(curves, lines, strict=True):
            curve.setData(*np.hstack(parts), connect="finite")

    def _spans(self, panel: Panel) -> Array:
        return np.ptp([self._ranges[quantity] for quantity in panel], axis=1)

    def _places(self, paths: Paths, panel: Panel) -> Array:
        """(2, paths)"""
        delays = (paths.delay_s - self._start_s(paths)) * self._delay.scale
        return np.array([delays if q is DELAY else _power_db(paths) if q is None else q.of(paths) for q in panel])

    def _start_s(self, paths: Paths) -> float:
        return float(paths.delay_s[np.abs(paths.gain).argmax()]) if self._relative_delays and len(paths) else 0.0


def _key(has_tracks: bool, truth: Paths | None) -> str:
    key = "●&nbsp;found, coloured by track" if has_tracks else f'<font color="{FOUND_COLOUR}">●</font>&nbsp;found'
    if truth is None:
        return key
    some = f", the strongest {_MOST_TRUE} of {len(truth)}" * (len(truth) > _MOST_TRUE)
    return f'{key} &nbsp;<font color="{TRUE_COLOUR}">○</font>&nbsp;true{some}'


def _panels_for(quantities: list[Quantity]) -> list[Panel]:
    panels: list[Panel] = [
        (each, ELEVATIONS[AZIMUTHS.index(each)]) if each in AZIMUTHS else (DELAY, each)
        for each in quantities
        if each not in ELEVATIONS
    ]
    return panels if any(panel[0] is DELAY for panel in panels) else [*panels, (DELAY, None)]


def _ranges_of(geometry: Geometry) -> dict[Quantity | None, tuple[float, float]]:
    """A flat array sees only one half of all directions."""
    reach_hz = doppler_reach_hz(geometry) or 1.0
    ranges = {None: (-_RANGE_DB, 0.0), DOPPLER: (-reach_hz, reach_hz)}
    for angle, azimuth, elevation, aperture in zip(ANGLES, AZIMUTHS, ELEVATIONS, apertures_of(geometry), strict=True):
        x, _, z = aperture.normal.round(3)
        ranges |= {
            angle: (0, 180),
            azimuth: (-90, 90) if x == 1 else (-180, 180),
            elevation: (0 if z == 1 else -90, 90),
        }
    return ranges


def _expected_quantities(geometry: Geometry) -> list[Quantity]:
    arrays = (
        ([], [ANGLES[side]], [AZIMUTHS[side]])[min(each.n_dims, 2)] for side, each in enumerate(apertures_of(geometry))
    )
    return [quantity for array in arrays for quantity in array] + [DOPPLER] * (geometry.n_symbols > 1)


def _power_db(paths: Paths) -> Array:
    return power_db(paths).clip(-_RANGE_DB)


def _sizes(paths: Paths) -> Array:
    return 20 + 15 * _power_db(paths) / _RANGE_DB

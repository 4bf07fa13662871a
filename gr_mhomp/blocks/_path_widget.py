"""The path display's Qt widget."""

import functools
import weakref
from collections import deque
from collections.abc import Callable

import numpy as np
from PyQt5 import QtCore, QtGui, QtWidgets

# isort: split
import pyqtgraph  # after PyQt5, so that it binds to the Qt that GNU Radio uses

from gr_mhomp.blocks._path_table import PathTable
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
_FOUND_COLOUR, _TRUE_COLOUR = "#1f77b4", "#d62728"
_ROOM, _LARGEST_WINDOW = QtCore.QSize(360, 140), QtCore.QSize(1280, 720)
_STALE_OPACITY = 0.15
_SCALE_DB = np.array([0, -10, -20, -30, -40])
_TRAIL_LENGTH = 40  # drawings


@functools.cache
def _brush(colour: int, age: int) -> QtGui.QBrush:
    """Shared, because pyqtgraph renders a marker anew for each brush."""
    shade = QtGui.QColor(TRACK_COLOURS[colour])
    shade.setAlphaF(0.85 * (1 - age / _TRAIL_LENGTH))
    return QtGui.QBrush(shade)


def _brushes(tracks: Array, age: int) -> list[QtGui.QBrush]:
    return [_brush(colour, age) for colour in (tracks % len(TRACK_COLOURS)).tolist()]


class PathWidget(QtWidgets.QWidget):
    """A panel for each array and one for the Doppler shift, as far as those are known, and else one of power."""

    def __init__(
        self,
        geometry: Geometry,
        delay_range_s: tuple[float, float],
        relative_delays: bool,
        period_s: float,
        refresh: Callable[[], None],
    ) -> None:
        if QtWidgets.QApplication.instance() is None:
            raise RuntimeError("the path display needs a QApplication: set the flowgraph's Generate Options to QT GUI")
        super().__init__()
        self._relative_delays, self._delay_range_s = relative_delays, delay_range_s
        self._caption = QtWidgets.QLabel("waiting for frames")
        self._caption.setAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
        self._canvas = pyqtgraph.GraphicsLayoutWidget()
        self._canvas.setBackground("w")
        self._status, self._table = QtWidgets.QLabel(), PathTable()
        self._status.setAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
        for label in (self._caption, self._status):
            label.setTextFormat(QtCore.Qt.TextFormat.RichText)
            label.setWordWrap(True)  # or a long line would widen the window
        self._status.hide()
        layout = QtWidgets.QVBoxLayout(self)
        for widget, stretch in ((self._caption, 0), (self._status, 0), (self._canvas, 1), (self._table, 0)):
            layout.addWidget(widget, stretch)
        self._canvas.setMinimumSize(560, 280)
        self._canvas.setSizePolicy(QtWidgets.QSizePolicy.Policy.Ignored, QtWidgets.QSizePolicy.Policy.Ignored)
        self._key, self._was_shown = "", False
        self._panels: dict[Panel, tuple[pyqtgraph.ScatterPlotItem, ...]] = {}
        self._history: deque[tuple[Paths, Array]] = deque(maxlen=_TRAIL_LENGTH)
        self._ranges = _ranges_of(geometry)
        self._lay_out(_panels_for(_expected_quantities(geometry)))
        self._refresh = weakref.WeakMethod(refresh)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._tick)
        self._timer.start(round(1000 * period_s))

    def showEvent(self, event: QtGui.QShowEvent | None) -> None:
        """Companion's window opens at a fixed small size, and would hide half of us behind scroll bars."""
        window, content = self.window(), self.parentWidget()
        if window and content and not self._was_shown:
            window.resize(window.size().expandedTo(content.minimumSizeHint() + _ROOM).boundedTo(_LARGEST_WINDOW))
        self._was_shown = True

    def show_status(self, caption: str, status: str, is_stale: bool) -> None:
        self._caption.setText(caption if is_stale else caption + self._key)
        self._status.setText(status)
        self._status.setVisible(bool(status))
        self._table.setEnabled(not is_stale)
        for scatters in self._panels.values():
            for scatter in scatters:
                scatter.setOpacity(_STALE_OPACITY if is_stale else 1)

    def _tick(self) -> None:
        if refresh := self._refresh():
            refresh()

    def _lay_out(self, panels: list[Panel]) -> None:
        self._canvas.clear()
        self._canvas.setMinimumWidth(max(560, 330 * len(panels)))
        self._panels = {}
        for panel in panels:
            plot = self._canvas.addPlot()
            for side, quantity, set_range in zip(
                ("bottom", "left"), panel, (plot.setXRange, plot.setYRange), strict=True
            ):
                if quantity is DELAY:
                    plot.setLabel(
                        side, "delay after the strongest path" if self._relative_delays else "delay", units="s"
                    )
                    set_range(*self._delay_range_s)
                    continue
                low, high = self._ranges[quantity]
                plot.setLabel(side, "relative power (dB)" if quantity is None else quantity.label)
                set_range(low, high)
                if quantity not in (None, DOPPLER):
                    steps = range(int(low), int(high) + 1, int(high - low) // 6)
                    plot.getAxis(side).setTicks([[(degrees, str(degrees)) for degrees in steps]])
            plot.showGrid(x=True, y=True, alpha=0.15)
            for side in ("left", "bottom"):
                plot.getAxis(side).setTextPen("k")
            found = pyqtgraph.ScatterPlotItem(pen=None, brush=f"{_FOUND_COLOUR}c0")
            true = pyqtgraph.ScatterPlotItem(pen=pyqtgraph.mkPen(_TRUE_COLOUR, width=1.5), brush=None)
            trails = pyqtgraph.ScatterPlotItem(pen=None, size=5)
            for scatter in (trails, found, true):
                plot.addItem(scatter)
            self._panels[panel] = found, true, trails
        if panels != [(DELAY, None)]:
            self._add_power_scale()

    def _add_power_scale(self) -> None:
        scale = self._canvas.addPlot()
        scale.addItem(
            pyqtgraph.ScatterPlotItem(0 * _SCALE_DB, _SCALE_DB, size=_sizes(_SCALE_DB), pen=None, brush="#888")
        )
        for side in ("left", "bottom"):
            scale.hideAxis(side)
        scale.setLabel("right", "relative power (dB)")
        scale.getAxis("right").setTicks([[(level, str(level)) for level in _SCALE_DB]])
        scale.getAxis("right").setTextPen("k")
        scale.setRange(xRange=(-1, 1), yRange=(-_RANGE_DB - 15, 10))
        scale.setMouseEnabled(False, False)
        scale.hideButtons()
        scale.setFixedWidth(85)

    def show_paths(self, found: Paths, tracks: Array | None, truth: Paths | None) -> None:
        # In the plot, a legend would pass for paths.
        key = f'<font color="{_FOUND_COLOUR}">●</font> found' if tracks is None else "● found, a colour a track"
        key += "" if truth is None else f' &nbsp;<font color="{_TRUE_COLOUR}">○</font>&nbsp;true'
        self._key = f" | {key}"
        self._table.show_paths(found, tracks, self._start_s(found))
        if len(found) and (panels := _panels_for(known_quantities(found))) != list(self._panels):
            self._lay_out(panels)
        if tracks is not None:
            self._history.appendleft((found, tracks))
        for panel, (found_marks, true_marks, trails) in self._panels.items():
            found_marks.setData(*self._places(found, panel), size=_sizes(_power_db(found)))
            if tracks is not None and len(tracks):
                found_marks.setBrush(_brushes(tracks, 0))
            if truth is not None:
                true_marks.setData(*self._places(truth, panel), size=_sizes(_power_db(truth)) + 6)
            if self._history:
                trails.setData(
                    *np.hstack([self._places(paths, panel) for paths, _ in self._history]),
                    brush=[brush for age, (_, ids) in enumerate(self._history) for brush in _brushes(ids, age)],
                )

    def _places(self, paths: Paths, panel: Panel) -> Array:
        """(2, paths)"""
        delays_s = paths.delay_s - self._start_s(paths)
        return np.array(
            [delays_s if each is DELAY else _power_db(paths) if each is None else each.of(paths) for each in panel]
        )

    def _start_s(self, paths: Paths) -> float:
        return float(paths.delay_s[np.abs(paths.gain).argmax()]) if self._relative_delays and len(paths) else 0.0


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


def _sizes(power_db: Array) -> Array:
    return 22 + 18 * power_db / _RANGE_DB

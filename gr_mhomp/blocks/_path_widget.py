"""The path display's Qt widget."""

import weakref
from collections.abc import Callable

import numpy as np
from PyQt5 import QtCore, QtWidgets

# isort: split
import pyqtgraph  # after PyQt5, so that it binds to the Qt that GNU Radio uses

from gr_mhomp.model.geometry import Geometry
from gr_mhomp.model.paths import Paths

_RANGE_DB = 40  # from the largest marker to the smallest
_FOUND_COLOUR, _TRUE_COLOUR = "#1f77b4", "#d62728"


class PathWidget(QtWidgets.QWidget):
    """One panel for each array with an angle, or one of power if neither has."""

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
        layout = QtWidgets.QVBoxLayout(self)
        layout.addWidget(self._caption)
        layout.addWidget(self._canvas)
        self.setMinimumSize(480, 280)
        self._panels: dict[str, tuple[pyqtgraph.ScatterPlotItem, pyqtgraph.ScatterPlotItem]] = {}
        self._lay_out([name for name, count in (("aoa_rad", geometry.n_rx), ("aod_rad", geometry.n_tx)) if count > 1])
        self._refresh = weakref.WeakMethod(refresh)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._tick)
        self._timer.start(round(1000 * period_s))

    def _tick(self) -> None:
        if refresh := self._refresh():
            refresh()

    def _lay_out(self, angles: list[str]) -> None:
        labels = {
            "aoa_rad": "angle of arrival (deg)",
            "aod_rad": "angle of departure (deg)",
            "gain": "relative power (dB)",
        }
        self._canvas.clear()
        self._panels = {}
        for name in angles or ["gain"]:
            plot = self._canvas.addPlot()
            plot.setLabel("bottom", "delay after the strongest path" if self._relative_delays else "delay", units="s")
            plot.setLabel("left", labels[name])
            plot.setRange(xRange=self._delay_range_s, yRange=(-_RANGE_DB, 0) if name == "gain" else (0, 180))
            if name != "gain":
                plot.getAxis("left").setTicks([[(degrees, str(degrees)) for degrees in range(0, 181, 30)]])
            plot.showGrid(x=True, y=True, alpha=0.15)
            for side in ("left", "bottom"):
                plot.getAxis(side).setTextPen("k")
            found = pyqtgraph.ScatterPlotItem(pen=None, brush=f"{_FOUND_COLOUR}c0")
            true = pyqtgraph.ScatterPlotItem(pen=pyqtgraph.mkPen(_TRUE_COLOUR, width=1.5), brush=None)
            plot.addItem(found)
            plot.addItem(true)
            self._panels[name] = found, true

    def show_paths(self, found: Paths, truth: Paths | None, caption: str) -> None:
        key = f'<font color="{_FOUND_COLOUR}">●</font> found'  # in the plot, a legend would pass for paths
        key += "" if truth is None else f' &nbsp;<font color="{_TRUE_COLOUR}">○</font> true'
        self._caption.setText(f"{caption} | {key}")
        angles = [name for name in ("aoa_rad", "aod_rad") if np.isfinite(getattr(found, name)).any()]
        if len(found) and (angles or ["gain"]) != list(self._panels):
            self._lay_out(angles)
        for name, scatters in self._panels.items():
            for scatter, paths, margin in zip(scatters, (found, truth), (0, 6), strict=True):
                if paths is None or not np.any(paths.gain):
                    scatter.clear()
                    continue
                strength = np.abs(paths.gain)
                power_db = 20 * np.log10(np.maximum(strength / strength.max(), 10 ** (-_RANGE_DB / 20)))
                scatter.setData(
                    x=paths.delay_s - self._relative_delays * paths.delay_s[strength.argmax()],
                    y=power_db if name == "gain" else np.degrees(getattr(paths, name)),
                    size=margin + 22 + 18 * power_db / _RANGE_DB,
                )

"""The position map's widget."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np
from PyQt5 import QtCore

# isort: split
import pyqtgraph

from gr_mhomp.blocks.widgets.frame import FOUND_COLOUR, TRUE_COLOUR, Display, add_labels, add_plot, canvas, place_labels
from gr_mhomp.location.stations import Station
from gr_mhomp.support.checks import Array

KEY = (
    f'▲&nbsp;station &nbsp;<font color="{FOUND_COLOUR}">●</font>&nbsp;estimate, in its 95% ellipse &nbsp;'
    f'<font color="{TRUE_COLOUR}">+</font>&nbsp;true'
)
_ELLIPSE = 5.99**0.5 * np.array([np.cos(np.linspace(0, 2 * np.pi, 61)), np.sin(np.linspace(0, 2 * np.pi, 61))])
_TRAIL_LENGTH = 60  # drawings


class Map(Display):
    """Seen from above."""

    def __init__(
        self, stations: Sequence[Station], truth_m: Array | None, period_s: float, refresh: Callable[[], None]
    ) -> None:
        super().__init__(period_s, refresh)
        self._rows.addWidget(drawing := canvas(640, 440), 1)
        self._origins_m = np.array([station.position_m for station in stations])[:, :2]
        shown_m = self._origins_m if truth_m is None else np.vstack([self._origins_m, truth_m[:, :2]])
        self._reach_m = float(np.ptp(shown_m, axis=0).max()) or 100.0
        self._plot = plot = add_plot(drawing, "x (m)", "y (m)")
        plot.setAspectLocked()
        plot.setRange(
            QtCore.QRectF(*shown_m.min(axis=0) - self._reach_m / 20, *np.ptp(shown_m, axis=0) + self._reach_m / 10)
        )
        self.bearings = plot.plot(pen=pyqtgraph.mkPen("#999", style=QtCore.Qt.PenStyle.DashLine), connect="pairs")
        self._trail = plot.plot(pen=f"{FOUND_COLOUR}70")
        self.ellipse = plot.plot(pen=pyqtgraph.mkPen(FOUND_COLOUR, width=2))
        plot.plot(*self._origins_m.T, pen=None, symbol="t1", symbolBrush="k", symbolSize=14)
        place_labels(
            add_labels(plot, len(stations)), list(map(str, range(len(stations)))), self._origins_m.T, self._reach_m
        )
        self.estimate = pyqtgraph.ScatterPlotItem(pen=None, brush=FOUND_COLOUR, size=7)
        self.truth = pyqtgraph.ScatterPlotItem(pen=None, brush=TRUE_COLOUR, symbol="+", size=13)
        for item in (self.truth, self.estimate):
            plot.addItem(item)
        self._history: deque[Array] = deque(maxlen=_TRAIL_LENGTH)

    def show_fix(self, position_m: Array, covariance_m2: Array, bearings_rad: Array, true_m: Array | None) -> None:
        ends_m = self._origins_m + 2 * self._reach_m * np.c_[np.cos(bearings_rad), np.sin(bearings_rad)]
        self.bearings.setData(*np.stack([self._origins_m, ends_m], axis=1)[np.isfinite(bearings_rad)].reshape(-1, 2).T)
        if true_m is not None:
            self.truth.setData(*true_m[:2, None])
        is_known = bool(np.isfinite(position_m).all())
        for item in (self.estimate, self.ellipse):
            item.setVisible(is_known)
        if is_known:
            self._history.append(position_m[:2])
            self._trail.setData(*np.array(self._history).T)
            self.estimate.setData(*position_m[:2, None])
            self.ellipse.setData(*position_m[:2, None] + np.linalg.cholesky(covariance_m2[:2, :2]) @ _ELLIPSE)
            view = self._plot.viewRect()
            if not view.contains(*position_m[:2]) and len(self._origins_m) == 1:
                self._plot.setRange(view.united(QtCore.QRectF(position_m[0] - 1, position_m[1] - 1, 2, 2)))

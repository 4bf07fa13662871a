"""The bearing display's widget."""

from collections.abc import Callable

import numpy as np
from PyQt5 import QtWidgets

# isort: split
import pyqtgraph

from gr_mhomp.blocks.widgets.frame import Display, add_labels, canvas, place_labels
from gr_mhomp.blocks.widgets.paths import brush_of, names_and_colours
from gr_mhomp.blocks.widgets.table import PathTable
from gr_mhomp.model.paths import Paths
from gr_mhomp.model.quantities import ANGLES, AZIMUTHS, ELEVATIONS, power_db
from gr_mhomp.support.checks import Array

_RANGE_DB, _MOST_RAYS = 40, 8


class Compass(Display):
    """The array from above, with +x to the right. A ray's length is its power, and its wedge two deviations."""

    def __init__(self, is_line: bool, period_s: float, refresh: Callable[[], None]) -> None:
        super().__init__(period_s, refresh)
        self._is_line = is_line
        self._table = PathTable(None)
        drawing = canvas(420, 380)
        side_by_side = QtWidgets.QHBoxLayout()
        side_by_side.addWidget(drawing, 1)
        side_by_side.addWidget(self._table)
        self._rows.addLayout(side_by_side, 1)
        self._table.make_room([ANGLES[0]] if is_line else [AZIMUTHS[0], ELEVATIONS[0]])
        self._plot = plot = drawing.addPlot()
        plot.setAspectLocked()
        plot.setRange(xRange=(-1.15, 1.15), yRange=(-0.15 if is_line else -1.15, 1.15))
        for side in ("left", "bottom"):
            plot.hideAxis(side)
        for level_db in range(0, -_RANGE_DB, -10):
            plot.plot(*self._places(np.linspace(0, np.pi * (1 if is_line else 2), 121), level_db), pen="#ccc")
            self._write(f"{level_db} dB", self._places(np.radians([75]), level_db)[:, 0], "#999")
        for degrees in range(0, 181, 30) if is_line else range(-150, 181, 30):
            end = self._places(np.radians([degrees]), 0)[:, 0]
            plot.plot([0, end[0]], [0, end[1]], pen="#ddd")
            self._write(f"{degrees}°", 1.1 * end, "k")
        self._wedges = [plot.plot() for _ in range(_MOST_RAYS)]
        self.tips, self._labels = pyqtgraph.ScatterPlotItem(pen=None, size=11), add_labels(plot, _MOST_RAYS)
        plot.addItem(self.tips)

    def show_status(self, caption: str, status: str, is_stale: bool) -> None:
        super().show_status(caption, status, is_stale)
        self._table.setEnabled(not is_stale)
        for item in (*self._wedges, self.tips):
            item.setOpacity(0.15 if is_stale else 1)

    def show_paths(self, paths: Paths, tracks: Array | None) -> None:
        names, colours = names_and_colours(len(paths), tracks)
        self._table.show_paths(paths, names, colours, 0.0)
        kind, levels_db = "aoa" if self._is_line else "rx_azimuth", power_db(paths).clip(5 - _RANGE_DB)
        angles_rad, stds_rad = getattr(paths, f"{kind}_rad"), np.nan_to_num(getattr(paths, f"{kind}_std_rad"))
        tips = np.nan_to_num(self._places(angles_rad, levels_db))
        self.tips.setData(*tips, brush=list(map(brush_of, colours)) or None)
        place_labels(self._labels, names, tips, 2.0)
        for index, wedge in enumerate(self._wedges):
            wedge.setVisible(index < len(paths))
            if index < len(paths):
                arc = self._places(angles_rad[index] + 2 * stds_rad[index] * np.linspace(-1, 1, 31), levels_db[index])
                wedge.setData(*np.pad(arc, ((0, 0), (1, 1))), pen=pyqtgraph.mkPen(colours[index], width=2))

    def _places(self, angles_rad: Array, levels_db: Array | float) -> Array:
        """(2, any). A line's angle counts from -x."""
        return (1 + levels_db / _RANGE_DB) * np.array(
            [np.cos(angles_rad) * (-1 if self._is_line else 1), np.sin(angles_rad)]
        )

    def _write(self, text: str, place: Array, colour: str) -> None:
        label = pyqtgraph.TextItem(text, color=colour, anchor=(0.5, 0.5))
        self._plot.addItem(label)
        label.setPos(*place)

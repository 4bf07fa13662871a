"""The path display's table."""

import math

from PyQt5 import QtCore, QtGui, QtWidgets

from gr_mhomp.model.paths import Paths
from gr_mhomp.model.quantities import ANGLES, AZIMUTHS, DOPPLER, ELEVATIONS, Quantity, known_quantities, power_db

_QUANTITIES = *(each for side in zip(ANGLES, AZIMUTHS, ELEVATIONS, strict=True) for each in side), DOPPLER
_MOST_ROWS, _ROW_PIXELS, _COLUMN_PIXELS, _NARROW_PIXELS = 64, 20, 124, 52


class PathTable(QtWidgets.QTableWidget):
    """Each value with its standard deviation, in the plots' units. A column that holds nothing is hidden."""

    def __init__(self, delay: Quantity | None) -> None:
        headings = ("path", "power (dB)", delay.heading if delay else "", *(each.heading for each in _QUANTITIES))
        super().__init__(0, len(headings))
        self._delay = delay
        self.setHorizontalHeaderLabels([heading.replace(" (", "\n(") for heading in headings])
        self.setEditTriggers(QtWidgets.QAbstractItemView.EditTrigger.NoEditTriggers)
        rows = self.verticalHeader()
        assert rows is not None
        rows.setDefaultSectionSize(_ROW_PIXELS)
        rows.hide()
        for column in range(len(headings)):
            self.setColumnWidth(column, _NARROW_PIXELS if column < 2 else _COLUMN_PIXELS)
        self.make_room([])

    def make_room(self, shown: list[Quantity]) -> None:
        for column, is_shown in enumerate([bool(self._delay), *(each in shown for each in _QUANTITIES)], 2):
            self.setColumnHidden(column, not is_shown)
        self.setFixedWidth(2 * _NARROW_PIXELS + (len(shown) + bool(self._delay)) * _COLUMN_PIXELS + 20)

    def show_paths(self, paths: Paths, names: list[str], colours: list[str], start_s: float) -> None:
        """Names and colours are those of the dots."""
        levels_db, paths = power_db(paths), paths[:_MOST_ROWS]
        known, scale = known_quantities(paths), self._delay.scale if self._delay else 0.0
        columns = [
            names,
            [f"{level_db:.1f}" for level_db in levels_db],
            list(map(with_deviation, (paths.delay_s - start_s) * scale, paths.delay_std_s * scale)),
            *(
                list(map(with_deviation, each.of(paths), each.std_of(paths))) if each in known else []
                for each in _QUANTITIES
            ),
        ]
        self.setRowCount(len(paths))
        if len(paths):
            self.make_room(known)
        for column, texts in enumerate(columns):
            for row, text in enumerate(texts[:_MOST_ROWS]):
                item = QtWidgets.QTableWidgetItem(text)
                item.setTextAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
                if column == 0:
                    item.setBackground(QtGui.QColor(colours[row]))
                    item.setForeground(QtGui.QColor("white"))
                self.setItem(row, column, item)


def with_deviation(value: float, deviation: float) -> str:
    """To the deviation's first digit."""
    if not math.isfinite(value):
        return ""
    if not 0 < deviation < math.inf:
        return f"{round(value, 1) + 0.0:.1f}"
    decimals = min(max(-math.floor(math.log10(deviation)), 0), 4)
    return f"{round(value, decimals) + 0.0:.{decimals}f} ± {max(deviation, 10**-decimals):.{decimals}f}"

"""The path display's table."""

import math

from PyQt5 import QtCore, QtWidgets

from gr_mhomp.model.paths import Paths
from gr_mhomp.model.quantities import ANGLES, AZIMUTHS, DELAY, DOPPLER, ELEVATIONS, known_quantities
from gr_mhomp.support.checks import Array

_QUANTITIES = *(each for side in zip(ANGLES, AZIMUTHS, ELEVATIONS, strict=True) for each in side), DOPPLER
_COLUMNS = ("track", "power (dB)", *(each.heading for each in (DELAY, *_QUANTITIES)))
_ROWS_IN_SIGHT, _MOST_ROWS, _ROW_PIXELS = 5, 32, 22


class PathTable(QtWidgets.QTableWidget):
    """Each value with its standard deviation. A column that holds nothing is hidden."""

    def __init__(self) -> None:
        super().__init__(0, len(_COLUMNS))
        self.setHorizontalHeaderLabels(_COLUMNS)
        self.setEditTriggers(QtWidgets.QAbstractItemView.EditTrigger.NoEditTriggers)
        columns, rows = self.horizontalHeader(), self.verticalHeader()
        assert columns is not None and rows is not None
        columns.setSectionResizeMode(QtWidgets.QHeaderView.ResizeMode.Stretch)
        rows.setDefaultSectionSize(_ROW_PIXELS)
        rows.hide()
        for column in range(3, len(_COLUMNS)):
            self.setColumnHidden(column, True)
        self.setFixedHeight((_ROWS_IN_SIGHT + 1) * _ROW_PIXELS + 6)

    def show_paths(self, paths: Paths, tracks: Array | None, start_s: float) -> None:
        paths = paths[:_MOST_ROWS]
        known = known_quantities(paths)
        columns = [
            [""] * len(paths) if tracks is None else list(map(str, tracks[:_MOST_ROWS])),
            [f"{20 * math.log10(abs(gain) or 1e-30):.1f}" for gain in paths.gain],
            list(map(with_deviation, (paths.delay_s - start_s) * 1e9, paths.delay_std_s * 1e9)),
            *(
                list(map(with_deviation, each.of(paths), each.std_of(paths))) if each in known else []
                for each in _QUANTITIES
            ),
        ]
        self.setRowCount(len(paths))
        for column, texts in enumerate(columns if len(paths) else []):
            self.setColumnHidden(column, not any(texts))
            for row, text in enumerate(texts):
                item = QtWidgets.QTableWidgetItem(text)
                item.setTextAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
                self.setItem(row, column, item)


def with_deviation(value: float, deviation: float) -> str:
    """To the deviation's first digit."""
    if not math.isfinite(value):
        return ""
    if not 0 < deviation < math.inf:
        return f"{value:.1f}"
    decimals = min(max(-math.floor(math.log10(deviation)), 0), 4)
    return f"{value:.{decimals}f} ± {deviation:.{decimals}f}"

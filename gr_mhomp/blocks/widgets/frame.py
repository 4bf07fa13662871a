"""What every display has: a caption, a pause button, a timer and white plots."""

import weakref
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from PyQt5 import QtCore, QtGui, QtWidgets

# isort: split
import pyqtgraph  # after PyQt5, so that it binds to the Qt that GNU Radio uses

from gr_mhomp.support.checks import Array

_LABEL_SHARES = 0.07, 0.05  # of a plot's width and height
FOUND_COLOUR, TRUE_COLOUR = "#1f77b4", "#d62728"
_ROOM, _LARGEST_WINDOW = QtCore.QSize(200, 160), QtCore.QSize(1500, 900)


class Display(QtWidgets.QWidget):
    """`refresh` is called in the GUI's thread, unless the user has paused it."""

    def __init__(self, period_s: float, refresh: Callable[[], None]) -> None:
        if QtWidgets.QApplication.instance() is None:
            raise RuntimeError("a display needs a QApplication: set the flowgraph's Generate Options to QT GUI")
        super().__init__()
        self.setSizePolicy(QtWidgets.QSizePolicy.Policy.Expanding, QtWidgets.QSizePolicy.Policy.Expanding)
        self._caption, self._status = QtWidgets.QLabel("waiting for frames"), QtWidgets.QLabel()
        for label in (self._caption, self._status):
            label.setAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
            label.setTextFormat(QtCore.Qt.TextFormat.RichText)
            label.setWordWrap(True)  # or a long line would widen the window
        self._status.hide()
        self._pause = QtWidgets.QPushButton("Pause")
        self._pause.setCheckable(True)
        top, self._rows = QtWidgets.QHBoxLayout(), QtWidgets.QVBoxLayout(self)
        top.addWidget(self._caption, 1)
        top.addWidget(self._pause)
        self._rows.addLayout(top)
        self._rows.addWidget(self._status)
        self._refresh, self._was_shown = weakref.WeakMethod(refresh), False
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._tick)
        self._timer.start(round(1000 * period_s))

    def hasHeightForWidth(self) -> bool:
        """Or a grid gives us the height of the wrapping labels alone, and cuts the plots off."""
        return False

    def showEvent(self, event: QtGui.QShowEvent | None) -> None:
        """Companion's window opens at a fixed small size, and would hide half of us behind scroll bars."""
        window, content = self.window(), self.parentWidget()
        if window and content and not self._was_shown:
            window.resize(window.size().expandedTo(content.minimumSizeHint() + _ROOM).boundedTo(_LARGEST_WINDOW))
        self._was_shown = True

    def show_status(self, caption: str, status: str, is_stale: bool) -> None:
        self._caption.setText(caption)
        self._status.setText(status)
        self._status.setVisible(bool(status))

    def _tick(self) -> None:
        if not self._pause.isChecked() and (refresh := self._refresh()):
            refresh()


def canvas(width: int, height: int) -> pyqtgraph.GraphicsLayoutWidget:
    """Of at least that size."""
    widget = pyqtgraph.GraphicsLayoutWidget()
    widget.setBackground("w")
    widget.setMinimumSize(width, height)
    widget.setSizePolicy(QtWidgets.QSizePolicy.Policy.Ignored, QtWidgets.QSizePolicy.Policy.Ignored)
    return widget


def add_plot(onto: pyqtgraph.GraphicsLayoutWidget, along: str, up: str) -> pyqtgraph.PlotItem:
    plot = onto.addPlot()
    for side, label in (("bottom", along), ("left", up)):
        plot.setLabel(side, label, color="#000")
        plot.getAxis(side).setTextPen("k")
        plot.getAxis(side).enableAutoSIPrefix(False)
    plot.showGrid(x=True, y=True, alpha=0.15)
    return plot


def add_labels(plot: pyqtgraph.PlotItem, count: int) -> list[pyqtgraph.TextItem]:
    """Empty ones, which stand above and right of their places."""
    labels = [pyqtgraph.TextItem("", color="k", anchor=(-0.2, 1.0)) for _ in range(count)]
    for label in labels:
        plot.addItem(label, ignoreBounds=True)
    return labels


def place_labels(labels: list[pyqtgraph.TextItem], texts: list[str], places: Array, spans: ArrayLike) -> None:
    """Places are (2, any). A label that would cover an earlier one is left out."""
    shares, shown = np.nan_to_num(places).T / spans, list[int]()
    for index, label in enumerate(labels):
        is_clear = index < len(texts) and not (np.abs(shares[shown] - shares[index]) < _LABEL_SHARES).all(axis=1).any()
        label.setVisible(is_clear)
        if is_clear:
            shown.append(index)
            label.setText(texts[index])
            label.setPos(*np.nan_to_num(places[:, index]))

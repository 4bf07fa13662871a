"""A channel sounder's three plots: the delay profile, the response over the band, and the profile over time."""

import numpy as np
from PyQt5 import QtCore, QtGui

# isort: split
import pyqtgraph

from gr_mhomp.blocks.widgets.frame import FOUND_COLOUR, add_plot, canvas
from gr_mhomp.estimation.statistics import power_delay_profile
from gr_mhomp.method.taps import Taps, TapSum, write_taps
from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.model.paths import Paths
from gr_mhomp.model.quantities import Quantity
from gr_mhomp.support.checks import Array

_RANGE_DB, _HISTORY, _COLUMNS, _MOST_VECTORS = 50, 200, 400, 16


class SounderPlots:
    def __init__(
        self, geometry: Geometry, delay: Quantity, delay_range_s: tuple[float, float], period_s: float
    ) -> None:
        self.canvas, self._delay, self._range_s = canvas(780, 200), delay, delay_range_s
        self._freqs_hz, self._order = geometry.pilot_freqs_hz, np.argsort(geometry.pilot_freqs_hz)
        low, high = (each * delay.scale for each in delay_range_s)
        profile = add_plot(self.canvas, delay.label, "delay profile (dB)")
        profile.setRange(xRange=(low, high), yRange=(-_RANGE_DB, 3), padding=0)
        self.profile = profile.plot(pen="#555", fillLevel=-2 * _RANGE_DB, brush="#88888830")
        self.marks = pyqtgraph.ScatterPlotItem(pen=None, size=9)
        profile.addItem(self.marks)
        response = add_plot(self.canvas, "frequency (MHz)", "first antenna pair (dB)")
        response.setRange(xRange=(self._freqs_hz.min() / 1e6, self._freqs_hz.max() / 1e6), yRange=(-30, 10), padding=0)
        self.response = response.plot(pen=FOUND_COLOUR)
        waterfall = add_plot(self.canvas, delay.label, "time (s)")
        self.history_db = np.full((_COLUMNS, _HISTORY), -float(_RANGE_DB))
        self._image = pyqtgraph.ImageItem(self.history_db, levels=(-_RANGE_DB, 0))
        self._image.setLookupTable(pyqtgraph.colormap.get("viridis").getLookupTable())
        self._image.setRect(QtCore.QRectF(low, -_HISTORY * period_s, high - low, _HISTORY * period_s))
        waterfall.addItem(self._image)
        waterfall.getAxis("left").setTickSpacing(_HISTORY * period_s / 4, _HISTORY * period_s / 4)
        waterfall.setRange(xRange=(low, high), yRange=(-_HISTORY * period_s, 0), padding=0)
        self._newest_db = self.history_db[:, -1].copy()
        _heard(
            Paths(*np.zeros((4, 0))), Taps(np.zeros(1), np.zeros((1, 2)), np.zeros((1, 1), np.complex64)), np.zeros(1)
        )

    def show(
        self, paths: Paths, taps: Taps | None, response: Array | None, start_s: float, brushes: list[QtGui.QBrush]
    ) -> None:
        """Powers count from the strongest path's, and the response from its own mean."""
        window_s = self._range_s[0] + start_s, self._range_s[1] + start_s
        delays_s, power = power_delay_profile(lambda hz: _heard(paths, taps, hz), self._freqs_hz, window_s)
        reference = float(np.abs(paths.gain).max()) ** 2 if len(paths) else power.max()
        power_db = _decibels(power, reference)
        self.profile.setData((delays_s - start_s) * self._delay.scale, power_db)
        places = (paths.delay_s - start_s) * self._delay.scale
        self.marks.setData(places, _decibels(np.abs(paths.gain) ** 2, reference), brush=brushes or None)
        if len(power_db) >= _COLUMNS:  # no peak may fall between two columns
            self._newest_db = np.maximum.reduceat(power_db, np.arange(_COLUMNS) * len(power_db) // _COLUMNS)
        else:
            self._newest_db = np.interp(np.linspace(*window_s, _COLUMNS), delays_s, power_db)
        if response is not None:
            sizes = np.abs(response[self._order].astype(complex)) ** 2
            self.response.setData(self._freqs_hz[self._order] / 1e6, _decibels(sizes, sizes.mean()))

    def scroll(self, is_stale: bool) -> None:
        """Once in each period."""
        self.history_db = np.roll(self.history_db, -1, axis=1)
        self.history_db[:, -1] = -_RANGE_DB if is_stale else self._newest_db
        self._image.setImage(self.history_db, autoLevels=False)


def _heard(paths: Paths, taps: Taps | None, freqs_hz: Array) -> Array:
    """Rows whose mean profile is the channel's. Without taps each path is a row, as if the arrays parted them."""
    if taps is None:
        rows = paths.gain[:, None] * atoms(paths.delay_s, freqs_hz) * len(paths) ** 0.5
        return rows if len(rows) else np.zeros((1, len(freqs_hz)))
    gain = np.ascontiguousarray(taps.gain[:, :: -(-taps.gain.shape[1] // _MOST_VECTORS)])
    write_taps(
        TapSum.of(freqs_hz),
        taps.delay_s,
        taps.band_hz,
        gain,
        rows := np.empty((gain.shape[1], len(freqs_hz)), np.complex64),
    )
    return rows


def _decibels(power: Array, reference: float) -> Array:
    return 10 * np.log10(np.maximum(power / (reference or 1), 1e-10))

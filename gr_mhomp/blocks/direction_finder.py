"""Bearings of unknown signals, from IQ streams."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike

from gr_mhomp.blocks import _pmt
from gr_mhomp.blocks._base import Block
from gr_mhomp.calibration.calibration import Calibration
from gr_mhomp.files.archive import FilePath
from gr_mhomp.location.finder import DirectionFinder
from gr_mhomp.location.listening import Listener
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array


class direction_finder(Block):
    """One IQ input for each element. Message outputs: `paths` for each `n_samples`, and `status`.

    Any message on `calibrate` measures the chains on the next samples. The options are those of
    `gr_mhomp.DirectionFinder`; with `sample_rate_hz` the messages have `rx_time`.

    Args:
        file: a calibration; loaded if it exists, and replaced by each good measurement.
        reference_rad: the direction of the signal to calibrate on. By default it comes through a splitter.
    """

    def __init__(
        self,
        rx_positions: ArrayLike,
        n_samples: int = 65536,
        *,
        file: FilePath | None = None,
        reference_rad: float | tuple[float, float] | None = None,
        **options: Any,
    ) -> None:
        self._finder = finder = DirectionFinder(rx_positions, **options)
        self.geometry, self._listener = finder.geometry, Listener(finder, n_samples, options.get("sample_rate_hz"))
        self._file, self._reference_rad = Path(file).expanduser() if file else None, reference_rad
        self._state, self._is_requested, self._published = "given" if options.get("calibration") else "none", False, ""
        if self._file and not self._file.exists():
            checks.writable(self._file)
        elif self._file:
            finder.calibration, self._state = Calibration.load(self._file, self.geometry), f"from {self._file.name}"
        super().__init__("direction_finder", [np.complex64] * self.geometry.n_rx)
        self._receive_messages("calibrate", self._handle_calibrate)
        for port in (_pmt.PATHS, _pmt.STATUS):
            self.message_port_register_out(port)

    def calibrate(self) -> None:
        self._is_requested = True

    def _handle_calibrate(self, _: Any) -> None:
        self.calibrate()

    def _process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        listener, count = self._listener, min(self._listener.n_wanted, *map(len, inputs))
        if self._is_requested:  # on fresh samples: those before may be from before the switch
            self._is_requested = False
            listener.start_afresh(self._measure)
            self._state = "measuring"
        for item, tag in self._tags(0, count, _pmt.RX_TIME):
            if time := _pmt.time_if_any(tag.value):
                listener.stamp(item, time)
        if result := listener.feed([items[:count] for items in inputs]):
            self.message_port_pub(_pmt.PATHS, _pmt.result_to_pmt(result))
            self._publish_status()
        self.consume_each(count)

    def _measure(self, samples: Array) -> None:
        try:
            calibration, self._state = self._finder.calibrate(samples, self._reference_rad), "measured"
            if self._file:
                calibration.save(self._file)
        except (ValueError, OSError) as error:
            self._state = f"refused: {error}" if isinstance(error, ValueError) else f"measured, but not saved: {error}"
            self._log.warn(f"calibration {self._state}")

    def _publish_status(self) -> None:
        health = self._listener.health
        status = {"calibration": self._state} | health.status()
        if repr(status) != self._published:
            self._published = repr(status)
            self.message_port_pub(_pmt.STATUS, pmt.to_pmt(status))
        self._warn_once_each(health.warnings())

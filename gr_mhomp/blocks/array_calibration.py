"""Measure and remove each chain's response."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pmt

from gr_mhomp.blocks import _pmt
from gr_mhomp.blocks._base import Block, batch_frames, vectors
from gr_mhomp.calibration.calibration import SIDES, Angle, Calibration, reference_channel
from gr_mhomp.estimation.estimator import Estimator
from gr_mhomp.files.archive import FilePath
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

_MAX_REFERENCE_SAMPLES = 2**27


class array_calibration(Block):
    """Serial pilot vectors in and out. Any message on `calibrate` starts a measurement.

    While it measures, and if the measurement fails, the calibration before it stays in use. Frames are
    tagged with what they were divided by, so that the interpolator and the equaliser can put it back.
    The message port `status` is for the path display.

    Args:
        file: loaded if it exists, and replaced by each good measurement.
        side: the chains to measure: "rx", "tx" or "both".
        aoa_rad, aod_rad: where the reference lies, as (azimuth, elevation) unless the array is a line along x.
            The default is a splitter.
        over_the_air: learn both sides from whatever paths there are, with no reference.
    """

    def __init__(
        self,
        geometry: Geometry,
        file: FilePath | None = None,
        *,
        side: str = "both",
        aoa_rad: Angle = math.pi / 2,
        aod_rad: Angle = math.pi / 2,
        n_frames: int = 50,
        measure_at_start: bool = False,
        over_the_air: bool = False,
    ) -> None:
        self._calibration = Calibration.neutral(geometry)
        self._file = Path(file).expanduser() if file else None
        if self._file and not self._file.parent.is_dir():
            raise ValueError(f"file is in {self._file.parent}, which is not a folder")
        self._tag: _pmt.Pmt | None = None
        self._state, self._news = "none", ""
        self._tuned_hz: float | None = None
        self._published = ""
        if self._file and self._file.exists():
            self._use(Calibration.load(self._file, geometry), f"from {self._file.name}")
        self._side = checks.one_of("side", side, SIDES)
        self._angles_rad = aoa_rad, aod_rad
        for name, angle in (("aoa_rad", aoa_rad), ("aod_rad", aod_rad)):
            if np.ndim(angle) == 0:
                checks.finite_number(name, angle, -1e-9, math.pi + 1e-9)
        reference_channel(geometry, aoa_rad, aod_rad)
        self._n_frames = checks.whole_number(
            "n_frames", n_frames, 1, _MAX_REFERENCE_SAMPLES // math.prod(geometry.shape)
        )
        self._requested = checks.flag("measure_at_start", measure_at_start)
        self._over_the_air = checks.flag("over_the_air", over_the_air)
        if over_the_air:
            Estimator(geometry)  # compiled now, and not in the stream
        self._reference: list[Array] | None = None
        self._measurements = 0
        super().__init__("array_calibration", [vectors(geometry.n_pilots)], [vectors(geometry.n_pilots)])
        self._work_in_frames(geometry.n_vectors, geometry.n_vectors, batch_frames(math.prod(geometry.shape)))
        self._receive_messages("calibrate", self._handle_calibrate)
        self.message_port_register_out(_pmt.STATUS)
        if self._file and not self._file.exists() and not measure_at_start:
            self._log.warn(f"{self._file} does not exist: angles mean nothing until a measurement is made")

    def calibrate(self) -> None:
        """Measure from the next frames on."""
        self._requested = True

    def measurements(self) -> int:
        """How many have succeeded."""
        return self._measurements

    def _handle_calibrate(self, _: Any) -> None:
        self.calibrate()

    def _process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        geometry = self._calibration.geometry
        if self._requested:
            self._requested, self._reference, self._news = False, [], "measuring"
        count = min(len(inputs[0]), len(outputs[0])) // geometry.n_vectors
        if self._reference is not None:
            count = min(count, self._n_frames - len(self._reference))
        frames = inputs[0][: count * geometry.n_vectors].reshape(count, *geometry.shape)
        with np.errstate(all="ignore"):
            outputs[0][: count * geometry.n_vectors] = self._calibration.apply(frames).reshape(-1, geometry.n_pilots)
        self._watch_tuning(count * geometry.n_vectors)
        for frame in range(count if self._tag is not None else 0):
            self.add_item_tag(0, self.nitems_written(0) + frame * geometry.n_vectors, _pmt.CALIBRATION, self._tag)
        if self._reference is not None:
            self._reference += [frame.copy() for frame in frames if np.isfinite(frame).all() and frame.any()]
            if len(self._reference) == self._n_frames:
                self._measure(np.array(self._reference))
                self._reference = None
        if (report := "; ".join(filter(None, (self._state, self._news)))) != self._published:
            self._published = report
            self.message_port_pub(_pmt.STATUS, pmt.to_pmt({"calibration": report}))
        self._pass_on(count * geometry.n_vectors)

    def _use(self, calibration: Calibration, state: str) -> None:
        self._calibration, self._state, self._news = calibration, state, ""
        self._tag = _pmt.responses_to_pmt(calibration.rx_response, calibration.tx_response)

    def _watch_tuning(self, n_items: int) -> None:
        """A radio repeats its rx_freq after every overflow, so only a new value counts."""
        for _, tag in self._tags(0, n_items, _pmt.RX_FREQ):
            before_hz, self._tuned_hz = self._tuned_hz, _pmt.real_number(tag.value)
            if before_hz is None or self._tuned_hz in (None, before_hz):
                continue
            if self._reference:
                self._reference = []
            if self._tag is not None and not self._state.startswith("stale"):
                self._state = "stale, since the radio was retuned"
                self._log.warn(
                    f"the radio was retuned from {before_hz:.9g} Hz, so the calibration is stale; measure again"
                )

    def _measure(self, frames: Array) -> None:
        try:
            if self._over_the_air:
                self._use(Calibration.learnt(self._calibration.geometry, frames), "learnt over the air")
            else:
                self._use(self._calibration.measured(frames, self._side, *self._angles_rad), "measured")
        except Exception as error:
            self._news = f"refused: {error}"
            self._log.warn(f"calibration unchanged: {error}")
            return
        try:
            if self._file:
                self._calibration.save(self._file)
            self._log.info(f"calibrated from {len(frames)} frames" + (f", saved to {self._file}" if self._file else ""))
        except OSError as error:
            self._log.error(f"calibrated, but not saved: {error}")
        self._measurements += 1

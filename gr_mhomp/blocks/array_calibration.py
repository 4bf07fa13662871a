"""Measure and remove each chain's response."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gr_mhomp.blocks._base import Block, batch_frames, vectors
from gr_mhomp.estimation.estimator import Estimator
from gr_mhomp.files.archive import FilePath
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.radio.calibration import SIDES, Calibration
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

_MAX_REFERENCE_SAMPLES = 2**27


class array_calibration(Block):
    """Serial pilot vectors in and out. Any message on `calibrate` starts a measurement.

    While it measures, and if the measurement fails, the calibration before it stays in use.

    Args:
        file: loaded if it exists, and replaced by each good measurement.
        side: the chains to measure: "rx", "tx" or "both".
        aoa_rad, aod_rad: where the reference lies; a splitter is at broadside.
        over_the_air: learn both sides from whatever paths there are, with no reference.
    """

    def __init__(
        self,
        geometry: Geometry,
        file: FilePath | None = None,
        *,
        side: str = "both",
        aoa_rad: float = math.pi / 2,
        aod_rad: float = math.pi / 2,
        n_frames: int = 50,
        measure_at_start: bool = False,
        over_the_air: bool = False,
    ) -> None:
        self._calibration = Calibration.neutral(geometry)
        self._file = Path(file).expanduser() if file else None
        if self._file and not self._file.parent.is_dir():
            raise ValueError(f"file is in {self._file.parent}, which is not a folder")
        if self._file and self._file.exists():
            self._calibration = Calibration.load(self._file, geometry)
        self._side = checks.one_of("side", side, SIDES)
        self._angles_rad = [
            checks.finite_number(name, angle, -1e-9, math.pi + 1e-9)
            for name, angle in (("aoa_rad", aoa_rad), ("aod_rad", aod_rad))
        ]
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
        self._work_in_frames(geometry.n_pairs, geometry.n_pairs, batch_frames(math.prod(geometry.shape)))
        self._receive_messages("calibrate", self._handle_calibrate)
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
            self._requested, self._reference = False, []
        count = min(len(inputs[0]), len(outputs[0])) // geometry.n_pairs
        if self._reference is not None:
            count = min(count, self._n_frames - len(self._reference))
        frames = inputs[0][: count * geometry.n_pairs].reshape(count, *geometry.shape)
        with np.errstate(all="ignore"):
            outputs[0][: count * geometry.n_pairs] = self._calibration.apply(frames).reshape(-1, geometry.n_pilots)
        if self._reference is not None:
            self._reference += [frame.copy() for frame in frames if np.isfinite(frame).all() and frame.any()]
            if len(self._reference) == self._n_frames:
                self._measure(np.array(self._reference))
                self._reference = None
        self._pass_on(count * geometry.n_pairs)

    def _measure(self, frames: Array) -> None:
        try:
            if self._over_the_air:
                self._calibration = Calibration.learnt(self._calibration.geometry, frames)
            else:
                self._calibration = self._calibration.measured(frames, self._side, *self._angles_rad)
        except Exception as error:
            self._log.warn(f"calibration unchanged: {error}")
            return
        try:
            if self._file:
                self._calibration.save(self._file)
            self._log.info(f"calibrated from {len(frames)} frames" + (f", saved to {self._file}" if self._file else ""))
        except OSError as error:
            self._log.error(f"calibrated, but not saved: {error}")
        self._measurements += 1

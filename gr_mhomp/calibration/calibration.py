"""Each chain's complex response across the band: measured, stored and divided out."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gr_mhomp.calibration.over_the_air import learn_responses
from gr_mhomp.files.archive import FilePath, read_archive, write_archive
from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.axis import ambiguity_period, resolution
from gr_mhomp.model.geometry import Geometry, has_weights
from gr_mhomp.model.paths import BASIC, Paths, channel_of, given_angles
from gr_mhomp.support import checks
from gr_mhomp.support.blas import single_threaded_blas
from gr_mhomp.support.checks import Array

Angle = float | tuple[float, float]
"""From a line along x, or (azimuth, elevation)."""
SIDES = ("rx", "tx", "both")
_VERSION = 1
_LEAST_COHERENCE = 0.9
_WEAKEST_RESPONSE = 0.03  # of the typical chain's amplitude


@dataclass(frozen=True, eq=False)
class Calibration:
    """Responses are (chains, n_pilots), known up to one delay and gain that all chains share."""

    geometry: Geometry
    rx_response: Array
    tx_response: Array

    @classmethod
    def neutral(cls, geometry: Geometry) -> "Calibration":
        checks.instance("geometry", geometry, Geometry)
        return cls(
            geometry, *(np.ones((count, geometry.n_pilots), complex) for count in (geometry.n_rx, geometry.n_tx))
        )

    @classmethod
    def load(cls, path: FilePath, geometry: Geometry) -> "Calibration":
        """Refuses a file that was measured with other sizes or other pilots."""
        arrays = read_archive(path, "calibration", _VERSION, ("pilot_freqs_hz", "rx_response", "tx_response"))
        freqs_hz, rx, tx = arrays["pilot_freqs_hz"], arrays["rx_response"], arrays["tx_response"]
        if not all(
            r.ndim == 2 and r.shape[1:] == freqs_hz.shape and np.isfinite(r).all() and r.all() for r in (rx, tx)
        ):
            raise ValueError(f"{path} is damaged: its responses must be finite, non-zero and one a pilot")
        stored = (len(rx), len(tx), len(freqs_hz))
        if stored != geometry.shape[-3:]:
            raise ValueError(
                f"{path} calibrates {checks.shape_label(stored)} (n_rx x n_tx x n_pilots), "
                f"but the geometry is {checks.shape_label(geometry.shape[-3:])}"
            )
        if not np.allclose(freqs_hz, geometry.pilot_freqs_hz, rtol=1e-6, atol=1e-3):
            raise ValueError(
                f"{path} calibrates pilots from {freqs_hz[0]:g} to {freqs_hz[-1]:g} Hz, but the geometry's "
                f"differ: {geometry.pilot_freqs_hz[0]:g} to {geometry.pilot_freqs_hz[-1]:g} Hz"
            )
        return cls(geometry, rx, tx)

    def save(self, path: FilePath) -> None:
        write_archive(
            path,
            _VERSION,
            pilot_freqs_hz=self.geometry.pilot_freqs_hz,
            rx_response=self.rx_response,
            tx_response=self.tx_response,
        )

    @classmethod
    def learnt(cls, geometry: Geometry, frames: Array) -> "Calibration":
        """From raw frames of any paths over the air. An angle or a delay that all paths share stays unknown."""
        checks.instance("geometry", geometry, Geometry)
        _check_frames(geometry, frames)
        with single_threaded_blas():
            return cls(geometry, *learn_responses(geometry, np.asarray(frames, np.complex64)))

    def apply(self, frames: Array) -> Array:
        """Frames (..., n_rx, n_tx, n_pilots) as ideal chains would have given them."""
        return frames * (1 / (self.rx_response[:, None] * self.tx_response)).astype(np.complex64)

    def measured(
        self, frames: Array, side: str = "both", aoa_rad: Angle = math.pi / 2, aod_rad: Angle = math.pi / 2
    ) -> "Calibration":
        """A calibration with `side` measured anew from raw frames of one path at these angles.

        The defaults mean a splitter, on any array. The frames may differ in timing and phase.
        """
        checks.one_of("side", side, SIDES)
        geometry, neutral = self.geometry, Calibration.neutral(self.geometry)
        _check_frames(geometry, frames)
        rx = self.rx_response if side == "tx" else neutral.rx_response
        tx = self.tx_response if side == "rx" else neutral.tx_response
        ideal = reference_channel(geometry, aoa_rad, aod_rad)
        frames = np.asarray(frames, complex).reshape(-1, *ideal.shape) / (rx[:, None] * tx * ideal)
        with single_threaded_blas():
            if side != "tx":
                rx = _relative_responses(frames.transpose(3, 1, 0, 2), "rx")
                frames = frames / rx[:, None]
            if side != "rx":
                tx = _relative_responses(frames.transpose(3, 2, 0, 1), "tx")
                frames = frames / tx
            strongest = np.unravel_index(np.sum(np.abs(frames) ** 2, axis=(0, 3)).argmax(), ideal.shape[:2])
            shared = frames.mean(axis=(1, 2)) if side == "both" else frames[:, strongest[0], strongest[1]]
            shape = _shared_response(shared, geometry.pilot_freqs_hz)
        return replace(
            self, rx_response=rx * (1 if side == "tx" else shape), tx_response=tx * (shape if side == "tx" else 1)
        )


def reference_channel(geometry: Geometry, aoa_rad: Angle, aod_rad: Angle) -> Array:
    """(n_rx, n_tx, n_pilots)"""
    angles: dict[str, Any] = {}
    for side, angle in enumerate((aoa_rad, aod_rad)):
        is_splitter = np.ndim(angle) == 0 and abs(np.cos(angle)) < 1e-9
        angles |= {BASIC[side]: np.array([angle])} if is_splitter else given_angles(geometry, side, [angle])
    return channel_of(geometry, Paths(delay_s=np.zeros(1), gain=np.ones(1), **angles), times_s=np.zeros(1))[0]


def _check_frames(geometry: Geometry, frames: Array) -> None:
    if has_weights(geometry):
        raise ValueError("a calibration is of elements; measure them without weights, and multiply it into those")
    if np.shape(frames)[1:] != geometry.shape or not len(frames):
        raise ValueError(f"frames must have shape (n_frames, *{geometry.shape}), got {np.shape(frames)}")
    if not np.isfinite(frames).all():
        raise ValueError("the reference frames hold NaN or infinity")


def _relative_responses(looks: Array, side: str) -> Array:
    """(chains, pilots) over chain 0's, from (pilots, chains, ...): each pilot's principal eigenvector."""
    looks = looks.reshape(*looks.shape[:2], -1)
    powers, vectors = np.linalg.eigh(looks @ looks.conj().transpose(0, 2, 1))
    coherence = powers[:, -1].sum() / max(powers.sum(), 1e-300)
    if coherence < _LEAST_COHERENCE:
        raise ValueError(
            f"the reference is not one clean path: {coherence:.0%} of its power is common to the {side} chains, "
            f"and {_LEAST_COHERENCE:.0%} is needed; connect the splitter or raise the level"
        )
    responses = vectors[:, :, -1].T
    silent = np.flatnonzero(np.abs(responses).min(axis=1) < _WEAKEST_RESPONSE / math.sqrt(len(responses)))
    if len(silent):
        raise ValueError(f"{side} chain {silent[0]} carries no reference signal; check its cable")
    return responses / responses[0]


def _shared_response(rows: Array, freqs_hz: Array) -> Array:
    """The filter shape that all chains share, from (frames, pilots) that each have their own delay and phase."""
    if len(freqs_hz) == 1:
        return np.ones(1)
    cell_s = resolution(freqs_hz)
    delays_s = np.arange(0, ambiguity_period(freqs_hz), cell_s / 2)
    delay_s = delays_s[np.abs(rows @ atoms(-freqs_hz, delays_s)).argmax(axis=1)]
    centred_hz = freqs_hz - freqs_hz.mean()
    for _ in range(4):  # the slope of the phase that is left gives the rest of the delay
        level = rows * atoms(-delay_s, freqs_hz)
        level = level / level.mean(axis=1, keepdims=True)
        delay_s = delay_s - level.imag @ centred_hz / (2 * np.pi * np.sum(centred_hz**2))
    shape = level.mean(axis=0)
    if not np.abs(shape).min() > _WEAKEST_RESPONSE or np.mean(np.abs(shape) ** 2) > 1 / _LEAST_COHERENCE**3:
        raise ValueError("the reference is not one clean path: it has echoes or fades across the band")
    return shape

"""Propagation paths, and the channel that they make."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gr_mhomp.model import separable
from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.support.checks import Array

_UNKNOWN: Any = None


@dataclass(frozen=True, eq=False)
class Paths:
    """One entry a path, strongest first. An angle that was not estimated is NaN."""

    delay_s: Array
    aoa_rad: Array
    aod_rad: Array
    gain: Array
    delay_std_s: Array = _UNKNOWN
    """The standard deviations of the errors, or NaN."""
    aoa_std_rad: Array = _UNKNOWN
    aod_std_rad: Array = _UNKNOWN

    def __post_init__(self) -> None:
        if self.delay_std_s is _UNKNOWN or self.aoa_std_rad is _UNKNOWN or self.aod_std_rad is _UNKNOWN:
            unknown = np.full(len(self.gain), np.nan)
            vars(self).update({name: unknown for name, value in vars(self).items() if value is _UNKNOWN})

    def __len__(self) -> int:
        return len(self.gain)

    def __getitem__(self, which: slice | Array) -> "Paths":
        return Paths(**{name: values[which] for name, values in vars(self).items()})


def atom_parameters(paths: Paths) -> Array:
    """(3, paths): what multiplies a sensor's position in the phase, along each axis of a frame."""
    return np.array([np.cos(paths.aoa_rad), np.cos(paths.aod_rad), paths.delay_s])


def steering(positions: Array, angles_rad: Array) -> Array:
    """(elements, paths); a NaN angle counts as broadside."""
    return atoms(positions, np.nan_to_num(np.cos(angles_rad)))


def channel_of(geometry: Geometry, paths: Paths, freqs_hz: Array | None = None) -> Array:
    """The signal model: complex64 (n_rx, n_tx, frequencies), by default on the pilots."""
    freqs_hz = geometry.pilot_freqs_hz if freqs_hz is None else freqs_hz
    factors = [
        steering(geometry.rx_positions, paths.aoa_rad),
        steering(geometry.tx_positions, paths.aod_rad),
        atoms(freqs_hz, paths.delay_s),
    ]
    return separable.synthesise(factors, paths.gain[:, None]).reshape(geometry.n_rx, geometry.n_tx, len(freqs_hz))

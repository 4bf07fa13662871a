"""Propagation paths, and the channel that they make."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gr_mhomp.model import separable
from gr_mhomp.model.aperture import apertures_of
from gr_mhomp.model.arrays import group_indices, in_space
from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.geometry import RX, TX, Geometry, at_ports, is_plain
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

_UNKNOWN: Any = None
BASIC = ("aoa_rad", "aod_rad", "delay_s", "aoa_std_rad", "aod_std_rad", "delay_std_s")
DIRECTIONS = tuple(
    tuple(f"{side}_{name}_rad" for name in ("azimuth", "elevation", "azimuth_std", "elevation_std"))
    for side in ("rx", "tx")
)
DOPPLER = ("doppler_hz", "doppler_std_hz")
PARAMETERS = (*BASIC, *DIRECTIONS[RX], *DIRECTIONS[TX], *DOPPLER)
"""The real arrays of `Paths`, in the order in which kernels write them."""
RANGES = ("rx_range_wavelengths", "tx_range_wavelengths", "rx_range_std_wavelengths", "tx_range_std_wavelengths")
_REAL_FIELDS = *PARAMETERS, *RANGES


@functools.lru_cache(256)
def _unknowns(count: int) -> Array:
    """Nothing can make it writeable, so all lists of that length share it."""
    return np.frombuffer(np.full(count, np.nan).tobytes())


@dataclass(frozen=True, eq=False)
class Paths:
    """One entry a path, strongest first. What was not estimated is NaN; `_std` marks a standard deviation."""

    delay_s: Array
    aoa_rad: Array
    aod_rad: Array
    gain: Array
    delay_std_s: Array = _UNKNOWN
    aoa_std_rad: Array = _UNKNOWN
    aod_std_rad: Array = _UNKNOWN
    rx_azimuth_rad: Array = _UNKNOWN
    rx_elevation_rad: Array = _UNKNOWN
    rx_azimuth_std_rad: Array = _UNKNOWN
    rx_elevation_std_rad: Array = _UNKNOWN
    tx_azimuth_rad: Array = _UNKNOWN
    tx_elevation_rad: Array = _UNKNOWN
    tx_azimuth_std_rad: Array = _UNKNOWN
    tx_elevation_std_rad: Array = _UNKNOWN
    doppler_hz: Array = _UNKNOWN
    doppler_std_hz: Array = _UNKNOWN
    group_gain: Array | None = None
    """(paths, rx groups, tx groups), if the geometry has groups."""
    rx_range_wavelengths: Array = _UNKNOWN
    tx_range_wavelengths: Array = _UNKNOWN
    rx_range_std_wavelengths: Array = _UNKNOWN
    tx_range_std_wavelengths: Array = _UNKNOWN

    def __post_init__(self) -> None:
        given, unknown = vars(self), _unknowns(len(self.gain))
        given.update({name: unknown for name in _REAL_FIELDS if given[name] is _UNKNOWN})

    def __len__(self) -> int:
        return len(self.gain)

    def __getitem__(self, which: slice | Array) -> "Paths":
        return Paths(**{name: values[which] for name, values in vars(self).items() if values is not None})

    def __repr__(self) -> str:
        known = {
            name: values for name, values in vars(self).items() if values is not None and not np.isnan(values).all()
        }
        return f"Paths({', '.join(f'{name}={values!r}' for name, values in known.items())})"


def parameters_of(geometry: Geometry) -> tuple[str, ...]:
    """The `PARAMETERS` that tags and files hold for this geometry."""
    if is_plain(geometry):
        return BASIC
    rx, tx = (names * (each.n_dims > 1) for names, each in zip(DIRECTIONS, apertures_of(geometry), strict=True))
    return *BASIC, *rx, *tx, *DOPPLER * (geometry.symbol_times_s is not None)


def unit_vectors(azimuth_rad: Array, elevation_rad: Array) -> Array:
    """(3, paths)"""
    level = np.cos(elevation_rad)
    return np.array([level * np.cos(azimuth_rad), level * np.sin(azimuth_rad), np.sin(elevation_rad)])


def directions(paths: Paths, side: int) -> Array:
    """(3, paths), toward each from one array. Without an azimuth only x is known; without any angle it is NaN."""
    azimuth, elevation = (getattr(paths, name) for name in DIRECTIONS[side][:2])
    along_x = np.outer((-1, 0, 0), np.cos(paths.aod_rad if side == TX else paths.aoa_rad))
    return np.where(np.isnan(azimuth), along_x, unit_vectors(azimuth, elevation))


def angles_of(side: int, toward: Array) -> dict[str, Array]:
    """The fields of `Paths` for unit vectors (3, paths)."""
    azimuth, elevation = DIRECTIONS[side][:2]
    return {
        BASIC[side]: np.arccos(-toward[0].clip(-1, 1)),
        azimuth: np.arctan2(toward[1], toward[0]),
        elevation: np.arcsin(toward[2].clip(-1, 1)),
    }


def given_angles(geometry: Geometry, side: int, angles_rad: Any) -> dict[str, Array]:
    """The same from a user's list: of angles from a line along x, or of (azimuth, elevation) pairs."""
    name, needs_pairs = BASIC[side], apertures_of(geometry)[side].has_azimuth
    try:
        shape = np.shape(angles_rad)
    except ValueError:
        shape = (0, 0)
    if shape[1:] == (2,):
        return angles_of(side, unit_vectors(*checks.real_vector(name, np.ravel(angles_rad)).reshape(-1, 2).T))
    if needs_pairs or len(shape) > 1:
        raise ValueError(
            f"{name} must hold an (azimuth, elevation) pair for each path, since that array is no line along x"
        )
    return {name: checks.real_vector(name, angles_rad)}


def channel_of(geometry: Geometry, paths: Paths, freqs_hz: Array | None = None, times_s: Array | None = None) -> Array:
    """The signal model, as a complex64 frame with other frequencies or times. A NaN angle counts as broadside."""
    freqs_hz = geometry.pilot_freqs_hz if freqs_hz is None else freqs_hz
    times_s = geometry.symbol_times_s if times_s is None else times_s
    rx, tx = (
        in_space(positions) @ np.nan_to_num(directions(paths, side))
        for side, positions in enumerate((geometry.rx_positions, geometry.tx_positions))
    )
    gains = paths.gain[:, None, None] if paths.group_gain is None else paths.group_gain
    gains = gains.take(group_indices(geometry.rx_groups, len(rx)), axis=1, mode="clip").transpose(1, 2, 0)
    tx_group = np.minimum(group_indices(geometry.tx_groups, len(tx)), gains.shape[1] - 1)
    turns = atoms([0.0] if times_s is None else times_s, -np.nan_to_num(paths.doppler_hz))
    delays, shape = atoms(freqs_hz, paths.delay_s), (len(turns), len(rx), len(tx), len(freqs_hz))
    if geometry.carrier_hz is None:
        weights = turns[:, None, None] * (
            np.exp(2j * np.pi * rx)[:, None] * np.exp(2j * np.pi * tx) * gains[:, tx_group]
        )
        channel = separable.synthesise([delays], weights.reshape(math.prod(shape[:3]), len(paths)).T).reshape(shape)
    else:
        stretch, channel = freqs_hz / geometry.carrier_hz, np.empty(shape, np.complex64)
        arriving, leaving = _squinted(rx, stretch), _squinted(tx.T, stretch)
        arriving *= delays.astype(np.complex64)[:, None]
        for time, group in np.ndindex(len(turns), gains.shape[1]):
            weighted = arriving * (gains[:, group] * turns[time]).astype(np.complex64)
            channel[time][:, tx_group == group] = (weighted @ leaving[..., tx_group == group]).transpose(1, 2, 0)
    return at_ports(geometry, channel[0] if times_s is None else channel)


def _squinted(cycles: Array, stretch: Array) -> Array:
    """exp(j2π cycles (1 + stretch)), with the stretch first. Its own turn is small, so single precision will do."""
    extra_rad = np.multiply.outer(stretch.astype(np.float32), (2 * np.pi * cycles).astype(np.float32))
    turns = np.empty(extra_rad.shape, np.complex64)
    turns.real, turns.imag = np.cos(extra_rad), np.sin(extra_rad)
    return turns * np.exp(2j * np.pi * cycles).astype(np.complex64)

"""Paths as points, measured in resolution cells so that delays and angles weigh alike."""

from typing import NamedTuple

import numpy as np

from gr_mhomp.model.aperture import Aperture, apertures_of
from gr_mhomp.model.geometry import PILOTS, RX, SYMBOLS, TX, Geometry
from gr_mhomp.model.layout import Layout
from gr_mhomp.model.paths import BASIC, DIRECTIONS, Paths, angles_of, unit_vectors
from gr_mhomp.support.checks import Array

DELAY = -1
"""The last of a point's axes. Before it come the components of the two directions, and any Doppler shift."""
_NO_PERIOD = 1e12
_UNSTATED_VAR = 0.1**2  # for the published methods, which give no deviations
_LEAST_VAR = 0.01**2  # unresolved neighbours move a path by more than the noise does


class Sightings(NamedTuple):
    position: Array  # (axes, paths); zero where unknown
    variance: Array
    known: Array
    power_db: Array  # (paths,) over the frame's, so that gain control does not matter


class Space:
    def __init__(self, geometry: Geometry) -> None:
        self._apertures, self._has_doppler = apertures_of(geometry), geometry.n_symbols > 1
        layout = Layout.of(geometry, True, True, None)
        axes = [axis for side in (RX, TX, SYMBOLS) for axis in layout.side(side).axes]
        axes += layout.side(PILOTS).axes
        lacking = [1.0] * (geometry.n_pilots == 1)  # a point always has a delay
        self._resolves = np.array([True] * len(axes) + [False] * len(lacking))[:, None]
        self.cell = np.array([*(axis.cell for axis in axes), *lacking])[:, None]
        periods = [1 / (axis.lattice_step * axis.cell) if axis.lattice_step else _NO_PERIOD for axis in axes]
        self.period = np.array(periods + [_NO_PERIOD] * len(lacking))
        self.n_cells = np.array([*(axis.size for axis in axes), *lacking], float)

    def sightings(self, paths: Paths) -> Sightings:
        rows = [row for side in (RX, TX) for row in _components(self._apertures[side], paths, side)]
        rows += [(paths.doppler_hz, paths.doppler_std_hz**2)] * self._has_doppler + [
            (paths.delay_s, paths.delay_std_s**2)
        ]
        position, variance = np.array(rows, float).transpose(1, 0, 2)
        position = position / self.cell
        variance = np.where(np.isnan(variance), _UNSTATED_VAR, variance / self.cell**2 + _LEAST_VAR)
        known = np.isfinite(position + variance) & self._resolves
        strength = np.abs(paths.gain).astype(float)
        strength[~np.isfinite(strength)] = 0
        share = (strength / (strength.max(initial=0) or 1)) ** 2 + 1e-12
        return Sightings(
            np.where(known, position, 0),
            np.where(known, variance, _NO_PERIOD),
            known,
            10 * np.log10(share / share.sum()),
        )

    def read(self, values: Array, rates: Array) -> dict[str, Array]:
        """The fields of `Tracks`, from (axes, tracks) in the parameters' own units."""
        unknown = np.full(values.shape[1], np.nan)
        fields = {
            "delay_s": values[DELAY],
            "delay_rate": rates[DELAY],
            "doppler_hz": values[-2] if self._has_doppler else unknown,
        }
        first = 0
        for side, aperture in enumerate(self._apertures):
            own, rate_name = slice(first, first := first + aperture.n_dims), ("aoa_rate_rad_s", "aod_rate_rad_s")[side]
            fields |= dict.fromkeys((BASIC[side], rate_name, *DIRECTIONS[side][:2]), unknown)
            if aperture.n_dims:
                square = np.sum(values[own] ** 2, axis=0)
                height = np.sqrt(np.maximum(1 - square, 1e-12))
                toward = np.outer(aperture.normal, height) - aperture.basis.T @ values[own]
                x_rate = -aperture.normal[0] * np.sum(values[own] * rates[own], axis=0) / np.maximum(height, 1e-3)
                x_rate -= aperture.basis[:, 0] @ rates[own]
                angles = angles_of(side, toward / np.linalg.norm(toward, axis=0) if aperture.n_dims > 1 else toward)
                fields |= angles if aperture.n_dims > 1 else {BASIC[side]: angles[BASIC[side]]}
                fields[rate_name] = x_rate / np.maximum(np.sin(fields[BASIC[side]]), 1e-3)
        return fields


def _components(aperture: Aperture, paths: Paths, side: int) -> list[tuple[Array, Array]]:
    """Each with its variance."""
    if aperture.n_dims < 2:
        angle, variance = getattr(paths, BASIC[side]), np.square(getattr(paths, BASIC[3 + side]))
        return [(np.cos(angle), variance * (np.sin(angle) ** 2 + variance / 4))] * aperture.n_dims
    azimuth, elevation, azimuth_std, elevation_std = (getattr(paths, name) for name in DIRECTIONS[side])
    toward = unit_vectors(azimuth, elevation)
    moved = unit_vectors(azimuth + azimuth_std, elevation), unit_vectors(azimuth, elevation + elevation_std)
    variances = np.sum([(aperture.basis @ (each - toward)) ** 2 for each in moved], axis=0)
    return list(zip(-aperture.basis @ toward, variances, strict=True))


def wrapped(offset: Array, period: Array | float) -> Array:
    """The shortest way round."""
    return offset - period * np.rint(offset / period)

"""From paths with one angle at each end to those that any geometry sees."""

from dataclasses import replace
from typing import Any

import numpy as np

from gr_mhomp.model.aperture import Aperture, apertures_of
from gr_mhomp.model.axis import doppler_reach_hz
from gr_mhomp.model.geometry import Geometry, group_counts, has_groups
from gr_mhomp.model.paths import BASIC, DIRECTIONS, Paths, angles_of, directions
from gr_mhomp.support.checks import Array

_USUAL_DOPPLER = 0.3  # of the largest that the symbols can tell


def completed(geometry: Geometry, paths: Paths, is_level: bool, rng: np.random.Generator) -> Paths:
    """With what the geometry can tell and the paths leave open. `is_level` keeps them in the horizontal plane.

    The transmitter moves along the line from which its angles are measured.
    """
    apertures, more = apertures_of(geometry), dict[str, Any]()
    if (reach_hz := doppler_reach_hz(geometry)) and np.isnan(paths.doppler_hz).any():
        more["doppler_hz"] = -_USUAL_DOPPLER * reach_hz * np.cos(paths.aod_rad)
    for side, aperture in enumerate(apertures):
        if aperture.has_azimuth and np.isnan(getattr(paths, DIRECTIONS[side][0])).any():
            cone_rad = getattr(paths, BASIC[side])
            roll_rad = np.zeros(len(paths)) if is_level else rng.uniform(-np.pi, np.pi, len(paths))
            local = [-np.cos(cone_rad), np.sin(cone_rad) * np.cos(roll_rad), np.sin(cone_rad) * np.sin(roll_rad)]
            more |= angles_of(side, _upright(aperture).T @ local)
    if has_groups(geometry):
        turns = rng.random((len(paths), *group_counts(geometry)))
        more["group_gain"] = paths.gain[:, None, None] * np.exp(2j * np.pi * (turns - turns[:, :1, :1]))
    return as_reported(geometry, replace(paths, **more))


def _upright(aperture: Aperture) -> Array:
    """Three unit vectors: level along the array, level away from it, and up."""
    along = np.cross((0, 0, 1), aperture.normal)
    along = along / np.linalg.norm(along) if np.linalg.norm(along) > 1e-6 else np.eye(3)[0]
    return np.array([along, np.cross((0, 0, 1), along), (0, 0, 1)])


def as_reported(geometry: Geometry, paths: Paths) -> Paths:
    """Those behind a flat array are mirrored to its front."""
    for side, aperture in enumerate(apertures_of(geometry)):
        if aperture.n_dims == 2:
            toward, normal = directions(paths, side), aperture.normal
            mirrored: Any = angles_of(side, toward - 2 * np.outer(normal, np.minimum(normal @ toward, 0)))
            paths = replace(paths, **mirrored)
    return paths


def pooled_gains(group_gain: Array) -> Array:
    """Their RMS size and the first one's phase."""
    return np.sqrt(np.mean(np.abs(group_gain) ** 2, axis=(1, 2))) * np.exp(1j * np.angle(group_gain[:, 0, 0]))

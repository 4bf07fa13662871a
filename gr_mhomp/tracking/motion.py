"""Each track's state: a constant-velocity Kalman filter on every axis."""

import functools

import numpy as np

from gr_mhomp.support.checks import Array
from gr_mhomp.tracking.space import Sightings

_FIRST_SPEED_CELLS = 0.25  # a frame, for a new path: more follows faster ones, and lets them steal their neighbours
_WANDER_CELLS = 0.5  # off a straight course, over the tracker's memory: more follows turns, less smooths better
_POWER_WEIGHT = 0.3  # of the newest frame: power fades too fast for a long mean
_OUTLIER_VARIANCES = 4.0  # a sighting further off counts for less


@functools.cache
def track_record(n_axes: int) -> np.dtype:
    return np.dtype(
        [
            ("id", np.int64),
            ("n_seen", np.int64),
            ("n_missed", np.int64),  # frames since it was last seen
            ("power_db", float),
            ("position", float, (n_axes,)),  # cells
            ("velocity", float, (n_axes,)),  # cells a second
            ("position_var", float, (n_axes,)),
            ("covariance", float, (n_axes,)),
            ("velocity_var", float, (n_axes,)),
        ]
    )


def start_tracks(first_id: int, seen: Sightings, which: Array) -> Array:
    """Their velocity's variance is set by the first prediction, which knows the time between frames."""
    tracks = np.zeros(len(which), track_record(len(seen.position)))
    tracks["id"], tracks["n_seen"], tracks["power_db"] = first_id + np.arange(len(which)), 1, seen.power_db[which]
    tracks["position"], tracks["position_var"] = seen.position.T[which], seen.variance.T[which]
    return tracks


def predict(tracks: Array, step_s: float, frame_s: float, memory_s: float) -> None:
    position_var, covariance, velocity_var = tracks["position_var"], tracks["covariance"], tracks["velocity_var"]
    velocity_var[velocity_var == 0] = (_FIRST_SPEED_CELLS / frame_s) ** 2
    wander = 3 * _WANDER_CELLS**2 * step_s / memory_s**3  # white acceleration
    tracks["position"] += step_s * tracks["velocity"]
    position_var += step_s * (2 * covariance + step_s * (velocity_var + wander / 3))
    covariance += step_s * (velocity_var + wander / 2)
    velocity_var += wander


def correct(tracks: Array, error: Array, variance: Array, power_db: Array) -> Array:
    """Errors and variances are (tracks, axes). Returns what is left of the errors."""
    position_var, covariance = tracks["position_var"], tracks["covariance"]
    expected_var = np.maximum(position_var + variance, error**2 / _OUTLIER_VARIANCES)
    position_gain, velocity_gain = position_var / expected_var, covariance / expected_var
    tracks["position"] += position_gain * error
    tracks["velocity"] += velocity_gain * error
    tracks["velocity_var"] -= velocity_gain * covariance
    covariance *= 1 - position_gain
    position_var *= 1 - position_gain
    tracks["power_db"] += _POWER_WEIGHT * (power_db - tracks["power_db"])
    tracks["n_seen"] += 1
    tracks["n_missed"] = 0
    return error * (1 - position_gain)

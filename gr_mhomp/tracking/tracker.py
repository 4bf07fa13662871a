"""`Tracker`: an id for each path, kept from frame to frame."""

import itertools
from dataclasses import dataclass

import numpy as np

from gr_mhomp.model.geometry import Geometry
from gr_mhomp.model.paths import Paths
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array
from gr_mhomp.tracking import motion
from gr_mhomp.tracking.association import associate
from gr_mhomp.tracking.space import DELAY, Sightings, Space

_MOST_TRACKS = 512  # twice the most paths of a frame
_CREDIT_FRAMES = 4  # that each sighting earns a young track; more lets false alarms linger and steal paths
_FIRST_JITTER_VAR = 1.0  # cells squared, until the receiver's timing has shown itself
_JITTER_WEIGHT = 0.15  # of the newest jump; more trusts a steady clock sooner, and a jittery one by chance
_LONGEST_STEP = 4.0  # of the usual time between frames: one long gap is no new frame rate
_LONGEST_GAP = 40.0  # of the memory; after a longer one, a path in the same place is there by chance


@dataclass(frozen=True, eq=False)
class Tracks:
    """One entry for each path of the last frame, in its order. Rates are NaN at a track's first sighting."""

    id: Array
    delay_s: Array
    aoa_rad: Array
    aod_rad: Array
    delay_rate: Array
    """Seconds a second; times the speed of light, the rate at which the path grows longer."""
    aoa_rate_rad_s: Array
    aod_rate_rad_s: Array
    rx_azimuth_rad: Array
    rx_elevation_rad: Array
    tx_azimuth_rad: Array
    tx_elevation_rad: Array
    doppler_hz: Array


class Tracker:
    """Follows the paths of one link. Its memory does not grow with the run.

    Args:
        memory_frames: a path that fades for this many frames keeps its id. It also sets how far the
            smoothing looks back, so give the frames in which a path keeps a straight course.
    """

    def __init__(self, geometry: Geometry, *, memory_frames: int = 25) -> None:
        checks.instance("geometry", geometry, Geometry)
        self._space = Space(geometry)
        self._memory_frames = checks.whole_number("memory_frames", memory_frames, 1, 10**6)
        self._tracks: Array = np.zeros(0, motion.track_record(len(self._space.cell)))
        self._ids = itertools.count()
        self._time_s: float | None = None
        self._frame_s, self._n_steps = 0.0, 0
        # The timing moves all delays alike: by a drift in cells a second, and by jumps around it.
        self._drift, self._jitter_var = 0.0, _FIRST_JITTER_VAR
        self._last, self._known = self._tracks, np.zeros((len(self._space.cell), 0), bool)

    def update(self, paths: Paths, time_s: float) -> Array:
        """One id for each path. Ids count from 0, and none is used for a second track."""
        checks.instance("paths", paths, Paths)
        step_s = self._advance(checks.finite_number("time_s", time_s))
        seen = self._space.sightings(paths)
        current, is_new = np.zeros(len(paths), self._tracks.dtype), np.ones(len(paths), bool)
        missed = self._tracks
        if len(paths) and len(missed):
            missed = self._continue_tracks(seen, step_s, current, is_new)
        if n_new := int(np.count_nonzero(is_new)):
            first_id, *_ = itertools.islice(self._ids, n_new)
            current[is_new] = motion.start_tracks(first_id, seen, np.flatnonzero(is_new))
        missed["n_missed"] += 1
        missed = missed[missed["n_missed"] <= np.minimum(_CREDIT_FRAMES * missed["n_seen"], self._memory_frames)]
        self._tracks = _joined(current, missed)[:_MOST_TRACKS]  # the longest missed come last
        self._last, self._known = current, seen.known
        return current["id"].copy()

    def smoothed(self) -> Tracks:
        """The paths of the last `update`, as their tracks' histories place them."""
        last, cell = self._last, self._space.cell
        values = np.where(self._known, last["position"].T * cell, np.nan)
        rates = np.where(self._known & (last["n_seen"] > 1), last["velocity"].T * cell, np.nan)
        rates[DELAY] += self._drift * cell[DELAY]
        return Tracks(last["id"].copy(), **self._space.read(values, rates))

    @property
    def _newest_weight(self) -> float:
        return 1 / min(self._n_steps + 1, self._memory_frames + 1)

    def _advance(self, time_s: float) -> float:
        """Move the tracks to this time; returns the step."""
        step_s = 0.0 if self._time_s is None else time_s - self._time_s
        if step_s < 0:
            raise ValueError(f"time_s must not go back, but {time_s!r} follows {self._time_s!r}")
        self._time_s = time_s
        if step_s == 0:
            return 0.0
        usual_s = self._frame_s or step_s
        self._frame_s += self._newest_weight * (min(step_s, _LONGEST_STEP * usual_s) - self._frame_s)
        self._n_steps += 1
        memory_s = self._memory_frames * self._frame_s
        if step_s > _LONGEST_GAP * memory_s:
            self._tracks = self._tracks[:0]
        motion.predict(self._tracks, step_s, self._frame_s, memory_s)
        self._tracks["position"][:, DELAY] += self._drift * step_s
        return step_s

    def _continue_tracks(self, seen: Sightings, step_s: float, current: Array, is_new: Array) -> Array:
        """Fill `current` and `is_new` for the paths that have a track; returns the tracks that have no path."""
        pairs = associate(self._space, self._tracks, seen, self._jitter_var)
        self._tracks["position"][:, DELAY] += pairs.jump
        if step_s and len(pairs.paths):
            self._drift += self._newest_weight * pairs.jump / max(step_s, self._frame_s)
            self._jitter_var += max(self._newest_weight, _JITTER_WEIGHT) * (pairs.jump**2 - self._jitter_var)
        continued = self._tracks[pairs.tracks]
        left = motion.correct(continued, pairs.errors, seen.variance.T[pairs.paths], seen.power_db[pairs.paths])
        # Placed beside the sighting, so that a track wraps round the window when its path does.
        beside = seen.position.T[pairs.paths] - left
        continued["position"] = np.where(seen.known.T[pairs.paths], beside, continued["position"])
        current[pairs.paths], is_new[pairs.paths] = continued, False
        return np.delete(self._tracks, pairs.tracks)


def _joined(first: Array, second: Array) -> Array:
    """`np.concatenate` spends ten times as long on comparing the records' fields."""
    return np.concatenate([first.view(np.uint8), second.view(np.uint8)]).view(first.dtype)

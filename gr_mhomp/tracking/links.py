"""A tracker for each transmitter that a receiver hears."""

import itertools
from collections.abc import Hashable

from gr_mhomp.model.geometry import Geometry
from gr_mhomp.model.paths import Paths
from gr_mhomp.support.checks import Array
from gr_mhomp.tracking.clock import FrameClock
from gr_mhomp.tracking.tracker import Tracker

_MOST_LINKS = 256  # phones change their addresses, so the longest silent is forgotten


class LinkTrackers:
    """No id is used on two links."""

    def __init__(self, geometry: Geometry, memory_frames: int) -> None:
        Tracker(geometry, memory_frames=memory_frames)  # checks them now
        self._geometry = geometry
        self._memory_frames = memory_frames
        self._ids = itertools.count()
        self._clock = FrameClock()
        self._trackers: dict[Hashable, Tracker] = {}

    def update(self, link: Hashable, paths: Paths, frame: int, rx_time: tuple[int, float] | None) -> Array:
        tracker = self._trackers.pop(link, None) or _SharingTracker(self._geometry, self._memory_frames, self._ids)
        self._trackers[link] = tracker
        if len(self._trackers) > _MOST_LINKS:
            del self._trackers[next(iter(self._trackers))]
        return tracker.update(paths, self._clock.time_s(frame, rx_time))


class _SharingTracker(Tracker):
    def __init__(self, geometry: Geometry, memory_frames: int, ids: "itertools.count[int]") -> None:
        super().__init__(geometry, memory_frames=memory_frames)
        self._ids = ids

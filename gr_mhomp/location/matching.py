"""Which frames of several stations belong together."""

import math
from collections import deque
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gr_mhomp.files.path_csv import Label, Result
from gr_mhomp.files.stored import Time
from gr_mhomp.location.locator import Fix, Locator
from gr_mhomp.location.stations import Station, Witness
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

_MOST_WAITING = 64  # frames of one station; then a silent one is not waited for
_MOST_SENDERS = 256


class Located(NamedTuple):
    frame: int
    rx_time: Time | None
    sender: Label
    fix: Fix
    bearings_rad: Array
    """Each station's likeliest direct path, from +x toward +y of the map; NaN where it has none."""
    n_stations: int


class Survey:
    """Locates each sender apart, as the stations' frames come in. Frames without times are not smoothed."""

    def __init__(self, stations: Sequence[Station], max_gap_s: float, **options: Any) -> None:
        self.stations, self._options = Locator(stations, **options).stations, options
        self._max_gap_s = checks.finite_number("max_gap_s", max_gap_s, above=0)
        self._senders: dict[Hashable, tuple[Locator, list[deque[Result]]]] = {}

    def add(self, station: int, result: Result) -> list[Located]:
        sender = result.labels.get("sender", "")
        if "sender" in result.labels and not sender:  # it could be anyone's
            return []
        fresh = Locator(self.stations, **self._options), [deque[Result]() for _ in self.stations]
        locator, queues = self._senders[sender] = self._senders.pop(sender, fresh)
        if len(self._senders) > _MOST_SENDERS:
            del self._senders[next(iter(self._senders))]
        queues[station].append(result)
        found = []
        while all(queues) or max(map(len, queues)) > _MOST_WAITING:
            found.append(self._locate_oldest(locator, queues))
        return found

    def finish(self) -> list[Located]:
        """Those that still wait."""
        found = []
        for locator, queues in self._senders.values():
            while any(queues):
                found.append(self._locate_oldest(locator, queues))
        return found

    def _locate_oldest(self, locator: Locator, queues: list[deque[Result]]) -> Located:
        has_times = all(each.rx_time for queue in queues for each in list(queue)[:2])

        def place(result: Result) -> float:
            return sum(result.rx_time) if has_times and result.rx_time else result.frame

        oldest = min(filter(None, queues), key=lambda queue: place(queue[0]))
        first, reach = oldest[0], self._max_gap_s if has_times else 0.0
        if len(oldest) > 1 and place(oldest[1]) > place(first):  # a frame nearer to its next belongs to that
            reach = min(reach, (place(oldest[1]) - place(first)) / 2)
        paths = [
            queue.popleft().paths if queue and place(queue[0]) <= place(first) + reach else None for queue in queues
        ]
        fix = locator.locate(paths, place(first) if has_times else None)
        bearings_rad = [
            math.nan if each is None else Witness(station, each, False).bearing_rad
            for station, each in zip(self.stations, paths, strict=True)
        ]
        n_stations = sum(each is not None for each in paths)
        return Located(
            first.frame, first.rx_time, first.labels.get("sender", ""), fix, np.array(bearings_rad), n_stations
        )

"""Cut input ports into frames: by counting, or at tags."""

import bisect
from collections.abc import Sequence
from typing import NamedTuple

Mark = tuple[int, int | None]
"""A frame tag's item, and its value if that is a whole number."""


class Cut(NamedTuple):
    starts: list[list[int]]
    """For each frame, its first item on each port."""
    consumed: list[int]


def cut_by_count(available: Sequence[int], frame_items: int, most: int) -> Cut:
    count = min(min(available) // frame_items, most)
    return Cut(
        [[frame * frame_items] * len(available) for frame in range(count)], [count * frame_items] * len(available)
    )


class TagCutter:
    """A frame starts at a tag and holds no other. A frame broken on one port is dropped on all.

    A port that has never shown a tag moves in step with port 0. Each decision looks at one
    frame's worth of items, so none depends on how many more the scheduler happens to offer.
    """

    def __init__(self, n_ports: int, frame_items: int) -> None:
        self._frame_items = frame_items
        self._tagged = {0}
        self._ports = range(n_ports)

    def cut(self, available: Sequence[int], marks: Sequence[Sequence[Mark]], most: int) -> Cut:
        size, at = self._frame_items, [0] * len(available)
        starts: list[list[int]] = []
        items = [sorted({item for item, _ in port}) for port in marks]
        values = [dict(port) for port in marks]
        while len(starts) < most and all(at[port] + size <= available[port] for port in self._ports):
            seen = [
                row[bisect.bisect_left(row, a) : bisect.bisect_left(row, a + size)]
                for row, a in zip(items, at, strict=True)
            ]
            self._tagged.update(port for port in self._ports if seen[port])
            steps = {port: (seen[port][0] - at[port] if seen[port] else size) for port in self._tagged}
            if not any(steps.values()):
                steps = self._steps_past_faults(at, seen, [value.get(a) for value, a in zip(values, at, strict=True)])
                if not any(steps.values()):
                    starts.append(at)
                    steps = dict.fromkeys(self._tagged, size)
            at = [at[port] + steps.get(port, steps[0]) for port in self._ports]
        return Cut(starts, at)

    def _steps_past_faults(self, at: list[int], seen: list[list[int]], numbers: list[int | None]) -> dict[int, int]:
        """With every port at a tag: how far each must move on, if the frame is not a whole one."""
        to_next = {p: seen[p][1] - at[p] if len(seen[p]) > 1 else self._frame_items for p in self._tagged}
        known = {port: number for port in self._tagged if (number := numbers[port]) is not None}
        if len(known) == len(self._tagged) and len(set(known.values())) > 1:  # a port lost a whole frame
            return {port: to_next[port] * (known[port] < max(known.values())) for port in known}
        return to_next if min(to_next.values()) < self._frame_items else dict.fromkeys(self._tagged, 0)

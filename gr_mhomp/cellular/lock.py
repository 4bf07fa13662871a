"""Following one cell from half-frame to half-frame."""

import math
from collections.abc import Callable

import numpy as np

from gr_mhomp.cellular.cell import HALF_FRAME_S, Sighting
from gr_mhomp.cellular.clock import Clock, Profile
from gr_mhomp.cellular.downlink import Plan
from gr_mhomp.cellular.ofdm import BACK_OFF
from gr_mhomp.cellular.pilots import Burst, Reading
from gr_mhomp.radio.wholeness import BROKEN, MISSED
from gr_mhomp.support.checks import Array

_LEAST_EVIDENCE = 16.0  # nats: with the bound's slack, noise passes once in days
_LEAST_PROOF = 7.0
_ALIASES = 1 / 3, -1 / 3  # of a symbol
_TIMING_CELLS = 0.2  # how far fading and noise move one frame's profile
_OFFSET_MEMORY = 20  # frames
_FADED = 0.25  # a first path is given up only that far under the level at which it was taken

Read = Callable[[Burst, float, float, float], Reading]
"""Of a burst, the start of its half-frame in seconds, the drift and the offset in Hz."""


class Lock:
    """One timing and one offset serve all antennas, ports and beams."""

    def __init__(self, sighting: Sighting, plan: Plan, start_s: float) -> None:
        self.cell, self.plan, self.offset_hz = sighting.cell, plan, sighting.cell.freq_offset_hz
        self._clock, self._first_half = Clock(start_s + sighting.start_s, sighting.drift), sighting.half
        self.half_frame, self.n_frames = -math.ceil(sighting.start_s / HALF_FRAME_S), 0
        self._prefix_s = plan.pilots[0][0].comb.prefix_s
        self.proved_s = start_s + sighting.start_s
        """When the timing was last seen to be right."""
        self._profiles: dict[int, Profile] = {}
        self._began_s = math.inf
        self._last: dict[int, Array] = {}
        self._unrepeated: dict[int, float] = {}

    @property
    def bursts(self) -> list[Burst]:
        return self.plan.pilots[self._half()]

    def time_s(self, after_s: float = 0.0) -> float:
        """Of a time in the present half-frame, in the samples."""
        return self._clock.arrival_s(self.half_frame * HALF_FRAME_S + after_s)

    def expects(self, sighting: Sighting, start_s: float) -> bool:
        """Whether that is this cell at this timing, in samples that start then."""
        later = round((start_s + sighting.start_s - self.time_s()) / HALF_FRAME_S)
        is_same = (self.cell.cell_id, self._half(later)) == (sighting.cell.cell_id, sighting.half)
        return is_same and abs(self.time_s(later * HALF_FRAME_S) - start_s - sighting.start_s) < self._prefix_s

    @property
    def is_hopeless(self) -> bool:
        """Whether the timing may have drifted out of the prefix."""
        return self._clock.doubt_s(self.half_frame * HALF_FRAME_S) > 2 * self._prefix_s

    def prove(self, read: Read) -> bool:
        """Returns False if lost samples have put the timing at an alias of the pilots, where they still look right."""
        for burst in self.plan.proof[self._half()] if self.plan.proof else ():
            comb, pilots = burst.comb, self._read(read, burst).pilots
            if comb.evidence(pilots) > _LEAST_PROOF:
                self.proved_s = self.time_s()
            elif any(
                comb.evidence(pilots * np.exp(2j * np.pi * comb.subcarriers * turn)) > _LEAST_PROOF for turn in _ALIASES
            ):
                return False
        return True

    def follow(self, read: Read, burst: Burst) -> Array | str:
        """Its pilots, with delays from the first path; or why there are none."""
        reading = self._read(read, burst)
        if not burst.comb.evidence(reading.pilots) > _LEAST_EVIDENCE:
            return MISSED
        if self._is_torn(burst, reading):
            return BROKEN
        if not self.plan.proof:
            self.proved_s = self.time_s()
        self.n_frames += 1
        self.offset_hz += burst.offset_left_hz(reading.repeats) / min(self.n_frames + 1, _OFFSET_MEMORY)

        cell_s = self.half_frame * HALF_FRAME_S + burst.instant_s
        pilots = reading.pilots * np.exp(2j * np.pi * burst.comb.freqs_hz * self._retime(burst, reading, cell_s))
        if first_s := self._lost_first_path_s():
            self._clock.set(cell_s, first_s)
            for each in self._profiles.values():
                each.count_from(first_s)
            pilots = self._read(read, burst).pilots
        turn = np.angle(np.vdot(self._last.get(burst.index, pilots), pilots))  # the oscillators' phase means nothing
        self._last[burst.index] = pilots * np.exp(-1j * turn)
        return self._last[burst.index]

    def _retime(self, burst: Burst, reading: Reading, cell_s: float) -> float:
        """Returns how far the timing moved. Further beams wait for the next burst, when the drift is known."""
        if burst.index not in self._profiles:
            if self._profiles and cell_s < self._began_s + HALF_FRAME_S:
                return 0.0
            self._began_s = min(self._began_s, cell_s)
            self._profiles[burst.index] = Profile(burst.comb)
        profile, resolution_s = self._profiles[burst.index], burst.comb.cell_s
        late_s = profile.add(reading.pilots, resolution_s / 2 + 3 * self._clock.doubt_s(cell_s))
        return self._clock.update(cell_s, late_s, _TIMING_CELLS * resolution_s) if profile.n_frames > 1 else 0.0

    def _half(self, later: int = 0) -> int:
        return (self._first_half + self.half_frame + later) % 2

    def _read(self, read: Read, burst: Burst) -> Reading:
        return read(burst, self.time_s(), self._clock.drift, self.offset_hz)

    def _is_torn(self, burst: Burst, reading: Reading) -> bool:
        """Lost samples leave some symbols with nothing in common, where noise and motion spoil all alike and slowly."""
        unrepeated = 1 - np.abs(reading.repeats) / reading.powers
        usual = self._unrepeated.get(burst.index, unrepeated.min())
        self._unrepeated[burst.index] = float(unrepeated.mean())
        chance = 2 * math.sqrt(usual / reading.pilots[0].size) if usual > 0 else 0.0
        return bool(unrepeated.max() > (1 + usual) / 2 + chance)

    def _lost_first_path_s(self) -> float:
        """Its delay if that should become zero. Between such steps the timing stays, so that still paths do."""
        first_s, room_s = min(each.first_path_s() for each in self._profiles.values()), BACK_OFF * self._prefix_s
        if self.n_frames == 1 or first_s < -room_s:
            return first_s
        if first_s > room_s:
            first_s = min(each.first_path_s(_FADED) for each in self._profiles.values())
        return first_s * (first_s > room_s)

"""From a rough frequency offset to the exact one, by a cell's own pilots."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gr_mhomp.cellular.cell import Sighting
from gr_mhomp.cellular.pilots import Burst, Reading, power_and_sinr_db
from gr_mhomp.cellular.primary import Band

Heard = list[tuple[int, Burst]]
"""Bursts, each with the number of its half-frame after the sighting's."""


class Settled(NamedTuple):
    sighting: Sighting
    evidence: float
    """In nats a burst, that the cell is there. The mean, because the same sequences meet in every radio frame."""


def read_all(band: Band, sighting: Sighting, heard: Heard, offset_hz: float) -> list[Reading]:
    return [
        burst.read(band.samples, band.rate_hz, sighting.time_s(later), sighting.drift, offset_hz - band.centre_hz)
        for later, burst in heard
    ]


def settle(band: Band, sighting: Sighting, heard: Heard, reach_hz: float) -> Settled:
    """Repeated pilots tell the offset but for whole turns; the right one lets all symbols add up to one channel."""
    burst, rough_hz = heard[0][1], sighting.cell.freq_offset_hz
    repeats = [each.repeats for each in read_all(band, sighting, heard, rough_hz)]
    n_turns = round(reach_hz * burst.repeat_s)
    trials = []
    for offset_hz in (
        rough_hz + burst.offset_left_hz(np.array(repeats)) + np.arange(-n_turns, n_turns + 1) / burst.repeat_s
    ):
        readings = read_all(band, sighting, heard, offset_hz)
        trials.append((np.mean([burst.comb.evidence(each.pilots) for each in readings]), offset_hz, readings))
    evidence, offset_hz, readings = max(trials, key=lambda trial: trial[0])
    offset_hz += burst.offset_left_hz(np.array([each.repeats for each in readings]))
    power_db, sinr_db = power_and_sinr_db(readings)
    cell = replace(sighting.cell, freq_offset_hz=float(offset_hz), power_db=power_db, sinr_db=sinr_db)
    return Settled(sighting._replace(cell=cell), float(evidence))

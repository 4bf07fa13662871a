"""A cell, as a search finds it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

HALF_FRAME_S = 5e-3
MOST_OFFSET_HZ = 100e3
"""Of a cell from where it should be: 50 ppm at 2 GHz."""
USABLE_BAND = 0.95
"""Of the sample rate. A radio's own filter spoils the rest."""


@dataclass(frozen=True)
class Cell:
    standard: str
    """ "lte" or "nr"."""
    cell_id: int
    centre_hz: float
    """Where the middle of its synchronisation signal is meant to be: LTE's carrier, or a point of NR's raster."""
    freq_offset_hz: float
    """How far above the recording's carrier that middle was found."""
    subcarrier_spacing_hz: float = 15e3
    duplex: str | None = None
    """LTE: "fdd" or "tdd"."""
    n_rb: int | None = None
    """LTE: its width, in resource blocks of 180 kHz."""
    n_ports: int = 1
    extended_prefix: bool = False
    block_indices: tuple[int, ...] = ()
    """NR: the beams that were heard, strongest first."""
    power_db: float = math.nan
    """Of one reference subcarrier, over that of a tone whose amplitude is 1."""
    sinr_db: float = math.nan


class Sighting(NamedTuple):
    """A cell's timing in some samples."""

    cell: Cell
    start_s: float
    """Of a half-frame, from the first sample."""
    half: int
    """0 if that is the first half of a radio frame, else 1."""
    drift: float
    """How much more than a second the samples take for one second of the cell."""

    def time_s(self, half_frames: int) -> float:
        """Of the half-frame that many later."""
        return self.start_s + half_frames * HALF_FRAME_S * (1 + self.drift)

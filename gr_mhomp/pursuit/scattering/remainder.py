"""The power delay profile of what the Wiener filter leaves. Strong scattering leaks into all delays, and hides weak."""

from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.pursuit.grid.start_level import StartLevel
from gr_mhomp.pursuit.grid.transform import Transform, transform_line
from gr_mhomp.pursuit.scattering.segments import Segments, row_width, spread_pick
from gr_mhomp.pursuit.scattering.wiener import Wiener, remove_scattering
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import kernel
from gr_mhomp.simd.lanes import LANES, STRIP, add_power, load, planes, store, to_planes
from gr_mhomp.support.checks import Array

_MOST_ROWS = 8  # they show scattering at the level of the noise; weaker is not worth keeping


@dataclass(frozen=True, eq=False)
class Remainder(Bundle):
    listed: Array  # the rows that are looked at
    rows: Array  # planes
    samples: Array  # (1, size) of one, in the frame's order
    one: Array  # (1,)
    ones: Array  # planes (1, size)
    spectrum: Array  # planes (1, M + LANES)
    profile: Array  # planes (1, M), in the real part

    @classmethod
    def of(cls, line: StartLevel) -> "Remainder":
        size = line.axis.size
        return cls(
            listed=np.zeros(_MOST_ROWS, np.int64),
            rows=planes(_MOST_ROWS, row_width(size)),
            samples=np.zeros((1, size), np.complex64),
            one=np.ones(1, np.float32),
            ones=to_planes(np.ones((1, size)), STRIP),
            spectrum=planes(1, line.n_nodes + LANES),
            profile=planes(1, line.n_nodes),
        )


@kernel
def measure_remainder(
    axes: Axes, rows: Array, segments: Segments, wiener: Wiener, transform: Transform, remainder: Remainder
) -> int:
    """Of some of those rows; returns how many."""
    count, profile = min(len(rows), _MOST_ROWS), remainder.profile
    for pick in range(count):
        remainder.listed[pick] = spread_pick(rows, pick, count)
    remove_scattering(
        segments.rows, remainder.listed[:count], 0, segments.grid[0].n_segments, segments, wiener, remainder.rows
    )
    profile.fill(0)
    for row in range(count):
        for rank, sensor in enumerate(segments.order):
            remainder.samples[0, sensor] = complex(remainder.rows[row, 0, rank], remainder.rows[row, 1, rank])
        transform_line(
            axes, remainder.samples, remainder.one, remainder.ones, count**-0.5, transform, remainder.spectrum
        )
        for column in range(0, profile.shape[2], LANES):
            store(profile, 0, column, add_power(load(profile, 0, column), load(remainder.spectrum, 0, column)))
    return count

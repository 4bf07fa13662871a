"""The channel that the paths make."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.pursuit.grid.start_level import StartLevel, row_sensors, widest_outer
from gr_mhomp.pursuit.path_set import PathSet, row_weights
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import kernel
from gr_mhomp.simd.lanes import LANES, STRIP, planes, round_up, zero
from gr_mhomp.simd.products import phasor, weighted_strip, write_atom, write_lanes
from gr_mhomp.support.checks import Array


@dataclass(frozen=True, eq=False)
class Synthesis(Bundle):
    row_sensors: Array
    atoms: Array  # planes (K, size): along the line
    factors: Array  # (K, D, size) along the outer axes
    picks: Array  # (K,) the paths in one row
    weights: Array  # (K,) and their weights there
    tail: Array  # (LANES,)

    @classmethod
    def of(cls, levels: Sequence[StartLevel], capacity: int) -> "Synthesis":
        columns = round_up(levels[-1].axis.size, STRIP)
        return cls(
            row_sensors=row_sensors(levels),
            atoms=planes(capacity, columns),
            factors=np.zeros((capacity, len(levels), widest_outer(levels)), np.complex64),
            picks=np.zeros(capacity, np.int64),
            weights=np.zeros(capacity, np.complex64),
            tail=np.zeros(LANES, np.complex64),
        )


@kernel
def synthesise(axes: Axes, paths: PathSet, count: int, scale: float, synthesis: Synthesis, channel: Array) -> None:
    last, rows = len(axes.info) - 1, synthesis.row_sensors
    for path in range(count):
        write_atom(axes.positions[last], axes.info[last].size, paths.position[path, last], synthesis.atoms, path)
        for axis in range(last):
            for sensor in range(axes.info[axis].size):
                synthesis.factors[path, axis, sensor] = phasor(
                    -axes.positions[axis, sensor] * paths.position[path, axis]
                )
    scale /= math.sqrt(len(rows))
    for snapshot in range(paths.gain.shape[1]):
        for row in range(len(rows)):
            row_weights(
                paths.gain,
                synthesis.factors,
                count,
                snapshot,
                rows[row],
                scale,
                -1.0,
                synthesis.picks,
                synthesis.weights,
            )
            samples = channel[snapshot * len(rows) + row]
            for column in range(0, len(samples), STRIP):
                start = zero(), zero(), zero(), zero()
                sums = weighted_strip(start, synthesis.atoms, column, synthesis.picks, synthesis.weights, count)
                for part in range(4):
                    write_lanes(samples, column + part * LANES, sums[part], synthesis.tail)

"""The channel that the paths make."""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.grid.axes import Axes, cycles_at, on_side
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.path_set import PathSet, row_weights
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import kernel
from gr_mhomp.simd.lanes import LANES, STRIP, planes, round_up, zero
from gr_mhomp.simd.products import phasor, weighted_strip, write_atom, write_lanes
from gr_mhomp.support.checks import Array


@dataclass(frozen=True, eq=False)
class Synthesis(Bundle):
    row_slots: Array
    atoms: Array  # planes (K, size): along the line
    factors: Array  # (K, S, slots) along the outer sides
    picks: Array  # (K,) the paths in one row
    weights: Array  # (K,) and their weights there
    tail: Array  # (LANES,)

    @classmethod
    def of(cls, grid: Grid, capacity: int) -> "Synthesis":
        return cls(
            row_slots=grid.row_slots,
            atoms=planes(capacity, round_up(grid.line.axis.size, STRIP)),
            factors=np.zeros((capacity, len(grid.outer), grid.widest), np.complex64),
            picks=np.zeros(capacity, np.int64),
            weights=np.zeros(capacity, np.complex64),
            tail=np.zeros(LANES, np.complex64),
        )


@kernel
def write_factors(axes: Axes, paths: PathSet, count: int, synthesis: Synthesis) -> None:
    for path in range(count):
        write_atom(axes.positions, axes.info[-1].size, paths.position[path, -1], synthesis.atoms, path)
        for side in range(len(axes.outer)):
            point = on_side(axes, axes.outer[side], paths.position[path])
            for slot in range(axes.outer[side].n_slots):
                synthesis.factors[path, side, slot] = phasor(-cycles_at(axes, side, slot, point))


@kernel
def synthesise(axes: Axes, paths: PathSet, count: int, scale: float, synthesis: Synthesis, channel: Array) -> None:
    write_factors(axes, paths, count, synthesis)
    rows = synthesis.row_slots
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

"""The channel that the paths make."""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.grid.axes import Axes, cycles_at, on_side, write_line_atom
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.path_set import PathSet, row_weights
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import kernel
from gr_mhomp.simd.lanes import LANES, STRIP, planes, round_up, zero
from gr_mhomp.simd.products import phasor, weighted_strip, write_lanes
from gr_mhomp.simd.team import Part, Team, share
from gr_mhomp.support.checks import Array


@dataclass(frozen=True, eq=False)
class Synthesis(Bundle):
    team: Team
    row_slots: Array
    atoms: Array  # planes (K, size): along the line
    factors: Array  # (K, S, slots) along the outer sides
    picks: Array  # (workers, K) the paths in one row
    weights: Array  # and their weights there

    @classmethod
    def of(cls, grid: Grid, capacity: int, team: Team) -> "Synthesis":
        return cls(
            team=team,
            row_slots=grid.row_slots,
            atoms=planes(capacity, round_up(grid.line.axis.size, STRIP)),
            factors=np.zeros((capacity, len(grid.outer), grid.widest), np.complex64),
            picks=np.zeros((team.n_workers, capacity), np.int64),
            weights=np.zeros((team.n_workers, capacity), np.complex64),
        )


@kernel
def write_factors(axes: Axes, paths: PathSet, count: int, synthesis: Synthesis) -> None:
    for path in range(count):
        write_line_atom(axes, paths.position[path, -1], synthesis.atoms, path)
        for side in range(len(axes.outer)):
            point = on_side(axes.outer[side], paths.position[path])
            for slot in range(axes.outer[side].n_slots):
                synthesis.factors[path, side, slot] = phasor(-cycles_at(axes, side, slot, point))


@kernel
def synthesise(axes: Axes, paths: PathSet, count: int, scale: float, synthesis: Synthesis, channel: Array) -> None:
    write_factors(axes, paths, count, synthesis)
    scale /= math.sqrt(len(synthesis.row_slots))
    share(synthesis.team, len(channel), _write_rows, (paths, count, scale, synthesis, channel))


@kernel
def _write_rows(part: Part, paths: PathSet, count: int, scale: float, synthesis: Synthesis, channel: Array) -> float:
    slots, picks, weights = synthesis.row_slots, synthesis.picks[part.worker], synthesis.weights[part.worker]
    for row in range(part.first, part.end):
        snapshot, own = divmod(row, len(slots))
        row_weights(paths.gain, synthesis.factors, count, snapshot, slots[own], scale, -1.0, picks, weights)
        for column in range(0, channel.shape[1], STRIP):
            sums = weighted_strip((zero(), zero(), zero(), zero()), synthesis.atoms, column, picks, weights, count)
            for run in range(4):
                write_lanes(channel[row], column + run * LANES, sums[run])
    return 0.0

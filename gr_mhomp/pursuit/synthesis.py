"""The channel that the paths make."""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.grid.axes import Axes, cycles_at, on_side
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.path_set import PathSet, row_weights
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import LANES, STRIP, load, planes, round_up, store, zero
from gr_mhomp.simd.products import phasor, weighted_strip, write_atom, write_lanes
from gr_mhomp.support.checks import Array


@dataclass(frozen=True, eq=False)
class Synthesis(Bundle):
    is_even: bool  # whether the line's sensors are evenly spaced, and in order
    row_slots: Array
    atoms: Array  # planes (K, size): along the line
    factors: Array  # (K, S, slots) along the outer sides
    picks: Array  # (K,) the paths in one row
    weights: Array  # (K,) and their weights there
    tail: Array  # (LANES,)

    @classmethod
    def of(cls, grid: Grid, capacity: int) -> "Synthesis":
        steps = np.diff(grid.line.positions)
        return cls(
            is_even=len(steps) >= LANES and bool(np.ptp(steps) < 1e-12 * abs(steps[0])),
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
        _write_line_atom(axes, paths.position[path, -1], synthesis, path)
        for side in range(len(axes.outer)):
            point = on_side(axes.outer[side], paths.position[path])
            for slot in range(axes.outer[side].n_slots):
                synthesis.factors[path, side, slot] = phasor(-cycles_at(axes, side, slot, point))


@inlined
def _write_line_atom(axes: Axes, position: float, synthesis: Synthesis, path: int) -> None:
    """On an even line, each run of sensors is the first one, turned."""
    size, atoms = axes.info[-1].size, synthesis.atoms
    write_atom(axes.positions, LANES if synthesis.is_even else size, position, atoms, path)
    if synthesis.is_even:
        first, turn = load(atoms, path, 0), complex(math.sqrt(LANES / size))
        step = phasor((axes.positions[0] - axes.positions[LANES]) * position)
        for column in range(0, size, LANES):
            store(atoms, path, column, first * turn)
            turn *= step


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

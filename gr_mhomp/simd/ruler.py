"""Complex exponentials along a line. Where it is even, each run of lanes is the one before it, turned."""

from dataclasses import dataclass

import numpy as np

from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import kernel
from gr_mhomp.simd.lanes import LANES, round_up, store, zero
from gr_mhomp.simd.products import phasor, phasors
from gr_mhomp.support.checks import Array


@dataclass(frozen=True, eq=False)
class Ruler(Bundle):
    step: float  # from one run to the next, mostly
    positions: Array  # and zeros, to the end of a run
    follows: Array  # (runs,) whether each is the last one, moved by that step

    @classmethod
    def of(cls, positions: Array) -> "Ruler":
        runs = positions[: len(positions) // LANES * LANES].reshape(-1, LANES)
        moves, follows = np.diff(runs, axis=0), np.zeros(round_up(len(positions), LANES) // LANES, bool)
        step = float(np.median(moves)) if moves.size else 0.0
        follows[1 : len(runs)] = np.all(np.abs(moves - step) <= 1e-14 * np.abs(runs).max(initial=0), axis=1)
        return cls(step, np.append(positions, np.zeros(-len(positions) % LANES)), follows)


@kernel
def write_atom(ruler: Ruler, parameter: float, scale: float, first: int, end: int, atoms: Array, row: int) -> None:
    """scale · exp(-j2π · positions[first:end] · parameter) into a row of planes. `first` starts a run."""
    step, turn, anchor = phasor(-ruler.step * parameter), 1 + 0j, zero()
    for start in range(first, end, LANES):
        if start > first and ruler.follows[start // LANES]:
            turn *= step
        else:
            turn, anchor = scale + 0j, phasors(ruler.positions, start, -parameter)
        store(atoms, row, start - first, anchor * turn)
    for column in range(end - first, (end - first + LANES - 1) // LANES * LANES):
        atoms[row, 0, column] = atoms[row, 1, column] = 0

"""Algorithm 1 below the start level: from one node down the tree of meta-atoms, axis by axis.

A meta-atom this narrow is a mixture of the neighbouring nodes' atoms, so their scores give its own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gr_mhomp.method.options import Options
from gr_mhomp.model.atoms import atoms, meta_atoms
from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.pursuit.grid.footprints import Footprints, line_factor
from gr_mhomp.pursuit.grid.start_level import StartLevel
from gr_mhomp.pursuit.grid.transform import Spectra
from gr_mhomp.pursuit.path_set import PathSet
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.products import power
from gr_mhomp.simd.tables import stack
from gr_mhomp.support.checks import Array

_NEIGHBOURS = 5  # more give truer meta-atoms, and each costs a pass over the paths
_LEAVES_PER_CELL = 4  # finer leaves cost a level each, and Newton's method needs no better start
_MAX_LEAVES = 1024  # bounds the table, whatever `steps` asks for


@dataclass(frozen=True, eq=False)
class Descent(Bundle):
    branching: int
    depths: Array  # (D,) levels to descend
    mixtures: Array  # (D, tree nodes, neighbours)
    across: Array  # (K, L) each path's weight by way of the other axes
    neighbours: Array  # (neighbours, L) the residual at the nodes around the start
    tally: Array  # (1,) complex multiplications

    @classmethod
    def of(cls, levels: Sequence[StartLevel], options: Options, capacity: int, n_snapshots: int) -> "Descent":
        branching, steps = options.branching, options.steps
        depths = [_descent_levels(each, branching, steps[each.axis.frame_axis] if steps else None) for each in levels]
        return cls(
            branching=branching,
            depths=np.array(depths),
            mixtures=stack([_descent_mixtures(each, branching, d) for each, d in zip(levels, depths, strict=True)]),
            across=np.zeros((capacity, n_snapshots), np.complex64),
            neighbours=np.zeros((_NEIGHBOURS, n_snapshots), complex),
            tally=np.zeros(1),
        )


def _descent_levels(level: StartLevel, branching: int, steps: int | None) -> int:
    """How far below the start level a tree of `steps` levels ends; by default, at a quarter cell."""
    leaf = level.axis.cell / _LEAVES_PER_CELL if steps is None else level.axis.width / float(branching) ** steps
    levels = math.ceil(math.log(level.spacing / leaf, branching) - 1e-6)
    return min(max(levels, 1), int(math.log(_MAX_LEAVES, branching) + 1e-6))


def _descent_mixtures(level: StartLevel, branching: int, levels: int) -> Array:
    """The node and the meta-atoms under it, level by level, as weights on neighbouring scores."""
    neighbours = atoms(level.positions, np.arange(_NEIGHBOURS) - _NEIGHBOURS // 2) / math.sqrt(level.axis.size)
    counts = [branching**depth for depth in range(1, levels + 1)]
    wanted = [meta_atoms(level.positions, (np.arange(n) + 0.5) / n - 0.5, 1 / n) for n in counts]
    weights = np.linalg.lstsq(neighbours, np.hstack(wanted), rcond=1e-3)[0]
    weights /= np.linalg.norm(neighbours @ weights, axis=0)
    return np.vstack([np.eye(_NEIGHBOURS)[_NEIGHBOURS // 2], weights.conj().T])


@kernel
def descend(
    axes: Axes,
    spectra: Spectra,
    footprints: Footprints,
    descent: Descent,
    paths: PathSet,
    count: int,
    beam: int,
    node: int,
) -> float:
    """Write the leaf reached as the position of path `count`; return the energy expected there."""
    info, by_beam = axes.info, spectra.by_beam
    n_beams, n_snapshots, last = len(spectra.beam_nodes), paths.gain.shape[1], len(info) - 1
    expected, stride = 1.0, 1
    for axis in range(last, -1, -1):
        this = info[axis]
        middle = node if axis == last else spectra.beam_nodes[beam, axis]
        for path in range(count):  # what each path puts into the middle node by way of the other axes
            weight = np.complex64(1) if axis == last else line_factor(footprints, path, node)
            for other in range(last):
                if other != axis:
                    weight *= footprints.outer[path, other, spectra.beam_nodes[beam, other]]
            for snapshot in range(n_snapshots):
                descent.across[path, snapshot] = weight * paths.gain[path, snapshot]
        for slot in range(_NEIGHBOURS):
            index = middle + slot - _NEIGHBOURS // 2
            exists = this.by_fft or this.wraps or 0 <= index < this.n_nodes
            index += this.n_nodes * (int(index < 0) - int(index >= this.n_nodes))
            near_beam, near_node = (beam, index) if axis == last else (beam + (index - middle) * stride, node)
            for snapshot in range(n_snapshots):
                row = snapshot * n_beams + near_beam
                value = complex(by_beam[row, 0, near_node], by_beam[row, 1, near_node])
                for path in range(count):
                    factor = (
                        line_factor(footprints, path, index) if axis == last else footprints.outer[path, axis, index]
                    )
                    value -= factor * descent.across[path, snapshot]
                descent.neighbours[slot, snapshot] = value if exists else 0j

        start = _score(descent.mixtures[axis, 0], descent.neighbours)
        winner, best, offset, width = 0, start, 0.0, 1.0
        for _ in range(descent.depths[axis]):
            first_child, best = winner * descent.branching + 1, -1.0
            for child in range(first_child, first_child + descent.branching):
                score = _score(descent.mixtures[axis, child], descent.neighbours)
                if score > best:
                    winner, best = child, score
            width /= descent.branching
            offset += (winner - first_child - (descent.branching - 1) / 2) * width
        descent.tally[0] += descent.depths[axis] * descent.branching * _NEIGHBOURS * n_snapshots

        position = this.first_node + middle + offset
        if this.by_fft:  # take the alias that lies nearest to the window
            position -= this.n_nodes * round((position - (this.low + this.high) / 2) / this.n_nodes)
        paths.position[count, axis] = position
        expected *= best if axis == last else best / max(start, 1e-30)
        stride *= 1 if axis == last else this.n_nodes
    return expected


@inlined
def _score(mixture: Array, neighbours: Array) -> float:
    score = 0.0
    for snapshot in range(neighbours.shape[1]):
        value = 0j
        for slot in range(_NEIGHBOURS):
            value += mixture[slot] * neighbours[slot, snapshot]
        score += power(value)
    return score

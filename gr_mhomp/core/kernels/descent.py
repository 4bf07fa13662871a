"""Algorithm 1 below the start level: from one node down the tree of meta-atoms, axis by axis.

A meta-atom this narrow is a mixture of the neighbouring nodes' atoms, so their scores give its own.
"""

import numpy as np

from gr_mhomp.core.checks import Array
from gr_mhomp.core.kernels.jit import inlined, kernel
from gr_mhomp.core.kernels.products import power
from gr_mhomp.core.kernels.scan import line_factor
from gr_mhomp.core.kernels.structures import NEIGHBOURS, PathSet, Scratch, Tables


@kernel
def descend(
    info: Array, tables: Tables, by_beam: Array, scratch: Scratch, paths: PathSet, count: int, beam: int, node: int
) -> float:
    """Write the leaf reached as the position of path `count`; return the energy expected there."""
    n_beams, n_snapshots, last = len(tables.beam_nodes), paths.gain.shape[1], len(info) - 1
    expected, stride = 1.0, 1
    for axis in range(last, -1, -1):
        this = info[axis]
        middle = node if axis == last else tables.beam_nodes[beam, axis]
        for path in range(count):  # what each path puts into the middle node by way of the other axes
            weight = np.complex64(1) if axis == last else line_factor(paths, path, node)
            for other in range(last):
                if other != axis:
                    weight *= paths.outer_footprint[path, other, tables.beam_nodes[beam, other]]
            for snapshot in range(n_snapshots):
                scratch.across[path, snapshot] = weight * paths.gain[path, snapshot]
        for slot in range(NEIGHBOURS):
            index = middle + slot - NEIGHBOURS // 2
            exists = this.by_fft or this.wraps or 0 <= index < this.n_nodes
            index += this.n_nodes * (int(index < 0) - int(index >= this.n_nodes))
            near_beam, near_node = (beam, index) if axis == last else (beam + (index - middle) * stride, node)
            for snapshot in range(n_snapshots):
                row = snapshot * n_beams + near_beam
                value = complex(by_beam[row, 0, near_node], by_beam[row, 1, near_node])
                for path in range(count):
                    factor = (
                        line_factor(paths, path, index) if axis == last else paths.outer_footprint[path, axis, index]
                    )
                    value -= factor * scratch.across[path, snapshot]
                scratch.neighbours[slot, snapshot] = value if exists else 0j

        start = _score(tables.descent[axis, 0], scratch.neighbours)
        winner, best, offset, width = 0, start, 0.0, 1.0
        for _ in range(this.levels):
            first_child, best = winner * this.branching + 1, -1.0
            for child in range(first_child, first_child + this.branching):
                score = _score(tables.descent[axis, child], scratch.neighbours)
                if score > best:
                    winner, best = child, score
            width /= this.branching
            offset += (winner - first_child - (this.branching - 1) / 2) * width
        scratch.tally[0] += this.levels * this.branching * NEIGHBOURS * n_snapshots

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
        for slot in range(NEIGHBOURS):
            value += mixture[slot] * neighbours[slot, snapshot]
        score += power(value)
    return score

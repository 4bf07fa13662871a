"""Algorithm 1 below the start level: from one node down the tree of meta-atoms, axis by axis.

A meta-atom this narrow is a mixture of the neighbouring nodes' atoms, so their scores give its own.
"""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.method.options import Options
from gr_mhomp.model.atoms import atoms, meta_atoms
from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.grid.footprints import Footprints, line_factor
from gr_mhomp.pursuit.grid.start_level import StartLevel
from gr_mhomp.pursuit.grid.transform import Spectra
from gr_mhomp.pursuit.path_set import PathSet, group_of
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import LANES, add_power, load, planes, round_up, store, to_planes, zero
from gr_mhomp.simd.tables import stack
from gr_mhomp.support.checks import Array

_NEIGHBOURS = 5  # more give truer meta-atoms, and each costs a pass over the paths
_LEAVES_PER_CELL = 4  # finer leaves cost a level each, and Newton's method needs no better start
_MAX_LEAVES = 1024  # bounds the table, whatever `steps` asks for


@dataclass(frozen=True, eq=False)
class Descent(Bundle):
    branching: int
    depths: Array  # (D,) levels to descend
    mixtures: Array  # planes (D · neighbours, tree nodes)
    weights: Array  # (K,) each path's at the start, by way of the other sides
    neighbours: Array  # (neighbours, L) the residual at the nodes around the start
    lanes: Array  # planes (1, LANES)
    scores: Array  # planes (1, tree nodes)
    tally: Array  # (1,) complex multiplications

    @classmethod
    def of(cls, grid: Grid, options: Options, capacity: int) -> "Descent":
        branching, levels, n_snapshots = options.branching, grid.levels, grid.layout.n_snapshots
        depths = [_descent_levels(each, branching, options.steps_along(each.axis.frame_axis)) for each in levels]
        mixtures = stack([_descent_mixtures(each, branching, d).T for each, d in zip(levels, depths, strict=True)])
        return cls(
            branching=branching,
            depths=np.array(depths),
            mixtures=to_planes(mixtures.reshape(-1, mixtures.shape[2])),
            weights=np.zeros(capacity, np.complex64),
            neighbours=np.zeros((_NEIGHBOURS, n_snapshots), np.complex64),
            lanes=planes(1, LANES),
            scores=planes(1, round_up(mixtures.shape[2], LANES)),
            tally=np.zeros(1),
        )


def _descent_levels(level: StartLevel, branching: int, steps: int | None) -> int:
    """How far below the start level a tree of `steps` levels ends; by default, at a quarter cell."""
    leaf = (
        level.axis.cell / _LEAVES_PER_CELL
        if steps is None or not level.axis.width
        else level.axis.width / float(branching) ** steps
    )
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
    info, last, n_snapshots, scores = axes.info, len(axes.info) - 1, paths.gain.shape[1], descent.scores[0, 0]
    expected = 1.0
    for axis in range(last, -1, -1):
        this = info[axis]
        if axis == last:
            middle = _read_along_line(this, spectra, footprints, paths, count, beam, node, descent)
        else:
            middle = _read_across(axes, this, spectra, footprints, paths, count, beam, node, descent)
        _score(descent, axis, 0)
        start = float(scores[0])
        winner, best, offset, width, scored = 0, start, 0.0, 1.0, LANES
        for _ in range(descent.depths[axis]):
            first_child, best = winner * descent.branching + 1, -1.0
            for child in range(first_child, first_child + descent.branching):
                if child >= scored:
                    scored = _score(descent, axis, child // LANES * LANES)
                if scores[child] > best:
                    winner, best = child, float(scores[child])
            width /= descent.branching
            offset += (winner - first_child - (descent.branching - 1) / 2) * width
        descent.tally[0] += descent.depths[axis] * descent.branching * _NEIGHBOURS * n_snapshots

        position = this.first_node + middle + offset
        if this.by_fft:  # take the alias that lies nearest to the window
            position -= this.n_nodes * round((position - (this.low + this.high) / 2) / this.n_nodes)
        paths.position[count, axis] = position
        expected *= best if axis == last else best / max(start, 1e-30)
    return expected


@inlined
def _neighbour(axis: np.record, middle: int, slot: int) -> tuple[int, bool]:
    """A node, and whether it truly lies there."""
    index = middle + slot - _NEIGHBOURS // 2
    exists = axis.by_fft or axis.wraps or 0 <= index < axis.n_nodes
    return index + axis.n_nodes * (int(index < 0) - int(index >= axis.n_nodes)), exists


@inlined
def _read_along_line(
    line: np.record,
    spectra: Spectra,
    footprints: Footprints,
    paths: PathSet,
    count: int,
    beam: int,
    node: int,
    descent: Descent,
) -> int:
    """Fill descent.neighbours; return the middle one's node on that axis."""
    first, nodes = _neighbour(line, node, 0)[0], spectra.beam_nodes[beam]
    for snapshot in range(paths.gain.shape[1]):
        values = load(spectra.by_beam, snapshot * len(spectra.beam_nodes) + beam, first)
        outer = footprints.outer[group_of(paths, snapshot)]
        for path in range(count):
            weight = np.complex64(-paths.gain[path, snapshot])
            for side in range(len(nodes) - 1):
                weight *= outer[path, side, nodes[side]]
            values = values + load(footprints.line, path, first) * weight
        store(descent.lanes, 0, 0, values)
        for slot in range(_NEIGHBOURS):
            value = complex(descent.lanes[0, 0, slot], descent.lanes[0, 1, slot])
            descent.neighbours[slot, snapshot] = value if _neighbour(line, node, slot)[1] else np.complex64(0)
    return node


@inlined
def _read_across(
    axes: Axes,
    axis: np.record,
    spectra: Spectra,
    footprints: Footprints,
    paths: PathSet,
    count: int,
    beam: int,
    node: int,
    descent: Descent,
) -> int:
    nodes, by_beam = spectra.beam_nodes[beam], spectra.by_beam
    side_node = np.int64(nodes[axis.side])
    middle = int(side_node // axis.node_stride % axis.n_nodes if axes.is_general else side_node)
    for snapshot in range(paths.gain.shape[1]):
        outer = footprints.outer[group_of(paths, snapshot)]
        for path in range(count):
            weight = np.complex64(paths.gain[path, snapshot]) * line_factor(footprints, path, node)
            for side in range(len(nodes) - 1):
                if side != axis.side:
                    weight *= outer[path, side, nodes[side]]
            descent.weights[path] = weight
        for slot in range(_NEIGHBOURS):
            index, exists = _neighbour(axis, middle, slot)
            row = snapshot * len(spectra.beam_nodes) + beam + (index - middle) * axis.beam_stride
            value = complex(by_beam[row, 0, node], by_beam[row, 1, node])
            at = side_node + (index - middle) * axis.node_stride
            for path in range(count):
                value -= outer[path, axis.side, at] * descent.weights[path]
            descent.neighbours[slot, snapshot] = value if exists else np.complex64(0)
    return middle


@inlined
def _score(descent: Descent, axis: int, first: int) -> int:
    """Sixteen of the tree's nodes; returns where they end."""
    scores = zero()
    for snapshot in range(descent.neighbours.shape[1]):
        values = zero()
        for slot in range(_NEIGHBOURS):
            values = (
                values + load(descent.mixtures, axis * _NEIGHBOURS + slot, first) * descent.neighbours[slot, snapshot]
            )
        scores = add_power(scores, values)
    store(descent.scores, 0, first, scores)
    return first + LANES

"""On an uneven array, a node on a sidelobe can outscore the nodes around the main lobe. Only their peaks tell."""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.grid.axes import Axes, cells_apart
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.grid.footprints import Footprints, footprint, node_position
from gr_mhomp.pursuit.grid.probe import Probe, place
from gr_mhomp.pursuit.grid.transform import Spectra
from gr_mhomp.pursuit.path_set import PathSet, fit_slope, take_residual
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.products import highest, power
from gr_mhomp.simd.tables import stack
from gr_mhomp.support.checks import Array

_MOST_LOBES = 4
_RIVAL_SHARE = 0.3  # of the best node: the least that one keeps of a path beside it
_LOBE_CELLS = 0.8
_CLIMBS = 3


@dataclass(frozen=True, eq=False)
class Lobes(Bundle):
    visible: Array  # (S, nodes)
    heights: Array  # (nodes,) the residual's power at one side's
    where: Array  # (S + 1,) a beam's nodes
    best: Array  # (D,) a position

    @classmethod
    def of(cls, grid: Grid) -> "Lobes":
        visible = stack([*(each.visible for each in grid.outer), np.zeros(1, bool)])
        return cls(visible, np.zeros(grid.widest), np.zeros(len(visible), np.uint32), np.zeros(len(grid.levels)))


@inlined
def choose_lobes(
    axes: Axes,
    spectra: Spectra,
    footprints: Footprints,
    probe: Probe,
    paths: PathSet,
    path: int,
    beam: int,
    node: int,
    lobes: Lobes,
) -> None:
    """Move a new path, found at that beam and node, to the highest lobe on every side that leaves a doubt."""
    for side in range(len(axes.outer)):
        this = axes.outer[side]
        if this.n_dims > 1 and this.is_summed:
            _compare_peaks(axes, spectra, footprints, probe, paths, path, side, beam, node, lobes)
            continue
        for axis in range(this.first_axis, this.first_axis + this.n_dims):
            if axes.info[axis].ragged:
                _try_directions(axes, spectra, probe, paths, path, axis)


@kernel
def _try_directions(axes: Axes, spectra: Spectra, probe: Probe, paths: PathSet, path: int, axis: int) -> None:
    """All of one axis, three to a cell."""
    this, best, most = axes.info[axis], 0.0, -1.0
    n_tries = math.ceil(3 * (this.high - this.low) / this.cell)
    for index in range(n_tries + (not this.wraps)):
        paths.position[path, axis] = this.low + (this.high - this.low) * index / n_tries
        place(axes, spectra, probe, paths, path, path + 1)
        energy = take_residual(paths, path)
        if energy > most:
            best, most = paths.position[path, axis], energy
    paths.position[path, axis] = best


@kernel
def _compare_peaks(
    axes: Axes,
    spectra: Spectra,
    footprints: Footprints,
    probe: Probe,
    paths: PathSet,
    path: int,
    side: int,
    beam: int,
    node: int,
    lobes: Lobes,
) -> None:
    _measure_side(axes, spectra, footprints, paths, path, side, beam, node, lobes)
    _try_peaks(axes, spectra, probe, paths, path, axes.outer[side], lobes)


@inlined
def _measure_side(
    axes: Axes,
    spectra: Spectra,
    footprints: Footprints,
    paths: PathSet,
    count: int,
    side: int,
    beam: int,
    node: int,
    lobes: Lobes,
) -> None:
    this, where, by_beam = axes.outer[side], lobes.where, spectra.by_beam
    stride = axes.info[this.first_axis + this.n_dims - 1].beam_stride
    first = beam - np.int64(spectra.beam_nodes[beam, side]) * stride
    for each in range(len(where)):
        where[each] = spectra.beam_nodes[beam, each]
    lobes.heights.fill(0)
    for own in range(this.n_nodes):
        where[side] = own
        for snapshot in range(paths.gain.shape[1] * lobes.visible[side, own]):
            row = snapshot * len(spectra.beam_nodes) + first + own * stride
            known = footprint(paths, footprints, 0, count, where, node, snapshot)
            lobes.heights[own] += power(complex(by_beam[row, 0, node], by_beam[row, 1, node]) - known)


@inlined
def _try_peaks(
    axes: Axes, spectra: Spectra, probe: Probe, paths: PathSet, path: int, side: np.record, lobes: Lobes
) -> None:
    info, position, heights = axes.info, paths.position[path], lobes.heights
    least, most = _RIVAL_SHARE * heights[highest(heights)], -1.0
    for _ in range(_MOST_LOBES):
        energy = 0.0
        for step in range(_CLIMBS + 1):
            if step:
                climb(info, paths, path, energy)
            place(axes, spectra, probe, paths, path, path + 1)
            energy = take_residual(paths, path)
        if energy > most:
            most = energy
            for axis in range(len(info)):
                lobes.best[axis] = position[axis]
        for node in range(side.n_nodes):
            apart = 0.0
            for axis in range(side.first_axis, side.first_axis + side.n_dims * (heights[node] > least)):
                apart += cells_apart(info[axis], node_position(info[axis], node), position[axis]) ** 2
            heights[node] *= apart > _LOBE_CELLS**2
        rival = highest(heights)
        if not heights[rival] > least:
            break
        heights[rival] = 0
        for axis in range(side.first_axis, side.first_axis + side.n_dims):
            position[axis] = node_position(info[axis], rival)
    for axis in range(len(info)):
        position[axis] = lobes.best[axis]


@kernel
def climb(info: Array, paths: PathSet, path: int, energy: float) -> None:
    """One Newton step of a new path toward its peak in the residual."""
    for axis in range(len(info)):
        slope, reach = fit_slope(paths, path, path, axis), info[axis].cell / 2
        paths.position[path, axis] += min(max(slope / (energy * info[axis].curvature + 1e-100), -reach), reach)

"""Correlations of an atom anywhere off the grid, with the frame and with other atoms.

They are interpolated from the frame's spectra, so the frame itself is never read again.
"""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.grid.axes import Axes, cycles_at, on_side
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.grid.directions import bring_into_sight
from gr_mhomp.pursuit.grid.responses import fill_jet, response_lanes
from gr_mhomp.pursuit.grid.taps import taps_at
from gr_mhomp.pursuit.grid.transform import Spectra
from gr_mhomp.pursuit.path_set import PathSet, n_groups
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import (
    LANES,
    conjugate,
    load,
    planes,
    round_up,
    scale_add,
    store,
    times_j,
    to_planes,
    total,
    zero,
)
from gr_mhomp.simd.products import mix_rows, single_phasor
from gr_mhomp.simd.team import Part, Team, share
from gr_mhomp.support.checks import Array


@dataclass(frozen=True, eq=False)
class Probe(Bundle):
    team: Team
    taps: Array  # planes (terms, LANES): see `design_taps`
    steering: Array  # planes (4, slots): a conjugate atom and its derivatives
    tiles: Array  # planes (rows, LANES)
    jet: Array  # (D, D + 1): see `fill_jet`
    everyone: Array  # (K,) 0, 1, 2...
    others: Array  # (K,)
    tally: Array  # (1,) complex multiplications

    @classmethod
    def of(cls, grid: Grid, capacity: int, taps: Array, team: Team) -> "Probe":
        return cls(
            team=team,
            taps=to_planes(taps),
            steering=planes(4, round_up(grid.widest, LANES)),
            tiles=planes(grid.tile_rows, LANES),
            jet=np.zeros((len(grid.levels), len(grid.levels) + 1), complex),
            everyone=np.arange(capacity),
            others=np.arange(capacity),
            tally=np.zeros(1),
        )


@kernel
def _probe_frame(axes: Axes, spectra: Spectra, probe: Probe, paths: PathSet, path: int) -> None:
    """Fill paths.probe[path]. Each outer side in turn shrinks to a few rows: the value and its derivatives."""
    info, last = axes.info, len(axes.info) - 1
    column, weights, slopes = taps_at(probe.taps, info[last], paths.position[path, last])
    source, first, groups, stride = spectra.by_row, 0, len(spectra.by_row), 1
    for side in range(len(axes.outer) - 1, -1, -1):
        this = axes.outer[side]
        size = this.n_slots
        n_out = this.probe_rows
        point = on_side(this, paths.position[path])
        _steer(axes, side, point, probe.steering)
        groups //= size
        first_out = side % 2 * (len(probe.tiles) // 2)
        arguments = probe.steering, n_out, size, source[first:], column, stride, probe.tiles[first_out:]
        if side == len(axes.outer) - 1:  # the one that reads the whole frame
            share(probe.team, groups, _shrink_groups, arguments)
        else:
            _shrink_groups(Part(0, 0, 0, groups), *arguments)
        probe.tally[0] += n_out * LANES * groups * stride * size
        source, first, column, stride = probe.tiles, first_out, 0, n_out * stride
    for snapshot in range(groups):
        row = first + snapshot * stride
        nodes = load(source, row, column)
        paths.probe[path, 0, snapshot] = total(scale_add(zero(), nodes, weights))
        paths.probe[path, 1 + last, snapshot] = total(scale_add(zero(), nodes, slopes))
        for axis in range(last):
            derivative = load(source, row + info[axis].probe_row, column)
            paths.probe[path, 1 + axis, snapshot] = total(scale_add(zero(), derivative, weights))
    probe.tally[0] += groups * LANES * (2 + last)


@inlined
def _shrink_groups(
    part: Part, steering: Array, n_out: int, size: int, source: Array, column: int, stride: int, target: Array
) -> float:
    for group in range(part.first, part.end):
        for inner in range(stride):
            row, row_out = group * size * stride + inner, group * n_out * stride + inner
            mix_rows(steering, n_out, size, source, row, column, target, row_out, 0, stride, stride)
    return 0.0


@inlined
def _steer(axes: Axes, side: int, point: tuple[float, float, float], steering: Array) -> None:
    """What a side's rows, or its beams, are multiplied by."""
    this = axes.outer[side]
    if axes.beams_come_first:
        for node in range(0, this.n_nodes, LANES):
            value, slope = response_lanes(axes, this.first_axis, point[0], node)
            store(steering, 0, node, conjugate(value))
            store(steering, 1, node, zero() - conjugate(slope))
        return
    scale = np.float32(1 / math.sqrt(this.n_slots))
    for slot in range(-(-this.n_slots // LANES) * LANES):
        real, imag = single_phasor(cycles_at(axes, side, slot, point))
        steering[0, 0, slot], steering[0, 1, slot] = real * scale, imag * scale
    for dim in range(3 if axes.is_general else 1):
        for slot in range(0, this.n_slots, LANES):
            rates = load(axes.rates, 3 * side + dim, slot)
            store(steering, 1 + dim, slot, times_j(scale_add(zero(), load(steering, 0, slot), rates)))


@kernel
def probe_paths(axes: Axes, probe: Probe, paths: PathSet, path: int, others: Array) -> None:
    """Fill the overlaps of `path` with those, both ways."""
    jet, position, overlap, n_axes = probe.jet, paths.position, paths.overlap, len(axes.info)
    for group in range(n_groups(paths)):
        for other in others:
            if other == path and not axes.is_general:
                overlap[0, path, path, 0] = 1
                for axis in range(n_axes):
                    overlap[0, path, path, 1 + axis] = complex(0, axes.info[axis].mean_rate)
                continue
            value = fill_jet(axes, group, position[path], position[other], 0, n_axes, False, jet)
            overlap[group, path, other, 0], overlap[group, other, path, 0] = value, value.conjugate()
            for axis in range(n_axes):
                slope = jet[axis, n_axes]
                overlap[group, path, other, 1 + axis], overlap[group, other, path, 1 + axis] = slope, -slope.conjugate()


@kernel
def place(axes: Axes, spectra: Spectra, probe: Probe, paths: PathSet, path: int, count: int) -> None:
    """Bring all that depends on a path's position up to date, among the first `count` paths."""
    bring_into_sight(axes, paths.position[path])
    _probe_frame(axes, spectra, probe, paths, path)
    probe_paths(axes, probe, paths, path, probe.everyone[:count])


@kernel
def place_together(axes: Axes, spectra: Spectra, probe: Probe, paths: PathSet, moved: Array, count: int) -> None:
    """The same for several, listed in rising order, with each pair taken once."""
    n_others, n_passed = 0, 0
    for path in range(count):
        is_moved = n_passed < len(moved) and moved[n_passed] == path
        probe.others[n_others] = path
        n_others, n_passed = n_others + (not is_moved), n_passed + is_moved
    for path in moved:
        bring_into_sight(axes, paths.position[path])
        _probe_frame(axes, spectra, probe, paths, path)
        probe_paths(axes, probe, paths, path, probe.others[:n_others])
        probe.others[n_others], n_others = path, n_others + 1

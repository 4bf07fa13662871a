"""Score the whole start level of the tree: by Theorem 1, a Fourier transform of the frame."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gr_mhomp.model.atoms import atoms
from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.pursuit.grid.beams import Grid, SideLevel
from gr_mhomp.pursuit.grid.start_level import StartLevel
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.fft import Outputs, input_slots, inverse_fft
from gr_mhomp.simd.jit import expanded, inlined, kernel
from gr_mhomp.simd.lanes import (
    LANES,
    add_power,
    load,
    lowest_bit,
    multiply_add,
    planes,
    prefetch,
    reverse,
    round_up,
    scale_add,
    store,
    times_j,
    to_planes,
    total,
    zero,
)
from gr_mhomp.simd.products import entry, mix_rows, read_lanes, weighted_sum
from gr_mhomp.simd.tables import stack
from gr_mhomp.simd.team import Part, Team, share
from gr_mhomp.support.checks import Array


@dataclass(frozen=True, eq=False)
class Spectra(Bundle):
    """The frame's correlations with the start level."""

    by_row: Array  # planes (rows, M + LANES): along the line only, or the beams if those come first
    by_beam: Array  # planes (L · beams, M + LANES): along every axis; in both, the first nodes are repeated at the end
    beam_nodes: Array
    visible_beams: Array

    @classmethod
    def of(cls, grid: Grid) -> "Spectra":
        beams, columns = grid.beam_nodes, grid.line.n_nodes + LANES
        by_row = planes(grid.layout.row_shape[0], columns)
        is_both = grid.beams_come_first or not grid.outer
        by_beam = by_row if is_both else planes(grid.layout.n_snapshots * len(beams), columns)
        return cls(by_row, by_beam, beams, grid.visible_beams)


_STAGE = np.dtype([("size", np.int64), ("n_nodes", np.int64), ("by_fft", np.bool_)], align=True)
"""An axis that separates, or a whole side that does not."""


@dataclass(frozen=True, eq=False)
class TransformTables(Bundle):
    line_turns: Array  # planes (1, size): what a row is multiplied by first
    line_atoms: Array  # planes (size, M): conjugate atoms; with an FFT, planes (1, size · LANES): see `_line_tables`
    line_order: Array  # (size,) the line's sensors, by FFT slot
    slot_ends: Array  # (M / LANES,) where each slot's sensors end in line_order
    stages: Array  # _STAGE
    outer_slots: Array  # (stages, size) each sensor's FFT slot
    outer_atoms: Array  # planes (stages · nodes, size): conjugate atoms; with an FFT, the weights that join its parts
    mirrored_rows: Array  # if beams come first, where each row ends up when they are transformed once more
    twiddles: Array  # exp(j2π i / len)

    @classmethod
    def of(cls, grid: Grid) -> "TransformTables":
        line, n_slots = grid.line, grid.line.n_nodes // LANES
        slots = (
            np.zeros(line.axis.size, np.int64) if line.lattice is None else input_slots(n_slots)[line.lattice % n_slots]
        )
        order = np.argsort(slots, kind="stable")
        stages = [stage for each in grid.outer for stage in _stages(each)]
        outer_atoms = stack([*(stage[2] for stage in stages), np.zeros((1, 1))])
        longest = 2 ** math.ceil(math.log2(max(n_slots, *(level.n_nodes for level in grid.levels[:-1]), 4)))
        line_turns, line_atoms = _line_tables(line, order)
        return cls(
            line_turns=to_planes(line_turns[None]),
            line_atoms=to_planes(line_atoms),
            line_order=order.astype(np.uint32),
            slot_ends=np.bincount(slots, minlength=n_slots).cumsum(),
            stages=np.array([stage[0] for stage in stages], _STAGE),
            outer_slots=stack([*(stage[1] for stage in stages), np.zeros(1, np.int64)]),
            outer_atoms=to_planes(outer_atoms.reshape(-1, outer_atoms.shape[2])),
            mirrored_rows=_mirrored_rows(grid),
            twiddles=np.exp(2j * np.pi * np.arange(longest) / longest).astype(np.complex64),
        )


def _line_tables(line: StartLevel, order: Array) -> tuple[Array, Array]:
    """About their middle, sixteen nodes have conjugate atoms in pairs. Hartley's real kernel, cos + sin, then serves
    for both at half the cost: exp(jθ) = (cas(θ) - j cas(-θ)) (1 + j) / 2."""
    if not line.by_fft:
        return np.ones(line.axis.size), line.conjugate_atoms()[order]
    middle = (LANES - 1) / 2
    ramps = atoms(-line.positions[order], np.arange(LANES) - middle)
    turns = np.exp(2j * np.pi * line.positions * middle) * (1 + 1j) / (2 * math.sqrt(line.axis.size))
    return turns, (ramps.real + ramps.imag).reshape(1, -1)


def _mirrored_rows(grid: Grid) -> Array:
    """A DFT done twice reverses the order."""
    rows = np.arange(grid.layout.row_shape[0]).reshape(-1, *(each.side.n_slots for each in grid.outer))
    for side, each in enumerate(grid.outer if grid.beams_come_first else ()):
        rows = rows.take(-np.asarray(each.levels[0].lattice) % each.n_nodes, axis=1 + side)
    return rows.ravel()


def _stages(each: SideLevel) -> Iterator[tuple[tuple[int, int, bool], Array, Array]]:
    """With their slots and atoms."""
    no_slots = np.zeros(1, np.int64)
    if not each.side.is_separable:
        yield (each.side.n_slots, each.n_nodes, False), no_slots, each.conjugate_atoms()
        return
    for level in each.levels:
        slots, table = _fft_tables(level) if level.by_fft else (no_slots, level.conjugate_atoms().T)
        yield (level.axis.size, level.n_nodes, level.by_fft), slots, table


def _fft_tables(level: StartLevel) -> tuple[Array, Array]:
    """Each sensor's slot, and the weights (nodes, parts) that join the FFTs of interleaved parts of the array."""
    part_size = level.n_nodes & -level.n_nodes  # the largest power of two that divides it
    n_parts = level.n_nodes // part_size
    index, part = np.divmod(np.asarray(level.lattice), n_parts)
    weights = atoms(-np.arange(level.n_nodes) / level.n_nodes, np.arange(n_parts))
    return part * part_size + input_slots(part_size)[index], weights


@dataclass(frozen=True, eq=False)
class Transform(Bundle):
    team: Team
    tables: TransformTables
    rows: Array  # planes (workers, size), or all the frame's if beams come first
    weights: Array  # (workers, size) for one row's
    fft: Array  # each worker's planes (slots, LANES)
    tiles: Array  # each worker's planes (rows, LANES)
    tally: Array  # (1,) complex multiplications

    @classmethod
    def of(cls, grid: Grid, tables: TransformTables, team: Team) -> "Transform":
        (n_rows, size), n_workers = grid.layout.row_shape, team.n_workers
        columns = round_up(size, LANES) | LANES  # an odd stride suits caches
        return cls(
            team=team,
            tables=tables,
            rows=planes(max(n_rows * grid.beams_come_first, n_workers), columns),
            weights=np.zeros((n_workers, size * (grid.line.lattice is None)), np.complex64),
            fft=planes(n_workers * len(tables.twiddles), LANES).reshape(n_workers, -1, 2, LANES),
            tiles=planes(n_workers * grid.tile_rows, LANES).reshape(n_workers, -1, 2, LANES),
            tally=np.zeros(1),
        )


@kernel
def transform_frame(axes: Axes, rows: Array, scale: float, transform: Transform, spectra: Spectra) -> None:
    """Correlate the weighted frame with every node."""
    team, stages, line = transform.team, transform.tables.stages, axes.info[-1]
    if axes.beams_come_first:
        transform.tally[0] += share(team, len(rows) // stages[-1].size, _load_and_mix, (axes, rows, scale, transform))
        _mix_stages(transform, len(stages) - 1, rows.shape[1], transform.rows)
        transform.tally[0] += share(team, len(rows), _transform_beams, (axes, transform, spectra))
        return
    transform_line(axes, rows, axes.row_weights, axes.line_weights, scale, transform, spectra.by_row)
    if len(stages):
        transform.tally[0] += share(team, line.n_nodes // LANES, _transform_outer, (transform, spectra))
        for row in range(len(spectra.by_beam)):
            store(spectra.by_beam, row, line.n_nodes, load(spectra.by_beam, row, 0))


@kernel
def transform_line(
    axes: Axes, rows: Array, row_weights: Array, line_weights: Array, scale: float, transform: Transform, by_row: Array
) -> None:
    """Correlate each weighted row with every node of the line."""
    arguments = axes, rows, row_weights, line_weights, scale, transform, by_row
    transform.tally[0] += share(transform.team, len(rows), _transform_rows, arguments)


@kernel
def row_powers(axes: Axes, spectra: Spectra, column: int, transform: Transform, powers: Array) -> None:
    """Each row's, summed over sixteen nodes of the line."""
    tiles = transform.tiles[0][: len(powers)]
    for row in range(len(powers)):
        store(tiles, row, 0, load(spectra.by_row, row, column))
    if axes.beams_come_first:
        _mix_stages(transform, len(transform.tables.stages), LANES, tiles)
    for row in range(len(powers)):
        powers[row] = total(add_power(zero(), load(tiles, transform.tables.mirrored_rows[row], 0))).real


@kernel
def _load_and_mix(part: Part, axes: Axes, rows: Array, scale: float, transform: Transform) -> float:
    """The last stage, while its rows are in the cache. Like all parts here, it returns its multiplications."""
    stage, spent = len(transform.tables.stages) - 1, 0.0
    size = transform.tables.stages[stage].size
    for first in range(part.first * size, part.end * size, size):
        for row in range(first, first + size):
            _load_row(rows[row], axes.row_weights[row], axes.line_weights, scale, transform, row)
        spent += _mix_in_place(transform, part.worker, stage, first, 1, rows.shape[1], transform.rows)
    return spent


@kernel
def _transform_beams(part: Part, axes: Axes, transform: Transform, spectra: Spectra) -> float:
    spent = 0.0
    for row in range(part.first, part.end):
        spent += _transform_row(axes.info[-1], transform, part.worker, row, spectra.by_beam, row)
    return spent


@kernel
def _transform_rows(
    part: Part,
    axes: Axes,
    rows: Array,
    row_weights: Array,
    line_weights: Array,
    scale: float,
    transform: Transform,
    by_row: Array,
) -> float:
    spent = 0.0
    for row in range(part.first, part.end):
        _load_row(rows[row], row_weights[row], line_weights, scale, transform, part.worker)
        spent += _transform_row(axes.info[-1], transform, part.worker, part.worker, by_row, row)
    return spent


@inlined
def _load_row(samples: Array, weight: float, line_weights: Array, scale: float, transform: Transform, row: int) -> None:
    half_scale = np.float32(math.sqrt(scale))  # the whole may not fit in single precision
    for column in range(0, len(samples), LANES):
        weights = scale_add(zero(), load(line_weights, 0, column), half_scale * weight)
        values = scale_add(zero(), read_lanes(samples, column), half_scale)
        turns = scale_add(zero(), load(transform.tables.line_turns, 0, column), weights)
        store(transform.rows, row, column, values * turns)


@kernel
def _transform_row(line: np.record, transform: Transform, worker: int, row: int, target: Array, row_out: int) -> float:
    """Node 16 a + b factors into an FFT over a and a phase ramp for b, so the lanes hold sixteen
    neighbouring nodes and nothing is ever transposed."""
    tables = transform.tables
    n_slots = line.n_nodes // LANES
    fft = transform.fft[worker]
    weights = transform.weights[worker]
    real, imag = transform.rows[row, 0], transform.rows[row, 1]
    if line.by_fft:
        start = 0
        for slot in range(n_slots):
            summed, end = zero(), tables.slot_ends[slot]
            for index in range(start, end):
                kernels, sensor = load(tables.line_atoms, 0, index * LANES), tables.line_order[index]
                summed = scale_add(summed, complex(real[sensor], imag[sensor]), kernels)
            store(fft, slot, 0, summed - times_j(reverse(summed)))
            prefetch(target, row_out, slot * LANES)
            start = end
        inverse_fft(fft, n_slots, tables.twiddles, Outputs(target, row_out, 0, 0, LANES))
    else:
        for sensor in range(line.size):
            weights[sensor] = complex(real[sensor], imag[sensor])
        weighted_sum(tables.line_atoms, tables.line_order, weights, line.size, line.n_nodes, target, row_out)
    store(target, row_out, line.n_nodes, load(target, row_out, 0))
    return float(LANES * (line.size / 2 + _fft_products(n_slots)) if line.by_fft else line.size * line.n_nodes)


@kernel
def _mix_stages(transform: Transform, end: int, width: int, rows: Array) -> None:
    """The stages before `end`, in place."""
    stages, stride = transform.tables.stages, 1
    for stage in range(len(stages) - 1, -1, -1):
        if stage < end:
            arguments = transform, stage, stride, width, rows
            transform.tally[0] += share(transform.team, len(rows) // stages[stage].size, _mix_stage, arguments)
        stride *= stages[stage].size


@kernel
def _mix_stage(part: Part, transform: Transform, stage: int, stride: int, width: int, rows: Array) -> float:
    spent = 0.0
    for index in range(part.first, part.end):
        first = index // stride * stride * transform.tables.stages[stage].size + index % stride
        spent += _mix_in_place(transform, part.worker, stage, first, stride, width, rows)
    return spent


@kernel
def _mix_in_place(
    transform: Transform, worker: int, stage: int, first: int, stride: int, width: int, rows: Array
) -> float:
    tables, this, values = transform.tables, transform.tables.stages[stage], transform.fft[worker]
    for column in range(0, width, LANES):
        _gather(rows, first, column, stride, tables.outer_slots[stage], this.size, this.size, values)
        _scatter_fft(values, this.size, tables, stage, rows, first, column, stride)
    return width * _fft_products(this.size)


@expanded
def _atoms_of(tables: TransformTables, stage: int) -> Array:
    return tables.outer_atoms[stage * (len(tables.outer_atoms) // len(tables.outer_slots)) :]


@kernel
def _transform_outer(part: Part, transform: Transform, spectra: Spectra) -> float:
    """Turn rows into beams, one stage after another, sixteen nodes of the line at a time."""
    tables, fft, tiles = transform.tables, transform.fft[part.worker], transform.tiles[part.worker]
    stages, half, spent = tables.stages, len(tiles) // 2, 0.0
    for block in range(part.first, part.end):
        source, first, column = spectra.by_row, 0, block * LANES
        groups, stride = len(spectra.by_row), 1
        for stage in range(len(stages) - 1, -1, -1):
            groups //= stages[stage].size
            target, first_out, column_out = tiles, stage % 2 * half, 0
            if stage == 0:
                target, first_out, column_out = spectra.by_beam, 0, block * LANES
            size, n_nodes = stages[stage].size, stages[stage].n_nodes
            for group in range(groups):
                for inner in range(stride):
                    row = first + group * size * stride + inner
                    row_out = first_out + group * n_nodes * stride + inner
                    if stages[stage].by_fft:
                        _gather(source, row, column, stride, tables.outer_slots[stage], size, n_nodes, fft)
                        _scatter_fft(fft, n_nodes, tables, stage, target, row_out, column_out, stride)
                    else:
                        matrix = _atoms_of(tables, stage)
                        mix_rows(
                            matrix, n_nodes, size, source, row, column, target, row_out, column_out, stride, stride
                        )
            per_line = _fft_products(n_nodes) if stages[stage].by_fft else size * n_nodes
            spent += LANES * groups * stride * per_line
            source, first, column, stride = target, first_out, column_out, stride * n_nodes
    return spent


@inlined
def _gather(
    source: Array, row: int, column: int, stride: int, slots: Array, size: int, n_slots: int, target: Array
) -> None:
    if size < n_slots:
        for slot in range(n_slots):
            store(target, slot, 0, zero())
    scale = 1 / math.sqrt(size)
    for sensor in range(size):
        prefetch(source, row + sensor * stride, column + LANES)
        store(target, slots[sensor], 0, scale_add(zero(), load(source, row + sensor * stride, column), scale))


@inlined
def _scatter_fft(
    values: Array, size: int, tables: TransformTables, stage: int, target: Array, row: int, column: int, stride: int
) -> None:
    """Transform each power-of-two part of `values`, and join the parts on the way to `target`."""
    part_size = size & -size
    n_parts = size >> lowest_bit(size)
    for part in range(n_parts):
        own = values[part * part_size :]
        outputs = Outputs(own, 0, 0, 1, 0) if n_parts > 1 else Outputs(target, row, column, stride, 0)
        inverse_fft(own, part_size, tables.twiddles, outputs)
    for node in range(size if n_parts > 1 else 0):
        within = node & (part_size - 1)
        joined = load(values, within, 0)
        for part in range(1, n_parts):
            joined = multiply_add(
                joined, load(values, part * part_size + within, 0), entry(_atoms_of(tables, stage), node, part)
            )
        prefetch(target, row + node * stride, column + LANES)
        store(target, row + node * stride, column, joined)


@inlined
def _fft_products(size: int) -> float:
    return 0.375 * size * math.log(size) / math.log(2)  # radix 4: three for every four points, every other level

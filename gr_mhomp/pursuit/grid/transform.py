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
from gr_mhomp.simd.fft import input_slots, inverse_fft
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import (
    LANES,
    conjugate,
    load,
    multiply_add,
    planes,
    prefetch,
    scale_add,
    store,
    to_planes,
    total,
    zero,
)
from gr_mhomp.simd.products import mix_rows, weighted_sum
from gr_mhomp.simd.tables import stack
from gr_mhomp.support.checks import Array


@dataclass(frozen=True, eq=False)
class Spectra(Bundle):
    """The frame's correlations with the start level."""

    by_row: Array  # planes (rows, M + LANES): along the line only, the first nodes repeated at the end
    by_beam: Array  # planes (L · beams, M + LANES): along every axis
    beam_nodes: Array
    visible_beams: Array

    @classmethod
    def of(cls, grid: Grid) -> "Spectra":
        beams, columns = grid.beam_nodes, grid.line.n_nodes + LANES
        by_row = planes(grid.layout.row_shape[0], columns)
        by_beam = planes(grid.layout.n_snapshots * len(beams), columns) if grid.outer else by_row
        return cls(by_row, by_beam, beams, grid.visible_beams)


_STAGE = np.dtype([("size", np.int64), ("n_nodes", np.int64), ("by_fft", np.bool_)], align=True)
"""An axis that separates, or a whole side that does not."""


@dataclass(frozen=True, eq=False)
class TransformTables(Bundle):
    line_atoms: Array  # planes (size, LANES or M): conjugate atoms of the first nodes, or of all
    line_order: Array  # (size,) the line's sensors, by FFT slot
    block_slots: Array  # (M / LANES,) the bit-reversed order
    slot_ends: Array  # (M / LANES,) where each slot's sensors end in line_order
    stages: Array  # _STAGE
    outer_slots: Array  # (stages, size) each sensor's FFT slot
    outer_atoms: Array  # (stages, nodes, size) conjugate atoms; with an FFT, the weights that join its parts
    twiddles: Array  # exp(j2π i / len)

    @classmethod
    def of(cls, grid: Grid) -> "TransformTables":
        line, n_slots = grid.line, grid.line.n_nodes // LANES
        slots = (
            np.zeros(line.axis.size, np.int64) if line.lattice is None else input_slots(n_slots)[line.lattice % n_slots]
        )
        order = np.argsort(slots, kind="stable")
        stages = [stage for each in grid.outer for stage in _stages(each)]
        longest = 2 ** math.ceil(math.log2(max(n_slots, *(level.n_nodes for level in grid.levels[:-1]), 4)))
        return cls(
            line_atoms=to_planes(line.conjugate_atoms(line.n_nodes if line.lattice is None else LANES)[order]),
            line_order=order.astype(np.uint32),
            block_slots=input_slots(n_slots),
            slot_ends=np.bincount(slots, minlength=n_slots).cumsum(),
            stages=np.array([stage[0] for stage in stages], _STAGE),
            outer_slots=stack([*(stage[1] for stage in stages), np.zeros(1, np.int64)]),
            outer_atoms=np.ascontiguousarray(stack([*(stage[2] for stage in stages), np.zeros((1, 1))]), np.complex64),
            twiddles=np.exp(2j * np.pi * np.arange(longest) / longest).astype(np.complex64),
        )


def _stages(each: SideLevel) -> Iterator[tuple[tuple[int, int, bool], Array, Array]]:
    """With their slots and atoms."""
    no_slots = np.zeros(1, np.int64)
    if not each.side.is_separable:
        yield (each.side.n_slots, each.n_nodes, False), no_slots, each.conjugate_atoms()
        return
    for level in each.levels:
        slots, table = _fft_tables(level) if level.by_fft else (no_slots, level.conjugate_atoms(level.n_nodes).T)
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
    tables: TransformTables
    samples: Array  # one row of the frame
    fft: Array  # planes (slots, LANES)
    tiles: Array  # planes (rows, LANES)
    tally: Array  # (1,) complex multiplications

    @classmethod
    def of(cls, grid: Grid, tables: TransformTables) -> "Transform":
        samples, fft = np.zeros(grid.line.axis.size, np.complex64), planes(len(tables.twiddles), LANES)
        return cls(tables, samples, fft, planes(grid.tile_rows, LANES), np.zeros(1))


@kernel
def transform_line(
    axes: Axes, rows: Array, row_weights: Array, part_weights: Array, scale: float, transform: Transform, by_row: Array
) -> None:
    """Correlate each weighted row with every node of the line.

    Node 16 a + b factors into an FFT over a and a phase ramp for b, so the lanes hold sixteen
    neighbouring nodes and nothing is ever transposed.
    """
    line, tables, samples = axes.info[-1], transform.tables, transform.samples
    n_slots, parts, scaled = line.n_nodes // LANES, rows.view(np.float32), samples.view(np.float32)
    half_scale = np.float32(math.sqrt(scale))  # the whole may not fit in single precision
    for row in range(len(rows)):
        row_scale = half_scale * row_weights[row]
        for index in range(len(scaled)):
            scaled[index] = parts[row, index] * half_scale * (part_weights[index] * row_scale)
        if line.by_fft:
            start = 0
            for slot in range(n_slots):
                folded, end = zero(), tables.slot_ends[slot]
                for index in range(np.uint64(start), np.uint64(end)):
                    folded = multiply_add(folded, load(tables.line_atoms, index, 0), samples[tables.line_order[index]])
                store(transform.fft, slot, 0, folded)
                prefetch(by_row, row, slot * LANES)
                start = end
            inverse_fft(transform.fft, n_slots, tables.twiddles)
            for slot in range(n_slots):
                store(by_row, row, slot * LANES, load(transform.fft, slot, 0))
        else:
            weighted_sum(tables.line_atoms, tables.line_order, samples, line.size, line.n_nodes, by_row, row)
        store(by_row, row, line.n_nodes, load(by_row, row, 0))
    per_row = LANES * (line.size + _fft_products(n_slots)) if line.by_fft else line.size * line.n_nodes
    transform.tally[0] += len(rows) * per_row


@kernel
def add_line_atoms(axes: Axes, by_row: Array, row: int, scale: float, transform: Transform, samples: Array) -> None:
    """The adjoint of `transform_line`: add to `samples` every node's atom, times its entry in one row."""
    line, tables, start = axes.info[-1], transform.tables, 0
    n_slots = line.n_nodes // LANES
    for slot in range(n_slots):
        store(
            transform.fft,
            tables.block_slots[slot] if line.by_fft else slot,
            0,
            conjugate(load(by_row, row, slot * LANES)),
        )
    if line.by_fft:
        inverse_fft(transform.fft, n_slots, tables.twiddles)
    for slot in range(n_slots):
        for index in range(start, tables.slot_ends[slot]):
            summed = load(tables.line_atoms, index, 0) * load(transform.fft, tables.block_slots[slot], 0)
            for block in range(1, 1 if line.by_fft else n_slots):
                summed = multiply_add(
                    summed, load(tables.line_atoms, index, block * LANES), load(transform.fft, block, 0)
                )
            samples[tables.line_order[index]] += total(summed).conjugate() * scale
        start = tables.slot_ends[slot]


@kernel
def transform_outer(axes: Axes, transform: Transform, spectra: Spectra) -> None:
    """Turn rows into beams, one stage after another, sixteen nodes of the line at a time."""
    stages, tables, half = transform.tables.stages, transform.tables, len(transform.tiles) // 2
    for block in range(axes.info[-1].n_nodes // LANES):
        source, first, column = spectra.by_row, 0, block * LANES
        groups, stride = len(spectra.by_row), 1
        for stage in range(len(stages) - 1, -1, -1):
            groups //= stages[stage].size
            target, first_out, column_out = transform.tiles, stage % 2 * half, 0
            if stage == 0:
                target, first_out, column_out = spectra.by_beam, 0, block * LANES
            size, n_nodes = stages[stage].size, stages[stage].n_nodes
            for group in range(groups):
                for inner in range(stride):
                    row = first + group * size * stride + inner
                    row_out = first_out + group * n_nodes * stride + inner
                    if stages[stage].by_fft:
                        _gather(source, row, column, stride, tables.outer_slots[stage], size, n_nodes, transform.fft)
                        _scatter_fft(transform.fft, n_nodes, tables, stage, target, row_out, column_out, stride)
                    else:
                        matrix = tables.outer_atoms[stage]
                        mix_rows(matrix, n_nodes, size, source, row, column, target, row_out, column_out, stride)
            per_line = _fft_products(n_nodes) if stages[stage].by_fft else size * n_nodes
            transform.tally[0] += LANES * groups * stride * per_line
            source, first, column, stride = target, first_out, column_out, stride * n_nodes
    for row in range(len(spectra.by_beam)):
        store(spectra.by_beam, row, axes.info[-1].n_nodes, load(spectra.by_beam, row, 0))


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
    n_parts = size // part_size
    for part in range(n_parts):
        inverse_fft(values[part * part_size :], part_size, tables.twiddles)
    for node in range(size):
        within = node & (part_size - 1)
        joined = load(values, within, 0)
        for part in range(1, n_parts):
            joined = multiply_add(
                joined, load(values, part * part_size + within, 0), tables.outer_atoms[stage, node, part]
            )
        prefetch(target, row + node * stride, column + LANES)
        store(target, row + node * stride, column, joined)


@inlined
def _fft_products(size: int) -> float:
    return 0.375 * size * math.log(size) / math.log(2)  # radix 4: three for every four points, every other level

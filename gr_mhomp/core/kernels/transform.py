"""Score the whole start level of the tree: by Theorem 1, a Fourier transform of the frame."""

import math

import numpy as np

from gr_mhomp.core.checks import Array
from gr_mhomp.core.kernels.fft import inverse_fft
from gr_mhomp.core.kernels.jit import inlined, kernel
from gr_mhomp.core.kernels.lanes import LANES, load, multiply_add, prefetch, scale_add, store, zero
from gr_mhomp.core.kernels.products import mix_rows, weighted_sum
from gr_mhomp.core.kernels.structures import Scratch, Spectra, Transform


@kernel
def transform_line(rows: Array, scale: float, info: Array, tables: Transform, scratch: Scratch, by_row: Array) -> None:
    """Correlate each scaled row with every node of the line.

    Node 16 a + b factors into an FFT over a and a phase ramp for b, so the lanes hold sixteen
    neighbouring nodes and nothing is ever transposed.
    """
    line, samples = info[-1], scratch.samples
    n_slots, parts, scaled = line.n_nodes // LANES, rows.view(np.float32), samples.view(np.float32)
    half_scale = np.float32(math.sqrt(scale))  # the whole may not fit in single precision
    for row in range(len(rows)):
        for index in range(len(scaled)):
            scaled[index] = parts[row, index] * half_scale * half_scale
        if line.by_fft:
            start = 0
            for slot in range(n_slots):
                folded, end = zero(), tables.slot_ends[slot]
                for index in range(np.uint64(start), np.uint64(end)):
                    folded = multiply_add(folded, load(tables.line_atoms, index, 0), samples[tables.line_order[index]])
                store(scratch.fft, slot, 0, folded)
                prefetch(by_row, row, slot * LANES)
                start = end
            inverse_fft(scratch.fft, n_slots, tables.twiddles)
            for slot in range(n_slots):
                store(by_row, row, slot * LANES, load(scratch.fft, slot, 0))
        else:
            weighted_sum(tables.line_atoms, tables.line_order, samples, line.size, by_row, row)
        store(by_row, row, line.n_nodes, load(by_row, row, 0))
    per_row = LANES * (line.size + _fft_products(n_slots)) if line.by_fft else line.size * line.n_nodes
    scratch.tally[0] += len(rows) * per_row


@kernel
def transform_outer(info: Array, tables: Transform, scratch: Scratch, spectra: Spectra) -> None:
    """Turn rows into beams, one axis after another, sixteen nodes of the line at a time."""
    half = len(scratch.tiles) // 2
    for block in range(info[-1].n_nodes // LANES):
        source, first, column = spectra.by_row, 0, block * LANES
        groups, stride = len(spectra.by_row), 1
        for axis in range(len(info) - 2, -1, -1):
            groups //= info[axis].size
            target, first_out, column_out = scratch.tiles, axis % 2 * half, 0
            if axis == 0:
                target, first_out, column_out = spectra.by_beam, 0, block * LANES
            size, n_nodes = info[axis].size, info[axis].n_nodes
            for group in range(groups):
                for inner in range(stride):
                    row = first + group * size * stride + inner
                    row_out = first_out + group * n_nodes * stride + inner
                    if info[axis].by_fft:
                        _gather(source, row, column, stride, tables.outer_slots[axis], size, n_nodes, scratch.fft)
                        _scatter_fft(scratch.fft, n_nodes, tables, axis, target, row_out, column_out, stride)
                    else:
                        matrix = tables.outer_atoms[axis]
                        mix_rows(matrix, n_nodes, size, source, row, column, target, row_out, column_out, stride)
            per_line = _fft_products(n_nodes) if info[axis].by_fft else size * n_nodes
            scratch.tally[0] += LANES * groups * stride * per_line
            source, first, column, stride = target, first_out, column_out, stride * n_nodes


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
    values: Array, size: int, tables: Transform, axis: int, target: Array, row: int, column: int, stride: int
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
                joined, load(values, part * part_size + within, 0), tables.outer_atoms[axis, node, part]
            )
        prefetch(target, row + node * stride, column + LANES)
        store(target, row + node * stride, column, joined)


@inlined
def _fft_products(size: int) -> float:
    return 0.375 * size * math.log(size) / math.log(2)  # radix 4: three for every four points, every other level

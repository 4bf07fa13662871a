"""Atom selection as published: each selector finds the next path's parameters in a residual."""

import functools
import math
import os
from collections.abc import Callable, Sequence

import numpy as np

from gr_mhomp.method.options import Options
from gr_mhomp.model.axis import Axis
from gr_mhomp.model.layout import Layout
from gr_mhomp.published.search import GridSearch, Selection, TreeSearch, conjugate_dictionary, leaf_centres
from gr_mhomp.support.checks import Array

Selector = Callable[[Array], tuple[Sequence[float], int]]
"""From a residual (snapshots, *axis sizes) to one parameter an axis, and the multiplications spent."""

_ATOMS_PER_CELL = 16  # more lower the error floor of the grid, and cost time and memory in proportion
_COMFORTABLE_DICTIONARY_BYTES = 2**28
_ASSUMED_MEMORY_BYTES = 2**33


def make_selector(layout: Layout, options: Options) -> Selector:
    axes, branching = layout.axes, options.branching
    if options.method == "mhomp_plain":
        depths = zip(axes, _steps(layout, options), strict=True)
        return _axis_by_axis(axes, [TreeSearch(a.positions, a.low, a.high, branching, steps) for a, steps in depths])
    counts = dictionary_sizes(layout, options)
    if options.method == "omp":
        return _all_axes_at_once(axes, counts)
    return _axis_by_axis(axes, [_exhaustive(axis, count) for axis, count in zip(axes, counts, strict=True)])


def dictionary_sizes(layout: Layout, options: Options) -> list[int]:
    """The atoms on each axis of an exhaustive search; refuses what memory cannot hold."""
    counts = [options.branching**steps for steps in _steps(layout, options)]
    if options.method == "omp":
        _require_memory("omp", layout.atom_size, math.prod(counts))
    else:
        for axis, count in zip(layout.axes, counts, strict=True):
            _require_memory("momp", axis.size, count)
    return counts


def _steps(layout: Layout, options: Options) -> list[int]:
    """By default, sixteen atoms a resolution cell; for OMP fewer, down to one, to keep it small."""
    per_cell = _ATOMS_PER_CELL
    while True:
        steps = [
            options.steps_along(axis.frame_axis)
            or max(1, math.ceil(math.log(per_cell * axis.width / axis.cell, options.branching) - 1e-6))
            for axis in layout.axes
        ]
        n_bytes = 8 * layout.atom_size * options.branching ** sum(steps)
        if options.method != "omp" or per_cell == 1 or n_bytes <= _COMFORTABLE_DICTIONARY_BYTES:
            return steps
        per_cell //= 2


def _memory_bytes() -> int:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # not POSIX
        return _ASSUMED_MEMORY_BYTES


def _require_memory(method: str, atom_size: int, n_atoms: int) -> None:
    n_bytes, limit = 8 * atom_size * n_atoms, _memory_bytes() // 2
    if n_bytes > limit:
        raise ValueError(
            f"method {method!r} needs a dictionary of {atom_size} x {n_atoms}, {n_bytes / 1e9:,.1f} GB, but half "
            f"of this machine's memory is {limit / 1e9:.1f} GB; lower steps or use method 'mhomp'"
        )


def _exhaustive(axis: Axis, count: int) -> Callable[[Array], Selection]:
    grid = leaf_centres(axis.low, axis.high, count)
    search = GridSearch(conjugate_dictionary(axis.positions, grid))

    def find(rows: Array) -> Selection:
        index, correlation, multiplications = search(rows)
        return Selection(grid[index], correlation, multiplications)

    return find


def _axis_by_axis(axes: Sequence[Axis], searches: Sequence[Callable[[Array], Selection]]) -> Selector:
    """Algorithm 2's selection: the delay first, then the arrays, the larger one first."""
    order = sorted(range(len(axes)), key=lambda index: (index != len(axes) - 1, -axes[index].size))

    def select(residual: Array) -> tuple[Sequence[float], int]:
        parameters, multiplications = [0.0] * len(axes), 0
        signal, remaining = residual, list(range(len(axes)))
        for index in order:
            signal = np.moveaxis(signal, 1 + remaining.index(index), -1)
            remaining.remove(index)
            parameters[index], correlation, spent = searches[index](signal.reshape(-1, axes[index].size))
            signal, multiplications = correlation.reshape(signal.shape[:-1]), multiplications + spent
        return parameters, multiplications

    return select


def _all_axes_at_once(axes: Sequence[Axis], counts: Sequence[int]) -> Selector:
    """Classical OMP, over the Kronecker product of the axes' dictionaries."""
    grids = [leaf_centres(axis.low, axis.high, count) for axis, count in zip(axes, counts, strict=True)]
    factors = [conjugate_dictionary(axis.positions, grid) for axis, grid in zip(axes, grids, strict=True)]
    search = GridSearch(functools.reduce(np.kron, factors, np.ones((1, 1), np.complex64)))

    def select(residual: Array) -> tuple[Sequence[float], int]:
        index, _, multiplications = search(residual.reshape(len(residual), -1))
        indices = np.unravel_index(index, counts) if counts else ()
        return [grid[i] for grid, i in zip(grids, indices, strict=True)], multiplications

    return select

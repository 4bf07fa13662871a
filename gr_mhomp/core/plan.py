"""Everything that the default method's kernels read, computed once for a geometry."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from gr_mhomp.core.atoms import atoms
from gr_mhomp.core.axis import Layout
from gr_mhomp.core.checks import Array
from gr_mhomp.core.kernels.fft import input_slots
from gr_mhomp.core.kernels.lanes import LANES, to_planes
from gr_mhomp.core.kernels.structures import (
    AXIS,
    CLUTTER_CELLS,
    RESPONSE_POINTS_PER_NODE,
    RESPONSE_TERMS,
    SETTINGS,
    Axes,
    Plan,
    Tables,
    Transform,
)
from gr_mhomp.core.options import Options
from gr_mhomp.core.start_level import StartLevel, covered_span
from gr_mhomp.core.stopping import WEAKEST_NOISE, detection_thresholds, path_capacity, split_thresholds

_FEWEST_FFT_NODES = 16  # under it a matrix product is faster
_MAX_TABLE_ENTRIES = 2**27


def make_plan(layout: Layout, levels: Sequence[StartLevel], options: Options) -> Plan:
    line = levels[-1]
    _require_reasonable_size(layout, levels)
    depths = [
        level.descent_levels(options.branching, options.steps[level.axis.frame_axis] if options.steps else None)
        for level in levels
    ]
    info = np.concatenate(
        [_describe(level, level is line, options.branching, depth) for level, depth in zip(levels, depths, strict=True)]
    )
    reach = max(level.n_nodes for level in levels) + LANES
    response = np.zeros((len(levels), 2 * reach * RESPONSE_POINTS_PER_NODE + 1, RESPONSE_TERMS), complex)
    for table, level in zip(response, levels, strict=True):
        series = level.response_series(level.n_nodes + LANES)
        table[(len(table) - len(series)) // 2 :][: len(series)] = series
    whole_offsets = response[-1, ::RESPONSE_POINTS_PER_NODE, 0][reach - line.n_nodes - LANES :]
    taps, tap_error = line.interpolator()
    tables = Tables(
        taps=to_planes(taps),
        line_response=to_planes(whole_offsets[None, : 2 * (line.n_nodes + LANES)]),
        descent=_stack([level.descent_mixtures(options.branching, d) for level, d in zip(levels, depths, strict=True)]),
        searched=line.searched_nodes(),
        beam_nodes=_index_rows([level.n_nodes for level in levels[:-1]]),
        row_sensors=_index_rows([level.axis.size for level in levels[:-1]]),
        thresholds=np.array([detection_thresholds(layout, options), split_thresholds(layout, options)]),
        taper=_taper(line.positions),
    )
    axes = Axes(info, _stack([level.positions for level in levels]), response)
    return Plan(_settings(layout, levels, options, tap_error), axes, _transform(levels, info), tables)


def _require_reasonable_size(layout: Layout, levels: Sequence[StartLevel]) -> None:
    line = levels[-1]
    entries = layout.n_snapshots * math.prod(max(level.n_nodes, level.axis.size) for level in levels)
    dense = max(level.n_nodes * level.axis.size * (level.lattice is None) for level in levels)
    if max(entries, 8 * dense, 1024 * line.n_nodes) > _MAX_TABLE_ENTRIES:
        raise ValueError(
            f"the search would start from {' x '.join(str(level.n_nodes) for level in levels)} nodes, which is past "
            "the limit; narrow delay_range_s, or bring pilot_freqs_hz and the positions closer to an even grid"
        )


def _record(dtype: np.dtype, **values: Any) -> Array:
    return np.array([tuple(values[name] for name in dtype.names or ())], dtype)


def _stack(tables: Sequence[Array]) -> Array:
    shape = np.max([table.shape for table in tables], axis=0)
    return np.array([np.pad(table, [(0, extra) for extra in shape - table.shape]) for table in tables], order="C")


def _index_rows(sizes: Sequence[int]) -> Array:
    """Every combination of outer indices, with a last column of zeros for the line."""
    return np.ascontiguousarray(np.indices((*sizes, 1), np.uint32).reshape(len(sizes) + 1, -1).T)


def _describe(level: StartLevel, is_line: bool, branching: int, depth: int) -> Array:
    rates = 2 * np.pi * level.positions
    return _record(
        AXIS,
        size=level.axis.size,
        n_nodes=level.n_nodes,
        first_node=level.first_node,
        by_fft=level.lattice is not None and (is_line or level.n_nodes >= _FEWEST_FFT_NODES),
        wraps=level.axis.wraps,
        low=level.window[0],
        high=level.window[1],
        cell=level.axis.cell / level.spacing,
        period=level.n_nodes if level.lattice is not None else covered_span(level.axis) / level.spacing,
        mean_rate=rates.mean(),
        curvature=rates.var(),
        branching=branching,
        levels=depth,
    )


def _transform(levels: Sequence[StartLevel], info: Array) -> Transform:
    line, n_slots = levels[-1], levels[-1].n_nodes // LANES
    slots = np.zeros(line.axis.size, np.int64) if line.lattice is None else input_slots(n_slots)[line.lattice % n_slots]
    order = np.argsort(slots, kind="stable")
    outer_slots, outer_atoms = [], []
    for level, by_fft in zip(levels[:-1], info["by_fft"], strict=False):
        slots_and_atoms = (
            _fft_tables(level) if by_fft else (np.zeros(1, np.int64), level.conjugate_atoms(level.n_nodes).T)
        )
        outer_slots.append(slots_and_atoms[0])
        outer_atoms.append(slots_and_atoms[1])
    longest = 2 ** math.ceil(math.log2(max(n_slots, *(level.n_nodes for level in levels[:-1]), 4)))
    return Transform(
        line_atoms=to_planes(line.conjugate_atoms(line.n_nodes if line.lattice is None else LANES)[order]),
        line_order=order.astype(np.uint32),
        slot_ends=np.bincount(slots, minlength=n_slots).cumsum(),
        outer_slots=_stack([*outer_slots, np.zeros(1, np.int64)]),
        outer_atoms=np.ascontiguousarray(_stack([*outer_atoms, np.zeros((1, 1))]), np.complex64),
        twiddles=np.exp(2j * np.pi * np.arange(longest) / longest).astype(np.complex64),
    )


def _fft_tables(level: StartLevel) -> tuple[Array, Array]:
    """Each sensor's slot, and the weights (nodes, parts) that join the FFTs of interleaved parts of the array."""
    part_size = level.n_nodes & -level.n_nodes  # the largest power of two that divides it
    n_parts = level.n_nodes // part_size
    index, part = np.divmod(np.asarray(level.lattice), n_parts)
    weights = atoms(-np.arange(level.n_nodes) / level.n_nodes, np.arange(n_parts))
    return part * part_size + input_slots(part_size)[index], weights


def _taper(positions: Array) -> Array:
    """A Hann window, whose sidelobes fall fast enough to bare the noise beside a strong residual."""
    gap = np.ptp(positions) / (len(positions) - 1)
    window = np.sin(np.pi * (positions - positions.min() + gap) / (np.ptp(positions) + 2 * gap)) ** 2
    return (window / np.sqrt(np.mean(window**2))).astype(np.float32)


def _leakage(line: StartLevel) -> float:
    """A few times the taper's highest sidelobe nearby, since the sidelobes of many scatterers add."""
    offsets = np.linspace(3, max(3, min(line.axis.size / 2, 64)), 256) * line.axis.cell / line.spacing
    taper = _taper(line.positions)
    return float(min(0.05, 4 * np.abs(taper @ atoms(line.positions, offsets) / taper.sum()).max() ** 2))


def _settings(layout: Layout, levels: Sequence[StartLevel], options: Options, tap_error: float) -> Array:
    # A node of the delay profile averages this many independent powers, so noise makes it Gamma-distributed.
    looks = layout.n_snapshots * math.prod(
        min(level.axis.size, max(1.0, level.axis.width / level.axis.cell)) for level in levels[:-1]
    )
    line_size = levels[-1].axis.size

    def exceeded_with(probability: float) -> float:
        return float(special.gammainccinv(looks, probability) / looks)

    trim_level = max(exceeded_with(0.1), 1.1)
    return _record(
        SETTINGS,
        n_snapshots=layout.n_snapshots,
        n_samples=layout.n_snapshots * layout.atom_size,
        samples_per_path=layout.n_snapshots + len(levels) / 2,
        capacity=path_capacity(layout, options),
        fixed_count=options.n_paths is not None,
        noise_var=options.noise_var or 0.0,
        weakest_noise=WEAKEST_NOISE,
        precision=1e-6 + 2 * tap_error,
        trim_level=trim_level,
        trim_bias=special.gammainc(looks + 1, looks * trim_level) / special.gammainc(looks, looks * trim_level),
        floor_margin=min(0.9, math.exp(-5 / math.sqrt(looks * line_size))),
        excess_level=max(exceeded_with(1e-4 / line_size), 2.0),
        support_level=max(exceeded_with(0.01), 1.1),
        leakage=_leakage(levels[-1]),
        clutter_level=2 * special.gammainccinv(layout.n_snapshots, layout.n_snapshots / (looks * 6 * CLUTTER_CELLS)),
    )

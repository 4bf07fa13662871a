"""What fitted strays add to the channel, and to the noise in which a path is found and placed."""

import math

from gr_mhomp.model.faults import STRAYED
from gr_mhomp.pursuit.faults.sensors import LINE, Sensors
from gr_mhomp.pursuit.grid.axes import Axes, cells_apart, write_line_atom
from gr_mhomp.pursuit.path_set import PathSet, path_energy, strongest_path
from gr_mhomp.pursuit.scattering.posterior import Posterior, add_tap
from gr_mhomp.pursuit.scattering.score import Prior, delay_of
from gr_mhomp.pursuit.strays.model import ORDERS, WIDEST, Strays, side_overlap
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import LANES, load, multiply_add, scale_add, store, zero
from gr_mhomp.simd.products import correlation, power, read_lanes, write_lanes
from gr_mhomp.support.checks import Array

NEGLIGIBLE = 0.1
"""Of the noise variance: where the strays are weaker, the noise test alone decides."""
_FAN_PATHS, _FAN_SHARE, _SAME_CELLS = 4, 1 / 8, 0.1  # so many within that share of the beams, alike in all else


@inlined
def _amplitude(axes: Axes, strays: Strays, term: int, row: int) -> complex:
    """In the corrected frame; it was fitted to whitened rows."""
    scale = strays.totals[0].scale / math.sqrt(axes.row_weights[row]) if axes.row_weights[row] else 0.0
    return complex(strays.amplitudes[term, 0, row] * scale, strays.amplitudes[term, 1, row] * scale)


@kernel
def add_strays(axes: Axes, strays: Strays, sign: float, rows: Array) -> None:
    atoms, shapes, weights, n_terms = strays.atoms, strays.shapes, strays.weights, ORDERS * strays.totals[0].n_members
    for row in range(len(rows) if n_terms else 0):
        for term in range(n_terms):
            weights[term] = _amplitude(axes, strays, term, row) * sign
        samples = rows[row]
        for column in range(0, len(samples), LANES):
            level, slope, bend = read_lanes(samples, column), zero(), zero()
            for first in range(0, n_terms, ORDERS):
                atom = load(atoms, first, column)
                level, slope = multiply_add(level, atom, weights[first]), multiply_add(slope, atom, weights[first + 1])
                bend = multiply_add(bend, atom, weights[first + 2])
            summed = scale_add(scale_add(level, slope, load(shapes, 1, column)), bend, load(shapes, 2, column))
            write_lanes(samples, column, summed)


@kernel
def add_stray_taps(axes: Axes, prior: Prior, strays: Strays, posterior: Posterior) -> None:
    scale = 1 / math.sqrt(axes.info[-1].size)
    for member in range(strays.totals[0].n_members):
        first, delay = posterior.count[0], delay_of(prior, strays.position[member, -1])
        for tap in range(3):
            add_tap(delay + (tap - 1) * strays.tap_step, -math.inf, math.inf, posterior)
        for row in range(posterior.gains.shape[1]):
            for order in range(ORDERS):
                amplitude = _amplitude(axes, strays, member * ORDERS + order, row) * scale
                for tap in range(3):
                    posterior.gains[first + tap, row] += amplitude * strays.tap_weights[order, tap]


@kernel
def stray_level(axes: Axes, strays: Strays, paths: PathSet, path: int) -> tuple[float, float]:
    """The strays' power along that path's atom, and the variance with which it is known.

    A member's own atom is left out: its gain has taken that.
    """
    atoms, spare, n_sides, size = strays.atoms, len(strays.atoms) - 1, len(axes.outer), axes.info[-1].size
    if not strays.totals[0].n_members:
        return 0.0, 0.0
    position, n_snapshots = paths.position[path], paths.gain.shape[1]
    write_line_atom(axes, position[-1], atoms, spare)
    for column in range(0, size, LANES):
        store(atoms, spare, column, scale_add(zero(), load(atoms, spare, column), load(axes.line_weights, 0, column)))
    level, doubt = 0.0, 0.0
    for member in range(strays.totals[0].n_members):
        for side in range(n_sides):
            overlap = side_overlap(axes, 0, side, position, strays.position[member], strays.jet)
            strays.overlaps[side] = power(overlap)
        for order in range(ORDERS):
            if not strays.variance[:, order].sum():
                continue
            along = power(correlation(atoms, member * ORDERS + order, atoms[spare:], size))
            for family in range(n_sides + 1):
                across, own = strays.energy[member] / n_snapshots, 1.0
                for side in range(n_sides):
                    is_straying = family in (side, n_sides)
                    across *= 1 / axes.outer[side].n_slots if is_straying else strays.overlaps[side]
                    own *= strays.overlaps[side] if is_straying else 1.0
                if strays.variance[family, order]:
                    part = strays.variance[family, order] * across * (1 - own * (order == 0)) * along
                    level, doubt = level + part, doubt + part**2 / (strays.looks[family, order] + 1e-9)
    return level, doubt


@kernel
def stands_out(axes: Axes, strays: Strays, paths: PathSet, path: int, noise_var: float, threshold: float) -> bool:
    """Whether a new path pays its price against strays whose ε it has itself inflated: Student's test."""
    level, doubt = stray_level(axes, strays, paths, path)
    if level < NEGLIGIBLE * noise_var:
        return True
    looks = (noise_var + level) ** 2 / doubt
    return bool(path_energy(paths, path) / (noise_var + level) > -looks * math.expm1(-threshold / looks))


@inlined
def own_variance(axes: Axes, strays: Strays, axis: int) -> float:
    """What a path's own stray adds to its position's, however strong it is.

    All of ε is taken to lie in phase, as it does where an element is misplaced or a cable too long. All paths then show
    the same few errors, so ε is no surer than from one.
    """
    this, variance = axes.info[axis], 0.0
    for side in range(len(axes.outer)):
        order = 1 if axis == len(axes.info) - 1 else 0
        if (order or side == this.side) and strays.variance[side, order]:
            student = 1 + 2 / min(strays.looks[side, order] + 1, axes.outer[side].n_slots - 1.5)
            student = 1e50 if strays.variance[side, order] == WIDEST and not order else student
            variance += student * strays.variance[side, order] / (axes.outer[side].n_slots * this.curvature)
    return variance


@kernel
def report_strays(axes: Axes, strays: Strays, sensors: Sensors, clear_lead: float, sizes: Array) -> int:
    """Write each side's RMS stray, the constant one and the rest; return the bits of those faults."""
    bits = 0
    for this in sensors.sides[: LINE * (strays.totals[0].n_members > 0)]:
        if this.axis >= 0:
            family, at = axes.info[this.axis].side, 2 * this.frame_axis
            variance = strays.variance[family]
            sizes[at], sizes[at + 1] = math.sqrt(variance[0]), math.sqrt(variance[1] + variance[2])
            bits |= int(strays.leads[family] > clear_lead) << (4 * STRAYED + this.frame_axis)
    return bits


@kernel
def report_fan(axes: Axes, paths: PathSet, count: int, sensors: Sensors, sizes: Array) -> int:
    """The same for a wave too curved to pass for one path that strays: it is listed as a fan of them, at one delay."""
    strongest, bits = strongest_path(paths, count), 0
    for this in sensors.sides[: LINE * (count >= _FAN_PATHS)]:
        n_paths = 0
        for path in range(count if this.axis >= 0 else 0):
            is_in_fan = True
            for axis in range(len(axes.info)):
                reach = (
                    axes.info[axis].size * _FAN_SHARE if this.axis <= axis < this.axis + this.n_dims else _SAME_CELLS
                )
                is_in_fan &= (
                    cells_apart(axes.info[axis], paths.position[path, axis], paths.position[strongest, axis]) < reach
                )
            n_paths += is_in_fan
        if n_paths >= _FAN_PATHS:
            sizes[2 * this.frame_axis], sizes[2 * this.frame_axis + 1] = math.sqrt(WIDEST), 0.0
            bits |= 1 << (4 * STRAYED + this.frame_axis)
    return bits

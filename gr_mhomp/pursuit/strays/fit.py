"""Fit the strays to what the paths leave: each family's ε by maximum likelihood, then its posterior mean.

Families overlap in a few dimensions only, so each is fitted to what the ones before it left. Within one, every
sensor poses the same small Wiener problem, and the sensors run along the lanes.
"""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.faults.basis import size_price
from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.pursuit.path_set import PathSet, n_groups, path_energy
from gr_mhomp.pursuit.scattering.score import LEVEL_PRICE
from gr_mhomp.pursuit.strays.model import ORDERS, WIDEST, Strays, forget_strays, side_overlap
from gr_mhomp.pursuit.synthesis import Synthesis, write_factors
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.cholesky import factorise, solve_lower_lanes, solve_upper_lanes
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import (
    LANES,
    WIDE_LANES,
    add_power,
    conjugate,
    load,
    multiply_add,
    scale_add,
    store,
    total,
    wide_planes,
    wide_zero,
    zero,
)
from gr_mhomp.simd.products import correlation, highest, power, read_lanes
from gr_mhomp.support.checks import Array

_ITERATIONS = 6  # of a fixed point that is exact in one step where the paths are apart
_FADED = 0.1  # of a path's mean power: in a row with less, its strays are mostly noise
_PRECISION = 1e-6  # of the terms' overlaps


@dataclass(frozen=True, eq=False)
class StrayFit(Bundle):
    """For n terms."""

    unlisted: Array  # (K,) each path's energy, until it is a member
    line_gram: Array  # (n, n) the terms' overlaps along the line
    gram: Array  # (n, n) and along the other sides too
    left: Array  # wide planes (n, rows): each term's correlation with the whitened residual
    seen: Array  # the same for one family, by its sensors
    solved: Array
    own: Array  # wide planes (m, rows): a member's own whitened amplitude
    inverses: Array  # and one over that
    steering: Array  # (m, rows of a snapshot) a member's atom across the other sides
    sensor_of: Array  # (rows of a snapshot,)
    powers: Array  # (n,) of `seen`
    reach: Array  # (n, ORDERS) what each ε adds to those
    expected: Array  # (n,)
    dimensions: Array  # (ORDERS,) that a term has in the residual

    @classmethod
    def of(cls, strays: Strays, synthesis: Synthesis) -> "StrayFit":
        n_terms, _, n_rows = strays.amplitudes.shape
        return cls(
            unlisted=np.zeros(len(synthesis.atoms)),
            line_gram=np.zeros((n_terms, n_terms), complex),
            gram=np.zeros((n_terms, n_terms), complex),
            left=wide_planes(n_terms, n_rows),
            seen=wide_planes(n_terms, n_rows),
            solved=wide_planes(n_terms, n_rows),
            own=wide_planes(len(strays.members), n_rows),
            inverses=wide_planes(len(strays.members), n_rows),
            steering=np.zeros((len(strays.members), len(synthesis.row_slots)), complex),
            sensor_of=np.zeros(len(synthesis.row_slots), np.uint32),
            powers=np.zeros(n_terms),
            reach=np.zeros((n_terms, ORDERS)),
            expected=np.zeros(n_terms),
            dimensions=np.zeros(ORDERS),
        )


@kernel
def fit_strays(
    axes: Axes,
    paths: PathSet,
    count: int,
    frame: Array,
    channel: Array,
    energy: float,
    noise_var: float,
    synthesis: Synthesis,
    fit: StrayFit,
    strays: Strays,
) -> None:
    """`channel` holds the paths, and the frame has that energy."""
    forget_strays(strays)
    if not strays.is_possible:
        return
    totals, n_sides = strays.totals[0], len(axes.outer)
    totals.scale = math.sqrt(energy)
    _choose_members(paths, count, noise_var, fit, strays)
    write_factors(axes, paths, count, synthesis)
    _correlate(axes, frame, channel, synthesis, fit, strays)
    _steer_members(axes, paths, synthesis, fit, strays)
    for family in range(_count_families(axes)):
        widest = WIDEST if family < n_sides else min(strays.variance.sum(), WIDEST) ** 2
        if widest:
            _fit_family(axes, paths, family, widest, noise_var, synthesis, fit, strays)
    if not totals.price:
        totals.n_members = 0


@inlined
def _count_families(axes: Axes) -> int:
    return len(axes.outer) + (len(axes.outer) > 1)


@inlined
def _choose_members(paths: PathSet, count: int, noise_var: float, fit: StrayFit, strays: Strays) -> None:
    totals = strays.totals[0]
    for path in range(count):
        fit.unlisted[path] = path_energy(paths, path)
    for member in range(min(count, len(strays.members))):
        path = highest(fit.unlisted[:count])
        if WIDEST * fit.unlisted[path] < noise_var:
            break
        strays.members[member], strays.energy[member], totals.n_members = path, fit.unlisted[path], member + 1
        fit.unlisted[path] = 0
        for axis in range(paths.position.shape[1]):
            strays.position[member, axis] = paths.position[path, axis]


@kernel
def _correlate(axes: Axes, frame: Array, channel: Array, synthesis: Synthesis, fit: StrayFit, strays: Strays) -> None:
    """Fill the terms' atoms, their overlaps along the line, and their correlations with each row of the residual."""
    atoms, size, n_terms = strays.atoms, frame.shape[1], ORDERS * strays.totals[0].n_members
    spare, scale = len(atoms) - 1, np.float32(min(1 / strays.totals[0].scale, 1e38))
    for term in range(n_terms):
        for column in range(0, atoms.shape[2], LANES):
            plain = load(synthesis.atoms, strays.members[term // ORDERS], column)
            atom = scale_add(zero(), plain, load(strays.shapes, term % ORDERS, column))
            store(atoms, term, column, atom)
            store(atoms, spare, column, scale_add(zero(), atom, load(axes.line_weights, 0, column)))
        for other in range(term + 1):
            value = correlation(atoms, other, atoms[spare:], size)
            fit.line_gram[other, term], fit.line_gram[term, other] = value, value.conjugate()
    strays.amplitudes[:n_terms].fill(0)
    for row in range(len(frame)):
        for column in range(0, size, LANES):
            error = read_lanes(frame[row], column) - read_lanes(channel[row], column)
            error = scale_add(zero(), scale_add(zero(), error, scale), load(axes.line_weights, 0, column))
            store(atoms, spare, column, error)
        root = math.sqrt(axes.row_weights[row])
        for first in range(0, n_terms, ORDERS):
            level, slope, bend = zero(), zero(), zero()
            for column in range(0, size, LANES):
                product = conjugate(load(atoms, first, column)) * load(atoms, spare, column)
                level, slope = level + product, scale_add(slope, product, load(strays.shapes, 1, column))
                bend = scale_add(bend, product, load(strays.shapes, 2, column))
            for order, value in enumerate((total(level), total(slope), total(bend))):
                fit.left[first + order, 0, row], fit.left[first + order, 1, row] = value.real * root, value.imag * root


@inlined
def _steer_members(axes: Axes, paths: PathSet, synthesis: Synthesis, fit: StrayFit, strays: Strays) -> None:
    slots, n_snapshots = synthesis.row_slots, paths.gain.shape[1]
    for member in range(strays.totals[0].n_members):
        path, floor = strays.members[member], _FADED * strays.energy[member] / (n_snapshots * len(slots))
        for snapshot in range(n_snapshots):
            for slot in range(len(slots)):
                row = snapshot * len(slots) + slot
                own = paths.gain[path, snapshot] * math.sqrt(axes.row_weights[row] / len(slots))
                for side in range(len(axes.outer)):
                    own *= synthesis.factors[path, side, slots[slot, side]]
                fit.own[member, 0, row], fit.own[member, 1, row], size = own.real, own.imag, 1 / max(power(own), floor)
                fit.inverses[member, 0, row], fit.inverses[member, 1, row] = own.real * size, -own.imag * size


@kernel
def _fit_family(
    axes: Axes,
    paths: PathSet,
    family: int,
    widest: float,
    noise_var: float,
    synthesis: Synthesis,
    fit: StrayFit,
    strays: Strays,
) -> None:
    per_snapshot, n_terms = len(synthesis.row_slots), ORDERS * strays.totals[0].n_members
    n_sensors = axes.outer[family].n_slots if family < len(axes.outer) else per_snapshot
    for term in range(n_terms):  # in a path's own direction an echo is likelier, so that says nothing of ε
        along_own = _product(fit.own, term // ORDERS, fit.left, term, fit.left.shape[2])
        fit.powers[term] = -power(along_own) / strays.energy[term // ORDERS]
    fit.reach.fill(0)
    fit.dimensions.fill(-1)
    fit.dimensions[0] = 0
    share, width = 1 / (n_sensors * paths.gain.shape[1]), n_sensors * paths.group_size
    for is_learnt in (False, True):
        for group in range(n_groups(paths)):
            first, end = group * paths.group_size * per_snapshot, (group + 1) * paths.group_size * per_snapshot
            if n_groups(paths) > 1 or not is_learnt:
                _steer(axes, family, group, synthesis, fit, strays)
                _gather(n_terms, first, end, n_sensors, fit)
            if is_learnt:
                _filter(family, share, width, 1 / n_groups(paths), noise_var, fit, strays)
                _scatter(n_terms, first, end, n_sensors, family < len(axes.outer), fit, strays)
                if family + 1 < _count_families(axes):
                    _take_out(n_terms, first, end, fit)
            else:
                _tally(axes, family, group, paths, share / n_groups(paths), width, fit, strays)
        if not (is_learnt or _learn_variances(family, n_terms, share, widest, noise_var, fit, strays)):
            return
    if family < len(axes.outer):
        strays.totals[0].price += size_price(strays.variance[family].sum(), fit.dimensions[0] / paths.gain.shape[1])


@kernel
def _steer(axes: Axes, family: int, group: int, synthesis: Synthesis, fit: StrayFit, strays: Strays) -> None:
    """Fill fit.steering, fit.sensor_of and the lower triangle of fit.gram."""
    slots, n_sides = synthesis.row_slots, len(axes.outer) * (family < len(axes.outer))
    for row in range(len(slots)):
        fit.sensor_of[row] = slots[row, family] if n_sides else row
    for member in range(strays.totals[0].n_members):
        factors = synthesis.factors[strays.members[member]]
        fit.steering[member].fill(1)
        for side in range(n_sides):
            for row in range(len(slots) if side != family else 0):
                weight = axes.slot_weights[group, side, slots[row, side]] / axes.outer[side].n_slots
                fit.steering[member, row] *= factors[side, slots[row, side]] * math.sqrt(weight)
        for other in range(member + 1):
            across = 1 + 0j
            for side in range(n_sides):
                if side != family:
                    across *= side_overlap(
                        axes, group, side, strays.position[member], strays.position[other], strays.jet
                    )
            for term in range(member * ORDERS, (member + 1) * ORDERS):
                for also in range(other * ORDERS, (other + 1) * ORDERS):
                    fit.gram[term, also] = across * fit.line_gram[term, also]


@kernel
def _gather(n_terms: int, first: int, end: int, n_sensors: int, fit: StrayFit) -> None:
    """Beamform those rows of fit.left toward each member, along the other sides."""
    per_snapshot = len(fit.sensor_of)
    for term in range(n_terms):
        steering, left, seen = fit.steering[term // ORDERS], fit.left[term, :, first:], fit.seen[term]
        seen.fill(0)
        for snapshot in range((end - first) // per_snapshot):
            for row in range(per_snapshot):
                at, to = snapshot * per_snapshot + row, snapshot * n_sensors + fit.sensor_of[row]
                value = steering[row].conjugate() * complex(left[0, at], left[1, at])
                seen[0, to] += value.real
                seen[1, to] += value.imag


@inlined
def _tally(
    axes: Axes, family: int, group: int, paths: PathSet, share: float, width: int, fit: StrayFit, strays: Strays
) -> None:
    for term in range(ORDERS * strays.totals[0].n_members):
        fit.powers[term] += _product(fit.seen, term, fit.seen, term, width).real
        for other in range(ORDERS * strays.totals[0].n_members):
            overlap = power(fit.gram[max(term, other), min(term, other)])
            fit.reach[term, other % ORDERS] += share * strays.energy[other // ORDERS] * overlap
    n_live, taken = 0, 0.0
    if family < len(axes.outer):  # a path's gain and its angles have taken their part of the constant
        for slot in range(axes.outer[family].n_slots):
            n_live += axes.slot_weights[group, family, slot] > 0
        taken = paths.group_size + axes.outer[family].n_dims / 2 / n_groups(paths)
    for order in range(ORDERS):
        fit.dimensions[order] += max(n_live * paths.group_size - taken * (order == 0), 0.0) if taken else width


@inlined
def _product(one: Array, row: int, other: Array, other_row: int, width: int) -> complex:
    summed = wide_zero()
    for column in range(0, width, WIDE_LANES):
        summed = multiply_add(summed, conjugate(load(one, row, column)), load(other, other_row, column))
    return complex(total(summed))


@kernel
def _learn_variances(
    family: int, n_terms: int, share: float, widest: float, noise_var: float, fit: StrayFit, strays: Strays
) -> bool:
    """As if the terms were independent. Returns whether the family pays its price."""
    variance, lead, summed, alike = strays.variance[family], 0.0, 1e-100, 0.0
    for member in range(n_terms // ORDERS):
        summed, alike = summed + strays.energy[member], alike + strays.energy[member] * fit.reach[member * ORDERS, 0]
    strays.unshared[family] = max(1 - alike / (share * summed**2), 0.0)
    fit.expected.fill(noise_var)
    for _ in range(_ITERATIONS):
        for order in range(ORDERS):
            pull, stiffness = 0.0, 1e-300
            for term in range(n_terms):
                weight = fit.dimensions[term % ORDERS] * fit.reach[term, order] / fit.expected[term] ** 2
                pull += weight * (fit.powers[term] / (fit.dimensions[term % ORDERS] + 1e-9) - fit.expected[term])
                stiffness += weight * fit.reach[term, order]
            _set_variance(order, min(max(variance[order] + pull / stiffness, 0.0), widest), n_terms, variance, fit)
            strays.looks[family, order] = stiffness * variance[order] ** 2
    for order in range(ORDERS - 1, -1, -1):
        fitted, evidence = variance[order], -_misfit(n_terms, fit)
        _set_variance(order, 0.0, n_terms, variance, fit)
        evidence += _misfit(n_terms, fit)
        if evidence > LEVEL_PRICE:
            _set_variance(order, fitted, n_terms, variance, fit)
            lead += evidence - LEVEL_PRICE
            strays.totals[0].price += LEVEL_PRICE
    strays.leads[family] = lead
    return lead > 0


@inlined
def _set_variance(order: int, value: float, n_terms: int, variance: Array, fit: StrayFit) -> None:
    for term in range(n_terms):
        fit.expected[term] += fit.reach[term, order] * (value - variance[order])
    variance[order] = value


@kernel
def _misfit(n_terms: int, fit: StrayFit) -> float:
    summed = 0.0
    for term in range(n_terms):
        summed += fit.dimensions[term % ORDERS] * math.log(fit.expected[term]) + fit.powers[term] / fit.expected[term]
    return summed


@kernel
def _filter(
    family: int, share: float, width: int, group_share: float, noise_var: float, fit: StrayFit, strays: Strays
) -> None:
    """Fill fit.solved with the posterior mean, and add its price."""
    totals, n_terms = strays.totals[0], ORDERS * strays.totals[0].n_members
    for term in range(n_terms):
        prior = strays.variance[family, term % ORDERS] * strays.energy[term // ORDERS] * share
        fit.expected[term] = ridge = noise_var / (prior + 1e-30 * noise_var) + _PRECISION
        fit.gram[term, term] += ridge
        for column in range(0, width, WIDE_LANES):
            store(fit.solved, term, column, load(fit.seen, term, column))
    factorise(fit.gram, n_terms)
    for column in range(0, width, WIDE_LANES):
        solve_lower_lanes(fit.gram, n_terms, fit.solved, column)
        solve_upper_lanes(fit.gram, n_terms, fit.solved, column)
    for term in range(n_terms):
        ridge, dimensions, energy = fit.expected[term], fit.dimensions[term % ORDERS] * group_share, wide_zero()
        for column in range(0, width, WIDE_LANES):
            energy = add_power(energy, load(fit.solved, term, column))
        kept = min(ridge * fit.gram[term, term].real ** 2, 1.0)  # of the prior's variance
        totals.price += total(energy).real * ridge / noise_var - dimensions * math.log(kept)
        totals.unknowns += dimensions * (1 - kept)
        strays.explained[family, term % ORDERS] += _product(fit.solved, term, fit.seen, term, width).real


@kernel
def _scatter(
    n_terms: int, first: int, end: int, n_sensors: int, compounds: bool, fit: StrayFit, strays: Strays
) -> None:
    """Add fit.solved to those rows' amplitudes, and leave it in fit.seen, by rows."""
    per_snapshot, rows = len(fit.sensor_of), fit.seen
    for term in range(n_terms):
        steering, solved = fit.steering[term // ORDERS], fit.solved[term]
        rows[term].fill(0)
        for snapshot in range((end - first) // per_snapshot):
            for row in range(per_snapshot):
                at = snapshot * n_sensors + fit.sensor_of[row]
                value, to = steering[row] * complex(solved[0, at], solved[1, at]), first + snapshot * per_snapshot + row
                rows[term, 0, to], rows[term, 1, to] = value.real, value.imag
    for column in range(first // WIDE_LANES * WIDE_LANES, end, WIDE_LANES):
        for member in range(n_terms // ORDERS if compounds else 0):
            _compound(member, column, rows, fit, strays)
        for term in range(n_terms):
            store(strays.amplitudes, term, column, load(strays.amplitudes, term, column) + load(rows, term, column))


@kernel
def _take_out(n_terms: int, first: int, end: int, fit: StrayFit) -> None:
    """After `_scatter`: of fit.left, for the next family."""
    for column in range(first // WIDE_LANES * WIDE_LANES, end, WIDE_LANES):
        for term in range(n_terms):
            left = load(fit.left, term, column)
            for other in range(n_terms):
                left = multiply_add(left, load(fit.seen, other, column), -fit.line_gram[term, other])
            store(fit.left, term, column, left)


@inlined
def _compound(member: int, column: int, rows: Array, fit: StrayFit, strays: Strays) -> None:
    """A path's responses on two sides multiply, so its new stray in `rows` also scales its earlier ones."""
    first, level, slope, bend = member * ORDERS, wide_zero(), wide_zero(), wide_zero()
    for one in range(ORDERS):
        relative = load(strays.amplitudes, first + one, column) * load(fit.inverses, member, column)
        for other in range(ORDERS):
            product, parts = relative * load(rows, first + other, column), strays.products[one, other]
            level, slope = scale_add(level, product, parts[0]), scale_add(slope, product, parts[1])
            bend = scale_add(bend, product, parts[2])
    for order, product in enumerate((level, slope, bend)):
        store(rows, first + order, column, load(rows, first + order, column) + product)

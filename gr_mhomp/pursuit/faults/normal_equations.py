"""Gauss-Newton's equations for a change in the radio's gains, with the paths free to follow.

A close pair of paths and a tilted gain look alike, so fitting them in turn would take hundreds of
steps. The strong paths are therefore eliminated from one joint system. As in `refinement.cluster`,
every entry is a sum over pairs of paths of one factor a side.

Real unknowns come in pairs: a gain's relative change in amplitude, then in phase.
"""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.faults.basis import Basis, band_sums
from gr_mhomp.pursuit.faults.sensors import LINE, Sensors
from gr_mhomp.pursuit.faults.survey import CROSS, Survey
from gr_mhomp.pursuit.grid.axes import Axes, cycles_at, on_side, write_line_atom
from gr_mhomp.pursuit.grid.responses import fill_jet
from gr_mhomp.pursuit.path_set import PathSet, group_product, n_groups, path_energy, snapshots_of
from gr_mhomp.pursuit.refinement.cluster import Solver, fill_coupling, fill_gradient, fill_hessian, fit_gains
from gr_mhomp.pursuit.refinement.sweeps import are_coupled
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.cholesky import factorise, solve_lower
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import LANES, conjugate, load, multiply_add, planes, scale_add, store, total, zero
from gr_mhomp.simd.products import phasor
from gr_mhomp.support.checks import Array

_MAX_MEMBERS = 10  # paths in the joint system; the others are held still, which only slows the fit
_STRONG = 0.02  # of the strongest path's energy: weaker paths join only if they overlap such a one
_DAMPING = 1e-5  # covers the rounding of single-precision sums


@dataclass(frozen=True, eq=False)
class NormalEquations(Bundle):
    """For Q complex unknowns and m member paths."""

    solver: Solver
    reduced: Array  # (2 Q, 2 Q) the lower triangle, with the paths eliminated
    pull: Array  # (2 Q,) its right-hand side
    coupling: Array  # (2 Q, m D) of each unknown with the members' positions, whitened
    complex_gram: Array  # (Q, Q)
    complex_coupling: Array  # (Q, m D)
    factors: Array  # (4,) of one pair's response, from each side
    moments: Array  # (Q, 4) an unknown's share of its side's factor, and of that one's slopes
    mixed: Array  # (Q, m, m) of all pairs: the overlap through each unknown
    absorbed: Array  # (Q, m) what the members' gains can take over
    series: Array  # (degree + 2,)
    atoms: Array  # planes (m + 2, size): the members' along the line, a pair's product, and their power

    @classmethod
    def of(cls, basis: Basis, paths: PathSet) -> "NormalEquations":
        count, size, n_axes = int(basis.first[-1]), min(len(paths.gain), _MAX_MEMBERS), paths.position.shape[1]
        return cls(
            solver=Solver.of(paths, size),
            reduced=np.zeros((2 * count, 2 * count)),
            pull=np.zeros(2 * count),
            coupling=np.zeros((2 * count, size * n_axes)),
            complex_gram=np.zeros((count, count), complex),
            complex_coupling=np.zeros((count, size * n_axes), complex),
            factors=np.zeros(LINE + 1, complex),
            moments=np.zeros((count, 4), complex),
            mixed=np.zeros((count, size, size), complex),
            absorbed=np.zeros((count, size), complex),
            series=np.zeros(len(basis.legendre), complex),
            atoms=planes(size + 2, basis.legendre.shape[2]),
        )


@kernel
def choose_members(axes: Axes, system: NormalEquations, paths: PathSet, count: int, noise_var: float) -> int:
    """The strong paths and their neighbours, with their gains fitted together; returns how many."""
    solver, size, strongest = system.solver, 0, 0.0
    for path in range(count):
        solver.cluster_of[path], solver.worth[path] = 1, path_energy(paths, path)
        strongest = max(strongest, solver.worth[path])
    for _ in range(count):
        best = 0
        for path in range(count):
            best = path if solver.worth[path] > solver.worth[best] else best
        joins = solver.worth[best] >= _STRONG * strongest
        for member in solver.members[:size]:
            joins = joins or (
                path_energy(paths, member) >= _STRONG * strongest and are_coupled(axes.info, paths, best, member)
            )
        solver.worth[best] = -1
        if joins and size < len(solver.vector):
            solver.members[size], solver.cluster_of[best] = best, 0
            size += 1
    n_snapshots = paths.gain.shape[1]
    fit_gains(
        paths, solver, size, count, noise_var * n_snapshots / max(strongest, noise_var * n_snapshots) + axes.rounding
    )
    return size


@kernel
def build_equations(
    axes: Axes,
    sensors: Sensors,
    basis: Basis,
    survey: Survey,
    paths: PathSet,
    count: int,
    size: int,
    system: NormalEquations,
) -> None:
    """After `choose_members` and a survey. Leaves the paths' factor and whitened gradient in system.solver."""
    solver, n_axes, gram = system.solver, len(axes.info), system.complex_gram
    fill_gradient(paths, solver, size, count)
    fill_hessian(axes, paths, solver, size)
    gram.fill(0)
    system.complex_coupling.fill(0)
    system.atoms[len(system.atoms) - 1].fill(0)
    for member in range(size):
        write_line_atom(axes, paths.position[solver.members[member], -1], system.atoms, member)
    for group in range(n_groups(paths)):
        fill_coupling(paths, solver, group, size)
        _sum_over_pairs(axes, sensors, basis, paths, group, size, system)
        _eliminate_path_gains(paths, group, size, system)
    _sum_over_band(basis, system)

    held = 0.0
    for path in range(count):
        held += path_energy(paths, path) * solver.cluster_of[path]
    for side in range(LINE + 1):
        for index in range(basis.first[side + 1] - basis.first[side]):
            unknown = basis.first[side] + index
            if side == LINE:
                cross, share = band_sums(axes, survey, basis, index + 1)[0], 1 / (2 * index + 3)
            else:
                cross = survey.elements[CROSS, side, index] * sensors.weight[side, index]
                share = sensors.weight[side, index] / sensors.sides[side].size
            gram[unknown, unknown] += (held + _DAMPING) * share
            system.pull[2 * unknown], system.pull[2 * unknown + 1] = cross.real, cross.imag

    for row in range(size * n_axes):
        energy = path_energy(paths, solver.members[row // n_axes]) + 1e-30
        solver.hessian[row, row] += _DAMPING * energy * axes.info[row % n_axes].curvature
    _eliminate_positions(size * n_axes, system)


@inlined
def _sum_over_pairs(
    axes: Axes, sensors: Sensors, basis: Basis, paths: PathSet, group: int, size: int, system: NormalEquations
) -> None:
    """Add one group to the complex Gram matrix and coupling, as if the paths' gains were held."""
    n_axes, members, jet, factors = len(axes.info), system.solver.members, system.solver.jet, system.factors
    gram, moments, first = system.complex_gram, system.moments, basis.first
    for one in range(size):
        for other in range(one + 1):
            here, there = paths.position[members[one]], paths.position[members[other]]
            for side in range(LINE + 1):
                start, end = sensors.sides[side].axis, sensors.sides[side].axis + sensors.sides[side].n_dims
                factors[side] = fill_jet(axes, group, here, there, start, end, False, jet)
            weight, times = group_product(paths, group, members[one], members[other]), 1.0 + (one != other)
            _element_moments(axes, sensors, basis, group, here, there, system)
            _band_moments(axes, basis, one, other, times * weight * _product(factors, LINE, LINE), system)
            for side in range(LINE + 1):
                own, rest = range(first[side], first[side + 1]), _product(factors, side, side)
                for unknown in own:
                    mixed = moments[unknown, 0] * rest
                    system.mixed[unknown, one, other], system.mixed[unknown, other, one] = mixed, mixed.conjugate()
                    if side < LINE:
                        gram[unknown, unknown] += times * (weight * mixed).real
                for beside in range(LINE + 1):
                    shared = weight * _product(factors, side, beside)
                    for dim in range(sensors.sides[beside].n_dims):
                        axis = sensors.sides[beside].axis + dim
                        moment, factor = (1 + dim, shared) if beside == side else (0, shared * jet[axis, n_axes])
                        for unknown in own:
                            slope = moments[unknown, moment] * factor
                            system.complex_coupling[unknown, one * n_axes + axis] += slope
                            if one != other:
                                system.complex_coupling[unknown, other * n_axes + axis] -= slope.conjugate()
                    for unknown in range(first[side], first[side + 1] if beside < side else 0):
                        factor = times * shared * moments[unknown, 0]
                        for column in range(first[beside], first[beside + 1]):
                            gram[unknown, column] += (factor * moments[column, 0]).real


@inlined
def _sum_over_band(basis: Basis, system: NormalEquations) -> None:
    """The band's terms with each other, from the members' power along the line."""
    first, power_row = basis.first[LINE], len(system.atoms) - 1
    for degree in range(1, 1 + basis.first[LINE + 1] - first):
        for lower in range(1, degree + 1):
            summed = zero()
            for column in range(0, system.atoms.shape[2], LANES):
                terms = scale_add(zero(), load(basis.legendre, degree, column), load(basis.legendre, lower, column))
                summed = scale_add(summed, terms, load(system.atoms, power_row, column))
            system.complex_gram[first + degree - 1, first + lower - 1] += total(summed).real


@inlined
def _product(factors: Array, skipped: int, also_skipped: int) -> complex:
    product = 1 + 0j
    for side in range(len(factors)):
        if side != skipped and side != also_skipped:
            product *= factors[side]
    return product


@inlined
def _element_moments(
    axes: Axes, sensors: Sensors, basis: Basis, group: int, here: Array, there: Array, system: NormalEquations
) -> None:
    """Zero for the elements of other groups."""
    for side in range(LINE):
        if basis.first[side + 1] == basis.first[side]:
            continue
        this, outer = sensors.sides[side], axes.info[sensors.sides[side].axis].side
        if this.n_groups > 1:
            system.moments[basis.first[side] : basis.first[side + 1]].fill(0)
        start, end = on_side(axes.outer[outer], here), on_side(axes.outer[outer], there)
        offset = (start[0] - end[0], start[1] - end[1], start[2] - end[2])
        first = basis.first[side] + sensors.own_groups[side, group] * this.n_slots
        for slot in range(this.n_slots):
            value = phasor(cycles_at(axes, outer, slot, offset)) * (
                axes.slot_weights[group, outer, slot] / this.n_slots
            )
            system.moments[first + slot, 0] = value
            for dim in range(this.n_dims):
                system.moments[first + slot, 1 + dim] = value * complex(0, 2 * math.pi * axes.places[outer, dim, slot])


@inlined
def _band_moments(axes: Axes, basis: Basis, one: int, other: int, weight: complex, system: NormalEquations) -> None:
    """Also adds the pair, times `weight`, to the members' power along the line."""
    atoms, series, pair_row, power_row = system.atoms, system.series, len(system.atoms) - 2, len(system.atoms) - 1
    for column in range(0, atoms.shape[2], LANES):
        pair = conjugate(load(atoms, one, column)) * load(atoms, other, column)
        pair = scale_add(zero(), pair, load(axes.line_weights, 0, column))
        store(atoms, pair_row, column, pair)
        store(atoms, power_row, column, multiply_add(load(atoms, power_row, column), pair, weight))
    for degree in range(len(series)):
        summed = zero()
        for column in range(0, atoms.shape[2], LANES):
            summed = scale_add(summed, load(atoms, pair_row, column), load(basis.legendre, degree, column))
        series[degree] = total(summed)
    middle, half = math.pi * (basis.span[1] + basis.span[0]), math.pi * (basis.span[1] - basis.span[0])
    for degree in range(1, len(series) - 1):  # the slope brings down x, and x times a term is its two neighbours
        times_x = ((degree + 1) * series[degree + 1] + degree * series[degree - 1]) * (1 / (2 * degree + 1))
        system.moments[basis.first[LINE] + degree - 1, 0] = series[degree]
        system.moments[basis.first[LINE] + degree - 1, 1] = 1j * (middle * series[degree] + half * times_x)


@inlined
def _eliminate_path_gains(paths: PathSet, group: int, size: int, system: NormalEquations) -> None:
    solver, absorbed, n_axes = system.solver, system.absorbed, paths.position.shape[1]
    for snapshot in snapshots_of(paths, group):
        for unknown in range(len(absorbed)):
            for one in range(size):
                value = 0j
                for other in range(size):
                    value += system.mixed[unknown, one, other] * paths.gain[solver.members[other], snapshot]
                absorbed[unknown, one] = value
            solve_lower(solver.gram[group], size, absorbed[unknown])
            for column in range(unknown + 1):
                value = 0j
                for member in range(size):
                    value += absorbed[unknown, member].conjugate() * absorbed[column, member]
                system.complex_gram[unknown, column] -= value
            for row in range(size * n_axes):
                value = 0j
                for member in range(size):
                    value += (
                        complex(solver.coupling[member, 0, row], -solver.coupling[member, 1, row])
                        * absorbed[unknown, member]
                    )
                system.complex_coupling[unknown, row] -= (
                    paths.gain[solver.members[row // n_axes], snapshot].conjugate() * value
                )


@inlined
def _eliminate_positions(n_positions: int, system: NormalEquations) -> None:
    solver, coupling = system.solver, system.coupling
    factorise(solver.hessian, n_positions)
    solve_lower(solver.hessian, n_positions, solver.gradient)
    for row in range(len(coupling)):
        for index in range(n_positions):
            value = system.complex_coupling[row >> 1, index]
            coupling[row, index] = -value.imag if row & 1 else value.real
        solve_lower(solver.hessian, n_positions, coupling[row])
        for index in range(n_positions):
            system.pull[row] -= coupling[row, index] * solver.gradient[index]
        for column in range(row + 1):
            value = system.complex_gram[row >> 1, column >> 1]
            entry = value.real if (row & 1) == (column & 1) else value.imag if row & 1 else -value.imag
            for index in range(n_positions):
                entry -= coupling[row, index] * coupling[column, index]
            system.reduced[row, column] = entry

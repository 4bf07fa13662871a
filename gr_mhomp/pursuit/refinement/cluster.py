"""Damped Gauss-Newton on one cluster of overlapping paths, with all other paths held still.

The gains are eliminated (variable projection), and every matrix is a product of one factor a side.
"""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.pursuit.grid.directions import hold_to_rim
from gr_mhomp.pursuit.grid.probe import Probe, place_together
from gr_mhomp.pursuit.grid.responses import axes_are_independent, fill_jet
from gr_mhomp.pursuit.grid.transform import Spectra
from gr_mhomp.pursuit.path_set import (
    PathSet,
    fit_slope,
    group_of,
    group_product,
    n_groups,
    path_energy,
    snapshots_of,
)
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.cholesky import (
    factorise,
    inverse_diagonal,
    real_planes,
    solve_lower,
    solve_lower_lanes,
    solve_real,
    solve_upper,
)
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import WIDE_LANES, load, store, wide_planes, wide_zero
from gr_mhomp.simd.products import power
from gr_mhomp.support.checks import Array

_MAX_STEPS = 8  # more would settle a close pair in one sweep, and waste time on scatterers that never settle
_LEAST_DAMPING = 1e-6  # more slows the parting of close paths; less lets a singular cluster jump
_DAMPING_AFTER_A_MISS = 0.01
_NOISE_BEND = 0.15  # the curvature that Gauss-Newton leaves out, over the root of a path's energy times the noise
_LONGEST_STEP_CELLS = 0.4  # longer steps arrive sooner, but may leave the main lobe
_MERGEABLE = 0.3  # the squared phase between two atoms up to which `merging_loss` is accurate
_BEND_ENERGY = 0.2  # the variance of x² / 2, for x uniform and of unit variance
RIGID = 1e6  # of a path's own curvature, for a direction in which it may not move
_ROUNDING = 5e-7  # of an explained energy, from single-precision probes


@dataclass(frozen=True, eq=False)
class Solver(Bundle):
    """For one cluster of m paths."""

    cluster_of: Array  # (K,)
    worth: Array  # (K,) energy lost if the path were dropped
    members: Array  # (m,)
    gram: Array  # (G, m, m) as Cholesky factors
    vector: Array  # (m,)
    jet: Array  # (D, D + 1) of one pair: see `fill_jet`
    coupling: Array  # wide planes (m, m D): derivative atoms in the basis of the orthonormalised atoms
    spanned: Array  # wide planes (m D, m D): their products
    hessian: Array  # (m D, m D)
    damped: Array  # see `solve_real`
    gradient: Array  # (m D,)
    step: Array  # (m D,)
    best_position: Array  # (m, D) so far
    energy: Array  # (m,) there

    @classmethod
    def of(cls, paths: PathSet, size: int) -> "Solver":
        capacity, n_axes = paths.position.shape
        unknowns = size * n_axes
        return cls(
            cluster_of=np.zeros(capacity, np.int64),
            worth=np.zeros(capacity),
            members=np.zeros(size + 1, np.int64),
            gram=np.zeros((len(paths.overlap), size, size), complex),
            vector=np.zeros(size, complex),
            jet=np.zeros((n_axes, n_axes + 1), complex),
            coupling=wide_planes(size, unknowns),
            spanned=wide_planes(unknowns, unknowns),
            hessian=np.zeros((unknowns, unknowns)),
            damped=real_planes(unknowns),
            gradient=np.zeros(unknowns),
            step=np.zeros(unknowns),
            best_position=np.zeros((size, n_axes)),
            energy=np.zeros(size),
        )


@kernel
def refine_cluster(
    axes: Axes,
    spectra: Spectra,
    probe: Probe,
    paths: PathSet,
    solver: Solver,
    size: int,
    count: int,
    noise_var: float,
    tolerance: float,
) -> float:
    """Move the `size` paths of solver.members toward their best fit; return the energy gained."""
    n_axes, n_snapshots = len(axes.info), paths.gain.shape[1]
    strength = noise_var * n_snapshots
    for path in solver.members[:size]:
        energy = 0.0
        for snapshot in range(n_snapshots):
            energy += power(_own_correlation(paths, solver, path, count, snapshot))
        strength = max(strength, energy)
    # A prior on the gains: without it, two paths that nearly coincide grow huge and cancel.
    ridge = noise_var * n_snapshots / strength + axes.rounding

    explained, gained = fit_gains(paths, solver, size, count, ridge)
    damping, is_at_best, members = _LEAST_DAMPING, True, solver.members[:size]
    for _ in range(_MAX_STEPS):
        if is_at_best:
            fill_gradient(paths, solver, size, count)
            fill_hessian(axes, paths, solver, size)
            for member, path in enumerate(members):
                solver.energy[member] = path_energy(paths, path) + 1e-30
                for axis in range(n_axes):
                    solver.best_position[member, axis] = paths.position[path, axis]
        promised = _step(axes, solver, size, damping, noise_var)
        if promised < tolerance:
            break
        now_explained = _move(axes, spectra, probe, paths, solver, size, count, ridge, 1.0)
        is_at_best = now_explained >= explained * (1 - _ROUNDING)
        if is_at_best:
            gained += min(promised, abs(now_explained - explained))
            damping = max(damping * (0.3 if now_explained - explained > promised / 4 else 4), _LEAST_DAMPING)
            explained = now_explained
        else:
            damping = max(10 * damping, _DAMPING_AFTER_A_MISS)
    if not is_at_best:
        _move(axes, spectra, probe, paths, solver, size, count, ridge, 0.0)
    for member in range(size):
        path = solver.members[member]
        energy = path_energy(paths, path)
        solver.worth[path] = 0
        for group in range(n_groups(paths)):
            spread = inverse_diagonal(solver.gram[group], size, member, solver.vector)
            solver.worth[path] += group_product(paths, group, path, path).real / spread
        for other in solver.members[:size]:
            if other != path and energy <= path_energy(paths, other):
                solver.worth[path] = min(solver.worth[path], merging_loss(paths, path, other, _MERGEABLE))
    return gained


@kernel
def _move(
    axes: Axes,
    spectra: Spectra,
    probe: Probe,
    paths: PathSet,
    solver: Solver,
    size: int,
    count: int,
    ridge: float,
    share: float,
) -> float:
    """By that share of solver.step from the best place; returns the energy that the members then explain."""
    n_axes = len(axes.info)
    for member in range(size):
        for axis in range(n_axes):
            moved = share * solver.step[member * n_axes + axis] if share else 0.0
            paths.position[solver.members[member], axis] = solver.best_position[member, axis] + moved
    place_together(axes, spectra, probe, paths, solver.members[:size], count)
    return fit_gains(paths, solver, size, count, ridge)[0]


@kernel
def merging_loss(paths: PathSet, path: int, other: int, furthest: float) -> float:
    """The energy lost if one path between two close ones replaced both, to second order in their distance."""
    loss = 0.0
    for group in range(n_groups(paths)):
        overlap = paths.overlap[group, other, path, 0]
        distance = 1 - power(overlap)  # the mean squared phase between their atoms
        own, others = group_product(paths, group, path, path).real, group_product(paths, group, other, other).real
        if own == 0:  # a group with no sensor in use
            continue
        if distance > furthest:
            return np.inf
        in_phase = overlap / abs(overlap)
        cross = (group_product(paths, group, other, path) * in_phase).real
        between = (own + cross) / (own + others + 2 * cross + 1e-30)
        for snapshot in snapshots_of(paths, group):
            near, far = paths.gain[other, snapshot], paths.gain[path, snapshot] * in_phase
            loss += power(far * (1 - between) - near * between) * distance
            loss += power(far * (1 - between) ** 2 + near * between**2) * _BEND_ENERGY * distance**2
    return loss


@inlined
def _own_correlation(paths: PathSet, solver: Solver, path: int, count: int, snapshot: int) -> complex:
    """The path's correlation with the frame less the other clusters."""
    value, group = paths.probe[path, 0, snapshot], group_of(paths, snapshot)
    for other in range(count):
        if solver.cluster_of[other] != solver.cluster_of[path]:
            value -= paths.overlap[group, path, other, 0] * paths.gain[other, snapshot]
    return value


@kernel
def fit_gains(paths: PathSet, solver: Solver, size: int, count: int, ridge: float) -> tuple[float, float]:
    """Least-squares gains. Returns the energy that they explain, and that of their change."""
    members, explained, change = solver.members, 0.0, 0.0
    factorise_grams(paths, solver, size, ridge)
    for snapshot in range(paths.gain.shape[1]):
        gram = solver.gram[group_of(paths, snapshot)]
        for row in range(size):
            solver.vector[row] = _own_correlation(paths, solver, members[row], count, snapshot)
        solve_lower(gram, size, solver.vector)
        for row in range(size):
            explained += power(solver.vector[row])
        solve_upper(gram, size, solver.vector)
        for row in range(size):
            change += power(solver.vector[row] - paths.gain[members[row], snapshot])
            paths.gain[members[row], snapshot] = solver.vector[row]
    return explained, change


@inlined
def factorise_grams(paths: PathSet, solver: Solver, size: int, ridge: float) -> None:
    for group in range(n_groups(paths)):
        for row in range(size):
            for column in range(row):
                solver.gram[group, row, column] = paths.overlap[group, solver.members[row], solver.members[column], 0]
            solver.gram[group, row, row] = 1 + ridge
        factorise(solver.gram[group], size)


@inlined
def fill_gradient(paths: PathSet, solver: Solver, size: int, count: int) -> None:
    n_axes = paths.position.shape[1]
    for member in range(size):
        path = solver.members[member]
        for axis in range(n_axes):
            solver.gradient[member * n_axes + axis] = fit_slope(paths, path, count, axis)


@kernel
def fill_hessian(axes: Axes, paths: PathSet, solver: Solver, size: int) -> None:
    """The lower triangle: Gram matrix of the derivative atoms, less their part in the atoms' span."""
    n_axes, members, coupling, jet = len(axes.info), solver.members, solver.coupling, solver.jet
    if size == 1 and axes_are_independent(axes):
        _lone_hessian(axes.info, path_energy(paths, members[0]), solver.hessian)
        return
    for group in range(n_groups(paths)):
        fill_coupling(paths, solver, group, size)
        for row in range(size * n_axes):
            for column in range(0, row + 1, WIDE_LANES):
                summed = wide_zero()
                for inner in range(size):
                    summed = summed + load(coupling, inner, column) * complex(
                        coupling[inner, 0, row], -coupling[inner, 1, row]
                    )
                store(solver.spanned, row, column, summed)
        for member in range(size):
            for other in range(member + 1):
                one, two = paths.position[members[member]], paths.position[members[other]]
                fill_jet(axes, group, one, two, 0, n_axes, True, jet)
                weight = group_product(paths, group, members[member], members[other])
                for first in range(n_axes):
                    own, start = member * n_axes + first, other * n_axes
                    entries, real, imag = solver.hessian[own], solver.spanned[own, 0], solver.spanned[own, 1]
                    for second in range(n_axes if other < member else first + 1):
                        at, bend = start + second, jet[max(first, second), min(first, second)]
                        value = weight.imag * (bend.imag + imag[at]) - weight.real * (bend.real + real[at])
                        entries[at] = value + (entries[at] if group else 0.0)


@inlined
def fill_coupling(paths: PathSet, solver: Solver, group: int, size: int) -> None:
    n_axes, members, coupling = paths.position.shape[1], solver.members, solver.coupling
    for other in range(size):
        store(coupling, other, (size * n_axes - 1) // WIDE_LANES * WIDE_LANES, wide_zero())  # idle lanes must not grow
        for member in range(size):
            for axis in range(n_axes):
                value, column = paths.overlap[group, members[member], members[other], 1 + axis], member * n_axes + axis
                coupling[other, 0, column], coupling[other, 1, column] = value.real, -value.imag
    for column in range(0, size * n_axes, WIDE_LANES):
        solve_lower_lanes(solver.gram[group], size, coupling, column)


@inlined
def _lone_hessian(info: Array, energy: float, hessian: Array) -> None:
    for row in range(len(info)):
        for column in range(row):
            hessian[row, column] = 0
        hessian[row, row] = energy * info[row].curvature


@kernel
def _step(axes: Axes, solver: Solver, size: int, damping: float, noise_var: float) -> float:
    """Fill solver.step; return the energy that it promises to explain."""
    info, n_axes = axes.info, len(axes.info)
    unknowns = size * n_axes
    for member in range(size):
        energy, place = solver.energy[member], solver.best_position[member]
        stiffness = damping * energy + _NOISE_BEND * math.sqrt(energy * noise_var)
        for axis in range(n_axes):
            row, this, position = member * n_axes + axis, info[axis], place[axis]
            slope = solver.gradient[row]
            at_edge = not this.wraps and (position >= this.high if slope > 0 else position <= this.low)
            for column in range(row + 1):
                solver.damped[column, row] = solver.hessian[row, column]
            solver.damped[row, row] += (1e12 * energy if at_edge else stiffness) * this.curvature
            solver.step[row] = slope
        if axes.is_general:
            hold_to_rim(axes, place, solver.gradient, RIGID * energy, member * n_axes, solver.damped)
    solve_real(solver.damped, unknowns, solver.step)
    promised, longest = 0.0, _LONGEST_STEP_CELLS
    for member in range(size):
        for axis in range(n_axes):
            row = member * n_axes + axis
            promised += solver.step[row] * solver.gradient[row]
            longest = max(longest, abs(solver.step[row]) / info[axis].cell)
    shrink = _LONGEST_STEP_CELLS / longest
    for row in range(unknowns):
        solver.step[row] *= shrink
    return promised * shrink * (2 - shrink) if np.isfinite(promised) else 0.0

"""Damped Gauss-Newton on one cluster of overlapping paths, with all other paths held still.

The gains are eliminated (variable projection), and every matrix is a product of one factor an axis.
"""

from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.grid.axes import Axes, response
from gr_mhomp.pursuit.grid.probe import Probe, place
from gr_mhomp.pursuit.grid.transform import Spectra
from gr_mhomp.pursuit.path_set import PathSet, gain_product, probe_residual
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.cholesky import factorise, inverse_diagonal, solve_lower, solve_upper
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.products import power
from gr_mhomp.support.checks import Array

_MAX_STEPS = 8  # more would settle a close pair in one sweep, and waste time on scatterers that never settle
_LEAST_DAMPING = 1e-6  # more slows the parting of close paths; less lets a singular cluster jump
_LONGEST_STEP_CELLS = 0.4  # longer steps arrive sooner, but may leave the main lobe
_MERGEABLE = 0.3  # the squared phase between two atoms up to which `merging_loss` is accurate
_BEND_ENERGY = 0.2  # the variance of x² / 2, for x uniform and of unit variance
_ROUNDING = 5e-7  # of an explained energy, from single-precision probes


@dataclass(frozen=True, eq=False)
class Solver(Bundle):
    """For one cluster of m paths."""

    cluster_of: Array  # (K,)
    worth: Array  # (K,) energy lost if the path were dropped
    members: Array  # (m,)
    gram: Array  # (m, m), then its Cholesky factor
    vector: Array  # (m,)
    responses: Array  # (D, 3) of one pair on each axis, with two derivatives
    coupling: Array  # (m D, m) derivative atoms in the basis of the orthonormalised atoms
    hessian: Array  # (m D, m D)
    factor: Array  # (m D, m D)
    gradient: Array  # (m D,)
    step: Array  # (m D,)
    saved_position: Array  # (m, D)

    @classmethod
    def of(cls, capacity: int, n_axes: int, size: int) -> "Solver":
        unknowns = size * n_axes
        return cls(
            cluster_of=np.zeros(capacity, np.int64),
            worth=np.zeros(capacity),
            members=np.zeros(size + 1, np.int64),
            gram=np.zeros((size, size), complex),
            vector=np.zeros(size, complex),
            responses=np.zeros((n_axes, 3), complex),
            coupling=np.zeros((unknowns, size), complex),
            hessian=np.zeros((unknowns, unknowns)),
            factor=np.zeros((unknowns, unknowns)),
            gradient=np.zeros(unknowns),
            step=np.zeros(unknowns),
            saved_position=np.zeros((size, n_axes)),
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
    damping = _LEAST_DAMPING
    for _ in range(_MAX_STEPS):
        fill_gradient(paths, solver, size, count)
        fill_hessian(axes, paths, solver, size)
        promised = _step(axes.info, paths, solver, size, damping)
        if promised < tolerance:
            break
        for member in range(size):
            path = solver.members[member]
            for axis in range(n_axes):
                solver.saved_position[member, axis] = paths.position[path, axis]
                paths.position[path, axis] += solver.step[member * n_axes + axis]
            place(axes, spectra, probe, paths, path, count)
        now_explained = fit_gains(paths, solver, size, count, ridge)[0]
        if now_explained >= explained * (1 - _ROUNDING):
            gained += min(promised, abs(now_explained - explained))
            damping = max(damping * (0.1 if now_explained - explained > promised / 4 else 4), _LEAST_DAMPING)
            explained = now_explained
        else:
            for member in range(size):
                for axis in range(n_axes):
                    paths.position[solver.members[member], axis] = solver.saved_position[member, axis]
                place(axes, spectra, probe, paths, solver.members[member], count)
            fit_gains(paths, solver, size, count, ridge)
            damping = max(10 * damping, 1e-3)

    for member in range(size):
        path = solver.members[member]
        energy = gain_product(paths.gain, path, path).real
        solver.worth[path] = energy / inverse_diagonal(solver.gram, size, member, solver.vector)
        for other in solver.members[:size]:
            if other != path and energy <= gain_product(paths.gain, other, other).real:
                solver.worth[path] = min(solver.worth[path], merging_loss(paths, path, other, _MERGEABLE))
    return gained


@kernel
def merging_loss(paths: PathSet, path: int, other: int, furthest: float) -> float:
    """The energy lost if one path between two close ones replaced both, to second order in their distance."""
    overlap = paths.overlap[other, path, 0]
    distance = 1 - power(overlap)  # the mean squared phase between their atoms
    if distance > furthest:
        return np.inf
    in_phase = overlap / abs(overlap)
    cross = (gain_product(paths.gain, other, path) * in_phase).real
    own, others = gain_product(paths.gain, path, path).real, gain_product(paths.gain, other, other).real
    between = (own + cross) / (own + others + 2 * cross + 1e-30)
    tilt, bend = 0.0, 0.0
    for snapshot in range(paths.gain.shape[1]):
        near, far = paths.gain[other, snapshot], paths.gain[path, snapshot] * in_phase
        tilt += power(far * (1 - between) - near * between)
        bend += power(far * (1 - between) ** 2 + near * between**2)
    return tilt * distance + _BEND_ENERGY * bend * distance**2


@inlined
def _own_correlation(paths: PathSet, solver: Solver, path: int, count: int, snapshot: int) -> complex:
    """The path's correlation with the frame less the other clusters."""
    value = paths.probe[path, 0, snapshot]
    for other in range(count):
        if solver.cluster_of[other] != solver.cluster_of[path]:
            value -= paths.overlap[path, other, 0] * paths.gain[other, snapshot]
    return value


@kernel
def fit_gains(paths: PathSet, solver: Solver, size: int, count: int, ridge: float) -> tuple[float, float]:
    """Least-squares gains. Returns the energy that they explain, and that of their change."""
    members, explained, change = solver.members, 0.0, 0.0
    for row in range(size):
        for column in range(row + 1):
            solver.gram[row, column] = paths.overlap[members[row], members[column], 0]
        solver.gram[row, row] = 1 + ridge
    factorise(solver.gram, size)
    for snapshot in range(paths.gain.shape[1]):
        for row in range(size):
            solver.vector[row] = _own_correlation(paths, solver, members[row], count, snapshot)
        solve_lower(solver.gram, size, solver.vector)
        for row in range(size):
            explained += power(solver.vector[row])
        solve_upper(solver.gram, size, solver.vector)
        for row in range(size):
            change += power(solver.vector[row] - paths.gain[members[row], snapshot])
            paths.gain[members[row], snapshot] = solver.vector[row]
    return explained, change


@inlined
def fill_gradient(paths: PathSet, solver: Solver, size: int, count: int) -> None:
    n_axes = paths.position.shape[1]
    for member in range(size):
        path = solver.members[member]
        for axis in range(n_axes):
            slope = 0.0
            for snapshot in range(paths.gain.shape[1]):
                residual = probe_residual(paths, path, count, 1 + axis, snapshot)
                slope += (paths.gain[path, snapshot].conjugate() * residual).real
            solver.gradient[member * n_axes + axis] = slope


@kernel
def fill_hessian(axes: Axes, paths: PathSet, solver: Solver, size: int) -> None:
    """The lower triangle: Gram matrix of the derivative atoms, less their part in the atoms' span."""
    n_axes, members, coupling, factors = len(axes.info), solver.members, solver.coupling, solver.responses
    if size == 1:
        _lone_hessian(axes.info, gain_product(paths.gain, members[0], members[0]).real, solver.hessian)
        return
    for member in range(size):
        fill_coupling(paths, solver, size, member)
        for other in range(member + 1):
            for axis in range(n_axes):
                offset = paths.position[members[member], axis] - paths.position[members[other], axis]
                factors[axis, 0], factors[axis, 1], factors[axis, 2] = response(axes.response, axis, offset)
            weight = gain_product(paths.gain, members[member], members[other])
            for first in range(n_axes):
                for second in range(n_axes if other < member else first + 1):
                    row, column = member * n_axes + first, other * n_axes + second
                    value = -1 + 0j
                    for axis in range(n_axes):
                        value *= factors[axis, np.uint64(int(axis == first) + int(axis == second))]
                    for inner in range(size):
                        value -= coupling[row, inner].conjugate() * coupling[column, inner]
                    solver.hessian[row, column] = (weight * value).real


@inlined
def fill_coupling(paths: PathSet, solver: Solver, size: int, member: int) -> None:
    n_axes, members, coupling = paths.position.shape[1], solver.members, solver.coupling
    for axis in range(n_axes):
        row = member * n_axes + axis
        for other in range(size):
            coupling[row, other] = paths.overlap[members[member], members[other], 1 + axis].conjugate()
        solve_lower(solver.gram, size, coupling[row])


@inlined
def _lone_hessian(info: Array, energy: float, hessian: Array) -> None:
    for row in range(len(info)):
        for column in range(row):
            hessian[row, column] = 0
        hessian[row, row] = energy * info[row].curvature


@kernel
def _step(info: Array, paths: PathSet, solver: Solver, size: int, damping: float) -> float:
    """Fill solver.step; return the energy that it promises to explain."""
    n_axes = len(info)
    unknowns = size * n_axes
    for member in range(size):
        path = solver.members[member]
        energy = gain_product(paths.gain, path, path).real + 1e-30
        for axis in range(n_axes):
            row, this, position = member * n_axes + axis, info[axis], paths.position[path, axis]
            slope = solver.gradient[row]
            at_edge = not this.wraps and (position >= this.high if slope > 0 else position <= this.low)
            for column in range(row + 1):
                solver.factor[row, column] = solver.hessian[row, column]
            solver.factor[row, row] += (1e12 if at_edge else damping) * energy * this.curvature
            solver.step[row] = slope
    factorise(solver.factor, unknowns)
    solve_lower(solver.factor, unknowns, solver.step)
    solve_upper(solver.factor, unknowns, solver.step)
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

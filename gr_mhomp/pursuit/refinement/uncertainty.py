"""How far each path's delay and angles may be off: the Cramér-Rao bound at the fit."""

from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.pursuit.grid.directions import hold_to_rim
from gr_mhomp.pursuit.grid.responses import axes_are_independent
from gr_mhomp.pursuit.path_set import PathSet, path_energy
from gr_mhomp.pursuit.refinement.cluster import RIGID, Solver, factorise_grams, fill_hessian
from gr_mhomp.pursuit.refinement.sweeps import find_clusters, gather_cluster
from gr_mhomp.simd.cholesky import factorise, inverse_diagonal
from gr_mhomp.simd.jit import kernel
from gr_mhomp.support.checks import Array


@kernel
def path_variances(axes: Axes, paths: PathSet, count: int, levels: Array, solver: Solver, variances: Array) -> None:
    """Fill (paths, axes), for paths that each lie in noise and scattering of power `levels[path]`."""
    n_axes = len(axes.info)
    find_clusters(axes.info, paths, count, solver.cluster_of)
    solver.gradient.fill(0)
    for cluster in range(count):
        size = gather_cluster(solver, count, cluster)
        is_joint = size > 1 or not axes_are_independent(axes)
        if is_joint:
            factorise_grams(paths, solver, size, 1e-9 + axes.rounding)
            fill_hessian(axes, paths, solver, size)
            for member in range(size):
                path, first = solver.members[member], member * n_axes
                energy = path_energy(paths, path)
                for axis in range(n_axes):  # keeps a blind axis from spoiling the others
                    solver.hessian[first + axis, first + axis] += 1e-9 * energy * axes.info[axis].curvature
                if axes.is_general:
                    hold_to_rim(axes, paths.position[path], solver.gradient, RIGID * energy, first, solver.hessian)
            factorise(solver.hessian, size * n_axes)
        for member in range(size):
            path = solver.members[member]
            for axis in range(n_axes):
                if is_joint:
                    inverse = inverse_diagonal(solver.hessian, size * n_axes, member * n_axes + axis, solver.step)
                else:
                    inverse = 1 / (path_energy(paths, path) * axes.info[axis].curvature + 1e-100)
                variances[path, axis] = levels[path] / 2 * inverse if inverse < 1e100 else 1e100

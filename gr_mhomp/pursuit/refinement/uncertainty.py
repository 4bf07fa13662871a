"""How far each path's delay and angles may be off: the Cramér-Rao bound at the fit."""

from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.pursuit.path_set import PathSet, path_energy
from gr_mhomp.pursuit.refinement.cluster import Solver, fill_hessian
from gr_mhomp.pursuit.refinement.sweeps import find_clusters, gather_cluster
from gr_mhomp.simd.cholesky import factorise, inverse_diagonal
from gr_mhomp.simd.jit import kernel
from gr_mhomp.support.checks import Array


@kernel
def path_variances(axes: Axes, paths: PathSet, count: int, levels: Array, solver: Solver, variances: Array) -> None:
    """Fill (paths, axes), for paths that each lie in noise and scattering of power `levels[path]`."""
    n_axes = len(axes.info)
    find_clusters(axes.info, paths.overlap, count, solver.cluster_of)
    for cluster in range(count):
        size = gather_cluster(solver, count, cluster)
        if size > 1:
            for row in range(size):
                for column in range(row):
                    solver.gram[row, column] = paths.overlap[solver.members[row], solver.members[column], 0]
                solver.gram[row, row] = 1 + 1e-9 + axes.rounding
            factorise(solver.gram, size)
            fill_hessian(axes, paths, solver, size)
            for row in range(size * n_axes):  # keeps a blind axis from spoiling the others
                path = solver.members[row // n_axes]
                solver.hessian[row, row] += 1e-9 * path_energy(paths, path) * axes.info[row % n_axes].curvature
            factorise(solver.hessian, size * n_axes)
        for member in range(size):
            path = solver.members[member]
            for axis in range(n_axes):
                if size > 1:
                    inverse = inverse_diagonal(solver.hessian, size * n_axes, member * n_axes + axis, solver.step)
                else:
                    inverse = 1 / (path_energy(paths, path) * axes.info[axis].curvature + 1e-100)
                variances[path, axis] = levels[path] / 2 * inverse if inverse < 1e100 else 1e100

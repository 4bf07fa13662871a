"""Free gains cost noise on every element; on a weak element, a weak path's gain is mostly that."""

from gr_mhomp.core.kernels.cholesky import factorise, solve_lower, solve_upper
from gr_mhomp.core.kernels.jit import kernel
from gr_mhomp.core.kernels.products import power
from gr_mhomp.core.kernels.structures import PathSet, Solver


@kernel
def shrink_free_gains(paths: PathSet, solver: Solver, count: int, noise_var: float) -> None:
    """Wiener estimates, for a gain whose variance is its path's power times its snapshot's share."""
    n_snapshots, all_power = paths.gain.shape[1], 0.0
    for path in range(count):
        paths.worth[path] = 0
        for snapshot in range(n_snapshots):
            paths.worth[path] += power(paths.gain[path, snapshot])
        all_power += paths.worth[path]
    for snapshot in range(n_snapshots):
        share = 1e-30
        for path in range(count):
            share += power(paths.gain[path, snapshot]) / all_power
        for path in range(count):
            for other in range(path):
                solver.gram[path, other] = paths.overlap[path, other, 0]
            solver.gram[path, path] = 1 + noise_var / (paths.worth[path] * share + 1e-30)
            solver.vector[path] = paths.probe[path, 0, snapshot]
        factorise(solver.gram, count)
        solve_lower(solver.gram, count, solver.vector)
        solve_upper(solver.gram, count, solver.vector)
        for path in range(count):
            paths.gain[path, snapshot] = solver.vector[path]

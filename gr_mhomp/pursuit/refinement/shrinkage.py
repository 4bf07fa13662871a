"""Free gains cost noise on every element; on a weak element, a weak path's gain is mostly that."""

from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.path_set import PathSet
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.cholesky import factorise, solve_lower, solve_upper
from gr_mhomp.simd.jit import kernel
from gr_mhomp.simd.products import power
from gr_mhomp.support.checks import Array


@dataclass(frozen=True, eq=False)
class Shrinkage(Bundle):
    energy: Array  # (K,) of each path, over all snapshots
    gram: Array  # (K, K)
    vector: Array  # (K,)

    @classmethod
    def of(cls, capacity: int) -> "Shrinkage":
        return cls(np.zeros(capacity), np.zeros((capacity, capacity), complex), np.zeros(capacity, complex))


@kernel
def shrink_free_gains(shrinkage: Shrinkage, paths: PathSet, count: int, noise_var: float, rounding: float) -> None:
    """Wiener estimates, for a gain whose variance is its path's power times its snapshot's share."""
    n_snapshots, all_power = paths.gain.shape[1], 0.0
    for path in range(count):
        shrinkage.energy[path] = 0
        for snapshot in range(n_snapshots):
            shrinkage.energy[path] += power(paths.gain[path, snapshot])
        all_power += shrinkage.energy[path]
    for snapshot in range(n_snapshots):
        share = 1e-30
        for path in range(count):
            share += power(paths.gain[path, snapshot]) / all_power
        for path in range(count):
            for other in range(path):
                shrinkage.gram[path, other] = paths.overlap[path, other, 0]
            shrinkage.gram[path, path] = 1 + count * rounding + noise_var / (shrinkage.energy[path] * share + 1e-30)
            shrinkage.vector[path] = paths.probe[path, 0, snapshot]
        factorise(shrinkage.gram, count)
        solve_lower(shrinkage.gram, count, shrinkage.vector)
        solve_upper(shrinkage.gram, count, shrinkage.vector)
        for path in range(count):
            paths.gain[path, snapshot] = shrinkage.vector[path]

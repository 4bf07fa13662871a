"""Free gains cost noise on every element; on a weak element, a weak path's gain is mostly that."""

from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.path_set import PathSet, group_of, path_energy
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.cholesky import solve
from gr_mhomp.simd.jit import kernel
from gr_mhomp.simd.products import power
from gr_mhomp.support.checks import Array


@dataclass(frozen=True, eq=False)
class Shrinkage(Bundle):
    prior: Array  # (K, L) the variance of each gain
    steady: Array  # (K, L) other gains, to compare with
    energy: Array  # (K,) of each path, over all snapshots
    gram: Array  # (K, K)
    vector: Array  # (K,)

    @classmethod
    def of(cls, paths: PathSet) -> "Shrinkage":
        size = len(paths.gain)
        return cls(
            np.zeros(paths.gain.shape),
            np.zeros_like(paths.gain),
            np.zeros(size),
            np.zeros((size, size), complex),
            np.zeros(size, complex),
        )


@kernel
def expect_gains(paths: PathSet, count: int, shrinkage: Shrinkage) -> None:
    """A gain's variance is its path's power times its snapshot's share."""
    all_power = 1e-300
    for path in range(count):
        shrinkage.energy[path] = path_energy(paths, path)
        all_power += shrinkage.energy[path]
    for snapshot in range(paths.gain.shape[1]):
        share = 1e-30
        for path in range(count):
            share += power(paths.gain[path, snapshot]) / all_power
        for path in range(count):
            shrinkage.prior[path, snapshot] = shrinkage.energy[path] * share


@kernel
def shrink_gains(shrinkage: Shrinkage, paths: PathSet, count: int, noise_var: float, rounding: float) -> None:
    """Wiener estimates of all paths' gains together, under shrinkage.prior."""
    for snapshot in range(paths.gain.shape[1]):
        for path in range(count):
            for other in range(path):
                shrinkage.gram[path, other] = paths.overlap[group_of(paths, snapshot), path, other, 0]
            shrinkage.gram[path, path] = 1 + count * rounding + noise_var / (shrinkage.prior[path, snapshot] + 1e-30)
            shrinkage.vector[path] = paths.probe[path, 0, snapshot]
        solve(shrinkage.gram, count, shrinkage.vector)
        for path in range(count):
            paths.gain[path, snapshot] = shrinkage.vector[path]

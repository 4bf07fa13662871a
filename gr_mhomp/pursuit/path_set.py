"""The paths found so far: OMP's active set. It is the one thing that stages hand to each other to change."""

from dataclasses import dataclass

import numpy as np

from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.products import power
from gr_mhomp.support.checks import Array


@dataclass(frozen=True, eq=False)
class PathSet(Bundle):
    position: Array  # (K, D)
    gain: Array  # (K, L)
    probe: Array  # (K, 1 + D, L) the frame's correlation with the atom, and its derivatives
    overlap: Array  # (K, K, 1 + D) the same, with each other atom in place of the frame

    @classmethod
    def of(cls, capacity: int, n_axes: int, n_snapshots: int) -> "PathSet":
        return cls(
            position=np.zeros((capacity, n_axes)),
            gain=np.zeros((capacity, n_snapshots), complex),
            probe=np.zeros((capacity, 1 + n_axes, n_snapshots), complex),
            overlap=np.zeros((capacity, capacity, 1 + n_axes), complex),
        )


@inlined
def probe_residual(paths: PathSet, path: int, count: int, order: int, snapshot: int) -> complex:
    """An entry of paths.probe with the first `count` paths taken out of the frame."""
    value = paths.probe[path, order, snapshot]
    for other in range(count):
        value -= paths.overlap[path, other, order] * paths.gain[other, snapshot]
    return value


@kernel
def take_residual(paths: PathSet, path: int) -> float:
    """Give the newest path what the earlier ones leave along its atom; return that energy."""
    energy = 0.0
    for snapshot in range(paths.gain.shape[1]):
        paths.gain[path, snapshot] = probe_residual(paths, path, path, 0, snapshot)
        energy += power(paths.gain[path, snapshot])
    return energy


@inlined
def path_energy(paths: PathSet, path: int) -> float:
    return gain_product(paths.gain, path, path).real


@inlined
def gain_product(gain: Array, path: int, other: int) -> complex:
    product = 0j
    for snapshot in range(gain.shape[1]):
        product += gain[path, snapshot].conjugate() * gain[other, snapshot]
    return product


@inlined
def row_weights(
    gain: Array,
    factors: Array,
    count: int,
    snapshot: int,
    where: Array,
    scale: float,
    negligible: float,
    picks: Array,
    weights: Array,
) -> int:
    """Each path's weight in one row or beam, whose index on each outer axis is `where`.

    Lists the paths whose weight has more than `negligible` power, and returns how many they are.
    """
    kept = 0
    for path in range(count):
        weight = np.complex64(gain[path, snapshot] * scale)
        for axis in range(len(where) - 1):
            weight *= factors[path, axis, where[axis]]
        picks[kept], weights[kept] = path, weight
        kept += power(weight) > negligible
    return kept

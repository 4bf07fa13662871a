"""The paths found so far: OMP's active set. It is the one thing that stages hand to each other to change."""

from dataclasses import dataclass

import numpy as np

from gr_mhomp.model.layout import Layout
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.products import power
from gr_mhomp.support.checks import Array


@dataclass(frozen=True, eq=False)
class PathSet(Bundle):
    group_size: int  # in snapshots
    position: Array  # (K, D)
    gain: Array  # (K, L)
    probe: Array  # (K, 1 + D, L) the frame's correlation with the atom, and its derivatives
    overlap: Array  # (G, K, K, 1 + D) the same, with each other atom in place of the frame
    groups: Array  # (L,)

    @classmethod
    def of(cls, layout: Layout, capacity: int) -> "PathSet":
        n_axes, n_snapshots, group_size = len(layout.axes), layout.n_snapshots, layout.n_snapshots // layout.n_groups
        return cls(
            group_size=group_size,
            position=np.zeros((capacity, n_axes)),
            gain=np.zeros((capacity, n_snapshots), complex),
            probe=np.zeros((capacity, 1 + n_axes, n_snapshots), complex),
            overlap=np.zeros((layout.n_groups, capacity, capacity, 1 + n_axes), complex),
            groups=(np.arange(n_snapshots) // group_size).astype(np.uint32),
        )


@inlined
def n_groups(paths: PathSet) -> int:
    return len(paths.overlap)


@inlined
def group_of(paths: PathSet, snapshot: int) -> int:
    return int(paths.groups[snapshot])


@inlined
def snapshots_of(paths: PathSet, group: int) -> range:
    return range(group * paths.group_size, (group + 1) * paths.group_size)


@inlined
def probe_residual(paths: PathSet, path: int, count: int, order: int, snapshot: int) -> complex:
    """An entry of paths.probe with the first `count` paths taken out of the frame."""
    value, group = paths.probe[path, order, snapshot], group_of(paths, snapshot)
    for other in range(count):
        value -= paths.overlap[group, path, other, order] * paths.gain[other, snapshot]
    return value


@inlined
def fit_slope(paths: PathSet, path: int, count: int, axis: int) -> float:
    """Half the energy gained for each node that the path moves, with the first `count` paths taken out."""
    slope = 0.0
    for snapshot in range(paths.gain.shape[1]):
        slope += (paths.gain[path, snapshot].conjugate() * probe_residual(paths, path, count, 1 + axis, snapshot)).real
    return slope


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


@kernel
def strongest_path(paths: PathSet, count: int) -> int:
    strongest = 0
    for path in range(count):
        strongest = path if path_energy(paths, path) > path_energy(paths, strongest) else strongest
    return strongest


@inlined
def gain_product(gain: Array, path: int, other: int) -> complex:
    product = 0j
    for snapshot in range(gain.shape[1]):
        product += gain[path, snapshot].conjugate() * gain[other, snapshot]
    return product


@inlined
def group_product(paths: PathSet, group: int, path: int, other: int) -> complex:
    product = 0j
    for snapshot in snapshots_of(paths, group):
        product += paths.gain[path, snapshot].conjugate() * paths.gain[other, snapshot]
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
    """Each path's weight in one row or beam, whose index on each outer side is `where`.

    Lists the paths whose weight has more than `negligible` power, and returns how many they are.
    """
    kept = 0
    for path in range(count):
        weight = np.complex64(gain[path, snapshot] * scale)
        for side in range(len(where) - 1):
            weight *= factors[path, side, where[side]]
        picks[kept], weights[kept] = path, weight
        kept += power(weight) > negligible
    return kept


@kernel
def copy_path(source: PathSet, path: int, target: PathSet, slot: int) -> None:
    """Its position and its gains."""
    for axis in range(source.position.shape[1]):
        target.position[slot, axis] = source.position[path, axis]
    for snapshot in range(source.gain.shape[1]):
        target.gain[slot, snapshot] = source.gain[path, snapshot]

"""Joint refinement of all paths off the grid, and pruning of those that it leaves idle.

Paths far apart barely interact, so the joint optimum is reached cluster by cluster, in a few
sweeps, at a cost that grows with the square of the path count and not with its cube.
"""

import math

from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.pursuit.grid.probe import Probe, probe_paths
from gr_mhomp.pursuit.grid.transform import Spectra
from gr_mhomp.pursuit.noise import NoiseTest, spare_samples
from gr_mhomp.pursuit.path_set import PathSet, copy_path, n_groups, probe_residual
from gr_mhomp.pursuit.refinement.cluster import Solver, refine_cluster
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.products import power
from gr_mhomp.support.checks import Array

_MAX_SWEEPS = 6  # more help only in rich scattering, where they cost most
_COUPLED = 0.03  # squared overlap, derivatives included, at which two paths move together
MAX_CLUSTER = 10  # larger clusters need fewer sweeps, and a step costs the cube of their size
_TOLERANCE = 0.1  # of the noise variance, for each path: far under the error that noise itself causes
_SETTLED = 4.0  # of the noise variance: a sweep that gains less leaves little for the next
_ROUGHLY, _SETTLED_ROUGHLY = 0.01, 0.2  # the same, of what is still to be found: the next round moves all paths anyway
_CHANCE = 5.0  # deviations of the noise's energy
_KEEP = 0.8  # of the admission threshold, so that no path comes and goes for ever


@kernel
def refine(
    axes: Axes,
    spectra: Spectra,
    test: NoiseTest,
    probe: Probe,
    paths: PathSet,
    solver: Solver,
    count: int,
    noise_bound: float,
    may_prune: bool,
) -> tuple[int, float]:
    """Returns the paths kept and the energy that they leave; the noise is at most `noise_bound`."""
    sweeps_left = _MAX_SWEEPS
    unexplained = unexplained_energy(paths, count)
    while sweeps_left:
        sweeps_left -= 1
        noise_var = min(noise_bound, (unexplained - test.precision) / spare_samples(test, count))
        noise_var = max(noise_var, test.weakest_noise)
        excess = max(
            unexplained
            - test.precision
            - noise_var * (spare_samples(test, count) + _CHANCE * math.sqrt(test.samples[0])),
            0.0,
        )
        find_clusters(axes.info, paths, count, solver.cluster_of)
        by_chance = (paths.gain.shape[1] - 1) * noise_var  # any atom takes that from the further snapshots
        gained, weakest, lowest_margin = 0.0, 0, _KEEP
        for cluster in range(count - 1, -1, -1):  # the newest paths have furthest to go
            size = gather_cluster(solver, count, cluster)
            if size:
                tolerance = max(_TOLERANCE * (1 + size) * noise_var, _ROUGHLY * excess)
                gained += refine_cluster(axes, spectra, probe, paths, solver, size, count, noise_var, tolerance)
            threshold = min(test.split_thresholds[count - 1] if size > 1 else math.inf, test.peak_thresholds[count - 1])
            needed = max(threshold * noise_var - by_chance, noise_var)
            for path in solver.members[:size]:
                if solver.worth[path] - by_chance < lowest_margin * needed:
                    weakest, lowest_margin = path, (solver.worth[path] - by_chance) / needed
        unexplained = unexplained_energy(paths, count)
        if may_prune and count > 1 and lowest_margin < _KEEP:
            count -= 1
            overwrite_path(axes, probe, paths, weakest, count)
            sweeps_left += 1
        elif gained < max((_SETTLED + count / 2) * noise_var, _SETTLED_ROUGHLY * excess):
            break
    return count, unexplained


@kernel
def unexplained_energy(paths: PathSet, count: int) -> float:
    energy = 1.0
    for path in range(count):
        for snapshot in range(paths.gain.shape[1]):
            both = paths.probe[path, 0, snapshot] + probe_residual(paths, path, count, 0, snapshot)
            energy -= (paths.gain[path, snapshot].conjugate() * both).real
    return energy


@kernel
def find_clusters(info: Array, paths: PathSet, count: int, cluster_of: Array) -> None:
    """Label coupled paths alike. The closest pairs join first, and no cluster outgrows the limit."""
    for path in range(count):
        cluster_of[path] = path
    for level in (0.5, _COUPLED):
        for path in range(count):
            for other in range(path):
                if cluster_of[path] != cluster_of[other] and _coupling(info, paths, path, other) > level:
                    _merge(cluster_of, count, cluster_of[path], cluster_of[other])


@inlined
def gather_cluster(solver: Solver, count: int, cluster: int) -> int:
    """List its paths in solver.members; return how many they are."""
    size = 0
    for path in range(count):
        solver.members[size] = path
        size += solver.cluster_of[path] == cluster
    return size


@inlined
def are_coupled(info: Array, paths: PathSet, path: int, other: int) -> bool:
    return _coupling(info, paths, path, other) > _COUPLED


@inlined
def _coupling(info: Array, paths: PathSet, path: int, other: int) -> float:
    result = 0.0
    for group in range(n_groups(paths)):
        value = paths.overlap[group, path, other, 0]
        result += power(value)
        for axis in range(len(info)):
            centred = paths.overlap[group, path, other, 1 + axis] - complex(0, info[axis].mean_rate) * value
            result += power(centred) / info[axis].curvature
    return result / n_groups(paths)


@inlined
def _merge(cluster_of: Array, count: int, kept: int, merged: int) -> None:
    size = 0
    for path in range(count):
        size += cluster_of[path] == kept or cluster_of[path] == merged
    if size <= MAX_CLUSTER:
        for path in range(count):
            if cluster_of[path] == merged:
                cluster_of[path] = kept


@kernel
def overwrite_path(axes: Axes, probe: Probe, paths: PathSet, dropped: int, last: int) -> None:
    copy_path(paths, last, paths, dropped)
    for snapshot in range(paths.gain.shape[1]):
        for order in range(paths.probe.shape[1]):
            paths.probe[dropped, order, snapshot] = paths.probe[last, order, snapshot]
    probe_paths(axes, probe, paths, dropped, probe.everyone[:last])

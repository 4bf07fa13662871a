"""A forecast of whether an imperfect radio would be cheaper than some of the listed paths. A clean frame stops here.

A pursuit lists the strays of a path as **ghosts** at its delay, and a filter's ripple as ghosts in its direction.
Their energy tells the ε or the response that would replace them, and so its price, without a look at the frame.
"""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.faults.basis import size_price
from gr_mhomp.pursuit.grid.axes import Axes, cells_apart, offset_between
from gr_mhomp.pursuit.grid.responses import response
from gr_mhomp.pursuit.grid.scan import Scan
from gr_mhomp.pursuit.noise import NoiseTest
from gr_mhomp.pursuit.path_set import PathSet, gain_product, path_energy
from gr_mhomp.pursuit.scattering.forecast import mean_between
from gr_mhomp.pursuit.scattering.score import LEVEL_PRICE, path_price
from gr_mhomp.pursuit.strays.model import WIDEST, side_overlap
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.products import power
from gr_mhomp.support.checks import Array

_STRAY_CELLS = 1.0  # a stray's three orders span its path's main lobe
_FILTER_CELLS = 6.0  # a Legendre term of degree n is an echo n / π cells to either side
_OTHER_FAULTS = 0.1  # the share of a ghost's energy that other faults than its own may have put there
NO_FAMILY = -1


@dataclass(frozen=True, eq=False)
class Ghosts(Bundle):
    """Families are the strays', and after them the band's response."""

    family: Array  # (K,) of which each path may be a ghost
    parent: Array  # (K,)
    share: Array  # (K,) of its worth that the family could explain
    energy: Array  # (K,)
    level: Array  # (K,) the SNR of each path's ghosts in one family that lies at its own delay
    sloped: Array  # (K,) and the rest
    overlaps: Array  # (S,) squared, of one pair
    jet: Array  # see `fill_jet`

    @classmethod
    def of(cls, paths: PathSet) -> "Ghosts":
        capacity, n_axes = paths.position.shape
        jet = np.zeros((n_axes, n_axes + 1), complex)
        (family, parent), (share, energy, level, sloped) = np.zeros((2, capacity), np.int64), np.zeros((4, capacity))
        return cls(family, parent, share, energy, level, sloped, np.zeros(n_axes), jet)


@inlined
def band_family(axes: Axes) -> int:
    return len(axes.outer) + 1


@kernel
def find_ghosts(
    axes: Axes, test: NoiseTest, paths: PathSet, count: int, noise_var: float, may_stray: bool, ghosts: Ghosts
) -> bool:
    """Returns whether any path could be one."""
    for path in range(count):
        ghosts.energy[path], ghosts.family[path] = path_energy(paths, path), NO_FAMILY
    found = False
    for path in range(count):
        best = 0.0
        for parent in range(count):
            cells = cells_apart(axes.info[-1], paths.position[path, -1], paths.position[parent, -1])
            if cells < _FILTER_CELLS and ghosts.energy[parent] > ghosts.energy[path]:
                family, share = _likeliest_family(
                    axes, test, paths, path, parent, may_stray and cells < _STRAY_CELLS, ghosts
                )
                is_band = family == band_family(axes)  # a filter's ghosts lie exactly in their parent's direction
                if share <= 0.5 or (is_band and not saving(test, path, ghosts.energy[path] / noise_var, share)):
                    continue
                expected = ghosts.energy[parent] / (1 + cells) ** 2 / (1 + _OTHER_FAULTS - share)
                if expected > best:
                    best, found = expected, True
                    ghosts.family[path], ghosts.parent[path], ghosts.share[path] = family, parent, share
    return found


@inlined
def _likeliest_family(
    axes: Axes, test: NoiseTest, paths: PathSet, path: int, parent: int, may_stray: bool, ghosts: Ghosts
) -> tuple[int, float]:
    """The part of a path's atom that lies outside its parent's splits into one share for each family."""
    n_sides, in_beam, n_rows = len(axes.outer), 1.0, 1
    for side in range(n_sides):
        overlap = side_overlap(axes, 0, side, paths.position[path], paths.position[parent], ghosts.jet)
        ghosts.overlaps[side] = power(overlap) + 1e-9
        in_beam, n_rows = in_beam * ghosts.overlaps[side], n_rows * axes.outer[side].n_slots
    outside = max(1 - power(paths.overlap[0, path, parent, 0]), 1e-6)
    of_band = min(1 - (1 - in_beam) / outside, 1.0)
    if of_band > 0.5 or not may_stray:  # a filter is the same in all snapshots
        alike = power(gain_product(paths.gain, path, parent)) / (ghosts.energy[path] * ghosts.energy[parent] + 1e-300)
        return band_family(axes), of_band * alike
    family, largest, joint = 0, 0.0, 1 - of_band
    for side in range(n_sides):
        own = (in_beam / ghosts.overlaps[side] - in_beam) / outside
        family, largest, joint = side if own > largest else family, max(own, largest), joint - own
    is_faint = ghosts.energy[path] < test.peak_thresholds[0] * WIDEST**2 * ghosts.energy[parent] / n_rows
    return n_sides if joint > 0.5 else family, 1 - of_band - joint * (not is_faint)


@inlined
def saving(test: NoiseTest, path: int, snr: float, share: float) -> float:
    """In nats, if that share of a path were explained for nothing."""
    return max(path_price(test, path, snr) - snr * max(1 - share - _OTHER_FAULTS, 0.0), 0.0)


@kernel
def stray_lead(
    axes: Axes,
    test: NoiseTest,
    scan: Scan,
    paths: PathSet,
    worth: Array,
    count: int,
    side: int,
    noise_var: float,
    ghosts: Ghosts,
) -> float:
    """The nats by which that side's stray may beat its ghosts, those listed and those still to come."""
    line, this, saved, summed, parents = axes.info[-1], axes.outer[side], 0.0, 0.0, 0.0
    ghosts.level[:count].fill(0)
    ghosts.sloped[:count].fill(0)
    for path in range(count):
        snr, parent = worth[path] / noise_var, root_of(ghosts, path)
        each = saving(test, path, snr, ghosts.share[path]) if ghosts.family[path] == side else 0.0
        if each:
            offset = offset_between(line, paths.position[path, -1], paths.position[parent, -1])
            along = min(power(response(axes.response, len(axes.info) - 1, offset)[0]), 1.0 - 1e-9)
            saved, summed = saved + each, summed + snr
            parents += 0.0 if ghosts.sloped[parent] else ghosts.energy[parent]
            ghosts.level[parent] += snr * along
            ghosts.sloped[parent] += snr * (1 - along)
    if not saved:
        return 0.0
    n_free = max(this.n_slots - 1 - this.n_dims / 2, 0.5)
    dimensions = n_free * paths.gain.shape[1]
    lead = saved - LEVEL_PRICE - size_price(summed * noise_var / parents, n_free)
    for path in range(count):
        if ghosts.family[path] != NO_FAMILY:
            continue
        delay, listed = paths.position[path, -1], ghosts.level[path] + ghosts.sloped[path]
        around = mean_between(line, scan, delay - line.cell / 2, delay + line.cell / 2)
        unlisted = max(test.samples[0] / line.size * (around / noise_var - 1), 0.0)
        if listed:  # a stray makes about as many ghosts as it has dimensions
            lead += min(n_free * test.peak_thresholds[0] * unlisted / (listed + unlisted), unlisted)
            lead -= dimensions * math.log(1 + (ghosts.level[path] + unlisted) / dimensions)
            lead -= dimensions * math.log(1 + ghosts.sloped[path] / dimensions)
        elif not _has_haunted_neighbour(line, paths, path, count, ghosts):  # it should have shown the stray too
            expected = summed * ghosts.energy[path] / parents
            lead -= max(dimensions * math.log(1 + expected / dimensions) - unlisted, 0.0)
    return lead


@inlined
def _has_haunted_neighbour(line: np.record, paths: PathSet, path: int, count: int, ghosts: Ghosts) -> bool:
    for other in range(count):
        if (
            ghosts.sloped[other]
            and cells_apart(line, paths.position[path, -1], paths.position[other, -1]) < _STRAY_CELLS
        ):
            return True
    return False


@kernel
def spare_large_ghosts(axes: Axes, worth: Array, count: int, ghosts: Ghosts) -> bool:
    """Take those for true paths that only an uncalibrated array could cast. Returns whether there were any."""
    found = False
    for path in range(count):
        if is_ghost(axes, ghosts, path, False) and worth[path] > WIDEST / 2 * ghosts.energy[ghosts.parent[path]]:
            ghosts.family[path], found = NO_FAMILY, True
    return found


@inlined
def root_of(ghosts: Ghosts, path: int) -> int:
    while ghosts.family[path] != NO_FAMILY:
        path = ghosts.parent[path]
    return path


@inlined
def is_ghost(axes: Axes, ghosts: Ghosts, path: int, of_band: bool) -> bool:
    return bool(ghosts.family[path] != NO_FAMILY and (of_band or ghosts.family[path] != band_family(axes)))

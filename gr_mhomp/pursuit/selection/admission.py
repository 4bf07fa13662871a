"""Atom selection: which peaks of the residual become paths this round."""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.method.options import Options
from gr_mhomp.pursuit.grid.axes import Axes, cells_apart
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.grid.footprints import Footprints, footprint, write_footprints
from gr_mhomp.pursuit.grid.probe import Probe, place
from gr_mhomp.pursuit.grid.scan import Scan
from gr_mhomp.pursuit.grid.start_level import StartLevel
from gr_mhomp.pursuit.grid.transform import Spectra
from gr_mhomp.pursuit.noise import NoiseLevel, NoiseTest, needed_energy
from gr_mhomp.pursuit.path_set import PathSet, take_residual
from gr_mhomp.pursuit.selection.descent import Descent, descend
from gr_mhomp.pursuit.selection.lobes import Lobes, choose_lobes, climb
from gr_mhomp.pursuit.selection.splitting import split_paths
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import LANES, load, lowest_bit, reaching
from gr_mhomp.simd.products import power
from gr_mhomp.simd.statistics import largest_where
from gr_mhomp.support.checks import Array

_CANDIDATES = 12  # more save rounds on a rich frame, and waste descents on a sparse one
_ROUND_RANGE = 0.01  # peaks this far under the round's best wait until it is out of the way
_SPLIT_RANGE = 0.5  # a tilt this far under the best peak may be only its leakage
_STRADDLE_LOSS = 0.4  # what a node keeps of a path that lies between nodes on several axes
_DESCENT_LOSS = 0.8  # what a leaf keeps
_SIDELOBE_SHARE = 0.1  # a peak that a new path explains this much of is taken for its sidelobe
_ALL_EIGHT = 0x0101010101010101
_CROWDING_CELLS = 3.0  # one unresolved pair of paths leaves peaks this far to either side


@dataclass(frozen=True, eq=False)
class Admission(Bundle):
    straddle_loss: float  # what a node keeps of a path that passes
    searched: Array  # (M,) whether a node of the line is in the window
    candidates: Array  # nodes of the line
    direction: Array  # (D,) from a path toward its companion
    descent: Descent
    lobes: Lobes

    @classmethod
    def of(cls, grid: Grid, options: Options, capacity: int) -> "Admission":
        return cls(
            straddle_loss=max(_STRADDLE_LOSS, _DESCENT_LOSS * math.prod(map(_kept_midway, grid.levels))),
            searched=_searched_nodes(grid.line),
            candidates=np.zeros(_CANDIDATES, np.int64),
            direction=np.zeros(len(grid.levels)),
            descent=Descent.of(grid, options, capacity),
            lobes=Lobes.of(grid),
        )


def _kept_midway(level: StartLevel) -> float:
    """Of a path's energy, by the two nodes that it lies between."""
    return float(np.abs(np.exp(1j * np.pi * level.positions).mean()) ** 2)


def _searched_nodes(level: StartLevel) -> Array:
    """Those in the window, and one beyond each edge for a path that lies on it."""
    low, high = level.window
    distance = level.first_node + np.arange(level.n_nodes) - (low + high) / 2
    if level.lattice is not None:
        distance -= level.n_nodes * np.rint(distance / level.n_nodes)
    return np.abs(distance) <= (high - low) / 2 + 0.5


@kernel
def admit(
    axes: Axes,
    spectra: Spectra,
    scan: Scan,
    test: NoiseTest,
    admission: Admission,
    probe: Probe,
    footprints: Footprints,
    paths: PathSet,
    count: int,
    noise: NoiseLevel,
    least: float,
    forced: bool,
) -> int:
    """Append the peaks that pass the noise test and have the energy `least`; return the new count.

    If `forced`, take the best peak and only that, however weak it is.
    """
    first_new, candidates = count, admission.candidates
    # Near the limit, leave room for stronger paths that this round's peaks may hide.
    limit = count + (1 if forced else max(1, (len(paths.gain) - count) // 2))
    needed = 0.0 if forced else max(needed_energy(test, test.peak_thresholds, count, noise), least)
    n_candidates = _best_peaks(scan.peak, admission.searched, admission.straddle_loss * needed, candidates)
    by_chance = (paths.gain.shape[1] - 1) * noise.variance  # in the peak, and in the tilt along each axis
    rival = _SPLIT_RANGE * (scan.peak[0, 0, candidates[0]] - by_chance) if n_candidates else 0.0
    rival += len(axes.info) * by_chance * (n_candidates > 0)
    needed_tilt = max(needed_energy(test, test.split_thresholds, count, noise), rival, least)
    count = split_paths(axes, spectra, probe, admission.direction, paths, count, limit, needed_tilt)
    for node in candidates[:n_candidates]:
        if count == limit:
            break
        for path in range(first_new, count):
            write_footprints(axes, paths, footprints, path)
        height, beam = scan.peak[0, 0, node], int(scan.peak[0, 1, node])
        explained = 0.0
        for snapshot in range(paths.gain.shape[1]):
            explained += power(footprint(paths, footprints, first_new, count, spectra.beam_nodes[beam], node, snapshot))
        if explained > _SIDELOBE_SHARE * height:
            continue
        expected = descend(axes, spectra, footprints, admission.descent, paths, count, beam, node)
        if expected < _DESCENT_LOSS * needed or _is_beside_a_new_path(axes.info, paths.position, first_new, count):
            continue
        choose_lobes(axes, spectra, footprints, probe, paths, count, beam, node, admission.lobes)
        energy = 0.0
        for attempt in range(2):
            place(axes, spectra, probe, paths, count, count + 1)
            energy = take_residual(paths, count)
            if attempt or energy <= _DESCENT_LOSS * needed:
                break
            climb(axes.info, paths, count, energy)
        if energy > needed or forced:
            count += 1
    return count


@kernel
def _best_peaks(peak: Array, searched: Array, lowest: float, best: Array) -> int:
    """Fill `best` with the highest local maxima in the window, highest first; return how many."""
    heights, found, last = peak[0, 0], 0, peak.shape[2] - 1
    by_eights, any_high = searched.view(np.int64), 0
    for first in range(0, len(heights), LANES):
        any_high |= reaching(load(peak, 0, first), lowest)
    if not any_high:
        return 0
    lowest = max(lowest, _ROUND_RANGE * largest_where(heights, searched))
    for first in range(0, len(heights), LANES):
        high = reaching(load(peak, 0, first), lowest)
        if high and by_eights[first // 8] & by_eights[first // 8 + 1] == _ALL_EIGHT:  # spares most of the tests below
            falls = reaching(load(peak, 0, first) - load(peak, 0, first + 1), 0.0)
            high &= (falls | 1 << LANES - 1) & ~(falls << 1)
        while high:
            node, high = first + lowest_bit(high), high & (high - 1)
            height = heights[node]
            if height < lowest or not searched[node]:
                continue
            before, after = node - 1 if node else last, node + 1 if node < last else 0
            if (searched[before] and heights[before] > height) or (searched[after] and heights[after] > height):
                continue
            found = min(found + 1, len(best))
            slot = found - 1
            while slot and heights[best[slot - 1]] < height:
                best[slot] = best[slot - 1]
                slot -= 1
            best[slot] = node
            lowest = heights[best[-1]] if found == len(best) else lowest
    return found


@inlined
def _is_beside_a_new_path(info: Array, position: Array, first_new: int, path: int) -> bool:
    for other in range(first_new, path):
        squared_cells = 0.0
        for axis in range(len(info)):
            squared_cells += cells_apart(info[axis], position[path, axis], position[other, axis]) ** 2
        if squared_cells < _CROWDING_CELLS**2:
            return True
    return False

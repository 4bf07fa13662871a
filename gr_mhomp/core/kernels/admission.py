"""Atom selection: which peaks of the residual become paths this round."""

from gr_mhomp.core.checks import Array
from gr_mhomp.core.kernels.descent import descend
from gr_mhomp.core.kernels.jit import inlined, kernel
from gr_mhomp.core.kernels.noise import NoiseLevel, needed_energy
from gr_mhomp.core.kernels.probe import place, probe_nodes, probe_residual, take_residual
from gr_mhomp.core.kernels.products import power
from gr_mhomp.core.kernels.scan import footprint
from gr_mhomp.core.kernels.splitting import split_paths
from gr_mhomp.core.kernels.structures import PEAK, SPLIT, PathSet, Plan, Scratch, Spectra

_ROUND_RANGE = 0.01  # peaks this far under the round's best wait until it is out of the way
_SPLIT_RANGE = 0.5  # a tilt this far under the best peak may be only its leakage
_STRADDLE_LOSS = 0.4  # what a node keeps of a path that lies between nodes on several axes
_DESCENT_LOSS = 0.8  # what a leaf keeps
_SIDELOBE_SHARE = 0.1  # a peak that a new path explains this much of is taken for its sidelobe
_CROWDING_CELLS = 3.0  # one unresolved pair of paths leaves peaks this far to either side


@kernel
def admit(
    plan: Plan, spectra: Spectra, scratch: Scratch, paths: PathSet, count: int, noise: NoiseLevel, forced: bool
) -> int:
    """Append the peaks that pass the noise test, or the best one if `forced`; return the new count."""
    settings, tables, first_new = plan.settings[0], plan.tables, count
    # Near the limit, leave room for stronger paths that this round's peaks may hide.
    limit = count + (1 if forced else max(1, (settings.capacity - count) // 2))
    needed = 0.0 if forced else needed_energy(settings, tables.thresholds[PEAK], count, noise)
    n_candidates = _best_peaks(spectra.peak[0, 0], tables.searched, _STRADDLE_LOSS * needed, scratch.candidates)
    rival = _SPLIT_RANGE * spectra.peak[0, 0, scratch.candidates[0]] if n_candidates else 0.0
    needed_tilt = max(needed_energy(settings, tables.thresholds[SPLIT], count, noise), rival)
    count = split_paths(plan, spectra.by_row, scratch, paths, count, limit, needed_tilt)
    for node in scratch.candidates[:n_candidates]:
        if count == limit:
            break
        height, beam = spectra.peak[0, 0, node], int(spectra.peak[0, 1, node])
        explained = 0.0
        for snapshot in range(settings.n_snapshots):
            explained += power(footprint(paths, first_new, count, tables.beam_nodes[beam], node, snapshot))
        if explained > _SIDELOBE_SHARE * height:
            continue
        expected = descend(plan.axes.info, tables, spectra.by_beam, scratch, paths, count, beam, node)
        if expected < _DESCENT_LOSS * needed or _is_beside_a_new_path(plan.axes.info, paths.position, first_new, count):
            continue
        energy = 0.0
        for attempt in range(2):
            place(plan.axes, tables.taps, spectra.by_row, scratch, paths, count, count + 1)
            energy = take_residual(paths, count)
            if attempt or energy <= _DESCENT_LOSS * needed:
                break
            _climb(plan.axes.info, paths, count, energy)
        if energy > needed or forced:
            probe_nodes(plan.axes, tables, scratch, paths, count)
            count += 1
    return count


@kernel
def _best_peaks(heights: Array, searched: Array, lowest: float, best: Array) -> int:
    """Fill `best` with the highest local maxima in the window, highest first; return how many."""
    found, last = 0, len(heights) - 1
    for node in range(len(heights)):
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
        lowest = max(lowest, _ROUND_RANGE * height, heights[best[-1]] if found == len(best) else 0.0)
    while found and heights[best[found - 1]] < _ROUND_RANGE * heights[best[0]]:
        found -= 1
    return found


@inlined
def _is_beside_a_new_path(info: Array, position: Array, first_new: int, path: int) -> bool:
    for other in range(first_new, path):
        near = True
        for axis in range(len(info)):
            distance = abs(position[path, axis] - position[other, axis])
            if info[axis].by_fft:
                distance = min(distance, info[axis].n_nodes - distance)
            near &= distance < _CROWDING_CELLS * info[axis].cell
        if near:
            return True
    return False


@inlined
def _climb(info: Array, paths: PathSet, path: int, energy: float) -> None:
    """One Newton step of a new path toward its peak in the residual."""
    for axis in range(len(info)):
        slope = 0.0
        for snapshot in range(paths.gain.shape[1]):
            residual = probe_residual(paths, path, path, 1 + axis, snapshot)
            slope += (paths.gain[path, snapshot].conjugate() * residual).real
        reach = info[axis].cell / 2
        paths.position[path, axis] += min(max(slope / (energy * info[axis].curvature), -reach), reach)

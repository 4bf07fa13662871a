"""A **shadow** is a path where a fault would put a ghost of a stronger one: at its delay if the
chains' gains are off, and in its direction if the band's response or a pilot is.
"""

from gr_mhomp.pursuit.grid.axes import Axes, cells_apart
from gr_mhomp.pursuit.grid.probe import Probe
from gr_mhomp.pursuit.path_set import PathSet, path_energy, probe_residual
from gr_mhomp.pursuit.refinement.cluster import merging_loss
from gr_mhomp.pursuit.refinement.sweeps import overwrite_path
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.products import power
from gr_mhomp.support.checks import Array

_SAME_CELLS = 0.75  # wider catches ghosts that noise has moved, and has more clean frames surveyed
_FILTER_CELLS = 6.0  # how far a smooth response smears a path
_EXACT_CELLS = 0.25  # where a ghost well above the noise lies
_FEWEST_FAR = 3  # a bad pilot leaves ghosts at all delays, in the direction of a path
_ALIKE = 4.0  # a tilt must be this much nearer to all paths' than to the strongest's alone
_MERGEABLE = 0.95  # almost to the first null: a rough loss will do here
_LOUD_PARENT = 0.2  # of the strongest path's energy; a fault shows on these first


@inlined
def _offsets(axes: Axes, paths: PathSet, path: int, parent: int) -> tuple[float, float]:
    """In cells: along the line, and the largest on any other axis."""
    last, across = len(axes.info) - 1, 0.0
    for axis in range(last):
        across = max(across, cells_apart(axes.info[axis], paths.position[path, axis], paths.position[parent, axis]))
    return cells_apart(axes.info[last], paths.position[path, last], paths.position[parent, last]), across


@inlined
def lies_in_shadow(axes: Axes, paths: PathSet, path: int, parent: int) -> bool:
    along, across = _offsets(axes, paths, path, parent)
    return along < _SAME_CELLS or (across < _SAME_CELLS and along < _FILTER_CELLS)


@kernel
def is_shadow(axes: Axes, paths: PathSet, path: int, count: int) -> bool:
    """Of any stronger path among the first `count`."""
    energy = path_energy(paths, path)
    for parent in range(count):
        if path_energy(paths, parent) > energy and lies_in_shadow(axes, paths, path, parent):
            return True
    return False


@kernel
def drop_shadows(axes: Axes, worth: Array, probe: Probe, paths: PathSet, count: int, below: float) -> int:
    """Third shadows, and others worth less than `below`; return the new count. True ones are found again."""
    for path in range(count - 1, -1, -1):
        loss = worth[path]
        for parent in range(count):  # the parent would move to take a close shadow's place
            if path_energy(paths, parent) > path_energy(paths, path):
                loss = min(loss, merging_loss(paths, path, parent, _MERGEABLE))
        if (loss < below and is_shadow(axes, paths, path, count)) or _is_third_shadow(axes, paths, path, count):
            count -= 1
            overwrite_path(axes, probe, paths, path, count)
    return count


@kernel
def suspect_shadows(axes: Axes, paths: PathSet, count: int, grown: int) -> tuple[int, float]:
    """How many of the new paths a fault might have made, and the energy of those that it cannot have.

    The test is narrow, since each suspicion costs a survey and true paths often lie near each other.
    """
    last, strongest, elsewhere = len(axes.info) - 1, 0.0, 0.0
    n_shadows = n_sure = n_tilted = n_far = 0
    for parent in range(count):
        strongest = max(strongest, path_energy(paths, parent))
    for path in range(count, grown if count else 0):
        sure = tilted = far = False
        for parent in range(count):
            along, across = _offsets(axes, paths, path, parent)
            in_beam = across < _EXACT_CELLS
            if path_energy(paths, parent) > _LOUD_PARENT * strongest:
                beside = (
                    in_beam and _SAME_CELLS < along < _FILTER_CELLS and not _leans_to(axes, paths, parent, path, count)
                )
                sure |= beside or (last > 0 and along < _EXACT_CELLS)
            tilted |= in_beam and along < _SAME_CELLS
            far |= in_beam and along > _FILTER_CELLS and last > 0
        n_sure, n_tilted, n_far = n_sure + sure, n_tilted + tilted, n_far + far
        if is_shadow(axes, paths, path, count):
            n_shadows += 1
        else:
            elsewhere += path_energy(paths, path)
    suspect = n_sure > 0 or n_far >= _FEWEST_FAR or (n_tilted > 1 and _tilt_alike(axes, paths, count))
    return max(n_shadows, 1) * suspect, elsewhere


@inlined
def _leans_to(axes: Axes, paths: PathSet, parent: int, path: int, count: int) -> bool:
    """Whether the parent's tilt across the band outweighs the new path. A filter's ghosts leave none."""
    tilt = 0.0
    for snapshot in range(paths.gain.shape[1]):
        tilt += power(probe_residual(paths, parent, count, len(axes.info), snapshot))
    return bool(tilt > axes.info[-1].curvature * path_energy(paths, path))


@inlined
def _tilt_alike(axes: Axes, paths: PathSet, count: int) -> bool:
    """Whether the strong paths all lean the same way across the band, as under one filter."""
    summed, apart, energy = 0j, 0.0, 1e-30
    for path in range(count):
        tilt, own = 0j, path_energy(paths, path) + 1e-30
        for snapshot in range(paths.gain.shape[1]):
            tilt += paths.gain[path, snapshot].conjugate() * probe_residual(
                paths, path, count, len(axes.info), snapshot
            )
        summed, apart, energy = summed + tilt, apart + power(tilt) / own, energy + own
    return power(summed) / energy > (1 - witnesses(axes, paths, count) / _ALIKE) * apart


@kernel
def witnesses(axes: Axes, paths: PathSet, count: int) -> float:
    """The share of the paths' energy outside the strongest and its shadows. A fault would mark them too."""
    strongest, summed, apart = 0, 1e-30, 0.0
    for path in range(count):
        strongest = path if path_energy(paths, path) > path_energy(paths, strongest) else strongest
    for path in range(count):
        summed += path_energy(paths, path)
        apart += 0.0 if lies_in_shadow(axes, paths, path, strongest) else path_energy(paths, path)
    return apart / summed


@kernel
def _is_third_shadow(axes: Axes, paths: PathSet, path: int, count: int) -> bool:
    """Whether two stronger paths lie just beside it in its own direction.

    A path and its echo off the ground are common. A filter adds more, and hides behind the echo.
    """
    n_stronger, energy = 0, path_energy(paths, path)
    for other in range(count):
        along, across = _offsets(axes, paths, path, other)
        n_stronger += across < _EXACT_CELLS and along < _FILTER_CELLS / 2 and path_energy(paths, other) > energy
    return n_stronger > 1


@kernel
def count_third_shadows(axes: Axes, paths: PathSet, count: int) -> int:
    """Of the paths that are not faint, and only those exactly in their direction."""
    n_third, strongest = 0, 0.0
    for path in range(count if count > 3 and len(axes.info) > 1 else 0):
        strongest = max(strongest, path_energy(paths, path))
    for parent in range(count if strongest else 0):
        if path_energy(paths, parent) > _LOUD_PARENT / 10 * strongest:
            n_weaker = n_stronger = 0
            for path in range(count):
                along, across = _offsets(axes, paths, path, parent)
                if path != parent and across < _EXACT_CELLS / 2 and along < _FILTER_CELLS / 2:
                    weaker = path_energy(paths, path) < path_energy(paths, parent)
                    n_weaker, n_stronger = n_weaker + weaker, n_stronger + (not weaker)
            n_third += 0 if n_stronger else max(n_weaker - 1, 0)
    return n_third


@kernel
def has_stray(axes: Axes, paths: PathSet, worth: Array, count: int, weak: float) -> bool:
    """Whether a weak path lies near a stronger one's delay, yet where no fault puts a ghost."""
    for path in range(count):
        is_near, is_in_line, energy = False, False, path_energy(paths, path)
        for parent in range(count if worth[path] < weak else 0):
            along, across = _offsets(axes, paths, path, parent)
            if along < _FILTER_CELLS and path_energy(paths, parent) > energy:
                is_loud = _LOUD_PARENT * path_energy(paths, parent) > energy
                is_near, is_in_line = True, is_in_line or across < _EXACT_CELLS or (is_loud and along < _EXACT_CELLS)
        if is_near and not is_in_line:
            return True
    return False

"""Find a second path that hides within a resolution cell of a known one.

One atom fitted to two close paths leaves a tilt across the aperture that no move can remove.
The tilt is in the probes already, and testing it takes one look where a search takes thousands,
so it reveals pairs several times weaker than the peaks of the residual would.
"""

import math

from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.pursuit.grid.probe import Probe, place
from gr_mhomp.pursuit.grid.transform import Spectra
from gr_mhomp.pursuit.path_set import PathSet, probe_residual, take_residual
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.support.checks import Array

_SPLIT_RAD = 1.1  # RMS phase between the two atoms across the aperture: 0.6 of a cell


@kernel
def split_paths(
    axes: Axes, spectra: Spectra, probe: Probe, direction: Array, paths: PathSet, count: int, limit: int, needed: float
) -> int:
    """Append a companion to each path whose tilt has more than `needed` energy; return the new count."""
    info, known = axes.info, count
    for parent in range(known):
        tilt, steepest, steepest_tilt = 0.0, 0, 0.0
        for axis in range(len(info)):
            on_axis = _tilt_product(paths, parent, count, axis, axis) / info[axis].curvature
            tilt += on_axis
            if on_axis > steepest_tilt:
                steepest, steepest_tilt = axis, on_axis
        if tilt <= needed or count == limit:
            continue
        length = 0.0
        for axis in range(len(info)):
            direction[axis] = _tilt_product(paths, parent, count, steepest, axis) / info[axis].curvature
            length += direction[axis] ** 2 * info[axis].curvature
        # The tilt gives the line through both paths; the residual tells on which side to look.
        reach = _SPLIT_RAD / math.sqrt(length)
        behind = _try_companion(axes, spectra, direction, probe, paths, parent, count, -reach)
        if _try_companion(axes, spectra, direction, probe, paths, parent, count, reach) < behind:
            _try_companion(axes, spectra, direction, probe, paths, parent, count, -reach)
        count += 1
    return count


@inlined
def _tilt_product(paths: PathSet, path: int, count: int, first_axis: int, second_axis: int) -> float:
    product = 0.0
    for snapshot in range(paths.gain.shape[1]):
        first = probe_residual(paths, path, count, 1 + first_axis, snapshot)
        product += (first.conjugate() * probe_residual(paths, path, count, 1 + second_axis, snapshot)).real
    return product


@kernel
def _try_companion(
    axes: Axes, spectra: Spectra, direction: Array, probe: Probe, paths: PathSet, parent: int, count: int, reach: float
) -> float:
    for axis in range(len(axes.info)):
        paths.position[count, axis] = paths.position[parent, axis] + reach * direction[axis]
    place(axes, spectra, probe, paths, count, count + 1)
    return take_residual(paths, count)

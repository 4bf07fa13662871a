"""Pilots that almost lie on a coarser grid make a far delay look much like a near one.

A cluster of paths, or a step between the two halves of the band, is then fitted about as well by
one path out there. So such a path needs clear evidence.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from gr_mhomp.pursuit.grid.axes import RESPONSE_POINTS_PER_NODE, Axes, cells_apart
from gr_mhomp.pursuit.grid.scan import Scan
from gr_mhomp.pursuit.path_set import PathSet, path_energy
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import kernel
from gr_mhomp.support.checks import Array

_ALIKE = 0.2  # the squared response at which a far delay counts as a near-alias
_FAR_CELLS = 8.0  # nearer than this, high sidelobes are part of the path's own pulse
_ZONE_CELLS = 3.0  # around a near-alias, where its ghosts fall
_EARLY_BIAS = 1.05  # in a tie, a room's paths are the early ones; more misplaces a late cluster
_LONE_PEAK = 1.3  # over its alias's peak: a lone path reaches 1.5 to 1.9 at a node, a cluster's alias seldom 1.3
_CLUSTER_BIAS = 4.0  # for the side that holds several paths already; more takes a true echo for its tail
_CLUSTER_PATHS = 3  # with fewer, a path that was split in error would rule out its true echo
_CLUSTER_CELLS = 8.0  # how far such a tail may reach
_CLEAR_SHARE = 0.25  # of the stronger path's energy; less keeps weaker true echoes there, and more ghosts


@dataclass(frozen=True, eq=False)
class Aliases(Bundle):
    exist: bool
    zone: Array  # (M + 1,) whether each whole offset along the line is near one
    centres: Array  # those offsets, one for each near-alias
    reach: int  # nodes to either side that a cluster covers

    @classmethod
    def of(cls, axes: Axes, strict: bool) -> "Aliases":
        line, offsets = axes.info[-1], np.arange(axes.info[-1]["n_nodes"] + 1)
        alike = (
            np.abs(axes.response[-1, axes.response.shape[1] // 2 + offsets * RESPONSE_POINTS_PER_NODE, 0]) ** 2 > _ALIKE
        )
        distances = np.minimum(offsets, line["n_nodes"] - offsets) if line["by_fft"] else offsets
        far = distances > max(_FAR_CELLS * line["cell"], line["period"] / 8)
        reach = max(1, round(_ZONE_CELLS * line["cell"]))
        zone = ndimage.binary_dilation(alike & far & (not strict), iterations=reach)
        centres = [(run.start + run.stop - 1) // 2 for (run,) in ndimage.find_objects(ndimage.label(zone)[0])]
        return cls(bool(zone.any()), zone, np.array(centres, np.int64), reach)


@kernel
def is_alias_of_more(line: np.record, aliases: Aliases, scan: Scan, paths: PathSet, count: int, node: int) -> bool:
    """A cluster's near-alias may hold its highest peak, but never all of its energy."""
    profile = scan.profile[0, 0]
    for offset in aliases.centres:
        for other, bias in ((node - offset, _EARLY_BIAS), (node + offset, 1 / _EARLY_BIAS)):
            more_paths = _paths_near(line, paths, count, line.first_node + other, _CLUSTER_CELLS)
            more_paths -= _paths_near(line, paths, count, line.first_node + node, _CLUSTER_CELLS)
            weight, lead, highest = (
                bias if abs(more_paths) < _CLUSTER_PATHS else _CLUSTER_BIAS ** np.sign(more_paths),
                0.0,
                0.0,
            )
            for step in range(-aliases.reach, aliases.reach + 1):
                lead += weight * profile[(other + step) % len(profile)] - profile[(node + step) % len(profile)]
                highest = max(highest, scan.peak[0, 0, (other + step) % len(profile)])
            if lead > 0 and scan.peak[0, 0, node] < _LONE_PEAK * weight * highest and 0 <= other < len(profile):
                return True
    return False


@kernel
def _paths_near(line: np.record, paths: PathSet, count: int, position: float, cells: float) -> int:
    n_near = 0
    for path in range(count):
        n_near += cells_apart(line, paths.position[path, -1], position) < cells
    return n_near


@kernel
def is_doubtful_alias(
    axes: Axes, aliases: Aliases, paths: PathSet, path: int, count: int, worth: float, clear_worth: float
) -> bool:
    """Of a stronger path from the same direction. `clear_worth` will do if that one stands alone."""
    last = len(axes.info) - 1
    for parent in range(count):
        offset = min(round(abs(paths.position[path, last] - paths.position[parent, last])), len(aliases.zone) - 1)
        alike = aliases.zone[offset] and _CLEAR_SHARE * path_energy(paths, parent) > worth
        for axis in range(last):
            alike = (
                alike and cells_apart(axes.info[axis], paths.position[path, axis], paths.position[parent, axis]) < 0.5
            )
        if alike and path_energy(paths, parent) > path_energy(paths, path):
            n_near = _paths_near(axes.info[last], paths, count, paths.position[parent, last], _ZONE_CELLS)
            if n_near > 1 or worth < clear_worth:
                return True
    return False

"""Pilots that almost lie on a coarser grid make a far delay look much like a near one.

A cluster of paths, or a step between the two halves of the band, is then fitted about as well by
one path out there. So such a path needs clear evidence.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from gr_mhomp.pursuit.grid.axes import RESPONSE_POINTS_PER_NODE, Axes, cells_apart
from gr_mhomp.pursuit.path_set import PathSet, path_energy
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import kernel
from gr_mhomp.support.checks import Array

_ALIKE = 0.2  # the squared response at which a far delay counts as a near-alias
_FAR_CELLS = 8.0  # nearer than this, high sidelobes are part of the path's own pulse
_ZONE_CELLS = 3.0  # around a near-alias, where its ghosts fall
_CLEAR_SHARE = 0.25  # of the stronger path's energy; less keeps weaker true echoes there, and more ghosts


@dataclass(frozen=True, eq=False)
class Aliases(Bundle):
    exist: bool
    zone: Array  # (M + 1,) whether each whole offset along the line is near one

    @classmethod
    def of(cls, axes: Axes) -> "Aliases":
        line, offsets = axes.info[-1], np.arange(axes.info[-1]["n_nodes"] + 1)
        alike = (
            np.abs(axes.response[-1, axes.response.shape[1] // 2 + offsets * RESPONSE_POINTS_PER_NODE, 0]) ** 2 > _ALIKE
        )
        distances = np.minimum(offsets, line["n_nodes"] - offsets) if line["by_fft"] else offsets
        far = distances > max(_FAR_CELLS * line["cell"], line["period"] / 8)
        zone = ndimage.binary_dilation(alike & far, iterations=max(1, round(_ZONE_CELLS * line["cell"])))
        return cls(bool(zone.any()), zone)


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
            n_near = 0
            for other in range(count):
                n_near += (
                    cells_apart(axes.info[last], paths.position[other, last], paths.position[parent, last])
                    < _ZONE_CELLS
                )
            if n_near > 1 or worth < clear_worth:
                return True
    return False

"""Signs, read during the pursuit, that it is taking apart a cloud of rays."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from gr_mhomp.pursuit.grid.axes import cells_apart
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.grid.scan import Scan
from gr_mhomp.pursuit.noise import NoiseLevel, NoiseTest, excess_energy
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import kernel
from gr_mhomp.simd.products import highest
from gr_mhomp.support.checks import Array

_FEW_PATHS = 8  # giving up sooner saves time on rich frames, and loses true paths on sparse ones
_PEAKS_LEFT = 8  # likewise: the pursuit goes on while the residual's excess is worth fewer peaks
_CLUTTER_CELLS = 4  # a peak's surroundings: wider ones give a steadier mean, and blur a delay profile's slope
_CROWD_CELLS = 5.0  # likewise for the delays over which a crowd is counted
_FEWEST_TRAILING = 4  # so that a close pair and a weak path are no crowd, however small the array
WEAK = 15.0  # of the noise test's threshold


@dataclass(frozen=True, eq=False)
class Signs(Bundle):
    clutter_level: float  # what scattering alone reaches, over the mean of its surroundings

    @classmethod
    def of(cls, grid: Grid) -> "Signs":
        looks, snapshots = grid.profile_looks, grid.layout.n_snapshots
        return cls(
            clutter_level=2 * special.gammainccinv(snapshots, snapshots / (looks * 6 * _CLUTTER_CELLS)),
        )


@kernel
def is_clutter(signs: Signs, test: NoiseTest, line: np.record, scan: Scan, count: int, noise: NoiseLevel) -> bool:
    """Whether many paths have left many more, the best of which does not stand out from its surroundings."""
    if count < _FEW_PATHS or not noise.is_floor:
        return False
    node, profile = highest(scan.peak[0, 0]), scan.profile[0, 0]
    height, reach, around = scan.peak[0, 0, node], math.ceil(_CLUTTER_CELLS * line.cell), 0.0
    for offset in range(-reach, reach + 1):
        around += profile[(node + offset) % len(profile)] / (2 * reach + 1)
    excess = excess_energy(test, count, noise)
    return bool(_PEAKS_LEFT * height < excess and height < signs.clutter_level * around)


@kernel
def is_clustered(test: NoiseTest, line: np.record, position: Array, worth: Array, count: int, noise_var: float) -> bool:
    """Whether several paths that barely pass the test have neighbours: then more lie just under it."""
    n_weak = 0
    for path in range(count if count >= _FEWEST_TRAILING else 0):
        near = 0
        for other in range(count):
            near += cells_apart(line, position[path, -1], position[other, -1]) < _CROWD_CELLS
        n_weak += near > 2 and worth[path] < WEAK * test.peak_thresholds[count] * noise_var
    return n_weak >= 2


@kernel
def fills_its_cells(line: np.record, position: Array, count: int) -> bool:
    """Whether paths lie as densely as the cells. With a gain on each row they then make any channel at all."""
    for path in range(count):
        near = 0
        for other in range(count):
            near += cells_apart(line, position[path, -1], position[other, -1]) < _CROWD_CELLS / 2
        if near >= _CROWD_CELLS:
            return True
    return False

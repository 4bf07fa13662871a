"""Signs that a channel is more than a few paths."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from gr_mhomp.pursuit.grid.axes import cells_apart
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.grid.scan import Scan
from gr_mhomp.pursuit.noise import NoiseLevel, NoiseTest, excess_energy, spare_samples
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import kernel
from gr_mhomp.simd.products import highest
from gr_mhomp.support.checks import Array

_FEW_PATHS = 8  # giving up sooner saves time on rich frames, and loses true paths on sparse ones
_PEAKS_LEFT = 8  # likewise: the pursuit goes on while the residual's excess is worth fewer peaks
_CLUTTER_CELLS = 4  # a peak's surroundings: wider ones give a steadier mean, and blur a delay profile's slope
_CROWD_CELLS = 5.0  # likewise for the delays over which a crowd is counted
_CROWD_LOAD = 1.2  # unknowns a sample; lower calls true clusters scattering, higher trusts meaningless paths
_TRAILING_LOAD = 0.4  # the same, where the crowd also trails off into the noise
_FEWEST_TRAILING = 4  # so that a close pair and a weak path are no crowd, however small the array
_FAINT, WEAK = 10.0, 15.0  # of the noise test's threshold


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
def is_crowded(test: NoiseTest, line: np.record, position: Array, count: int) -> bool:
    """Whether somewhere the paths have more unknowns than the delays that they cover have samples."""
    for path in range(count):
        near = 0
        for other in range(count):
            distance = abs(position[path, -1] - position[other, -1])
            near += min(distance, line.n_nodes - distance) < _CROWD_CELLS / 2 * line.cell
        if near * test.samples_per_path >= _CROWD_LOAD * _CROWD_CELLS * test.samples[0] / line.size:
            return True
    return False


@kernel
def stands_above_noise(test: NoiseTest, scan: Scan, count: int, noise: NoiseLevel) -> bool:
    """Whether the residual does, as a whole or at some delay."""
    if noise.variance * spare_samples(test, count) < test.levels[0].floor_margin * noise.residual:
        return True
    profile = scan.profile[0, 0]
    level, above = np.float32(test.levels[0].excess_level * noise.variance), 0
    for node in range(len(profile)):
        above += profile[node] > level
    return above > 0


@kernel
def fades_into_noise(
    test: NoiseTest, line: np.record, position: Array, worth: Array, count: int, noise_var: float
) -> bool:
    """Whether somewhere many paths lie together and trail off to ones that barely pass the test.

    A pursuit takes scattering apart until what is left is under the noise; true paths end above it.
    """
    faint = _FAINT * test.peak_thresholds[count] * noise_var
    fewest = max(_FEWEST_TRAILING, _TRAILING_LOAD * _CROWD_CELLS * test.samples[0] / line.size / test.samples_per_path)
    for path in range(count if count >= fewest else 0):
        near, n_faint = 0, 0
        for other in range(count):
            if cells_apart(line, position[path, -1], position[other, -1]) < _CROWD_CELLS / 2:
                near, n_faint = near + 1, n_faint + int(worth[other] < faint)
        if near >= fewest and n_faint:
            return True
    return False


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

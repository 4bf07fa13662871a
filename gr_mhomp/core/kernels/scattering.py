"""Signs that a channel is more than a few paths."""

import math

import numpy as np

from gr_mhomp.core.checks import Array
from gr_mhomp.core.kernels.jit import kernel
from gr_mhomp.core.kernels.noise import NoiseLevel, spare_samples
from gr_mhomp.core.kernels.products import highest
from gr_mhomp.core.kernels.structures import CLUTTER_CELLS, Spectra

_FEW_PATHS = 8
_PEAKS_LEFT = 8
_CROWD_CELLS = 5.0
_CROWD_LOAD = 1.2


@kernel
def is_clutter(settings: np.record, line: np.record, spectra: Spectra, count: int, noise: NoiseLevel) -> bool:
    """Whether many paths have left many more, the best of which does not stand out from its surroundings."""
    if count < _FEW_PATHS or not noise.is_floor:
        return False
    node, profile = highest(spectra.peak[0, 0]), spectra.profile[0, 0]
    height, reach, around = spectra.peak[0, 0, node], math.ceil(CLUTTER_CELLS * line.cell), 0.0
    for offset in range(-reach, reach + 1):
        around += profile[(node + offset) % len(profile)] / (2 * reach + 1)
    excess = noise.residual - noise.variance * spare_samples(settings, count)
    return bool(_PEAKS_LEFT * height < excess and height < settings.clutter_level * around)


@kernel
def is_crowded(settings: np.record, line: np.record, position: Array, count: int) -> bool:
    """Whether somewhere the paths have more unknowns than the delays that they cover have samples."""
    for path in range(count):
        near = 0
        for other in range(count):
            distance = abs(position[path, -1] - position[other, -1])
            near += min(distance, line.n_nodes - distance) < _CROWD_CELLS / 2 * line.cell
        if near * settings.samples_per_path >= _CROWD_LOAD * _CROWD_CELLS * settings.n_samples / line.size:
            return True
    return False


@kernel
def stands_above_noise(settings: np.record, profile: Array, count: int, noise: NoiseLevel) -> bool:
    """Whether the residual does, as a whole or at some delay."""
    if noise.variance * spare_samples(settings, count) < settings.floor_margin * noise.residual:
        return True
    level, above = np.float32(settings.excess_level * noise.variance), 0
    for node in range(len(profile)):
        above += profile[node] > level
    return above > 0

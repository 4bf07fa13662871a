"""A finished fit that is set aside while another is tried, so that it need not be found again if it wins."""

from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.faults.contest import Contest
from gr_mhomp.pursuit.faults.gain_fit import GainFit
from gr_mhomp.pursuit.faults.sensors import Sensors, update_weights
from gr_mhomp.pursuit.path_set import PathSet
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import any_int, inlined, kernel
from gr_mhomp.support.checks import Array


@dataclass(frozen=True, eq=False)
class Rival(Bundle):
    saved: Array  # bytes

    @classmethod
    def of(cls, paths: PathSet, sensors: Sensors, fit: GainFit, contest: Contest) -> "Rival":
        arrays = (
            paths.position,
            paths.gain,
            sensors.sides,
            sensors.gain,
            fit.series,
            fit.spread,
            fit.price,
            contest.standing,
        )
        return cls(np.zeros(sum(array.nbytes for array in arrays), np.uint8))


@kernel
def exchange(rival: Rival, restore: bool, paths: PathSet, sensors: Sensors, fit: GainFit, contest: Contest) -> None:
    """Save the paths and the radio's gains, or restore them. The frame must then be loaded again."""
    at = _copy(rival, restore, any_int(0), paths.position)
    at = _copy(rival, restore, at, paths.gain)
    at = _copy(rival, restore, at, sensors.sides)
    at = _copy(rival, restore, at, sensors.gain)
    at = _copy(rival, restore, at, fit.series)
    at = _copy(rival, restore, at, fit.spread)
    at = _copy(rival, restore, at, fit.price)
    _copy(rival, restore, at, contest.standing)
    if restore:
        update_weights(sensors)


@inlined
def _copy(rival: Rival, restore: bool, at: int, array: Array) -> int:
    own, saved = array.reshape(array.size).view(np.uint8), rival.saved[at:]
    source, target = (saved, own) if restore else (own, saved)
    for index in range(len(own)):
        target[index] = source[index]
    return at + len(own)

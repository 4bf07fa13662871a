"""When the pursuit takes the paths' squint out of the frame anew. Each time costs a transform."""

import math

from gr_mhomp.pursuit.noise import NoiseLevel, excess_energy, working_variance
from gr_mhomp.pursuit.rounds.fitting import Loaded, reload
from gr_mhomp.pursuit.squint import squint_share
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.support.checks import Array

_MAX_RENEWALS = 24  # three or four do at the paper's size
_RUNAWAY = 2.0  # times the least residual so far: past it, renewing the terms only makes them worse
_MOST_STALE = 0.02  # of what is still to be found: terms that are off by less can wait a round
_HARMLESS_STALE = 0.5  # of the noise test's threshold


@inlined
def open_renewals(work: Workspace) -> None:
    work.squint.n_renewals[0], work.squint.least_left[0] = 0, math.inf


@inlined
def stale_energy(work: Workspace, count: int, change: float, noise: NoiseLevel) -> float:
    """By which the terms are off once the paths have explained `change` more, or zero if that is harmless."""
    stale = squint_share(work.squint, work.axes, work.paths, count) * (change - work.test.precision)
    limit = _HARMLESS_STALE * work.test.peak_thresholds[0] * working_variance(work.test, noise)
    return stale if stale > limit else 0.0


@inlined
def can_wait(work: Workspace, stale: float, count: int, unexplained: float, noise: NoiseLevel) -> bool:
    left = NoiseLevel(unexplained, working_variance(work.test, noise), noise.is_floor)
    return stale <= _MOST_STALE * excess_energy(work.test, count, left)


@kernel
def renew(work: Workspace, frame: Array, count: int, noise: NoiseLevel, energy: float) -> Loaded:
    """As `reload`. Terms that do not settle are abandoned, and the paths with them."""
    squint, loaded = work.squint, reload(work, frame, count, noise, energy)
    if loaded.before * loaded.energy > _RUNAWAY * squint.least_left[0] or squint.n_renewals[0] == _MAX_RENEWALS:
        squint.is_abandoned[0] = True
        return reload(work, frame, 0, noise, loaded.energy)
    squint.least_left[0] = min(squint.least_left[0], loaded.before * loaded.energy)
    squint.n_renewals[0] += 1
    return loaded

"""The radio's gains compete with the shadows for the residual, and are fitted only once they win."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gr_mhomp.pursuit.faults.basis import Basis, gain_evidence
from gr_mhomp.pursuit.faults.sensors import Sensors, widest_array
from gr_mhomp.pursuit.faults.survey import Survey
from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import any_bool, inlined, kernel
from gr_mhomp.support.checks import Array

IDEAL, GAINS, SKEW = range(3)
"""Depths to which the radio is fitted: not at all, all but the band's skew terms, or all."""

_FEWEST_WITNESSES = 0.03  # of the energy, in other paths; without them a tilt is an echo, and on one row so is a filter
_SLACK = 0.97  # for what the evidence loses by being linear; more tries gains on more clean frames
MOST_OF_EXCESS = 0.5  # gains that explain less of what stands above the noise are fitting a room
_SKEW_EXCESS = 0.95  # skew terms fit most of any echo, so they must explain nearly all
_CLEAR = 0.35  # shadows that explain less than this share of what gains would are not worth following
_PLAUSIBLE = 0.2  # of the frame's energy: gains that must explain more may be true paths at one delay
_MOST_SUSPECTS = 4  # shadows that lose round after round; more cost time, fewer take true paths for a fault
_SUSPECTS_PER_ELEMENT = 0.6  # the same for implausible gains: about as many paths as an array can part
_SEVERE = 0.08  # of the energy; after such a fault every shadow is doubted once more, at the cost of a trial
_GHOST_WORTH = 5.0  # of what gains would explain. Ghosts cancel each other, so each seems worth more than all

STANDING = np.dtype(
    [
        ("depth", np.int64),
        ("deepest", np.int64),  # that is allowed
        ("contender", np.int64),  # a depth that has explained about as much as the shadows
        ("suspects", np.int64),  # those shadows
        ("at_stake", np.float64),  # the most energy that the radio was seen to explain
        ("severe", np.bool_),  # whether that was so much that the first paths were placed badly
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Contest(Bundle):
    standing: Array  # (1,) STANDING

    @classmethod
    def of(cls) -> "Contest":
        return cls(np.zeros(1, STANDING))


class Claim(NamedTuple):
    """What the radio would explain of a residual, and the margin of that over chance."""

    plain: float
    plain_margin: float
    skew: float
    skew_margin: float
    witnesses: float


@inlined
def open_contest(contest: Contest, deepest: int) -> None:
    standing = contest.standing[0]
    standing.depth, standing.deepest, standing.contender = IDEAL, deepest, IDEAL
    standing.suspects, standing.at_stake = 0, 0.0
    standing.severe = False


@kernel
def stake_claim(
    axes: Axes,
    sensors: Sensors,
    survey: Survey,
    basis: Basis,
    contest: Contest,
    noise_var: float,
    witnesses: float,
    n_shadows: int,
) -> Claim:
    standing = contest.standing[0]
    plain = skew = 0.0, 0.0
    if len(sensors.corrected) > 1 or (n_shadows > 1 and witnesses > _FEWEST_WITNESSES):
        if standing.depth < GAINS <= standing.deepest:
            plain = gain_evidence(axes, sensors, survey, basis, noise_var, any_bool(False))
        if standing.depth < SKEW <= standing.deepest and witnesses > _FEWEST_WITNESSES:
            skew = gain_evidence(axes, sensors, survey, basis, noise_var, any_bool(True))
    return Claim(plain[0], plain[1], skew[0], skew[1], witnesses)


@kernel
def claim_wins(
    sensors: Sensors, claim: Claim, gained: float, price: float, excess: float, n_shadows: int, contest: Contest
) -> bool:
    """Against new shadows that `gained` energy for a `price`. A close call is left to a trial of both fits."""
    standing = contest.standing[0]
    standing.at_stake = max(standing.at_stake, claim.plain)
    if claim.plain_margin > max(_SLACK * gained - price, 0.0):
        depth, explained, needed = GAINS, claim.plain, MOST_OF_EXCESS
    elif claim.skew_margin > 0 and claim.plain_margin + claim.skew_margin > gained - price:
        depth, explained, needed = SKEW, claim.plain + claim.skew, _SKEW_EXCESS
    else:
        return False
    is_one_row = len(sensors.corrected) == 1  # where any channel can pass for a path and a wild filter
    if explained <= needed * excess or (is_one_row and explained > _SEVERE):
        return False
    standing.contender, standing.at_stake = max(standing.contender, depth), max(standing.at_stake, explained)
    standing.suspects += n_shadows
    if is_one_row:
        return False
    if standing.at_stake < _PLAUSIBLE:
        return bool(gained < (_CLEAR + claim.witnesses) * explained or standing.suspects >= _MOST_SUSPECTS)
    return bool(standing.suspects >= max(_MOST_SUSPECTS, _SUSPECTS_PER_ELEMENT * widest_array(sensors)))


@inlined
def promote(contest: Contest) -> float:
    """Fit to the contender's depth from now on; return the worth under which a shadow may be a ghost."""
    standing = contest.standing[0]
    doubtful = _GHOST_WORTH * standing.at_stake * (standing.contender > standing.depth)
    standing.severe, doubtful = (
        not standing.severe and standing.at_stake > _SEVERE,
        math.inf if standing.severe else doubtful,
    )
    standing.depth = standing.contender = max(standing.contender, standing.depth, GAINS)
    standing.suspects, standing.at_stake = 0, 0.0
    return doubtful

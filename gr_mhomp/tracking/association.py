"""Which path continues which track, and by how much the receiver's timing has moved them all.

Scores are the log of the odds that a path is a track's, against its being new.
"""

from typing import NamedTuple

import numpy as np

from gr_mhomp.support.checks import Array
from gr_mhomp.tracking.space import DELAY, Sightings, Space, wrapped

_WOBBLE_VAR = 0.07**2  # cells squared, of a path that hides another; less breaks its track, more confuses neighbours
_TAIL = 4.0  # Student's degrees of freedom: fewer forgive a stray sighting, and reach further for a wrong one
_NEIGHBOURHOOD_CELLS = 8.0  # paths come in clusters, so a new one is likelier near a track than the window's size says
_NEW_PATH_SCORE = -0.5  # lower keeps tracks through jumps, and gives a dead track's id to a new neighbour
_POWER_SPREAD_DB = 4.0  # of a path from frame to frame, in fading
_POWER_RANGE_DB = 40.0
_N_SHIFTS = 8  # pairs whose difference in delay is tried as the timing's jump
_STEADIEST_VAR = 0.002**2  # of any timing; more passes the noise of the strongest path on to all smoothed delays


class Pairs(NamedTuple):
    tracks: Array
    paths: Array
    errors: Array  # (pairs, axes) in cells, after the jump
    jump: float  # cells


def associate(space: Space, tracks: Array, seen: Sightings, jitter_var: float) -> Pairs:
    """`jitter_var` is the variance that the timing's jumps have had so far."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and most flowgraphs track nothing

    known = seen.known[:, None]
    errors = wrapped(seen.position[:, None] - tracks["position"].T[:, :, None], space.period[:, None, None]) * known
    variances = tracks["position_var"].T[:, :, None] + seen.variance[:, None] + _WOBBLE_VAR
    extent = np.minimum(space.n_cells, _NEIGHBOURHOOD_CELLS)[:, None, None]
    best = _peak_score(variances, extent) * known
    rest = best.sum(axis=0) - _misfit(errors[:DELAY], variances[:DELAY]).sum(axis=0) + _other_evidence(tracks, seen)
    delays, delay_vars, period = errors[DELAY], variances[DELAY], space.period[DELAY]

    jump = _likeliest_jump(rest, delays, delay_vars, period, seen.power_db, jitter_var + _WOBBLE_VAR)
    for _ in range(2):  # the first jump is one pair's, with that pair's noise
        left = wrapped(delays - jump, period)
        scores = np.maximum(rest - _misfit(left, delay_vars), 0)
        rows, columns = linear_sum_assignment(scores, maximize=True)
        paired = scores[rows, columns] > 0
        rows, columns = rows[paired], columns[paired]
        offsets = left[rows, columns]
        weights = 1 / (delay_vars[rows, columns] - _WOBBLE_VAR + offsets**2 / _TAIL)
        steadiness = 1 / (jitter_var + _STEADIEST_VAR + jump**2 / _TAIL)
        jump = float(weights @ (offsets + jump) / (weights.sum() + steadiness))
    errors = errors[:, rows, columns]
    errors[DELAY] = wrapped(errors[DELAY] - jump, period) * seen.known[DELAY, columns]
    return Pairs(rows, columns, errors.T, jump)


def _peak_score(variance: Array | float, extent: Array | float) -> Array:
    """Of a perfect prediction, against a place drawn evenly from `extent`. A vague one tells nothing."""
    return 0.5 * np.log1p(extent**2 / (2 * np.pi * variance))


def _misfit(error: Array, variance: Array | float) -> Array:
    return (_TAIL + 1) / 2 * np.log1p(error**2 / (_TAIL * variance))


def _other_evidence(tracks: Array, seen: Sightings) -> Array:
    """(tracks, paths): like power, and a track that has been seen often and lately."""
    spread = _POWER_SPREAD_DB**2
    power = _peak_score(spread, _POWER_RANGE_DB) - _misfit(seen.power_db - tracks["power_db"][:, None], spread)
    alive = -np.log((1 + tracks["n_missed"]) * (1 + 2 / tracks["n_seen"]))
    return power + (alive - _NEW_PATH_SCORE)[:, None]


def _likeliest_jump(
    rest: Array, delays: Array, delay_vars: Array, period: float, power_db: Array, jitter_var: float
) -> float:
    """Strong paths propose it, and all paths vote."""
    proposers = np.argsort((rest + power_db / 10).ravel())[-_N_SHIFTS:]
    jumps = np.append(0.0, delays.ravel()[proposers])
    scores = rest - _misfit(wrapped(delays - jumps[:, None, None], period), delay_vars)
    votes = scores.max(axis=1, initial=0).sum(axis=1) - np.log1p(jumps**2 / jitter_var)  # Cauchy: any clock may slip
    return float(jumps[votes.argmax()])

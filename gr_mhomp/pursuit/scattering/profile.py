"""The likeliest delay profile of the scattering: where it starts, where it ends, and its level in between.

A **sweep** factorises the scatterers from one edge outward, which scores every place for the other edge at once.
Between sweeps, each level moves toward the power that the filter finds there (MacKay's update, over a few cells).
"""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.noise import NoiseTest
from gr_mhomp.pursuit.scattering.score import LEVEL_PRICE, TEMPERATURE, Prior, level_width, likeliest_noise, misfit
from gr_mhomp.pursuit.scattering.segments import (
    MOST_POINTS,
    Segments,
    correlate,
    is_like_loaded,
    lay_grid,
    load_segment,
    piece_energy,
    spread_pick,
)
from gr_mhomp.pursuit.scattering.wiener import ROUNDING, Wiener, factorise, log_pivot, whiten_correlations
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.whitening import RUN, inverse_diagonals, row_energy, whiten_back
from gr_mhomp.support.checks import Array

_MAX_GRIDS = 6  # two or three do, unless the scattering leaves few samples to the noise
_FIRST_MARGIN_CELLS = 1.5  # around a guess, which is as blurred as a path's main lobe
_MARGIN, _MARGIN_POINTS = 0.15, 2  # of the profile's length, and besides: room for its edges to move outward
_SETTLED = 0.1  # of its length, and of the noise; a smaller change moves the error by under 0.4 dB
_SHORTEST_CELLS = 0.3  # anything shorter is a path
_LEAST_CHANCE = 0.01  # of a scatterer that is kept
_LEVELS = 1e-3, 1 / ROUNDING  # over the noise; from less, none could rise again

PROFILE = np.dtype(
    [
        ("low", np.float64),  # its edges
        ("high", np.float64),
        ("start", np.int64),  # and those as points of the grid
        ("end", np.int64),
        ("has_grid", np.bool_),  # else it is flat
        ("is_guess", np.bool_),
        ("given_var", np.float64),
        ("noise_var", np.float64),
        ("spent", np.float64),  # the share of the samples that paths have taken, and that hold no noise any more
        ("n_rows", np.int64),  # that it is fitted to, each segment of one counted alone
        ("n_samples", np.float64),  # in those
        ("energy", np.float64),
        ("sampled", np.float64),  # their share of all that it is for
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Profile(Bundle):
    state: Array  # (1,) PROFILE
    levels: Array  # (points,) the scattering's power in a cell, over the noise variance
    saved: Array  # (points,)
    scores: Array  # (points,) of each place for an edge
    found: Array  # (points,) the power that the filter finds in a scatterer, over its prior
    expected: Array  # (points,) and what it should

    @classmethod
    def of(cls) -> "Profile":
        return cls(np.zeros(1, PROFILE), *np.zeros((5, MOST_POINTS)))


@inlined
def guess_profile(prior: Prior, low: float, high: float, snr: float, given_var: float, profile: Profile) -> None:
    """A flat one, with `snr` times the noise variance in each row."""
    state, margin = profile.state[0], _FIRST_MARGIN_CELLS * prior.cell
    state.low, state.high, state.given_var = low - margin, high + margin, given_var
    state.has_grid, state.is_guess = False, True
    profile.levels.fill(min(max(snr * prior.cell / (state.high - state.low), 1.0), _LEVELS[1]))


@inlined
def widen_profile(prior: Prior, low: float, high: float, profile: Profile) -> None:
    """To take in those delays, or their alias if that is nearer."""
    state, margin, period = profile.state[0], _FIRST_MARGIN_CELLS * prior.cell, prior.last - prior.first
    if low - period >= prior.earliest and state.low - (low - period) < high - state.high:
        low, high = low - period, high - period
    state.low, state.high, state.is_guess = min(state.low, low - margin), max(state.high, high + margin), True


@kernel
def fit_profile(
    prior: Prior, test: NoiseTest, rows: Array, segments: Segments, wiener: Wiener, profile: Profile
) -> None:
    """To the listed rows, from a guess or from the last one. Leaves its scatterers in `wiener`."""
    state = profile.state[0]
    for attempt in range(_MAX_GRIDS):
        low, high, noise_var, was_guess = state.low, state.high, state.noise_var, state.is_guess
        _move_grid(prior, segments, profile)
        _sample_rows(rows, segments, wiener, profile)
        _sweep_both_ways(prior, test, segments, wiener, profile)
        moved = max(abs(state.low - low), abs(state.high - high))
        has_settled = moved < _SETTLED * (state.high - state.low) and state.noise_var > (1 - _SETTLED) * noise_var
        if attempt == _MAX_GRIDS - 1 or (has_settled and not was_guess):
            break
        _update_levels(prior, segments, wiener, profile)


@kernel
def refit_on_grid(
    prior: Prior, test: NoiseTest, rows: Array, segments: Segments, wiener: Wiener, profile: Profile
) -> None:
    """To other rows, whose taps are to lie on the same delays."""
    state = profile.state[0]
    state.is_guess, state.end = True, segments.grid[0].n_points
    _sample_rows(rows, segments, wiener, profile)
    _sweep_both_ways(prior, test, segments, wiener, profile)
    _update_levels(prior, segments, wiener, profile)
    _sweep_both_ways(prior, test, segments, wiener, profile)


@inlined
def _move_grid(prior: Prior, segments: Segments, profile: Profile) -> None:
    state, grid = profile.state[0], segments.grid[0]
    first, spacing, last_point = (grid.first, grid.spacing, grid.n_points - 1) if state.has_grid else (0.0, math.inf, 0)
    margin = _MARGIN * (state.high - state.low) + (_MARGIN_POINTS * spacing if state.has_grid else 0.0)
    lay_grid(max(state.low - margin, prior.earliest), min(state.high + margin, prior.last), segments)
    for point in range(last_point + 1):
        profile.saved[point] = profile.levels[point]
    for point in range(grid.n_points):
        nearest = round((grid.first + point * grid.spacing - first) / spacing)
        is_new = state.is_guess and not 0 <= nearest <= last_point  # a widening starts from the noise's level
        profile.levels[point] = 1.0 if is_new else profile.saved[min(max(nearest, 0), last_point)]
    state.start, state.end, state.has_grid = 0, grid.n_points, True


@kernel
def _sample_rows(rows: Array, segments: Segments, wiener: Wiener, profile: Profile) -> None:
    """A run of them, in the fullest segment and in those like it, tells the profile as well as all would."""
    state, n_segments, fullest, count = profile.state[0], segments.grid[0].n_segments, 0, 0
    for index in range(n_segments):
        fullest = index if segments.list[index].n_samples > segments.list[fullest].n_samples else fullest
    load_segment(fullest, segments)
    state.energy = 1e-100
    for index in range(n_segments):
        wanted = min(len(rows), RUN - count) if count < RUN and is_like_loaded(segments, index) else 0
        for pick in range(wanted):
            wiener.pieces[count, 0], wiener.pieces[count, 1] = spread_pick(rows, pick, wanted), index
            state.energy, count = state.energy + piece_energy(segments.rows, wiener.pieces[count], segments), count + 1
    correlate(segments.rows, wiener.pieces[:count], segments, wiener.correlations)
    state.n_rows, state.n_samples = count, count * segments.list[fullest].n_samples * (1 - state.spent)
    state.sampled = count / (len(rows) * n_segments)


@kernel
def _sweep_both_ways(prior: Prior, test: NoiseTest, segments: Segments, wiener: Wiener, profile: Profile) -> None:
    """A guess's levels are too wrong to place an edge by, so its first sweep only mends them."""
    state, grid = profile.state[0], segments.grid[0]
    for backward in (True, False):
        _sweep(prior, test, backward, not state.is_guess, segments, wiener, profile)
        if backward:
            _update_levels(prior, segments, wiener, profile)
        state.is_guess = False
    state.low = grid.first + (state.start - 0.5) * grid.spacing
    state.high = grid.first + (state.end - 0.5) * grid.spacing
    _average_over_ends(profile.scores, wiener)


@inlined
def _pool_points(prior: Prior, segments: Segments, profile: Profile) -> float:
    """That share a level. A segment resolves less than the band does."""
    grid, segment, places = segments.grid[0], segments.list[segments.grid[0].loaded], segments.places
    narrowing = (places[-1] - places[0]) / (places[segment.end - 1] - places[segment.start] + 1e-30)
    spread = grid.n_points * grid.spacing
    width = level_width(prior, spread, profile.state[0].n_rows / narrowing)
    return float(min(max(width, narrowing * prior.cell), spread) / grid.spacing)


@inlined
def _sweep(
    prior: Prior, test: NoiseTest, backward: bool, may_cut: bool, segments: Segments, wiener: Wiener, profile: Profile
) -> None:
    state, grid, scores = profile.state[0], segments.grid[0], profile.scores
    wiener.sizes[0] = size = state.end if backward else grid.n_points - state.start
    for index in range(size):
        wiener.points[index] = point = state.end - 1 - index if backward else state.start + index
        wiener.amplitudes[index] = math.sqrt(profile.levels[point] * grid.spacing / prior.cell)
    factorise(segments, wiener)
    whiten_correlations(state.n_rows, wiener)
    fewest = min(math.ceil(_SHORTEST_CELLS * prior.cell / grid.spacing), size) if may_cut else size
    point_price = LEVEL_PRICE * state.sampled / _pool_points(prior, segments, profile)
    left, price, best = state.energy, 0.0, fewest - 1
    for index in range(size):
        left = max(left - row_energy(wiener.vectors, index, state.n_rows), ROUNDING * state.energy)
        price += state.n_rows * log_pivot(wiener, index) + point_price
        scores[index] = (
            misfit(test, state.given_var, left, state.n_samples) + price if index >= fewest - 1 else math.inf
        )
        if scores[index] <= scores[best] and index >= best:
            best, state.noise_var = index, likeliest_noise(test, state.given_var, left, state.n_samples)
    wiener.sizes[1] = best + 1
    state.start, state.end = (state.end - best - 1, state.end) if backward else (state.start, state.start + best + 1)


@inlined
def _average_over_ends(scores: Array, wiener: Wiener) -> None:
    """The filters of all ends, weighted by their likelihood, are one filter with these chances."""
    lowest, summed, chances = scores[wiener.sizes[1] - 1], 0.0, wiener.chances
    for index in range(wiener.sizes[0] - 1, -1, -1):
        summed += math.exp((lowest - scores[index]) / TEMPERATURE)
        chances[index] = summed
    for index in range(wiener.sizes[0]):
        chances[index] /= summed
    while wiener.sizes[0] > wiener.sizes[1] and chances[wiener.sizes[0] - 1] < _LEAST_CHANCE:
        wiener.sizes[0] -= 1


@kernel
def _update_levels(prior: Prior, segments: Segments, wiener: Wiener, profile: Profile) -> None:
    """After a sweep. Beyond its edges the profile stays level, ready for them to move."""
    state = profile.state[0]
    size = wiener.sizes[1]
    levels = profile.levels
    reach = _pool_points(prior, segments, profile)
    wiener.chances.fill(1)
    whiten_back(wiener.whitener, size, state.n_rows, wiener.chances, wiener.vectors)
    inverse_diagonals(wiener.whitener, size, profile.expected)
    for index in range(size):
        profile.found[index] = row_energy(wiener.vectors, index, state.n_rows) / (state.n_rows * state.noise_var)
    for index in range(size):
        found, expected = 0.0, 1e-12
        for other in range(max(index - int(reach), 0), min(index + int(reach) + 1, size)):
            weight = reach - abs(other - index)
            found, expected = found + weight * profile.found[other], expected + weight * (1 - profile.expected[other])
        point = wiener.points[index]
        levels[point] = min(max(levels[point] * found / expected, _LEVELS[0]), _LEVELS[1])
    levels[: state.start].fill(levels[state.start])
    levels[state.end :].fill(levels[state.end - 1])

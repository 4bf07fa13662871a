"""Fit and score the models of a frame that have scattering in them."""

import math
from typing import NamedTuple

from gr_mhomp.pursuit.faults.sensors import fill_row_precisions, rows_in_use
from gr_mhomp.pursuit.motion.modes import list_rows, rows_to_modes, taps_from_modes
from gr_mhomp.pursuit.noise import working_variance
from gr_mhomp.pursuit.path_set import PathSet, copy_path
from gr_mhomp.pursuit.rounds.fitting import Fit
from gr_mhomp.pursuit.scattering.forecast import (
    Rise,
    crowded_delay,
    find_rise,
    first_guess,
)
from gr_mhomp.pursuit.scattering.posterior import add_path_taps, add_tap
from gr_mhomp.pursuit.scattering.profile import fit_profile, guess_profile, refit_on_grid, widen_profile
from gr_mhomp.pursuit.scattering.prominent import drop_unpaid, step_paths
from gr_mhomp.pursuit.scattering.remainder import measure_remainder
from gr_mhomp.pursuit.scattering.score import (
    break_even,
    likeliest_noise,
    misfit,
    path_price,
    profile_price,
    spent_share,
)
from gr_mhomp.pursuit.scattering.segments import Segments, energy_between, take_rows
from gr_mhomp.pursuit.scattering.wiener import filter_rows
from gr_mhomp.pursuit.steps import axes_in_use, given_noise
from gr_mhomp.pursuit.synthesis import synthesise
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.support.checks import Array

_MAX_WIDENINGS = 3  # each bares at least 10 dB more
MINOR = 0.1
"""Paths with this share of the energy, or of the unknowns, change the scattering's fit by 0.4 dB."""


class Model(NamedTuple):
    score: float
    noise_var: float
    first_tap: int
    end_tap: int


@kernel
def take_residual(work: Workspace, fit: Fit, frame: Array, paths: PathSet, count: int, channel: Array) -> float:
    """What those paths leave is what the scattering is fitted to next. Returns its energy."""
    work.profile.state[0].spent = spent_share(work.test, count)
    synthesise(axes_in_use(work), paths, count, math.sqrt(fit.energy), work.synthesis, channel)
    return take_rows(axes_in_use(work), frame, channel, fit.energy**-0.5, work.segments)


@inlined
def _all_rows(work: Workspace) -> int:
    return list_rows(axes_in_use(work), 1, 1, 0, work.listed_rows)


@kernel
def fit_scattering(work: Workspace, fit: Fit, energy: float, first: float, last: float) -> None:
    """To work.segments.rows, which hold that energy, from a guess of its delays."""
    n_rows = _all_rows(work)
    snr = (energy / working_variance(work.test, fit.noise) - work.test.samples[0]) / n_rows
    guess_profile(work.prior, first, last, snr, given_noise(work, fit.energy), work.profile)
    _fit_and_widen(work, work.listed_rows[:n_rows])


@kernel
def _fit_and_widen(work: Workspace, rows: Array) -> None:
    """For as long as the filter bares more."""
    prior, segments, wiener, state = work.prior, work.segments, work.wiener, work.profile.state[0]
    for widenings in range(_MAX_WIDENINGS + 1):
        fit_profile(prior, work.test, rows, segments, wiener, work.profile)
        if widenings == _MAX_WIDENINGS:
            break
        looks = measure_remainder(axes_in_use(work), rows, segments, wiener, work.transform, work.remainder)
        profile = work.remainder.profile[0, 0]
        rise = find_rise(prior, work.axes.info[-1], work.test, profile, looks, state.noise_var, work.forecast)
        if rise.lead < 0 or (state.low < rise.first and rise.last < state.high):
            break
        widen_profile(prior, rise.first, rise.last, work.profile)


@kernel
def fit_prominent(work: Workspace, fit: Fit, frame: Array, rise: Rise, peak: float, channel: Array) -> int:
    """The paths that stand out, and scattering in place of the others. Returns how many paths stay.

    The first profile takes in all that is not clear of its surroundings, and each candidate must then pay against that.
    """
    prominent, forecast, state, count = work.prominent, work.forecast, work.profile.state[0], 1
    threshold, n_rows = break_even(work.prior, work.test), rows_in_use(work.sensors)
    candidate = min(n_rows / (2 * threshold), 1.0)  # few rows make a path's surroundings a poor measure
    prominent.paths.gain[0].fill(0)  # the frame's highest peak, which the pursuit may have taken apart since
    for path in range(fit.n_paths):
        if forecast.clearances[path] > candidate and count < len(work.paths.gain):
            copy_path(work.paths, path, prominent.paths, count)
            if forecast.clearances[path] < 1:
                prominent.paths.gain[count].fill(0)
            count += 1
    first, last = first_guess(
        work.prior, forecast, fit.n_paths, crowded_delay(work.prior, forecast, fit.n_paths, peak, n_rows), rise, n_rows
    )
    fit_scattering(work, fit, take_residual(work, fit, frame, prominent.paths, count, channel), first, last)
    fill_row_precisions(work.sensors, prominent.precisions)
    needed = min(threshold, state.n_rows / 2)  # a path that is still part of its level cannot outgrow that one's looks
    count = _step_prominent(work, fit, frame, count, needed, channel)
    count = _step_prominent(work, fit, frame, count, needed, channel)
    if needed < threshold or prominent.energies[:count].sum() > MINOR:  # else the profile is as good without them
        fit_profile(
            work.prior, work.test, work.listed_rows[: _all_rows(work)], work.segments, work.wiener, work.profile
        )
        count = _step_prominent(work, fit, frame, count, threshold, channel)
    return int(count)


@kernel
def _step_prominent(work: Workspace, fit: Fit, frame: Array, count: int, needed: float, channel: Array) -> int:
    axes, prominent = axes_in_use(work), work.prominent
    step_paths(axes, count, work.profile.state[0].noise_var, work.segments, work.wiener, prominent)
    count = drop_unpaid(axes.info[-1], work.test.peak_thresholds[0], needed, count, prominent)
    take_residual(work, fit, frame, prominent.paths, count, channel)
    return count


@inlined
def score_mixed(work: Workspace, fit: Fit, count: int) -> Model:
    first_tap = work.posterior.count[0]
    price = 0.0
    prominent = work.prominent
    scale = math.sqrt(fit.energy)
    for path in range(count):
        price += path_price(work.test, path, prominent.snrs[path])
    add_path_taps(axes_in_use(work), work.prior, prominent.paths, count, scale, 0.0, work.synthesis, work.posterior)
    return score_scattering(work, fit, price, prominent.noise_var[0], first_tap)


@kernel
def score_scattering(work: Workspace, fit: Fit, price: float, priced_var: float, first_tap: int) -> Model:
    """The one that was last fitted; adds its taps. The paths beside it have that price in noise of `priced_var`."""
    axes, segments, posterior, state = axes_in_use(work), work.segments, work.posterior, work.profile.state[0]
    n_modes, stride = rows_to_modes(work.motion, work.sensors, segments.rows)
    if n_modes > 1:  # a slow channel stands higher over the noise in its mean than in any symbol
        energy = _energy_of(segments, work.listed_rows[: _all_rows(work)])
        rows = work.listed_rows[: list_rows(axes, n_modes, stride, 0, work.listed_rows)]
        if _energy_of(segments, rows) > energy / 2:
            widen_profile(work.prior, state.low, state.high, work.profile)
            _fit_and_widen(work, rows)
    grid, start = segments.grid[0], posterior.count[0]
    for segment in segments.list[: grid.n_segments]:
        for point in range(grid.n_points):
            add_tap(grid.first + point * grid.spacing, segment.low, segment.high, posterior)
    gains, left, pays = posterior.gains[start : posterior.count[0]], 0.0, True
    for mode in range(n_modes):  # each has a profile of its own, until one is not worth it
        rows = work.listed_rows[: list_rows(axes, n_modes, stride, mode, work.listed_rows)]
        energy = _energy_of(segments, rows)
        if pays:
            if n_modes > 1:
                refit_on_grid(work.prior, work.test, rows, segments, work.wiener, work.profile)
            found = filter_rows(axes, rows, math.sqrt(fit.energy), segments, work.wiener, gains)
            own_price = found.log_det + profile_price(work.prior, state.high - state.low, len(rows))
            pays = mode == 0 or energy - found.left > own_price * state.noise_var
            energy, price = (found.left, price + own_price) if pays else (energy, price)
            for row in rows[: 0 if pays else len(rows)]:
                gains[:, row] = 0
        left += energy
    if n_modes > 1:
        taps_from_modes(work.motion, False, gains)
    n_samples = work.test.samples[0] * (1 - state.spent)
    price += work.test.samples[0] * state.spent * math.log(priced_var)
    noise_var = likeliest_noise(work.test, state.given_var, left, n_samples)
    return Model(misfit(work.test, state.given_var, left, n_samples) + price, noise_var, first_tap, posterior.count[0])


@kernel
def _energy_of(segments: Segments, rows: Array) -> float:
    energy = 0.0
    for row in rows:
        energy += energy_between(segments.rows, row, 0, len(segments.places))
    return energy

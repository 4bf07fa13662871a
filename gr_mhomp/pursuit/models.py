"""Paths, scattering or both: four models of a frame, compared by one score and averaged by their likelihood."""

import math
from typing import NamedTuple

from gr_mhomp.pursuit.faults.sensors import fill_row_precisions, rows_in_use
from gr_mhomp.pursuit.motion.modes import list_rows, rows_to_modes, taps_from_modes
from gr_mhomp.pursuit.noise import working_variance
from gr_mhomp.pursuit.path_set import PathSet, copy_path
from gr_mhomp.pursuit.rounds import Fit
from gr_mhomp.pursuit.scattering.forecast import (
    Rise,
    extent_of,
    find_rise,
    may_replace,
    measure_clearances,
    price_paths,
)
from gr_mhomp.pursuit.scattering.posterior import add_path_taps, add_tap, keep_taps, write_channel
from gr_mhomp.pursuit.scattering.profile import fit_profile, guess_profile, refit_on_grid, widen_profile
from gr_mhomp.pursuit.scattering.prominent import drop_unpaid, step_paths
from gr_mhomp.pursuit.scattering.remainder import measure_remainder
from gr_mhomp.pursuit.scattering.score import (
    TEMPERATURE,
    likeliest_noise,
    misfit,
    path_price,
    profile_price,
    samples_across,
)
from gr_mhomp.pursuit.scattering.segments import Segments, energy_between, take_rows
from gr_mhomp.pursuit.scattering.wiener import filter_rows
from gr_mhomp.pursuit.steps import axes_in_use, given_noise
from gr_mhomp.pursuit.synthesis import synthesise
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import any_bool, any_int, inlined, kernel
from gr_mhomp.support.checks import Array

_CANDIDATE = 0.25  # of the clearance that a path needs: the paths around it may have grown to cancel each other
_MAX_WIDENINGS = 3  # each bares at least 10 dB more
_LEAST_SHARE = 0.02  # a model with less changes the error by under 0.1 dB, and its taps cost time
_MINOR = 0.1  # paths with this share of the energy, or of the unknowns, change the scattering's fit by 0.4 dB


class Model(NamedTuple):
    score: float
    noise_var: float
    first_tap: int
    end_tap: int


class Verdict(NamedTuple):
    is_diffuse: bool
    """Whether the frame clearly holds more than the pursuit's paths."""
    n_prominent: int
    """If those clearly only stand in for scatterers, how many are left in work.prominent. Else zero."""
    noise_var: float


@kernel
def weigh_models(work: Workspace, fit: Fit, frame: Array, channel: Array) -> Verdict:
    """`channel` holds the pursuit's paths. Unless they are the best model, the posterior replaces them there."""
    prior, test, forecast, line, count = work.prior, work.test, work.forecast, work.axes.info[-1], fit.n_paths
    n_rows, noise_var, given_var = (
        rows_in_use(work.sensors),
        working_variance(test, fit.noise),
        given_noise(work, fit.energy),
    )
    work.posterior.count[0] = 0
    price = price_paths(prior, test, work.paths, work.solver.worth, count, noise_var, forecast) + work.gain_fit.price[1]
    if not prior.is_possible:
        return Verdict(False, 0, fit.noise.variance)
    rise = find_rise(prior, line, test, work.scan.profile[0, 0], n_rows, given_var, forecast)
    measure_clearances(prior, line, work.scan, test, count, n_rows, forecast)
    tries_mixed = may_replace(prior, line, work.scan, forecast, count, 1.0, rise, n_rows, noise_var)
    tries_scattering = may_replace(prior, line, work.scan, forecast, count, math.inf, rise, n_rows, noise_var)
    if not (tries_mixed or tries_scattering or rise.evidence > 0):
        return Verdict(False, 0, fit.noise.variance)

    left = take_rows(axes_in_use(work), frame, channel, fit.energy**-0.5, work.segments)
    paths = Model(misfit(test, given_var, left, test.samples[0]) + price, fit.noise.variance, 0, 0)
    paths_and_rest = mixed = scattering = Model(math.inf, 0.0, 0, 0)
    n_prominent = any_int(0)
    if rise.evidence > 0 and not (tries_mixed and fit.noise.residual > 0.5):  # paths that leave most are no model
        _fit_scattering(work, fit, left, rise.first, rise.last)
        paths_and_rest = _filter(work, fit, price, work.posterior.count[0])
    if tries_mixed:
        n_prominent = _fit_prominent(work, fit, frame, rise, channel)
        mixed = _filter_around_prominent(work, fit, n_prominent)
        spread = work.profile.state[0].high - work.profile.state[0].low
        tries_scattering &= n_prominent * test.samples_per_path > _MINOR * n_rows * samples_across(prior, spread)
    if tries_scattering:
        first, last = _with_rise(rise, extent_of(forecast, count, math.inf))
        _fit_scattering(work, fit, _take_residual(work, fit, frame, work.paths, any_int(0), channel), first, last)
        scattering = _filter(work, fit, 0.0, work.posterior.count[0])

    stand_ins = min(mixed.score, scattering.score) < min(paths.score, paths_and_rest.score) - prior.clear_lead
    if stand_ins and not tries_mixed:
        n_prominent = _fit_prominent(work, fit, frame, rise, channel)
    best = _average(work, fit, (paths, paths_and_rest, mixed, scattering), channel)
    is_diffuse = best.score < paths.score - prior.clear_lead * (count > 0)
    return Verdict(is_diffuse, n_prominent * stand_ins, best.noise_var if is_diffuse else fit.noise.variance)


@inlined
def _with_rise(rise: Rise, extent: tuple[float, float]) -> tuple[float, float]:
    return (min(extent[0], rise.first), max(extent[1], rise.last)) if rise.evidence > 0 else extent


@kernel
def _take_residual(work: Workspace, fit: Fit, frame: Array, paths: PathSet, count: int, channel: Array) -> float:
    synthesise(axes_in_use(work), paths, count, math.sqrt(fit.energy), work.synthesis, channel)
    return take_rows(axes_in_use(work), frame, channel, fit.energy**-0.5, work.segments)


@inlined
def _all_rows(work: Workspace) -> int:
    return list_rows(axes_in_use(work), any_int(1), any_int(1), any_int(0), work.listed_rows)


@kernel
def _fit_scattering(work: Workspace, fit: Fit, energy: float, first: float, last: float) -> None:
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
def _fit_prominent(work: Workspace, fit: Fit, frame: Array, rise: Rise, channel: Array) -> int:
    """The paths that stand out, and scattering in place of the others. Returns how many paths stay.

    The first profile takes in all that is not clear of its surroundings, and each candidate must then pay against that.
    """
    prominent, forecast, state, count = work.prominent, work.forecast, work.profile.state[0], any_int(1)
    prominent.paths.gain[0].fill(0)  # the frame's highest peak, which the pursuit may have taken apart since
    for path in range(fit.n_paths):
        if forecast.clearances[path] > _CANDIDATE and count < len(work.paths.gain):
            copy_path(work.paths, path, prominent.paths, count)
            if forecast.clearances[path] < 1:
                prominent.paths.gain[count].fill(0)
            count += 1
    first, last = extent_of(forecast, fit.n_paths, 1.0)
    first, last = _with_rise(rise, (first, last) if first <= last else extent_of(forecast, fit.n_paths, math.inf))
    _fit_scattering(work, fit, _take_residual(work, fit, frame, prominent.paths, count, channel), first, last)
    fill_row_precisions(work.sensors, prominent.precisions)
    threshold = work.test.peak_thresholds[0]
    needed = min(threshold, state.n_rows / 2)  # a path that is still part of its level cannot outgrow that one's looks
    count = _step_prominent(work, fit, frame, count, needed, channel)
    count = _step_prominent(work, fit, frame, count, needed, channel)
    if needed < threshold or prominent.energies[:count].sum() > _MINOR:  # else the profile is as good without them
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
    _take_residual(work, fit, frame, prominent.paths, count, channel)
    return count


@inlined
def _filter_around_prominent(work: Workspace, fit: Fit, count: int) -> Model:
    first_tap, price, prominent, scale = (
        work.posterior.count[0],
        work.gain_fit.price[1],
        work.prominent,
        math.sqrt(fit.energy),
    )
    for path in range(count):
        price += path_price(work.test, path, prominent.snrs[path])
    add_path_taps(axes_in_use(work), work.prior, prominent.paths, count, scale, 0.0, work.synthesis, work.posterior)
    return _filter(work, fit, price, first_tap)


@kernel
def _filter(work: Workspace, fit: Fit, price: float, first_tap: int) -> Model:
    """Score the scattering that was last fitted, beside paths of that price, and add its taps."""
    axes, segments, posterior, state = axes_in_use(work), work.segments, work.posterior, work.profile.state[0]
    n_modes, stride = rows_to_modes(work.motion, work.sensors, segments.rows)
    if n_modes > 1:  # a slow channel stands higher over the noise in its mean than in any symbol
        energy = _energy_of(segments, work.listed_rows[: _all_rows(work)])
        rows = work.listed_rows[: list_rows(axes, n_modes, stride, any_int(0), work.listed_rows)]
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
        taps_from_modes(work.motion, any_bool(False), gains)
    n_samples = work.test.samples[0]
    noise_var = likeliest_noise(work.test, state.given_var, left, n_samples)
    return Model(misfit(work.test, state.given_var, left, n_samples) + price, noise_var, first_tap, posterior.count[0])


@kernel
def _energy_of(segments: Segments, rows: Array) -> float:
    energy = 0.0
    for row in rows:
        energy += energy_between(segments.rows, row, any_int(0), len(segments.places))
    return energy


@inlined
def _average(work: Workspace, fit: Fit, models: tuple[Model, Model, Model, Model], channel: Array) -> Model:
    """The first two have the pursuit's paths. Returns the best."""
    axes, posterior, best, summed, scale = axes_in_use(work), work.posterior, models[0], 0.0, math.sqrt(fit.energy)
    for model in models:
        best = model if model.score < best.score else best
    if best.score == models[0].score:
        posterior.count[0] = 0
        synthesise(axes, work.paths, fit.n_paths, scale, work.synthesis, channel)
        return best
    for model in models:
        summed += _odds(model, best)
    for model in models:
        posterior.shares[model.first_tap : model.end_tap].fill(_odds(model, best) / summed)
    share = (_odds(models[0], best) + _odds(models[1], best)) / summed
    add_path_taps(axes, work.prior, work.paths, fit.n_paths, share * scale, scale, work.synthesis, posterior)
    keep_taps(-math.inf, math.inf, posterior)
    write_channel(posterior, channel)
    return best


@inlined
def _odds(model: Model, best: Model) -> float:
    odds = math.exp((best.score - model.score) / TEMPERATURE)
    return odds if odds > _LEAST_SHARE else 0.0

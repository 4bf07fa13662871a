"""Paths, scattering or both: four models of a frame, compared by one score and averaged by their likelihood."""

import math
from typing import NamedTuple

from gr_mhomp.pursuit.alternatives import (
    MINOR,
    Model,
    fit_prominent,
    fit_scattering,
    score_mixed,
    score_scattering,
    take_residual,
)
from gr_mhomp.pursuit.faults.sensors import rows_in_use
from gr_mhomp.pursuit.motion.modes import count_symbols
from gr_mhomp.pursuit.noise import working_variance
from gr_mhomp.pursuit.rounds.fitting import Fit
from gr_mhomp.pursuit.scattering.forecast import (
    Rise,
    find_rise,
    first_guess,
    is_scarce,
    measure_clearances,
    price_paths,
    scattering_lead,
)
from gr_mhomp.pursuit.scattering.posterior import add_path_taps, keep_taps, write_channel
from gr_mhomp.pursuit.scattering.score import (
    TEMPERATURE,
    delay_of,
    misfit,
    samples_across,
    spent_share,
)
from gr_mhomp.pursuit.steps import axes_in_use, given_noise, radio_price
from gr_mhomp.pursuit.synthesis import synthesise
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.support.checks import Array

_LEAST_SHARE = 0.02  # a model with less changes the error by under 0.1 dB, and its taps cost time


class Verdict(NamedTuple):
    is_diffuse: bool
    """Whether the frame clearly holds more than the pursuit's paths."""
    n_prominent: int
    """If those clearly only stand in for scatterers, how many are left in work.prominent. Else zero."""
    noise_var: float
    score: float
    """Of the best model, as in the raw frame."""


class Outlook(NamedTuple):
    """Which models are worth fitting."""

    price: float
    """Of the pursuit's paths."""
    rise: Rise
    tries_mixed: bool
    tries_scattering: bool
    may_replace: bool
    """Whether either might win, if scattering spared the radio's price too."""
    score: float
    """What the paths and the rest are expected to reach, as in `Verdict`."""


@kernel
def forecast_models(work: Workspace, fit: Fit) -> Outlook:
    prior, test, forecast, line, count = work.prior, work.test, work.forecast, work.axes.info[-1], fit.n_paths
    noise_var, given_var = working_variance(test, fit.noise), given_noise(work, fit.energy)
    price = price_paths(prior, test, work.paths, work.solver.worth, count, noise_var, forecast)
    if not prior.is_possible:
        return Outlook(price, Rise(0.0, 0.0, 0.0, -math.inf), False, False, False, math.inf)
    rise = find_rise(prior, line, test, work.scan.profile[0, 0], rows_in_use(work.sensors), given_var, forecast)
    n_rows = _independent_rows(work)
    measure_clearances(prior, line, work.scan, test, count, n_rows, forecast)
    mixed = scattering_lead(prior, line, work.scan, test, forecast, count, 1.0, rise, n_rows, noise_var)
    alone = scattering_lead(prior, line, work.scan, test, forecast, count, math.inf, rise, n_rows, noise_var)
    tries_mixed = mixed > 0 or _leaves_most(fit, rise)
    may_replace = tries_mixed or alone + radio_price(work) > 0
    score = _paths_score(work, fit, fit.noise.residual, price) - max(rise.lead, 0.0)
    return Outlook(price, rise, tries_mixed, alone > 0, may_replace, _in_raw_frame(work, fit, score))


@inlined
def _independent_rows(work: Workspace) -> int:
    """A slow channel is the same in all symbols."""
    return max(rows_in_use(work.sensors) // count_symbols(work.motion), 1)


@inlined
def _leaves_most(fit: Fit, rise: Rise) -> bool:
    """Such paths are no model of the frame."""
    return fit.n_paths > 0 and rise.lead > 0 and fit.noise.residual > 0.5


@kernel
def _paths_score(work: Workspace, fit: Fit, left: float, price: float) -> float:
    test, spent = work.test, spent_share(work.test, fit.n_paths) * work.test.samples[0]
    score = misfit(test, given_noise(work, fit.energy), left, test.samples[0] - spent)
    return score + spent * math.log(working_variance(test, fit.noise)) + price


@inlined
def _in_raw_frame(work: Workspace, fit: Fit, score: float) -> float:
    scale = fit.energy / work.sensors.summary[0].noise_scale
    return float(score + radio_price(work) + work.test.samples[0] * math.log(scale))


@kernel
def weigh_models(work: Workspace, fit: Fit, outlook: Outlook, frame: Array, channel: Array) -> Verdict:
    """`channel` holds the pursuit's paths. Unless they are the best model, the posterior replaces them there."""
    prior, test, forecast, count, n_rows = work.prior, work.test, work.forecast, fit.n_paths, _independent_rows(work)
    (price, rise, tries_mixed, tries_scattering, _, _), noise_var = outlook, working_variance(test, fit.noise)
    work.posterior.count[0] = 0
    if not (tries_mixed or tries_scattering or rise.evidence > 0):
        return Verdict(False, 0, fit.noise.variance, outlook.score)

    left = take_residual(work, fit, frame, work.paths, count, channel)
    paths = Model(_paths_score(work, fit, left, price), fit.noise.variance, 0, 0)
    paths_and_rest = mixed = scattering = wide = Model(math.inf, 0.0, 0, 0)
    n_prominent, peak = 0, delay_of(prior, work.prominent.paths.position[0, -1])
    first, last = first_guess(prior, forecast, count, peak, rise, n_rows)
    if rise.evidence > 0 and not _leaves_most(fit, rise):
        fit_scattering(work, fit, left, rise.first, rise.last)
        paths_and_rest = score_scattering(work, fit, price, noise_var, work.posterior.count[0])
    if tries_mixed:
        n_prominent = fit_prominent(work, fit, frame, rise, peak, channel)
        mixed = score_mixed(work, fit, n_prominent)
        tries_scattering = n_prominent * test.samples_per_path > MINOR * n_rows * samples_across(prior, last - first)
    if tries_scattering:
        fit_scattering(work, fit, take_residual(work, fit, frame, work.paths, 0, channel), first, last)
        scattering = score_scattering(work, fit, 0.0, noise_var, work.posterior.count[0])
    if tries_scattering and is_scarce(test):  # weak, late scattering may have passed for noise
        energy = take_residual(work, fit, frame, work.paths, 0, channel)
        fit_scattering(work, fit, energy, first, max(last, first + (prior.last - prior.first) / 3))
        wide = score_scattering(work, fit, 0.0, noise_var, work.posterior.count[0])

    stand_ins = (
        min(mixed.score, scattering.score, wide.score) < min(paths.score, paths_and_rest.score) - prior.clear_lead
    )
    if stand_ins and not tries_mixed:
        n_prominent = fit_prominent(work, fit, frame, rise, peak, channel)
    best = _average(work, fit, (paths, paths_and_rest, mixed, scattering, wide), channel)
    is_diffuse = best.score < paths.score - prior.clear_lead * (count > 0)
    noise_var = best.noise_var if is_diffuse else fit.noise.variance
    return Verdict(is_diffuse, n_prominent * stand_ins, noise_var, _in_raw_frame(work, fit, best.score))


@inlined
def _average(work: Workspace, fit: Fit, models: tuple[Model, ...], channel: Array) -> Model:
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

"""Pursue a frame, and again for as long as the result shows something new about the radio.

A clean frame takes one pass. Another follows when the finished fit bares a bad sensor, and when
gains and shadows were too close to call: then the fit becomes the rival of one with gains,
or of one without, and the cheaper is kept.
"""

import math
from typing import NamedTuple

from gr_mhomp.pursuit.completion import complete_channel
from gr_mhomp.pursuit.faults.basis import gain_evidence
from gr_mhomp.pursuit.faults.contest import GAINS, IDEAL, MOST_OF_EXCESS, SKEW
from gr_mhomp.pursuit.faults.review import review_sensors
from gr_mhomp.pursuit.faults.rival import exchange
from gr_mhomp.pursuit.faults.sensors import raw_misfit, widest_array
from gr_mhomp.pursuit.faults.shadows import count_third_shadows, has_stray, is_shadow
from gr_mhomp.pursuit.models import Verdict, weigh_models
from gr_mhomp.pursuit.motion.doppler import expect_slopes, keeps_fading, settle_dopplers
from gr_mhomp.pursuit.noise import excess_energy, working_variance
from gr_mhomp.pursuit.refinement.shrinkage import expect_gains, shrink_gains
from gr_mhomp.pursuit.rounds import Fit, no_fit, pursue
from gr_mhomp.pursuit.scattering.signs import WEAK, is_clustered
from gr_mhomp.pursuit.squint import blurs_elements
from gr_mhomp.pursuit.steps import axes_in_use, frame_in_use, start_afresh, survey_channel
from gr_mhomp.pursuit.synthesis import synthesise
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import any_bool, any_int, inlined, kernel
from gr_mhomp.support.checks import Array

_MAX_REVIEWS = 3  # each finds what the last one's faults hid, and costs a whole fit
_MAX_TRIALS = 2  # one for the gains, one for the ghosts that they left
_FEWEST_THIRD_SHADOWS = 2  # that call for a trial; with one, clean frames would often pay for it
_MANY_THIRD_SHADOWS = 8  # that put fitted gains in doubt; with fewer, faulty frames would often be fitted as ideal too
_GHOSTLY_SHARE = 0.25  # of the paths; true clusters have fewer third shadows
_MANY_PATHS = 9  # a few true ones and as many ghosts would have had gains win by then
_MANY_ELEMENTS = 12  # on fewer, true gains often fail to win before their trial
_TIE = 3.0  # noise variances by which two fits of the same paths may differ


class Cost(NamedTuple):
    misfit: float
    """The residual's energy in the raw frame."""
    price: float
    """What the fit pays for its unknowns, in noise variances: about the log of its Occam factor."""


@kernel
def fit_channel(work: Workspace, frame: Array, raw_energy: float, channel: Array) -> tuple[Fit, Verdict]:
    """Leaves its posterior mean in `channel`, and in work.posterior too if that is more than the paths."""
    standing, fit, promotes = work.contest.standing[0], no_fit(), any_bool(False)
    rival, rival_cost = fit, Cost(0.0, 0.0)
    has_rival, has_been_tried, reviews, trials_left = False, False, 0, _MAX_TRIALS
    while True:
        fit, promotes = pursue(work, frame, raw_energy, channel, fit, promotes), any_bool(False)
        axes, rows, (count, noise, energy) = axes_in_use(work), frame_in_use(work, frame), fit
        fades = _shrink(work, fit)
        synthesise(axes, work.paths, count, math.sqrt(energy), work.synthesis, channel)
        if has_rival and _loses(work, fit, _cost(work, fit, rows, channel), rival_cost):
            _exchange_with_rival(work, any_bool(True))
            fit, has_rival, trials_left = rival, False, 0
            continue
        has_rival = not has_been_tried and _gains_cast_shadows(work, count)
        if has_rival:
            rival, rival_cost, has_been_tried = fit, _cost(work, fit, rows, channel), True
            _exchange_with_rival(work, any_bool(False))
            start_afresh(work, any_int(IDEAL))
            fit = no_fit()
            continue
        if not work.strict:
            survey_channel(work, frame, energy, channel)
        if standing.deepest > IDEAL and trials_left and count and _calls_for_trial(work, fit):
            rival, rival_cost, has_rival = fit, _cost(work, fit, rows, channel), True
            _exchange_with_rival(work, any_bool(False))

        work.posterior.count[0] = 0
        verdict = Verdict(False, 0, noise.variance) if has_rival else weigh_models(work, fit, rows, channel)
        if verdict.n_prominent and standing.depth > IDEAL:  # the gains have fitted a room
            start_afresh(work, any_int(IDEAL))
            fit = no_fit()
        elif (
            not work.strict
            and reviews < _MAX_REVIEWS
            and _bares_a_sensor(work, frame, fit, has_rival, verdict.noise_var, channel)
        ):
            start_afresh(work, any_int(SKEW))
            fit, has_rival, has_been_tried, reviews, trials_left = no_fit(), False, False, reviews + 1, _MAX_TRIALS
        elif has_rival:
            promotes, has_been_tried, trials_left = any_bool(True), True, trials_left - 1
        else:
            is_diffuse = complete_channel(work, fit, fades, channel) or verdict.is_diffuse
            return fit, Verdict(is_diffuse, verdict.n_prominent, verdict.noise_var)


@inlined
def _exchange_with_rival(work: Workspace, restore: bool) -> None:
    exchange(work.rival, restore, work.paths, work.sensors, work.gain_fit, work.contest)


@inlined
def _bares_a_sensor(work: Workspace, frame: Array, fit: Fit, in_doubt: bool, noise_var: float, channel: Array) -> bool:
    """After a survey of the paths' channel."""
    if blurs_elements(work.squint, work.axes, work.paths, fit.n_paths):
        return False
    scatters = work.posterior.count[0] > 0
    if scatters:
        survey_channel(work, frame, fit.energy, channel)
    level = max(noise_var, work.test.weakest_noise)
    return review_sensors(
        work.survey, fit.n_paths, level, any_bool(True), scatters or in_doubt, work.review, work.sensors
    )


@inlined
def _shrink(work: Workspace, fit: Fit) -> bool:
    """Trade a little bias for less noise, in what a path has more than one of. Returns whether its size changes."""
    axes, paths, count, shrinkage = axes_in_use(work), work.paths, fit.n_paths, work.shrinkage
    noise_var = max(fit.noise.variance, 1e-3 * work.test.weakest_noise)
    moved = settle_dopplers(work.motion, axes, work.spectra, work.probe, paths, count, noise_var)
    if moved or paths.gain.shape[1] > 1:
        expect_gains(paths, count, shrinkage)
        expect_slopes(work.motion, paths, work.solver.worth, count, noise_var, shrinkage)
        shrink_gains(shrinkage, paths, count, noise_var, axes.rounding)
    return keeps_fading(work.motion, paths, count, max(noise_var, work.test.weakest_noise), shrinkage)


@inlined
def _calls_for_trial(work: Workspace, fit: Fit) -> bool:
    """After a survey. A fault too small to cast a shadow still costs accuracy, so it may enter here."""
    axes, standing, (count, noise, _) = axes_in_use(work), work.contest.standing[0], fit
    noise_var = working_variance(work.test, noise)
    worth, weak = work.solver.worth, WEAK * work.test.peak_thresholds[count] * noise_var
    n_third = count_third_shadows(axes, work.paths, count)
    if (
        not (standing.severe or n_third > _GHOSTLY_SHARE * count)
        and widest_array(work.sensors) >= _MANY_ELEMENTS
        and is_clustered(work.test, axes.info[-1], work.paths.position, worth, count, noise_var)
        and (count >= _MANY_PATHS or has_stray(axes, work.paths, worth, count, weak))
    ):
        return False  # gains would pass for the strongest cluster's spread; a true fault has won by now
    if standing.contender == IDEAL and len(work.sensors.corrected) > 1:
        explained, margin = gain_evidence(axes, work.sensors, work.survey, work.basis, noise_var, any_bool(False))
        if margin > 0 and explained > MOST_OF_EXCESS * excess_energy(work.test, count, noise):
            standing.contender, standing.at_stake = GAINS, max(standing.at_stake, explained)
    for path in range(count if standing.severe else 0):
        if is_shadow(axes, work.paths, path, count):
            return True
    return bool(standing.contender > standing.depth or n_third >= _FEWEST_THIRD_SHADOWS)


@inlined
def _gains_cast_shadows(work: Workspace, count: int) -> bool:
    """A response that only fits the strongest path's close echo gives every other path ghosts."""
    is_fitted = work.contest.standing[0].depth > IDEAL
    return bool(is_fitted and count_third_shadows(axes_in_use(work), work.paths, count) >= _MANY_THIRD_SHADOWS)


@inlined
def _loses(work: Workspace, fit: Fit, own: Cost, rival: Cost) -> bool:
    raw_noise = working_variance(work.test, fit.noise) * fit.energy / work.sensors.summary[0].noise_scale
    gained = (rival.misfit - own.misfit) / raw_noise
    return bool(gained < own.price - rival.price - (0 if work.gain_fit.price[0] else _TIE))


@kernel
def _cost(work: Workspace, fit: Fit, rows: Array, channel: Array) -> Cost:
    price, noise_var = work.gain_fit.price[1], working_variance(work.test, fit.noise)
    for path in range(fit.n_paths):
        price += work.test.peak_thresholds[path] + math.log(1 + work.solver.worth[path] / noise_var)
    return Cost(raw_misfit(work.sensors, rows, channel), float(price))

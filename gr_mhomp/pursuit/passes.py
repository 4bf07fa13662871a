"""Pursue a frame, and again for as long as the result shows something new about the radio.

A clean frame takes one pass. Another follows when the finished fit bares a bad sensor, and when
gains and shadows were too close to call: then both fits are made, and the cheaper one is kept.
"""

import math

from gr_mhomp.pursuit.faults.basis import gain_evidence
from gr_mhomp.pursuit.faults.contest import GAINS, IDEAL, MOST_OF_EXCESS, SKEW
from gr_mhomp.pursuit.faults.review import review_sensors
from gr_mhomp.pursuit.faults.sensors import raw_misfit
from gr_mhomp.pursuit.faults.shadows import count_third_shadows, is_shadow
from gr_mhomp.pursuit.noise import excess_energy
from gr_mhomp.pursuit.refinement.shrinkage import shrink_free_gains
from gr_mhomp.pursuit.rounds import Fit, no_fit, pursue
from gr_mhomp.pursuit.scattering.diffuse import keep_diffuse
from gr_mhomp.pursuit.scattering.signs import fades_into_noise, is_clutter, is_crowded, stands_above_noise
from gr_mhomp.pursuit.steps import axes_in_use, frame_in_use, given_noise, start_afresh, survey_channel
from gr_mhomp.pursuit.synthesis import synthesise
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import any_bool, any_int, inlined, kernel
from gr_mhomp.support.checks import Array

_ROUNDING_RESIDUAL = 1e-8  # of the frame's energy
_MAX_REVIEWS = 3  # each finds what the last one's faults hid, and costs a whole fit
_MAX_TRIALS = 2  # one for the gains, one for the ghosts that they left
_FEWEST_THIRD_SHADOWS = 2  # that call for a trial; with one, clean frames would often pay for it
_MANY_THIRD_SHADOWS = 8  # that put fitted gains in doubt; with fewer, faulty frames would often be fitted as ideal too
_UNHEARD, _HEARING, _HEARD = range(3)  # the appeal of an ideal radio against gains that won without a trial
_TIE = 3.0  # noise variances by which two fits of the same paths may differ


@kernel
def fit_channel(work: Workspace, frame: Array, raw_energy: float, channel: Array) -> tuple[Fit, bool, bool, float]:
    """Returns the fit, whether `channel` holds more than its paths, whether those only stand in for
    scatterers, and the noise variance."""
    test, paths, standing = work.test, work.paths, work.contest.standing[0]
    fit, reviews, trials, most_trials = no_fit(), 0, 0, _MAX_TRIALS
    on_trial, appeal, rival_misfit, rival_price = False, any_int(_UNHEARD), 0.0, 0.0
    while True:
        fit = pursue(work, frame, raw_energy, channel, fit)
        axes, rows, (count, noise, energy) = axes_in_use(work), frame_in_use(work, frame), fit
        if paths.gain.shape[1] > 1:
            shrink_free_gains(
                work.shrinkage, paths, count, max(noise.variance, 1e-3 * test.weakest_noise), axes.rounding
            )
        synthesise(axes, paths, count, math.sqrt(energy), work.synthesis, channel)
        crowded, loud, scattered = _signs_of_scattering(work, fit)

        if standing.depth > IDEAL and (
            scattered or (on_trial and _loses(work, fit, rows, channel, rival_misfit, rival_price))
        ):
            start_afresh(work, any_int(SKEW if on_trial else IDEAL))  # the same steps lead back to the rival
            fit, on_trial, trials, most_trials = no_fit(), False, 0, trials - 1
            continue
        if appeal == _HEARING:
            appeal = _HEARD
            if _loses(work, fit, rows, channel, rival_misfit, rival_price):
                start_afresh(work, any_int(SKEW))
                fit, trials = no_fit(), 0
                continue
        elif appeal == _UNHEARD and not on_trial and _gains_cast_shadows(work, count):
            rival_misfit, rival_price = raw_misfit(work.sensors, rows, channel), _price(work, fit)
            start_afresh(work, any_int(IDEAL))
            fit, appeal = no_fit(), _HEARING
            continue
        if not work.strict:
            survey_channel(work, frame, energy, channel)
        on_trial = (
            standing.deepest > IDEAL
            and trials < most_trials
            and count > 0
            and not scattered
            and _calls_for_trial(work, fit)
        )
        if on_trial:
            rival_misfit, rival_price = raw_misfit(work.sensors, rows, channel), _price(work, fit)

        diffuse, noise_var = False, noise.variance
        if crowded or loud:
            scale, given = 1 / math.sqrt(energy), given_noise(work, energy)
            diffuse, floor = keep_diffuse(
                axes,
                test,
                paths,
                count,
                crowded,
                rows,
                scale,
                given,
                work.transform,
                work.diffuse,
                channel,
            )
            noise_var = floor if diffuse else noise_var
        if not work.strict and reviews < _MAX_REVIEWS:
            if diffuse:
                survey_channel(work, frame, energy, channel)
            if review_sensors(
                work.survey, count, max(noise_var, test.weakest_noise), any_bool(True), work.review, work.sensors
            ):
                start_afresh(work, any_int(SKEW))
                fit, on_trial, reviews, trials = no_fit(), False, reviews + 1, 0
                continue
        if not on_trial:
            return fit, diffuse, scattered, noise_var
        trials += 1


@inlined
def _signs_of_scattering(work: Workspace, fit: Fit) -> tuple[bool, bool, bool]:
    """Whether the paths are too many to fit well, the residual is more than noise, and they are too many to be real."""
    test, line, position, (count, noise, _) = work.test, work.axes.info[-1], work.paths.position, fit
    if noise.residual < _ROUNDING_RESIDUAL:
        return False, False, False
    crowded = is_clutter(work.signs, test, line, work.scan, count, noise) or is_crowded(test, line, position, count)
    loud = stands_above_noise(test, work.scan, count, noise)
    level = math.inf if loud else max(noise.variance, test.weakest_noise)
    return crowded, loud, crowded or fades_into_noise(test, line, position, work.solver.worth, count, level)


@inlined
def _calls_for_trial(work: Workspace, fit: Fit) -> bool:
    """After a survey. A fault too small to cast a shadow still costs accuracy, so it may enter here."""
    axes, standing, (count, noise, _) = axes_in_use(work), work.contest.standing[0], fit
    if standing.contender == IDEAL and len(work.sensors.corrected) > 1:
        noise_var = max(noise.variance, work.test.weakest_noise)
        explained, margin = gain_evidence(axes, work.sensors, work.survey, work.basis, noise_var, any_bool(False))
        if margin > 0 and explained > MOST_OF_EXCESS * excess_energy(work.test, count, noise):
            standing.contender, standing.at_stake = GAINS, max(standing.at_stake, explained)
    for path in range(count if standing.severe else 0):
        if is_shadow(axes, work.paths, path, count):
            return True
    return bool(
        standing.contender > standing.depth or count_third_shadows(axes, work.paths, count) >= _FEWEST_THIRD_SHADOWS
    )


@inlined
def _gains_cast_shadows(work: Workspace, count: int) -> bool:
    """A response that only fits the strongest path's close echo gives every other path ghosts."""
    is_fitted = work.contest.standing[0].depth > IDEAL
    return bool(is_fitted and count_third_shadows(axes_in_use(work), work.paths, count) >= _MANY_THIRD_SHADOWS)


@inlined
def _loses(work: Workspace, fit: Fit, rows: Array, channel: Array, rival_misfit: float, rival_price: float) -> bool:
    raw_noise = max(fit.noise.variance, work.test.weakest_noise) * fit.energy / work.sensors.summary[0].noise_scale
    gained = (rival_misfit - raw_misfit(work.sensors, rows, channel)) / raw_noise
    return bool(gained < _price(work, fit) - rival_price - (0 if work.gain_fit.price[0] else _TIE))


@kernel
def _price(work: Workspace, fit: Fit) -> float:
    """What a fit pays for its unknowns, in noise variances: about the log of its Occam factor."""
    price, noise_var = work.gain_fit.price[1], max(fit.noise.variance, work.test.weakest_noise)
    for path in range(fit.n_paths):
        price += work.test.peak_thresholds[path] + math.log(1 + work.solver.worth[path] / noise_var)
    return float(price)

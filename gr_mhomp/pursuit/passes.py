"""Pursue a frame, and again for as long as the result shows something new about the radio.

A clean frame takes one pass. Another follows when the finished fit bares a bad sensor, and when
gains and shadows were too close to call: then the fit becomes the rival of one with gains,
or of one without, and the cheaper is kept.
"""

import math
from typing import NamedTuple

from gr_mhomp.pursuit.faults.basis import gain_evidence
from gr_mhomp.pursuit.faults.contest import GAINS, IDEAL, MOST_OF_EXCESS, SKEW
from gr_mhomp.pursuit.faults.review import review_sensors
from gr_mhomp.pursuit.faults.rival import exchange
from gr_mhomp.pursuit.faults.sensors import raw_misfit, widest_array
from gr_mhomp.pursuit.faults.shadows import count_third_shadows, has_stray, is_shadow
from gr_mhomp.pursuit.leftovers import add_clusters, add_diffuse
from gr_mhomp.pursuit.motion.doppler import expect_slopes, keeps_fading, settle_dopplers
from gr_mhomp.pursuit.noise import excess_energy, working_variance
from gr_mhomp.pursuit.refinement.shrinkage import expect_gains, shrink_gains
from gr_mhomp.pursuit.rounds import Fit, no_fit, pursue
from gr_mhomp.pursuit.scattering.signs import (
    WEAK,
    fades_into_noise,
    is_clustered,
    is_clutter,
    is_crowded,
    stands_above_noise,
)
from gr_mhomp.pursuit.squint import add_squint_terms, blurs_elements, was_abandoned
from gr_mhomp.pursuit.steps import axes_in_use, frame_in_use, start_afresh, survey_channel
from gr_mhomp.pursuit.synthesis import synthesise
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import any_bool, any_int, inlined, kernel
from gr_mhomp.support.checks import Array

_ROUNDING_RESIDUAL = 1e-8  # of the frame's energy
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
def fit_channel(work: Workspace, frame: Array, raw_energy: float, channel: Array) -> tuple[Fit, bool, bool, float]:
    """Returns the fit, whether `channel` holds more than its paths, whether those only stand in for
    scatterers, and the noise variance."""
    standing, fit, promotes = work.contest.standing[0], no_fit(), any_bool(False)
    rival, rival_cost = fit, Cost(0.0, 0.0)
    has_rival, has_been_tried, reviews, trials_left = False, False, 0, _MAX_TRIALS
    while True:
        fit, promotes = pursue(work, frame, raw_energy, channel, fit, promotes), any_bool(False)
        axes, rows, (count, noise, energy) = axes_in_use(work), frame_in_use(work, frame), fit
        fades = _shrink(work, fit)
        synthesise(axes, work.paths, count, math.sqrt(energy), work.synthesis, channel)
        crowded, loud, scattered = _signs_of_scattering(work, fit)
        fits_a_room = scattered and standing.depth > IDEAL
        if has_rival and (fits_a_room or _loses(work, fit, _cost(work, fit, rows, channel), rival_cost)):
            _exchange_with_rival(work, any_bool(True))
            fit, has_rival, trials_left = rival, False, 0
            continue
        has_rival = not (has_been_tried or fits_a_room) and _gains_cast_shadows(work, count)
        if has_rival:
            rival, rival_cost, has_been_tried = fit, _cost(work, fit, rows, channel), True
            _exchange_with_rival(work, any_bool(False))
        if has_rival or fits_a_room:
            start_afresh(work, any_int(IDEAL))
            fit = no_fit()
            continue
        if not work.strict:
            survey_channel(work, frame, energy, channel)
        if standing.deepest > IDEAL and trials_left and count and not scattered and _calls_for_trial(work, fit):
            rival, rival_cost, has_rival = fit, _cost(work, fit, rows, channel), True
            _exchange_with_rival(work, any_bool(False))
        diffuse, noise_var = False, noise.variance
        if crowded or loud:
            diffuse, floor = add_diffuse(work, fit, crowded, rows, channel)
            noise_var = floor if diffuse else noise_var
        if (
            not work.strict
            and reviews < _MAX_REVIEWS
            and _bares_a_sensor(work, frame, fit, diffuse, noise_var, channel)
        ):
            start_afresh(work, any_int(SKEW))
            fit, has_rival, has_been_tried, reviews, trials_left = no_fit(), False, False, reviews + 1, _MAX_TRIALS
        elif has_rival:
            promotes, has_been_tried, trials_left = any_bool(True), True, trials_left - 1
        else:
            diffuse = diffuse or add_clusters(work.faint, work, fit, channel) or fades
            add_squint_terms(work.squint, axes, work.paths, count, math.sqrt(energy), work.synthesis, channel)
            return fit, diffuse or was_abandoned(work.squint), scattered or was_abandoned(work.squint), noise_var


@inlined
def _exchange_with_rival(work: Workspace, restore: bool) -> None:
    exchange(work.rival, restore, work.paths, work.sensors, work.gain_fit, work.contest)


@inlined
def _bares_a_sensor(work: Workspace, frame: Array, fit: Fit, diffuse: bool, noise_var: float, channel: Array) -> bool:
    """After a survey of the paths' channel."""
    if blurs_elements(work.squint, work.axes, work.paths, fit.n_paths):
        return False
    if diffuse:
        survey_channel(work, frame, fit.energy, channel)
    level = max(noise_var, work.test.weakest_noise)
    return review_sensors(work.survey, fit.n_paths, level, any_bool(True), work.review, work.sensors)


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
def _signs_of_scattering(work: Workspace, fit: Fit) -> tuple[bool, bool, bool]:
    """Whether the paths are too many to fit well, the residual is more than noise, and they are too many to be real."""
    test, line, position, (count, noise, _) = work.test, work.axes.info[-1], work.paths.position, fit
    if noise.residual < _ROUNDING_RESIDUAL:
        return False, False, False
    crowded = is_clutter(work.signs, test, line, work.scan, count, noise) or is_crowded(test, line, position, count)
    loud = stands_above_noise(test, work.scan, count, noise)
    level = math.inf if loud else working_variance(test, noise)
    return crowded, loud, crowded or fades_into_noise(test, line, position, work.solver.worth, count, level)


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

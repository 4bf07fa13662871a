"""From a frame to its channel: the pursuit, then the models that compete with its list of paths.

A clean frame takes one pass. Another follows when a fit bares a bad sensor, or when a room may have passed for a radio.
"""

import math

from gr_mhomp.pursuit.completion import complete_channel
from gr_mhomp.pursuit.faults.review import review_sensors
from gr_mhomp.pursuit.models import Verdict, forecast_models, weigh_models
from gr_mhomp.pursuit.motion.doppler import expect_slopes, settle_dopplers, settle_fading
from gr_mhomp.pursuit.noise import working_variance
from gr_mhomp.pursuit.radio.choice import choose_radio, set_aside
from gr_mhomp.pursuit.radio.forecast import doubts_radio, drop_ghosts, forecast_radio
from gr_mhomp.pursuit.refinement.shrinkage import expect_gains, shrink_gains
from gr_mhomp.pursuit.rounds.fitting import Fit, no_fit
from gr_mhomp.pursuit.rounds.loop import pursue
from gr_mhomp.pursuit.rounds.pausing import is_beyond_any_list
from gr_mhomp.pursuit.squint import blurs_elements
from gr_mhomp.pursuit.steps import axes_in_use, forget_radio, frame_in_use, radio_price, survey_channel, survey_paths
from gr_mhomp.pursuit.synthesis import synthesise
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.support.checks import Array


@kernel
def fit_channel(work: Workspace, frame: Array, channel: Array) -> tuple[Fit, Verdict]:
    """Leaves its posterior mean in `channel`, and in work.posterior too if that is more than the paths."""
    while True:
        fit = _find_paths(work, frame, channel) if work.strict else _find_paths_and_radio(work, frame, channel)
        fit, verdict = _weigh_scattering(work, frame, fit, channel)
        if work.posterior.count[0] and not work.strict:
            survey_channel(work, frame, fit.energy, channel)
        if not _bares_a_sensor(work, fit, verdict.noise_var, True):
            is_diffuse = complete_channel(work, fit, channel) or verdict.is_diffuse
            return fit, Verdict(is_diffuse, verdict.n_prominent, verdict.noise_var, verdict.score)


@kernel
def _find_paths(work: Workspace, frame: Array, channel: Array) -> Fit:
    """Through an ideal radio."""
    forget_radio(work)
    return _finish_paths(work, frame, pursue(work, frame, no_fit(), False), channel)


@kernel
def _find_paths_and_radio(work: Workspace, frame: Array, channel: Array) -> Fit:
    """Through an ideal radio, or an imperfect one if that is likelier."""
    may_pause = True
    while True:
        forget_radio(work)
        fit = _finish_paths(work, frame, pursue(work, frame, no_fit(), may_pause), channel)
        if not fit.n_paths:
            return fit
        suspects = forecast_radio(work, fit)
        if not doubts_radio(work, fit, suspects):
            return fit

        if not fit.is_paused and is_beyond_any_list(work, fit):
            if _bares_a_sensor(work, fit, fit.noise.variance, False):  # scattering would fit a dead one's silence too
                continue
            return fit
        ideal = set_aside(work, fit, frame, channel)
        parents = drop_ghosts(work, fit, suspects)
        survey_paths(work, frame, fit.energy, parents.n_paths, channel)
        if _bares_a_sensor(work, parents, parents.noise.variance, False):
            continue
        fit = choose_radio(work, frame, ideal, parents, suspects, channel)
        if not fit.is_paused:
            return _finish_paths(work, frame, fit, channel)
        may_pause = False  # the pause misjudged the pursuit's end


@kernel
def _weigh_scattering(work: Workspace, frame: Array, fit: Fit, channel: Array) -> tuple[Fit, Verdict]:
    """A room can pass for an imperfect radio, so scattering is first tried through an ideal one."""
    outlook = forecast_models(work, fit)
    if radio_price(work) and outlook.may_replace:
        room = _find_paths(work, frame, channel)
        verdict = weigh_models(work, room, forecast_models(work, room), frame_in_use(work, frame), channel)
        keeps_ghosts = not verdict.n_prominent and room.n_paths > fit.n_paths  # those have already lost to the radio
        if verdict.is_diffuse and not keeps_ghosts and verdict.score < outlook.score + work.prior.clear_lead:
            return room, verdict
        fit = _find_paths_and_radio(work, frame, channel)
        outlook = forecast_models(work, fit)
    return fit, weigh_models(work, fit, outlook, frame_in_use(work, frame), channel)


@kernel
def _bares_a_sensor(work: Workspace, fit: Fit, noise_var: float, is_final: bool) -> bool:
    """After a survey."""
    if work.strict or blurs_elements(work.squint, work.axes, work.paths, fit.n_paths):
        return False
    level, scatters = max(noise_var, work.test.weakest_noise), is_final and work.posterior.count[0] > 0
    return review_sensors(work.survey, fit.n_paths, level, is_final, scatters, work.review, work.sensors)


@kernel
def _finish_paths(work: Workspace, frame: Array, fit: Fit, channel: Array) -> Fit:
    """Write their channel, and survey it, unless the fit is paused."""
    if fit.is_paused:
        return fit
    _shrink(work, fit)
    synthesise(axes_in_use(work), work.paths, fit.n_paths, math.sqrt(fit.energy), work.synthesis, channel)
    if not work.strict:
        survey_channel(work, frame, fit.energy, channel)
    return fit


@inlined
def _shrink(work: Workspace, fit: Fit) -> None:
    """Trade a little bias for less noise, in what a path has more than one of."""
    axes, paths, count, shrinkage = axes_in_use(work), work.paths, fit.n_paths, work.shrinkage
    noise_var = max(fit.noise.variance, 1e-3 * work.test.weakest_noise)
    moved = settle_dopplers(work.motion, axes, work.spectra, work.probe, paths, count, noise_var)
    if moved or paths.gain.shape[1] > 1:
        expect_gains(paths, count, shrinkage)
        expect_slopes(work.motion, paths, work.solver.worth, count, noise_var, shrinkage)
        shrink_gains(shrinkage, paths, count, noise_var, axes.rounding)
    work.motion.fades[0] = settle_fading(work.motion, paths, count, working_variance(work.test, fit.noise), shrinkage)

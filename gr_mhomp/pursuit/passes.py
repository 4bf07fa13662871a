"""From a frame to its channel: the pursuit, then the models that compete with its list of paths.

A clean frame takes one pass. Another follows when a fit bares a bad sensor, or when a room may have passed for a radio.
"""

import math

from gr_mhomp.pursuit.completion import complete_channel
from gr_mhomp.pursuit.faults.review import review_sensors
from gr_mhomp.pursuit.models import Verdict, forecast_models, weigh_models
from gr_mhomp.pursuit.motion.doppler import expect_slopes, keeps_fading, settle_dopplers
from gr_mhomp.pursuit.radio.choice import choose_radio, set_aside
from gr_mhomp.pursuit.radio.forecast import drop_ghosts, forecast_radio, shows_gains, shows_strays
from gr_mhomp.pursuit.refinement.shrinkage import expect_gains, shrink_gains
from gr_mhomp.pursuit.rounds import Fit, no_fit, pursue
from gr_mhomp.pursuit.squint import blurs_elements
from gr_mhomp.pursuit.steps import axes_in_use, forget_radio, frame_in_use, radio_price, survey_channel, survey_paths
from gr_mhomp.pursuit.synthesis import synthesise
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.support.checks import Array


@kernel
def fit_channel(work: Workspace, frame: Array, raw_energy: float, channel: Array) -> tuple[Fit, Verdict]:
    """Leaves its posterior mean in `channel`, and in work.posterior too if that is more than the paths."""
    while True:
        fit, fades = _find_paths(work, frame, raw_energy, not work.strict, channel)
        outlook = forecast_models(work, fit)
        if radio_price(work) and outlook.may_replace:
            fit, fades, verdict = _weigh_room(work, frame, raw_energy, outlook.score, channel)
        else:
            verdict = weigh_models(work, fit, outlook, frame_in_use(work, frame), channel)
        if work.posterior.count[0] and not work.strict:
            survey_channel(work, frame, fit.energy, channel)
        if not _bares_a_sensor(work, fit, verdict.noise_var, True):
            is_diffuse = complete_channel(work, fit, fades, channel) or verdict.is_diffuse
            return fit, Verdict(is_diffuse, verdict.n_prominent, verdict.noise_var, verdict.score)


@kernel
def _find_paths(
    work: Workspace, frame: Array, raw_energy: float, doubts_radio: bool, channel: Array
) -> tuple[Fit, bool]:
    """Through an ideal radio, or an imperfect one if that is likelier. Returns also what `_finish_paths` does."""
    may_pause = doubts_radio
    while True:
        forget_radio(work)
        fit = pursue(work, frame, raw_energy, no_fit(), may_pause)
        fades = not fit.is_paused and _finish_paths(work, frame, fit, channel)
        if not (doubts_radio and fit.n_paths):
            return fit, fades
        suspects = forecast_radio(work, fit)
        if not (fit.is_paused or suspects.strays or suspects.band or shows_gains(work, fit) or shows_strays(work, fit)):
            return fit, fades

        ideal = set_aside(work, fit, frame, channel)
        parents = drop_ghosts(work, fit, suspects)
        survey_paths(work, frame, fit.energy, parents.n_paths, channel)
        if not _bares_a_sensor(work, parents, parents.noise.variance, False):
            fit = choose_radio(work, frame, raw_energy, ideal, parents, suspects, channel)
            if not fit.is_paused:
                return fit, _finish_paths(work, frame, fit, channel)
            may_pause = False


@kernel
def _weigh_room(
    work: Workspace, frame: Array, raw_energy: float, radio_score: float, channel: Array
) -> tuple[Fit, bool, Verdict]:
    """Scattering through an ideal radio, against the score of paths through an imperfect one."""
    doubts_radio = False
    while True:
        fit, fades = _find_paths(work, frame, raw_energy, doubts_radio, channel)
        verdict = weigh_models(work, fit, forecast_models(work, fit), frame_in_use(work, frame), channel)
        if doubts_radio or (verdict.is_diffuse and verdict.score < radio_score + work.prior.clear_lead):
            return fit, fades, verdict
        doubts_radio = True


@kernel
def _bares_a_sensor(work: Workspace, fit: Fit, noise_var: float, is_final: bool) -> bool:
    """After a survey."""
    if work.strict or blurs_elements(work.squint, work.axes, work.paths, fit.n_paths):
        return False
    level, scatters = max(noise_var, work.test.weakest_noise), is_final and work.posterior.count[0] > 0
    return review_sensors(work.survey, fit.n_paths, level, is_final, scatters, work.review, work.sensors)


@kernel
def _finish_paths(work: Workspace, frame: Array, fit: Fit, channel: Array) -> bool:
    """Write their channel, and survey it. Returns whether they change in size over the symbols."""
    fades = _shrink(work, fit)
    synthesise(axes_in_use(work), work.paths, fit.n_paths, math.sqrt(fit.energy), work.synthesis, channel)
    if not work.strict:
        survey_channel(work, frame, fit.energy, channel)
    return fades


@inlined
def _shrink(work: Workspace, fit: Fit) -> bool:
    """Trade a little bias for less noise, in what a path has more than one of."""
    axes, paths, count, shrinkage = axes_in_use(work), work.paths, fit.n_paths, work.shrinkage
    noise_var = max(fit.noise.variance, 1e-3 * work.test.weakest_noise)
    moved = settle_dopplers(work.motion, axes, work.spectra, work.probe, paths, count, noise_var)
    if moved or paths.gain.shape[1] > 1:
        expect_gains(paths, count, shrinkage)
        expect_slopes(work.motion, paths, work.solver.worth, count, noise_var, shrinkage)
        shrink_gains(shrinkage, paths, count, noise_var, axes.rounding)
    return keeps_fading(work.motion, paths, count, max(noise_var, work.test.weakest_noise), shrinkage)

"""Set the pursuit's list aside, fit the frame through an imperfect radio, and keep the likelier."""

import math
from typing import NamedTuple

from gr_mhomp.pursuit.faults.sensors import LINE, raw_misfit
from gr_mhomp.pursuit.noise import NoiseTest, excess_energy, working_variance
from gr_mhomp.pursuit.path_set import copy_path
from gr_mhomp.pursuit.radio.forecast import Suspects, drop_ghosts, forecast_radio
from gr_mhomp.pursuit.radio.rounds import price_of_paths, pursue_through_radio
from gr_mhomp.pursuit.rounds.fitting import Fit
from gr_mhomp.pursuit.rounds.loop import pursue
from gr_mhomp.pursuit.scattering.score import path_price
from gr_mhomp.pursuit.steps import forget_radio, frame_in_use, radio_price, survey_paths
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.statistics import largest
from gr_mhomp.support.checks import Array

_MANY_PARENTS = 4  # fewer may each have companions by chance


class Ideal(NamedTuple):
    """The fit through an ideal radio, whose paths are in work.set_aside."""

    fit: Fit
    misfit: float
    """The residual's energy in the raw frame, in which fits with different gains can be compared."""
    price: float
    next_peak: float
    """What one more path would take off the misfit, in nats."""


@kernel
def set_aside(work: Workspace, fit: Fit, frame: Array, channel: Array) -> Ideal:
    """Unless the fit is paused, `channel` holds its paths."""
    for path in range(fit.n_paths):
        copy_path(work.paths, path, work.set_aside, path)
    misfit = _rough_misfit(work, fit) if fit.is_paused else raw_misfit(work.sensors, frame_in_use(work, frame), channel)
    next_peak = largest(work.scan.peak[0, 0]) / working_variance(work.test, fit.noise)
    return Ideal(fit, misfit, price_of_paths(work, fit.n_paths, fit.noise), next_peak)


@kernel
def choose_radio(work: Workspace, frame: Array, ideal: Ideal, parents: Fit, suspects: Suspects, channel: Array) -> Fit:
    """After a survey of the `parents`, the paths that are no ghosts. Returns the likelier fit.

    A paused pursuit is judged by a forecast of its end. If it then ends worse than the radio, the result is paused too.
    """
    fit = _fit_radio(work, frame, ideal, parents, suspects, channel)
    if fit.is_paused:
        return _resume(work, frame, ideal)
    misfit, price = _rough_misfit(work, fit), price_of_paths(work, fit.n_paths, fit.noise) + radio_price(work)
    noise_var = working_variance(work.test, fit.noise) * _raw_scale(work, fit)
    if ideal.fit.is_paused:
        lost = _cost_to_finish(work.test, ideal, (ideal.misfit - misfit) / noise_var)
    else:
        survey_paths(work, frame, fit.energy, fit.n_paths, channel)
        lost = (ideal.misfit - raw_misfit(work.sensors, frame_in_use(work, frame), channel)) / noise_var
    # In a near tie the reading that claims less wins: no fault for nothing, and no path that a fault can explain.
    # Strays alone claim nothing: they widen the deviations, and are named by a test of their own.
    margin = work.prior.clear_lead * (int(work.gain_fit.price[0] > 0) if fit.n_paths >= ideal.fit.n_paths else -1)
    if price + margin < ideal.price + lost or (lost > 0 and _is_mostly_ghosts(work, ideal, fit)):
        return fit
    n_radio_paths, fit = fit.n_paths, _resume(work, frame, ideal)
    is_worse = price < price_of_paths(work, fit.n_paths, fit.noise) + (_rough_misfit(work, fit) - misfit) / noise_var
    is_worse |= fit.n_paths > 2 * n_radio_paths  # the radio may have lost only for starting from half a list
    return Fit(fit.n_paths, fit.noise, fit.energy, is_worse and ideal.fit.is_paused)


@inlined
def _is_mostly_ghosts(work: Workspace, ideal: Ideal, fit: Fit) -> bool:
    """Coupling strays mostly at an array's ends, and a few ghosts a path can describe that more cheaply than ε does.

    No score then tells them from clusters of rays. If the radio fits as closely, its list is true under either reading.
    """
    if ideal.fit.is_paused or not work.strays.totals[0].n_members:
        return False
    return fit.n_paths >= _MANY_PARENTS and ideal.fit.n_paths > 2 * fit.n_paths


@inlined
def _fit_radio(work: Workspace, frame: Array, ideal: Ideal, parents: Fit, suspects: Suspects, channel: Array) -> Fit:
    test, (count, noise, _, is_paused) = work.test, ideal.fit
    if is_paused and not suspects.strays:  # it paused for a sensor, which has been cleared
        return ideal.fit
    ceiling = ideal.price + max(excess_energy(test, count, noise) / working_variance(test, noise), 0.0)
    ceiling += test.peak_thresholds[0]  # a fit may hold a path for a while, and then drop it
    fit = pursue_through_radio(work, frame, parents, suspects, ceiling, channel)
    if fit.is_paused or not work.gain_fit.price[0]:
        return fit
    survey_paths(work, frame, fit.energy, fit.n_paths, channel)
    hidden = forecast_radio(work, fit)  # the first gains may have hidden a filter, or its skew
    if not hidden.band:
        return fit
    hidden = Suspects(hidden.strays, hidden.band, hidden.skew or work.sensors.sides[LINE].fitted)
    fit = drop_ghosts(work, fit, hidden)
    return pursue_through_radio(work, frame, fit, hidden, ceiling, channel)


@kernel
def _resume(work: Workspace, frame: Array, ideal: Ideal) -> Fit:
    forget_radio(work)
    for path in range(ideal.fit.n_paths):
        copy_path(work.set_aside, path, work.paths, path)
    return pursue(work, frame, ideal.fit, False)


@inlined
def _cost_to_finish(test: NoiseTest, ideal: Ideal, left: float) -> float:
    """Of a pursuit that has that many nats left to explain, if each further path takes half the next one's share."""
    if not left > 0:
        return left
    threshold, share = test.peak_thresholds[0], min(ideal.next_peak / left, 1.0) / 2
    n_paths = 1 + math.log(max(ideal.next_peak / threshold, 1.0)) / -math.log(1 - share)
    each = path_price(test, ideal.fit.n_paths, math.sqrt(ideal.next_peak * threshold))
    return min(float(n_paths * each + threshold / share), left)


@inlined
def _rough_misfit(work: Workspace, fit: Fit) -> float:
    return fit.noise.residual * _raw_scale(work, fit)


@inlined
def _raw_scale(work: Workspace, fit: Fit) -> float:
    return float(fit.energy / work.sensors.summary[0].noise_scale)

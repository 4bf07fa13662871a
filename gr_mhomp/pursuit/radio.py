"""The frame as fewer paths through an imperfect radio, weighed against the pursuit's own list.

What all paths share is fitted as the chains' gains or the band's response. The rest is each path's stray.
"""

import math
from typing import NamedTuple

from gr_mhomp.pursuit.faults.basis import band_evidence, chain_evidence
from gr_mhomp.pursuit.faults.gain_fit import plan_step, take_step
from gr_mhomp.pursuit.faults.normal_equations import build_equations, choose_members
from gr_mhomp.pursuit.faults.sensors import LINE, gain_unknowns, raw_misfit, update_weights
from gr_mhomp.pursuit.noise import NoiseLevel, NoiseTest, excess_energy, working_variance
from gr_mhomp.pursuit.path_set import copy_path, path_energy
from gr_mhomp.pursuit.refinement.sweeps import overwrite_path
from gr_mhomp.pursuit.rounds import Fit, admit_paths, forecast_strays, pursue, refine_paths, refit, reload
from gr_mhomp.pursuit.scattering.score import path_price
from gr_mhomp.pursuit.steps import axes_in_use, forget_radio, frame_in_use, radio_price, scan_without, survey_paths
from gr_mhomp.pursuit.strays.effects import stray_level
from gr_mhomp.pursuit.strays.fit import fit_strays
from gr_mhomp.pursuit.strays.ghosts import is_ghost
from gr_mhomp.pursuit.strays.model import ORDERS, WIDEST, forget_strays
from gr_mhomp.pursuit.strays.ripple import band_leads
from gr_mhomp.pursuit.synthesis import synthesise
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import any_bool, inlined, kernel
from gr_mhomp.simd.statistics import largest
from gr_mhomp.support.checks import Array

_MAX_ROUNDS = 14  # a steep filter needs most of them
_SETTLED_GAINS = 4.0  # of the noise variance: a step that promises less is not worth a new transform
_STEP_LEFTOVER = 0.005  # of a step's energy: weaker peaks may be what it left, and wait a round


class Leads(NamedTuple):
    """The nats by which each explanation may beat the paths that it would replace."""

    strays: float
    band: float
    skew: float


class Cost(NamedTuple):
    misfit: float
    """The residual's energy in the raw frame, in which fits with different gains can be compared."""
    price: float
    next_peak: float
    """What one more path would take off the misfit, in nats."""


@inlined
def any_lead(leads: Leads) -> bool:
    return max(leads.strays, leads.band, leads.skew) > 0


@kernel
def forecast_of(work: Workspace, fit: Fit) -> Leads:
    """After a scan, and after a survey unless the fit is paused."""
    strays, noise_var, count = forecast_strays(work, fit), working_variance(work.test, fit.noise), fit.n_paths
    if fit.is_paused or not len(work.gain_fit.series):
        return Leads(strays, 0.0, 0.0)
    axes, worth = axes_in_use(work), work.solver.worth
    band, skew = band_leads(
        axes, work.test, work.paths, worth, count, noise_var, work.ghosts, work.basis, work.survey, work.ripple
    )
    return Leads(strays, band, skew)


@kernel
def shows_gains(work: Workspace, fit: Fit) -> bool:
    """After a survey. Gains too slight to cast a ghost still cost accuracy."""
    noise_var = working_variance(work.test, fit.noise)
    explained = band_evidence(axes_in_use(work), work.survey, work.basis, noise_var, any_bool(False))
    for side in range(LINE):
        explained += chain_evidence(work.sensors, work.survey, work.basis, side, noise_var)
    return bool(
        len(work.sensors.corrected) > 1 and explained > max(excess_energy(work.test, fit.n_paths, fit.noise) / 2, 0)
    )


@kernel
def set_aside(work: Workspace, fit: Fit, frame: Array, channel: Array) -> Cost:
    """Keep the paths in work.set_aside. Unless the fit is paused, `channel` holds them."""
    for path in range(fit.n_paths):
        copy_path(work.paths, path, work.set_aside, path)
    return _cost(work, fit, not fit.is_paused, frame, channel)


@kernel
def drop_ghosts(work: Workspace, fit: Fit, leads: Leads) -> Fit:
    """True paths among them are found again."""
    axes, count = axes_in_use(work), fit.n_paths
    for path in range(count - 1, -1, -1):
        if is_ghost(axes, work.ghosts, path, max(leads.band, leads.skew) > 0):
            count -= 1
            overwrite_path(axes, work.probe, work.paths, path, count)
    count, unexplained, _ = refit(work, count, 1.0, fit.noise)
    return Fit(count, NoiseLevel(unexplained, fit.noise.variance, any_bool(True)), fit.energy, any_bool(False))


@kernel
def weigh_radio(
    work: Workspace,
    frame: Array,
    raw_energy: float,
    channel: Array,
    ideal: Fit,
    ideal_cost: Cost,
    start: Fit,
    leads: Leads,
) -> Fit:
    """After a survey of the paths that are no ghosts. Returns the likelier fit, or a paused one if that is in doubt."""
    if ideal.is_paused and not any_lead(leads):
        return _resume(work, frame, raw_energy, ideal)
    ideal_var, skew = working_variance(work.test, ideal.noise), any_bool(leads.skew > leads.band)
    ceiling = ideal_cost.price + max(excess_energy(work.test, ideal.n_paths, ideal.noise) / ideal_var, 0.0)
    ceiling += work.test.peak_thresholds[0]  # a fit may hold a path for a while, and then drop it
    fit = _pursue_through_radio(work, frame, raw_energy, channel, start, leads, skew, ceiling)
    if work.gain_fit.price[0] and not fit.is_paused:  # the first gains may have hidden another fault, or a skew
        survey_paths(work, frame, fit.energy, fit.n_paths, channel)
        leads = forecast_of(work, fit)
        if any_lead(leads):
            fit, skew = (
                drop_ghosts(work, fit, leads),
                any_bool(skew or leads.skew > 0 or work.sensors.sides[LINE].fitted),
            )
            fit = _pursue_through_radio(work, frame, raw_energy, channel, fit, leads, skew, ceiling)
    if fit.is_paused:
        return _resume(work, frame, raw_energy, ideal)
    if not ideal.is_paused:
        synthesise(axes_in_use(work), work.paths, fit.n_paths, math.sqrt(fit.energy), work.synthesis, channel)
    cost = _cost(work, fit, not ideal.is_paused, frame, channel)
    noise_var = working_variance(work.test, fit.noise) * fit.energy / work.sensors.summary[0].noise_scale
    lost = (ideal_cost.misfit - cost.misfit) / noise_var
    if ideal.is_paused and lost > 0:
        lost = min(lost, _price_to_finish(work.test, ideal.n_paths, ideal_cost.next_peak, lost))
    work.ghosts.knobs[10], work.ghosts.knobs[11], work.ghosts.knobs[12] = lost, ideal_cost.price, cost.price
    if cost.price < ideal_cost.price + lost:
        return fit
    fit = _resume(work, frame, raw_energy, ideal)
    finished = _cost(work, fit, any_bool(False), frame, channel)
    is_worse = (finished.misfit - cost.misfit) / noise_var > cost.price - finished.price
    return Fit(fit.n_paths, fit.noise, fit.energy, any_bool(is_worse and ideal.is_paused))


@kernel
def _resume(work: Workspace, frame: Array, raw_energy: float, ideal: Fit) -> Fit:
    forget_radio(work)
    for path in range(ideal.n_paths):
        copy_path(work.set_aside, path, work.paths, path)
    return pursue(work, frame, raw_energy, ideal, any_bool(False))


@inlined
def _price_to_finish(test: NoiseTest, count: int, next_peak: float, left: float) -> float:
    """Of the further paths that the pursuit would list, if each took half as much of what is left as the next."""
    threshold, share = test.peak_thresholds[0], min(next_peak / left, 1.0) / 2
    n_paths = 1 + math.log(max(next_peak / threshold, 1.0)) / -math.log(1 - share)
    return float(n_paths * path_price(test, count, math.sqrt(next_peak * threshold)) + threshold / share)


@kernel
def _cost(work: Workspace, fit: Fit, is_exact: bool, frame: Array, channel: Array) -> Cost:
    misfit = fit.noise.residual * fit.energy / work.sensors.summary[0].noise_scale
    if is_exact:
        misfit = raw_misfit(work.sensors, frame_in_use(work, frame), channel)
    next_peak = largest(work.scan.peak[0, 0]) / working_variance(work.test, fit.noise)
    return Cost(misfit, price_of(work, fit.n_paths, fit.noise), next_peak)


@kernel
def price_of(work: Workspace, count: int, noise: NoiseLevel) -> float:
    price, noise_var = radio_price(work), working_variance(work.test, noise)
    for path in range(count):
        price += path_price(work.test, path, work.solver.worth[path] / noise_var)
    return float(price)


@kernel
def _pursue_through_radio(
    work: Workspace,
    frame: Array,
    raw_energy: float,
    channel: Array,
    start: Fit,
    leads: Leads,
    skew: bool,
    ceiling: float,
) -> Fit:
    """Rounds that fit the radio, and admit only what stands out from its strays. Then the pursuit of the rest."""
    count, noise, energy, _ = start
    unexplained, has_stalled, sensors = noise.residual, False, work.sensors
    needs_reload = sensors.is_copied or radio_price(work) > 0
    sensors.summary[0].strays_out = False
    forget_strays(work.strays)
    if needs_reload:
        update_weights(sensors)
        count, unexplained, _, energy = reload(work, frame, raw_energy, count, noise, energy)
    for rounds in range(_MAX_ROUNDS + 1):
        noise_var = working_variance(work.test, noise)
        if rounds or needs_reload:
            survey_paths(work, frame, energy, count, channel)
        rows, axes = frame_in_use(work, frame), axes_in_use(work)
        fit_strays(
            axes, work.paths, count, rows, channel, energy, noise_var, work.synthesis, work.stray_fit, work.strays
        )
        work.ghosts.knobs[14] += 1
        if rounds == _MAX_ROUNDS:
            break
        clear = _drop_submerged(work, count, noise_var)
        if clear < count:
            (count, unexplained, _), has_stalled = refit(work, clear, 1.0, noise), True
            continue
        promised = 0.0
        if _choose_shared(work, max(leads.band, leads.skew) > 0, any_bool(rounds > 0), noise_var):
            promised = _step_gains(work, count, unexplained, noise, skew)
        least = _STEP_LEFTOVER * min(promised, unexplained)
        if promised:
            work.ghosts.knobs[15] += 1
            count, unexplained, _, energy = reload(work, frame, raw_energy, count, noise, energy)
        elif not radio_price(work):
            return Fit(count, noise, energy, any_bool(True))
        elif has_stalled:
            break
        noise = scan_without(work, count, unexplained, energy)
        grown = admit_paths(work, count, noise, least, any_bool(False))
        if grown > count:
            grown, unexplained = refine_paths(work, grown, noise, any_bool(True))
            count, has_stalled = grown, grown <= count
            if price_of(work, count, noise) - work.strays.totals[0].price > ceiling:
                return Fit(count, noise, energy, any_bool(True))
        elif not promised:
            break
    if work.strays.totals[0].n_members:
        sensors.summary[0].strays_out = True
        update_weights(sensors)
    return pursue(work, frame, raw_energy, Fit(count, noise, energy, any_bool(False)), any_bool(False))


@inlined
def _drop_submerged(work: Workspace, count: int, noise_var: float) -> int:
    """The paths that do not stand out from the others' strays."""
    axes, paths = axes_in_use(work), work.paths
    for path in range(count - 1, -1, -1):
        level = stray_level(axes, work.strays, paths.position[path], paths.gain.shape[1])[0]
        worth = work.solver.worth[path] + 1e-100
        level *= max(path_energy(paths, path) / worth, 1.0)  # beside another path, only part of its atom is its own
        is_weak = worth < work.test.peak_thresholds[path] * (noise_var + level)
        if is_weak and level > 0.1 * noise_var and count > 1:
            count -= 1
            overwrite_path(axes, work.probe, paths, path, count)
    return count


@kernel
def _choose_shared(work: Workspace, band_leads: bool, is_late: bool, noise_var: float) -> bool:
    """The sides on which the paths share most of their strays. Returns whether there are any."""
    axes, sensors, strays, allowed = axes_in_use(work), work.sensors, work.strays, work.gain_fit.allowed
    summed, square, sloped, n_sensors = 1e-100, 0.0, 0.0, 1e-9
    for energy in strays.energy[: strays.totals[0].n_members]:
        summed, square = summed + energy, square + energy**2
    for side in range(LINE):
        this, shared = sensors.sides[side], chain_evidence(sensors, work.survey, work.basis, side, noise_var)
        allowed[side] = this.fitted
        if this.axis >= 0:
            family = axes.info[this.axis].side
            chance = max(2 * strays.looks[family, 0], gain_unknowns(this)) * noise_var
            own, is_wild = (
                strays.explained[family, 0] - shared - chance,
                is_late and strays.variance[family, 0] == WIDEST,
            )
            allowed[side] |= shared > 0 and (
                is_wild or own <= strays.explained[family, 0] * (1 - square / summed**2) / 2
            )
            for order in range(1, ORDERS):
                sloped += strays.explained[family, order]
            n_sensors += this.n_good
    band = band_evidence(axes, work.survey, work.basis, noise_var, any_bool(False))
    level = noise_var + max(sloped - band, 0.0) / n_sensors
    allowed[LINE] = (
        sensors.sides[LINE].fitted
        or band_leads
        or band_evidence(axes, work.survey, work.basis, level, any_bool(False)) > 0
    )
    return bool(allowed[0] | allowed[1] | allowed[2] | allowed[LINE])


@kernel
def _step_gains(work: Workspace, count: int, unexplained: float, noise: NoiseLevel, skew: bool) -> float:
    """After a survey. Returns the energy that the step promised, or zero if it was too small to take."""
    axes, sensors, basis, system, fit = axes_in_use(work), work.sensors, work.basis, work.system, work.gain_fit
    noise_var, precision = working_variance(work.test, noise), work.test.precision
    size = choose_members(axes, system, work.paths, count, noise_var)
    build_equations(axes, sensors, basis, work.survey, work.paths, count, size, system)
    excess = excess_energy(work.test, count, NoiseLevel(unexplained - precision, noise_var, noise.is_floor))
    promised = plan_step(axes, sensors, basis, system, noise_var, max(unexplained, 0.0) + precision, excess, skew, fit)
    if not promised > _SETTLED_GAINS * noise_var:
        return 0.0
    take_step(axes, basis, system, fit, sensors, work.paths, count, size)
    update_weights(sensors)
    return promised

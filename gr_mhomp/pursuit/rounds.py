"""The pursuit loop: scan, admit, refine, until the residual looks like noise.

Whenever a round admits a path that may be a fault's ghost, the loop asks whether the radio would
explain more. Once its gains are being fitted, every round ends with a step for them.
"""

import math
from typing import NamedTuple

from gr_mhomp.pursuit.faults.contest import IDEAL, SKEW, Claim, claim_wins, promote, stake_claim
from gr_mhomp.pursuit.faults.gain_fit import plan_step, take_step
from gr_mhomp.pursuit.faults.normal_equations import build_equations, choose_members
from gr_mhomp.pursuit.faults.review import hints_at_noisy_element, review_sensors
from gr_mhomp.pursuit.faults.sensors import update_weights
from gr_mhomp.pursuit.faults.shadows import drop_shadows, suspect_shadows, witnesses
from gr_mhomp.pursuit.grid.probe import place
from gr_mhomp.pursuit.noise import NoiseLevel, excess_energy, spare_samples, working_variance
from gr_mhomp.pursuit.path_set import copy_path
from gr_mhomp.pursuit.refinement.sweeps import refine, unexplained_energy
from gr_mhomp.pursuit.scattering.signs import is_clutter
from gr_mhomp.pursuit.selection.admission import admit
from gr_mhomp.pursuit.squint import blurs_elements, set_abandoned, squint_share
from gr_mhomp.pursuit.steps import axes_in_use, load_frame, scan_without, start_afresh, survey_paths
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import any_bool, any_int, inlined, kernel
from gr_mhomp.support.checks import Array

_MAX_STALLS = 2  # rounds whose new paths were all pruned again; more seldom find a way out
_MAX_RESTARTS = 4  # each finds what the last one's faults hid, and costs most of a frame
_MAX_GAIN_STEPS = 12  # a steep filter needs most of them
_FAIR_TRIAL_STEPS = 2  # after fewer, true gains may still leave as many ghosts as there were
_SETTLED_GAINS = 4.0  # of the noise variance: a step that promises less is not worth a new transform
_STEP_LEFTOVER = 0.005  # of a step's energy: weaker peaks may be what it left, and wait a round
_MAX_RENEWALS = 24  # of the squint terms; three or four do at the paper's size, and each costs a transform
_RUNAWAY = 2.0  # times the least residual so far: past it, renewing the terms only makes them worse
_MOST_STALE = 0.02  # of what is still to be found: terms that are off by less can wait a round
_HARMLESS_STALE = 0.5  # of the noise test's threshold


class Fit(NamedTuple):
    n_paths: int
    noise: NoiseLevel
    energy: float
    """Of the corrected frame; every other energy is a share of it."""


@inlined
def no_fit() -> Fit:
    return Fit(any_int(0), NoiseLevel(1.0, 0.0, any_bool(False)), 1.0)


@kernel
def pursue(work: Workspace, frame: Array, raw_energy: float, channel: Array, start: Fit, promotes: bool) -> Fit:
    """From `no_fit()`, or from a finished fit, whose contender it tries if it `promotes`. `channel` is overwritten."""
    test, paths, standing = work.test, work.paths, work.contest.standing[0]
    count, noise, energy = start
    forced, hinted = any_bool(False), False
    reload, unexplained, loaded, least = not promotes, 1.0, 0.0, 0.0
    renews, least_left = False, math.inf
    stalls = restarts = gain_steps = renewals = rounds = 0
    if promotes:
        count, unexplained = _give_way_to_gains(work, count, noise)
        promised = _step_gains(work, frame, energy, count, unexplained, noise, channel)
        reload, least = promised > 0, _leftover(work, promised, unexplained, noise)
    kept = count
    while True:
        if reload:
            before, energy = energy, load_frame(work, frame, raw_energy, count, energy)
            count, unexplained, loaded = (
                _refit(work, count, math.sqrt(before / energy), noise) if count else (count, 1.0, 1.0)
            )
            if renews and loaded * energy > _RUNAWAY * least_left:
                set_abandoned(work.squint, any_bool(True))
                count, renews, stalls, rounds, least = any_int(0), False, 0, 0, 0.0
                continue
            renews, least_left = False, min(least_left if renews else math.inf, loaded * energy)
            least = max(least, _stale_squint(work, count, loaded - unexplained, noise))
        axes, grown, reload = axes_in_use(work), count, False
        noise, rounds = scan_without(work, count, unexplained, energy), rounds + 1
        noise_var = working_variance(test, noise)
        if count == 0 and not work.strict:  # later, the quietest delays are where paths have been taken out
            hinted = hints_at_noisy_element(axes, work.spectra, work.scan, work.sensors, work.transform, work.review)

        if count < len(paths.gain):
            is_full = count > 0 and spare_samples(test, count + 1) < test.samples[0] / 4  # as few as may be left
            if not (
                forced
                or stalls >= _MAX_STALLS
                or (is_full and not work.fixed_count)
                or is_clutter(work.signs, test, axes.info[-1], work.scan, count, noise)
            ):
                grown = _admit(work, count, noise, least, forced)
            if grown == count and work.fixed_count and not least:
                forced = any_bool(True)
                grown = _admit(work, count, noise, least, forced)
        grew = grown > count
        if grew and count == 0:
            copy_path(paths, any_int(0), work.prominent.paths, any_int(0))

        n_shadows, elsewhere, claim = 0, 0.0, Claim(0.0, 0.0, 0.0, 0.0, 0.0)
        if grew and not (work.strict or forced or standing.depth == SKEW):
            n_shadows, elsewhere = suspect_shadows(axes, paths, count, grown)
            if n_shadows or (rounds == 2 and hinted):
                survey_paths(work, frame, energy, count, channel)
                may_restart = restarts < _MAX_RESTARTS and not blurs_elements(work.squint, work.axes, paths, count)
                if may_restart and review_sensors(
                    work.survey, count, noise_var, any_bool(False), any_bool(False), work.review, work.sensors
                ):
                    start_afresh(work, standing.deepest)
                    count, reload, restarts, stalls, rounds, least = any_int(0), True, restarts + 1, 0, 0, 0.0
                    continue
            if n_shadows:
                share = witnesses(axes, paths, count)
                claim = stake_claim(
                    axes, work.sensors, work.survey, work.basis, work.contest, noise_var, share, n_shadows
                )

        if grew:
            excess, bound = (
                excess_energy(test, count, noise) - elsewhere,
                noise.variance if noise.is_floor else math.inf,
            )
            grown, unexplained = refine(
                axes, work.spectra, test, work.probe, paths, work.solver, grown, bound, not forced
            )
            count, stalls = grown, stalls + (grown <= count)
            gained, price = (
                noise.residual - unexplained - elsewhere,
                n_shadows * test.peak_thresholds[count] * noise_var,
            )
            if n_shadows and claim_wins(work.sensors, claim, gained, price, excess, n_shadows, work.contest):
                (count, unexplained), stalls = _give_way_to_gains(work, count, noise), 0

        if promotes and gain_steps >= _FAIR_TRIAL_STEPS and count >= start.n_paths > kept:
            return Fit(count, noise, energy)  # the shadows have all come back, so gains did not make them

        promised = 0.0
        if standing.depth > IDEAL and count and gain_steps < _MAX_GAIN_STEPS:
            promised, gain_steps = _step_gains(work, frame, energy, count, unexplained, noise, channel), gain_steps + 1
        stale = _stale_squint(work, count, loaded - unexplained, noise) if renewals < _MAX_RENEWALS else 0.0
        if not (grew or promised or least or stale):
            return Fit(count, noise, energy)
        reload, least = promised > 0, _leftover(work, promised, unexplained, noise)
        if stale and not reload and (not grew or stale > _MOST_STALE * _excess(work, count, unexplained, noise)):
            reload, renews, renewals = True, True, renewals + 1
        least = least if reload else max(least, stale)


@inlined
def _admit(work: Workspace, count: int, noise: NoiseLevel, least: float, forced: bool) -> int:
    axes, stage, paths = axes_in_use(work), work.admission, work.paths
    return admit(
        axes, work.spectra, work.scan, work.test, stage, work.probe, work.footprints, paths, count, noise, least, forced
    )


@kernel
def _refit(work: Workspace, count: int, scale: float, noise: NoiseLevel) -> tuple[int, float, float]:
    """After the frame or the set of paths has changed under them. Returns also what they left before it."""
    axes, paths = axes_in_use(work), work.paths
    for path in range(count):
        place(axes, work.spectra, work.probe, paths, path, path + 1)
        for snapshot in range(paths.gain.shape[1]):
            paths.gain[path, snapshot] *= scale
    bound, may_prune = noise.variance * scale * scale, not work.fixed_count
    before = unexplained_energy(paths, count)
    count, after = refine(axes, work.spectra, work.test, work.probe, paths, work.solver, count, bound, may_prune)
    return count, after, before


@inlined
def _give_way_to_gains(work: Workspace, count: int, noise: NoiseLevel) -> tuple[int, float]:
    left = drop_shadows(axes_in_use(work), work.solver.worth, work.probe, work.paths, count, promote(work.contest))
    return _refit(work, left, 1.0, noise)[:2]


@kernel
def _step_gains(
    work: Workspace, frame: Array, energy: float, count: int, unexplained: float, noise: NoiseLevel, channel: Array
) -> float:
    """Returns the energy that the step promised, or zero if it was too small to take."""
    axes, sensors, basis, system, fit = axes_in_use(work), work.sensors, work.basis, work.system, work.gain_fit
    noise_var = working_variance(work.test, noise)
    size = choose_members(axes, system, work.paths, count, noise_var)
    survey_paths(work, frame, energy, count, channel)
    build_equations(axes, sensors, basis, work.survey, work.paths, count, size, system)
    excess = _excess(work, count, unexplained - work.test.precision, noise)
    promised = plan_step(
        axes,
        sensors,
        basis,
        system,
        noise_var,
        max(unexplained, 0.0) + work.test.precision,
        excess,
        work.contest.standing[0].depth == SKEW,
        fit,
    )
    if not promised > _SETTLED_GAINS * noise_var:
        return 0.0
    take_step(axes, basis, system, fit, sensors, work.paths, count, size)
    update_weights(sensors)
    return promised


@inlined
def _excess(work: Workspace, count: int, unexplained: float, noise: NoiseLevel) -> float:
    """How much of what the paths now leave stands above the noise."""
    noise_var = working_variance(work.test, noise)
    return excess_energy(work.test, count, NoiseLevel(unexplained, noise_var, noise.is_floor))


@inlined
def _leftover(work: Workspace, promised: float, unexplained: float, noise: NoiseLevel) -> float:
    """The energy of a ghost that a step may have left, or zero if none would pass the noise test."""
    least = _STEP_LEFTOVER * min(promised, unexplained)
    return least if least > work.test.peak_thresholds[0] * working_variance(work.test, noise) else 0.0


@inlined
def _stale_squint(work: Workspace, count: int, change: float, noise: NoiseLevel) -> float:
    """The energy by which the terms are off once the paths have explained `change` more, or zero if it is harmless."""
    stale = squint_share(work.squint, work.axes, work.paths, count) * (change - work.test.precision)
    limit = _HARMLESS_STALE * work.test.peak_thresholds[0] * working_variance(work.test, noise)
    return stale if stale > limit else 0.0

"""The pursuit through an imperfect radio: each round fits the radio, and admits only what stands out from it."""

from gr_mhomp.pursuit.faults.sensors import update_weights
from gr_mhomp.pursuit.noise import NoiseLevel, spare_samples, working_variance
from gr_mhomp.pursuit.path_set import path_energy
from gr_mhomp.pursuit.radio.forecast import Suspects
from gr_mhomp.pursuit.radio.shared import SETTLED, choose_sides, step_gains
from gr_mhomp.pursuit.refinement.sweeps import overwrite_path
from gr_mhomp.pursuit.rounds.fitting import Fit, admit_paths, refine_paths, refit, reload
from gr_mhomp.pursuit.rounds.loop import pursue
from gr_mhomp.pursuit.scattering.score import path_price
from gr_mhomp.pursuit.steps import axes_in_use, frame_in_use, radio_price, scan_without, survey_paths
from gr_mhomp.pursuit.strays.effects import NEGLIGIBLE, stray_level
from gr_mhomp.pursuit.strays.fit import fit_strays
from gr_mhomp.pursuit.strays.model import forget_strays
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.support.checks import Array

_MAX_ROUNDS = 14  # a steep filter needs most of them
_MAX_NOISE_STEPS = 3  # each comes about 10 dB closer
_NEW_NOISE = 1.5  # a Wiener filter whose noise is off by less loses under 0.2 dB
_STEP_LEFTOVER = 0.005  # of a step's energy: weaker peaks may be what it left, and wait a round


@kernel
def pursue_through_radio(
    work: Workspace, frame: Array, start: Fit, suspects: Suspects, ceiling: float, channel: Array
) -> Fit:
    """After a survey of its paths. It pauses if the radio explains nothing, or if the price passes the ceiling."""
    count, noise, energy, _ = start
    unexplained, least, has_grown, has_stalled, sensors = noise.residual, 0.0, False, False, work.sensors
    is_stale = sensors.is_copied or radio_price(work) > 0  # squint or strays were taken out for other paths
    if is_stale:
        forget_strays(work.strays)
        sensors.summary[0].strays_out = False
        update_weights(sensors)
        count, unexplained, _, energy = reload(work, frame, count, noise, energy)

    for rounds in range(_MAX_ROUNDS + 1):
        if rounds or is_stale:
            survey_paths(work, frame, energy, count, channel)
        noise = _fit_strays_and_noise(work, frame, Fit(count, noise, energy, False), unexplained, channel)
        noise_var = working_variance(work.test, noise)
        if rounds == _MAX_ROUNDS:
            break
        n_clear = _drop_submerged(work, count, noise_var)
        if n_clear < count:
            (count, unexplained, _), has_stalled = refit(work, n_clear, 1.0, noise), True
            continue

        promised, has_settled = 0.0, 0 < least < SETTLED * noise_var and not has_grown
        if not has_settled and choose_sides(work, suspects.band, rounds > 0, noise_var):
            promised = step_gains(work, count, unexplained, noise, suspects.skew)
        least = _STEP_LEFTOVER * min(promised, unexplained)
        if promised:
            count, unexplained, _, energy = reload(work, frame, count, noise, energy)
        elif not radio_price(work):
            return Fit(count, noise, energy, True)
        elif has_stalled:
            break

        noise = scan_without(work, count, unexplained, energy)
        grown = admit_paths(work, count, noise, least, False)
        has_grown = grown > count
        if has_grown:
            grown, unexplained = refine_paths(work, grown, noise, True)
            count, has_stalled = grown, grown <= count
            if price_of_paths(work, count, noise) + work.gain_fit.price[1] > ceiling:
                return Fit(count, noise, energy, True)
        elif not promised:
            break

    if work.strays.totals[0].n_members:  # without them the frame bares weaker paths, and the noise's true level
        sensors.summary[0].strays_out = True
        update_weights(sensors)
    return pursue(work, frame, Fit(count, noise, energy, False), False)


@kernel
def _fit_strays_and_noise(work: Workspace, frame: Array, fit: Fit, unexplained: float, channel: Array) -> NoiseLevel:
    """Strong strays raise the profile's floor with their sidelobes, so what they leave may tell the noise better."""
    axes, rows, (count, noise, energy, _) = axes_in_use(work), frame_in_use(work, frame), fit
    for _step in range(_MAX_NOISE_STEPS):
        noise_var = working_variance(work.test, noise)
        fit_strays(
            axes, work.paths, count, rows, channel, energy, noise_var, work.synthesis, work.stray_fit, work.strays
        )
        left = (unexplained + work.test.precision - work.strays.explained.sum()) / spare_samples(work.test, count)
        if work.test.given_var or not 0 < left < noise_var / _NEW_NOISE:
            break
        noise = NoiseLevel(unexplained, left, True)
    return noise


@inlined
def _drop_submerged(work: Workspace, count: int, noise_var: float) -> int:
    """The paths that do not stand out from the others' strays."""
    axes, paths = axes_in_use(work), work.paths
    for path in range(count - 1, -1, -1):
        level, worth = stray_level(axes, work.strays, paths, path)[0], work.solver.worth[path] + 1e-100
        level *= max(path_energy(paths, path) / worth, 1.0)  # beside another path, only part of its atom is its own
        is_weak = worth < work.test.peak_thresholds[path] * (noise_var + level)
        if is_weak and level > NEGLIGIBLE * noise_var and count > 1:
            count -= 1
            overwrite_path(axes, work.probe, paths, path, count)
    return count


@kernel
def price_of_paths(work: Workspace, count: int, noise: NoiseLevel) -> float:
    """Of two that overlap, one is known by its whole energy and one by its worth; each pays for the mean."""
    price, noise_var = 0.0, working_variance(work.test, noise)
    for path in range(count):
        price += path_price(
            work.test, path, (work.solver.worth[path] * path_energy(work.paths, path)) ** 0.5 / noise_var
        )
    return price

"""Pilots and elements that disagree with the channel that the others give."""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.method.outcome import BAD, GOOD, NOISY, VOID
from gr_mhomp.pursuit.faults.screening import FEWEST_PILOTS
from gr_mhomp.pursuit.faults.sensors import LINE, Sensors, rows_in_use, samples_in_use, sum_by_sensor, update_weights
from gr_mhomp.pursuit.faults.survey import CROSS, POWERS, Survey
from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.pursuit.grid.scan import Scan
from gr_mhomp.pursuit.grid.transform import Spectra, Transform, row_powers
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import LANES, load, total
from gr_mhomp.simd.products import power
from gr_mhomp.simd.statistics import count_above, gamma_level, largest, select
from gr_mhomp.support.checks import Array

_PILOT_DEVIATIONS = 4.5  # with a few hundred pilots, one clean frame in a thousand loses one
_ELEMENT_DEVIATIONS = 3.5
_LEAST_BAD = 4.0  # of the typical error: a pilot with less still tells more than it misleads
_LEAST_NOISY = 2.0  # likewise; weighting an element with less would gain under half a decibel
_GROSSLY_NOISY = 6.0  # paths that are still missing seldom make one element this much worse
_GROSS = 0.1  # of the channel's power: smaller errors wait until all paths are found, since they may be those
_RINGING = 0.03  # of the worst error: a fit spreads this much of it to good pilots, so those wait a pass
_SPIKE = 6.0  # over its neighbours' error; a missing path or a filter changes more slowly
_HEARD = 10.0  # of the noise variance: a sensor with less of the channel may hold none
_EXPECTED = 40.0  # and it is dead only if it should have had this much
_MAX_CHANGES = 6  # each finds what the last one's faults hid, and costs a new fit
_NEW_LEVEL = 1.5  # a smaller change in an element's noise is not worth fitting again


@dataclass(frozen=True, eq=False)
class Review(Bundle):
    errors: Array  # (size,) of one side, as noise variances
    ranked: Array
    rows: Array  # (rows,) powers
    has_settled: Array  # (1,) whether a finished fit of this frame has measured the elements' noise
    is_hinted: Array  # (1,) see `hints_at_noisy_element`; without it, strays would pass for an element's noise
    n_changes: Array  # (1,) in this frame

    @classmethod
    def of(cls, widest: int, n_rows: int) -> "Review":
        return cls(
            np.zeros(widest, np.float32),
            np.zeros(widest, np.float32),
            np.zeros(n_rows, np.float32),
            np.zeros(1, bool),
            np.zeros(1, bool),
            np.zeros(1, np.int64),
        )


@inlined
def open_review(review: Review) -> None:
    review.has_settled[0], review.n_changes[0] = False, 0


@kernel
def review_sensors(
    survey: Survey, count: int, noise_var: float, settled: bool, scatters: bool, review: Review, sensors: Sensors
) -> bool:
    """Returns whether any state has changed. Until the fit has `settled`, only gross faults are believed.

    Where the channel `scatters`, the other sensors predict little of one that is left out.
    """
    if not sensors.has_band or sensors.sides[LINE].n_good < FEWEST_PILOTS or review.n_changes[0] == _MAX_CHANGES:
        return False
    changed = False
    for side in range(LINE):
        if sensors.sides[side].is_judged and (settled or not review.has_settled[0]):
            changed |= _review_signals(survey, side, count, noise_var, scatters or not settled, review, sensors)
    if changed:  # a dead element's errors were no pilot's fault
        review.has_settled[0] |= scatters
    else:
        for side in range(LINE if settled or review.is_hinted[0] else 0):
            if (
                sensors.sides[side].is_judged
                and sensors.sides[side].n_good > 1
                and (settled or not review.has_settled[0])
            ):
                changed |= _review_noise(survey, side, settled, review, sensors)
        review.has_settled[0] |= settled
    changed = changed or _review_pilots(survey, noise_var, settled, scatters, review, sensors)
    if changed:
        review.n_changes[0] += 1
        update_weights(sensors)
    return changed


@kernel
def hints_at_noisy_element(
    axes: Axes, spectra: Spectra, scan: Scan, sensors: Sensors, transform: Transform, review: Review
) -> bool:
    """Whether one is far louder than the rest at the quietest delays. It costs next to nothing."""
    if not sensors.has_band or len(spectra.by_row) == 1:
        return False
    quietest, lowest = 0, np.inf
    for column in range(0, scan.profile.shape[2], LANES):
        level = total(load(scan.profile, 0, column)).real
        quietest, lowest = (column, level) if level < lowest else (quietest, lowest)
    row_powers(axes, spectra, quietest, transform, review.rows)
    for side in range(LINE):
        this, summed, loudest = sensors.sides[side], 0.0, 0.0
        if this.n_good < 2 or not this.is_judged:
            continue
        sum_by_sensor(sensors, side, review.rows, review.errors)
        for sensor in range(this.size):
            level = review.errors[sensor] / sensors.weight[side, sensor] if sensors.weight[side, sensor] else 0.0
            summed, loudest = summed + level, max(loudest, level)
        if loudest > _GROSSLY_NOISY * (summed - loudest) / (this.n_good - 1):
            return True
    return False


@inlined
def _review_pilots(
    survey: Survey, noise_var: float, settled: bool, scatters: bool, review: Review, sensors: Sensors
) -> bool:
    line, state, order = sensors.sides[LINE], sensors.state[LINE], sensors.ascending
    errors, n_rows = review.errors[: line.size], rows_in_use(sensors)
    looks = float(n_rows) if settled else 1.0  # a missing path is the same error on every row
    level = max(_LEAST_BAD, gamma_level(looks, _PILOT_DEVIATIONS) / gamma_level(looks, 0.0))
    level *= math.exp(level * 0.1 / math.sqrt(line.n_good * looks))  # the median is itself uncertain
    n_doubted = 0
    for sensor in range(line.size):
        errors[sensor] = survey.line[POWERS, 0, sensor] * sensors.precision[LINE, sensor] * (state[sensor] < VOID)
        n_doubted += state[sensor] == BAD
    if not n_doubted and 2 * count_above(errors, largest(errors) / level) > line.n_good:
        return False
    limit = level * max(_median(state, line.size, review), 0.1 * n_rows * noise_var * settled, 1e-9 * n_rows)
    changed = False
    worst, mean_fitted, n_cleared = 0.0, 0.0, 0
    for sensor in range(line.size):
        worst = max(worst, errors[sensor] * (state[sensor] == GOOD))
        n_cleared += state[sensor] == BAD and errors[sensor] <= limit
        mean_fitted += survey.line[POWERS, 1, sensor] * (state[sensor] == GOOD) / line.n_good
    for rank in range(line.size):
        sensor = order[rank]
        if state[sensor] >= VOID:
            continue
        is_bad = errors[sensor] > limit
        error, fitted = survey.line[POWERS, 0, sensor], survey.line[POWERS, 1, sensor] + 1e-30
        cross = complex(survey.line[CROSS, 0, sensor], survey.line[CROSS, 1, sensor])
        at_edge = sensors.at_edge[rank]
        is_excused = (at_edge or scatters) and error < _GROSS / 3 * mean_fitted
        if not settled and state[sensor] == BAD:
            is_bad = True
        elif (
            state[sensor] == BAD and not is_bad
        ):  # in a guard band, paths pass through zero, and scattering stays there
            is_bad = survey.line[POWERS, 1, sensor] * sensors.precision[LINE, sensor] < limit and (
                scatters or 2 * n_cleared < n_doubted
            )
        elif state[sensor] == BAD:
            is_bad = not (
                (is_excused or (at_edge and scatters)) and error < fitted + 2 * cross.real
            )  # half of what it holds is the channel
        elif settled and is_bad:
            is_bad = errors[sensor] > _RINGING * worst and not is_excused
        elif not settled and is_bad:
            is_junk = power(cross) / fitted < error / 2
            is_empty = power(cross + fitted) / fitted * sensors.precision[LINE, sensor] < min(
                _HEARD * noise_var, errors[sensor] / 10
            )
            beside = min(
                errors[order[rank - 2]] if rank >= 2 else np.inf,
                errors[order[rank + 2]] if rank + 2 < line.size else np.inf,
            )
            is_spike = errors[sensor] > _SPIKE * beside and not (at_edge and error < mean_fitted)
            is_bad = error > _GROSS * fitted and (is_junk or is_empty or is_spike)
        changed |= is_bad != (state[sensor] == BAD)
        state[sensor] = BAD if is_bad else GOOD
    return changed


@kernel
def _median(state: Array, size: int, review: Review) -> float:
    """Of review.errors, over the sensors in use; the lower of two."""
    count = 0
    for sensor in range(size):
        if state[sensor] < BAD:
            review.ranked[count] = review.errors[sensor]
            count += 1
    return select(review.ranked, count, (count - 1) // 2)


@inlined
def _review_signals(
    survey: Survey, side: int, count: int, noise_var: float, must_be_quiet: bool, review: Review, sensors: Sensors
) -> bool:
    """Find the elements that hold none of the channel. In scattering, only their silence tells that."""
    this, state, changed = sensors.sides[side], sensors.state[side], False
    strongest, n_left = 0.0, this.n_good
    for sensor in range(this.size):
        strongest = max(strongest, survey.elements[POWERS, side, sensor].imag * (state[sensor] < BAD))
    for sensor in range(this.size):
        if state[sensor] >= VOID:
            continue
        fitted, unit = survey.elements[POWERS, side, sensor].imag + 1e-30, noise_var / sensors.precision[side, sensor]
        if this.axis >= 0:
            heard, margin = power(survey.elements[CROSS, side, sensor] + fitted) / fitted, 1 + (state[sensor] == BAD)
            is_dead = heard < margin * min(_HEARD * unit, 0.05 * fitted) and margin * fitted > _EXPECTED * unit
            held = survey.elements[POWERS, side, sensor].real + 2 * survey.elements[CROSS, side, sensor].real + fitted
            is_dead &= not must_be_quiet or held < _LEAST_NOISY * unit * samples_in_use(sensors) / this.n_good
        else:  # its free gains have followed it, so it can be judged only by the others
            is_dead = fitted < min((_HEARD + 2 * count) * unit, 1e-3 * strongest)
        if is_dead and state[sensor] < BAD and n_left > 1:
            state[sensor], changed, n_left = BAD if this.axis >= 0 else VOID, True, n_left - 1
        elif not is_dead and state[sensor] == BAD:
            state[sensor], sensors.noise[side, sensor], changed = GOOD, 1, True
    return changed


@inlined
def _review_noise(survey: Survey, side: int, settled: bool, review: Review, sensors: Sensors) -> bool:
    this, state, errors, changed = sensors.sides[side], sensors.state[side], review.errors, False
    looks = samples_in_use(sensors) / this.n_good
    level = max(
        _LEAST_NOISY if settled else _GROSSLY_NOISY,
        gamma_level(looks, _ELEMENT_DEVIATIONS) / gamma_level(looks, -_ELEMENT_DEVIATIONS),
    )
    low, high, n_noisy = np.inf, 0.0, 0
    for sensor in range(this.size):
        both = survey.elements[POWERS, side, sensor]
        unexplained = both.real - power(survey.elements[CROSS, side, sensor]) / (both.imag + 1e-30)
        errors[sensor] = max(unexplained * sensors.precision[side, sensor], 1e-9 * looks) * sensors.noise[side, sensor]
        if state[sensor] < BAD:
            low = min(low, errors[sensor])
            high = max(high, errors[sensor])
            n_noisy = n_noisy + int(state[sensor] == NOISY)
    if not n_noisy and high < level * low:
        return False
    typical = _median(state, this.size, review)
    for sensor in range(this.size):
        if state[sensor] == GOOD or (settled and state[sensor] == NOISY):
            ratio = errors[sensor] / typical
            noise = ratio if ratio > (level if state[sensor] == GOOD else level / _NEW_LEVEL) else 1.0
            if not 1 / _NEW_LEVEL < noise / sensors.noise[side, sensor] < _NEW_LEVEL:
                state[sensor], sensors.noise[side, sensor], changed = GOOD if noise == 1 else NOISY, noise, True
    return changed

"""How a fitted channel differs from the frame, sensor by sensor. Every later test reads these sums."""

from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.faults.sensors import LINE, Sensors
from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import kernel
from gr_mhomp.simd.lanes import (
    LANES,
    add_power,
    conjugate,
    load,
    planes,
    round_up,
    scale_add,
    store,
    times_j,
    total,
    zero,
)
from gr_mhomp.simd.products import read_lanes
from gr_mhomp.simd.team import Part, Team, share
from gr_mhomp.support.checks import Array

CROSS, POWERS = range(2)
"""For a channel m and an error e: the sum of conj(m) e, and that of |e|² + j |m|²."""


@dataclass(frozen=True, eq=False)
class Survey(Bundle):
    """Each sum is over the other sides' sensors, with their weights."""

    team: Team
    line: Array  # planes (CROSS or POWERS, size)
    elements: Array  # (CROSS or POWERS, LINE sides, size)
    by_part: Array  # planes (2 parts, size), the first of which are `line`
    by_row: Array  # (rows, CROSS or POWERS)

    @classmethod
    def of(cls, widest: int, n_rows: int, size: int, team: Team) -> "Survey":
        by_part = planes(2 * team.n_parts, round_up(size, LANES))
        return cls(team, by_part[:2], np.zeros((2, LINE, widest), complex), by_part, np.zeros((n_rows, 2), complex))


@kernel
def take_survey(axes: Axes, sensors: Sensors, corrected: Array, channel: Array, scale: float, survey: Survey) -> None:
    single = np.float32(min(scale, 1e38))  # only a frame of denormal numbers needs more
    share(survey.team, len(corrected), _survey_rows, (axes, corrected, channel, single, survey))
    for row in range(2, len(survey.by_part)):
        for column in range(0, channel.shape[1], LANES):
            store(survey.line, row % 2, column, load(survey.line, row % 2, column) + load(survey.by_part, row, column))
    survey.elements.fill(0)
    for row in range(len(corrected)):
        at = sensors.row_sensors[row]
        a, b, c = sensors.weight[0, at[0]], sensors.weight[1, at[1]], sensors.weight[2, at[2]]
        for kind in range(2):
            summed = survey.by_row[row, kind]
            survey.elements[kind, 0, at[0]] += summed * (b * c)
            survey.elements[kind, 1, at[1]] += summed * (a * c)
            survey.elements[kind, 2, at[2]] += summed * (a * b)


@kernel
def _survey_rows(part: Part, axes: Axes, corrected: Array, channel: Array, scale: float, survey: Survey) -> float:
    line = survey.by_part[2 * part.number : 2 * part.number + 2]
    line.fill(0)
    for row in range(part.first, part.end):
        samples = corrected[row]
        model = channel[row]
        row_weight = axes.row_weights[row]
        crosses = zero()
        powers = zero()
        for column in range(0, len(samples), LANES):
            fitted = read_lanes(model, column)
            error = scale_add(zero(), read_lanes(samples, column) - fitted, scale)
            fitted = scale_add(zero(), fitted, scale)
            cross, both = conjugate(fitted) * error, add_power(times_j(add_power(zero(), fitted)), error)
            weights = load(axes.line_weights, 0, column)
            crosses, powers = scale_add(crosses, cross, weights), scale_add(powers, both, weights)
            store(line, CROSS, column, scale_add(load(line, CROSS, column), cross, row_weight))
            store(line, POWERS, column, scale_add(load(line, POWERS, column), both, row_weight))
        survey.by_row[row, CROSS], survey.by_row[row, POWERS] = total(crosses), total(powers)
    return 0.0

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
from gr_mhomp.support.checks import Array

CROSS, POWERS = range(2)
"""For a channel m and an error e: the sum of conj(m) e, and that of |e|² + j |m|²."""


@dataclass(frozen=True, eq=False)
class Survey(Bundle):
    """Each sum is over the other sides' sensors, with their weights."""

    line: Array  # planes (CROSS or POWERS, size)
    elements: Array  # (CROSS or POWERS, LINE sides, size)
    tail: Array  # (LANES,)

    @classmethod
    def of(cls, widest: int, size: int) -> "Survey":
        columns = round_up(size, LANES)
        return cls(planes(2, columns), np.zeros((2, LINE, widest), complex), np.zeros(LANES, np.complex64))


@kernel
def take_survey(axes: Axes, sensors: Sensors, corrected: Array, channel: Array, scale: float, survey: Survey) -> None:
    single = np.float32(min(scale, 1e38))  # only a frame of denormal numbers needs more
    survey.line.fill(0)
    survey.elements.fill(0)
    for row in range(len(corrected)):
        samples, model, at = corrected[row], channel[row], sensors.row_sensors[row]
        row_weight, crosses, powers = axes.row_weights[row], zero(), zero()
        for column in range(0, len(samples), LANES):
            fitted = read_lanes(model, column, survey.tail)
            error = scale_add(zero(), read_lanes(samples, column, survey.tail) - fitted, single)
            fitted = scale_add(zero(), fitted, single)
            cross, both = conjugate(fitted) * error, add_power(times_j(add_power(zero(), fitted)), error)
            weights = load(axes.line_weights, 0, column)
            crosses, powers = scale_add(crosses, cross, weights), scale_add(powers, both, weights)
            store(survey.line, CROSS, column, scale_add(load(survey.line, CROSS, column), cross, row_weight))
            store(survey.line, POWERS, column, scale_add(load(survey.line, POWERS, column), both, row_weight))
        a, b, c = sensors.weight[0, at[0]], sensors.weight[1, at[1]], sensors.weight[2, at[2]]
        for kind, summed in ((CROSS, total(crosses)), (POWERS, total(powers))):
            survey.elements[kind, 0, at[0]] += summed * (b * c)
            survey.elements[kind, 1, at[1]] += summed * (a * c)
            survey.elements[kind, 2, at[2]] += summed * (a * b)

"""What is known of each pilot and element, and the frame as an ideal radio would have given it."""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.method.options import Options
from gr_mhomp.method.outcome import BAD, GOOD, IGNORED, VOID
from gr_mhomp.model.axis import Layout
from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import LANES, load, planes, round_up
from gr_mhomp.simd.products import power, read_lanes, write_lanes
from gr_mhomp.simd.tables import stack
from gr_mhomp.support.checks import Array

LINE = 2
_STALE_WEIGHT = 0.25  # a weight this far off costs under 2% in variance, and new tables cost a fifth of a frame

SIDE = np.dtype(
    [
        ("size", np.int64),
        ("frame_axis", np.int64),
        ("axis", np.int64),  # among the searched ones, or -1 for snapshots
        ("first", np.int64),  # its place in a list of all sensors, rx first
        ("n_good", np.int64),
        ("fitted", np.bool_),  # whether its gains differ from 1
    ],
    align=True,
)
SUMMARY = np.dtype(
    [
        ("altered", np.bool_),  # whether anything differs from an ideal radio
        ("corrected", np.bool_),  # whether Sensors.corrected is up to date
        ("noise_scale", np.float64),  # the weighted frame's noise variance over a good raw sample's
        ("looks_share", np.float64),  # what the elements' weights leave of their independent looks
        ("live_snapshots", np.int64),
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Sensors(Bundle):
    """Arrays of shape (3, size) have a row for each side."""

    has_band: bool  # whether the line is the pilots
    ignores: bool
    sides: Array  # (3,) SIDE
    summary: Array  # (1,) SUMMARY
    ascending: Array  # the line's sensors by position
    first_state: Array  # (3, size)
    state: Array  # (3, size) see `method.outcome`
    gain: Array  # (3, size)
    noise: Array  # (3, size) variance, over a good sensor's
    divisor: Array  # (3, size) the gain; for snapshots, whose gains are free, what whitens their noise
    precision: Array  # (3, size) the right weight of a corrected sample, were it in use
    weight: Array  # (3, size) the weight that it has
    factors: Array  # planes (1, size) along the line
    tail: Array  # (LANES,)
    corrected: Array  # (rows, size)

    @classmethod
    def of(cls, layout: Layout, options: Options) -> "Sensors":
        shape, order, ignored = layout.frame_shape, layout.order, options.ignored(layout.frame_shape)
        n_free = len(order) - len(layout.axes)
        sides = [
            (shape[axis], axis, max(side - n_free, -1), sum(shape[:axis]), shape[axis], False)
            for side, axis in enumerate(order)
        ]
        states = stack([np.where(ignored[axis], IGNORED, GOOD).astype(np.int8) for axis in order])
        size = shape[order[LINE]]
        return cls(
            has_band=order[LINE] == 2,
            ignores=bool(states.any()),
            sides=np.array(sides, SIDE),
            summary=np.array([(True, False, 1.0, 1.0, 1)], SUMMARY),
            ascending=np.argsort(layout.axes[-1].positions),
            first_state=states,
            state=states.copy(),
            gain=np.ones(states.shape, complex),
            noise=np.ones(states.shape),
            divisor=np.ones(states.shape, complex),
            precision=np.ones(states.shape),
            weight=np.ones(states.shape),
            factors=planes(1, round_up(size, LANES)),
            tail=np.zeros(LANES, np.complex64),
            corrected=np.zeros((math.prod(shape) // size, size), np.complex64),
        )


@kernel
def forget_faults(sensors: Sensors) -> None:
    """Before each frame: no result may depend on an earlier one."""
    if not sensors.summary[0].altered:
        return
    for side in range(3):
        sensors.sides[side].fitted = False
        for sensor in range(sensors.sides[side].size):
            sensors.state[side, sensor] = sensors.first_state[side, sensor]
            sensors.gain[side, sensor] = sensors.noise[side, sensor] = sensors.weight[side, sensor] = 1
    update_weights(sensors)


@kernel
def update_weights(sensors: Sensors) -> None:
    """Call after any change of a state, a gain or a noise."""
    summary = sensors.summary[0]
    summary.altered, summary.corrected, summary.noise_scale = False, False, 1.0
    summary.looks_share, summary.live_snapshots = 1.0, 1
    for side in range(3):
        this, summed, n_good = sensors.sides[side], 0.0, 0
        for sensor in range(this.size):
            gain, noise, state = sensors.gain[side, sensor], sensors.noise[side, sensor], sensors.state[side, sensor]
            sensors.divisor[side, sensor] = gain if this.axis >= 0 else math.sqrt(noise)
            sensors.precision[side, sensor] = power(gain) / noise if this.axis >= 0 else 1.0
            summed, n_good = summed + sensors.precision[side, sensor] * (state < BAD), n_good + int(state < BAD)
            summary.altered |= (state != GOOD) | this.fitted
        this.n_good, scale, stale = n_good, this.size / summed if this.axis >= 0 else 1.0, False
        for sensor in range(this.size):
            right = sensors.precision[side, sensor] * scale * (sensors.state[side, sensor] < BAD)
            stale |= abs(sensors.weight[side, sensor] - right) > (_STALE_WEIGHT * right if this.fitted else 0.0)
        noise_scale = 0.0
        for sensor in range(this.size):
            if stale:
                sensors.weight[side, sensor] = (
                    sensors.precision[side, sensor] * scale * (sensors.state[side, sensor] < BAD)
                )
            noise_scale += sensors.weight[side, sensor] / sensors.precision[side, sensor]
        noise_scale /= max(n_good, 1)
        for sensor in range(this.size):
            sensors.precision[side, sensor] *= noise_scale
        summary.noise_scale *= noise_scale
        if side < LINE:
            square = 0.0
            for sensor in range(this.size):
                square += sensors.weight[side, sensor] ** 2
            summary.looks_share *= this.size / square if this.axis >= 0 else n_good / this.size
            summary.live_snapshots *= 1 if this.axis >= 0 else n_good


@kernel
def add_common_noise(sensors: Sensors, variance: float) -> bool:
    """Count this much more on every element, so that noisy ones are less so. Returns whether there were any."""
    changed = False
    for side in range(LINE):
        for sensor in range(sensors.sides[side].size):
            changed |= sensors.noise[side, sensor] != 1
            sensors.noise[side, sensor] = (sensors.noise[side, sensor] + variance) / (1 + variance)
    if changed:
        update_weights(sensors)
    return changed


@inlined
def samples_in_use(sensors: Sensors) -> int:
    return sensors.sides[0].n_good * sensors.sides[1].n_good * sensors.sides[LINE].n_good


@kernel
def correct(frame: Array, sensors: Sensors) -> None:
    """Fill sensors.corrected. What is ignored or void becomes zero, whatever it held."""
    size, n_inner = frame.shape[1], sensors.sides[1].size
    for sensor in range(size):
        value = sensors.divisor[LINE, sensor]
        sensors.factors[0, 0, sensor], sensors.factors[0, 1, sensor] = (
            value.real / power(value),
            -value.imag / power(value),
        )
    for row in range(len(frame)):
        outer, inner = divmod(row, n_inner)
        value = sensors.divisor[0, outer] * sensors.divisor[1, inner]
        if max(sensors.state[0, outer], sensors.state[1, inner]) >= VOID:
            sensors.corrected[row].fill(0)
        else:
            multiply_row(frame[row], value.conjugate() * (1 / power(value)), sensors, sensors.corrected[row])
    for sensor in range(size):
        if sensors.state[LINE, sensor] >= VOID:
            for row in range(len(frame)):
                sensors.corrected[row, sensor] = 0
    sensors.summary[0].corrected = True


@inlined
def multiply_row(source: Array, factor: complex, sensors: Sensors, target: Array) -> None:
    """By `factor` and by sensors.factors."""
    for column in range(0, len(source), LANES):
        product = read_lanes(source, column, sensors.tail) * (load(sensors.factors, 0, column) * factor)
        write_lanes(target, column, product, sensors.tail)


@inlined
def fill_row_weights(sensors: Sensors, axes: Axes) -> None:
    n_inner = sensors.sides[1].size
    for outer in range(sensors.sides[0].size):
        for inner in range(n_inner):
            axes.row_weights[outer * n_inner + inner] = sensors.weight[0, outer] * sensors.weight[1, inner]


@kernel
def raw_misfit(sensors: Sensors, corrected: Array, channel: Array) -> float:
    """The residual's energy in the raw frame, in which fits with different gains can be compared."""
    summed, n_inner = 0.0, sensors.sides[1].size
    for row in range(len(corrected)):
        outer, inner = divmod(row, n_inner)
        if max(sensors.state[0, outer], sensors.state[1, inner]) < BAD:
            in_row = 0.0
            for sensor in range(corrected.shape[1]):
                weight = sensors.precision[LINE, sensor] * (sensors.state[LINE, sensor] < BAD)
                in_row += weight * power(np.complex128(corrected[row, sensor] - channel[row, sensor]))
            summed += in_row * sensors.precision[0, outer] * sensors.precision[1, inner]
    return summed / sensors.summary[0].noise_scale

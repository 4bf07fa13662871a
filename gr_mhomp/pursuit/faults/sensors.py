"""What is known of each pilot and element, and the frame as an ideal radio would have given it."""

import math
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from gr_mhomp.method.options import Options
from gr_mhomp.method.outcome import BAD, GOOD, IGNORED, VOID
from gr_mhomp.model.geometry import PILOTS, SYMBOLS, side_sizes
from gr_mhomp.model.layout import Layout
from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import LANES, load, planes, round_up
from gr_mhomp.simd.products import power, read_lanes, write_lanes
from gr_mhomp.simd.tables import record, stack
from gr_mhomp.support.checks import Array

LINE = 3
_EDGE = 3  # pilots, at which a prediction from the others would be poorer still
_HOLE = 4  # times the usual gap
_STALE_WEIGHT = 0.25  # a weight this far off costs under 2% in variance, and new tables cost a fifth of a frame

SIDE = np.dtype(
    [
        ("size", np.int64),
        ("frame_axis", np.int64),
        ("axis", np.int64),  # its first among the searched ones, or -1 for snapshots
        ("n_dims", np.int64),
        ("n_groups", np.int64),
        ("n_slots", np.int64),  # a sensor is a slot of a group, whether or not the frame has one there
        ("is_judged", np.bool_),  # whether its sensors can be compared with each other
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
        ("loaded", np.bool_),  # and whether the spectra are
        ("strays_out", np.bool_),  # whether it is to be loaded without the paths' strays
        ("noise_scale", np.float64),  # the weighted frame's noise variance over a good raw sample's
        ("looks_share", np.float64),  # what the elements' weights leave of their independent looks
        ("live_snapshots", np.int64),
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Sensors(Bundle):
    """Arrays of shape (4, size) have a row for each side."""

    has_band: bool  # whether the line is the pilots
    is_copied: bool  # whether even a clean frame is worked on as a copy
    sides: Array  # (4,) SIDE
    summary: Array  # (1,) SUMMARY
    ascending: Array  # the line's sensors by position
    at_edge: Array  # by that rank: beside an end of the band or a hole in it, where any fit is poorest
    row_sensors: Array  # (rows, LINE)
    own_groups: Array  # (LINE, G) which of its groups each side has in each of the frame's
    index: Array  # (4, size) in the frame, or -1
    first_state: Array  # (4, size)
    state: Array  # (4, size) see `method.outcome`
    gain: Array  # (4, size)
    noise: Array  # (4, size) variance, over a good sensor's
    level: Array  # (4, size) for each group, what gives it the others' noise
    divisor: Array  # (4, size) the gain times that
    precision: Array  # (4, size) the right weight of a corrected sample, were it in use
    weight: Array  # (4, size) the weight that it has
    factors: Array  # planes (1, size) along the line
    corrected: Array  # (rows, size)

    @classmethod
    def of(cls, layout: Layout, options: Options) -> "Sensors":
        geometry, sides, size = layout.geometry, [], layout.row_shape[1]
        ignored, ends = options.ignored(geometry), [0, *accumulate(side_sizes(geometry))]
        for side in layout.sides:
            axis, count = layout.axes.index(side.axes[0]) if side.axes else -1, side.sensors.size
            is_judged = count > 1 and (side.frame_axis != SYMBOLS or bool(side.axes))
            sides.append(
                record(
                    SIDE,
                    size=count,
                    frame_axis=side.frame_axis,
                    axis=axis,
                    n_dims=len(side.axes),
                    n_groups=side.n_groups,
                    n_slots=side.n_slots,
                    is_judged=is_judged,
                    first=ends[side.frame_axis],
                    n_good=count,
                    fitted=False,
                )
            )
        unused = [np.append(ignored[side.frame_axis], True)[side.sensors.ravel()] for side in layout.sides]
        states = stack([np.where(each, IGNORED, GOOD).astype(np.int8) for each in unused])
        first_rows = layout.row_sensors[:: len(layout.row_sensors) // layout.n_groups]
        return cls(
            has_band=layout.sides[LINE].frame_axis == PILOTS and size > 1,
            is_copied=bool(states.any()) or geometry.carrier_hz is not None,
            sides=np.concatenate(sides),
            summary=np.array([(True, False, False, False, 1.0, 1.0, 1)], SUMMARY),
            ascending=np.argsort(layout.axes[-1].positions),
            at_edge=_at_edges(np.sort(layout.axes[-1].positions)),
            row_sensors=layout.row_sensors.astype(np.uint32),
            own_groups=np.ascontiguousarray((first_rows // [side.n_slots for side in layout.sides[:LINE]]).T),
            index=stack([side.sensors.ravel() for side in layout.sides]),
            first_state=states,
            state=states.copy(),
            gain=np.ones(states.shape, complex),
            noise=np.ones(states.shape),
            level=np.ones(states.shape),
            divisor=np.ones(states.shape, complex),
            precision=np.ones(states.shape),
            weight=np.ones(states.shape),
            factors=planes(1, round_up(size, LANES)),
            corrected=np.zeros(layout.row_shape, np.complex64),
        )


def _at_edges(rising: Array) -> Array:
    gaps = np.diff(rising)
    starts = np.flatnonzero(np.r_[True, gaps > _HOLE * np.percentile(gaps, 75) if len(gaps) else [], True])
    return np.abs(np.arange(len(rising))[:, None] + 0.5 - starts).min(axis=1) < _EDGE


@kernel
def forget_faults(sensors: Sensors) -> None:
    """Before each frame: no result may depend on an earlier one."""
    sensors.summary[0].loaded = False
    if not sensors.summary[0].altered:
        return
    sensors.summary[0].strays_out = False
    for side in range(LINE + 1):
        sensors.sides[side].fitted = False
        for sensor in range(sensors.sides[side].size):
            sensors.state[side, sensor] = sensors.first_state[side, sensor]
            sensors.gain[side, sensor] = sensors.noise[side, sensor] = sensors.weight[side, sensor] = 1
    update_weights(sensors)


@kernel
def update_weights(sensors: Sensors) -> None:
    """Call after any change of a state, a gain or a noise."""
    summary = sensors.summary[0]
    summary.altered, summary.corrected, summary.noise_scale = sensors.is_copied or summary.strays_out, False, 1.0
    summary.loaded, summary.looks_share, summary.live_snapshots = False, 1.0, 1
    for side in range(LINE + 1):
        this, n_good = sensors.sides[side], 0
        scale, n_live = _level_groups(sensors, side)
        for sensor in range(this.size):
            n_good += sensors.state[side, sensor] < BAD
            summary.altered |= (sensors.state[side, sensor] != GOOD) | this.fitted
        this.n_good, stale = n_good, False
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
            summary.looks_share *= (n_live * this.n_slots) ** 2 / (this.size * square)
            summary.live_snapshots *= n_live


@inlined
def _level_groups(sensors: Sensors, side: int) -> tuple[float, int]:
    """Fill the levels, divisors and precisions. Returns what makes weights of those, and the groups in use."""
    this, levels, summed, n_live = sensors.sides[side], sensors.level[side], 0.0, 0
    for group in range(this.n_groups):
        own = 0.0
        for sensor in range(group * this.n_slots, (group + 1) * this.n_slots):
            sensors.precision[side, sensor] = power(sensors.gain[side, sensor]) / sensors.noise[side, sensor]
            own += sensors.precision[side, sensor] * (sensors.state[side, sensor] < BAD)
        levels[group], summed, n_live = own / this.n_slots, summed + own, n_live + int(own > 0)
    scale = n_live * this.n_slots / summed if this.axis >= 0 else 1.0
    for group in range(this.n_groups):
        levels[group] = 1 / math.sqrt(levels[group] * scale) if levels[group] and this.n_groups > 1 else 1.0
        for sensor in range(group * this.n_slots, (group + 1) * this.n_slots):
            sensors.divisor[side, sensor] = sensors.gain[side, sensor] * levels[group]
            sensors.precision[side, sensor] *= levels[group] ** 2
    return scale, n_live


@inlined
def rows_in_use(sensors: Sensors) -> int:
    return sensors.sides[0].n_good * sensors.sides[1].n_good * sensors.sides[2].n_good


@inlined
def samples_in_use(sensors: Sensors) -> int:
    return rows_in_use(sensors) * sensors.sides[LINE].n_good


@inlined
def gain_unknowns(side: np.record) -> int:
    """Real ones. Each group's common gain and a slope of phase along each axis belong to the paths."""
    return 2 * (side.n_good - side.n_groups) - side.n_dims


@inlined
def row_product(sensors: Sensors, values: Array, row: int) -> Any:
    """Of one entry for each of the row's sensors."""
    at = sensors.row_sensors
    return values[0, at[row, 0]] * values[1, at[row, 1]] * values[2, at[row, 2]]


@inlined
def row_state(sensors: Sensors, states: Array, row: int) -> int:
    """The worst of its sensors'."""
    at = sensors.row_sensors
    return max(states[0, at[row, 0]], states[1, at[row, 1]], states[2, at[row, 2]])


@kernel
def sum_by_sensor(sensors: Sensors, side: int, of_rows: Array, sums: Array) -> None:
    sums[: sensors.sides[side].size].fill(0)
    for row in range(len(of_rows)):
        sums[sensors.row_sensors[row, side]] += of_rows[row]


@kernel
def correct(frame: Array, sensors: Sensors) -> None:
    """Fill sensors.corrected. What is ignored or void becomes zero, whatever it held."""
    size = frame.shape[1]
    for sensor in range(size):
        value = sensors.divisor[LINE, sensor]
        sensors.factors[0, 0, sensor] = value.real / power(value)
        sensors.factors[0, 1, sensor] = -value.imag / power(value)
    for row in range(len(frame)):
        value = row_product(sensors, sensors.divisor, row)
        if row_state(sensors, sensors.state, row) >= VOID:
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
        product = read_lanes(source, column) * (load(sensors.factors, 0, column) * factor)
        write_lanes(target, column, product)


@inlined
def fill_row_weights(sensors: Sensors, axes: Axes) -> None:
    for row in range(len(axes.row_weights)):
        axes.row_weights[row] = row_product(sensors, sensors.weight, row)


@kernel
def raw_misfit(sensors: Sensors, corrected: Array, channel: Array) -> float:
    """The residual's energy in the raw frame, in which fits with different gains can be compared."""
    summed = 0.0
    for row in range(len(corrected)):
        if row_state(sensors, sensors.state, row) < BAD:
            in_row, own, fitted = 0.0, corrected[row].view(np.float32), channel[row].view(np.float32)
            for sensor in range(corrected.shape[1]):
                real, imag = own[2 * sensor] - fitted[2 * sensor], own[2 * sensor + 1] - fitted[2 * sensor + 1]
                weight = sensors.precision[LINE, sensor] * (sensors.state[LINE, sensor] < BAD)
                in_row += weight * (np.float64(real) * real + np.float64(imag) * imag)
            summed += in_row * row_product(sensors, sensors.precision, row)
    return summed / sensors.summary[0].noise_scale


@kernel
def fill_row_precisions(sensors: Sensors, precisions: Array) -> None:
    summed = 0.0
    for row in range(len(precisions)):
        precisions[row] = 1 / row_product(sensors, sensors.noise, row)
        summed += precisions[row]
    for row in range(len(precisions)):
        precisions[row] *= len(precisions) / summed

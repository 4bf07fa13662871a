"""From a method's own coordinates to the paths that users get."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gr_mhomp.method.outcome import DIFFUSE, NON_FINITE
from gr_mhomp.model.arrays import group_indices
from gr_mhomp.model.axis import Axis
from gr_mhomp.model.geometry import PILOTS, RX, SYMBOLS, TX, group_counts
from gr_mhomp.model.layout import Layout
from gr_mhomp.model.paths import BASIC, DIRECTIONS, DOPPLER, PARAMETERS
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import entry_point, inlined, kernel
from gr_mhomp.simd.products import phasor, power
from gr_mhomp.simd.tables import stack
from gr_mhomp.support.checks import Array

_AXIS = np.dtype(
    [
        ("frame_axis", np.int64),
        ("spacing", np.float64),  # the parameter, over the method's coordinate
        ("centre", np.float64),  # the position at which the method's atoms have no phase
        ("low", np.float64),
        ("high", np.float64),
        ("wraps", np.bool_),
    ],
    align=True,
)
_ARRAY = np.dtype([("first_axis", np.int64), ("n_dims", np.int64), ("lies_along_x", np.bool_)], align=True)
_DEVIATION = len(BASIC) // 2  # rows from a basic parameter to its own
_FIRST_DIRECTION, _DIRECTION_ROWS, _DOPPLER = len(BASIC), len(DIRECTIONS[RX]), PARAMETERS.index(DOPPLER[0])
_NORMAL, _MIDDLE = 3, 4
_HIGHEST_SNR = 1e15  # keeps that of a noiseless frame finite
_GUESS = 12**-0.5  # of a window: the deviation of a parameter of which nothing is known
_NOWHERE = (0.0, 0.0, 0.0)

Vector = tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class Units(Bundle):
    """How to read a method's results."""

    amplitude: float  # of its atoms' entries
    period_s: float  # of the carrier, or zero without squint
    axes: Array  # _AXIS
    arrays: Array  # (2,) _ARRAY
    vectors: Array  # (2, 5, 3) each array's basis, normal and middle
    origins: Array  # (2, groups, 3)
    groups: Array  # (snapshots, 2) each one's of both arrays

    @classmethod
    def of(cls, layout: Layout, scales: Sequence[tuple[Axis, float, float]], amplitude: float) -> "Units":
        """`scales` has each coordinate's axis, spacing and centre."""
        arrays = np.zeros(2, _ARRAY)
        vectors = np.zeros((2, 5, 3))
        origins = [np.zeros((count, 3)) for count in group_counts(layout.geometry)]
        first_rows = layout.row_sensors[:: max(len(layout.row_sensors) // layout.n_snapshots, 1)]
        groups = np.zeros((layout.n_snapshots, 2), np.int64)
        for index, side in enumerate(map(layout.side, (RX, TX))):
            if (labels := (layout.geometry.rx_groups, layout.geometry.tx_groups)[index]) is not None:
                sensors = first_rows[:, layout.sides.index(side)]
                groups[:, index] = sensors // side.n_slots if side.axes else group_indices(labels, len(labels))[sensors]
            if aperture := side.aperture:
                arrays[index] = layout.axes.index(side.axes[0]), aperture.n_dims, aperture.lies_along_x
                vectors[index, : aperture.n_dims], origins[index] = aperture.basis, aperture.origins
                vectors[index, _NORMAL:] = aperture.normal, aperture.middle
        axes = [(axis.frame_axis, spacing, centre, axis.low, axis.high, axis.wraps) for axis, spacing, centre in scales]
        period_s = 1 / (layout.geometry.carrier_hz or math.inf)
        return cls(amplitude, period_s, np.array(axes, _AXIS), arrays, vectors, stack(origins), groups)


@entry_point
def report_paths(
    units: Units,
    coordinates: Array,
    variances: Array,
    gains: Array,
    outcomes: Array,
    parameters: Array,
    path_gains: Array,
    group_gains: Array,
) -> None:
    """Fill (frames, rows, paths) with the first `PARAMETERS`, (frames, paths) with gains, and
    (frames, paths, rx groups, tx groups) with each group's; strongest first. The first three inputs are spoilt.

    A gain that stands for several snapshots has their RMS size and the phase of the first.
    """
    for frame in range(len(outcomes)):
        outcome = outcomes[frame]
        if outcome.status == NON_FINITE:
            outcome.noise_var = outcome.snr_db = math.nan
        else:
            noise_var = max(outcome.noise_var, outcome.channel_power / _HIGHEST_SNR, 1e-300)
            outcome.snr_db = 10 * np.log10(outcome.channel_power / noise_var)
        strengths = path_gains[frame]
        for path in range(outcome.n_paths):
            _read_gains(units, gains[frame, path], 1 + 0j, _NOWHERE, _NOWHERE, group_gains[frame, 0])
            strengths[path] = power(_pooled(group_gains[frame, 0]))  # stored, since fused arithmetic may round it anew
        for path in range(outcome.n_paths):
            rank = 0
            for other in range(outcome.n_paths):
                lead = strengths[other].real - strengths[path].real
                rank += lead > 0 or (lead == 0 and other < path)
            values, deviations, found = coordinates[frame, path], variances[frame, path], parameters[frame, :, rank]
            turn = _read_axes(units, values, deviations, found)
            rx = _read_array(units, RX, values, deviations, found)
            tx = _read_array(units, TX, values, deviations, found)
            if max(rx[1], tx[1]) > 1 + 1e-6 and not outcome.faults:  # no direction makes that part of the channel
                outcome.status = DIFFUSE
            lead_s = (
                _dot(units.vectors[RX, _MIDDLE], rx[0]) + _dot(units.vectors[TX, _MIDDLE], tx[0])
            ) * units.period_s
            found[PILOTS] += lead_s
            _read_gains(units, gains[frame, path], turn, rx[0], tx[0], group_gains[frame, rank])
        for rank in range(outcome.n_paths):
            path_gains[frame, rank] = _pooled(group_gains[frame, rank])


@kernel
def _pooled(gains: Array) -> complex:
    if gains.size == 1:
        return complex(gains[0, 0])
    mean_power = 0.0
    for gain in gains.flat:
        mean_power += power(gain) / gains.size
    return _with_phase_of(gains[0, 0], mean_power)


@inlined
def _with_phase_of(gain: complex, mean_power: float) -> complex:
    return complex(math.sqrt(mean_power) * (gain / abs(gain) if gain != 0 else 1))


@inlined
def _read_axes(units: Units, values: Array, deviations: Array, found: Array) -> complex:
    """Turn coordinates and variances into parameters and deviations. Returns what moves a gain to position zero."""
    for row in range(len(found)):
        found[row] = 0 if row == PILOTS else math.nan
    cycles = 0.0
    for index, axis in enumerate(units.axes):
        value, width = values[index] * axis.spacing, axis.high - axis.low
        if axis.wraps:
            value -= width * math.floor((value - axis.low) / width)
        values[index] = value = min(max(value, axis.low), axis.high)
        deviations[index] = deviation = math.sqrt(deviations[index]) * axis.spacing
        cycles += value * axis.centre
        stated = width / 2 if deviation > _GUESS * width else deviation
        if axis.frame_axis == SYMBOLS and deviation != math.inf:
            found[_DOPPLER], found[_DOPPLER + 1] = 0 - value, stated
        elif axis.frame_axis == PILOTS and width > 0:
            found[PILOTS], found[PILOTS + _DEVIATION] = value, stated
    return phasor(cycles)


@kernel
def _read_array(units: Units, side: int, values: Array, deviations: Array, found: Array) -> tuple[Vector, float]:
    """Write its angles. Returns as much of the unit vector as is known, and the length of the parameters."""
    array, is_blind, is_guess = units.arrays[side], False, False
    own = range(array.first_axis, array.first_axis + array.n_dims)
    for axis in own:
        is_blind |= deviations[axis] == math.inf
        is_guess |= deviations[axis] > _GUESS * (units.axes[axis].high - units.axes[axis].low)
    toward, length = _toward(units, side, values, array.n_dims, 0.0)
    if is_blind or not (array.lies_along_x or array.n_dims > 1):
        return toward, length
    found[side] = math.acos(min(max(-toward[0], -1.0), 1.0))
    if array.n_dims == 1:  # by the slope of acos, kept finite at endfire
        deviation = deviations[array.first_axis]
        found[side + _DEVIATION] = (
            math.pi / 2 if is_guess else deviation / math.sqrt(1 - toward[0] ** 2 + deviation + 1e-30)
        )
        return toward, length
    row, cone, around, up = _FIRST_DIRECTION + side * _DIRECTION_ROWS, 0.0, 0.0, 0.0
    found[row], found[row + 1] = math.atan2(toward[1], toward[0]), math.asin(min(max(toward[2], -1.0), 1.0))
    for axis in own:  # inward, since at the rim of a flat array's view the angles have no slope to go by
        step = min(deviations[axis], 0.5) * (-1 if values[axis] > 0 else 1)
        moved = _toward(units, side, values, axis - array.first_axis, step)[0]
        cone += (math.acos(min(max(-moved[0], -1.0), 1.0)) - found[side]) ** 2
        around += (
            math.atan2(moved[1] * toward[0] - moved[0] * toward[1], moved[0] * toward[0] + moved[1] * toward[1]) ** 2
        )
        up += (math.asin(min(max(moved[2], -1.0), 1.0)) - found[row + 1]) ** 2
    for at, variance in ((side + _DEVIATION, cone), (row + 2, around), (row + 3, up)):
        found[at] = math.pi / 2 if is_guess else math.sqrt(variance)
    return toward, length


@kernel
def _toward(units: Units, side: int, values: Array, moved_dim: int, step: float) -> tuple[Vector, float]:
    array, vectors = units.arrays[side], units.vectors[side]
    x = y = z = square = 0.0
    for dim in range(array.n_dims):
        value = values[array.first_axis + dim] + (step if dim == moved_dim else 0.0)
        x, y, z = x - value * vectors[dim, 0], y - value * vectors[dim, 1], z - value * vectors[dim, 2]
        square += value * value
    scale = 1 / math.sqrt(square + 1e-300) if square > 1 or array.n_dims == 3 else 1.0
    height, normal = math.sqrt(max(1 - square, 0.0)), vectors[_NORMAL]
    return (x * scale + height * normal[0], y * scale + height * normal[1], z * scale + height * normal[2]), math.sqrt(
        square
    )


@inlined
def _dot(place: Array, toward: Vector) -> float:
    return float(place[0] * toward[0] + place[1] * toward[1] + place[2] * toward[2])


@kernel
def _read_gains(units: Units, gains: Array, turn: complex, rx: Vector, tx: Vector, group_gains: Array) -> None:
    for rx_group in range(group_gains.shape[0]):
        for tx_group in range(group_gains.shape[1]):
            first, summed, count = 0j, 0.0, 0
            for snapshot in range(len(gains)):
                if units.groups[snapshot, RX] == rx_group and units.groups[snapshot, TX] == tx_group:
                    first = first if count else gains[snapshot]
                    summed = summed + power(gains[snapshot])
                    count = count + 1
            gain = (first if count == 1 else _with_phase_of(first, summed / count)) * units.amplitude * turn
            cycles = _dot(units.origins[RX, rx_group], rx) + _dot(units.origins[TX, tx_group], tx)
            group_gains[rx_group, tx_group] = gain * phasor(-cycles) if cycles else gain

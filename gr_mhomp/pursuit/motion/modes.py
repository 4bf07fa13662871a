"""The symbols as **modes**: their mean, their slope and so on, about the Doppler shift that the channel shares.

The change of basis keeps noise white, and leaves a slow channel in the first mode alone. Diffuse
energy is filtered mode by mode. A **pair** of symbols is pursued that way too, as two snapshots.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from gr_mhomp.method.outcome import GOOD
from gr_mhomp.model.geometry import SYMBOLS
from gr_mhomp.pursuit.faults.sensors import LINE, Sensors, row_state
from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import LANES, Lanes, load, multiply_add, planes, store, zero
from gr_mhomp.simd.products import phasor, power, read_lanes, write_lanes
from gr_mhomp.support.checks import Array

_SURE_TURN = 12.0  # squared deviations; a smaller common turn may be the noise's, and is left at zero


@dataclass(frozen=True, eq=False)
class Motion(Bundle):
    is_pair: bool
    axis: int  # of the Doppler shift among the searched ones, or -1
    side: int  # of the symbols, among all
    row_stride: int  # from one symbol to the next
    snapshot_stride: int  # the same for a pair's modes
    times: Array  # (T,) in cycles a node; for a pair, a node is one cycle from the first to the second
    polynomials: Array  # (T, T) orthonormal over those
    shared: Array  # (1,) the position that the modes turn with
    matrix: Array  # (T, T) from symbols to modes
    values: Array  # planes (T, LANES)
    changes: Array  # (3, K): see `doppler.learn_spread`
    fades: Array  # (1,) see `settle_fading`

    @classmethod
    def of(cls, grid: Grid, capacity: int) -> "Motion":
        layout, symbols = grid.layout, grid.layout.side(SYMBOLS)
        side, size, times_s = layout.sides.index(symbols), symbols.sensors.size, layout.geometry.symbol_times_s
        axis = layout.axes.index(symbols.axes[0]) if symbols.axes else -1
        if axis >= 0:
            times = grid.levels[axis].positions
        else:
            times = np.zeros(1) if times_s is None else (times_s > times_s.min()) - 0.5
        row_stride = int(layout.row_sensors[:, side].astype(bool).argmax()) or 1
        orthonormal, triangle = np.linalg.qr(legendre.legvander(times / (np.abs(times).max() or 1), size - 1))
        return cls(
            fades=np.zeros(1, bool),
            is_pair=size == 2,
            axis=axis,
            side=side,
            row_stride=row_stride,
            snapshot_stride=max(row_stride // len(grid.row_slots), 1),
            times=np.ascontiguousarray(times),
            polynomials=np.ascontiguousarray((orthonormal * np.where(triangle.diagonal() < 0, -1, 1)).T),
            shared=np.zeros(1),
            matrix=np.zeros((size, size), np.complex64),
            values=planes(size, LANES),
            changes=np.zeros((3, capacity)),
        )


@kernel
def _fill_matrix(motion: Motion, back: bool) -> None:
    for symbol in range(len(motion.times)):
        turn = phasor(motion.times[symbol] * motion.shared[0])
        for mode in range(len(motion.times)):
            entry = turn * motion.polynomials[mode, symbol]
            motion.matrix[symbol if back else mode, mode if back else symbol] = entry.conjugate() if back else entry


@inlined
def _mix(motion: Motion, out: int) -> Lanes:
    """One row of motion.matrix times motion.values."""
    summed = zero()
    for index in range(len(motion.times)):
        summed = multiply_add(summed, load(motion.values, index, 0), motion.matrix[out, index])
    return summed


@kernel
def _change_basis(motion: Motion, back: bool, source: Array, target: Array) -> None:
    """They may be the same rows."""
    size, stride = len(motion.times), motion.row_stride
    _fill_matrix(motion, back)
    for block in range(0, len(source), size * stride):
        for first in range(block, block + stride):
            for column in range(0, source.shape[1], LANES):
                for index in range(size):
                    store(motion.values, index, 0, read_lanes(source[first + index * stride], column))
                for out in range(size):
                    write_lanes(target[first + out * stride], column, _mix(motion, out))


@kernel
def pair_to_modes(motion: Motion, sensors: Sensors, frame: Array, modes: Array) -> bool:
    """Returns whether the frame is a pair."""
    if not motion.is_pair:
        return False
    cross, energy, looks, usable = 0j, 1e-300, 0, sensors.first_state[LINE]
    for row in range(len(frame)):
        if row // motion.row_stride % 2 == 0 and row_state(sensors, sensors.first_state, row) == GOOD:
            for pilot in range(frame.shape[1]):
                if usable[pilot] == GOOD:
                    one, other = np.complex128(frame[row, pilot]), np.complex128(frame[row + motion.row_stride, pilot])
                    cross = cross + complex(one * other.conjugate())
                    energy = energy + (power(one) + power(other)) / 2
                    looks = looks + 1
    turn_rad, likeness = cmath.phase(cross), power(cross) / energy**2
    is_sure = 2 * looks * likeness * turn_rad**2 > _SURE_TURN * (1 - likeness) and looks * likeness > _SURE_TURN
    motion.shared[0] = turn_rad * motion.times[1] / math.pi if is_sure else 0.0
    _change_basis(motion, False, frame, modes)
    return True


@kernel
def pair_from_modes(motion: Motion, channel: Array) -> None:
    if motion.is_pair:
        _change_basis(motion, True, channel, channel)


@kernel
def rows_to_modes(motion: Motion, sensors: Sensors, rows: Array) -> tuple[int, int]:
    """Of planes, if the pursuit has the symbols. Returns how many modes there are, and their stride."""
    size, stride = len(motion.times), motion.row_stride
    for symbol in range(size):
        if sensors.weight[motion.side, symbol] != 1:  # unequal noise would not stay white
            return 1, 1
    _fill_matrix(motion, False)
    for block in range(0, len(rows) if motion.axis >= 0 else 0, size * stride):
        for first in range(block, block + stride):
            for column in range(0, rows.shape[2], LANES):
                for index in range(size):
                    store(motion.values, index, 0, load(rows, first + index * stride, column))
                for out in range(size):
                    store(rows, first + out * stride, column, _mix(motion, out))
    return size, stride


@kernel
def taps_from_modes(motion: Motion, of_pair: bool, gains: Array) -> None:
    """Gains are (taps, rows). A pair's stay modes until the frame is done, and other symbols' do not."""
    if motion.is_pair == of_pair:
        stride, size = motion.row_stride, len(motion.times)
        _fill_matrix(motion, True)
        for block in gains.reshape(gains.size // (size * stride), size, stride):
            for column in range(0, stride, LANES):
                for index in range(size):
                    store(motion.values, index, 0, read_lanes(block[index], column))
                for out in range(size):
                    write_lanes(block[out], column, _mix(motion, out))


@kernel
def list_rows(axes: Axes, n_modes: int, stride: int, mode: int, rows: Array) -> int:
    """Those of one mode that are in use; returns how many."""
    count = 0
    for row in range(len(rows)):
        rows[count] = row
        count += axes.row_weights[row] > 0 and row // stride % n_modes == mode
    return count


@inlined
def count_symbols(motion: Motion) -> int:
    """Those that a path spans with one gain; it has one for each of a pair's."""
    return len(motion.times) if motion.axis >= 0 else 1

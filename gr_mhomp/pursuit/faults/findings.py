"""From the sensors' states to what a user gets."""

import numpy as np

from gr_mhomp.method.outcome import BAD, NOISY, VOID
from gr_mhomp.model.faults import FITTED, LEFT_OUT, WEIGHTED
from gr_mhomp.model.geometry import PILOTS
from gr_mhomp.pursuit.faults.sensors import LINE, Sensors, multiply_row, row_product, row_state
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.products import power
from gr_mhomp.support.checks import Array

_DEAD_POWER = 0.01  # a chain with less gain hears only its neighbours' crosstalk


@kernel
def report_faults(sensors: Sensors, states: Array, responses: Array) -> int:
    """Fill a frame's entries of `Fits`; return the bits of its faults."""
    bits = 0
    for side in range(LINE + 1):
        this = sensors.sides[side]
        bits |= int(this.fitted) << (4 * FITTED + this.frame_axis)
        for sensor in range(this.size):
            state, gain, index = sensors.state[side, sensor], sensors.gain[side, sensor], sensors.index[side, sensor]
            if index < 0:
                continue
            if state == VOID or (this.frame_axis < PILOTS and power(gain) < _DEAD_POWER):
                state = BAD
            bits |= (int(state == BAD) << 4 * LEFT_OUT | int(state == NOISY) << 4 * WEIGHTED) << this.frame_axis
            states[this.first + index] = state
            responses[this.first + index] = gain * _passes(sensors, side, sensor)
    return bits


@inlined
def _passes(sensors: Sensors, side: int, sensor: int) -> bool:
    """A dead element passes nothing, while a bad pilot or symbol says nothing against the channel there."""
    return sensors.sides[side].frame_axis >= PILOTS or not BAD <= sensors.state[side, sensor] <= VOID


@inlined
def _row_gain(sensors: Sensors, row: int) -> complex:
    passes = True
    for side in range(LINE):
        passes &= _passes(sensors, side, sensors.row_sensors[row, side])
    return row_product(sensors, sensors.divisor, row) if passes else 0j


@inlined
def snapshot_scale(sensors: Sensors, snapshot: int, n_snapshots: int) -> float:
    """What a snapshot's gains were divided by."""
    scale, row = 1.0, snapshot * (len(sensors.corrected) // n_snapshots)
    for side in range(LINE):
        scale *= sensors.level[side, np.int64(sensors.row_sensors[row, side]) // sensors.sides[side].n_slots]
    return scale


@kernel
def pass_through_radio(sensors: Sensors, channel: Array) -> float:
    """Give the channel the radio's gains; return its mean power on the samples in use."""
    size, summed, counted, n_good = channel.shape[1], 0.0, 0, 0
    for sensor in range(size):
        factor = sensors.divisor[LINE, sensor] * _passes(sensors, LINE, sensor)
        sensors.factors[0, 0, sensor], sensors.factors[0, 1, sensor] = factor.real, factor.imag
        n_good += sensors.state[LINE, sensor] < BAD
    for row in range(len(channel)):
        samples, gain = channel[row], _row_gain(sensors, row)
        if gain != 1 or sensors.sides[LINE].fitted or not sensors.has_band:
            multiply_row(samples, gain, sensors, samples)
        if row_state(sensors, sensors.state, row) < BAD:
            counted += n_good
            for sensor in range(size):
                summed += power(np.complex128(samples[sensor])) * (sensors.state[LINE, sensor] < BAD)
    return summed / max(counted, 1)


@kernel
def pass_through_chains(sensors: Sensors, gains: Array) -> None:
    """The same for the gains of taps, (taps, rows). They cannot hold the band's response."""
    for row in range(gains.shape[1]):
        factor = np.complex64(_row_gain(sensors, row))
        for tap in range(len(gains)):
            gains[tap, row] *= factor

"""From a method's own coordinates to the paths that users get."""

import math

import numpy as np

from gr_mhomp.method.outcome import NON_FINITE
from gr_mhomp.simd.jit import entry_point
from gr_mhomp.simd.products import phasor, power
from gr_mhomp.support.checks import Array

UNITS = np.dtype(
    [
        ("frame_axis", np.int64),
        ("spacing", np.float64),  # the parameter, over the method's coordinate
        ("centre", np.float64),  # the position at which the method's atoms have no phase
        ("amplitude", np.float64),  # of its atoms' entries
        ("low", np.float64),
        ("high", np.float64),
        ("wraps", np.bool_),
    ],
    align=True,
)
_HIGHEST_SNR = 1e15  # keeps that of a noiseless frame finite
_GUESS = 12**-0.5  # of a window: the deviation of a parameter of which nothing is known


@entry_point
def report_paths(
    units: Array,
    coordinates: Array,
    variances: Array,
    gains: Array,
    outcomes: Array,
    parameters: Array,
    path_gains: Array,
) -> None:
    """Fill (frames, 6, paths) with aoa_rad, aod_rad, delay_s and their standard deviations, and
    (frames, paths) with gains, strongest first.

    A path with a gain for each snapshot gets their RMS size and the phase of the first.
    """
    for frame in range(len(outcomes)):
        outcome = outcomes[frame]
        if outcome.status == NON_FINITE:
            outcome.noise_var = outcome.snr_db = math.nan
        else:
            noise_var = max(outcome.noise_var, outcome.channel_power / _HIGHEST_SNR, 1e-300)
            outcome.snr_db = 10 * np.log10(outcome.channel_power / noise_var)
        for path in range(outcome.n_paths):
            mean_power = 0.0
            for gain in gains[frame, path]:
                mean_power += power(gain) / gains.shape[2]
            first = gains[frame, path, 0]
            gain = math.sqrt(mean_power) * (first / abs(first) if first != 0 else 1)
            for axis in units:
                gain *= axis.amplitude

            rank = path
            while rank and power(path_gains[frame, rank - 1]) < power(gain):
                path_gains[frame, rank] = path_gains[frame, rank - 1]
                for row in range(6):
                    parameters[frame, row, rank] = parameters[frame, row, rank - 1]
                rank -= 1

            for row in range(6):
                parameters[frame, row, rank] = 0 if row == 2 else math.nan
            for index, axis in enumerate(units):
                value = coordinates[frame, path, index] * axis.spacing
                if axis.wraps:
                    value -= (axis.high - axis.low) * math.floor((value - axis.low) / (axis.high - axis.low))
                value = min(max(value, axis.low), axis.high)
                gain *= phasor(value * axis.centre)
                deviation = math.sqrt(variances[frame, path, index]) * axis.spacing
                if axis.frame_axis < 2 and deviation == math.inf:
                    continue
                is_guess = deviation > _GUESS * (axis.high - axis.low)
                if axis.frame_axis < 2:  # by the slope of acos, kept finite at endfire
                    slope = 1 / math.sqrt(1 - value * value + deviation + 1e-30)
                    value, deviation = math.acos(value), math.pi / 2 if is_guess else deviation * slope
                elif is_guess:
                    deviation = (axis.high - axis.low) / 2
                parameters[frame, axis.frame_axis, rank] = value
                parameters[frame, 3 + axis.frame_axis, rank] = deviation
            path_gains[frame, rank] = gain

"""From a packet's samples to its OFDM symbols, and from those to soft bits."""

import math

import numpy as np

from gr_mhomp.simd.jit import entry_point, inlined
from gr_mhomp.simd.lanes import LANES, store_samples, zero
from gr_mhomp.simd.products import weighted_strip
from gr_mhomp.support.checks import Array

SIZE = 4 * LANES
_IN_ORDER = np.arange(SIZE, dtype=np.uint32)
_PHASE_GAIN, _RATE_GAIN, _SLOPE_GAIN = 0.5, 0.1, 0.1  # of loops that average the few pilots over some symbols


@entry_point
def transform(samples: Array, first: int, step: int, cycles: float, dc: Array, matrix: Array, spectra: Array) -> None:
    """Fill (n_rx, symbols, 64) from windows `step` apart, without DC and the offset of `cycles` a sample.

    `matrix` is planes (64, 64), from a window's samples to its bins.
    """
    onward = complex(math.cos(2 * math.pi * cycles), -math.sin(2 * math.pi * cycles))
    for rx in range(len(samples)):
        for symbol in range(spectra.shape[1]):
            window, angle = samples[rx, first + symbol * step :], 2 * math.pi * cycles * step * symbol
            bins, turn = spectra[rx, symbol], complex(math.cos(angle), -math.sin(angle))
            for index in range(SIZE):
                bins[index], turn = (window[index] - dc[rx]) * turn, turn * onward
            sums = weighted_strip((zero(), zero(), zero(), zero()), matrix, 0, _IN_ORDER, bins, SIZE)
            for part in range(4):
                store_samples(bins, part * LANES, sums[part])


@entry_point
def demap(
    spectra: Array,
    channel: Array,
    data: Array,
    pilots: Array,
    pilot_signs: Array,
    bits_an_axis: int,
    places: Array,
    scratch: Array,
    soft: Array,
) -> None:
    """Gray-coded square QAM, or BPSK for zero bits an axis, under a drifting phase. A zero comes out positive.

    Args:
        spectra, channel: (n_rx, symbols, bins) and (n_rx, bins).
        data, pilots: their carriers; `pilot_signs` is (symbols, pilots).
        places: of a symbol's bits in its row of `soft`.
        scratch: complex (2, bins).
    """
    size, combined, weights = spectra.shape[2], scratch[0], scratch[1]
    for index in range(size):
        weights[index] = 0
        for rx in range(len(channel)):
            weights[index] += channel[rx, index].real ** 2 + channel[rx, index].imag ** 2
    step = math.sqrt(3 / (2 * (4**bits_an_axis - 1))) if bits_an_axis else 1.0
    phase = rate = slope = 0.0
    for symbol in range(spectra.shape[1]):
        combined.fill(0)
        for rx in range(len(channel)):
            for index in range(size):
                combined[index] += spectra[rx, symbol, index] * channel[rx, index].conjugate()
        common, tilt, spread = 0j, 0j, 1e-30
        for index in range(len(pilots)):
            carrier = pilots[index]
            angle = phase + rate + slope * carrier
            value = (
                combined[_bin(carrier, size)] * pilot_signs[symbol, index] * complex(math.cos(angle), -math.sin(angle))
            )
            common, tilt, spread = common + value, tilt + value * carrier, spread + abs(value) * carrier**2
        error = math.atan2(common.imag, common.real)
        phase += rate + (_PHASE_GAIN if symbol else 1.0) * error
        rate += _RATE_GAIN * error * (symbol > 0)
        slope += _SLOPE_GAIN * (tilt * common.conjugate()).imag / (abs(common) * spread + 1e-30)

        carrier, place, row = data[0], 0, soft[symbol]
        turn = complex(math.cos(phase + slope * carrier), -math.sin(phase + slope * carrier))
        onward = complex(math.cos(slope), -math.sin(slope))
        for wanted in data:
            while carrier < wanted:
                carrier, turn = carrier + 1, turn * onward
            value, unit = combined[_bin(carrier, size)] * turn, weights[_bin(carrier, size)].real * step
            for axis in range(2 if bits_an_axis else 1):
                distance = -value.imag if axis else -value.real
                for level in range(max(bits_an_axis, 1) - 1, -1, -1):
                    row[places[place]] = np.float32(distance)
                    distance, place = abs(distance) - unit * (1 << level), place + 1


@inlined
def _bin(carrier: int, size: int) -> int:
    return carrier + size * (carrier < 0)

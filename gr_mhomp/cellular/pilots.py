"""Known subcarriers of a few symbols, and the frame of pilots that they give."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gr_mhomp.cellular.ofdm import demodulate
from gr_mhomp.radio.comb import Comb
from gr_mhomp.support.checks import Array

_DRIFT_STEP = 2e-6  # the symbols' size follows the clock in such steps, which leak -50 dB at the edge of 20 MHz


class Reading(NamedTuple):
    pilots: Array
    """(n_rx, n_ports, pilots)"""
    repeats: Array
    """For each pair of symbols with the same subcarriers: the mean of the later look times the earlier's conjugate."""
    powers: Array
    """Their mean power, noise included."""


@dataclass(frozen=True, eq=False)
class Burst:
    """What a cell sends of one frame of pilots. Times are the ends of prefixes, from the start of the half-frame."""

    comb: Comb
    times_s: Array
    sent: Array
    """(symbols, n_ports, pilots), of size one or zero."""
    instant_s: float
    """The frame gives the channel at this time."""
    repeat_s: float
    """After which a symbol's subcarriers come again."""
    index: int = 0

    @property
    def end_s(self) -> float:
        return float(self.times_s[-1] + 1 / self.comb.spacing_hz)

    def symbols(self, samples: Array, rate_hz: float, start_s: float, drift: float, offset_hz: float) -> Array:
        """(n_rx, symbols, pilots), in a half-frame that starts at `start_s`."""
        bodies = (start_s + self.times_s * (1 + drift)) * rate_hz
        size = rate_hz / self.comb.spacing_hz * (1 + round(drift / _DRIFT_STEP) * _DRIFT_STEP)
        prefix = self.comb.prefix_s * rate_hz
        return demodulate(samples, bodies, size, prefix, offset_hz / rate_hz, self.comb.subcarriers)

    def read(self, samples: Array, rate_hz: float, start_s: float, drift: float, offset_hz: float) -> Reading:
        looks = self.symbols(samples, rate_hz, start_s, drift, offset_hz)[:, :, None] * self.sent.conj()
        earlier, later, means = self._pairs
        first, second = looks[:, earlier], looks[:, later]
        repeats = np.sum(second * first.conj() * means, axis=(0, 2, 3)) / len(looks)
        powers = np.sum((np.abs(first) ** 2 + np.abs(second) ** 2) * means, axis=(0, 2, 3)) / (2 * len(looks))
        return Reading(np.sum(looks * self._weights, axis=1), repeats, powers)

    def offset_left_hz(self, repeats: Array) -> float:
        """Ambiguous by 1 / repeat_s."""
        return float(np.angle(np.sum(repeats)) / (2 * np.pi * self.repeat_s))

    @functools.cached_property
    def _weights(self) -> Array:
        """A straight line through each pilot's looks, read at one instant: motion then casts no ghost across combs."""
        is_sent, times_s = self.sent != 0, self.times_s[:, None, None]
        count = is_sent.sum(axis=0)
        middle_s = np.sum(times_s * is_sent, axis=0) / count
        spread = np.where(count > 1, np.sum((times_s - middle_s) ** 2 * is_sent, axis=0), np.inf)
        return is_sent * (1 / count + (times_s - middle_s) * (self.instant_s - middle_s) / spread)

    @functools.cached_property
    def _pairs(self) -> tuple[Array, Array, Array]:
        earlier, later = np.nonzero(np.isclose(self.times_s - self.times_s[:, None], self.repeat_s, atol=1e-6))
        shared = (self.sent[earlier] != 0) & (self.sent[later] != 0)
        counts = shared.sum(axis=(1, 2))
        kept = counts > 0
        return earlier[kept], later[kept], shared[kept] / counts[kept, None, None]


Schedule = tuple[list[Burst], list[Burst]]
"""What may come in the first and in the second half of a radio frame, in order of time."""


def power_and_sinr_db(readings: list[Reading]) -> tuple[float, float]:
    """Noise does not repeat."""
    signal = abs(np.mean([each.repeats.mean() for each in readings])) + 1e-300
    rest = max(np.mean([each.powers.mean() for each in readings]) - signal, 1e-6 * signal)
    return 10 * math.log10(signal), 10 * math.log10(signal / rest)

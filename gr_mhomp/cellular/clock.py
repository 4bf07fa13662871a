"""A cell's time in our samples. The radio's clock drifts, so the delay profile would slide if it were not followed."""

import math

import numpy as np
import scipy.fft

from gr_mhomp.radio.comb import Comb
from gr_mhomp.support.checks import Array

_DRIFT_SPREAD = 50e-6  # of cheap crystals
_DRIFT_WALK = 0.1e-6  # in one second: a crystal that warms up, or a car that brakes
_OVERSAMPLING = 3
_PROFILE_MEMORY = 200  # frames
_FIRST_PATH_LEVEL = 0.01  # of the strongest, and well over the taper's sidelobes
_OVER_MEDIAN = 13  # noise passes that at one delay in 10,000


class Clock:
    """A Kalman filter of when a time of the cell's arrives, and of the drift."""

    def __init__(self, start_s: float, drift: float) -> None:
        self._at_s, self._arrival_s, self.drift = 0.0, start_s, drift
        self._covariance = np.diag([0.0, _DRIFT_SPREAD**2])

    def arrival_s(self, cell_s: float) -> float:
        return self._arrival_s + (cell_s - self._at_s) * (1 + self.drift)

    def doubt_s(self, cell_s: float) -> float:
        """The standard deviation of that."""
        return math.sqrt(self._covariance_at(cell_s)[0, 0])

    def set(self, cell_s: float, late_s: float) -> None:
        """Move the timing, and learn nothing of the drift from it."""
        self._arrival_s, self._at_s = self.arrival_s(cell_s) + late_s, cell_s

    def update(self, cell_s: float, late_s: float, std_s: float) -> float:
        """With a measurement of how late that time arrived. Returns how far the timing moved."""
        covariance = self._covariance_at(cell_s)
        gain = covariance[0] / (covariance[0, 0] + std_s**2)
        self.set(cell_s, gain[0] * late_s)
        self.drift += gain[1] * late_s
        self._covariance = covariance - np.outer(gain, covariance[0])
        return float(gain[0] * late_s)

    def _covariance_at(self, cell_s: float) -> Array:
        t = cell_s - self._at_s
        step = np.array([[1, t], [0, 1]])
        return step @ self._covariance @ step.T + _DRIFT_WALK**2 * abs(t) * np.array([[t * t / 3, t / 2], [t / 2, 1]])


class Profile:
    """The mean power over delay, which outlasts fading. It is kept as its transform, where a shift is a turn."""

    def __init__(self, comb: Comb) -> None:
        self._comb, self._places = comb, comb.subcarriers - comb.subcarriers[0]
        self._size = 2 ** math.ceil(math.log2(_OVERSAMPLING * self._places[-1]))
        self._step_s = 1 / (self._size * comb.spacing_hz)
        widths = np.gradient(self._places)
        self._taper = widths * np.sin(np.pi * (self._places + widths[0]) / (self._places[-1] + 2 * widths[0])) ** 2
        self._lags_hz = np.arange(self._places[-1] + 1) * comb.spacing_hz
        self._mean, self.n_frames = np.zeros(len(self._lags_hz), complex), 0

    def add(self, pilots: Array, reach_s: float) -> float:
        """Returns how much later than the mean these pilots lie, within that reach."""
        grid = np.zeros((*pilots.shape[:-1], self._size), np.complex64)
        grid[..., self._places] = pilots * (self._taper / np.abs(pilots).max())
        power = np.sum(np.abs(scipy.fft.ifft(grid)) ** 2, axis=(0, 1))
        lags, late_s = scipy.fft.rfft(power / power.sum())[: len(self._mean)], 0.0
        if self.n_frames:
            steps = self._steps(-reach_s, reach_s)
            match = scipy.fft.irfft(lags * self._mean.conj(), self._size)
            late_s = self._peak_s(match, steps[match[steps].argmax()])
        self.n_frames += 1
        self._mean += (self._earlier(lags, late_s) - self._mean) / min(self.n_frames, _PROFILE_MEMORY)
        return late_s

    def first_path_s(self, strictness: float = 1.0) -> float:
        """The earliest peak that stands out, within a prefix of zero."""
        power, steps = scipy.fft.irfft(self._mean, self._size), self._steps(-self._comb.prefix_s, self._comb.prefix_s)
        near = power[steps]
        level = strictness * max(_FIRST_PATH_LEVEL * near.max(), _OVER_MEDIAN * np.median(power))
        is_path = (near > level) & (near >= np.maximum(power[steps - 1], power[steps + 1]))
        return self._peak_s(power, steps[is_path.argmax() if is_path.any() else near.argmax()])

    def count_from(self, delay_s: float) -> None:
        self._mean = self._earlier(self._mean, delay_s)

    def _earlier(self, lags: Array, by_s: float) -> Array:
        return lags * np.exp(2j * np.pi * self._lags_hz * by_s)

    def _steps(self, first_s: float, last_s: float) -> Array:
        return np.arange(math.floor(first_s / self._step_s), math.ceil(last_s / self._step_s) + 1)

    def _peak_s(self, values: Array, step: int) -> float:
        before, here, after = values[step - 1], values[step], values[step + 1]
        bend = 2 * here - before - after
        return float((step + (np.clip((after - before) / (2 * bend), -0.5, 0.5) if bend > 0 else 0)) * self._step_s)

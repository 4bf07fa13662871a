"""A position over time: a Kalman filter of constant velocity."""

import numpy as np

from gr_mhomp.support.checks import Array

_FIRST_SPEED_M_S = 30.0
_GATE = 25.0  # squared deviations
_MOST_OUTLIERS = 3  # in a row; then it is the filter that is lost


class Smoother:
    def __init__(self, acceleration_m_s2: float) -> None:
        self._acceleration_var, self._n_outliers = acceleration_m_s2**2, 0
        self._time_s: float | None = None
        self._state = self._covariance = np.empty(0)

    def update(self, time_s: float, position_m: Array, covariance_m2: Array) -> tuple[Array, Array]:
        """The smoothed position and its covariance. A time that runs back starts afresh."""
        size, unit = len(position_m), np.eye(len(position_m))
        step_s, self._time_s = None if self._time_s is None else time_s - self._time_s, time_s
        if step_s is None or step_s < 0 or self._n_outliers == _MOST_OUTLIERS:
            self._state, self._n_outliers = np.r_[position_m, np.zeros(size)], 0
            self._covariance = np.block([[covariance_m2, 0 * unit], [0 * unit, _FIRST_SPEED_M_S**2 * unit]])
            return position_m, covariance_m2
        motion = np.kron([[1, step_s], [0, 1]], unit)
        wander = np.kron([[step_s**3 / 3, step_s**2 / 2], [step_s**2 / 2, step_s]], unit)  # each push lasts a second
        self._state = motion @ self._state
        self._covariance = motion @ self._covariance @ motion.T + self._acceleration_var * wander
        error_m = position_m - self._state[:size]
        inverse = np.linalg.inv(self._covariance[:size, :size] + covariance_m2)
        self._n_outliers = self._n_outliers + 1 if error_m @ inverse @ error_m > _GATE else 0
        if not self._n_outliers:
            gain = self._covariance[:, :size] @ inverse
            self._state = self._state + gain @ error_m
            self._covariance = self._covariance - gain @ self._covariance[:size]
        # Fixes in a row share their survey errors and echoes, so smoothing takes only so much off.
        return self._state[:size].copy(), self._covariance[:size, :size] + covariance_m2 / 2

"""A car that circles in front of a mast, among a few buildings: every parameter of every path follows from that."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.constants import speed_of_light

from gr_mhomp.model.geometry import RX, TX, Geometry
from gr_mhomp.model.paths import Paths, angles_of

_MAST_M = np.array([0.0, 0.0, 15.0])  # the receiver
_CENTRE_M, _RADIUS_M, _SPEED_M_S = np.array([45.0, 0.0, 1.5]), 25.0, 12.0
_CORNERS_M = np.array([[60.0, 70.0, 30.0], [110.0, -35.0, 45.0], [30.0, -55.0, 6.0], [150.0, 40.0, 10.0]])
_REFLECTION = 0.6
_USUAL_CARRIER_HZ = 3.5e9


@dataclass(frozen=True)
class Roundabout:
    time_s: float = 0.0
    frame_period_s: float = 0.02
    is_level = False

    def moment(self, seed: int, frame: int) -> "Roundabout":
        """The seed is the second at which it starts."""
        return Roundabout(seed + frame * self.frame_period_s)

    def draw(self, geometry: Geometry, rng: np.random.Generator) -> Paths:
        turn_rad = _SPEED_M_S * self.time_s / _RADIUS_M
        wavelength_m = speed_of_light / (geometry.carrier_hz or _USUAL_CARRIER_HZ)
        car_m = _CENTRE_M + _RADIUS_M * np.array([np.cos(turn_rad), np.sin(turn_rad), 0])
        velocity_m_s = _SPEED_M_S * np.array([-np.sin(turn_rad), np.cos(turn_rad), 0])
        arriving, leaving = np.vstack([car_m, _CORNERS_M]) - _MAST_M, np.vstack([_MAST_M, _CORNERS_M]) - car_m
        last_m, first_m = np.linalg.norm(arriving, axis=1), np.linalg.norm(leaving, axis=1)
        is_echo = np.arange(len(first_m)) > 0
        length_m = first_m + last_m * is_echo
        gain = (
            _REFLECTION**is_echo * wavelength_m / (4 * np.pi * length_m) * np.exp(-2j * np.pi * length_m / wavelength_m)
        )
        angles: Any = angles_of(RX, arriving.T / last_m) | angles_of(TX, leaving.T / first_m)
        doppler_hz = leaving @ velocity_m_s / first_m / wavelength_m
        return Paths(delay_s=length_m / speed_of_light, gain=gain, doppler_hz=doppler_hz, **angles)

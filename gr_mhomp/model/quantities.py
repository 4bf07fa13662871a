"""A path's parameters as a person reads them."""

import math
from typing import NamedTuple

import numpy as np

from gr_mhomp.model.paths import Paths
from gr_mhomp.support.checks import Array


class Quantity(NamedTuple):
    label: str
    heading: str
    """Shorter, for a table."""
    scale: float
    field: str
    std_field: str

    def of(self, paths: Paths) -> Array:
        return getattr(paths, self.field) * self.scale

    def std_of(self, paths: Paths) -> Array:
        return getattr(paths, self.std_field) * self.scale


def _angle(label: str, heading: str, name: str) -> Quantity:
    return Quantity(f"{label} (deg)", f"{heading} (deg)", 180 / math.pi, f"{name}_rad", f"{name}_std_rad")


DELAY = Quantity("delay (ns)", "delay (ns)", 1e9, "delay_s", "delay_std_s")
DOPPLER = Quantity("Doppler shift (Hz)", "Doppler (Hz)", 1.0, "doppler_hz", "doppler_std_hz")
ANGLES = _angle("angle of arrival", "arrival", "aoa"), _angle("angle of departure", "departure", "aod")
AZIMUTHS = (
    _angle("azimuth of arrival", "rx azimuth", "rx_azimuth"),
    _angle("azimuth of departure", "tx azimuth", "tx_azimuth"),
)
ELEVATIONS = (
    _angle("elevation of arrival", "rx elevation", "rx_elevation"),
    _angle("elevation of departure", "tx elevation", "tx_elevation"),
)


def known_quantities(*frames: Paths) -> list[Quantity]:
    """Besides the delay. An azimuth and an elevation stand for the angle."""

    def is_known(quantity: Quantity) -> bool:
        return any(np.isfinite(getattr(paths, quantity.field)).any() for paths in frames)

    sides = (
        [around, up] if is_known(around) else [angle]
        for angle, around, up in zip(ANGLES, AZIMUTHS, ELEVATIONS, strict=True)
    )
    return [quantity for side in (*sides, [DOPPLER]) for quantity in side if is_known(quantity)]


def power_db(paths: Paths, reference: float | None = None) -> Array:
    """Over the strongest, or over a gain of that size."""
    sizes = np.abs(paths.gain)
    return 20 * np.log10(np.maximum(sizes / (reference or sizes.max(initial=0) or 1), 1e-15))

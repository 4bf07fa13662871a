"""Whether correlated noise is an interferer's, and what the fault then says of it."""

import math
from collections.abc import Callable

import numpy as np

from gr_mhomp.model.geometry import Geometry
from gr_mhomp.ports.noise import Noise
from gr_mhomp.support.checks import Array

_OWN_NOISE = 0.03  # of a transmitter's power: its error vector is smaller, or no link would work
_CLEARLY = 3.0  # over what the elements' own noise would put into a beam
_LEAST_GAIN = 1.1  # in SNR, from whitening


def is_interference(noise: Noise, channel: Array) -> bool:
    """It is not the transmitter's own noise, which comes the same way as its signal."""
    if not noise.is_correlated:
        return False
    rows = np.moveaxis(channel[..., noise.pilots], 1, 0).reshape(channel.shape[1], -1)
    power, noise_power = np.sum(np.abs(rows) ** 2) / rows.shape[1], noise.covariance.trace().real
    is_weak = noise_power - noise.floor * len(rows) < _OWN_NOISE * power
    whitened = np.sum(np.abs(noise.whitener @ rows) ** 2) / rows.shape[1]
    return not (is_weak and whitened < _LEAST_GAIN * power * len(rows) / noise_power)


def comes_from_elements(noise: Noise, weights: Array | None) -> bool:
    """Ports that share elements share their noise, which is whitened but is no fault."""
    if weights is None:
        return False
    shared = noise.whitener @ weights
    levels = np.linalg.svd(shared, compute_uv=False) ** 2
    levels = levels[levels > 1e-6 * levels[0]]
    return bool(np.median(levels) < _CLEARLY * levels[-1])


def description_of(
    noises: list[Noise], geometry: Geometry, direction_of: Callable[[Array], tuple[float, float]]
) -> dict[str, Array]:
    """The fault's values, and the covariance."""
    noise, floor = noises[0], min(each.floor for each in noises)
    excess, freqs_hz = noise.covariance - floor * np.eye(geometry.n_rx), geometry.pilot_freqs_hz[noise.pilots]
    level_db = 10 * math.log10(max(excess.trace().real / (floor * geometry.n_rx), 1e-3))
    band_hz = (freqs_hz.min(), freqs_hz.max()) if len(noises) > 1 else (-math.inf, math.inf)
    values = np.array([level_db, *direction_of(excess), *band_hz], np.float32)
    return {"interference": values, "noise_covariance": (noise.covariance / floor).astype(np.complex64).ravel()}

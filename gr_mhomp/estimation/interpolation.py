"""From a denoised frame and its paths to the subcarriers between the pilots."""

import math

import numpy as np
from scipy.interpolate import CubicSpline

from gr_mhomp.model import separable
from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.axis import ambiguity_period, default_delay_range_s, resolution
from gr_mhomp.model.faults import Faults
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.model.paths import Paths, channel_of, steering
from gr_mhomp.support.blas import single_threaded_blas
from gr_mhomp.support.checks import Array

_SCATTERERS_PER_CELL = 1.5
_DOMINANT = 0.1  # of the channel's power
_QUIET = 1e-7  # of the profile's peak: single-precision rounding


def interpolate(
    geometry: Geometry,
    channel: Array,
    paths: Paths,
    faults: Faults,
    diffuse: bool,
    freqs_hz: Array,
    delay_range_s: tuple[float, float] | None,
) -> Array:
    """Complex64 (n_rx, n_tx, len(freqs_hz)); it passes through `channel` on the pilots."""
    if geometry.n_pilots == 1:
        return np.repeat(channel, len(freqs_hz), axis=2)
    pilots_hz = geometry.pilot_freqs_hz
    if len(faults.band_response):
        flat = Faults.of({name: getattr(faults, name) for name in faults if name != "band_response"})
        level = interpolate(geometry, channel / faults.band_response, paths, flat, diffuse, freqs_hz, delay_range_s)
        return level * response_at(pilots_hz, faults.band_response, freqs_hz)
    with single_threaded_blas():
        if not diffuse:
            return _paths_at(geometry, channel, paths, faults, freqs_hz)
        # Weak paths in rich scattering are artefacts of the fit, and right only on the pilots.
        dominant = paths[np.abs(paths.gain) ** 2 > _DOMINANT * np.mean(np.abs(channel.astype(complex)) ** 2)]
        both = _paths_at(geometry, channel, dominant, faults, np.concatenate([pilots_hz, freqs_hz]))
        rest = (channel - both[..., : len(pilots_hz)]).reshape(-1, len(pilots_hz))
        scattered = _scatterers_at(pilots_hz, rest, freqs_hz, delay_range_s)
        return (both[..., len(pilots_hz) :] + scattered.reshape(*channel.shape[:2], len(freqs_hz))).astype(np.complex64)


def response_at(pilots_hz: Array, response: Array, freqs_hz: Array) -> Array:
    """Smooth between the pilots, and held at its last value beyond them."""
    if len(pilots_hz) == 1:
        return np.full(len(freqs_hz), response[0], np.complex64)
    order = np.argsort(pilots_hz)
    known = response[order].astype(complex)
    spline = CubicSpline(pilots_hz[order], np.log(np.abs(known)) + 1j * np.unwrap(np.angle(known)))
    return np.exp(spline(freqs_hz.clip(pilots_hz.min(), pilots_hz.max()))).astype(np.complex64)


def _chain_gains(faults: Faults, side: str, count: int) -> Array:
    fitted = getattr(faults, f"{side}_gains")
    if len(fitted):
        return fitted
    gains = np.ones(count, np.complex64)
    gains[getattr(faults, f"dead_{side}")] = 0
    return gains


def _paths_at(geometry: Geometry, channel: Array, paths: Paths, faults: Faults, freqs_hz: Array) -> Array:
    """Where an array's angle is unknown, its elements' own gains are read back from the channel."""
    arrays = ((geometry.rx_positions, paths.aoa_rad), (geometry.tx_positions, paths.aod_rad))
    free = [side for side, (positions, angles) in enumerate(arrays) if len(positions) > 1 and np.isnan(angles).any()]
    if not free and not faults:
        return channel_of(geometry, paths, freqs_hz)
    chains = _chain_gains(faults, "rx", geometry.n_rx), _chain_gains(faults, "tx", geometry.n_tx)
    if not free:
        return channel_of(geometry, paths, freqs_hz) * np.outer(*chains)[:, :, None]
    order = [*free, *(side for side in (0, 1) if side not in free), 2]
    signal = channel.transpose(order).astype(complex)
    outer = [chains[side][:, None] * steering(*arrays[side]) for side in order[len(free) : 2]]
    factors = [*outer, atoms(geometry.pilot_freqs_hz, paths.delay_s)]
    snapshots = signal.reshape(math.prod(signal.shape[: len(free)]), -1)
    gains = separable.fit_gains(factors, separable.correlate(snapshots, factors))
    result = separable.synthesise([*outer, atoms(freqs_hz, paths.delay_s)], gains)
    return np.ascontiguousarray(result.reshape(*signal.shape[:2], len(freqs_hz)).transpose(np.argsort(order)))


def _scatterers_at(pilots_hz: Array, rows: Array, freqs_hz: Array, delay_range_s: tuple[float, float] | None) -> Array:
    """The most likely continuation of `rows`, given their own delay profile (Gaussian-process regression)."""
    low_s, high_s = delay_range_s or default_delay_range_s(pilots_hz)
    span_s = max(ambiguity_period(pilots_hz), high_s - low_s)
    count = math.ceil(_SCATTERERS_PER_CELL * span_s / resolution(pilots_hz))
    delays_s = (low_s + high_s) / 2 + span_s * (np.arange(count) / count - 0.5)
    basis = atoms(pilots_hz, delays_s)
    taper = np.sin(np.pi * (0.02 + 0.96 * (pilots_hz - pilots_hz.min()) / np.ptp(pilots_hz))) ** 2
    power = np.mean(np.abs((rows * taper) @ basis.conj()) ** 2, axis=0)
    if not power.any():
        return np.zeros((len(rows), len(freqs_hz)))
    for _ in range(3):  # the later passes shed what gaps between the pilots leaked into the profile
        power = np.convolve(np.r_[power[-1], power, power[0]], [0.25, 0.5, 0.25], "valid")
        power /= power.max()
        used = power > _QUIET
        weighted = basis[:, used] * np.sqrt(power[used])
        gram = weighted.conj().T @ weighted + _QUIET * len(pilots_hz) * np.eye(used.sum())
        gains = np.sqrt(power[used])[:, None] * np.linalg.solve(gram, weighted.conj().T @ rows.T)
        power[used], power[~used] = np.mean(np.abs(gains) ** 2, axis=1), 0
    return (atoms(freqs_hz, delays_s[used]) @ gains).T

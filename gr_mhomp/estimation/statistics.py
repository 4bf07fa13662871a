"""A channel sounder's numbers, from the denoised channel with its scattering."""

import functools
import math
from collections.abc import Callable

import numpy as np

from gr_mhomp.model.aperture import apertures_of
from gr_mhomp.model.arrays import group_indices, in_space
from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.axis import resolution
from gr_mhomp.model.geometry import Geometry, symbol_times
from gr_mhomp.model.paths import Paths, directions, unit_vectors
from gr_mhomp.support.checks import Array

STATISTICS = ("mean_delay_s", "delay_spread_s", "k_factor_db", "aoa_spread_rad", "aod_spread_rad")
_NUDGE_CYCLES = 0.01  # over the whole window: small for a derivative, and large for single precision
_STEPS_A_CELL, _MOST_POINTS = 4, 4096
_HANN_CELLS = 1.5  # the taper's noise bandwidth
_FAINTEST = 0.01  # of the noise: under it the profile holds only the taper's sidelobes
_MOST_DIRECTIONS, _SPECTRUM_STEPS = 1024, 60

ChannelAt = Callable[[Array], Array]


def delay_moments_s(
    channel_at: ChannelAt, freqs_hz: Array, window_s: tuple[float, float], near_s: float
) -> tuple[float, float]:
    """The mean and the RMS spread, from the channel's slope over frequency, so that no taper widens them."""
    nudge_hz = _NUDGE_CYCLES / (window_s[1] - window_s[0])
    here, beside = np.split(channel_at(np.r_[freqs_hz, freqs_hz + nudge_hz]).astype(complex), 2, axis=-1)
    slope = (beside * np.exp(2j * np.pi * nudge_hz * near_s) - here) / (-2j * np.pi * nudge_hz)
    energy = np.vdot(here, here).real
    late_s = np.vdot(here, slope).real / energy
    return near_s + late_s, math.sqrt(max(np.vdot(slope, slope).real / energy - late_s**2, 0))


def with_faint_scattering(
    moments_s: tuple[float, float], power: float, profile: tuple[Array, Array], freqs_hz: Array, noise_var: float
) -> tuple[float, float]:
    """Denoising keeps only S² / (S + noise) of the scattering's power S at a delay; this puts the rest back."""
    (mean_s, spread_s), (delays_s, kept), noise = moments_s, profile, _HANN_CELLS * noise_var / len(freqs_hz)
    lost = (np.sqrt(kept**2 + 4 * kept * noise) - kept) / 2 * (kept > _FAINTEST * noise)
    lost *= (delays_s[1] - delays_s[0]) / (_HANN_CELLS * resolution(freqs_hz))
    late_s, square = (lost @ (delays_s - mean_s) / (power + lost.sum())), lost @ (delays_s - mean_s) ** 2
    return mean_s + late_s, math.sqrt(max((power * spread_s**2 + square) / (power + lost.sum()) - late_s**2, 0))


def power_delay_profile(channel_at: ChannelAt, freqs_hz: Array, window_s: tuple[float, float]) -> tuple[Array, Array]:
    """Under a Hann taper, scaled so that a lone path peaks at its own power."""
    cell_s, span_s = resolution(freqs_hz), window_s[1] - window_s[0]
    count = min(math.ceil(2 * span_s / cell_s), _MOST_POINTS) + 2  # over twice the window, so that nothing folds in
    even_hz = np.linspace(freqs_hz.min(), freqs_hz.max(), count)
    taper = np.hanning(count + 2)[1:-1]
    rows = channel_at(even_hz).reshape(-1, count) * (taper / taper.sum() * atoms([-window_s[0]], even_hz)[0])
    size = _STEPS_A_CELL * count
    delays_s = window_s[0] + np.arange(size) / (size * (even_hz[1] - even_hz[0]))
    lags = np.fft.fft(np.sum(np.abs(np.fft.ifft(rows, 2 * count, norm="forward")) ** 2, axis=0), norm="forward")[:count]
    power = np.fft.irfft(lags, size, norm="forward").clip(0) / len(rows)
    return delays_s[delays_s <= window_s[1]], power[delays_s <= window_s[1]]


def k_factor_db(channel: Array, geometry: Geometry, strongest: Paths, is_ideal: list[bool]) -> float:
    """The channel's share along its strongest path, over the rest. An array without true angles counts by element."""
    whole = np.reshape(channel, (geometry.n_symbols, *geometry.shape[-3:])).astype(complex)
    along = whole @ atoms(geometry.pilot_freqs_hz, -strongest.delay_s) / math.sqrt(geometry.n_pilots)
    if np.isfinite(strongest.doppler_hz[0]):
        along = np.tensordot(atoms(strongest.doppler_hz, symbol_times(geometry)), along, 1) / math.sqrt(len(whole))
    for side, (positions, groups) in enumerate(_arrays_of(geometry)):
        toward = directions(strongest, side)
        if is_ideal[side] and np.isfinite(toward).all():
            members = np.eye(len(positions))[group_indices(groups, len(positions))].T
            members = members[members.any(axis=1)]
            beams = (
                members * np.exp(-2j * np.pi * positions @ toward[:, 0]) / np.sqrt(members.sum(axis=1, keepdims=True))
            )
            along = np.moveaxis(np.tensordot(beams, along, (1, 1 + side)), 0, 1 + side)
    share = np.vdot(along, along).real / np.vdot(whole, whole).real
    return 10 * math.log10(share / (1 - share)) if share < 1 - 1e-6 else math.inf


def angular_spread_rad(channel: Array, geometry: Geometry, paths: Paths, side: int, scatters: bool) -> float:
    """sqrt(-2 ln |mean direction|), as in TR 38.901. Scattering gets the spectrum that best makes its covariance."""
    toward, powers = directions(paths, side), np.abs(paths.gain) ** 2
    if not (len(paths) and np.isfinite(toward).all()):
        return math.nan
    if apertures_of(geometry)[side].n_dims == 1:
        toward[1] = np.sqrt((1 - toward[0] ** 2).clip(0))
    if scatters:
        toward, powers = _spectrum(channel, geometry, side, toward)
    return math.sqrt(max(-2 * math.log(max(np.linalg.norm(toward @ powers) / powers.sum(), 1e-9)), 0))


def _spectrum(channel: Array, geometry: Geometry, side: int, listed: Array) -> tuple[Array, Array]:
    """Non-negative powers on a grid and on the listed directions, by multiplicative least squares."""
    (positions, groups), grid = _arrays_of(geometry)[side], _directions_of(geometry, side)
    rows = np.moveaxis(np.reshape(channel, (-1, *geometry.shape[-3:])), 1 + side, 0).reshape(len(positions), -1)
    rows, group = rows / np.abs(rows).max(), group_indices(groups, len(positions))
    toward, same_group = np.hstack([listed, grid]), group[:, None] == group
    waves = np.exp(2j * np.pi * positions @ toward)
    heard = np.sum(waves.conj() * ((rows @ rows.conj().T * same_group) @ waves), axis=0).real.clip(0)
    overlaps = sum(np.abs(waves[group == each].conj().T @ waves[group == each]) ** 2 for each in np.unique(group))
    powers = np.r_[np.ones(listed.shape[1]), np.full(grid.shape[1], 1 / grid.shape[1])]
    for _ in range(_SPECTRUM_STEPS):
        powers *= heard / (overlaps @ powers + 1e-300)
    return toward, powers


@functools.lru_cache(4)
def _directions_of(geometry: Geometry, side: int) -> Array:
    """(3, any), evenly over all that the array tells apart."""
    aperture = apertures_of(geometry)[side]
    if aperture.n_dims == 1:
        count = int(np.clip(8 * np.ptp(aperture.places), 64, _MOST_DIRECTIONS))
        return unit_vectors((np.arange(count) + 0.5) * np.pi / count, np.zeros(count))
    turns = np.arange(_MOST_DIRECTIONS) + 0.5
    sphere = unit_vectors(np.pi * (3 - 5**0.5) * turns, np.arcsin(1 - 2 * turns / _MOST_DIRECTIONS))
    return sphere[:, aperture.normal @ sphere >= 0]


def _arrays_of(geometry: Geometry) -> list[tuple[Array, Array | None]]:
    return [
        (in_space(geometry.rx_positions), geometry.rx_groups),
        (in_space(geometry.tx_positions), geometry.tx_groups),
    ]

"""Channels with a known truth, built densely and without the product's code."""

import numpy as np

from gr_mhomp import Geometry

SPACING_HZ = 1.44e6
PERIOD_S = 1 / SPACING_HZ
THREE_PATHS = {
    "delay_s": np.array([0.1, 0.45, 0.7]) * PERIOD_S,
    "aoa_rad": np.array([1.0, 2.1, 1.5]),
    "aod_rad": np.array([1.9, 0.8, 1.3]),
    "gain": np.array([1.0, 0.5j, -0.2]),
}


def uniform(n_rx, n_tx, n_pilots):
    return Geometry.uniform(n_rx, n_tx, n_pilots, SPACING_HZ)


def channel(geometry, delay_s, aoa_rad, aod_rad, gain, freqs_hz=None):
    freqs_hz = geometry.pilot_freqs_hz if freqs_hz is None else freqs_hz
    rx = np.exp(-2j * np.pi * np.outer(geometry.rx_positions, np.nan_to_num(np.cos(aoa_rad))))
    tx = np.exp(-2j * np.pi * np.outer(geometry.tx_positions, np.nan_to_num(np.cos(aod_rad))))
    pilots = np.exp(-2j * np.pi * np.outer(delay_s, freqs_hz))
    return (rx[:, None] * tx * np.asarray(gain)) @ pilots


def channel_of(geometry, paths, freqs_hz=None):
    return channel(geometry, paths.delay_s, paths.aoa_rad, paths.aod_rad, paths.gain, freqs_hz)


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def noisy(rng, clean, snr_db):
    sigma = np.sqrt(np.mean(abs(clean) ** 2) / 10 ** (snr_db / 10))
    return (clean + sigma * gaussian(rng, *clean.shape)).astype(np.complex64)


def random_paths(rng, count, delay_s=None):
    delay_s = rng.uniform(0, 0.8, count) * PERIOD_S if delay_s is None else delay_s
    aoa_rad, aod_rad = np.arccos(rng.uniform(-1, 1, (2, count)))
    return {"delay_s": delay_s, "aoa_rad": aoa_rad, "aod_rad": aod_rad, "gain": gaussian(rng, count)}


def rich_paths(rng):
    return random_paths(rng, 300, rng.exponential(0.03, 300) * PERIOD_S)


def random_frames(geometry, count, seed=0, snr_db=15):
    rng = np.random.default_rng(seed)
    return np.array([noisy(rng, channel(geometry, **random_paths(rng, 3)), snr_db) for _ in range(count)])


def nmse_db(estimates, truths):
    """Of one frame, or the mean over several."""
    estimates, truths = np.asarray(estimates, complex), np.asarray(truths, complex)
    axes = (-3, -2, -1)
    return 10 * np.log10(np.mean(np.sum(abs(estimates - truths) ** 2, axes) / np.sum(abs(truths) ** 2, axes)) + 1e-40)


def separate_paths(rng, geometry):
    """Three paths, several cells apart in delay, of unit power together."""
    delay_s = rng.permutation(np.array([4, 11, 19]) + rng.uniform(-1, 1, 3)) * PERIOD_S / geometry.n_pilots
    aoa_rad, aod_rad = np.arccos(rng.uniform(-0.75, 0.75, (2, 3)))
    gain = np.array([0.84, 0.47, 0.27]) * np.exp(2j * np.pi * rng.random(3))
    return {"delay_s": delay_s, "aoa_rad": aoa_rad, "aod_rad": aod_rad, "gain": gain}


def missed_and_false(geometry, scene, paths):
    cells = np.abs(scene["delay_s"][:, None] - paths.delay_s) * geometry.n_pilots / PERIOD_S
    cosines = np.nan_to_num(np.abs(np.cos(scene["aoa_rad"])[:, None] - np.cos(paths.aoa_rad)))
    found = ((cells < 0.5) & (cosines < 0.15)).any(axis=1).sum()
    return len(scene["gain"]) - found, len(paths) - found

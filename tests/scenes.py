"""Arrays of every kind and paths in space, with a channel built densely and without the product's code."""

import numpy as np
from scipy.spatial.transform import Rotation
from truth import SPACING_HZ, gaussian

from gr_mhomp import Geometry, circle, panel

FREQS_HZ = (np.arange(48) - 23.5) * SPACING_HZ
CELL_S = 1 / 48 / SPACING_HZ
_RNG = np.random.default_rng(5)
_TILTED = Rotation.from_euler("yz", [15, 20], degrees=True).apply(panel(3, 4))

ARRAYS = {
    "panel": {"rx_positions": panel(4, 4)},
    "shuffled, tilted, off-centre panel": {"rx_positions": _RNG.permutation(_TILTED) + np.array([3.3, -1.2, 0.7])},
    "panel with a hole": {"rx_positions": np.delete(panel(3, 4), 5, axis=0)},
    "two panels": {"rx_positions": panel(3, 3, (0.4, 0.5)), "tx_positions": panel(2, 2)},
    "circle": {"rx_positions": circle(8, 0.6)},
    "circle and a line": {"rx_positions": circle(7), "tx_positions": [0, 0.5]},
    "transmitting circle": {"tx_positions": circle(6)},
    "L": {"rx_positions": [(0, y / 2, 0) for y in range(5)] + [(0, 0, z / 2) for z in range(1, 5)]},
    "cylinder": {"rx_positions": np.vstack([circle(6) + np.array([0, 0, z]) for z in (0, 0.45)])},
    "scattered in space": {"rx_positions": _RNG.uniform(-0.6, 0.6, (10, 3))},
    "two polarisations": {"rx_positions": panel(2, 4, polarisations=2), "rx_groups": 2},
    "interleaved polarisations at both ends": {
        "rx_positions": np.repeat(panel(2, 3), 2, axis=0),
        "rx_groups": [7, 3] * 6,
        "tx_positions": [0, 0, 0.5, 0.5],
        "tx_groups": [0, 1, 0, 1],
    },
    "two radios on a line": {"rx_positions": np.arange(8) / 2, "rx_groups": 2},
    "unequal radios on a line": {"rx_positions": np.arange(8) / 2, "rx_groups": [0] * 5 + [1] * 3},
    "a circle of two radios": {"rx_positions": circle(10), "rx_groups": [0, 1] * 5},
    "one element of each polarisation": {"rx_positions": panel(3, 3), "tx_positions": [0, 0], "tx_groups": [0, 1]},
}


def geometry_of(name, freqs_hz=FREQS_HZ, **more):
    return Geometry(freqs_hz, **ARRAYS[name], **more)


def unit(azimuth_rad, elevation_rad):
    flat = np.cos(elevation_rad)
    return np.stack([flat * np.cos(azimuth_rad), flat * np.sin(azimuth_rad), np.sin(elevation_rad)], axis=-1)


def _groups(groups, count):
    return np.zeros(count, int) if groups is None else np.unique(groups, return_inverse=True)[1]


def draw(rng, geometry, cells=(3, 10, 18), doppler_hz=0.0):
    """Paths of unit power together, strongest first, from the side that every flat array here reports."""
    count = len(cells)
    shape = [_groups(groups, 1).max() + 1 for groups in (geometry.rx_groups, geometry.tx_groups)]
    sizes = 0.6 ** np.arange(count)
    return {
        "delay_s": (np.array(cells) + rng.random()) * CELL_S,
        "rx": unit(rng.uniform(-0.6, 0.9, count), rng.uniform(0.35, 0.7, count)),
        "tx": unit(rng.uniform(0.6, 1.0, count) * rng.choice([-1, 1], count), rng.uniform(0.35, 0.7, count)),
        "doppler_hz": np.broadcast_to(doppler_hz, count),
        "gain": (sizes / np.linalg.norm(sizes))[:, None, None] * np.exp(2j * np.pi * rng.random((count, *shape))),
    }


def channel_in(geometry, scene, freqs_hz=None, times_s=None):
    freqs_hz = geometry.pilot_freqs_hz if freqs_hz is None else np.asarray(freqs_hz)
    times_s = geometry.symbol_times_s if times_s is None else times_s
    stretch = 1 + freqs_hz / (geometry.carrier_hz or np.inf)
    rx, tx = (
        np.exp(2j * np.pi * (p @ d.T if p.ndim == 2 else np.outer(p, d[:, 0]))[..., None] * stretch)
        for p, d in ((geometry.rx_positions, scene["rx"]), (geometry.tx_positions, scene["tx"]))
    )
    gain = scene["gain"][:, _groups(geometry.rx_groups, len(rx))][:, :, _groups(geometry.tx_groups, len(tx))]
    delays = np.exp(-2j * np.pi * np.outer(scene["delay_s"], freqs_hz))
    turns = np.exp(2j * np.pi * np.outer([0] if times_s is None else times_s, scene["doppler_hz"]))
    channel = np.einsum("krt,rkf,tkf,kf,sk->srtf", gain, rx, tx, delays, turns, optimize=True)
    return channel[0] if times_s is None else channel


def frames_in(rng, geometry, scenes, snr_db):
    truths = np.array([channel_in(geometry, scene) for scene in scenes])
    return truths, truths + 10 ** (-snr_db / 20) * gaussian(rng, *truths.shape)


def error_db(estimates, truths):
    estimates, truths = np.asarray(estimates, complex), np.asarray(truths, complex)
    return 10 * np.log10(np.sum(abs(estimates - truths) ** 2) / np.sum(abs(truths) ** 2) + 1e-40)


def bound_db(geometry, n_paths, snr_db, n_shifts=0):
    """An efficient fit keeps half a sample's noise for each real unknown."""
    n_angles, n_gains = 0, 1
    for positions, groups in ((geometry.rx_positions, geometry.rx_groups), (geometry.tx_positions, geometry.tx_groups)):
        n_angles += min(np.linalg.matrix_rank(np.atleast_2d((positions - positions[0]).T), 1e-6), 2)
        n_gains *= _groups(groups, 1).max() + 1
    unknowns = n_paths * (2 * n_gains + n_angles + (geometry.n_pilots > 1)) + n_shifts
    return 10 * np.log10(unknowns / 2 / np.prod(geometry.shape)) - snr_db

"""Pilot patterns of the standards, random ones, and channels on them; built without the product's code."""

import itertools

import numpy as np
from truth import gaussian

from gr_mhomp import Geometry

CARRIER_HZ = 15e3


def lte(n_blocks, shift=1):
    return np.r_[-6 * n_blocks : 0, 1 : 6 * n_blocks + 1][shift::6]


# name: (the pilots' carriers, the period of the delays that they tell apart, in symbols)
PATTERNS = {
    "comb": (np.arange(-96, 96, 4), 1 / 4),
    "LTE": (lte(25), 1 / 6),
    "DM-RS type 2": (np.flatnonzero(np.arange(192) % 6 < 2) - 96, 1 / 6),
    "Intel 5300": (np.r_[-28:0:2, -1:28:2, 28], 1 / 2),
    "split band": (np.r_[-150:-90:3, 90:150:3], 1 / 3),
}


def geometry_of(carriers, n_rx=1):
    return Geometry(carriers * CARRIER_HZ, np.arange(n_rx) / 2)


def carriers_between(pilots, widest_gap=24):
    """All that lie between the pilots, but for holes in the band."""
    pilots = np.sort(pilots)
    runs = [np.arange(low, high) for low, high in itertools.pairwise(pilots) if high - low <= widest_gap]
    return np.concatenate([*runs, pilots[-1:]])


def random_pattern(rng):
    """A comb of single pilots or of pairs, which may step over DC, lose pilots at random, or have a hole."""
    step, count = rng.choice([2, 3, 4, 6, 12]), rng.choice([24, 50, 100, 200])
    pilots = (np.arange(count) - count // 2) * step
    if step > 3 and rng.random() < 0.3:
        pilots = np.sort(np.r_[pilots[count // 4 : -count // 4], pilots[count // 4 : -count // 4] + 1])
    pilots = pilots + (pilots >= 0) * rng.integers(2) * (step > 2)
    pilots = pilots[rng.random(len(pilots)) >= rng.choice([0, 0, 0.15])]
    return pilots + (pilots >= 0) * rng.choice([0, 0, 0, 40]) * step, 1 / step


def random_profile(rng):
    """Draws rays: their delays as shares of the longest, and their gains."""
    n_taps, k_factor, echo = rng.integers(2, 10), rng.choice([0, 0, 2]), rng.choice([0, 0, 0.3])
    taps, shape = np.r_[0, rng.random(n_taps - 1)], rng.choice(["taps", "flat", "decaying"])

    def draw():
        if shape == "taps":
            return taps, np.exp(-1.5 * taps) * gaussian(rng, n_taps)
        shares = rng.random(100) if shape == "flat" else rng.exponential(0.12, 100).clip(max=1)
        return np.r_[0, 1, shares], np.r_[k_factor, echo, gaussian(rng, 100) / 10]

    return draw


def channels_of(rng, n_rx, delay_s, gain, *carrier_lists):
    beams = gain * np.exp(-1j * np.pi * np.outer(np.arange(n_rx), rng.uniform(-1, 1, len(gain))))
    return [(beams @ np.exp(-2j * np.pi * np.outer(delay_s, each * CARRIER_HZ)))[:, None] for each in carrier_lists]

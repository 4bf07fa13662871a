"""Packets from the tables of IEEE 802.11, clauses 17 and 19, written out apart from the receiver's."""

import numpy as np

CARRIERS = np.arange(-26, 27)
SHORT = dict(
    zip([-24, -20, -16, -12, -8, -4, 4, 8, 12, 16, 20, 24], [1, -1, 1, -1, -1, 1, -1, -1, 1, 1, 1, 1], strict=True)
)
LOWER = "1 1 -1 -1 1 1 -1 1 -1 1 1 1 1 1 1 -1 -1 1 1 -1 1 -1 1 1 1 1"
UPPER = "1 -1 -1 1 1 -1 1 -1 1 -1 -1 -1 -1 -1 1 1 -1 -1 1 -1 1 -1 1 1 1 1"
LONG = np.array(f"{LOWER} 0 {UPPER}".split(), int)


def field(values, length, guard, shift=0):
    """On the scale of the standard's worked example. `shift` is cyclic, in samples."""
    return np.exp(2j * np.pi * np.outer(np.arange(length) - guard - shift, CARRIERS) / 64) @ values / 64


def packet(rng, n_data=4, n_ht_long=0, shift=0):
    """A mixed-format one has a second short field and more long ones."""
    short = np.array([SHORT.get(k, 0) for k in CARRIERS]) * (1 + 1j) * np.sqrt(13 / 6)
    data = [field(rng.choice([-1, 1], 53) * (CARRIERS != 0), 80, 16, shift) for _ in range(3 + n_data)]
    ht = [field(short, 80, 0, shift)] * bool(n_ht_long) + [field(LONG, 80, 16, shift)] * n_ht_long
    return np.concatenate([field(short, 160, 0, shift), field(LONG, 160, 32, shift), *data[:3], *ht, *data[3:]])

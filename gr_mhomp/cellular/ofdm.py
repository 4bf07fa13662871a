"""OFDM symbols from samples of any rate, without resampling."""

import functools
import math
from typing import Any

import numpy as np

from gr_mhomp.support.checks import Array

EDGE_SAMPLES = 4
"""A window's edges overlap by that many, so that its length need not be a whole number."""
BACK_OFF = 0.25
"""Of the cyclic prefix: the room for paths that come before the timing."""


def demodulate(samples: Array, bodies: Array, size: float, prefix: float, offset: float, subcarriers: Array) -> Array:
    """The amplitudes (n_rx, symbols, subcarriers), which must rise. Samples that are not there count as zero.

    Args:
        bodies: where each symbol's prefix ends. Like `size` and `prefix`, in samples with a fraction.
        offset: of subcarrier 0, in cycles a sample.
    """
    opens = bodies - BACK_OFF * prefix
    firsts = np.ceil(opens - EDGE_SAMPLES / 2).astype(int)
    steps = np.arange(math.ceil(size) + EDGE_SAMPLES)
    indices, since_open = firsts[:, None] + steps, (firsts - opens)[:, None] + steps
    window = (_edge(since_open) - _edge(since_open - size)) * (indices >= 0) * (indices < samples.shape[1])
    symbols = samples.take(indices, axis=1, mode="clip") * (window * np.exp(-2j * np.pi * offset * steps))
    spectra = _zoom(len(steps), size, int(subcarriers[0]), int(subcarriers[-1]))(symbols)
    cycles = offset * firsts[:, None] + np.outer(firsts - bodies, subcarriers / size)
    return spectra[..., subcarriers - subcarriers[0]] * (np.exp(-2j * np.pi * cycles) / size)


def _edge(samples: Array) -> Array:
    """Rises smoothly around zero. It and its mirror image add up to one, which keeps subcarriers orthogonal."""
    x = np.minimum(np.maximum(samples / EDGE_SAMPLES + 0.5, 0), 1)
    return x * x * (3 - 2 * x)


@functools.lru_cache(64)
def _zoom(n_samples: int, size: float, lowest: int, highest: int) -> Any:
    from scipy.signal import ZoomFFT  # a fifth of a second, which other flowgraphs need not wait

    return ZoomFFT(n_samples, [lowest, highest + 1], highest + 1 - lowest, fs=size)

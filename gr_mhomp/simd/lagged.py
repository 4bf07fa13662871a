"""Correlations of a long signal with itself, a short stretch at a time. It is the one pass over every sample."""

import math

import numpy as np

from gr_mhomp.simd.jit import entry_point
from gr_mhomp.support.checks import Array

_ROUNDING = 1e-5  # of a stretch's energy, which stays when its mean is taken out


@entry_point
def add_lagged_sums(parts: Array, hop: int, lag: int, products: Array, energies: Array) -> None:
    """For each `hop` samples x, add Σ conj(x) y and (Σ|x|² + Σ|y|²) / 2, where y is `lag` later and neither has a mean.

    `parts` is float32, real and imaginary in turn.
    """
    for index in range(len(products)):
        early, late = parts[2 * index * hop :], parts[2 * (index * hop + lag) :]
        real = imag = energy = early_real = early_imag = late_real = late_imag = np.float32(0)
        for sample in range(hop):
            a, b, c, d = early[2 * sample], early[2 * sample + 1], late[2 * sample], late[2 * sample + 1]
            real, imag, energy = real + a * c + b * d, imag + a * d - b * c, energy + a * a + b * b + c * c + d * d
            early_real, early_imag, late_real, late_imag = early_real + a, early_imag + b, late_real + c, late_imag + d
        means = early_real**2 + early_imag**2 + late_real**2 + late_imag**2
        products[index] += complex(real, imag) - complex(early_real, -early_imag) * complex(late_real, late_imag) * (
            1 / hop
        )
        energies[index] += (energy * (1 + _ROUNDING) - means / hop) / 2


@entry_point
def write_likeness(products: Array, energies: Array, look: int, likeness: Array) -> None:
    """Of each `look` stretches in a row, from 0 to 1."""
    for place in range(len(likeness)):
        product, energy = 0j, 0.0
        for index in range(place, place + look):
            product, energy = product + products[index], energy + energies[index]
        likeness[place] = math.sqrt(product.real**2 + product.imag**2) / energy

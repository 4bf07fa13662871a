"""How many antennas hear noise of their own. An interferer, or one loud chain, leaves fewer to even it out."""

import numpy as np

from gr_mhomp.support.checks import Array


def independent_antennas(noise: Array) -> float:
    """Of (n_rx, any): from 1 to n_rx. The summed power varies as that of so many equal antennas would."""
    rows = noise.reshape(len(noise), -1).astype(complex)
    covariance = rows @ rows.conj().T
    if not 0 < (power := covariance.trace().real) < np.inf:
        return 1.0
    return float(1 / np.sum(np.abs(covariance / power) ** 2))

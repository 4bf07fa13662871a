"""How many signals a covariance holds."""

import math

import numpy as np

from gr_mhomp.support.checks import Array

_EDGE_DEVIATIONS = 1.5  # by which noise's largest eigenvalue passes the edge of its law about once in 1,000


def count_signals(powers: Array, n_samples: float, spread: float = 1.0) -> int:
    """Of falling eigenvalues: those that white noise could not have made (Marchenko and Pastur).

    The chains' noise may differ by the factor `spread`.
    """
    sizes = np.arange(len(powers), 1, -1)
    others = powers[:0:-1].cumsum()[::-1] / (sizes - 1)
    edges = (1 + (np.sqrt(sizes) + _EDGE_DEVIATIONS) / math.sqrt(n_samples)) ** 2
    limits = spread * others * edges ** (sizes / (sizes - 1))  # as the largest rises by chance, the others fall
    return int(np.argmax(np.r_[powers[:-1] <= limits, True]))

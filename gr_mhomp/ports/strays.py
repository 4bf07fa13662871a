"""Which paths of a list are ghosts: what a stronger path's stray explains more cheaply."""

from typing import NamedTuple

import numpy as np

from gr_mhomp.ports.fit import Fit, Model
from gr_mhomp.support.checks import Array

_VARIANCES = np.r_[0, np.geomspace(1e-5, 0.1, 9)]  # of a port's error, over its path's power
_USUAL = 0.02  # wider strays pay more, so that they do not pass for several paths at one delay
_ONE_DELAY_CELLS = 1.5  # unequal cables spread a stray this far
_LEVEL_PRICE = 4.6  # nats, for a side's variance: one false alarm in a hundred


class Strays(NamedTuple):
    variances: Array
    """On the receive side, and on the transmit side."""
    ghosts: Array


NO_STRAYS = Strays(np.zeros(2), np.empty(0, int))


def weigh_strays(model: Model, fit: Fit, threshold: float) -> Strays:
    """Each pair of variances has a score: the price of the paths that stand out, and the strays' likelihood."""
    delays, sizes = fit.parameters[:, model.columns[3]].sum(axis=1), np.array(model.bands[0].samples.shape[2:4])
    parents = (np.abs(delays[:, None] - delays) < _ONE_DELAY_CELLS) * fit.overlaps[0]
    parents *= fit.energies * (fit.energies[:, None] < fit.energies)
    if not parents.any():
        return NO_STRAYS
    variances = np.stack(np.meshgrid(*(_VARIANCES[: 1 + 99 * (size > 1)] for size in sizes)), axis=-1).reshape(-1, 2)
    shares = variances / sizes  # in each of a side's dimensions
    levels = 1 + shares @ [np.sum(parents * (fit.overlaps[other] > 0.5), axis=1) for other in (2, 1)]
    levels += np.outer(shares.prod(axis=1), parents.sum(axis=1))
    prices = threshold + (1 + model.n_parameters / 2) * np.log(np.maximum(fit.worth / levels / threshold, 1))
    is_listed = fit.worth > threshold * levels
    n_free = np.maximum(sizes - 1.5, 0)
    widths = np.log1p(shares[:, None] * fit.energies[:, None]) @ n_free
    scores = np.where(is_listed, prices + widths, fit.worth / levels).sum(axis=1)
    scores += _LEVEL_PRICE * np.sum(variances > 0, axis=1) + variances @ (2 * n_free + 1) / _USUAL
    best = int(scores.argmin())
    return Strays(variances[best], np.flatnonzero(~is_listed[best] & (levels[best] > 1)))

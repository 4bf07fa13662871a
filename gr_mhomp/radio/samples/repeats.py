"""The cheap first test for a preamble: whether the signal repeats after a known time (Schmidl and Cox)."""

from collections.abc import Sequence

import numpy as np

from gr_mhomp.simd.lagged import add_lagged_sums, write_likeness
from gr_mhomp.support.checks import Array

_NOISE_PASSES = 10.0  # noise passes a look e to the minus this of the time, and costs a search
_NEAR_HOPS = 256  # places closer than this are looked at in one go
_FAINT = 0.3  # likeness under which the longer looks are used; a stronger signal shows in the first


class RepeatDetector:
    """`looks` are the hops over which it sums, shortest first. The signal must not repeat after `other_lag`.

    More antennas lower the threshold for noise, but not for another signal, so it stops at `least`.
    """

    def __init__(self, n_rx: int, hop: int, lag: int, other_lag: int, looks: Sequence[int], least: float = 0.0) -> None:
        self.hop, self._lag, self._other_lag, self._looks = hop, lag, other_lag, looks
        self.span = looks[-1] * hop + lag
        """The samples that it needs from a place on."""
        self._thresholds = np.sqrt(_NOISE_PASSES / (np.array(looks)[:, None] * hop * n_rx)).clip(least, 0.6)
        self._likeness(np.ones((1, self.span), np.complex64), lag)  # compiled now, and not in the stream

    def places(self, samples: Array) -> Array:
        """In (n_rx, any) complex64 samples, as multiples of the hop."""
        if samples.shape[1] < self.span:
            return np.empty(0, int)
        likeness = self._likeness(samples, self._lag)
        likeness[1:] *= likeness[1:] < _FAINT
        found = np.flatnonzero((likeness > self._thresholds).any(axis=0))
        if not len(found):
            return found
        # A tone repeats after any time at all.
        runs = np.split(found, np.flatnonzero(np.diff(found) > _NEAR_HOPS) + 1)
        steady = np.hstack(
            [
                self._likeness(samples[:, run[0] * self.hop : run[-1] * self.hop + self.span], self._other_lag)[
                    :, run - run[0]
                ]
                for run in runs
            ]
        )
        steady *= steady > self._thresholds / 2
        return self.hop * found[(likeness[:, found] - steady > self._thresholds).any(axis=0)]

    def _likeness(self, samples: Array, lag: int) -> Array:
        """(looks, places), from 0 to 1."""
        n_hops = (samples.shape[1] - self._lag) // self.hop
        products, energies, n_places = np.zeros(n_hops, complex), np.zeros(n_hops), n_hops - self._looks[-1] + 1
        for row in samples:
            add_lagged_sums(row.view(np.float32), self.hop, lag, products, energies)
        likeness = np.empty((len(self._looks), n_places))
        for look, row in zip(self._looks, likeness, strict=True):
            write_likeness(products, energies, look, row)
        return likeness

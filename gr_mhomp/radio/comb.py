"""Whether some pilots are a channel at all."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from gr_mhomp.model.atoms import atoms
from gr_mhomp.support.checks import Array


@dataclass(frozen=True, eq=False)
class Comb:
    """The subcarriers that pilots lie on, counted from the signal's centre."""

    subcarriers: Array
    spacing_hz: float
    prefix_s: float

    @property
    def freqs_hz(self) -> Array:
        return self.subcarriers * self.spacing_hz

    @property
    def cell_s(self) -> float:
        return float(1 / np.ptp(self.freqs_hz))

    @functools.cached_property
    def near_delays(self) -> Array:
        """(pilots, delays): an orthonormal basis of the channels inside the prefix, nearest delay first."""
        reach = math.ceil(self.prefix_s / self.cell_s)
        cells = np.array(sorted(range(-((reach + 1) // 2), reach + 1), key=abs))
        return np.linalg.qr(atoms(self.freqs_hz, cells * self.cell_s))[0][:, : len(self.subcarriers) // 2].astype(
            np.complex64
        )

    def evidence(self, pilots: Array) -> float:
        """Of (n_rx, n_tx, pilots), in nats: random phases gather as much near zero delay less often than exp(-that).

        Each pilot counts alike, so that a spur cannot pass. Antennas do not add to it, since they share interference.
        """
        size = np.sqrt(np.sum(pilots.real**2 + pilots.imag**2, axis=0))
        if not (np.isfinite(size).all() and size.all()):
            return 0.0
        units = (pilots / size).astype(np.complex64).conj().reshape(-1, size.shape[1])
        near = np.sum(np.abs(units @ self.near_delays) ** 2, axis=0, dtype=float)
        by_chance = np.arange(1, len(near) + 1) / size.shape[1]
        share = np.clip(near.cumsum() / size.size, by_chance, 1 - 1e-6)
        return float(
            size.size * (special.rel_entr(by_chance, share) + special.rel_entr(1 - by_chance, 1 - share)).max()
        )

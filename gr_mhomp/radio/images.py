"""IQ imbalance adds a chain's conjugate signal to it. Divided by the pilots, that image spreads over all delays.

True paths lie within the cyclic prefix, so what a frame holds at the other delays gives each chain's share.
"""

from typing import NamedTuple

import numpy as np

from gr_mhomp.model.atoms import atoms
from gr_mhomp.radio.sounding import Sounding, Waveform
from gr_mhomp.support.checks import Array

_MOST_CARRIERS = 160  # around DC; more tell little more, and cost their square
_LEAKAGE = 1e-4  # in amplitude, of a path within the prefix into the other delays
_SIGNIFICANT = 8.0  # times what as many unknowns would explain of noise
_STRONGEST_IMAGE = 0.2  # in amplitude; what seems more is something else


class Looks(NamedTuple):
    """A channel as the preamble (n_rx, carriers) and the pilots (n_rx, n_tx, pilots) show it."""

    preamble: Array
    pilots: Array


class ImageCanceller:
    def __init__(self, sounding: Sounding, waveform: Waveform) -> None:
        symbols = (
            (waveform.preamble, waveform.preamble_carriers, 1),
            (waveform.pilots, sounding.pilot_carriers, 2 * sounding.n_tx),
        )
        self._patterns = [sent[-carriers].conj() / sent[carriers] for sent, carriers, _ in symbols]
        self._far = [
            _far_delays(sounding, carriers, abs(sent[carriers[0]]) * count**0.5) for sent, carriers, count in symbols
        ]
        self._image_slots = -np.arange(sounding.n_tx)  # a cover's conjugate is another antenna's cover

    def imbalances(self, heard: Looks, mirrored: Looks) -> tuple[Array, Array] | None:
        """Of the receive and the transmit chains, if there are any. `mirrored` is of the conjugated samples."""
        (n_rx, n_tx, _), (preamble_pattern, pilot_pattern) = heard.pilots.shape, self._patterns
        stray, rx_images = (
            np.hstack([self._beyond(0, looks.preamble), self._beyond(1, looks.pilots).reshape(n_rx, -1)])
            for looks in (heard, mirrored)
        )
        first = self._beyond(0, heard.preamble * preamble_pattern)
        slots = (
            np.eye(n_tx)[self._image_slots][:, None, :, None]
            * self._beyond(1, heard.pilots * pilot_pattern)[:, self._image_slots]
        )
        tx_images = np.concatenate([np.eye(n_tx)[0][:, None, None] * first, slots.reshape(n_tx, n_rx, -1)], axis=2)

        cross = np.einsum("rm,trm->rt", rx_images.conj(), tx_images)
        gram = np.diag(
            np.r_[np.sum(np.abs(rx_images) ** 2, axis=1), np.sum(np.abs(tx_images) ** 2, axis=(1, 2))]
        ).astype(complex)
        gram[:n_rx, n_rx:], gram[n_rx:, :n_rx] = cross, cross.conj().T
        seen = np.r_[np.sum(rx_images.conj() * stray, axis=1), np.sum(tx_images.conj() * stray, axis=(1, 2))]
        level = np.mean(np.abs(stray) ** 2) if stray.size else 0.0
        if not level > 0:
            return None
        shares = np.linalg.solve(gram + level / _STRONGEST_IMAGE**2 * np.eye(len(gram)), seen)
        explained = np.vdot(seen, shares).real
        if not explained > _SIGNIFICANT * len(shares) * (level - explained / stray.size):
            return None
        return shares[:n_rx], shares[n_rx:]

    def without_tx_images(self, pilots: Array, imbalances: Array) -> Array:
        return pilots - (pilots * imbalances[:, None] * self._patterns[1])[:, self._image_slots]

    def _beyond(self, symbol: int, channel: Array) -> Array:
        used, basis = self._far[symbol]
        return channel[..., used] @ basis


def _far_delays(sounding: Sounding, carriers: Array, weight: float) -> tuple[slice, Array]:
    """The carriers to use, and a basis of what no path within the prefix puts on them, scaled to whiten the noise."""
    skipped = max(len(carriers) - _MOST_CARRIERS, 0) // 2
    used = slice(skipped, len(carriers) - skipped)
    delays = np.linspace(-sounding.cp_length / 4, sounding.cp_length * 3 / 4, 4 * _MOST_CARRIERS)
    vectors, sizes, _ = np.linalg.svd(atoms(carriers[used] / sounding.fft_size, delays), full_matrices=False)
    return used, weight * vectors[:, sizes < _LEAKAGE * sizes[0]].conj()

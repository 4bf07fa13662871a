"""From one frame's samples to least-squares pilot vectors."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from gr_mhomp.model.atoms import atoms
from gr_mhomp.radio.sounding import Sounding, Waveform
from gr_mhomp.support.checks import Array

_ALLOWED_MISMATCH = 0.02  # of a pilot symbol's power: phase noise and motion stay under it


class Demodulated(NamedTuple):
    pilots: Array
    """(n_rx, n_tx, n_pilots), in which a wire has a gain of one."""
    payload: Array
    """(payload_symbols, n_rx, data carriers), on the same scale and timing."""
    offset: float
    """The frequency offset in subcarriers."""


def demodulate(sounding: Sounding, waveform: Waveform, samples: Array, offset: float) -> Demodulated | None:
    """`samples` is (n_rx, frame_samples). Returns None if the frame lost samples on the way."""
    size, n_tx = sounding.fft_size, sounding.n_tx
    # The FFT starts inside the prefix, which leaves room for paths that come before the timing.
    lead = sounding.cp_length // 4
    samples = samples * atoms([offset], np.arange(sounding.frame_samples) / size)
    symbols = samples.reshape(len(samples), -1, sounding.symbol_samples)[..., sounding.cp_length - lead :][..., :size]
    spectra = scipy.fft.fft(np.roll(symbols, -lead, axis=2)).transpose(1, 0, 2)

    pilots = spectra[1 : 1 + 2 * n_tx][..., sounding.pilot_carriers]
    turn = _turn_per_symbol(pilots)
    spectra *= atoms(np.arange(len(spectra)) + 0.5, [turn])[:, :, None]
    pilots = spectra[1 : 1 + 2 * n_tx][..., sounding.pilot_carriers]
    if not _is_whole(sounding, waveform, spectra[0], pilots):
        return None
    channel = np.einsum("mt,mrs->rts", waveform.cover.conj(), pilots) / (
        2 * n_tx * waveform.pilots[sounding.pilot_carriers]
    )
    payload = spectra[1 + 2 * n_tx :][..., sounding.data_carriers] / waveform.payload_scale
    return Demodulated(channel, payload, offset + turn * size / sounding.symbol_samples)


def _turn_per_symbol(pilots: Array) -> float:
    """The phase drift left, in cycles, from the mirrored symbols; near pairs unwrap the far ones."""
    middle, turn, weight = len(pilots) // 2, 0.0, 1e-300
    for pair in range(middle):
        apart = 2 * pair + 1
        product = np.sum(pilots[middle - 1 - pair].conj() * pilots[middle + pair]) * np.exp(-2j * np.pi * turn * apart)
        weight += abs(product) * apart**2
        turn += abs(product) * apart * np.angle(product) / (2 * np.pi) / weight
    return turn


def _is_whole(sounding: Sounding, waveform: Waveform, preamble: Array, pilots: Array) -> bool:
    """Whether the mirrored symbols agree to within the noise, and hold a signal at all."""
    carriers, n_tx = sounding.data_carriers, sounding.n_tx
    noise = np.mean(np.abs(preamble[:, carriers[carriers % 2 == 1]]) ** 2)
    heard = np.mean(np.abs(preamble[:, waveform.preamble_carriers]) ** 2) - noise
    early, late = pilots[:n_tx], pilots[: n_tx - 1 : -1]
    mismatch = np.mean(np.abs(early - late) ** 2, axis=(1, 2)) / 2
    signal = np.mean((early * late.conj()).real)
    scatter = 1 + 8 / np.sqrt(early[0].size)
    expected = heard * len(waveform.preamble_carriers) / sounding.geometry.n_pilots
    agree = mismatch.max() < scatter * noise + _ALLOWED_MISMATCH * signal
    return bool(agree and signal > max(expected / 2, 4 * mismatch.mean() / np.sqrt(early.size)))

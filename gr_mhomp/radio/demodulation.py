"""From one frame's samples to least-squares pilot vectors."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from gr_mhomp.model.atoms import atoms
from gr_mhomp.radio.images import ImageCanceller, Looks
from gr_mhomp.radio.sounding import Sounding, Waveform
from gr_mhomp.radio.tones import ToneFinder
from gr_mhomp.radio.wholeness import flaw
from gr_mhomp.support.checks import Array

_MOST_TONES = 4  # passes that each take one out, or what was left of one
_HARMLESS_OFFSET = 0.003  # subcarriers, which leak 45 dB under the signal
_FADED = 0.1  # of a symbol's mean energy: a pair with less says little of how the next pair's phase wraps


class Demodulated(NamedTuple):
    pilots: Array
    """(n_rx, n_tx, n_pilots), in which a wire has a gain of one."""
    payload: Array
    """(payload_symbols, n_rx, data carriers), on the same scale and timing."""
    offset: float
    """The frequency offset in subcarriers."""


class Demodulator:
    def __init__(self, sounding: Sounding, waveform: Waveform) -> None:
        self._sounding, self._waveform, self._n_known = sounding, waveform, 1 + 2 * sounding.n_tx
        # The FFT starts inside the prefix, which leaves room for paths that come before the timing.
        self._lead = sounding.cp_length // 4
        self._starts = (
            np.arange(self._n_known + sounding.payload_symbols) * sounding.symbol_samples
            + sounding.cp_length
            - self._lead
        )
        self._empty = np.array([waveform.preamble, *[waveform.pilots] * (self._n_known - 1)]) == 0
        self._tones = ToneFinder(self._empty, self._starts[: self._n_known], self._lead, sounding.n_rx)
        self._images = ImageCanceller(sounding, waveform)
        self._uncover = waveform.cover.conj().T / (2 * sounding.n_tx)

    def demodulate(self, samples: Array, offset: float) -> Demodulated | str:
        """`samples` is (n_rx, frame_samples). Returns the cause if the frame must be dropped."""
        sounding, known = self._sounding, slice(self._n_known)
        samples, spectra, offset = self._clean(samples, offset)
        if cause := flaw(sounding, spectra, self._empty):
            return cause
        mirrored = self._spectra(samples[:, : self._n_known * sounding.symbol_samples].conj(), offset, known)
        heard, payload = self._looks(spectra), self._spectra(samples, offset, slice(self._n_known, None))
        pilots = heard.pilots
        if imbalances := self._images.imbalances(heard, self._looks(mirrored)):
            rx = imbalances[0][:, None]
            pilots = self._images.without_tx_images(self._looks(spectra - rx * mirrored).pilots, imbalances[1])
            payload = payload - rx * self._spectra(samples.conj(), offset, slice(self._n_known, None))
        return Demodulated(pilots, payload[..., sounding.data_carriers] / self._waveform.payload_scale, offset)

    def _clean(self, samples: Array, offset: float) -> tuple[Array, Array, float]:
        """The samples without tones, the spectra of their known symbols, and a better offset."""
        sounding, known = self._sounding, slice(self._n_known)
        for n_tones in range(_MOST_TONES + 1):
            spectra = self._spectra(samples, offset, known)
            left = (
                _turn_per_symbol(spectra[1:, :, sounding.pilot_carriers]) * sounding.fft_size / sounding.symbol_samples
            )
            offset += left
            if abs(left) > _HARMLESS_OFFSET:
                spectra = self._spectra(samples, offset, known)
            else:
                spectra *= atoms(self._starts[known] / sounding.fft_size + 0.5, [left])[:, :, None]
            if n_tones == _MOST_TONES or (tone := self._tones.strongest(spectra, samples.shape[1])) is None:
                break
            samples = samples - (tone * atoms([-offset], np.arange(samples.shape[1]) / sounding.fft_size)).astype(
                np.complex64
            )
        return samples, spectra, offset

    def _spectra(self, samples: Array, offset: float, which: slice) -> Array:
        """(symbols, n_rx, fft_size), without the frequency offset."""
        sounding, size = self._sounding, self._sounding.fft_size
        symbols = samples.reshape(len(samples), -1, sounding.symbol_samples)[:, which, self._starts[0] :][..., :size]
        turns = (atoms(self._starts[which] / size, [offset]) * atoms([offset], np.arange(size) / size)).astype(
            np.complex64
        )
        return scipy.fft.fft(np.roll(symbols * turns, -self._lead, axis=2), overwrite_x=True).transpose(1, 0, 2)

    def _looks(self, spectra: Array) -> Looks:
        waveform, carriers = self._waveform, self._sounding.pilot_carriers
        pilots = self._uncover @ spectra[1:, :, carriers].transpose(1, 0, 2) / waveform.pilots[carriers]
        return Looks(spectra[0][:, waveform.preamble_carriers] / waveform.preamble[waveform.preamble_carriers], pilots)


def _turn_per_symbol(pilots: Array) -> float:
    """The phase drift left, in cycles, from the mirrored symbols; near pairs unwrap the far ones."""
    middle, doubt = len(pilots) // 2, _FADED * float(np.vdot(pilots, pilots).real) / len(pilots) + 1e-300
    summed, weight = 0.0, 1e-300
    for pair in range(middle):
        apart, guess = 2 * pair + 1, summed / (weight + doubt)
        product = complex(np.vdot(pilots[middle - 1 - pair], pilots[middle + pair])) * np.exp(
            -2j * np.pi * guess * apart
        )
        weight += abs(product) * apart**2
        summed += abs(product) * apart * (np.angle(product) / (2 * np.pi) + guess * apart)
    return summed / weight

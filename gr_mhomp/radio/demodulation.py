"""From one frame's samples to least-squares pilot vectors."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from gr_mhomp.model.atoms import atoms
from gr_mhomp.radio.drift import Drift
from gr_mhomp.radio.images import ImageCanceller, Looks
from gr_mhomp.radio.sounding import Sounding, Waveform, payload_symbols, pilot_symbols
from gr_mhomp.radio.tones import ToneFinder
from gr_mhomp.radio.wholeness import flaw
from gr_mhomp.support.checks import Array

_MOST_TONES = 4  # passes that each take one out, or what was left of one
_HARMLESS_OFFSET = 0.003  # subcarriers, which leak 45 dB under the signal
_FADED = 0.1  # of a symbol's mean energy: a pair with less says little of how the next pair's phase wraps


class Demodulated(NamedTuple):
    pilots: Array
    """A frame of the geometry, in which a wire has a gain of one."""
    payload: Array
    """(payload_symbols, n_rx, data carriers), on the same scale and timing."""
    offset: float
    """The frequency offset in subcarriers."""


class Demodulator:
    def __init__(self, sounding: Sounding, waveform: Waveform) -> None:
        self._sounding, self._waveform, blocks = sounding, waveform, pilot_symbols(sounding)
        self._known, self._payload = np.r_[0, blocks.ravel()], payload_symbols(sounding)
        self._block_rows = np.c_[np.zeros(len(blocks), int), 1 + np.arange(blocks.size).reshape(blocks.shape)]
        """Each block's among the known symbols, after the preamble's."""
        # The FFT starts inside the prefix, which leaves room for paths that come before the timing.
        self._lead = sounding.cp_length // 4
        self._starts = np.arange(0, sounding.frame_samples, sounding.symbol_samples) + sounding.cp_length - self._lead
        self._empty = np.array([waveform.preamble, *[waveform.pilots] * blocks.size]) == 0
        self._tones = ToneFinder(self._empty, self._starts[self._known], self._lead, sounding.n_rx)
        self._images = ImageCanceller(sounding, waveform)
        self._uncover = waveform.cover.conj().T / (2 * sounding.n_tx)
        self._middles = blocks.mean(axis=1)
        self._drift = Drift(sounding.pilot_carriers, self._middles) if len(blocks) > 1 else None

    def demodulate(self, samples: Array, offset: float) -> Demodulated | str:
        """`samples` is (n_rx, frame_samples). Returns the cause if the frame must be dropped."""
        sounding, first = self._sounding, self._block_rows[0]
        samples, spectra, offset = self._clean(samples, offset)
        for rows in self._block_rows:
            if cause := flaw(sounding, spectra[rows], self._empty[first]):
                return cause
        mirrored = self._spectra(
            samples[:, : (self._known[-1] + 1) * sounding.symbol_samples].conj(), offset, self._known
        )
        heard = [self._looks(spectra[rows]) for rows in self._block_rows]
        payload = self._spectra(samples, offset, self._payload)
        pilots = np.array([looks.pilots for looks in heard])
        if imbalances := self._images.imbalances(heard[0], self._looks(mirrored[first])):
            rx = imbalances[0][:, None]
            cleaned = (self._looks((spectra - rx * mirrored)[rows]).pilots for rows in self._block_rows)
            pilots = np.array([self._images.without_tx_images(block, imbalances[1]) for block in cleaned])
            payload = payload - rx * self._spectra(samples.conj(), offset, self._payload)
        payload = payload[..., sounding.data_carriers] / self._waveform.payload_scale
        if self._drift is None:
            return Demodulated(pilots[0], payload, offset)
        turn, slope = self._drift.measure(pilots)
        pilots *= atoms(self._middles, turn + slope * sounding.pilot_carriers)[:, None, None]
        payload *= atoms(self._payload, turn + slope * sounding.data_carriers)[:, None]
        return Demodulated(pilots, payload, offset + turn * sounding.fft_size / sounding.symbol_samples)

    def _clean(self, samples: Array, offset: float) -> tuple[Array, Array, float]:
        """The samples without tones, the spectra of their known symbols, and a better offset."""
        sounding, known = self._sounding, self._known
        for n_tones in range(_MOST_TONES + 1):
            spectra = self._spectra(samples, offset, known)
            side_by_side = spectra[..., sounding.pilot_carriers][self._block_rows[:, 1:].T]
            left = _turn_per_symbol(side_by_side) * sounding.fft_size / sounding.symbol_samples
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

    def _spectra(self, samples: Array, offset: float, which: Array) -> Array:
        """(symbols, n_rx, fft_size), without the frequency offset."""
        sounding, size = self._sounding, self._sounding.fft_size
        symbols = samples.reshape(len(samples), -1, sounding.symbol_samples)[..., self._starts[0] :][:, which, :size]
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

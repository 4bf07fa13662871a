"""Find preambles: one timing and one frequency offset from all antennas together."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import special

from gr_mhomp.model.atoms import atoms
from gr_mhomp.radio.sounding import Sounding, Waveform
from gr_mhomp.support.checks import Array

HOPS_PER_SYMBOL = 8
_WHOLE_OFFSETS = np.arange(-4, 5, 2)  # subcarriers: the preamble's halves leave the offset ambiguous by two
_CERTAIN_MATCH = 16  # times what an unrelated signal on the same carriers scores on average
_FIRST_PATH_LEVEL = 0.01  # of the strongest path's power


class Lock(NamedTuple):
    start: int
    """Where the first path's copy of the preamble begins, cyclic prefix included."""
    offset: float
    """In subcarriers."""
    certain: bool
    """Whether the match is better than any other signal's could be, a frame's own pilots included."""


class Acquisition:
    def __init__(self, sounding: Sounding, waveform: Waveform) -> None:
        self._sounding, self._waveform = sounding, waveform
        size = sounding.fft_size
        self.hop = size // HOPS_PER_SYMBOL
        self.search_samples = 3 * size
        shifted = scipy.fft.ifft(waveform.preamble) * atoms(-_WHOLE_OFFSETS, np.arange(size) / size)
        self._templates = scipy.fft.fft(shifted / np.linalg.norm(shifted[0]), self.search_samples).conj()
        # The first test is cheap and passes noise now and then; the second all but never does.
        self._repeat_threshold = min(0.6, math.sqrt(10 / (size / 2 * sounding.n_rx)))
        self._match_threshold = special.gammainccinv(sounding.n_rx, 1e-10) / (sounding.n_rx * size)

    def repeats(self, samples: Array) -> Array:
        """The hops at which a symbol's worth of (n_rx, n) samples has two like halves (Schmidl and Cox)."""
        half, n_hops = HOPS_PER_SYMBOL // 2, samples.shape[1] // self.hop
        if n_hops < HOPS_PER_SYMBOL:
            return np.empty(0, int)
        hops = samples[:, : n_hops * self.hop].reshape(len(samples), n_hops, self.hop)
        hops = hops - np.einsum("rhi->rh", hops)[..., None] / self.hop  # a DC offset repeats too
        parts = hops.view(np.float32)
        energy = np.einsum("rhi,rhi->h", parts, parts)
        alike = np.einsum("rhi,rhi->h", hops[:, :-half].conj(), hops[:, half:])
        likeness = np.abs(np.convolve(alike, np.ones(half), "valid"))
        return np.flatnonzero(2 * likeness > self._repeat_threshold * np.convolve(energy, np.ones(2 * half), "valid"))

    def match(self, window: Array) -> Lock | None:
        """The preamble whose body starts in the first half of a (n_rx, search_samples) window, if any."""
        size, half = self._sounding.fft_size, self._sounding.fft_size // 2
        window = window.astype(complex)
        window -= window.mean(axis=1, keepdims=True)
        fraction = np.angle(np.sum(window[:, :-half].conj() * window[:, half:])) / np.pi
        window *= atoms([fraction], np.arange(self.search_samples) / size)
        correlations = scipy.fft.ifft(scipy.fft.fft(window)[:, None] * self._templates)[..., : 2 * size + 1]
        scores = np.sum(np.abs(correlations) ** 2, axis=0)
        whole, body = (int(index) for index in np.unravel_index(scores.argmax(), scores.shape))
        symbol = window[:, body : body + size]
        match = scores[whole, body] / np.sum(np.abs(symbol) ** 2)
        # A later peak may be the half-symbol sidelobe of a preamble that the next window holds whole.
        if body >= 3 * half or not match > self._match_threshold:
            return None
        fraction_left = np.angle(np.sum(symbol[:, :half].conj() * symbol[:, half:])) / np.pi
        symbol = symbol * atoms([_WHOLE_OFFSETS[whole] + fraction_left], np.arange(size) / size)
        offset = float(fraction + fraction_left + _WHOLE_OFFSETS[whole])
        certain = match > _CERTAIN_MATCH / len(self._waveform.preamble_carriers)
        return Lock(body - self._first_path_lead(symbol) - self._sounding.cp_length, offset, certain)

    def _first_path_lead(self, symbol: Array) -> int:
        """By how many samples the first path precedes the strongest, on which `symbol` is aligned."""
        carriers, size = self._waveform.preamble_carriers, self._sounding.fft_size
        response = np.zeros((len(symbol), size), complex)
        taper = np.cos(np.pi * carriers / (2 * carriers.max() + 4)) ** 2
        response[:, carriers] = scipy.fft.fft(symbol)[:, carriers] / self._waveform.preamble[carriers] * taper
        if self._sounding.dc_null:  # the hole would raise a floor under the whole profile
            response[:, 0] = (response[:, 2] + response[:, -2]) / 2
        profile = np.sum(np.abs(scipy.fft.ifft(response)) ** 2, axis=0)
        reach = min(self._sounding.cp_length * 3 // 4, size // 4 - 1)
        leads = np.arange(reach + 1)
        level = max(_FIRST_PATH_LEVEL * profile[0], 40 * np.quantile(profile, 0.25))
        is_path = (profile[-leads] > level) & (profile[-leads] >= np.maximum(profile[-leads - 1], profile[1 - leads]))
        return int(leads[is_path].max(initial=0))

"""Find preambles: one timing and one frequency offset from all antennas together."""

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
_FIRST_PATH_LEVELS = 3e-3, 3e-4  # of the strongest path's power: over the taper's first sidelobe, and over the rest
_FIRST_SIDELOBE_CELLS = 4.0
_LONGEST_LOOK = 5  # symbols; more find weaker frames, and need more searches to find each
_FAINT = 0.3  # likeness under which the long look is used; a stronger frame shows in its preamble alone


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
        look = min(1 + 2 * sounding.n_tx, _LONGEST_LOOK) * sounding.symbol_samples - sounding.cp_length
        self._looks = HOPS_PER_SYMBOL // 2, look // self.hop - HOPS_PER_SYMBOL // 2 - 2  # in hops
        self.look_samples = self._looks[1] * self.hop + size // 2
        self._repeat_thresholds = np.minimum(0.6, np.sqrt(10 / (np.c_[list(self._looks)] * self.hop * sounding.n_rx)))
        self._over_lower_quartile = special.gammainccinv(sounding.n_rx, 1e-6) / special.gammainccinv(
            sounding.n_rx, 0.75
        )
        self._match_threshold = special.gammainccinv(sounding.n_rx, 1e-10) / (sounding.n_rx * size)

    def repeats(self, samples: Array) -> Array:
        """The hops at which (n_rx, n) samples repeat after half a symbol (Schmidl and Cox).

        A short look sees the preamble. A long one also sees the pilots, which repeat so if their spacing is even.
        """
        n_hops = samples.shape[1] // self.hop
        if n_hops * self.hop < self.look_samples:
            return np.empty(0, int)
        hops = samples[:, : n_hops * self.hop].reshape(len(samples), n_hops, self.hop)
        hops = hops - np.einsum("rhi->rh", hops)[..., None] / self.hop  # a DC offset repeats too
        likeness = self._likeness(hops, self._sounding.fft_size // 2)
        likeness[1] *= likeness[1] < _FAINT
        found = np.flatnonzero((likeness > self._repeat_thresholds).any(axis=0))
        if not len(found):
            return found
        # A tone repeats after any time at all.
        near = hops[:, found[0] : found[-1] + self.look_samples // self.hop]
        steady = self._likeness(near, (self._sounding.fft_size - self.hop) // 2 - 1)[:, found - found[0]]
        steady *= steady > self._repeat_thresholds / 2
        return found[(likeness[:, found] - steady > self._repeat_thresholds).any(axis=0)]

    def _likeness(self, hops: Array, lag: int) -> Array:
        """(2, places): from 0 to 1, for the short and the long look."""
        half, parts = HOPS_PER_SYMBOL // 2, hops.view(np.float32)
        early = hops[:, :-half]
        late = hops.reshape(len(hops), -1)[:, lag : lag + early[0].size].reshape(early.shape)
        alike, energy = np.einsum("rhi,rhi->h", early.conj(), late), np.einsum("rhi,rhi->h", parts, parts)
        energy, n_places = (energy[:-half] + energy[half:]) / 2, len(alike) - self._looks[1] + 1
        sums = [
            [np.convolve(each, np.ones(look), "valid")[:n_places] for look in self._looks] for each in (alike, energy)
        ]
        return np.abs(sums[0]) / sums[1]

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
        is_near = leads < _FIRST_SIDELOBE_CELLS * size / np.ptp(carriers)
        level = np.maximum(
            np.where(is_near, *_FIRST_PATH_LEVELS) * profile[0], self._over_lower_quartile * np.quantile(profile, 0.25)
        )
        is_path = (profile[-leads] > level) & (profile[-leads] >= np.maximum(profile[-leads - 1], profile[1 - leads]))
        return int(leads[is_path].max(initial=0))

"""Find preambles: one timing and one frequency offset from all antennas together."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import special

from gr_mhomp.model.atoms import atoms
from gr_mhomp.radio.diversity import independent_antennas
from gr_mhomp.radio.samples.repeats import RepeatDetector
from gr_mhomp.radio.sounding import Sounding, Waveform
from gr_mhomp.support.checks import Array

HOPS_PER_SYMBOL = 8
_WHOLE_OFFSETS = np.arange(-4, 5, 2)  # subcarriers: the preamble's halves leave the offset ambiguous by two
_CERTAIN_MATCH = 16  # times what an unrelated signal on the same carriers scores on average
_FIRST_PATH_LEVELS = 3e-3, 3e-4  # of the strongest path's power: over the taper's first sidelobe, and over the rest
_FIRST_SIDELOBE_CELLS = 4.0
_LONGEST_LOOK = 5  # symbols; more find weaker frames, and need more searches to find each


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
        hop = size // HOPS_PER_SYMBOL
        self.search_samples = 3 * size
        shifted = scipy.fft.ifft(waveform.preamble) * atoms(-_WHOLE_OFFSETS, np.arange(size) / size)
        self._templates = scipy.fft.fft(shifted / np.linalg.norm(shifted[0]), self.search_samples).conj()
        # The pilots repeat like the preamble if their spacing is even, which a long look adds up.
        look = (min(1 + 2 * sounding.n_tx, _LONGEST_LOOK) * sounding.symbol_samples - sounding.cp_length) // hop
        looks = HOPS_PER_SYMBOL // 2, look - HOPS_PER_SYMBOL // 2 - 2
        self.detector = RepeatDetector(sounding.n_rx, hop, size // 2, (size - hop) // 2 - 1, looks)
        reach = min(sounding.cp_length * 3 // 4, size // 4 - 1)
        self._first_path = FirstPath(sounding.n_rx, size, waveform.preamble_carriers, reach)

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
        n_independent = independent_antennas(window)
        # A later peak may be the half-symbol sidelobe of a preamble that the next window holds whole.
        if body >= 3 * half or not match > special.gammainccinv(n_independent, 1e-10) / (n_independent * size):
            return None
        fraction_left = np.angle(np.sum(symbol[:, :half].conj() * symbol[:, half:])) / np.pi
        symbol = symbol * atoms([_WHOLE_OFFSETS[whole] + fraction_left], np.arange(size) / size)
        offset = float(fraction + fraction_left + _WHOLE_OFFSETS[whole])
        certain = match > _CERTAIN_MATCH / len(self._waveform.preamble_carriers)
        carriers = self._waveform.preamble_carriers
        lead = self._first_path.lead(scipy.fft.fft(symbol)[:, carriers] / self._waveform.preamble[carriers])
        return Lock(body - lead - self._sounding.cp_length, offset, certain)


class FirstPath:
    """Finds a weak path ahead of the strongest, such as a blocked line of sight, within `reach` samples."""

    def __init__(self, n_rx: int, size: int, carriers: Array, reach: int) -> None:
        self._size, self._carriers, self._leads = size, carriers, np.arange(reach + 1)
        step = int(np.diff(carriers).min())
        self._taper = np.cos(np.pi * carriers / (2 * (carriers.max() + step))) ** 2
        self._beside_hole = [] if 0 in carriers else [-step, step]
        self._levels = np.where(self._leads < _FIRST_SIDELOBE_CELLS * size / np.ptp(carriers), *_FIRST_PATH_LEVELS)
        self._over_lower_quartile = _over_lower_quartile(n_rx)

    def lead(self, channel: Array) -> int:
        """In samples, from (n_rx, carriers) whose strongest path is at zero delay."""
        response, leads = np.zeros((len(channel), self._size), complex), self._leads
        response[:, self._carriers] = channel * self._taper
        if self._beside_hole:  # it would raise a floor under the whole profile
            response[:, 0] = response[:, self._beside_hole].sum(axis=1) / 2
        taps = scipy.fft.ifft(response)
        profile = (np.abs(taps) ** 2).sum(axis=0)
        quartile = np.sort(profile)[self._size // 4]
        level = np.maximum(self._levels * profile[0], self._over_lower_quartile * quartile)
        is_path = (profile[-leads] > level) & (profile[-leads] >= np.maximum(profile[-leads - 1], profile[1 - leads]))
        if is_path[1:].any():
            n_independent = independent_antennas(taps / np.sqrt(profile + 1e-300))  # the few paths then count little
            is_path &= profile[-leads] > _over_lower_quartile(n_independent) * quartile
        return int(leads[is_path].max(initial=0))


def _over_lower_quartile(n_antennas: float) -> float:
    """What the summed power of their noise reaches once in a million."""
    return float(special.gammainccinv(n_antennas, 1e-6) / special.gammainccinv(n_antennas, 0.75))

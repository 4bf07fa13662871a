"""Steady tones, such as a spur or a receiver's DC, found on the carriers that a frame leaves empty."""

import numpy as np
from scipy import special

from gr_mhomp.model.atoms import atoms
from gr_mhomp.support.checks import Array

_LEAST_PROMINENCE = 5.0  # over the upper decile; less takes the comb that a frequency error leaks for tones
_FAINTEST = 1e-4  # of a pilot's power; a fainter tone is not worth a second transform
_NEAR_BINS = np.arange(-16, 17)  # hold all but a hundredth of a tone
_SEARCH_STEPS = 16  # in the width of a tone's peak


class ToneFinder:
    """`empty` is (symbols, bins), and `starts` are the samples at which those symbols' FFT windows begin.

    The windows are rolled by `lead` samples before their transform.
    """

    def __init__(self, empty: Array, starts: Array, lead: int, n_rx: int) -> None:
        self._empty, self._size, self._lead = empty, empty.shape[1], lead
        self._starts = starts / self._size
        self._watched = empty.any(axis=0)
        self._looks = empty.sum(axis=0)[self._watched]
        looks = n_rx * self._looks
        self._limits = np.maximum(
            _LEAST_PROMINENCE, special.gammainccinv(looks, 1e-7) / special.gammainccinv(looks, 0.1)
        )

    def strongest(self, spectra: Array, n_samples: int) -> Array | None:
        """Its samples (n_rx, n_samples), from spectra (symbols, n_rx, bins), if one stands out."""
        power = np.sum(spectra.real**2 + spectra.imag**2, axis=1)
        levels = np.sum(power * self._empty, axis=0)[self._watched] / self._looks
        peak, decile = int(np.argmax(levels / self._limits)), np.sort(levels)[len(levels) * 9 // 10]
        if not levels[peak] > max(self._limits[peak] * decile, _FAINTEST * power[~self._empty].mean()):
            return None
        centre = np.flatnonzero(self._watched)[peak]
        bins, step = centre + _NEAR_BINS, 1 / (_SEARCH_STEPS * (self._starts[-1] + 1))
        heard = spectra[..., bins % self._size] * self._empty[:, None, bins % self._size]
        tries = centre + np.arange(-1.5, 1.5, step)
        energy = self._fit(heard, bins, tries)[1]
        best = int(energy[1:-1].argmax()) + 1
        before, top, after = energy[best - 1 : best + 2]
        carrier = tries[best] + step * np.clip((after - before) / (2 * (2 * top - before - after) + 1e-30), -1, 1)
        amplitudes = self._fit(heard, bins, np.array([carrier]))[0]
        return amplitudes * atoms([-carrier], np.arange(n_samples) / self._size)

    def _fit(self, heard: Array, bins: Array, carriers: Array) -> tuple[Array, Array]:
        """For each of these tones, its amplitude on each antenna and the energy that it explains."""
        size, empty, apart = self._size, self._empty[:, bins % self._size], carriers[:, None] - bins
        turns = apart * (size - 1) / (2 * size) + bins * self._lead / size
        shapes = size * np.sinc(apart) / np.sinc(apart / size) * np.exp(2j * np.pi * turns)
        correlations = np.sum(heard @ shapes.conj().T * atoms(self._starts, carriers)[:, None], axis=0)
        norms = np.abs(shapes) ** 2 @ empty.sum(axis=0) + 1e-4 * size**2  # on a pilot, a tone is out of sight
        return correlations / norms, np.sum(np.abs(correlations) ** 2, axis=0) / norms

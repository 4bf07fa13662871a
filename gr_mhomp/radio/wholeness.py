"""Whether a frame arrived whole. Its pilot symbols are sent twice, in mirrored order, and leave carriers empty."""

import numpy as np

from gr_mhomp.radio.diversity import independent_antennas
from gr_mhomp.radio.sounding import Sounding
from gr_mhomp.support.checks import Array

GAP, BROKEN, MOVING, MISSED = DROP_CAUSES = "gap", "broken", "moving", "missed"

_ALLOWED_SPLATTER = 0.01  # of a symbol's energy, over the other symbols': three wrong samples in 256
_ALLOWED_CHANGE = 0.15  # of the pilots' power; a slip of one sample makes 0.8, and more motion bends the angles
_STILL_ALIKE = 0.6  # the correlation that motion leaves between two symbols, and a slip does not


def flaw(sounding: Sounding, spectra: Array, empty: Array) -> str | None:
    """Spectra are the preamble's and the pilots', (symbols, n_rx, bins), and `empty` is (symbols, bins).

    Motion changes the pilots smoothly. Lost samples splatter one symbol over its empty carriers, or slip its timing.
    """
    n_tx, power = sounding.n_tx, np.mean(spectra.real**2 + spectra.imag**2, axis=1)
    n_empty = empty.sum(axis=1)
    floors = np.sum(power * empty, axis=1) / n_empty
    noise = np.median(floors)
    energies = np.sum(power * ~empty, axis=1) - noise * (sounding.fft_size - n_empty)
    pilots = spectra[1:, :, sounding.pilot_carriers].astype(complex)
    early, late = pilots[:n_tx], pilots[: n_tx - 1 : -1]
    change = np.mean(np.abs(early - late) ** 2, axis=(1, 2)) / 2
    signal, n_pilots = np.mean((early * late.conj()).real), pilots.shape[2]
    n_rx = independent_antennas((early - late).swapaxes(0, 1))
    if not signal > max(energies[0] / n_pilots / 2, 4 * change.mean() / np.sqrt(n_tx * n_rx * n_pilots)):
        return BROKEN
    chance = noise * (1 + 7 / np.sqrt(n_rx * n_empty[1]))
    if floors[1:].max() > chance + _ALLOWED_SPLATTER * signal * n_pilots / sounding.fft_size and n_empty[1] > n_pilots:
        return BROKEN
    if change.max() < (1 + 8 / np.sqrt(n_rx * n_pilots)) * max(noise, floors[0]) + _ALLOWED_CHANGE * signal:
        return None
    worst = change.argmax()
    alike = abs(np.vdot(early[worst], late[worst])) / early[0].size
    return MOVING if alike > _STILL_ALIKE * (energies[1 + worst] + energies[-1 - worst]) / (2 * n_pilots) else BROKEN

"""What can be wrong with a radio."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gr_mhomp.model.geometry import PILOTS, RX, SYMBOLS, TX
from gr_mhomp.support.checks import Array

LEFT_OUT, WEIGHTED, FITTED, STRAYED, WHITENED = range(5)
FAULTS = {
    "dead_rx": (LEFT_OUT, RX),
    "dead_tx": (LEFT_OUT, TX),
    "bad_pilots": (LEFT_OUT, PILOTS),
    "noisy_rx": (WEIGHTED, RX),
    "noisy_tx": (WEIGHTED, TX),
    "rx_gains": (FITTED, RX),
    "tx_gains": (FITTED, TX),
    "band_response": (FITTED, PILOTS),
    "bad_symbols": (LEFT_OUT, SYMBOLS),
    "noisy_symbols": (WEIGHTED, SYMBOLS),
    "symbol_gains": (FITTED, SYMBOLS),
    "rx_stray": (STRAYED, RX),
    "tx_stray": (STRAYED, TX),
    "symbol_stray": (STRAYED, SYMBOLS),
    "interference": (WHITENED, RX),
}
"""What is done about each, and on which side of the frame."""
BITS = {name: 1 << 4 * kind + side for name, (kind, side) in FAULTS.items()}
_NONE = np.zeros(0, int)
_NONE.setflags(write=False)


class Faults(tuple[str, ...]):
    """The names of what was found wrong. Each is also an attribute, which is empty if it was not found.

    rx_gains, tx_gains, symbol_gains and band_response hold a complex factor for each element, symbol
    or pilot. rx_stray, tx_stray and symbol_stray hold the RMS by which a path's response departs from
    a plane wave's: the part that is the same across the band, and the rest. interference holds its level
    over the noise in dB, its angle and its elevation in radians, and the two ends of its band in Hz. The others
    hold indices. With interference or noisy_rx, noise_covariance is the flat (n_rx, n_rx) one, over `noise_var`.
    """

    dead_rx = dead_tx = bad_pilots = noisy_rx = noisy_tx = rx_gains = tx_gains = band_response = _NONE
    bad_symbols = noisy_symbols = symbol_gains = rx_stray = tx_stray = symbol_stray = _NONE
    interference = noise_covariance = _NONE

    @classmethod
    def of(cls, found: Mapping[str, Any]) -> "Faults":
        faults = cls(name for name in FAULTS if name in found)
        vars(faults).update({name: np.asarray(values) for name, values in found.items()})
        return faults


def describe(name: str, values: Array) -> str:
    """One fault, for a person."""
    if FAULTS[name][0] == WHITENED:
        level_db, angle_rad, _, low_hz, high_hz = values
        whence = f" from {np.degrees(angle_rad):.0f} deg" * bool(np.isfinite(angle_rad))
        band = f", at {low_hz / 1e6:.3g} to {high_hz / 1e6:.3g} MHz" * bool(np.isfinite(low_hz))
        return f"{name} {level_db:.0f} dB over the noise{whence}{band}"
    if FAULTS[name][0] == STRAYED:
        parts = zip(values, ("alike at all pilots", "changing across the band"), strict=True)
        return f"{name} of {' and '.join(f'{20 * np.log10(rms):.0f} dB {where}' for rms, where in parts if rms)}"
    if FAULTS[name][0] != FITTED:
        runs = np.split(values, np.flatnonzero(np.diff(values) != 1) + 1)
        listed = [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs]
        return f"{name} {','.join(listed[:12])}{',...' * (len(listed) > 12)}"
    live = values[values != 0]
    return (
        f"{name} spanning {np.ptp(20 * np.log10(np.abs(live))):.1f} dB and {np.degrees(np.ptp(np.angle(live))):.0f} deg"
    )

"""Simulated radios that are not ideal."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gr_mhomp.model.geometry import Geometry, at_ports, elements_of
from gr_mhomp.model.paths import Paths, channel_of
from gr_mhomp.sim.array_errors import ARRAY_ERRORS, RealArray, through_arrays
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

_OF_THE_BAND = ("zero_guards", "junk_guards", "spur", "roll_off")
SIMULATED_FAULTS = (
    *_OF_THE_BAND[:3],
    "dead_chain",
    "noisy_chain",
    "chain_errors",
    "roll_off",
    *ARRAY_ERRORS,
    "phase_noise",
)
_GUARD_EDGE = 0.82  # of the band, as in Wi-Fi
_JUNK_AMPLITUDE = 10.0  # over the channel's; a noisy chain's noise is this much stronger too
_CHAIN_DB, _CHAIN_DEG = 1.0, 10.0  # RMS
_PHASE_STEP_DEG = 3.0  # RMS, from one symbol to the next


def checked_faults(names: str | Iterable[str]) -> tuple[str, ...]:
    listed = names.replace(",", " ").split() if isinstance(names, str) else names
    if not isinstance(listed, Iterable):
        raise ValueError(f"faults must be a list of names, got {names!r}")
    chosen = {checks.one_of("an entry of faults", name, SIMULATED_FAULTS) for name in listed}
    return tuple(name for name in SIMULATED_FAULTS if name in chosen)


@dataclass(frozen=True, eq=False)
class Radio:
    gains: Array
    """(n_rx, n_tx, n_pilots): what the payload passes through too."""
    noise_scale: Array
    """(n_rx, 1, 1), in amplitude."""
    carried: Array
    """(n_pilots,) False on the guards."""
    junk: Array
    """(n_pilots,) its amplitude over the channel's."""
    arrays: tuple[RealArray, RealArray] | None
    has_phase_noise: bool

    @classmethod
    def draw(cls, faults: tuple[str, ...], geometry: Geometry, rng: np.random.Generator) -> "Radio":
        (n_rx, n_tx, n_pilots), freqs_hz = geometry.shape[-3:], geometry.pilot_freqs_hz
        for name in {"dead_chain", "noisy_chain"} & set(faults):
            checks.whole_number(f"n_rx, for the fault {name},", n_rx, 2)
        if set(faults) & set(_OF_THE_BAND):
            checks.whole_number("n_pilots, for a fault of the band,", n_pilots, 8)
        if "phase_noise" in faults:
            checks.whole_number("the number of symbols, for the fault phase_noise,", geometry.n_symbols, 2)
        x = 2 * (freqs_hz - freqs_hz.min()) / (np.ptp(freqs_hz) or 1.0) - 1
        # Everything is drawn whatever is chosen, so that adding one fault leaves the others as they were.
        rx, tx = (
            10 ** (rng.normal(0, _CHAIN_DB, n) / 20) * np.exp(1j * np.radians(rng.normal(0, _CHAIN_DEG, n)))
            for n in (n_rx, n_tx)
        )
        band = 10 ** (-rng.uniform(1, 6) * np.abs(x) ** rng.uniform(2, 6) / 20) * np.exp(
            1j * rng.uniform(-0.4, 0.4) * np.polynomial.Legendre.basis(3)(x)
        )
        dead, noisy = np.resize(rng.permutation(n_rx), 2)
        spur = np.argsort(np.abs(x - rng.uniform(-_GUARD_EDGE, _GUARD_EDGE)))[:2]

        gains = np.ones(geometry.shape[-3:], np.complex64)
        noise_scale = np.ones((n_rx, 1, 1), np.float32)
        junk = np.zeros(n_pilots, np.float32)
        carried = np.ones(n_pilots, bool)
        if "chain_errors" in faults:
            gains *= np.outer(rx, tx)[:, :, None]
        if "roll_off" in faults:
            gains *= band
        if "dead_chain" in faults:
            gains[dead] = 0
        if "noisy_chain" in faults:
            noise_scale[noisy] = _JUNK_AMPLITUDE
        if {"zero_guards", "junk_guards"} & set(faults):
            carried = np.abs(x) < _GUARD_EDGE
            carried[np.abs(x).argmin()] = False
            junk[~carried] = _JUNK_AMPLITUDE * ("junk_guards" in faults)
        if "spur" in faults:
            junk[spur] = _JUNK_AMPLITUDE
        arrays = (
            RealArray.draw(faults, geometry.rx_positions, x / 2, rng),
            RealArray.draw(faults, geometry.tx_positions, x / 2, rng),
        )
        is_real = bool(set(faults) & set(ARRAY_ERRORS))
        return cls(gains, noise_scale, carried, junk, arrays if is_real else None, "phase_noise" in faults)

    def channel(self, geometry: Geometry, paths: Paths, rng: np.random.Generator) -> Array:
        """Of those paths, through this radio."""
        if self.arrays is None:
            channel = channel_of(geometry, paths)
        else:
            channel = at_ports(geometry, through_arrays(*self.arrays, elements_of(geometry), paths))
        if self.has_phase_noise:
            phases_rad = np.radians(rng.normal(0, _PHASE_STEP_DEG, geometry.n_symbols)).cumsum()
            channel = channel * np.exp(1j * (phases_rad - phases_rad[0])).astype(np.complex64)[:, None, None, None]
        return channel * self.gains

"""What is wrong with a simulated pair of radios, and the part of it that lies in the receiver's front end."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gr_mhomp.model.atoms import atoms
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array


@dataclass(frozen=True)
class Impairments:
    freq_offset_hz: float = 0.0
    clock_offset_ppm: float = 0.0
    """Positive when the transmitter's clock is the faster."""
    chain_phase_rad: float = 0.0
    """Each chain's phase, gain and delay is drawn uniformly from plus to minus these."""
    chain_gain_db: float = 0.0
    chain_delay_s: float = 0.0
    start_delay_s: float = 0.0
    """Noise alone is received for this long."""
    gaps: Sequence[tuple[int, int]] = ()
    """(first sample, length) of each run of samples that the receiver loses."""
    doppler_hz: Sequence[float] = ()
    """One for each path, or none."""
    tones: Sequence[tuple[float, float]] = ()
    """(frequency in Hz, level in dB over the pilots) of each."""
    dc_db: float | None = None
    iq_image_db: float | None = None
    """Of every chain at both ends."""
    phase_noise_hz: float = 0.0
    """The linewidth of the oscillators together; all receive chains share one."""
    filter_cutoff_hz: float | None = None
    """Of a fifth-order Butterworth filter in every receive chain."""
    dead_rx: Sequence[int] = ()
    interferer_db: float | None = None
    """Of another transmitter that fills the band, over the pilots."""
    interferer_rad: float | tuple[float, float] | None = None
    """Its angle of arrival, given as a path's is. By default it lies 50 degrees from -x."""

    def __post_init__(self) -> None:
        for name in ("freq_offset_hz", "chain_phase_rad", "chain_gain_db", "chain_delay_s"):
            checks.finite_number(name, getattr(self, name))
        checks.finite_number("clock_offset_ppm", self.clock_offset_ppm, above=-200.1, below=200.1)
        checks.finite_number("start_delay_s", self.start_delay_s, above=-1e-30, below=1.01)
        checks.finite_number("phase_noise_hz", self.phase_noise_hz, above=-1e-30)
        for name, low, high in (
            ("dc_db", -300, 100),
            ("interferer_db", -300, 100),
            ("iq_image_db", -300, 0),
            ("filter_cutoff_hz", 0, math.inf),
        ):
            if getattr(self, name) is not None:
                checks.finite_number(name, getattr(self, name), above=low, below=high)
        for name in ("doppler_hz", "tones", "dead_rx"):
            if not np.iterable(getattr(self, name)):
                raise ValueError(f"{name} must be a list, got {getattr(self, name)!r}")
        for shift_hz in self.doppler_hz:
            checks.finite_number("an entry of doppler_hz", shift_hz)
        for tone in self.tones:
            if np.shape(tone) != (2,):
                raise ValueError(f"tones must list (frequency in Hz, level in dB) pairs, got {tone!r}")
            checks.finite_number("a frequency in tones", tone[0])
            checks.finite_number("a level in tones", tone[1], below=100)
        for gap in self.gaps:
            if np.shape(gap) != (2,):
                raise ValueError(f"gaps must list (first sample, length) pairs, got {gap!r}")
            for value in gap:
                checks.whole_number("an entry of gaps", value, 0)


def image_shares(faults: Impairments, count: int, rng: np.random.Generator) -> Array:
    """(count, 1): how much of its own conjugate each chain adds."""
    if faults.iq_image_db is None:
        return np.zeros((count, 1), np.complex64)
    return (10 ** (faults.iq_image_db / 20) * np.exp(2j * np.pi * rng.random((count, 1)))).astype(np.complex64)


class FrontEnd:
    """Draws from `rng` only for what is switched on, so that a seed keeps its noise."""

    def __init__(self, faults: Impairments, n_rx: int, sample_rate_hz: float, rng: np.random.Generator) -> None:
        tones = [*faults.tones, *([] if faults.dc_db is None else [(0.0, faults.dc_db)])]
        self._tones = [
            (-freq_hz / sample_rate_hz, 10 ** (level_db / 20) * np.exp(2j * np.pi * rng.random((n_rx, 1))))
            for freq_hz, level_db in tones
        ]
        self._images, self._phase_rad = image_shares(faults, n_rx, rng), 0.0
        self._step_rad = math.sqrt(2 * math.pi * faults.phase_noise_hz / sample_rate_hz)
        self._steps = np.random.default_rng(rng.integers(2**32) if self._step_rad else 0)
        self._dead = [checks.whole_number("an entry of dead_rx", chain, 0, n_rx - 1) for chain in faults.dead_rx]

    def spoil(self, samples: Array, first: int, signal_power: float) -> None:
        """(n_rx, any) samples, in place."""
        if self._step_rad:
            phases_rad = self._phase_rad + self._step_rad * self._steps.standard_normal(samples.shape[1]).cumsum()
            samples *= np.exp(1j * phases_rad)
            self._phase_rad = phases_rad[-1]
        for cycles, amplitudes in self._tones:
            samples += math.sqrt(signal_power) * amplitudes * atoms([cycles], first + np.arange(samples.shape[1]))
        if self._images.any():
            samples += self._images * samples.conj()
        samples[self._dead] = 0

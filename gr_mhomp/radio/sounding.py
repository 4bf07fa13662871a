"""The sounding frame: a preamble, pilots that are orthogonal across antennas, then any payload.

With several blocks of pilots, the payload is shared out between them.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft

from gr_mhomp.model.arrays import MAX_ELEMENTS, uniform_array
from gr_mhomp.model.geometry import MAX_SYMBOLS, Geometry
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

_MAX_PERIOD_SAMPLES = 2**31


@dataclass(frozen=True, kw_only=True)
class Sounding:
    """What the transmitter and the receiver agree on. Sizes count samples or subcarriers."""

    n_rx: int
    n_tx: int
    sample_rate_hz: float
    fft_size: int = 256
    cp_length: int = 32
    guard_carriers: int = 24
    """Left empty at each edge of the band."""
    dc_null: bool = True
    pilot_spacing: int = 4
    frame_period_s: float = 0.01
    payload_symbols: int = 0
    amplitude: float = 0.5
    """The peak of the preamble and the pilots; a DAC's full scale is 1."""
    rx_spacing_wavelengths: float = 0.5
    tx_spacing_wavelengths: float = 0.5
    pilot_blocks: int = 1
    """With more than one, each is a symbol of the geometry, and paths have Doppler shifts."""
    rx_positions: Any = None
    """In place of a spacing. These five are as in `Geometry`."""
    tx_positions: Any = None
    rx_groups: Any = None
    tx_groups: Any = None
    carrier_hz: float | None = None

    def __post_init__(self) -> None:
        checks.finite_number("sample_rate_hz", self.sample_rate_hz, above=0)
        if checks.whole_number("fft_size", self.fft_size, 64, 16384) % 16:
            raise ValueError(f"fft_size must be a multiple of 16, got {self.fft_size}")
        checks.whole_number("cp_length", self.cp_length, 4, self.fft_size // 2)
        checks.whole_number("guard_carriers", self.guard_carriers, 0, self.fft_size // 4)
        checks.flag("dc_null", self.dc_null)
        # Wider apart, the pilots would alias delays that the cyclic prefix lets through.
        widest = min(self.fft_size // self.cp_length, self.fft_size // 16)
        checks.whole_number("pilot_spacing", self.pilot_spacing, 1, widest)
        checks.whole_number("payload_symbols", self.payload_symbols, 0, 1024)
        checks.finite_number("amplitude", self.amplitude, above=0, below=1 + 1e-9)
        checks.finite_number("frame_period_s", self.frame_period_s, 0, _MAX_PERIOD_SAMPLES / self.sample_rate_hz)
        checks.whole_number("n_rx", self.n_rx, 1, MAX_ELEMENTS)
        checks.whole_number("n_tx", self.n_tx, 1, MAX_ELEMENTS)
        for name in ("rx_spacing_wavelengths", "tx_spacing_wavelengths"):
            checks.finite_number(name, getattr(self, name), above=0)
        checks.whole_number("pilot_blocks", self.pilot_blocks, 1, MAX_SYMBOLS)
        for side, count in (("rx", self.n_rx), ("tx", self.n_tx)):
            if (given := len(getattr(self.geometry, f"{side}_positions"))) != count:
                raise ValueError(f"{side}_positions has {given} entries, but n_{side} is {count}")
            for name in (f"{side}_positions", f"{side}_groups"):
                if getattr(self, name) is not None:  # so that soundings compare and hash
                    values = getattr(self.geometry, name)
                    vars(self)[name] = tuple(map(tuple, values.tolist()) if values.ndim > 1 else values.tolist())
        if self.period_samples < self.frame_samples:
            frame_s = self.frame_samples / self.sample_rate_hz
            raise ValueError(f"frame_period_s is {self.frame_period_s:g}, but a frame lasts {frame_s:g} s")

    def __str__(self) -> str:
        return f"{self.n_rx}x{self.n_tx}, FFT {self.fft_size}"

    @property
    def subcarrier_spacing_hz(self) -> float:
        return self.sample_rate_hz / self.fft_size

    @cached_property
    def data_carriers(self) -> Array:
        """Every subcarrier in use, counted from the carrier."""
        edge = self.fft_size // 2 - max(self.guard_carriers, 1)
        carriers = np.arange(-edge, edge + 1)
        return carriers[carriers != 0] if self.dc_null else carriers

    @property
    def data_freqs_hz(self) -> Array:
        return self.data_carriers * self.subcarrier_spacing_hz

    @cached_property
    def pilot_carriers(self) -> Array:
        return self.data_carriers[self.data_carriers % self.pilot_spacing == 0]

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry(
            self.pilot_carriers * self.subcarrier_spacing_hz,
            uniform_array("rx", self.n_rx, self.rx_spacing_wavelengths)
            if self.rx_positions is None
            else self.rx_positions,
            uniform_array("tx", self.n_tx, self.tx_spacing_wavelengths)
            if self.tx_positions is None
            else self.tx_positions,
            symbol_times_s=symbol_times_s(self, pilot_symbols(self)).mean(axis=1) if self.pilot_blocks > 1 else None,
            carrier_hz=self.carrier_hz,
            rx_groups=self.rx_groups,
            tx_groups=self.tx_groups,
        )

    @property
    def symbol_samples(self) -> int:
        return self.fft_size + self.cp_length

    @property
    def frame_samples(self) -> int:
        return (1 + 2 * self.n_tx * self.pilot_blocks + self.payload_symbols) * self.symbol_samples

    @property
    def period_samples(self) -> int:
        return round(self.frame_period_s * self.sample_rate_hz)


def pilot_symbols(sounding: Sounding) -> Array:
    """(blocks, 2 n_tx): their places in the frame, where the preamble is symbol 0."""
    blocks, size = np.arange(sounding.pilot_blocks), 2 * sounding.n_tx
    payload_before = blocks * sounding.payload_symbols // max(sounding.pilot_blocks - 1, 1)
    return (1 + blocks * size + payload_before)[:, None] + np.arange(size)


def payload_symbols(sounding: Sounding) -> Array:
    return np.setdiff1d(np.arange(1, sounding.frame_samples // sounding.symbol_samples), pilot_symbols(sounding))


def symbol_times_s(sounding: Sounding, symbols: Array) -> Array:
    """From the frame's first sample to the middle of each."""
    return (symbols + 0.5) * sounding.symbol_samples / sounding.sample_rate_hz


class Waveform:
    """The symbols of a sounding. Spectra have `fft_size` bins, scaled so that `np.fft.ifft` gives the samples."""

    def __init__(self, sounding: Sounding) -> None:
        self._sounding = sounding
        size, carriers = sounding.fft_size, sounding.data_carriers
        # Even carriers only: the preamble's two halves are alike, which is how the receiver finds it.
        self.preamble_carriers = carriers[carriers % 2 == 0]
        preamble, pilots = _flat_symbol(self.preamble_carriers, size, 1), _flat_symbol(sounding.pilot_carriers, size, 2)
        rms = sounding.amplitude / max(np.abs(scipy.fft.ifft(symbol)).max() for symbol in (preamble, pilots))
        self.preamble, self.pilots, self.power = rms * preamble, rms * pilots, float(rms**2)
        self.payload_scale = rms * size / math.sqrt(len(carriers))
        # Each row of a DFT matrix is sent twice, in mirrored order, so that a drift of phase or
        # timing affects all antennas alike and does not pass for an angle of departure.
        cover = scipy.fft.fft(np.eye(sounding.n_tx))
        self.cover = np.vstack([cover, cover[::-1]])

    def frame(self, payload: Array | None = None) -> Array:
        """Complex64 samples (n_tx, frame_samples); `payload` is (payload_symbols, n_tx, data carriers)."""
        sounding = self._sounding
        spectra = np.zeros(
            (sounding.frame_samples // sounding.symbol_samples, sounding.n_tx, sounding.fft_size), complex
        )
        spectra[0, 0] = self.preamble
        spectra[pilot_symbols(sounding)] = self.cover[:, :, None] * self.pilots
        if payload is not None:
            spectra[np.ix_(payload_symbols(sounding), np.arange(sounding.n_tx), sounding.data_carriers)] = (
                np.nan_to_num(payload) * self.payload_scale
            )
        symbols = scipy.fft.ifft(spectra).transpose(1, 0, 2)
        samples = np.concatenate([symbols[..., -sounding.cp_length :], symbols], axis=2).reshape(sounding.n_tx, -1)
        return (samples / np.maximum(np.abs(samples), 1)).astype(np.complex64)  # clips a payload's rare peaks


def _flat_symbol(carriers: Array, size: int, seed: int) -> Array:
    """A spectrum of unit mean power in time, level on `carriers`, with a low peak.

    Its phases start random, because a chirp would confuse delay with frequency offset, and are
    improved by clipping. RandomState's stream is frozen, so both ends always make the same symbol.
    """
    values = np.exp(2j * np.pi * np.random.RandomState(seed).random_sample(len(carriers)))
    spectrum = np.zeros(4 * size, complex)  # oversampled, to see the peaks between samples too
    for _ in range(200):
        spectrum[carriers] = values
        samples = scipy.fft.ifft(spectrum, norm="forward") / math.sqrt(len(carriers))
        clipped = scipy.fft.fft(samples / np.maximum(np.abs(samples), 1.0))[carriers]
        values = clipped / np.abs(clipped)
    symbol = np.zeros(size, complex)
    symbol[carriers] = values * size / math.sqrt(len(carriers))
    return symbol

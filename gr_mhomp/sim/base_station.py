"""An LTE downlink with random payload, for tests and benchmarks. It shares no code with the receiver.

The numbers in the comments are clauses of TS 36.211, or of TS 36.212 where they start with 5.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from gr_mhomp.model.geometry import Geometry
from gr_mhomp.model.paths import Paths, channel_of
from gr_mhomp.support.checks import Array

_COLUMNS = [1, 17, 9, 25, 5, 21, 13, 29, 3, 19, 11, 27, 7, 23, 15, 31]
_COLUMNS += [column - 1 for column in _COLUMNS]
_FFT_SIZES = {6: 128, 15: 256, 25: 512, 50: 1024, 75: 1536, 100: 2048}


@dataclass(frozen=True)
class BaseStation:
    """A TDD cell has configuration 0 with the shortest downlink parts, and is silent in the uplink."""

    cell_id: int
    n_rb: int = 6
    n_ports: int = 1
    duplex: str = "fdd"
    extended_prefix: bool = False
    load: float = 1.0

    @property
    def sample_rate_hz(self) -> float:
        return 15e3 * _FFT_SIZES[self.n_rb]

    def samples(self, rng: np.random.Generator) -> Array:
        """(n_ports, 40 ms), which may be repeated. A reference subcarrier has the amplitude 1."""
        grid, size = self._grid(rng), _FFT_SIZES[self.n_rb]
        spectra = np.zeros((*grid.shape[:-1], size), np.complex64)
        spectra[..., np.r_[-6 * self.n_rb : 0, 1 : 6 * self.n_rb + 1]] = grid
        bodies = scipy.fft.ifft(spectra, norm="forward")
        prefixes = np.array([512] * 6 if self.extended_prefix else [160] + [144] * 6) * size // 2048
        slots = [np.take(bodies[..., symbol, :], np.arange(-cp, size), axis=-1) for symbol, cp in enumerate(prefixes)]
        return np.concatenate(slots, axis=-1).reshape(self.n_ports, -1)

    def _grid(self, rng: np.random.Generator) -> Array:
        """(ports, frames, slots, symbols, subcarriers)"""
        shape = self.n_ports, 4, 20, 6 if self.extended_prefix else 7, 12 * self.n_rb
        grid = 1j ** rng.integers(4, size=shape) * (rng.random(shape[1:]) < self.load) / np.sqrt(self.n_ports)
        middle = slice(6 * self.n_rb - 31, 6 * self.n_rb + 31)
        self._add_references(grid)
        self._add_broadcast(grid)
        for slot in (0, 10):  # 6.11
            first, second = ((slot, -1), (slot, -2)) if self.duplex == "fdd" else ((slot + 2, 2), (slot + 1, -1))
            for (each_slot, symbol), sequence in ((first, self._primary()), (second, self._secondary(slot))):
                grid[:, :, each_slot, symbol, middle] = 0
                grid[0, :, each_slot, symbol, middle] = sequence
            if self.duplex == "tdd":
                grid[:, :, slot + 2, 3:] = grid[:, :, slot + 3 : slot + 10] = 0
        return grid

    def _add_references(self, grid: Array) -> None:
        """6.10.1"""
        m = np.arange(2 * self.n_rb)
        for slot in range(20):
            for port in range(self.n_ports):
                for symbol in (0, grid.shape[3] - 3) if port < 2 else (1,):
                    seed = 1024 * (7 * slot + symbol + 8) * (2 * self.cell_id + 1) + 2 * self.cell_id
                    values = _qpsk(_pseudo_random(seed + (not self.extended_prefix), 440))[m + 110 - self.n_rb]
                    v = (0 if symbol == 0 else 3, 3 if symbol == 0 else 0, 3 * (slot % 2), 3 + 3 * (slot % 2))[port]
                    subcarriers = 6 * m + (v + self.cell_id % 6) % 6
                    grid[:, :, slot, symbol, subcarriers] = 0
                    grid[port][:, slot, symbol, subcarriers] = values

    def _add_broadcast(self, grid: Array) -> None:
        """6.6, with the transmit diversity of 6.3.4.3"""
        reserved = (0, 1, grid.shape[3] - 3)
        places = [(row, k) for row in range(4) for k in range(72) if row not in reserved or (k - self.cell_id) % 3]
        count = 8 * len(places)
        values = _qpsk(np.resize(self._coded_mib(), count) ^ _pseudo_random(self.cell_id, count))
        layers = np.zeros((self.n_ports, len(values)), complex)
        for i in range(0, len(values), 2):
            port = i // 2 % 2 if self.n_ports == 4 else 0
            layers[port, i : i + 2] = values[i : i + 2]
            if self.n_ports > 1:
                layers[port + self.n_ports // 2, i : i + 2] = -values[i + 1].conjugate(), values[i].conjugate()
        rows, columns = np.transpose(places)
        layers /= np.sqrt(min(self.n_ports, 2))
        grid[:, :, 1, rows, columns + 6 * self.n_rb - 36] = layers.reshape(self.n_ports, 4, -1)

    def _coded_mib(self) -> Array:
        """5.3.1"""
        bits = [int(bit) for bit in f"{list(_FFT_SIZES).index(self.n_rb):03b}" + "010" + "01101001" + "0" * 10]
        rest = np.array(bits + [0] * 16)
        for i in range(24):
            rest[[i + 4, i + 11, i + 16]] ^= rest[i]
        word = np.r_[bits, rest[24:] ^ {1: [0] * 16, 2: [1] * 16, 4: [0, 1] * 8}[self.n_ports]]
        streams = [sum(np.roll(word, int(lag)) for lag in lags) % 2 for lags in ("02356", "01236", "01246")]
        matrices = [np.r_[[-1] * 24, stream].reshape(2, 32)[:, _COLUMNS] for stream in streams]
        return np.array([bit for matrix in matrices for bit in matrix.T.ravel() if bit >= 0])

    def _primary(self) -> Array:
        root = (25, 29, 34)[self.cell_id % 3]
        return np.exp(-1j * np.pi * root / 63 * np.array([(n + (n > 30)) * (n + 1 + (n > 30)) for n in range(62)]))

    def _secondary(self, slot: int) -> Array:
        pairs = [(first, first + step) for step in range(1, 8) for first in range(31 - step)]  # table 6.11.2.1-1
        m0, m1 = pairs[self.cell_id // 3][:: -1 if slot else 1]
        s, c, z = (1 - 2 * _register([0, 0, 0, 0, 1], taps, 31) for taps in ([2, 0], [3, 0], [4, 2, 1, 0]))
        even = np.roll(s, -m0) * np.roll(c, -(self.cell_id % 3))
        odd = np.roll(s, -m1) * np.roll(c, -(self.cell_id % 3) - 3) * np.roll(z, -(m0 % 8))
        return np.c_[even, odd].ravel()


def heard(sent: Array, sent_rate_hz: float, geometry: Geometry, paths: Paths, rate_hz: float) -> Array:
    """(n_rx, n) at another rate, from (n_tx, m) that repeat; n is rounded, which makes a clock error."""
    count = round(sent.shape[1] * rate_hz / sent_rate_hz)
    bins = np.arange(1 - min(count, sent.shape[1]) // 2, min(count, sent.shape[1]) // 2)
    response = channel_of(geometry, paths, bins * sent_rate_hz / sent.shape[1])
    spectra = np.zeros((geometry.n_rx, count), np.complex64)
    spectra[:, bins] = np.sum(response * scipy.fft.fft(sent, norm="forward")[:, bins], axis=1)
    return scipy.fft.ifft(spectra, norm="forward")


def _register(start: list[int], taps: list[int], count: int) -> Array:
    state, mask, bits = sum(bit << i for i, bit in enumerate(start)), sum(1 << tap for tap in taps), []
    for _ in range(count):
        bits.append(state & 1)
        state = state >> 1 | ((state & mask).bit_count() & 1) << (len(start) - 1)
    return np.array(bits)


def _pseudo_random(seed: int, count: int) -> Array:
    """7.2"""
    first = _register([1] + [0] * 30, [3, 0], 1600 + count)
    return (first ^ _register([seed >> i & 1 for i in range(31)], [3, 2, 1, 0], 1600 + count))[1600:]


def _qpsk(bits: Array) -> Array:
    return (1 - 2 * bits[::2] + 1j * (1 - 2 * bits[1::2])) / np.sqrt(2)

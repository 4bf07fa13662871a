"""Whole Wi-Fi packets at the legacy rates (IEEE 802.11, clause 17). It shares no code with the receiver."""

import zlib

import numpy as np
import scipy.fft

from gr_mhomp.support.checks import Array

RATES_MBPS = {6: "1101", 9: "1111", 12: "0101", 18: "0111", 24: "1001", 36: "1011", 48: "0001", 54: "0011"}
_LEVELS = {1: [-1, 1], 2: [-3, -1, 3, 1], 3: [-7, -5, -1, -3, 7, 5, 1, 3]}  # by an axis's bits, as a number
_STOLEN = {1 / 2: (2, []), 2 / 3: (4, [3]), 3 / 4: (6, [3, 4])}
_SHORT = np.array([1, -1, 1, -1, -1, 1, 0, -1, -1, 1, 1, 1, 1]) * (1 + 1j) * (13 / 6) ** 0.5
_LONG = "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++"


def mac_frame(sender: str, body: bytes, control: int = 0x08) -> bytes:
    """By default a data frame to everyone, with its checksum."""
    frame = bytes([control, 0, 0, 0, *[0xFF] * 6]) + bytes.fromhex(sender.replace(":", "")) + body
    return frame + zlib.crc32(frame).to_bytes(4, "little")


def packet(frame: bytes, rate_mbps: int = 6, seed: int = 0b1011101) -> Array:
    """Of unit power, at the channel's own rate."""
    header = [*map(int, RATES_MBPS[rate_mbps]), 0, *(len(frame) >> place & 1 for place in range(12))]
    data = np.r_[[0] * 16, np.unpackbits(np.frombuffer(frame, np.uint8), bitorder="little")]
    padded = np.pad(data, (0, 6 + -(len(data) + 6) % (4 * rate_mbps)))
    padded ^= _scrambling(seed, len(padded))
    padded[len(data) : len(data) + 6] = 0
    values = np.r_[_mapped(np.array([*header, sum(header) % 2, *[0] * 6]), 6), _mapped(padded, rate_mbps)]

    spectra = np.zeros((2 + len(values), 64), complex)
    spectra[0, np.arange(-24, 25, 4)], spectra[1, np.arange(-26, 27)] = _SHORT, ["-0+".index(x) - 1 for x in _LONG]
    spectra[2:, [k for k in range(-26, 27) if abs(k) not in (0, 7, 21)]] = values
    spectra[2:, [-21, -7, 7, 21]] = np.outer(1 - 2 * _scrambling(0b1111111, len(values)), [1, 1, 1, -1])
    symbols = scipy.fft.ifft(spectra) * 64 / 52**0.5
    guarded = symbols[2:, np.arange(-16, 64)].ravel()
    return np.r_[np.resize(symbols[0], 160), symbols[1, np.arange(-32, 128) % 64], guarded]


def _scrambling(state: int, count: int) -> Array:
    bits = []
    for _ in range(127):
        bits.append((state >> 6 ^ state >> 3) & 1)
        state = (state << 1 | bits[-1]) & 0x7F
    return np.resize(bits, count)


def _mapped(bits: Array, rate_mbps: int) -> Array:
    """(symbols, 48): coded, punctured, interleaved and modulated."""
    width = (1, 2, 4, 6)[list(RATES_MBPS).index(rate_mbps) // 2]
    streams = [np.convolve(bits, taps)[: len(bits)] % 2 for taps in ([1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1])]
    period, stolen = _STOLEN[rate_mbps / (12 * width)]
    coded = np.delete(np.transpose(streams).reshape(-1, period), stolen, axis=1)
    columns = coded.reshape(-1, 3 * width, 16).transpose(0, 2, 1)  # written by rows, and read by columns
    groups = columns.reshape(len(columns), 16, -1, max(width // 2, 1))
    rotated = np.stack([np.roll(groups[:, column], -column, axis=-1) for column in range(16)], axis=1)
    numbers = rotated @ 2 ** np.arange(rotated.shape[-1])[::-1]
    levels = np.take(_LEVELS[rotated.shape[-1]], numbers).reshape(len(columns), 48, -1)
    return levels @ [1, 1j][: levels.shape[-1]] / np.sqrt({1: 1, 2: 2, 4: 10, 6: 42}[width])

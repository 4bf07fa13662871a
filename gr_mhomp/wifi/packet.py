"""The SIGNAL field and the data of a packet at a legacy rate (IEEE 802.11, clause 17), as far as its sender."""

import functools
import math
import zlib
from typing import NamedTuple

import numpy as np

from gr_mhomp.decoding.viterbi import decode
from gr_mhomp.support.checks import Array
from gr_mhomp.wifi.symbols import demap

SIGNAL_NATS = 9 * math.log(2)
"""Random bits make a valid field once in 512: a rate bit, the reserved one, the parity and the tail."""
_GENERATORS = 0o133, 0o171
_PILOTS, _PILOT_SIGNS = np.array([-21, -7, 7, 21]), np.array([1, 1, 1, -1])
_DATA = np.setdiff1d(np.r_[-26:0, 1:27], _PILOTS)
_HALF, _TWO_THIRDS, _THREE_QUARTERS = "11", "1110", "111001"  # which of the code's bits are sent
_SERVICE_BITS, _TAIL_BITS, _CHECKSUM_BYTES = 16, 6, 4
_SENDER = slice(10, 16)
_CONTROL, _EXTENSION, _CONTROL_WRAPPER = 1, 3, 7


class Rate(NamedTuple):
    bits_a_carrier: int
    sent: str

    @property
    def data_bits(self) -> int:
        """Of a symbol."""
        return len(_DATA) * self.bits_a_carrier * len(self.sent) // (2 * self.sent.count("1"))


_SLOWEST = Rate(1, _HALF)
_RATES = {
    (1, 1, 0, 1): _SLOWEST,
    (1, 1, 1, 1): Rate(1, _THREE_QUARTERS),
    (0, 1, 0, 1): Rate(2, _HALF),
    (0, 1, 1, 1): Rate(2, _THREE_QUARTERS),
    (1, 0, 0, 1): Rate(4, _HALF),
    (1, 0, 1, 1): Rate(4, _THREE_QUARTERS),
    (0, 0, 0, 1): Rate(6, _TWO_THIRDS),
    (0, 0, 1, 1): Rate(6, _THREE_QUARTERS),
}


class Signal(NamedTuple):
    rate: Rate
    n_bytes: int

    @property
    def n_symbols(self) -> int:
        return math.ceil((_SERVICE_BITS + 8 * self.n_bytes + _TAIL_BITS) / self.rate.data_bits)

    @property
    def may_name_a_sender(self) -> bool:
        """Acknowledgements and clear-to-sends are too short."""
        return self.n_bytes >= _SENDER.stop + _CHECKSUM_BYTES


def read_signal(spectra: Array, channel: Array) -> Signal | None:
    """From its symbol (n_rx, 1, bins) and the channel (n_rx, bins)."""
    bits = _bits(spectra, channel, _SLOWEST, 0).tolist()
    rate = _RATES.get(tuple(bits[:4]))
    if rate is None or bits[4] or sum(bits[:18]) % 2 or any(bits[18:]):
        return None
    return Signal(rate, sum(bit << place for place, bit in enumerate(bits[5:17])))


def is_of_a_later_standard(signal: Signal, spectra: Array, channel: Array) -> bool:
    """802.11n and ac announce the slowest rate, and turn one of the next two symbols by a quarter."""
    if signal.rate != _SLOWEST:
        return False
    squares = np.sum(spectra * channel.conj()[:, None], axis=0) ** 2
    return bool((squares[:, _DATA].sum(axis=1) * squares[:, _PILOTS].sum(axis=1).conj()).real.min() < 0)


def read_sender(signal: Signal, spectra: Array, channel: Array) -> str:
    """The transmitter's address, or nothing if the packet has none or fails its checksum. The rest is discarded."""
    bits = _bits(spectra, channel, signal.rate, 1)[: _SERVICE_BITS + 8 * signal.n_bytes]
    if (shift := _scrambler_shifts().get(bits[:7].tobytes())) is None:  # the service field starts with zeros
        return ""
    scrambler = _scrambler()[shift:][: len(bits)]
    octets = np.packbits(bits ^ scrambler, bitorder="little")[_SERVICE_BITS // 8 :].tobytes()
    if zlib.crc32(octets[:-_CHECKSUM_BYTES]) != int.from_bytes(octets[-_CHECKSUM_BYTES:], "little"):
        return ""
    version, kind, subtype = octets[0] & 3, octets[0] >> 2 & 3, octets[0] >> 4
    if version or kind == _EXTENSION or (kind, subtype) == (_CONTROL, _CONTROL_WRAPPER):
        return ""
    first, *rest = octets[_SENDER]
    return bytes([first & ~1, *rest]).hex(":")  # a control frame may use the group bit to signal its bandwidth


def _bits(spectra: Array, channel: Array, rate: Rate, first_symbol: int) -> Array:
    n_symbols, scratch = spectra.shape[1], np.empty((2, spectra.shape[2]), np.complex64)
    soft, signs = np.zeros((n_symbols, 2 * rate.data_bits), np.float32), _pilot_signs()[first_symbol:]
    demap(spectra, channel, _DATA, _PILOTS, signs, rate.bits_a_carrier // 2, _places(rate), scratch, soft)
    return decode(soft.reshape(-1, 2), _GENERATORS)


@functools.cache
def _places(rate: Rate) -> Array:
    """Where each bit of a symbol lay in the code's output, before puncturing and interleaving."""
    count, group = len(_DATA) * rate.bits_a_carrier, max(rate.bits_a_carrier // 2, 1)
    coded = np.arange(count)
    spread = count // 16 * (coded % 16) + coded // 16
    sent = group * (spread // group) + (spread + count - 16 * spread // count) % group
    kept = np.flatnonzero(np.resize([flag == "1" for flag in rate.sent], 2 * rate.data_bits))
    return kept[np.argsort(sent)].astype(np.uint32)


@functools.cache
def _scrambler() -> Array:
    """From the state of all ones, for longer than any packet."""
    bits = [1] * 7
    for _ in range(127):
        bits.append(bits[-7] ^ bits[-4])
    return np.resize(np.array(bits[7:], np.uint8), 2**15 + 2 * 127)


@functools.cache
def _scrambler_shifts() -> dict[bytes, int]:
    return {_scrambler()[shift : shift + 7].tobytes(): shift for shift in range(127)}


@functools.cache
def _pilot_signs() -> Array:
    return np.outer(1.0 - 2 * _scrambler()[:1400], _PILOT_SIGNS).astype(np.float32)

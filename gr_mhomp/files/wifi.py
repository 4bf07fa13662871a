"""The logs of the Linux 802.11n CSI Tool (Intel 5300) and of the Atheros CSI Tool."""

import mmap
import struct
from collections import Counter
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gr_mhomp.files.stored import ROUNDING_VAR, Stored
from gr_mhomp.support.checks import Array

_SUBCARRIER_SPACING_HZ = 312_500.0
_CARRIERS = {
    ("intel", 20): np.r_[-28:-1:2, -1:28:2, 28],
    ("intel", 40): np.arange(-58, 59, 4),
    ("atheros", 20): np.r_[-28:0, 1:29],
    ("atheros", 40): np.r_[-58:-1, 2:59],
}
_INTEL_CSI, _INTEL_40_MHZ = 0xBB, 0x800  # a record's code, and a bit of its rate word
_FIRST_BYTES = 2**14, 2**18, 2**22
_ORDER_MARKS = {0x00: "<", 0xFF: ">"}  # the first byte of a newer Atheros log

Log = bytes | mmap.mmap


class _Kind(NamedTuple):
    n_rx: int
    n_tx: int
    bandwidth_mhz: int
    sockets: str = ""

    def __str__(self) -> str:
        return f"{self.n_rx}x{self.n_tx} at {self.bandwidth_mhz} MHz" + f" on sockets {self.sockets}" * bool(
            self.sockets
        )


_NO_CSI, _NOT_A_PACKET = "no CSI", "not a packet"


class _Records(NamedTuple):
    found: list[tuple[int, Hashable]]
    """Where each starts, after its length, and its kind."""
    end: int
    is_sound: bool
    """False if what follows `end` is no record at all, and not just cut short."""
    order: str


def looks_like(path: Path, card: str) -> bool:
    """Whether it starts as a log of that card. Packets without CSI may fill any length before the first with it."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as log:
        for n_bytes in _FIRST_BYTES:
            records = _index(log[:n_bytes], card, "<")
            kinds = [kind for _, kind in records.found]
            if any(isinstance(kind, _Kind) for kind in kinds):
                return records.is_sound or n_bytes > _FIRST_BYTES[0]
            if not records.is_sound or kinds.count(_NO_CSI) > 2:  # their lengths agree, which chance does not do
                return records.is_sound
    return False


def read_wifi(path: Path, card: str, byte_order: str) -> Stored:
    """Keeps the packets of the commonest antennas and bandwidth: a geometry has only one."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as log:
        records = _index(log, card, {"little": "<", "big": ">"}[byte_order])
        counts = Counter(kind for _, kind in records.found if kind != _NOT_A_PACKET)
        kept = next((kind for kind, _ in counts.most_common() if isinstance(kind, _Kind)), None)
        if kept is None and not records.is_sound:
            raise ValueError(f"the record at byte {records.end} is not one of an {card} CSI log")
        if kept is None:
            raise ValueError(
                f"none of its {card} records holds CSI" if counts else f"it holds no whole {card} CSI record"
            )
        unpack = _unpack_intel if card == "intel" else _unpack_atheros
        starts = [start for start, kind in records.found if kind == kept]
        frames, steps = zip(*(unpack(log, start, kept) for start in starts), strict=True)
        stamp, offset = ("<I", 1) if card == "intel" else (f"{records.order}Q", 0)
        stamps_us = [struct.unpack_from(stamp, log, start + offset)[0] for start in starts]
        left_bytes = len(log) - records.end

    notes = [
        f"{count} packets hold no CSI"
        if kind == _NO_CSI
        else f"{count} packets are left out: they are {kind}, not {kept}"
        for kind, count in counts.most_common()
        if kind != kept
    ]
    if not records.is_sound:
        notes.append(f"the record at byte {records.end} is damaged; the last {left_bytes} bytes are left out")
    elif left_bytes:
        notes.append("the last record is cut short and left out")
    carriers = _CARRIERS[card, kept.bandwidth_mhz]
    # At 40 MHz the standard has the transmitter turn the upper half of the band by 90 degrees.
    turn = np.where((carriers > 0) & (kept.bandwidth_mhz == 40), -1j, 1).astype(np.complex64)
    known = {"pilot_freqs_hz": carriers * _SUBCARRIER_SPACING_HZ}
    rounding_var = ROUNDING_VAR * np.square(steps)
    return Stored(
        np.array(frames) * turn,
        [path],
        known,
        "frame,rx,tx,pilot",
        calibrated=False,
        notes=notes,
        rounding_var=rounding_var,
        stamps={
            index * frames[0].size: (int(at_s), at_s % 1) for index, at_s in enumerate(_elapsed_s(stamps_us).tolist())
        },
    )


def _elapsed_s(stamps_us: list[int]) -> Array:
    """Both cards count microseconds in 32 bits, and may restart."""
    steps_us = np.diff(np.array(stamps_us, np.uint64).astype(np.uint32)).astype(np.int32)
    usual_us = np.median(steps_us[steps_us > 0]) if np.any(steps_us > 0) else 1
    return np.r_[0, np.where(steps_us > 0, steps_us, usual_us).cumsum()] * 1e-6


def _index(log: Log, card: str, order: str) -> _Records:
    """An Atheros log is in its host's byte order, and may say which; the reading that gets furthest is right."""
    if card == "intel":
        return _walk(log, 0, ">", _intel_kind)
    readings = [(1, _ORDER_MARKS[log[0]])] if log[0] in _ORDER_MARKS else []
    readings += [(0, order), (0, "<" if order == ">" else ">")]
    return max((_walk(log, *reading, _atheros_kind) for reading in readings), key=lambda records: len(records.found))


def _walk(log: Log, position: int, order: str, kind_of: Callable[[bytes, int, str], Hashable | None]) -> _Records:
    found: list[tuple[int, Hashable]] = []
    while position + 2 <= len(log):
        (length,), head = struct.unpack_from(f"{order}H", log, position), log[position + 2 : position + 27]
        if len(head) < min(length, 25):
            break
        if (kind := kind_of(head.ljust(25, b"\0"), length, order)) is None:
            return _Records(found, position, False, order)
        if position + 2 + length > len(log):
            break
        found.append((position + 2, kind))
        position += 2 + length
    return _Records(found, position, True, order)


def _intel_kind(head: bytes, length: int, _: str) -> Hashable | None:
    if head[0] != _INTEL_CSI:
        return _NOT_A_PACKET if 0 < length <= 4096 else None
    n_rx, n_tx, selection, csi_bytes, rate = struct.unpack_from("<BB5xBHH", head, 9)
    if not (0 < n_rx <= 3 and 0 < n_tx <= 3 and csi_bytes == 12 + 60 * n_rx * n_tx and length == 21 + csi_bytes):
        return None
    sockets = "".join(sorted("ABC?"[socket] for socket in _sockets(selection, n_rx)))
    return _Kind(n_rx, n_tx, 40 if rate & _INTEL_40_MHZ else 20, "" if sockets == "ABC" else sockets)


def _sockets(selection: int, n_rx: int) -> list[int]:
    """Of each chain. The card moves its chains between them from packet to packet."""
    return [selection >> 2 * chain & 3 for chain in range(n_rx)]


def _atheros_kind(head: bytes, length: int, order: str) -> Hashable | None:
    csi_bytes, tones, n_rx, n_tx, payload_bytes = struct.unpack_from(f"{order}H6xBBB4xH", head, 8)
    if length != 25 + csi_bytes + payload_bytes:
        return None
    if csi_bytes == 0:
        return _NO_CSI
    is_sound = tones in (56, 114) and 0 < n_rx <= 3 and 0 < n_tx <= 3 and 8 * csi_bytes >= 20 * tones * n_rx * n_tx
    return _Kind(n_rx, n_tx, 40 if tones == 114 else 20) if is_sound else None


def _integers(data: bytes, n_rows: int, skipped_bits: int, count: int, width: int) -> Array:
    """(n_rows, count) signed, least significant bit first; each row follows some unused bits."""
    row_bits = skipped_bits + count * width
    bits = np.unpackbits(np.frombuffer(data, np.uint8), count=n_rows * row_bits, bitorder="little")
    weights = np.r_[2 ** np.arange(width - 1), -(2 ** (width - 1))].astype(np.float32)
    return bits.reshape(n_rows, row_bits)[:, skipped_bits:].reshape(n_rows, count, width) @ weights


def _unpack_atheros(log: Log, start: int, kind: _Kind) -> tuple[Array, float]:
    """A frame, and the size of its integers' step. For each tone, rx runs fastest and Q precedes I."""
    tones, count = len(_CARRIERS["atheros", kind.bandwidth_mhz]), 2 * kind.n_rx * kind.n_tx
    parts = _integers(log[start + 25 : start + 25 + (tones * count * 10 + 7) // 8], tones, 0, count, 10)
    return (parts[:, 1::2] + 1j * parts[:, ::2]).reshape(tones, kind.n_tx, kind.n_rx).T, 1.0


def _unpack_intel(log: Log, start: int, kind: _Kind) -> tuple[Array, float]:
    """The same; here tx runs fastest. The tool's scale makes a sample's power its SNR, by the card's own levels."""
    *rssi_db, noise_dbm, agc_db, selection, csi_bytes = struct.unpack_from("<3BbBBH", log, start + 11)
    parts = _integers(log[start + 21 : start + 21 + csi_bytes], 30, 3, 2 * kind.n_rx * kind.n_tx, 8)
    csi = (parts[:, ::2] + 1j * parts[:, 1::2]).T.reshape(kind.n_rx, kind.n_tx, 30)
    signal_mw = sum(10 ** ((level - 44 - agc_db) / 10) for level in rssi_db if level)
    unit_mw = signal_mw / max(float(np.sum(parts**2)) / 30, 1e-3)
    noise_mw = 10 ** ((-92 if noise_dbm == -127 else noise_dbm) / 10) + unit_mw * kind.n_rx * kind.n_tx
    step = (unit_mw / noise_mw * (1, 2, 10**0.45)[kind.n_tx - 1]) ** 0.5
    return csi[np.argsort(_sockets(selection, kind.n_rx), kind="stable")] * np.float32(step), step

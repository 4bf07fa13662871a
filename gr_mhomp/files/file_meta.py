"""What GNU Radio's File Meta Sink writes: segments of samples, each after a serialised PMT dict."""

import itertools
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from gr_mhomp.files.stored import Stored, Time, flat_samples, interleaved, spooled_samples

_HEADER_BYTES, _MOST_EXTRA_BYTES = 149, 2**16
_PARTS = {0: "i1", 1: "i2", 2: "i4", 3: "i4", 4: "i8", 5: "f4", 6: "f8"}  # by gr::blocks::gr_file_types
_VALUE = rb"(\x00|\x01|\x03.{4}|[\x04\x0b\x0d].{8}|\x0c\0\0\0\x02\x0b.{8}\x04.{8})"  # a flag, a number, or a time
_UNSET_RATES_HZ = (1.0, 32e3)  # the defaults of the block and of Companion


class _Header(NamedTuple):
    size: int
    """With any extra tags."""
    data_bytes: int
    dtype: np.dtype
    item_bytes: int
    rate_hz: float
    time: Time
    tuning_hz: float


def is_header(head: bytes) -> bool:
    head = head[:_HEADER_BYTES]
    return head[:1] in (b"\x07", b"\x09") and all(_field(head, key) for key in (b"strt", b"bytes", b"cplx", b"type"))


def detached_header(path: Path) -> Path | None:
    header = Path(f"{path}.hdr")
    if not header.is_file():
        return None
    with header.open("rb") as file:
        return header if is_header(file.read(_HEADER_BYTES)) else None


def read_file_meta(path: Path) -> Stored:
    size = path.stat().st_size
    with (detached_header(path) or path).open("rb") as file:
        first = _read_header(file, 0)
        if first is None:
            raise ValueError("it does not start with a File Meta Sink header, and has none beside it")
        if Path(file.name) != path:
            return _described(flat_samples(path, first.dtype, 0, size, [path, Path(file.name)]), list(_detached(file)))
        starts, headers = zip(*_inline(file, size), strict=True)
        spans = [(start, header.data_bytes) for start, header in zip(starts, headers, strict=True)]
        if len(spans) == 1:
            return _described(flat_samples(path, first.dtype, *spans[0], [path]), list(headers))
        return _described(spooled_samples(file, spans, first.dtype, [path]), list(headers))


def _described(stored: Stored, headers: list[_Header]) -> Stored:
    """The sink repeats its last time at any other tag, and counts it on at a full segment; only the rest are news."""
    first, sample_bytes = headers[0], headers[0].dtype.itemsize
    stored.item_samples = max(first.item_bytes // sample_bytes, 1)
    stored.sample_rate_hz = first.rate_hz if first.rate_hz > 0 and first.rate_hz not in _UNSET_RATES_HZ else None
    places = itertools.accumulate((header.data_bytes // sample_bytes for header in headers), initial=0)
    for place, before, header in zip(
        places, [first._replace(data_bytes=0, time=(0, 0.0)), *headers], headers, strict=False
    ):
        step_s = header.time[0] - before.time[0] + (header.time[1] - before.time[1])
        if step_s and abs(step_s * before.rate_hz - before.data_bytes / max(before.item_bytes, 1)) > 0.5:
            stored.stamps[place] = header.time
        if header.tuning_hz and (header is first or header.tuning_hz != before.tuning_hz):
            stored.tunings_hz[place] = header.tuning_hz
    return stored


def _detached(file: IO[bytes]) -> Iterator[_Header]:
    position = 0
    while header := _read_header(file, position):
        yield header
        position += header.size


def _inline(file: IO[bytes], size: int) -> Iterator[tuple[int, _Header]]:
    """Each with where its samples start, and how many bytes of them are there."""
    position = 0
    while position + _HEADER_BYTES <= size:
        if (header := _read_header(file, position)) is None:
            raise ValueError(f"the File Meta Sink header at byte {position} is damaged")
        position += header.size
        # A sink that was not closed never wrote its last segment's length.
        is_open = header.data_bytes == 0 and _read_header(file, position) is None
        n_bytes = max(size - position if is_open else min(header.data_bytes, size - position), 0)
        yield position, header._replace(data_bytes=n_bytes)
        position += n_bytes


def _field(head: bytes, key: bytes) -> bytes:
    found = re.search(b"\x02\x00" + re.escape(bytes([len(key)]) + key) + _VALUE, head, re.DOTALL)
    return found[1] if found else b""


def _number(head: bytes, key: bytes) -> float:
    value = _field(head, key)
    return float(struct.unpack(">d", value[1:])[0]) if value[:1] == b"\x04" else int.from_bytes(value[1:], "big")


def _read_header(file: IO[bytes], position: int) -> _Header | None:
    file.seek(position)
    if not is_header(head := file.read(_HEADER_BYTES)):
        return None
    size, data_bytes, kind, item_bytes = (int(_number(head, key)) for key in (b"strt", b"bytes", b"type", b"size"))
    if _field(head, b"cplx") != b"\x00":
        raise ValueError("its File Meta Sink header says that it is real-valued; pilots are complex")
    if kind not in _PARTS or size < _HEADER_BYTES:
        return None
    stamp, extra = _field(head, b"rx_time"), file.read(min(size - _HEADER_BYTES, _MOST_EXTRA_BYTES))
    time = struct.unpack(">6xQxd", stamp) if stamp[:1] == b"\x0c" else (0, 0.0)
    dtype = interleaved(f"<{_PARTS[kind]}")
    return _Header(size, data_bytes, dtype, item_bytes, _number(head, b"rx_rate"), time, _number(extra, b"rx_freq"))

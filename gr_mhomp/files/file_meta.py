"""What GNU Radio's File Meta Sink writes: segments of samples, each after a serialised PMT dict."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from gr_mhomp.files.stored import Stored, flat_samples, interleaved, spooled_samples

_HEADER_BYTES = 149
_PARTS = {0: "i1", 1: "i2", 2: "i4", 3: "i4", 4: "i8", 5: "f4", 6: "f8"}  # by gr::blocks::gr_file_types
_VALUE = rb"(\x00|\x01|\x03.{4}|[\x0b\x0d].{8})"  # true, false, or an integer after its tag


class _Header(NamedTuple):
    size: int
    """With any extra tags."""
    data_bytes: int
    dtype: np.dtype


def is_header(head: bytes) -> bool:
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
            return flat_samples(path, first.dtype, 0, size, [path, Path(file.name)])
        spans = list(_spans(file, size))
        if len(spans) == 1:
            return flat_samples(path, first.dtype, *spans[0], [path])
        return spooled_samples(file, spans, first.dtype, [path])


def _spans(file: IO[bytes], size: int) -> Iterator[tuple[int, int]]:
    position = 0
    while position + _HEADER_BYTES <= size:
        if (header := _read_header(file, position)) is None:
            raise ValueError(f"the File Meta Sink header at byte {position} is damaged")
        position += header.size
        # A sink that was not closed never wrote its last segment's length.
        is_open = header.data_bytes == 0 and _read_header(file, position) is None
        n_bytes = size - position if is_open else min(header.data_bytes, size - position)
        yield position, n_bytes
        position += max(n_bytes, 0)


def _field(head: bytes, key: bytes) -> bytes:
    found = re.search(b"\x02\x00" + re.escape(bytes([len(key)]) + key) + _VALUE, head[:_HEADER_BYTES], re.DOTALL)
    return found[1] if found else b""


def _read_header(file: IO[bytes], position: int) -> _Header | None:
    file.seek(position)
    if not is_header(head := file.read(_HEADER_BYTES)):
        return None
    size, data_bytes, kind = (int.from_bytes(_field(head, key)[1:], "big") for key in (b"strt", b"bytes", b"type"))
    if _field(head, b"cplx") != b"\x00":
        raise ValueError("its File Meta Sink header says that it is real-valued; pilots are complex")
    return (
        _Header(size, data_bytes, interleaved(f"<{_PARTS[kind]}")) if kind in _PARTS and size >= _HEADER_BYTES else None
    )

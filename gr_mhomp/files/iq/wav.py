"""IQ samples in WAV files, as SDR#, HDSDR and SDR++ record them: I on the left channel, Q on the right.

Python's `wave` reads neither floats nor RF64, and SciPy's reader no file that was cut short.
"""

import struct
from pathlib import Path

import numpy as np

from gr_mhomp.files.stored import Stored, flat_samples, interleaved

_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_PARTS = {(_INTEGER, 8): "u1", (_INTEGER, 16): "<i2", (_INTEGER, 32): "<i4", (_FLOAT, 32): "<f4", (_FLOAT, 64): "<f8"}
_CARRIER_AT = 32  # in the `auxi` chunk, after two times


def is_wav(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(12)
    return head[:4] in (b"RIFF", b"RF64") and head[8:] == b"WAVE"


def read_wav(path: Path) -> Stored:
    chunks, size = {}, path.stat().st_size
    with path.open("rb") as file:
        file.seek(12)
        while len(head := file.read(8)) == 8:
            name, n_bytes = struct.unpack("<4sI", head)
            if name == b"data":
                break
            chunks[name] = file.read(n_bytes + n_bytes % 2)
        start = file.tell()
    if len(head) < 8 or len(chunks.get(b"fmt ", b"")) < 16:
        raise ValueError("it is no whole WAV file: its format or its data is missing")
    code, n_channels, rate_hz, bits = struct.unpack_from("<HHI6xH", chunks[b"fmt "])
    if code == _EXTENSIBLE:
        code = int.from_bytes(chunks[b"fmt "][24:26], "little")
    if n_channels % 2:
        raise ValueError(f"it has {n_channels} sound channels, but IQ samples need two for each antenna")
    if (code, bits) not in _PARTS:
        raise ValueError(
            f"its samples have {bits} bits in WAV format {code}; save them as 16-bit integers or as floats"
        )
    if b"ds64" in chunks:
        n_bytes = int.from_bytes(chunks[b"ds64"][8:16], "little")
    if n_bytes in (0, 2**32 - 1) or size - start - n_bytes >= 2**32:  # it was never closed, or outgrew the field
        n_bytes = size
    stored = flat_samples(path, interleaved(_PARTS[code, bits]), start, min(n_bytes, size - start), [path])
    stored.known["channels"], stored.sample_rate_hz = n_channels // 2, float(rate_hz)
    if len(extra := chunks.get(b"auxi", b"")) >= _CARRIER_AT + 4 and not extra.startswith((b"<", b"\xff\xfe")):
        stored.tunings_hz = {0: float(np.frombuffer(extra, "<u4", 1, _CARRIER_AT)[0])}
    return stored

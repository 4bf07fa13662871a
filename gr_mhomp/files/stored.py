"""An array as a file holds it, before we know what its axes mean."""

import math
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from gr_mhomp.support.checks import Array

WEIGHT_KEYS = "rx_weights", "tx_weights"
FURTHER_KEYS = ("symbol_times_s", "carrier_hz", "rx_groups", "tx_groups", *WEIGHT_KEYS)
GEOMETRY_KEYS = (
    "pilot_freqs_hz",
    "pilot_spacing_hz",
    "rx_positions",
    "tx_positions",
    "n_rx",
    "n_tx",
    "n_pilots",
    *FURTHER_KEYS,
)
Time = tuple[int, float]
"""Whole and fractional seconds, as in UHD's rx_time: one float would lose a sample's precision."""
ROUNDING_VAR = 1 / 6
"""Of a complex sample whose two parts are rounded to integers."""
FORMAT_VERSION = 3
"""Of the names and layout that we write into .npz, .mat and SigMF files. Only weights need the newest."""


@dataclass(frozen=True)
class DiskArray:
    """A C-ordered array that is read a slice at a time, so it may be larger than memory."""

    path: Path
    dtype: np.dtype
    shape: tuple[int, ...]
    offset: int = 0

    def take(self, axis: int, start: int, stop: int) -> Array:
        if axis == 0:
            row = math.prod(self.shape[1:])
            flat = np.fromfile(
                self.path, self.dtype, (stop - start) * row, offset=self.offset + start * row * self.dtype.itemsize
            )
            return flat.reshape(stop - start, *self.shape[1:])
        # Mapped anew each time, so that pages already read do not stay with the process.
        return np.array(
            np.memmap(self.path, self.dtype, "r", self.offset, self.shape)[
                (slice(None),) * axis + (slice(start, stop),)
            ]
        )


@dataclass
class Stored:
    array: Array | DiskArray
    files: list[Path]
    """All that belong to the input."""
    known: dict[str, Any] = field(default_factory=dict)
    """What the file says of `GEOMETRY_KEYS`."""
    axes: str | None = None
    reversed_axes: bool = False
    """Whether `array` lists its axes in the opposite order to the user's, as Fortran order does."""
    bytes_present: int | None = None
    """Of a disk array, if the file may end early."""
    calibrated: bool = True
    notes: list[str] = field(default_factory=list)
    rounding_var: Array | None = None
    """For each frame, the noise that rounding left, if the samples were integers before they were scaled."""
    stamps: dict[int, Time] = field(default_factory=dict)
    """At the samples that have one. Like the next two, by their index among all channels' samples."""
    stream_indices: dict[int, int] = field(default_factory=dict)
    """How many samples the radio had taken there, those that were lost included."""
    tunings_hz: dict[int, float] = field(default_factory=dict)
    item_samples: int = 1
    """The length of the vectors that a File Meta Sink was given."""
    sample_rate_hz: float | None = None
    spool: IO[bytes] | None = None
    """A temporary file that `array` reads, and that lives as long as this."""


def interleaved(part: str) -> np.dtype:
    return np.dtype([("real", part), ("imag", part)])


def flat_samples(path: Path, dtype: np.dtype, offset: int, n_bytes: int, files: list[Path]) -> Stored:
    n_bytes = max(n_bytes, 0)
    return Stored(DiskArray(path, dtype, (n_bytes // dtype.itemsize,), offset), files, bytes_present=n_bytes)


def spooled_samples(source: IO[bytes], spans: Iterable[tuple[int, int]], dtype: np.dtype, files: list[Path]) -> Stored:
    """Samples that are compressed or lie between headers, copied to disk so that memory stays flat.

    Spans are (offset, bytes), in rising order.
    """
    spool = tempfile.NamedTemporaryFile(prefix="gr-mhomp-")  # noqa: SIM115
    for offset, n_bytes in spans:
        source.seek(offset)
        while n_bytes > 0 and (chunk := source.read(min(n_bytes, 2**22))):
            n_bytes -= spool.write(chunk)
    spool.flush()
    stored = flat_samples(Path(spool.name), dtype, 0, spool.tell(), files)
    stored.spool = spool
    return stored


def require_known_version(version: Any) -> None:
    if int(np.ravel(version)[0]) > FORMAT_VERSION:
        raise ValueError(f"its format version is {np.ravel(version)[0]}; this gr-mhomp reads up to {FORMAT_VERSION}")

"""The CSV of paths that `gr-mhomp estimate --paths` and the path log write."""

import itertools
import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from gr_mhomp.files.archive import FilePath
from gr_mhomp.model.faults import Faults
from gr_mhomp.model.paths import BASIC, PARAMETERS, RANGES, Paths
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

_FIRST_COLUMNS = (
    "frame,rx_time_s,path,delay_s,aoa_rad,aod_rad,gain_real,gain_imag,power_db,noise_var,snr_db,status,format_version"
)
_SECOND_COLUMNS = f"{_FIRST_COLUMNS},delay_std_s,aoa_std_rad,aod_std_rad,faults,track"
_FURTHER = PARAMETERS[len(BASIC) :]
_HEADERS = {1: _FIRST_COLUMNS, 2: _SECOND_COLUMNS, 3: f"{_SECOND_COLUMNS},{','.join(_FURTHER)},group_gain"}
NEWEST_VERSION = 4  # version 3, and then any columns by name
LINK_KEYS = ("sender", "cell_id", "block_index")
"""Frames that differ in one of these labels come from different transmitters or beams."""

Label = int | float | str


def link_of(labels: Mapping[str, Label]) -> tuple[Label | None, ...]:
    return tuple(map(labels.get, LINK_KEYS))


class Result(NamedTuple):
    """All that is said of a frame but its channel."""

    frame: int
    paths: Paths
    noise_var: float
    snr_db: float
    status: str
    faults: Faults
    rx_time: tuple[int, float] | None = None
    track: Array | None = None
    """An id for each path."""
    parameters: tuple[str, ...] = BASIC
    """Those that its geometry has."""
    labels: Mapping[str, Label] = {}
    """Further columns, such as who sent the frame."""

    @property
    def named_columns(self) -> list[str]:
        """Those of version 4."""
        return [*self.labels, *(name for name in RANGES if name in self.parameters)]

    @property
    def is_wide(self) -> bool:
        """Whether it needs the columns of version 3."""
        return bool(set(self.parameters) & set(_FURTHER)) or self.paths.group_gain is not None


class PathCsv:
    """Checks the file when it is made, and touches it only when opened.

    A new file gets its columns from the first result. One that exists is appended to in its own.
    """

    def __init__(self, file: FilePath, append: bool = False) -> None:
        if not isinstance(file, str | os.PathLike) or not os.fspath(file):
            raise ValueError(f"file must name the CSV to write, got {file!r}")
        self._path, self._append = Path(file).expanduser(), append
        self._file: TextIO | None = None
        checks.writable(self._path)
        self._version, self._has_header = 0, False
        self._labels: list[str] = []
        if append and self._path.is_file() and self._path.stat().st_size:
            self._version, self._labels = _read_header(self._path)

    def open(self) -> None:
        """Opened again, as after a restart of the flowgraph, it goes on where it was."""
        self._file = self._path.open("a" if self._append else "w", encoding="ascii", newline="")
        self._has_header = self._append and self._path.stat().st_size > 0
        if self._has_header and self._path.is_file() and not _ends_a_line(self._path):  # after a crash, or an editor
            self._file.write("\n")
        self._append = True

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            with file:
                file.write("" if self._has_header else self._header)

    def lacks_columns_for(self, result: Result) -> bool:
        return bool(
            self._version and ((result.is_wide and self._version < 3) or set(result.named_columns) - set(self._labels))
        )

    @property
    def _header(self) -> str:
        return ",".join([_HEADERS[min(self._version or 2, 3)], *self._labels]) + "\n"

    def write(self, results: Sequence[Result]) -> None:
        if self._file is None:
            raise OSError(f"{self._path} is not open")
        if not self._version:
            self._labels = results[0].named_columns
            self._version = NEWEST_VERSION if self._labels else 2 + results[0].is_wide
        self._file.write(("" if self._has_header else self._header) + "".join(map(self._rows, results)))
        self._has_header = True
        self._file.flush()

    def _rows(self, result: Result) -> str:
        """One a path. What is unknown is left empty."""
        time, paths = time_text(result.rx_time), result.paths
        ending = f"{_number(result.noise_var)},{_number(result.snr_db)},{result.status},{self._version}"
        additions = [""] * len(paths)
        if self._version > 1:
            deviations = np.array([paths.delay_std_s, paths.aoa_std_rad, paths.aod_std_rad]).T.tolist()
            tracks = [""] * len(paths) if result.track is None else result.track.tolist()
            additions = [
                f",{','.join(_number(value, 3) for value in row)},{' '.join(result.faults)},{track}"
                for row, track in zip(deviations, tracks, strict=True)
            ]
        if self._version > 2:
            further = np.array([getattr(paths, name) for name in _FURTHER]).T.tolist()
            groups = np.empty((len(paths), 0)) if paths.group_gain is None else paths.group_gain
            additions = [
                f"{before},{','.join(map(_number, row))},{' '.join(f'{gain:.9g}' for gain in gains.ravel().tolist())}"
                for before, row, gains in zip(additions, further, groups, strict=True)
            ]
        for name in self._labels:
            values = getattr(paths, name).tolist() if name in RANGES else [result.labels.get(name, "")] * len(paths)
            additions = [f"{before},{_label(value)}" for before, value in zip(additions, values, strict=True)]
        columns = (
            paths.delay_s.tolist(),
            paths.aoa_rad.tolist(),
            paths.aod_rad.tolist(),
            paths.gain.tolist(),
            additions,
        )
        return "".join(
            f"{result.frame},{time},{index},{_number(delay_s)},{_number(aoa_rad)},{_number(aod_rad)},{_number(gain.real)},"
            f"{_number(gain.imag)},{_number(20 * math.log10(abs(gain)) if gain else math.nan)},{ending}{added}\n"
            for index, (delay_s, aoa_rad, aod_rad, gain, added) in enumerate(zip(*columns, strict=True))
        )


def time_text(time: tuple[int, float] | None) -> str:
    if time is None:
        return ""
    whole, nanoseconds = divmod(time[0] * 10**9 + round(time[1] * 1e9), 10**9)
    return f"{whole}.{nanoseconds:09d}"


def _read_header(path: Path) -> tuple[int, list[str]]:
    """Of a log that is to be appended to: its version and its named columns."""
    with path.open(encoding="utf-8-sig", errors="replace") as existing:
        header = existing.readline(2000).rstrip("\n")
    if header.startswith(f"{_HEADERS[3]},"):
        return NEWEST_VERSION, header.split(",")[_HEADERS[3].count(",") + 1 :]
    for version, known in _HEADERS.items():
        if header == known:
            return version, []
    found = header.split(",")
    expected = next((known for known in _HEADERS.values() if known.count(",") >= len(found) - 1), _HEADERS[3])
    pairs = itertools.zip_longest(found, expected.split(","), fillvalue="")
    place, (ours, wanted) = next((place, pair) for place, pair in enumerate(pairs, 1) if pair[0] != pair[1])
    cause = f"column {place} of its first line is {ours[:40]!r}, where a path log has {wanted!r}"
    if "\0" in header or re.match(r'"?frame"?[;\t]|"frame"', header):
        cause = "it has been saved again with other separators, quotes or another encoding, as spreadsheets do"
    raise ValueError(f"we cannot append to {path}: {cause}. It is unchanged; name another file, or switch append off")


def _ends_a_line(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(-1, os.SEEK_END)
        return file.read() in b"\r\n"


def _number(value: float, digits: int = 9) -> str:
    return f"{value:.{digits}g}" if math.isfinite(value) else ""


def _label(value: Label) -> str:
    """Here infinity is a result: of a plane wave's range, or of a lone path's K-factor."""
    return ("" if math.isnan(value) else f"{value:.9g}") if isinstance(value, float) else str(value)

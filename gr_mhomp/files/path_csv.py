"""The CSV of paths that `gr-mhomp estimate --paths` and the path log write."""

import math
import os
from pathlib import Path
from typing import TextIO

from gr_mhomp.files.archive import FilePath
from gr_mhomp.model.paths import Paths

_VERSION = 1
HEADER = (
    "frame,rx_time_s,path,delay_s,aoa_rad,aod_rad,gain_real,gain_imag,power_db,noise_var,snr_db,status,format_version\n"
)


class PathCsv:
    """Checks the file when it is made, and touches it only when opened."""

    def __init__(self, file: FilePath, append: bool = False) -> None:
        if not isinstance(file, str | os.PathLike) or not os.fspath(file):
            raise ValueError(f"file must name the CSV to write, got {file!r}")
        self._path, self._append = Path(file).expanduser(), append
        self._file: TextIO | None = None
        if self._path.is_dir() or not os.access(self._path if self._path.exists() else self._path.parent, os.W_OK):
            raise ValueError(f"file {self._path} cannot be written")
        if append and self._path.is_file():
            with self._path.open("rb") as existing:
                if existing.readline(len(HEADER) + 1) not in (b"", HEADER.encode()):
                    raise ValueError(f"file {self._path} is not a path log of version {_VERSION}, so we cannot append")

    def open(self) -> None:
        """Opened again, as after a restart of the flowgraph, it goes on where it was."""
        self._file = self._path.open("a" if self._append else "w", encoding="ascii", newline="")
        if not self._append or self._path.stat().st_size == 0:
            self.write(HEADER)
        self._append = True

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            file.close()

    def write(self, text: str) -> None:
        if self._file is None:
            raise OSError(f"{self._path} is not open")
        self._file.write(text)
        self._file.flush()

    @staticmethod
    def rows(
        frame: int, rx_time: tuple[int, float] | None, paths: Paths, noise_var: float, snr_db: float, status: str
    ) -> str:
        """One a path. What is unknown is left empty."""
        time = ""
        if rx_time is not None:
            whole, nanoseconds = divmod(rx_time[0] * 10**9 + round(rx_time[1] * 1e9), 10**9)
            time = f"{whole}.{nanoseconds:09d}"
        ending = f"{_number(noise_var)},{_number(snr_db)},{status},{_VERSION}\n"
        columns = zip(
            paths.delay_s.tolist(), paths.aoa_rad.tolist(), paths.aod_rad.tolist(), paths.gain.tolist(), strict=True
        )
        return "".join(
            f"{frame},{time},{index},{_number(delay_s)},{_number(aoa_rad)},{_number(aod_rad)},{_number(gain.real)},"
            f"{_number(gain.imag)},{_number(20 * math.log10(abs(gain)) if gain else math.nan)},{ending}"
            for index, (delay_s, aoa_rad, aod_rad, gain) in enumerate(columns)
        )


def _number(value: float) -> str:
    return f"{value:.9g}" if math.isfinite(value) else ""

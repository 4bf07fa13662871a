"""Read a CSV of paths back, of any version."""

import csv
import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np

from gr_mhomp.files.path_csv import LINK_KEYS, NEWEST_VERSION, Label, Result
from gr_mhomp.model.faults import Faults
from gr_mhomp.model.paths import PARAMETERS, RANGES, Paths

_NEEDED = ("frame", "rx_time_s", "delay_s", "aoa_rad", "aod_rad", "gain_real", "gain_imag", "format_version")


def read_path_log(path: Path) -> Iterator[Result]:
    """Frame by frame, without the faults' details. A last line that was cut short is left out."""
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        table = csv.DictReader(file, skipinitialspace=True)
        try:
            if missing := [name for name in _NEEDED if name not in (table.fieldnames or ())]:
                raise ValueError(f"it is no path log, with commas between its columns: it lacks {missing[0]}")
            for _, rows in itertools.groupby(_whole_rows(table), lambda row: (row["frame"], row["rx_time_s"])):
                yield _result(list(rows))
        except (ValueError, csv.Error) as error:
            raise ValueError(f"{path}, near line {table.line_num}: {error}") from None


def _whole_rows(table: "csv.DictReader[str]") -> Iterator[dict[str, str]]:
    is_cut = False
    for row in filter(lambda row: any(row.values()), table):
        if is_cut or None in row:
            raise ValueError("a row has more or fewer columns than the heading")
        is_cut = None in row.values()
        if not is_cut and row["frame"] != "frame":  # logs that were joined repeat the heading
            yield row


def _result(rows: list[dict[str, str]]) -> Result:
    def column(name: str) -> np.ndarray:
        return np.array([float(row.get(name) or math.nan) for row in rows])

    first = rows[0]
    if _exact(first, "format_version") > NEWEST_VERSION:
        raise ValueError(f"its format version is {first['format_version']}; this gr-mhomp reads up to {NEWEST_VERSION}")
    paths = Paths(gain=column("gain_real") + 1j * column("gain_imag"), **{n: column(n) for n in (*PARAMETERS, *RANGES)})
    whole, fraction = divmod(_exact(first, "rx_time_s"), 1) if first["rx_time_s"] else (None, 0)
    time = None if whole is None else (whole, float(fraction))
    labels: dict[str, Label] = {key: first[key] for key in LINK_KEYS if key in first}
    noise_var, snr_db = column("noise_var")[0], column("snr_db")[0]
    frame = int(_exact(first, "frame"))
    return Result(frame, paths, noise_var, snr_db, first.get("status", ""), Faults(), time, labels=labels)


def _exact(row: dict[str, str], name: str) -> Fraction:
    """A float would lose the nanoseconds of a calendar time."""
    try:
        return Fraction(row[name])
    except (ValueError, ZeroDivisionError):
        raise ValueError(f"{name} is {row[name][:40]!r}, which is no number") from None

"""Stored path logs of every version, read back."""

import csv

import pytest
from programs import CHECKOUT

from gr_mhomp.files.path_log import read_path_log

STORED = CHECKOUT / "tests/data"


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_every_version_opens_whole(version):
    rows = list(csv.DictReader((STORED / f"paths_v{version}.csv").read_text().splitlines()))
    results = list(read_path_log(STORED / f"paths_v{version}.csv"))
    assert [delay_s for each in results for delay_s in each.paths.delay_s] == [float(row["delay_s"]) for row in rows]
    assert [each.frame for each in results] == sorted({int(row["frame"]) for row in rows})
    assert results[0].labels == ({"sender": "02:00:00:00:00:01"} if version == 4 else {})


@pytest.mark.parametrize(
    ("text", "time"), [("5e-06", (0, 5e-6)), ("-1.25", (-2, 0.75)), ("1800000000.000000001", (1_800_000_000, 1e-9))]
)
def test_times_as_other_programs_save_them(tmp_path, text, time):
    saved = (STORED / "paths_v4.csv").read_text().replace("0.000005000", text).replace(",ok,4,", ",ok,4.0,")
    (tmp_path / "log.csv").write_text(saved.replace("\n", "\n  \n,,,\n", 1))
    assert next(read_path_log(tmp_path / "log.csv")).rx_time == time


def test_a_time_that_is_no_number_is_named(tmp_path):
    (tmp_path / "log.csv").write_text((STORED / "paths_v4.csv").read_text().replace("0.000005000", "n/a"))
    with pytest.raises(ValueError, match="rx_time_s is 'n/a'"):
        list(read_path_log(tmp_path / "log.csv"))

"""Recordings as other programs write them, into `gr-mhomp receive` and `gr-mhomp cells`."""

import csv
import json
import struct
import tarfile
import wave
from pathlib import Path

import numpy as np
import pmt
import pytest
import scipy.io.wavfile
import sigmf
from flowgraphs import run, rx_time, source, tag
from gnuradio import blocks, gr
from programs import CHECKOUT
from truth import gaussian

from gr_mhomp.cli import main

pytestmark = pytest.mark.usefixtures("scratch_folder")

WIFI = np.array([np.fromfile(CHECKOUT / f"examples/wifi_rx{antenna}.cfile", np.complex64) for antenna in (0, 1)])
STARTS_S = (100 + 1000 * np.arange(6)) / 20e6
CELL = " ".join(str(CHECKOUT / f"examples/cell_rx{antenna}.cs8") for antenna in (0, 1))


def strongest(words):
    """The rows of each frame's strongest path."""
    assert main(["receive", *words.split(), "--paths", "out.csv"]) == 0
    return [row for row in csv.DictReader(Path("out.csv").read_text().splitlines()) if row["path"] == "0"]


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def write_sigmf(name, streams, captures=(), **fields):
    np.atleast_2d(streams).T.astype(np.complex64).tofile(f"{name}.sigmf-data")
    fields = {
        "datatype": "cf32_le",
        "version": "1.2.0",
        "sample_rate": 20e6,
        "num_channels": len(np.atleast_2d(streams)),
    } | fields
    core = lambda values: {f"core:{key}": value for key, value in values.items()}  # noqa: E731
    metadata = {"global": core(fields), "captures": list(map(core, captures)), "annotations": []}
    Path(f"{name}.sigmf-meta").write_text(json.dumps(metadata))


@pytest.mark.parametrize(
    ("captures", "fields"),
    [
        ([{"sample_start": 0, "global_index": 500}, {"sample_start": 6000, "global_index": 20_000_500}], {}),
        ([{"sample_start": 70}, {"sample_start": 6070, "global_index": 20_000_000}], {"offset": 70}),
        (
            [
                {"sample_start": 0, "datetime": "2025-01-01T23:59:59.5Z"},
                {"sample_start": 6000, "datetime": "2025-01-02T00:00:00.500Z"},
            ],
            {},
        ),
    ],
)
def test_a_second_lost_between_sigmf_captures_shows_in_the_times(captures, fields):
    write_sigmf("air", np.tile(WIFI, 2), captures, **fields)
    np.testing.assert_allclose(
        column(strongest("wifi air.sigmf-meta"), "rx_time_s"), np.r_[STARTS_S, 1 + STARTS_S], atol=1e-9
    )


@pytest.mark.parametrize("is_detached", [False, True])
def test_a_file_meta_sinks_rate_times_and_vectors_are_read(is_detached):
    tags = [tag(0, "rx_time", rx_time(5, 0.5)), tag(2500, "other", pmt.PMT_T), tag(6000, "rx_time", rx_time(7))]
    sink = blocks.file_meta_sink(16, "air.dat", 10e6, 1, blocks.GR_FILE_FLOAT, True, 1700, pmt.make_dict(), is_detached)
    top = gr.top_block()
    top.connect(source(np.tile(WIFI, 2).T, tags), sink)
    run(top)
    sink.close()
    rows = strongest("wifi air.dat")  # as 802.11p
    np.testing.assert_allclose(column(rows, "rx_time_s"), np.r_[5.5 + 2 * STARTS_S, 7 + 2 * STARTS_S], atol=1e-9)
    np.testing.assert_allclose(np.degrees(column(rows, "aoa_rad")), 60, atol=1.5)
    np.testing.assert_allclose(column(rows, "freq_offset_hz"), 20e3, atol=600)


@pytest.mark.parametrize("kind", ["collection", "archive", "archive with a collection"])
def test_a_sigmf_collection_or_archive_is_an_array(kind):
    names = ["rx9", "rx10"] if kind == "archive" else ["right", "left"]
    for name, samples in zip(names, WIFI, strict=True):
        write_sigmf(name, samples)
    sigmf.SigMFCollection([f"{name}.sigmf-meta" for name in names]).tofile("array.sigmf-collection")
    with tarfile.open("array.sigmf", "w") as archive:
        for path in sorted(Path().glob("*.sigmf-*")):
            if kind != "archive" or path.suffix != ".sigmf-collection":
                archive.add(path, f"array/{path}")
    file = "array.sigmf-collection" if kind == "collection" else "array.sigmf"
    np.testing.assert_allclose(np.degrees(column(strongest(f"wifi {file}"), "aoa_rad")), [60] * 6, atol=1.5)
    assert strongest(f"wifi {file} --recording {names[1]}")[0]["aoa_rad"] == ""


@pytest.mark.parametrize("kind", ["uint8", "int16", "float32", "unclosed", "rtl_sdr"])
def test_wav_files_and_unsigned_bytes(kind):
    pairs = np.ascontiguousarray(WIFI.T).view(np.float32)
    values = {"uint8": (pairs * 250 + 128).round().astype("u1"), "float32": pairs}.get(kind, (pairs * 3e4).astype("i2"))
    scipy.io.wavfile.write("air.wav", 20_000_000, values)
    if kind == "unclosed":
        data = Path("air.wav").read_bytes()
        Path("air.wav").write_bytes(data[:40] + bytes(4) + data[44:-3])
    (pairs * 250 + 127.5).round().astype("u1").tofile("air.cu8")
    rows = strongest("wifi air.cu8 --channels 2" if kind == "rtl_sdr" else "wifi air.wav")
    np.testing.assert_allclose(np.degrees(column(rows, "aoa_rad")), [60] * 6, atol=1.5)
    assert {row["sender"] for row in rows} == {"02:00:00:00:00:01"}


@pytest.mark.parametrize(("channels", "width", "cause"), [(1, 2, "two for each antenna"), (2, 3, "24 bits")])
def test_a_wav_file_that_cannot_be_read_says_why(channels, width, cause, capsys):
    with wave.open("air.wav", "wb") as file:
        file.setparams((channels, width, 48000, 0, "NONE", ""))
        file.writeframes(bytes(600))
    assert main(["receive", "wifi", "air.wav"]) == 1
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("slip", "rail", "words"), [(0, 9, ""), (-300, 9, "chain 2 is 300 samples early"), (0, 0.12, "are clipped")]
)
def test_clipping_and_slips_are_named(rng, slip, rail, words, capsys):
    streams = np.array([WIFI[0], WIFI[0], np.roll(WIFI[0], slip)]) + 0.003 * gaussian(rng, 3, 6000)
    streams.T.astype(np.complex64, order="C").view(np.float32).clip(-rail, rail).tofile("air.iq")
    main(["receive", "wifi", "air.iq", "--channels", "3"])
    warnings = [line for line in capsys.readouterr().err.splitlines() if "warning" in line]
    assert [words in line for line in warnings] == [True] * bool(words)


def test_a_sender_that_never_came_is_named(capsys):
    WIFI[0].tofile("air.iq")
    assert main(["receive", "wifi", "air.iq", "--sender", "02:00:00:00:00:02"]) == 1
    assert "none of the 6 packets" in capsys.readouterr().err


def test_the_cells_of_a_recording_and_their_paths(capsys):
    tuning = "--sample-rate-hz 3.84e6 --carrier-hz 806e6"
    assert main(["cells", *f"{CELL} {tuning}".split()]) == 0
    cells = capsys.readouterr().out.splitlines()[1:]
    assert [line.split()[:3] for line in cells] == [["LTE", "301", "806.000"]]
    assert cells[0].endswith("FDD, 15 resource blocks, 2 ports")
    rows = strongest(f"cell {CELL} {tuning} --track --plot out.png")
    np.testing.assert_allclose(np.degrees(column(rows, "aoa_rad")), [60] * 8, atol=1)
    assert {(row["cell_id"], row["track"], row["aod_rad"], row["format_version"]) for row in rows} == {
        ("301", "0", "", "4")
    }


@pytest.mark.parametrize("kind", ["sigmf", "wav"])
def test_a_file_that_knows_its_tuning_needs_no_flag(kind):
    pairs = np.fromfile(CHECKOUT / "examples/cell_rx0.cs8", "i1")
    write_sigmf("air", pairs.astype("f4").view("c8"), [{"sample_start": 0, "frequency": 806e6}], sample_rate=3.84e6)
    scipy.io.wavfile.write("air.wav", 3_840_000, pairs.astype("i2").reshape(-1, 2))
    data = Path("air.wav").read_bytes()
    Path("air.wav").write_bytes(data[:36] + b"auxi" + struct.pack("<I32xI32x", 68, 806_000_000) + data[36:])
    assert len(strongest("cell air.wav" if kind == "wav" else "cell air.sigmf-meta")) == 8


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--sample-rate-hz 3.84e6", "give --carrier-hz"),
        ("--sample-rate-hz 2.4e6 --carrier-hz 806e6", "no cell found. The likely causes"),
        ("--sample-rate-hz 3.84e6 --carrier-hz 806e6 --dtype int16", "no cell found"),
        ("--sample-rate-hz 3.84e6 --carrier-hz 806e6 --cell-id 5", "only 301"),
        ("--sample-rate-hz 3.84e6 --carrier-hz 806e6 --sender x", "is for Wi-Fi"),
    ],
)
def test_a_wrong_flag_for_a_cell_is_named(flags, cause, capsys):
    assert main(["receive", "cell", *f"{CELL} {flags}".split()]) == 1
    assert cause in capsys.readouterr().err

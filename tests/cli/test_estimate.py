"""`gr-mhomp estimate`, on every container and layout."""

import csv
import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import sigmf
from commands import denoised, estimate
from flowgraphs import run, run_python, source, until
from gnuradio import blocks, gr
from matplotlib.figure import Figure
from truth import SPACING_HZ, THREE_PATHS, channel, nmse_db, noisy, random_frames, uniform

from gr_mhomp import Estimator, Geometry
from gr_mhomp.blocks import channel_estimator, path_log
from gr_mhomp.cli.shared._plots import _leave_out_strays

GEOMETRY = uniform(3, 2, 32)
FRAMES = np.round(1000 * random_frames(GEOMETRY, 5))  # whole numbers, so that int16 holds them exactly
PARTS = np.stack([FRAMES.real, FRAMES.imag], axis=-1).astype(np.int16)
CHANNELS = Estimator(GEOMETRY).estimate_batch(FRAMES).channels
SPACING = f"--pilot-spacing-hz {SPACING_HZ}"
SIZES = f"--n-rx 3 --n-tx 2 --n-pilots 32 {SPACING}"
FREQS = {"pilot_freqs_hz": GEOMETRY.pilot_freqs_hz}
STORED = Path(__file__).parents[1] / "data"

pytestmark = pytest.mark.usefixtures("scratch_folder")


def write_sigmf(data, datatype, encoding="utf-8", **fields):
    data.tofile("in.sigmf-data")
    sizes = {"mhomp:n_rx": 3, "mhomp:n_tx": 2, "mhomp:pilot_freqs_hz": GEOMETRY.pilot_freqs_hz.tolist()}
    header = {"core:datatype": datatype, "core:version": "1.0.0", **sizes, **fields}
    Path("in.sigmf-meta").write_text(json.dumps({"global": header, "captures": [], "annotations": []}), encoding)


def write_sigmf_archive():
    write_sigmf(FRAMES, "cf32_le", **{"core:extensions": [{"name": "mhomp", "version": "1.0.0", "optional": True}]})
    sigmf.fromfile("in.sigmf-meta").archive("in.sigmf")


def write_mat_73():
    with h5py.File("in.mat", "w", userblock_size=512) as file:
        file["H"] = np.ascontiguousarray(FRAMES.T, complex).view([("real", "f8"), ("imag", "f8")])
        file["pilot_spacing_hz"] = [[SPACING_HZ]]
    with open("in.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_with_a_file_sink():
    top, sink = gr.top_block(), blocks.file_sink(8 * 32, "in.cfile")
    top.connect(source(FRAMES), sink)
    run(top)
    sink.close()


def npy(array):
    return lambda: np.save("in.npy", array)


INPUTS = {
    "npy": (npy(FRAMES), f"in.npy {SPACING}"),
    "complex128": (npy(FRAMES.astype(complex)), f"in.npy {SPACING}"),
    "big-endian": (npy(FRAMES.astype(">c8")), f"in.npy {SPACING}"),
    "fortran": (npy(np.asfortranarray(FRAMES)), f"in.npy {SPACING}"),
    "int16 pairs": (npy(PARTS), f"in.npy {SPACING}"),
    "int16 pairs, fortran": (npy(np.asfortranarray(PARTS)), f"in.npy {SPACING}"),
    "int16 rows": (npy(PARTS.reshape(5, 3, 2, 64).astype(">i2")), f"in.npy {SIZES}"),
    "int16 flat": (npy(PARTS.ravel()), f"in.npy {SIZES}"),
    "iq axis": (npy(np.moveaxis(PARTS, -1, 1).astype(float)), f"in.npy {SPACING} --axes frame,iq,rx,tx,pilot"),
    "other order": (npy(FRAMES.transpose(3, 1, 0, 2).copy()), f"in.npy {SPACING} --axes pilot,rx,frame,tx"),
    "serial rows": (npy(FRAMES.reshape(-1, 32)), f"in.npy {SIZES}"),
    "flat": (npy(FRAMES.ravel()), f"in.npy {SIZES}"),
    "npz": (lambda: np.savez("in.npz", frames=FRAMES, **FREQS), "in.npz"),
    "npz by name": (lambda: np.savez("in.npz", a=FRAMES, b=[1], **FREQS), "in.npz --variable a"),
    "mat": (lambda: scipy.io.savemat("in.mat", {"H": FRAMES, "n_rx": 3.0, **FREQS}), "in.mat"),
    "mat 7.3": (write_mat_73, "in.mat"),
    "file sink": (write_with_a_file_sink, f"in.cfile {SIZES}"),
    "raw int16": (lambda: PARTS.astype(">i2").tofile("in"), f"in {SIZES} --dtype int16 --byte-order big"),
    "raw order": (lambda: FRAMES.transpose(0, 3, 2, 1).tofile("in"), f"in {SIZES} --axes frame,pilot,tx,rx"),
    "sigmf": (lambda: write_sigmf(FRAMES, "cf32_le"), "in.sigmf-meta"),
    "sigmf int16": (lambda: write_sigmf(PARTS.astype(">i2"), "ci16_be", "utf-8-sig"), "in.sigmf-data"),
    "sigmf unsigned": (lambda: write_sigmf((PARTS.astype(int) + 2**15).astype("<u2"), "cu16_le"), "in.sigmf-meta"),
    "sigmf channels": (
        lambda: write_sigmf(FRAMES.transpose(0, 2, 3, 1), "cf32_le", **{"core:num_channels": 3}),
        "in.sigmf-meta --axes frame,tx,pilot,rx",
    ),
    "sigmf archive": (write_sigmf_archive, "in.sigmf"),
}


@pytest.mark.parametrize("name", INPUTS)
def test_every_form_gives_the_same_result(name):
    write, words = INPUTS[name]
    write()
    np.testing.assert_array_equal(denoised(words), CHANNELS)


@pytest.mark.parametrize(
    ("array", "flags", "shape"),
    [
        (FRAMES[0], "--n-rx 3 --n-tx 2", (1, 3, 2, 32)),
        (FRAMES[:, :, 0], "--n-tx 1", (5, 3, 1, 32)),
        (FRAMES[:, 0, 0], "--axes frames,pilots", (5, 1, 1, 32)),
        (FRAMES[0, 0, 0], "--n-pilots 32", (1, 1, 1, 32)),
        (np.asfortranarray(FRAMES[0]), "--axes rx,tx,pilot", (1, 3, 2, 32)),
    ],
)
def test_single_frames_and_squeezed_axes(array, flags, shape):
    np.save("in.npy", array)
    expected = Estimator(uniform(*shape[1:])).estimate_batch(array.reshape(shape)).channels
    np.testing.assert_array_equal(denoised(f"in.npy {SPACING} {flags}"), expected)


@pytest.mark.parametrize("name", ["out.npy", "out.npz", "out.mat", "out.sigmf-meta", "out.bin"])
def test_the_channel_is_written_as_its_name_says(name):
    np.save("in.npy", FRAMES)
    assert estimate(f"in.npy {SPACING} --channel {name} --plot out.png") == 0
    read = {
        "out.npy": np.load,
        "out.npz": lambda n: np.load(n)["frames"],
        "out.mat": lambda n: scipy.io.loadmat(n)["frames"],
        "out.sigmf-meta": lambda n: sigmf.fromfile(n).read_samples(),
        "out.bin": lambda n: np.fromfile(n, np.complex64),
    }
    np.testing.assert_array_equal(read[name](name).reshape(CHANNELS.shape), CHANNELS)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    assert not list(Path().glob("*partial*"))


@pytest.mark.parametrize("name", ["frames_v1.npz", "frames_v1.mat", "frames_v1.sigmf-meta"])
def test_version_1_recordings_open_whole(name):
    assert estimate(f"{STORED / name} --paths out.csv") == 0
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    for column in ("delay_s", "aoa_rad", "aod_rad"):
        np.testing.assert_allclose([float(row[column]) for row in rows], np.tile(THREE_PATHS[column], 2), rtol=1e-3)


def test_the_csv_holds_the_paths_and_equals_the_path_logs():
    np.save("in.npy", FRAMES)
    assert estimate(f"in.npy {SPACING} --paths out.csv --no-estimate-aod --delay-range-s -5e-8 6e-7") == 0
    options = {"estimate_aod": False, "delay_range_s": (-5e-8, 6e-7)}
    top, block = gr.top_block(), channel_estimator(GEOMETRY, **options)
    top.connect(source(FRAMES), block, blocks.null_sink(8 * 32))
    top.msg_connect(block, "paths", path_log("log.csv"), "paths")
    run(top)
    assert Path("out.csv").read_text() == Path("log.csv").read_text()
    assert Path("out.csv").read_text().startswith((STORED / "paths_v1.csv").read_text().partition("\n")[0] + ",")
    table = np.genfromtxt("out.csv", delimiter=",", names=True)
    gains = np.concatenate([e.paths.gain for e in Estimator(GEOMETRY, **options).estimate_batch(FRAMES)])
    np.testing.assert_allclose(table["gain_real"] + 1j * table["gain_imag"], gains, rtol=1e-7)
    assert np.isnan(table["aod_rad"]).all()


@pytest.mark.parametrize("lost_bytes", [3, 800])
@pytest.mark.parametrize(("name", "file"), [("npy", "in.npy"), ("file sink", "in.cfile"), ("sigmf", "in.sigmf-data")])
def test_a_cut_last_frame_is_reported_and_the_rest_kept(name, file, lost_bytes, capsys):
    INPUTS[name][0]()
    os.truncate(file, os.path.getsize(file) - lost_bytes)
    np.testing.assert_array_equal(denoised(INPUTS[name][1]), CHANNELS[:4])
    assert "cut short" in capsys.readouterr().err


class Trap:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


FAULTS = {
    "it is empty": (lambda: Path("in.npy").touch(), "in.npy"),
    "No such file": (lambda: None, "in.npy"),
    "no frames": (npy(FRAMES[:0]), f"in.npy {SPACING}"),
    "real-valued": (npy(FRAMES.real), f"in.npy {SPACING}"),
    "real-valued (rf32_le)": (lambda: write_sigmf(FRAMES.real, "rf32_le"), "in.sigmf-meta"),
    "ambiguous: frame,rx,pilot or frame,tx,pilot or rx,tx,pilot": (npy(FRAMES[0]), f"in.npy {SPACING}"),
    "(5, 3, 2, 32), but (n_frames, 4, n_tx, n_pilot": (npy(FRAMES), f"in.npy {SPACING} --n-rx 4"),
    "less than one frame": (lambda: FRAMES[0, 0].tofile("in"), f"in {SIZES}"),
    "give --n-rx, --n-tx, --n-pilots": (lambda: FRAMES.tofile("in"), "in"),
    "--pilot-spacing-hz": (npy(FRAMES), "in.npy"),
    "names 3 axes": (npy(FRAMES), f"in.npy {SPACING} --axes rx,tx,pilot"),
    "pickled": (npy(np.array([Trap()])), "in.npy"),
    "allow_pickle": (lambda: np.savez("in.npz", frames=np.array([Trap()])), "in.npz"),
    "--variable": (lambda: np.savez("in.npz", a=FRAMES, b=FRAMES), "in.npz"),
    "not a zip": (lambda: Path("in.npz").write_text("text"), "in.npz"),
    "in.mat": (lambda: Path("in.mat").write_text("text" * 99), "in.mat"),
    "version is 9": (lambda: np.savez("in.npz", frames=FRAMES, format_version=9), "in.npz"),
    "interleaves 3 channels": (INPUTS["sigmf channels"][0], "in.sigmf-meta"),
    "max_paths": (npy(FRAMES), f"in.npy {SPACING} --max-paths 0"),
    "cannot be written": (npy(FRAMES), f"in.npy {SPACING} --channel nowhere/out.npy"),
    "not one of an intel": (lambda: Path("in").write_bytes(b"\x00\x20\xbb" + bytes(99)), "in --format intel"),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_bad_file_gets_one_clear_line(cause, capsys):
    write, words = FAULTS[cause]
    write()
    before = set(Path().iterdir())
    assert estimate(f"{words} --paths out.csv") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert set(Path().iterdir()) == before


@pytest.mark.parametrize(
    "output", ["--channel in.sigmf-data", "--paths in.sigmf-meta", "--channel link", "--paths x --channel x"]
)
def test_the_input_is_never_overwritten(output, capsys):
    write_sigmf(FRAMES, "cf32_le")
    os.link("in.sigmf-data", "link")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert estimate(f"in.sigmf-meta {output}") == 1
    assert "would overwrite" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(("name", "stop"), [("out.npy", signal.SIGINT), ("out.npz", signal.SIGTERM)])
def test_an_interrupted_run_leaves_what_it_finished(name, stop):
    np.tile(FRAMES, (20_000, 1, 1, 1)).tofile("in")
    command = [sys.executable, "-m", "gr_mhomp", "estimate", *f"in {SIZES} --paths out.csv --channel {name}".split()]
    with subprocess.Popen(command) as process:
        until(lambda: os.path.exists("out.csv") and os.path.getsize("out.csv") > 10_000)
        process.send_signal(stop)
        assert process.wait(60) == 130
    frames = np.load(name) if name == "out.npy" else np.load(name)["frames"]
    assert 0 < len(frames) < 100_000
    np.testing.assert_array_equal(frames, CHANNELS[np.arange(len(frames)) % 5])
    assert Path("out.csv").read_text().splitlines()[-1].startswith(f"{len(frames) - 1},")


@pytest.mark.parametrize("name", ["in.npy", "in.cfile"])
def test_a_large_file_is_streamed(tmp_path, name):
    np.lib.format.open_memmap(name, "w+", np.complex64, (16_000, 16, 4, 256))  # 2 GB of holes
    output = run_python(f"""
from gr_mhomp.cli import main
main("estimate {tmp_path / name} --n-rx 16 --n-tx 4 --n-pilots 256 {SPACING}".split())
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
""")
    assert output.startswith("16000 frames")
    assert int(output.split()[-1]) < 600_000


def test_the_summary_names_faults_and_flags_ignore_them(capsys):
    frames = FRAMES.copy()
    frames[..., [0, 1, 2, 16]] = 0
    np.save("in.npy", frames)
    assert estimate(f"in.npy {SPACING}") == 0
    assert "fault in 5 frames: bad_pilots 0-2,16" in capsys.readouterr().out
    frames[..., 16] = frames[:, 2] = np.nan
    np.save("in.npy", frames)
    assert estimate(f"in.npy {SPACING} --ignore-pilots 0-2,16 --ignore-rx 2 --strict") == 0
    assert re.fullmatch(r".*; 5 ok\n((?!fault).*\n)*", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        (np.zeros_like(FRAMES), "they are zero"),
        (FRAMES * np.nan, "--byte-order"),
        (
            FRAMES * np.exp(0.5j * np.pi * np.random.default_rng(0).integers(4, size=FRAMES.shape)),
            "divided by the values",
        ),
    ],
)
def test_a_run_without_a_usable_frame_fails_and_names_the_likely_cause(frames, cause, capsys):
    np.save("in.npy", frames)
    assert estimate(f"in.npy {SPACING}") == 1
    assert cause in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.parametrize("n_pilots", [64, 53])
@pytest.mark.parametrize("mistake", ["--fft-order", "--swap-iq", ""])
@pytest.mark.parametrize("echoes", [0, 1])
def test_a_wrong_order_is_hinted_at_and_put_right(rng, n_pilots, mistake, echoes, capsys):
    geometry = Geometry((np.arange(n_pilots) - n_pilots // 2) * SPACING_HZ, [0, 0.5], [0])
    delay_s, gain = np.array([6.4, 10, 15.3]) / n_pilots / SPACING_HZ, [1, 0.5 * echoes, 0.3j * echoes]
    frames = np.array([noisy(rng, channel(geometry, delay_s, [1, 2, 1.5], [1, 1, 1], gain), 30) for _ in range(9)])
    stored = {"--fft-order": np.fft.ifftshift(frames, axes=3), "--swap-iq": frames.imag + 1j * frames.real, "": frames}
    np.save("in.npy", stored[mistake])
    assert estimate(f"in.npy {SPACING}") == 0
    assert [line.split()[-1] for line in capsys.readouterr().err.splitlines() if "hint:" in line] == mistake.split()
    assert nmse_db(denoised(f"in.npy {SPACING} {mistake} --paths out.csv"), frames) < -29
    assert "hint:" not in capsys.readouterr().err
    assert np.genfromtxt("out.csv", delimiter=",", names=True)["delay_s"][0] == pytest.approx(delay_s[0], rel=1e-3)


def test_one_weak_outlier_does_not_set_a_plots_axis():
    panel, delays = Figure().subplots(), np.r_[np.linspace(10, 20, 60), 600]
    assert "1 weak" in _leave_out_strays(panel, delays, np.r_[np.zeros(60), -25])
    assert 8 < panel.get_ylim()[0] < 10 < 20 < panel.get_ylim()[1] < 22
    assert _leave_out_strays(panel, delays, np.zeros(61)) == ""

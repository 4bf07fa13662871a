"""Panels, groups, symbols and squint in files and flags."""

import csv
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from commands import denoised, estimate
from scenes import FREQS_HZ, draw, frames_in

from gr_mhomp import Estimator, Geometry, circle, panel
from gr_mhomp.cli import main

pytestmark = pytest.mark.usefixtures("scratch_folder")
KEYS = {
    "rx_positions": panel(2, 3, polarisations=2),
    "tx_positions": np.zeros((1, 3)),
    "rx_groups": np.arange(12) // 6,
    "symbol_times_s": [0, 1e-3],
    "carrier_hz": 3e9,
}
FLAGS = "--rx-positions panel:2x3x2 --rx-groups 2 --n-tx 1 --symbol-times-s 0,1e-3 --carrier-hz 3e9"
FLAGS += " --n-pilots 48 --pilot-spacing-hz 1.44e6"


def recorded(geometry):
    rng = np.random.default_rng(0)
    scenes = [draw(rng, geometry, doppler_hz=150.0) for _ in range(4)]
    frames = frames_in(rng, geometry, scenes, 20)[1].astype(np.complex64)
    return frames, Estimator(geometry).estimate_batch(frames)


@pytest.fixture(scope="module")
def case():
    return recorded(Geometry(FREQS_HZ, **KEYS))


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda frames: np.savez("in.npz", frames=frames, pilot_freqs_hz=FREQS_HZ, **KEYS), "in.npz"),
        (lambda frames: scipy.io.savemat("in.mat", {"frames": frames, "pilot_freqs_hz": FREQS_HZ, **KEYS}), "in.mat"),
        (lambda frames: frames.tofile("in.cfile"), f"in.cfile {FLAGS}"),
        (lambda frames: np.save("in.npy", frames[:, :, :, 0]), f"in.npy {FLAGS}"),
        (lambda frames: np.save("in.npy", frames.reshape(-1, 48)), f"in.npy {FLAGS}"),
        (
            lambda frames: np.save("in.npy", frames[:, :, :, 0].transpose(3, 1, 2, 0)),
            f"in.npy --axes pilot,symbol,rx,frame {FLAGS}",
        ),
    ],
)
def test_the_geometry_comes_from_the_file_or_the_flags(case, write, words):
    write(case[0])
    np.testing.assert_allclose(denoised(words), case[1].channels, atol=1e-5)


@pytest.mark.parametrize("ending", ["npz", "mat", "sigmf-meta"])
def test_what_is_written_opens_with_no_flag(case, ending):
    case[0].tofile("in.cfile")
    assert estimate(f"in.cfile {FLAGS} --channel mid.{ending} --paths first.csv --track --plot paths.png") == 0
    assert estimate(f"mid.{ending} --paths again.csv") == 0
    for name in ("first.csv", "again.csv"):
        row = next(csv.DictReader(Path(name).read_text().splitlines()))
        for column in ("rx_azimuth_rad", "rx_elevation_rad", "doppler_hz"):
            assert float(row[column]) == pytest.approx(getattr(case[1][0].paths, column)[0], rel=2e-3)


@pytest.mark.parametrize("ending", ["npz", "mat", "sigmf-meta"])
def test_version_2_opens(ending):
    assert estimate(f"{Path(__file__).parents[1]}/data/frames_v2.{ending} --paths paths.csv") == 0
    row = next(csv.DictReader(Path("paths.csv").read_text().splitlines()))
    found = [float(row[name]) for name in ("delay_s", "rx_azimuth_rad", "rx_elevation_rad", "doppler_hz")]
    np.testing.assert_allclose(found, [1e-7, 0.5, 0.25, 100], rtol=1e-3)


@pytest.mark.parametrize(
    "layout", ["{:.6f} {:.6f} {:.6f}\n", "{:.6f},{:.6f},{:.6f}\r\n", "[{:.6f}, {:.6f}, {:.6f}],\n"]
)
def test_positions_come_from_a_table(layout):
    frames, expected = recorded(Geometry(FREQS_HZ, circle(8, 0.6)))
    np.save("in.npy", frames)
    Path("array.txt").write_text("# x y z\n" + "".join(layout.format(*row) for row in circle(8, 0.6)), newline="")
    for positions in ("array.txt", "circle:8:0.6"):
        np.testing.assert_allclose(
            denoised(f"in.npy --rx-positions {positions} --pilot-spacing-hz 1.44e6"), expected.channels, atol=3e-3
        )


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--pilot-spacing-hz 1e6", "give --symbol-times-s"),
        (FLAGS.replace("panel:2x3x2", "panel:2"), "neither panel:ROWSxCOLUMNS"),
        (FLAGS.replace("--rx-groups 2", ""), "give rx_groups"),
        (FLAGS.replace("0,1e-3", "0,1,2"), "(n_frames, 3, 12, 1, 48) was expected"),
        (FLAGS.replace("panel:2x3x2", "short.txt"), "line 2 is"),
        (f"{FLAGS} --method momp", "cannot model squint"),
    ],
)
def test_a_wrong_geometry_gets_one_clear_line(case, capsys, words, cause):
    np.save("in.npy", case[0])
    Path("short.txt").write_text("0 0 0\n0 1\n")
    assert estimate(f"in.npy {words}") != 0
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(("offset_hz", "words"), [(3e9, ""), (0, "--method momp")])
def test_a_file_that_only_mentions_its_carrier_still_opens(capsys, offset_hz, words):
    frames = recorded(Geometry(FREQS_HZ, [0, 0.5]))[0]
    np.savez("in.npz", frames=frames, pilot_freqs_hz=FREQS_HZ + offset_hz, carrier_hz=3e9)
    assert denoised(f"in.npz {words}").shape == frames.shape
    assert "carrier_hz" in capsys.readouterr().err


def test_a_sweep_refuses_what_its_bounds_do_not_cover(capsys):
    assert main(["sweep", "--rx-positions", "panel:2x2"]) != 0
    assert "line arrays" in capsys.readouterr().err

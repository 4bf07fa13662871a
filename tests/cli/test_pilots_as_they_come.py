"""Packets with their own timing, streams with cyclic shifts, and other programs' layouts."""

import re
from pathlib import Path

import numpy as np
import pmt
import pytest
from commands import denoised, estimate
from flowgraphs import frames_of, run, source, tag, tags_of
from gnuradio import blocks, gr
from programs import CHECKOUT
from truth import PERIOD_S, SPACING_HZ, THREE_PATHS, channel, gaussian, nmse_db, noisy, uniform

from gr_mhomp import Estimator, Geometry, align
from gr_mhomp.blocks import frame_aligner
from gr_mhomp.files.number_list import read_numbers
from gr_mhomp.files.path_csv import PathCsv

pytestmark = pytest.mark.usefixtures("scratch_folder")

WIFI = Geometry(np.r_[-28:0, 1:29] * 312.5e3, np.arange(3) / 2, np.arange(2) / 2)
ROOM = THREE_PATHS | {"delay_s": np.array([100e-9, 330e-9, 700e-9])}


def packets(rng, count=60, snr_db=10, moving=False):
    """And the truth at the first one's timing and phase. That one has a turned chain."""
    shifts_s, turned = rng.uniform(-200e-9, 200e-9, count), rng.random((count, 3, 1, 1)) < 0.2
    shifts_s[0], turned[0, :, 0, 0] = 0, [False, True, False]
    turns = np.exp(-2j * np.pi * (np.outer(shifts_s, WIFI.pilot_freqs_hz) + np.r_[0, rng.random(count - 1)][:, None]))
    gains = ROOM["gain"] * np.exp(0.05j * moving * np.outer(np.arange(count), [0, 1, -1]))
    truths = np.array([channel(WIFI, **ROOM | {"gain": gain}) for gain in gains])
    return np.array([noisy(rng, each, snr_db) for each in truths * turns[:, None, None] * (1 - 2 * turned)]), truths


def off_db(frames, truths):
    """But for one sign."""
    return min(nmse_db(frames, truths), nmse_db(-frames, truths))


def test_aligned_packets_average_to_the_room(rng):
    frames, truths = packets(rng)
    frames[7], frames[9, 0, 0, 0] = 0, np.nan
    aligned = align(frames, WIFI)
    np.testing.assert_array_equal(aligned[[7, 9]], frames[[7, 9]])
    assert off_db(np.delete(aligned, [7, 9], axis=0).mean(axis=0), truths[0]) < -24  # 58 frames give -27.6


def test_alignment_follows_a_room_that_changes_and_ignores_junk_pilots(rng):
    frames, truths = packets(rng, 300, 30, moving=True)
    frames[..., 0] = 50
    aligned, truths = align(frames, WIFI)[..., 1:], truths[..., 1:]
    shared = np.angle(np.sum(aligned * truths.conj(), axis=(1, 2, 3), keepdims=True))  # the paths' mean Doppler
    assert nmse_db(aligned, truths * np.exp(1j * shared)) < -12
    assert np.abs(np.diff(np.unwrap(shared.ravel()))).max() < 0.1


def test_the_block_and_the_flag_align(rng):
    frames, truths = packets(rng, snr_db=25)
    top, sink = gr.top_block(), blocks.vector_sink_c(56)
    top.connect(source(frames, [tag(12, "mine", pmt.PMT_T)]), frame_aligner(WIFI), sink)
    run(top, 7)
    assert off_db(frames_of(sink, WIFI.shape)[30:], truths[30:]) < -23  # once the first frame is outvoted
    assert tags_of(sink, "mine") == {12: True}
    np.savez("in.npz", frames=frames, pilot_freqs_hz=WIFI.pilot_freqs_hz)
    assert off_db(denoised("in.npz --align"), truths) < -30
    with pytest.raises(ValueError, match="shaped"):
        align(frames[0], WIFI)


@pytest.mark.parametrize("shifts_ns", [(0, 0), (0, -400), (0, -400, -200, -600), (0, -100, -200)])
def test_cyclic_shifts_are_named_and_taken_out(rng, shifts_ns, capsys):
    geometry = Geometry(WIFI.pilot_freqs_hz, WIFI.rx_positions, np.arange(len(shifts_ns)) / 2)
    truth = channel(geometry, **ROOM)
    shifted = truth * np.exp(-2e-9j * np.pi * np.outer(shifts_ns, WIFI.pilot_freqs_hz))
    np.savez("in.npz", frames=[noisy(rng, shifted, 20) for _ in range(10)], pilot_freqs_hz=WIFI.pilot_freqs_hz)
    estimate("in.npz")
    said = capsys.readouterr().err
    flag = re.search(r"--cyclic-shifts-s \S+", said)
    assert ("swap" in said, bool(flag)) == (False, any(shifts_ns))
    assert nmse_db(denoised(f"in.npz {flag[0] if flag else ''}"), [truth] * 10) < -35
    assert "hint" not in capsys.readouterr().err


@pytest.mark.parametrize(("n_receivers", "n_symbols"), [(1, 1), (2, 1), (1, 3)])
def test_sionnas_seven_axes(rng, n_receivers, n_symbols):
    freqs_hz = (np.arange(64) - 32) * SPACING_HZ
    truths = channel(uniform(4, 2, 64), **THREE_PATHS, freqs_hz=freqs_hz) * gaussian(rng, 3, n_receivers, 1, 1, 1)
    np.save("h.npy", np.repeat(truths[:, :, :, None, :, None], n_symbols, axis=5))
    times = "--symbol-times-s 0,1e-3,2e-3" * (n_symbols > 1)
    frames = denoised(f"h.npy --axes sionna --pilot-spacing-hz {SPACING_HZ} {times} --paths out.csv")
    assert nmse_db(frames.reshape(-1, n_symbols, 4, 2, 64)[:, -1], truths.reshape(-1, 4, 2, 64)) < -50
    first = np.genfromtxt("out.csv", delimiter=",", names=True)[0]
    assert first["delay_s"] == pytest.approx(0.1 * PERIOD_S, rel=1e-3)


@pytest.mark.parametrize(
    "freqs", [np.arange(64) * 1.44, np.r_[-26:0, 1:27], np.arange(0, 3276, 12), np.arange(64) - 31.5]
)
def test_pilots_in_mhz_or_carrier_numbers_get_a_warning(freqs):
    with pytest.warns(UserWarning, match="MHz"):
        Estimator(Geometry(freqs))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x,y\n0,0\n1,5\n", [[0, 0, 0], [1, 5, 0]]),
        ('"Y (wavelengths)";"Z (wavelengths)"\r\n0;0.5\r\n1;2\r\n', [[0, 0, 0.5], [0, 1, 2]]),
        ("0 0.5\n1 2\n", [[0, 0.5, 0], [1, 2, 0]]),
        ("x\n0\n0.5\n", [0, 0.5]),
    ],
)
def test_positions_under_a_heading_or_in_two_columns(text, expected):
    Path("xy.csv").write_text(text)
    assert read_numbers("xy.csv", points=True) == expected


@pytest.mark.parametrize("text", ["0,5\n1,5\n", "x (m),y (m)\n0,0\n0.1,0\n", "x,y\n0,0,0\n", "x,y\n"])
def test_positions_that_could_be_misread_are_refused(text):
    Path("xy.csv").write_text(text)
    with pytest.raises(ValueError, match=r"xy\.csv: "):
        read_numbers("xy.csv", points=True)


@pytest.mark.parametrize(
    ("change", "cause"),
    [((",", ";"), "other separators"), (("aoa_rad", "angle"), "column 5 of its first line is 'angle'")],
)
def test_a_log_that_cannot_be_appended_to_says_why(change, cause):
    Path("log.csv").write_text((CHECKOUT / "tests/data/paths_v2.csv").read_text().replace(*change))
    with pytest.raises(ValueError, match=cause):
        PathCsv("log.csv", append=True)

"""Recordings: IQ samples into `gr-mhomp receive`, and the frame sink's files into `gr-mhomp estimate`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import sigmf
from commands import estimate
from flowgraphs import run, rx_time, source, tag
from gnuradio import gr
from programs import CHECKOUT
from truth import channel, gaussian, noisy

from gr_mhomp import Calibration, Sounding
from gr_mhomp.blocks import frame_sink, wifi_receiver
from gr_mhomp.cli import main
from gr_mhomp.radio.sounding import Waveform

pytestmark = pytest.mark.usefixtures("scratch_folder")

WIFI = np.array([np.fromfile(CHECKOUT / f"examples/wifi_rx{antenna}.cfile", np.complex64) for antenna in (0, 1)])
SOUNDING = Sounding(n_rx=2, n_tx=2, sample_rate_hz=2e6, cp_length=24)
SCENE = {
    "delay_s": [0, 2.7e-6, 6.4e-6],
    "aoa_rad": [1.1, 2.0, 1.5],
    "aod_rad": [1.9, 1.0, 1.4],
    "gain": [1, 0.6j, -0.4],
}


def receive(words):
    return main(["receive", *words.split()])


def paths():
    table = np.genfromtxt("out.csv", delimiter=",", names=True)
    return table[table["path"] < 3]


def write_sigmf(name, streams, rate_hz=20e6):
    np.round(2**14 * np.stack([streams.T.real, streams.T.imag], -1)).astype("<i2").tofile(f"{name}.sigmf-data")
    fields = {
        "core:datatype": "ci16_le",
        "core:version": "1.0.0",
        "core:num_channels": len(streams),
        "core:sample_rate": rate_hz,
    }
    Path(f"{name}.sigmf-meta").write_text(json.dumps({"global": fields, "captures": [], "annotations": []}))


@pytest.mark.parametrize(
    "inputs",
    [
        "a.iq b.iq",
        "both.iq --channels 2",
        "both.sigmf-meta",
        "a.sigmf-meta b.sigmf-data --dtype int8",
        "both.i16 --dtype int16 --channels 2",
    ],
)
def test_wifi_in_each_layout(inputs):
    for name, streams in {"a": WIFI[:1], "b": WIFI[1:], "both": WIFI}.items():
        streams.T.tofile(f"{name}.iq")
        write_sigmf(name, streams)
    shutil.copy("both.sigmf-data", "both.i16")
    assert receive(f"wifi {inputs} --paths out.csv --track") == 0
    np.testing.assert_allclose(np.degrees(paths()["aoa_rad"]), [60, 115, 85] * 6, atol=1.5)
    np.testing.assert_allclose(paths()["rx_time_s"][::3], (100 + 1000 * np.arange(6)) / 20e6)
    assert list(paths()["track"]) == [0, 1, 2] * 6


def test_a_calibration_file_is_divided_out():
    geometry = wifi_receiver(2).geometry
    Calibration(geometry, np.array([[1], [2j]]) * np.ones(52), np.ones((1, 52))).save("cal.npz")
    (WIFI * np.complex64([[1], [2j]])).T.tofile("both.iq")
    assert receive("wifi both.iq --channels 2 --calibration cal.npz --paths out.csv") == 0
    np.testing.assert_allclose(np.degrees(paths()["aoa_rad"]), [60, 115, 85] * 6, atol=1.5)


def sounding_samples(rng, n_frames=70):
    sent = np.tile(np.pad(Waveform(SOUNDING).frame(), ((0, 0), (300, 2300))), n_frames)
    response = channel(SOUNDING.geometry, **SCENE, freqs_hz=np.fft.fftfreq(sent.shape[1], 0.5e-6))
    return np.fft.ifft(np.einsum("rtf,tf->rf", response, np.fft.fft(sent))) + 0.03 * gaussian(rng, *sent.shape)


def test_a_sounding_goes_on_through_a_file_that_describes_itself(rng):
    write_sigmf("air", sounding_samples(rng) / 2, 2e6)
    assert (
        receive(
            "sounding air.sigmf-meta --n-tx 2 --cp-length 24 --paths out.csv --channel frames.sigmf-meta --plot out.png"
        )
        == 0
    )
    first = paths()
    np.testing.assert_allclose(first["aod_rad"], SCENE["aod_rad"] * 70, atol=0.03)
    assert estimate("frames.sigmf-meta --paths out.csv") == 0
    np.testing.assert_array_equal(paths()["rx_time_s"], first["rx_time_s"])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("wifi slow.sigmf-meta", "needs 2e+07 samples a second"),
        ("wifi a.iq --n-tx 2", "is for a sounding"),
        ("wifi a.iq --dtype int16", "no whole frame"),
        ("wifi a.iq --paths a.iq", "would overwrite"),
        ("wifi a.iq missing.iq", "missing.iq"),
        ("wifi slow.sigmf-meta fast.sigmf-meta", "rates differ"),
        ("sounding a.iq --n-tx 2", "--sample-rate-hz"),
        ("sounding slow.sigmf-meta", "--n-tx"),
        (f"wifi {CHECKOUT}/tests/data/frames_v1.sigmf-meta", "holds pilots"),
    ],
)
def test_a_wrong_input_is_named(words, cause, capsys):
    WIFI[0].tofile("a.iq")
    write_sigmf("slow", WIFI, 2e6)
    write_sigmf("fast", WIFI)
    assert receive(words) == 1
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["sounding", "wifi", "undivided"])
def test_estimate_says_what_to_do_with_samples_that_are_no_pilots(rng, kind, capsys):
    undivided = channel(SOUNDING.geometry, **SCENE) * 1j ** rng.integers(4, size=52)
    samples = {
        "sounding": sounding_samples(rng)[0],
        "wifi": WIFI[0],
        "undivided": np.array([noisy(rng, undivided, 25) for _ in range(20)]),
    }
    samples[kind].astype(np.complex64).tofile("in.cfile")
    estimate("in.cfile --n-rx 2 --n-tx 2 --n-pilots 52 --pilot-spacing-hz 31250")
    assert "divided by the values that were sent, and IQ samples go to `gr-mhomp receive`" in capsys.readouterr().err


@pytest.mark.parametrize("first_timed", [0, 2])
def test_the_frame_sink_needs_no_flag_and_goes_on_after_a_restart(rng, first_timed):
    frames = np.array([noisy(rng, channel(SOUNDING.geometry, **SCENE), 25) for _ in range(5)])
    top = gr.top_block()
    samples = source(
        frames, [tag(4 * frame, "rx_time", rx_time(1_700_000_000, frame / 8)) for frame in range(first_timed, 5)]
    )
    top.connect(samples, frame_sink(SOUNDING.geometry, "take.1"))
    run(top)
    sigmf.sigmffile.fromfile("take.1.sigmf-meta").validate()
    assert estimate("take.1.sigmf-meta --paths out.csv") == 0
    np.testing.assert_allclose(paths()["delay_s"], SCENE["delay_s"] * 5, atol=1e-8)
    np.testing.assert_array_equal(
        paths()["rx_time_s"][::3] - 1.7e9, np.where(np.arange(5) < first_timed, np.nan, np.arange(5) / 8)
    )
    samples.rewind()
    run(top)
    np.testing.assert_array_equal(
        np.fromfile("take.1.sigmf-data", np.complex64), np.tile(frames.astype(np.complex64).ravel(), 2)
    )
    sigmf.sigmffile.fromfile("take.1.sigmf-meta").validate()


def test_a_stored_recording_with_times_opens():
    assert estimate(f"{CHECKOUT}/tests/data/frames_v1_1.sigmf-meta --paths out.csv") == 0
    np.testing.assert_allclose(np.unique(paths()["rx_time_s"]), (100 + 1000 * np.arange(6)) / 20e6)

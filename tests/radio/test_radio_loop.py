"""Transmitter, virtual radio, receiver, calibration and estimator in one flowgraph."""

import time
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from flowgraphs import frames_of, run, source, stop, tags_of, until, until_more
from gnuradio import blocks, gr
from truth import channel, gaussian, nmse_db

from gr_mhomp import Sounding
from gr_mhomp.blocks import array_calibration, channel_estimator, sounding_receiver, sounding_transmitter, virtual_radio

RATE_HZ = 10e6
SOUNDING = Sounding(n_rx=4, n_tx=2, sample_rate_hz=RATE_HZ, frame_period_s=3e-4)
PERIOD = SOUNDING.period_samples
SCENE = {
    "delay_s": np.array([1.3, 6.75, 14.2]) / RATE_HZ,
    "aoa_rad": [1.1, 2.0, 1.5],
    "aod_rad": [1.9, 1.0, 1.4],
    "gain": [1, 0.6j, -0.4],
}
CHAINS = {"chain_phase_rad": np.pi, "chain_gain_db": 2, "chain_delay_s": 1 / RATE_HZ}


def loop(n_frames, sounding=SOUNDING, scene=SCENE, after=(), keep_tags=True, **radio_options):
    top, transmitter, receiver = gr.top_block(), sounding_transmitter(sounding), sounding_receiver(sounding)
    radio, sink = virtual_radio(sounding, **scene, **radio_options), blocks.vector_sink_c(sounding.geometry.n_pilots)
    for port in range(sounding.n_tx):
        limit = [blocks.head(8, n_frames * sounding.period_samples)] if n_frames else []
        top.connect((transmitter, port), *limit, (radio, port))
    for port in range(sounding.n_rx):
        top.connect((radio, port), blocks.tag_gate(8, keep_tags), (receiver, port))
    top.connect(receiver, *after, sink)
    return SimpleNamespace(top=top, radio=radio, receiver=receiver, sink=sink)


def in_order(sink, key):
    return [value for _, value in sorted(tags_of(sink, key).items())]


@pytest.mark.parametrize(("offset_carriers", "ppm", "seed"), [(1.5, 20, 1), (-1.0, -20, 2), (0.3, 20, 3)])
def test_a_thousand_frames_with_every_impairment(offset_carriers, ppm, seed):
    geometry, offset_hz = SOUNDING.geometry, offset_carriers * SOUNDING.subcarrier_spacing_hz
    after = [array_calibration(geometry, measure_at_start=True), channel_estimator(geometry, frame_tag="frame_start")]
    graph = loop(
        1060,
        after=after,
        seed=seed,
        splitter_s=55 * 3e-4,
        freq_offset_hz=offset_hz,
        clock_offset_ppm=ppm,
        start_delay_s=seed * 1.234e-4,
        **CHAINS,
    )
    run(graph.top)
    results = in_order(graph.sink, "mhomp")[60:]
    assert len(results) >= 998
    for name in ("aoa_rad", "aod_rad"):
        assert np.degrees(np.sqrt(np.mean([(r[name][0] - SCENE[name][0]) ** 2 for r in results]))) < 0.3
    differences_s = SCENE["delay_s"][1:] - SCENE["delay_s"][0]
    errors = [abs(np.subtract.outer(r["delay_s"] - r["delay_s"][0], differences_s)).min(axis=0) for r in results]
    assert np.sqrt(np.mean(np.square(errors))) * RATE_HZ < 0.02
    assert np.mean([len(r["gain"]) == 3 for r in results]) > 0.95
    assert (
        np.abs(np.array(in_order(graph.sink, "freq_offset_hz")) - offset_hz).max()
        < 0.01 * SOUNDING.subcarrier_spacing_hz
    )
    assert graph.receiver.frames_dropped() <= 1  # the one on the air when the splitter is pulled


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"n_rx": 1, "n_tx": 1},
        {"n_tx": 3, "dc_null": False, "pilot_spacing": 3},
        {"frame_period_s": 1440 / RATE_HZ},
        {"fft_size": 64, "cp_length": 16, "guard_carriers": 6, "pilot_spacing": 1},
        {"fft_size": 1024, "guard_carriers": 96, "frame_period_s": 1e-3},
    ],
)
def test_pilots_are_the_channel_as_seen_from_the_first_path(options):
    sounding = Sounding(**({"n_rx": 2, "n_tx": 2, "sample_rate_hz": RATE_HZ, "frame_period_s": 3e-4} | options))
    scene = SCENE | {"delay_s": np.array([3, 7.5, 11.2]) / RATE_HZ, "gain": [0.4, 1j, 0.3]}
    graph = loop(12, sounding, scene, snr_db=50, start_delay_s=777 / RATE_HZ)
    run(graph.top)
    frames, starts = frames_of(graph.sink, sounding.geometry.shape), np.array(in_order(graph.sink, "frame_start"))
    assert len(frames) >= 11
    np.testing.assert_array_equal(starts, 780 + sounding.period_samples * np.arange(len(frames)))
    np.testing.assert_allclose([sum(time) for time in in_order(graph.sink, "rx_time")], starts / RATE_HZ)
    expected = channel(sounding.geometry, **(scene | {"delay_s": scene["delay_s"] - 3 / RATE_HZ}))
    assert nmse_db(frames, [expected] * len(frames)) < -40


@pytest.mark.parametrize("n_rx", [1, 4])
def test_noise_dc_a_tone_and_nan_make_no_frame(rng, n_rx):
    samples = gaussian(rng, n_rx, 1_500_000)
    samples[:, 1_000_000:1_200_000] += 10
    samples[:, 1_200_000:1_250_000] += 10 * np.exp(0.3j * np.arange(50_000))
    samples[0, 1_300_000:1_300_010], samples[:, 1_400_000:] = np.nan, 0
    top, sink = gr.top_block(), blocks.vector_sink_c(52)
    receiver = sounding_receiver(Sounding(n_rx=n_rx, n_tx=2, sample_rate_hz=RATE_HZ))
    for port, each in enumerate(samples):
        top.connect(source(each), (receiver, port))
    top.connect(receiver, sink)
    run(top)
    assert (sink.data(), receiver.frames_dropped(), receiver.nitems_read(0)) == ([], 0, 1_500_000)


@pytest.mark.parametrize("tagged", [True, False])
@pytest.mark.parametrize("length", [1, 37, 288, 1000])
def test_a_gap_costs_at_most_its_own_frame_and_none_comes_out_wrong(tagged, length):
    places = range(0, 1700, 85)
    gaps = [((3 + 3 * index) * PERIOD + place, length) for index, place in enumerate(places)]
    geometry = SOUNDING.geometry
    graph = loop(70, after=[channel_estimator(geometry)], keep_tags=tagged, gaps=gaps, freq_offset_hz=9e3)
    run(graph.top)
    found = graph.receiver.frames_found()
    assert 70 - len(gaps) <= found < 65
    assert found + graph.receiver.frames_dropped() == 70
    for result in in_order(graph.sink, "mhomp"):
        np.testing.assert_allclose([result["aoa_rad"][0], result["aod_rad"][0]], [1.1, 1.9], atol=0.03)
    if tagged:
        periods = np.array([sum(time) for time in in_order(graph.sink, "rx_time")]) * RATE_HZ / PERIOD
        assert np.abs(periods - np.rint(periods)).max() * PERIOD < 3


def test_results_do_not_depend_on_the_scheduler():
    outputs = []
    for cut in (97, 10**6):
        graph = loop(20, freq_offset_hz=3e4, clock_offset_ppm=20, gaps=[(10_000, 500)])
        run(graph.top, cut)
        outputs.append(frames_of(graph.sink, SOUNDING.geometry.shape))
    assert len(outputs[0]) == 19
    assert nmse_db(*outputs) < -100


def test_a_message_recalibrates_while_running():
    geometry = SOUNDING.geometry
    calibration = array_calibration(geometry, n_frames=20)
    graph = loop(None, after=[calibration, channel_estimator(geometry)], splitter_s=1e3, **CHAINS)
    graph.top.start()
    until(lambda: graph.receiver.frames_found() > 30 and graph.sink.tags())
    calibration.to_basic_block()._post(pmt.intern("calibrate"), pmt.PMT_T)
    until(calibration.measurements)
    until_more(lambda: len(tags_of(graph.sink, "mhomp")), 400)  # past what the buffers held
    stop(graph.top)
    first, *others, last = in_order(graph.sink, "mhomp")
    assert first["faults"] or first["status"] == "diffuse"
    named = [result["faults"] for result in others[-100:] if len(result["faults"])]
    assert len(named) < 10  # the weaker chain's noise is raised with it, so now and then it shows as noisy
    np.testing.assert_allclose([last["aoa_rad"][0], last["aod_rad"][0]], np.pi / 2, atol=0.02)


def test_a_scene_is_refused_as_a_reference(tmp_path, capfd):
    calibration = array_calibration(SOUNDING.geometry, tmp_path / "cal.npz", measure_at_start=True, n_frames=10)
    run(loop(15, after=[calibration]).top)
    assert (calibration.measurements(), list(tmp_path.iterdir())) == (0, [])
    assert "not one clean path" in "".join(capfd.readouterr())


def test_the_waveform_is_safe_for_a_dac_and_keeps_to_its_carriers():
    top, transmitter, sinks = gr.top_block(), sounding_transmitter(SOUNDING), [blocks.vector_sink_c() for _ in range(2)]
    for port, sink in enumerate(sinks):
        top.connect((transmitter, port), blocks.head(8, 3 * PERIOD), sink)
    run(top, 1000)
    samples = np.array([sink.data() for sink in sinks]).reshape(2, 3, PERIOD)
    np.testing.assert_array_equal(samples[:, 0], samples[:, 2])
    frame = samples[0, 0, : SOUNDING.frame_samples]
    assert abs(samples).max() == pytest.approx(0.5)
    assert 10 * np.log10(abs(frame).max() ** 2 / np.mean(abs(frame) ** 2)) < 3
    spectrum = abs(np.fft.fft(frame[288 + 32 : 2 * 288]))
    assert set(np.flatnonzero(spectrum > 1e-3)) == {c % 256 for c in range(-104, 105, 4) if c}


def test_the_virtual_radio_against_a_tone_worked_by_hand():
    sounding, cycles, times = Sounding(n_rx=2, n_tx=1, sample_rate_hz=RATE_HZ), 0.37, np.arange(60_000)
    radio = virtual_radio(sounding, [2.3e-7], [1.0], [0], [0.5j], snr_db=200, freq_offset_hz=1234, clock_offset_ppm=50)
    top, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(2)]
    top.connect(source(np.exp(2j * np.pi * cycles * times)), radio)
    for port, sink in enumerate(sinks):
        top.connect((radio, port), sink)
    run(top)
    received = np.array([sink.data() for sink in sinks])
    times = times[: received.shape[1]]
    phase = cycles * (times * (1 + 50e-6) - 2.3) + 1234 * times / RATE_HZ - np.array([[-0.25], [0.25]]) * np.cos(1.0)
    assert len(times) > 58_000
    assert abs(received - 0.5j * np.exp(2j * np.pi * phase))[:, 200:].max() < 1e-3


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("fft_size", 100),
        ("cp_length", 200),
        ("pilot_spacing", 9),
        ("frame_period_s", 1e-5),
        ("amplitude", 1.5),
        ("n_tx", 0),
    ],
)
def test_a_wrong_sounding_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        Sounding(**({"n_rx": 2, "n_tx": 2, "sample_rate_hz": RATE_HZ} | {name: value}))


def test_the_transmitter_runs_ahead_of_a_sink_that_is_busy():
    class Busy(gr.basic_block):
        def __init__(self):
            super().__init__("busy", [np.complex64] * 2, [])
            self.queued = []

        def general_work(self, inputs, outputs):
            self.queued.append([len(items) for items in inputs])
            time.sleep(0.001)
            return 0

    top, transmitter, sink = gr.top_block(), sounding_transmitter(SOUNDING), Busy()
    for port in range(2):
        top.connect((transmitter, port), (sink, port))
    top.start()
    until(lambda: transmitter.nitems_written(0) > 0.02 * RATE_HZ and sink.queued)
    stop(top)
    assert all(first <= second for first, second in sink.queued)

"""The receiver under what real radios and moving paths do, and what it tells the user."""

import time

import numpy as np
import pmt
import pytest
from flowgraphs import messages_of, run, source, tag, tags_of
from gnuradio import blocks, gr
from truth import channel, gaussian, nmse_db

from gr_mhomp import Estimator, Sounding
from gr_mhomp.blocks import array_calibration, channel_estimator, path_display, sounding_receiver, virtual_radio
from gr_mhomp.blocks.widgets.table import with_deviation
from gr_mhomp.radio.receiver import Receiver
from gr_mhomp.radio.sounding import Waveform

RATE_HZ, PERIOD, FRAMES = 2e6, 3000, 30
SOUNDING = Sounding(n_rx=4, n_tx=2, sample_rate_hz=RATE_HZ, frame_period_s=PERIOD / RATE_HZ)
SCENE = {
    "delay_s": np.array([0, 5.4, 12.7]) / RATE_HZ,
    "aoa_rad": [1.1, 2.0, 1.5],
    "aod_rad": [1.9, 1.0, 1.4],
    "gain": [1, 0.6j, -0.4],
}
SPLITTER = {"delay_s": [0], "aoa_rad": [np.pi / 2], "aod_rad": [np.pi / 2], "gain": [1]}


def sent(sounding=SOUNDING):
    frame = Waveform(sounding).frame()
    return np.pad(np.tile(np.pad(frame, ((0, 0), (0, PERIOD - frame.shape[1]))), FRAMES), ((0, 0), (500, 1500)))


def heard(scene=SCENE, sounding=SOUNDING, **options):
    top, radio, sinks = gr.top_block(), virtual_radio(sounding, **scene, **options), []
    for port, samples in enumerate(sent(sounding)):
        top.connect(source(samples), (radio, port))
    for port in range(sounding.n_rx):
        sinks.append(blocks.vector_sink_c())
        top.connect((radio, port), sinks[-1])
    run(top)
    return np.array([sink.data() for sink in sinks], np.complex64)


def receive(samples, sounding=SOUNDING):
    receiver = Receiver(sounding)
    frames = receiver.feed(np.ascontiguousarray(samples, np.complex64))
    return frames, Estimator(sounding.geometry).estimate_batch([frame.pilots for frame in frames]), receiver.drops


@pytest.mark.parametrize(
    "options",
    [
        {"doppler_hz": [0, 150, -100]},
        {"tones": [(253_100, -6)]},
        {"tones": [(-4 * 7812.5, -15), (611e3, -10)]},
        {"dc_db": -3, "freq_offset_hz": 29e3},
        {"iq_image_db": -30, "freq_offset_hz": 11e3},
        {"phase_noise_hz": 5},
        {"filter_cutoff_hz": 0.9e6},
        {"dead_rx": [1]},
    ],
    ids=str,
)
def test_every_frame_shows_the_scene(options):
    frames, estimates, drops = receive(heard(snr_db=20, **options))
    assert (len(frames), sum(drops.values())) == (FRAMES, 0)
    assert np.mean([len(e.paths) == 3 for e in estimates]) > 0.8
    np.testing.assert_allclose([e.paths.aoa_rad[:3] for e in estimates], [SCENE["aoa_rad"]] * FRAMES, atol=0.05)


@pytest.mark.parametrize("n_tx", [1, 2, 3])
@pytest.mark.parametrize("offset_hz", [0, 300, 15_625, 5e3])
def test_a_splitter_with_iq_imbalance_is_one_path(rng, n_tx, offset_hz):
    """The imbalance as mixers make it: Q's gain and phase are off. It is -35 dB, on the mean."""

    def mixed(samples):
        gain, phase = 1 + rng.normal(0, 0.025, (len(samples), 1)), rng.normal(0, 0.025, (len(samples), 1))
        return samples.real + 1j * gain * (samples.imag * np.cos(phase) + samples.real * np.sin(phase))

    sounding = Sounding(n_rx=2, n_tx=n_tx, sample_rate_hz=RATE_HZ, frame_period_s=PERIOD / RATE_HZ)
    air = mixed(sent(sounding)).sum(axis=0) * np.exp(0.7j)
    air = np.array([air, air]) * np.exp(2j * np.pi * offset_hz / RATE_HZ * np.arange(len(air)))
    frames, estimates, _ = receive(
        mixed(air) + 0.36 * n_tx**0.5 * 10 ** (-30 / 20) * gaussian(rng, *air.shape), sounding
    )
    assert np.mean([len(e.paths) == 1 for e in estimates]) > 0.85
    np.testing.assert_allclose([frame.freq_offset_hz for frame in frames], [offset_hz] * FRAMES, atol=25)


def test_a_tone_is_taken_out_down_to_the_noise():
    frames = receive(heard(snr_db=40, tones=[(100_700, -10)]))[0]
    assert nmse_db([frame.pilots for frame in frames], [channel(SOUNDING.geometry, **SCENE)] * FRAMES) < -44


@pytest.mark.parametrize("lead", [3.5, 6.4, 20])
def test_a_blocked_line_of_sight_comes_first(lead):
    scene = {"delay_s": np.array([0, lead]) / RATE_HZ, "aoa_rad": [1, 2], "aod_rad": [2, 1], "gain": [0.08, 1]}
    estimates = receive(heard(scene, snr_db=15))[1]
    np.testing.assert_allclose([-np.diff(e.paths.delay_s[:2])[0] * RATE_HZ for e in estimates], lead, atol=0.3)


def test_most_frames_are_found_seven_decibels_under_the_noise():
    assert len(receive(heard(snr_db=-7, freq_offset_hz=1e4))[0]) >= 0.85 * FRAMES


def test_each_drop_is_counted_under_its_cause(rng):
    samples = heard(snr_db=25)
    samples[:, 500 + 3 * PERIOD :][:, :PERIOD] = 0
    samples[:, 500 + 6 * PERIOD + 700 :][:, :40] += gaussian(rng, 4, 40)
    samples[:2, 500 + 9 * PERIOD + 864 :][:, :576] *= np.exp(1.5j)
    samples = np.delete(samples, [500 + 12 * PERIOD + 866, 500 + 15 * PERIOD + 400], axis=1)
    receiver, lost = Receiver(SOUNDING), 500 + 20 * PERIOD + 600
    receiver.stamp(lost, (0, (lost + 2 * PERIOD) / RATE_HZ))
    receiver.feed(np.delete(samples, np.arange(lost, lost + 2 * PERIOD), axis=1))
    assert receiver.drops == {"missed": 1, "broken": 3, "moving": 1, "gap": 3}


def test_doppler_of_the_virtual_radio_turns_each_path():
    samples, times_s = heard(SPLITTER, snr_db=200, doppler_hz=[123]), np.arange(PERIOD * FRAMES) / RATE_HZ
    expected = heard(SPLITTER, snr_db=200)[:, : len(times_s)] * np.exp(2j * np.pi * 123 * times_s)
    np.testing.assert_allclose(samples[:, : len(times_s)], expected, atol=1e-4)


@pytest.mark.parametrize(
    "options", [{"doppler_hz": [1]}, {"tones": [1e3]}, {"dead_rx": [4]}, {"iq_image_db": 3}, {"filter_cutoff_hz": 1}]
)
def test_a_wrong_impairment_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        virtual_radio(SOUNDING, **SCENE, **options)


def test_a_wrong_rate_a_retune_and_the_signals_end_reach_the_log_and_the_display(application, capfd, monkeypatch):
    settings = [
        (0, "rx_rate", 2.02e6),
        (0, "rx_freq", 2.45e9),
        (20 * PERIOD, "rx_freq", 2.45e9),
        (25 * PERIOD, "rx_freq", 2.4e9),
    ]
    top, receiver, estimator = gr.top_block(), sounding_receiver(SOUNDING), channel_estimator(SOUNDING.geometry)
    calibration = array_calibration(SOUNDING.geometry, n_frames=5, measure_at_start=True)
    sink = blocks.vector_sink_c(52)
    for port, samples in enumerate(heard(SPLITTER, snr_db=25, freq_offset_hz=1e3)):
        top.connect(
            source(samples, [tag(at, key, pmt.from_double(value)) for at, key, value in settings]), (receiver, port)
        )
    top.connect(receiver, calibration, estimator, sink)
    stores = {
        pair: blocks.message_debug() for pair in [(receiver, "status"), (calibration, "status"), (estimator, "paths")]
    }
    for (block, port), store in stores.items():
        top.msg_connect(block, port, store, "store")
    run(top)
    log = "".join(capfd.readouterr())
    assert (log.count("every delay is 1.01000 times"), log.count("the calibration is stale")) == (1, 1)
    assert tags_of(sink, "rx_freq") == {0: 2.45e9, 160: 2.45e9, 200: 2.4e9}
    assert messages_of(stores[calibration, "status"])[-1] == {"calibration": "stale, since the radio was retuned"}

    display = path_display(SOUNDING.geometry)
    for (_, port), store in stores.items():
        (display._handle_status if port == "status" else display._handle_frame)(
            store.get_message(store.num_messages() - 1)
        )
    display._refresh()
    widget, later_s = display.qwidget(), time.monotonic() + 9
    assert "1 path |" in widget._caption.text()
    assert all(words in widget._status.text() for words in ("2020000 S/s", "calibration: stale", "none dropped"))
    assert widget._table.item(0, 3).text().startswith(("90.0", "89.9"))
    monkeypatch.setattr(time, "monotonic", lambda: later_s)
    display._refresh()
    assert "stale: no frame for 9 s" in widget._caption.text()
    assert "ok" not in widget._caption.text()


def test_a_value_has_the_digits_of_its_deviation():
    pairs = [(12.3456, 0.031), (1234.5, 26), (3.14, np.nan), (np.nan, np.nan)]
    assert [with_deviation(*pair) for pair in pairs] == ["12.35 ± 0.03", "1234 ± 26", "3.1", ""]


@pytest.mark.parametrize("seed", range(3))
def test_an_interferer_neither_costs_a_frame_nor_moves_one(seed):
    frames, _, _ = receive(heard(snr_db=30, interferer_db=-5, interferer_rad=2.7, seed=seed))
    assert [frame.start for frame in frames] == list(500 + PERIOD * np.arange(FRAMES))


def test_an_interferer_alone_makes_no_frame(rng):
    samples = np.exp(1j * np.arange(SOUNDING.n_rx))[:, None] * gaussian(rng, 1, 1_000_000)
    assert not receive(samples + 0.03 * gaussian(rng, *samples.shape))[0]

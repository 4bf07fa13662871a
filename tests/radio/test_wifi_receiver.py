"""The Wi-Fi receiver, on packets made from the standard."""

import numpy as np
import pytest
from flowgraphs import frames_of, run, rx_time, source, tag, tags_of
from gnuradio import blocks, gr
from truth import channel, gaussian, nmse_db
from wifi_packets import packet

from gr_mhomp import Estimator
from gr_mhomp.blocks import wifi_receiver

SCENE = {"delay_s": [0, 170e-9, 460e-9], "aoa_rad": [1.1, 2.0, 1.5], "aod_rad": [0] * 3, "gain": [0.3, 1j, -0.4]}
LEVEL = 52**0.5 / 64


def air(rng, sent, n_rx=4, snr_db=30, offset_hz=0):
    geometry = wifi_receiver(n_rx).geometry
    response = channel(geometry, **SCENE, freqs_hz=np.fft.fftfreq(len(sent), 50e-9))[:, 0]
    heard = np.fft.ifft(np.fft.fft(sent) * response) * np.exp(2j * np.pi * offset_hz * 50e-9 * np.arange(len(sent)))
    return heard / LEVEL + 10 ** (-snr_db / 20) * gaussian(rng, *heard.shape)


def train(rng, count, longest_pause=900, **options):
    parts = [np.r_[np.zeros(rng.integers(longest_pause + 1)), packet(rng, **options)] for _ in range(count)]
    return np.r_[np.concatenate(parts), np.zeros(100)], np.cumsum([len(part) for part in parts]) - len(
        packet(rng, **options)
    )


def receive(streams, tags=(), most_items=10**6):
    top, receiver, sink = gr.top_block(), wifi_receiver(len(streams)), blocks.vector_sink_c(52)
    for port, samples in enumerate(streams):
        top.connect(source(samples, tags), (receiver, port))
    top.connect(receiver, sink)
    run(top, most_items)
    found = {key: list(tags_of(sink, key).values()) for key in ("frame_start", "rx_time", "freq_offset_hz", "power_db")}
    return frames_of(sink, receiver.geometry.shape), found, receiver


def test_our_packets_have_the_samples_of_the_standards_example(rng):
    samples = packet(rng)
    np.testing.assert_allclose(
        samples[16:20], [0.046 + 0.046j, -0.132 + 0.002j, -0.013 - 0.079j, 0.143 - 0.013j], atol=1e-3
    )
    np.testing.assert_allclose(samples[192:196], [0.156, -0.005 - 0.120j, 0.040 - 0.111j, 0.097 + 0.083j], atol=1e-3)


@pytest.mark.parametrize(
    ("offset_hz", "longest_pause", "n_ht_long"), [(0, 900, 0), (-230e3, 0, 2), (470e3, 50, 4), (90e3, 900, 1)]
)
def test_each_packet_gives_the_channel_once(rng, offset_hz, longest_pause, n_ht_long):
    sent, starts = train(rng, 60, longest_pause, n_ht_long=n_ht_long)
    frames, found, receiver = receive(air(rng, sent, offset_hz=offset_hz) + 0.5, [tag(0, "rx_time", rx_time(7, 0.5))])
    np.testing.assert_array_equal(found["frame_start"], starts)
    np.testing.assert_allclose([sum(time) for time in found["rx_time"]], 7.5 + starts * 50e-9, atol=1e-9, rtol=0)
    np.testing.assert_allclose(found["freq_offset_hz"], offset_hz, atol=500)
    truth = channel(receiver.geometry, **SCENE)
    np.testing.assert_allclose(found["power_db"], 10 * np.log10(np.mean(abs(truth) ** 2)), atol=0.2)
    phases = np.exp(1j * np.angle(np.sum(frames * truth.conj(), axis=(1, 2, 3), keepdims=True)))
    assert nmse_db(frames, truth * phases) < -27


@pytest.mark.parametrize(("n_rx", "snr_db"), [(1, 6), (4, 3)])
def test_weak_packets_are_found(rng, n_rx, snr_db):
    assert 95 <= len(receive(air(rng, train(rng, 100)[0], n_rx, snr_db, 60e3))[0]) <= 100


def test_a_second_transmit_chain_shows_200_ns_early(rng):
    sent = np.r_[np.zeros(300), packet(rng) + 0.5 * packet(rng, shift=-4), np.zeros(300)] / LEVEL
    frames, _, receiver = receive([sent + 0.01 * gaussian(rng, len(sent))])
    np.testing.assert_allclose(
        Estimator(receiver.geometry).estimate(frames[0]).paths.delay_s[:2], [200e-9, 0], atol=2e-9
    )


def test_other_signals_make_no_packet(rng):
    barker = np.repeat(np.outer(rng.choice([-1, 1], 9000), [1, -1, 1, 1, -1, 1, 1, 1, -1, -1, -1]).ravel(), 20)[::11]
    bodies = np.concatenate([packet(rng, 30, 2)[400:] for _ in range(100)]) / LEVEL
    shorts = np.tile(np.r_[packet(rng)[:160], np.zeros(333)], 100) / LEVEL
    bluetooth = np.exp(1j * np.cumsum(np.repeat(rng.choice([-0.05, 0.05], 5000), 20) + 0.4))
    samples = np.r_[
        barker, bodies, shorts, bluetooth, np.exp(0.3j * np.arange(50_000)), np.ones(9000), np.nan, np.zeros(9000)
    ]
    frames, _, receiver = receive([np.r_[samples + 0.05 * gaussian(rng, len(samples)), np.zeros(5000)]])
    assert (len(frames), receiver.nitems_read(0)) == (0, len(samples) + 5000)


def test_a_preamble_across_a_gap_is_dropped_however_it_is_fed(rng):
    sent, starts = train(rng, 20)
    streams, tags = air(rng, sent), [tag(int(starts[5]) + 250, "rx_time", rx_time(3))]
    (first, found, receiver), (second, *_) = (receive(streams, tags, most) for most in (10**6, 101))
    np.testing.assert_array_equal(found["frame_start"], np.delete(starts, 5))
    np.testing.assert_array_equal(first, second)
    assert receiver.drops()["gap"] == 1

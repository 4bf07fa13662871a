"""Whole packets: who sent them, at any rate and tuning, and what must not pass for one."""

import csv

import numpy as np
import pmt
import pytest
import scipy.signal
from flowgraphs import frames_of, run, source, tags_of
from gnuradio import blocks, gr
from test_wifi_receiver import LEVEL, SCENE, air
from truth import channel, gaussian, nmse_db
from wifi_packets import CARRIERS, LONG, field
from wifi_packets import packet as preamble_and_junk

from gr_mhomp import Estimator
from gr_mhomp.blocks import channel_estimator, path_log, path_tracker, wifi_receiver
from gr_mhomp.decoding.viterbi import decode
from gr_mhomp.sim.wifi import RATES_MBPS, mac_frame, packet
from gr_mhomp.wifi.receiver import WifiReceiver

ONE, OTHER = "02:00:00:00:00:01", "02:00:00:00:00:02"


def in_a_row(packets, pause=500):
    return np.concatenate([np.pad(each, (pause, 0)) for each in packets] + [np.zeros(1500)])


def some(rng, count, rate_mbps=6, n_bytes=40, senders=(ONE,)):
    frames = (mac_frame(senders[index % len(senders)], rng.bytes(n_bytes)) for index in range(count))
    return [packet(frame, rate_mbps, int(rng.integers(1, 128))) for frame in frames]


def found_in(streams, pieces=1, **options):
    receiver = WifiReceiver(len(streams), **options)
    parts = np.array_split(np.asarray(streams, np.complex64), pieces, axis=1)
    return [frame for part in parts for frame in receiver.feed(part)] + receiver.flush()


def senders(frames):
    return [frame.labels["sender"] for frame in frames]


def test_our_packets_have_the_first_data_symbol_of_the_standards_example():
    header = bytes.fromhex("0402002e006008cd37a60020d6013cf1006008ad3baf0000")
    symbol = np.fft.fft(packet(header + bytes(76), 36)[416:480]) * LEVEL * 10**0.5
    expected = [-1 + 1j, -1 + 1j, 1 + 1j, -3 - 3j, 1 + 3j, 10**0.5, 1 + 1j, 1 - 3j, -1 - 3j, -1 + 1j, -3 + 1j, -3 - 3j]
    expected += [-3 - 3j, 3 + 1j, 1 + 1j, -3 - 1j, -3 - 1j, -3 - 1j, -3 - 3j, 10**0.5, 3 - 1j, 3 + 3j, -3 - 1j]
    np.testing.assert_allclose(symbol[-26:-3], expected, atol=1e-9)


def test_the_decoder_finds_the_likeliest_of_all_words(rng):
    words = (np.arange(2**10)[:, None] >> np.arange(10)) & 1
    taps = [[1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1]]
    sent = 1 - 2 * (np.array([[np.convolve(word, each)[:10] for each in taps] for word in words]) % 2)
    for soft in rng.normal(size=(20, 2, 10)):
        np.testing.assert_array_equal(decode(soft.T, (0o133, 0o171)), words[np.sum(sent * soft, axis=(1, 2)).argmax()])


@pytest.mark.parametrize("rate_mbps", RATES_MBPS)
def test_long_packets_name_their_senders_at_every_rate_with_a_drifting_clock(rng, rate_mbps):
    sent = in_a_row(some(rng, 8, rate_mbps, 1500, (ONE, OTHER))) * LEVEL
    sent = scipy.signal.resample(np.pad(sent, (0, -len(sent) % 25_000)), -(-len(sent) // 25_000) * 25_001)  # 40 ppm
    streams = air(rng, sent, 2, 4 + rate_mbps / 2.5, -200e3) + 0.3
    assert senders(found_in(streams, 37)) == [ONE, OTHER] * 4


def test_a_packet_without_a_sound_address_names_no_one(rng):
    spoilt = bytearray(mac_frame(ONE, bytes(30)))
    spoilt[12] ^= 4
    frames = [bytes(spoilt), mac_frame("", b"", 0xD4), mac_frame("03:00:00:00:00:01", b"", 0xB4)]
    mixed = packet(mac_frame(ONE, bytes(30)))
    turned = np.fft.fft(mixed[416:480]) * np.where(np.isin(np.arange(64), [7, 21, 43, 57]), 1, 1j)
    mixed[400:480] = np.fft.ifft(turned)[np.arange(-16, 64)]
    sent = in_a_row([*map(packet, frames), mixed, preamble_and_junk(rng) / LEVEL])
    assert senders(found_in([sent + 0.03 * gaussian(rng, len(sent))])) == ["", "", ONE, "", ""]


def test_a_stronger_packet_within_another_is_found(rng):
    sent = in_a_row(some(rng, 1, n_bytes=900))
    (second,) = some(rng, 1, senders=(OTHER,))
    sent[5000 : 5000 + len(second)] += 10 * second
    assert senders(found_in([sent + 0.03 * gaussian(rng, len(sent))], 9)) == ["", OTHER]


@pytest.mark.parametrize("sender", [None, OTHER.upper().replace(":", "-")])
def test_each_sender_is_tagged_tracked_and_logged_apart(rng, tmp_path, sender):
    packets = some(rng, 20, senders=(ONE, OTHER))
    sent = in_a_row(packets)
    streams = np.outer([1, 1], sent) + 0.03 * gaussian(rng, 2, len(sent))  # both from one direction and delay
    top, receiver, sink = gr.top_block(), wifi_receiver(2, sender=sender), blocks.vector_sink_c(52)
    estimator, tracker = channel_estimator(receiver.geometry, n_paths=1), path_tracker(receiver.geometry)
    for port, samples in enumerate(streams):
        top.connect(source(samples), (receiver, port))
    top.connect(receiver, estimator, sink)
    top.msg_connect(estimator, "paths", tracker, "paths")
    top.msg_connect(tracker, "paths", path_log(tmp_path / "log.csv"), "paths")
    run(top)
    expected = [OTHER] * 10 if sender else [ONE, OTHER] * 10
    assert list(tags_of(sink, "sender").values()) == expected
    rows = list(csv.DictReader((tmp_path / "log.csv").read_text().splitlines()))
    assert [(row["sender"], row["track"]) for row in rows] == [(each, str(expected.index(each))) for each in expected]
    assert max(abs(float(row["freq_offset_hz"])) for row in rows) < 1000


@pytest.mark.parametrize("delay", range(1, 14))
@pytest.mark.parametrize("gains", [(1, 0.6), (1, -0.9), (0.8, 1), (0.8j, 1), (0.2, 1)])
def test_no_echo_inside_the_guard_loses_a_packet(rng, delay, gains):
    sent = in_a_row(some(rng, 5))
    found = found_in([gains[0] * sent + gains[1] * np.roll(sent, delay) + 0.02 * gaussian(rng, len(sent))])
    assert senders(found) == [ONE] * 5
    assert delay < 4 or found[0].start == 500


@pytest.mark.parametrize("channels", [-4, -3, -2, -1, 1, 2, 3, 4])
def test_packets_of_other_channels_make_no_frame(rng, channels):
    sent = scipy.signal.resample_poly(in_a_row(some(rng, 60)), 4, 1)
    beside = scipy.signal.resample_poly(sent * np.exp(2j * np.pi * channels / 16 * np.arange(len(sent))), 1, 4)
    assert found_in([beside + 10 ** rng.uniform(-3, -1) * gaussian(rng, len(beside))]) == []


@pytest.mark.parametrize(
    ("rate_hz", "offset_hz", "bandwidth_hz"),
    [(40e6, 7e6, None), (25e6, -2e6, None), (30.72e6, 0, None), (56e6, 15e6, 20e6), (10e6, 0, None), (20e6, 4e6, 10e6)],
)
def test_any_rate_and_tuning_gives_the_channel_and_its_time(rng, rate_hz, offset_hz, bandwidth_hz):
    width_hz, sent = bandwidth_hz or min(rate_hz, 20e6), in_a_row(some(rng, 10, 24)) * LEVEL
    heard = air(rng, np.pad(sent, (0, 2000 + -len(sent) % 500)), 2, 40, 30e3)
    count = round(heard.shape[1] * rate_hz / width_hz)
    streams = scipy.signal.resample(heard, count, axis=1) * np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(count))
    receiver = wifi_receiver(2, sample_rate_hz=rate_hz, offset_hz=offset_hz, bandwidth_hz=bandwidth_hz)
    top, sink = gr.top_block(), blocks.vector_sink_c(52)
    for port, samples in enumerate(streams):
        top.connect(source(samples + 0.5), (receiver, port))
    top.connect(receiver, sink)
    run(top)
    starts_s = (500 + 1380 * np.arange(10)) / width_hz
    assert list(tags_of(sink, "sender").values()) == [ONE] * 10
    np.testing.assert_allclose([sum(time) for time in tags_of(sink, "rx_time").values()], starts_s, atol=1e-9)
    np.testing.assert_allclose(list(tags_of(sink, "frame_start").values()), starts_s * rate_hz, atol=0.51)
    np.testing.assert_allclose(list(tags_of(sink, "freq_offset_hz").values()), 30e3 * width_hz / 20e6, atol=500)
    frames = frames_of(sink, receiver.geometry.shape)
    truth = channel(receiver.geometry, **SCENE | {"delay_s": np.multiply(SCENE["delay_s"], 20e6 / width_hz)})
    assert (
        nmse_db(frames, truth * np.exp(1j * np.angle(np.sum(frames * truth.conj(), axis=(1, 2, 3), keepdims=True))))
        < -32
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sample_rate_hz": 20e6, "offset_hz": 5e6}, "do not hold a channel"),
        ({"sample_rate_hz": 10e6, "bandwidth_hz": 20e6}, "needs 2e\\+07 samples"),
        ({"bandwidth_hz": 40e6}, "bandwidth_hz must be"),
        ({"sender": "router"}, "must be an address"),
    ],
)
def test_a_wrong_setting_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        wifi_receiver(**options)


def test_a_greenfield_preamble_gives_its_streams_shifts_and_no_sender(rng):
    def stream(shift):
        turned = [field(1j * rng.choice([-1, 1], 53) * (CARRIERS != 0), 80, 16, shift) for _ in range(2)]
        return np.concatenate([preamble_and_junk(rng, shift=shift)[:160], field(LONG, 160, 32, shift), *turned])

    sent = in_a_row([(stream(0) + 0.7j * stream(-8)) / LEVEL])
    (frame,) = found_in([sent + 0.01 * gaussian(rng, len(sent))])
    paths = Estimator(WifiReceiver(1).geometry).estimate(frame.pilots).paths
    np.testing.assert_allclose(paths.delay_s[:2], [400e-9, 0], atol=2e-9)
    assert frame.labels["sender"] == ""


@pytest.mark.parametrize(
    ("spoil", "key"),
    [
        (lambda x: x.real.clip(-1, 1) + 1j * x.imag.clip(-1, 1), "clipped_share"),
        (lambda x: [x[0], np.roll(x[1], 3)], "slips"),
    ],
)
def test_the_status_names_a_fault_of_the_samples(rng, spoil, key):
    sent = in_a_row(some(rng, 60))
    top, receiver, messages = gr.top_block(), wifi_receiver(2), blocks.message_debug()
    for port, samples in enumerate(spoil(np.outer([1, 1j], sent) + 0.03 * gaussian(rng, 2, len(sent)))):
        top.connect(source(samples), (receiver, port))
    top.connect(receiver, blocks.null_sink(8 * 52))
    top.msg_connect(receiver, "status", messages, "store")
    run(top)
    status = pmt.to_python(messages.get_message(messages.num_messages() - 1))
    assert {name for name in ("clipped_share", "slips") if np.any(status[name])} == {key}

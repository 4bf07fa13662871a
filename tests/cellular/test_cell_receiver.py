"""A cell's pilots give its channel, with delays that stay still."""

import numpy as np
import pmt
import pytest
from downlinks import CARRIER_HZ, DELAYS_S, SCENE, followed, lte, nr_blocks, on_the_air
from flowgraphs import frames_of, messages_of, run, source, tag, tags_of
from gnuradio import blocks, gr
from truth import channel_of, gaussian, nmse_db

from gr_mhomp import Cell, Downlink, Estimator, Paths
from gr_mhomp.blocks import cell_receiver
from gr_mhomp.sim.base_station import BaseStation


def as_found(station):
    names = ("duplex", "n_rb", "n_ports", "extended_prefix")
    return Cell("lte", station.cell_id, CARRIER_HZ, 0.0, **{name: getattr(station, name) for name in names})


def errors_db(frames, geometry, scene=SCENE, shift_hz=0):
    """Of each frame, after one delay and one phase for the whole run."""
    pilots, freqs_hz = np.array([frame.pilots for frame in frames]), geometry.pilot_freqs_hz
    truth = channel_of(geometry, scene, freqs_hz + shift_hz)
    turns = np.exp(-2j * np.pi * np.outer(np.linspace(-0.3, 0.3, 601) / np.ptp(freqs_hz), freqs_hz))
    fits = turns.conj() @ np.sum(pilots * truth.conj(), axis=(0, 1, 2))
    truth = truth * turns[abs(fits).argmax()] * np.exp(1j * np.angle(fits[abs(fits).argmax()]))
    return np.array([nmse_db(each, truth) for each in pilots])


@pytest.mark.parametrize(
    ("station", "rate_hz", "n_pilots"),
    [
        (BaseStation(300, 25, 2), 2.048e6, 40),
        (BaseStation(301, 25, 4, "tdd"), 2.4e6, 48),
        (BaseStation(302, 50, 1, "tdd", extended_prefix=True), 10e6, 200),
        (BaseStation(5, 25, 4, extended_prefix=True), 7.68e6, 100),
    ],
)
def test_lte_frames_are_the_channel_whatever_the_clock_does(rng, station, rate_hz, n_pilots):
    samples = lte(rng, station, rate_hz, 5, n_rx=2, offset_hz=42e3, ppm=-23)
    frames, receiver = followed(as_found(station), samples + samples.std(), rate_hz)
    assert receiver.geometry.shape == (2, station.n_ports, n_pilots)
    assert len(frames) >= 39
    assert sum(receiver.drops.values()) <= 1
    assert np.quantile(errors_db(frames, receiver.geometry), 0.9) < -23
    np.testing.assert_allclose([frame.freq_offset_hz for frame in frames], 42e3, atol=20)


def test_a_still_scene_gives_still_delays_and_no_doppler_pairs(rng):
    station = BaseStation(7, 25, 2)
    frames, receiver = followed(as_found(station), lte(rng, station, 6e6, 4, offset_hz=-15e3, ppm=21), 6e6)
    pilots = np.array([frame.pilots for frame in frames])[:30]
    estimates = Estimator(receiver.geometry, estimate_aod=False).estimate_batch(pilots)
    np.testing.assert_allclose([np.sort(each.paths.delay_s[:3]) for each in estimates], [DELAYS_S] * 30, atol=8e-9)
    over_time = abs(np.fft.fft(pilots, axis=0)) ** 2
    assert over_time[1:].sum(axis=(1, 2, 3)).max() < 1e-3 * over_time[0].sum()


def test_fast_fading_neither_loses_the_timing_nor_casts_a_ghost(rng):
    station, rays = BaseStation(8, 25, 2), []
    for index in range(12):
        ray = Paths(DELAYS_S[[index % 3]], np.ones(1), rng.uniform(0, 3, 1), gaussian(rng, 1) / 3)
        offset_hz = 9e3 + 150 * np.cos(rng.uniform(0, np.pi))
        rays.append(lte(np.random.default_rng(0), station, 5e6, 6, scene=ray, offset_hz=offset_hz, ppm=9, noise=0))
    samples = sum(rays) + 0.3 * gaussian(rng, *rays[0].shape)
    frames, receiver = followed(as_found(station), samples, 5e6)
    estimates = Estimator(receiver.geometry, estimate_aod=False).estimate_batch([frame.pilots for frame in frames])
    delays_s = np.concatenate([each.paths.delay_s[abs(each.paths.gain) > 0.03] for each in estimates])
    assert len(frames) >= 46
    assert np.mean(abs(delays_s[:, None] - DELAYS_S).min(axis=1) < 60e-9) > 0.97


@pytest.mark.parametrize("mishap", ["fade", "overflow", "tagged overflow", "alias", "not finite", "retune"])
def test_the_cell_is_found_again_and_no_frame_is_wrong(rng, mishap):
    station, rate_hz = BaseStation(11, 15, 2), 3.84e6
    samples, at = lte(rng, station, rate_hz, 10, offset_hz=5e3), 400_000
    first = followed(as_found(station), samples, rate_hz)[0][0].start
    at += (first + 2200 - at) % 19_200  # in the middle of a frame's pilots
    lost = {"overflow": 12_345, "tagged overflow": 12_345, "alias": 85}.get(mishap, 0)
    samples = np.delete(samples, np.s_[at : at + lost], axis=1)
    if mishap in ("fade", "not finite"):
        samples[:, at : at + 200_000] = 0.5 * gaussian(rng, 200_000) if mishap == "fade" else np.nan
    if mishap == "retune":
        samples[:, at:] *= np.exp(-2j * np.pi * 300e3 / rate_hz * np.arange(samples.shape[1] - at))

    def events(receiver):
        if mishap == "tagged overflow":
            receiver.stamp(at, (0, (at + lost) / rate_hz))
        if mishap == "retune":
            receiver.retune(at, 300e3)

    frames, receiver = followed(as_found(station), samples, rate_hz, events=events)
    assert len(frames) >= (64 if mishap in ("fade", "not finite") else 74)
    assert max(errors_db([frame], receiver.geometry)[0] for frame in frames) < -20
    assert len(frames) + sum(receiver.drops.values()) in (79, 80)
    assert bool(receiver.drops["gap"]) == (mishap == "tagged overflow")


@pytest.mark.parametrize("cell_id", [12, 13, 14])
def test_the_strongest_cell_fills_a_geometry_that_was_fixed_before(rng, cell_id):
    station, weaker = BaseStation(cell_id, 15, 2), BaseStation(100, 15, 2, load=0)
    samples = lte(rng, station, 3.84e6, 2, offset_hz=-30e3) + 0.05 * lte(rng, weaker, 3.84e6, 2, offset_hz=-30e3)
    frames, receiver = followed(None, samples, 3.84e6, bandwidth_hz=3e6, n_ports=2)
    assert (len(frames) >= 15, {frame.labels["cell_id"] for frame in frames}) == (True, {cell_id})
    assert errors_db(frames, receiver.geometry, shift_hz=frames[0].labels["pilot_shift_hz"]).max() < -24


def test_a_cell_that_is_narrower_or_has_fewer_ports_leaves_zeros_and_says_so(rng):
    frames, receiver = followed(40, lte(rng, BaseStation(40), 3.84e6, 2), 3.84e6, n_ports=2)
    filled = frames[0].pilots[0] != 0
    assert (filled[0].sum(), filled[1].sum(), abs(receiver.geometry.pilot_freqs_hz[filled[0]]).max()) == (24, 0, 525e3)
    assert "leaves part of each frame zero" in receiver.news


@pytest.mark.parametrize(("cell", "block_index"), [(None, None), (613, 5)])
def test_nr_gives_a_frame_for_each_block(rng, cell, block_index):
    gains, scene = {0: 0.5, 5: 1}, Paths(DELAYS_S / 2, SCENE.aoa_rad, SCENE.aod_rad, SCENE.gain)
    sent = np.tile(nr_blocks(613, 3600.48e6, 30e3, [2, 8, 16, 22, 30, 36, 44, 50], 8, gains), 8)
    samples = on_the_air(rng, sent, 15.36e6, 10e6, n_rx=2, scene=scene, offset_hz=-70e3, ppm=19, noise=0.01)
    frames, receiver = followed(cell, samples, 10e6, 3600.48e6, standard="nr", block_index=block_index)
    assert sum(receiver.drops.values()) == 0
    for index in gains:
        own = [f._replace(pilots=f.pilots / gains[index]) for f in frames if f.labels["block_index"] == index]
        assert len(own) in ((7, 8) if block_index in (None, index) else (0,))  # the ends may cut one
        assert not own or errors_db(own, receiver.geometry, scene).max() < -24


def test_the_block_tags_its_frames_and_gives_the_same_however_it_is_fed(rng):
    station = BaseStation(21, 6, 2)
    samples = lte(rng, station, 1.92e6, 3, n_rx=2, offset_hz=3e3)
    top = gr.top_block()
    block = cell_receiver(21, 1.92e6, CARRIER_HZ, 2, bandwidth_hz=1.4e6, n_ports=2)
    messages = blocks.message_debug()
    for port, row in enumerate(samples):
        top.connect(source(row, [tag(0, "rx_freq", pmt.from_double(434e6))]), (block, port))  # behind a converter
    top.connect(block, sink := blocks.vector_sink_c(24))
    top.msg_connect(block, "status", messages, "store")
    run(top, 3000)
    frames = followed(21, samples, 1.92e6, bandwidth_hz=1.4e6, n_ports=2)[0][: block.frames_found()]
    assert len(frames) >= 23
    np.testing.assert_array_equal(frames_of(sink, block.geometry.shape), [frame.pilots for frame in frames])
    assert list(tags_of(sink, "cell_id").items()) == [(4 * index, 21) for index in range(len(frames))]
    np.testing.assert_allclose(np.diff([sum(time) for time in tags_of(sink, "rx_time").values()]), 5e-3, atol=1e-6)
    assert (block.cell().n_ports, "cell_id" in messages_of(messages)[-1]) == (2, True)


def test_noise_gives_no_frame_and_keeps_no_samples(rng):
    frames, receiver = followed(None, gaussian(rng, 1, 2_500_000).astype(np.complex64), 1.92e6, pieces=40)
    assert (frames, "no cell found" in receiver.news, receiver._samples.size < 200_000) == ([], True, True)


@pytest.mark.parametrize(
    ("cell", "options", "cause"),
    [
        (504, {}, "the id of an LTE cell"),
        (None, {"standard": "gsm"}, "standard must be"),
        (None, {"standard": "nr"}, "do not fit"),
        (None, {"standard": "nr", "n_ports": 2}, "does not apply to NR"),
        (None, {"n_ports": 3}, "1, 2 or 4"),
        (None, {"bandwidth_hz": 10}, "narrowest"),
        (Cell("lte", 1, 800e6, 0.0), {}, "tune to it"),
    ],
)
def test_a_wrong_setting_is_named(cell, options, cause):
    with pytest.raises(ValueError, match=cause):
        Downlink(cell, 1.92e6, CARRIER_HZ, **options)

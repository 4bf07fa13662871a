"""Source, meter, interpolator, log and display."""

import csv
import re

import numpy as np
import pmt
import pytest
from flowgraphs import frames_of, run, rx_time, source, tag, tags_of
from gnuradio import blocks, gr
from patterns import CARRIER_HZ, carriers_between, channels_of, geometry_of, lte
from PyQt5 import QtTest
from truth import SPACING_HZ, THREE_PATHS, channel, gaussian, nmse_db, noisy, random_frames, rich_paths, uniform

from gr_mhomp import Estimator
from gr_mhomp.blocks import channel_estimator, channel_interpolator, channel_source, nmse_meter, path_display, path_log
from gr_mhomp.model.quantities import ANGLES, DELAY

GEOMETRY = uniform(4, 2, 64)
LINK = {"first_path": [0, 2], "delay_s": [1e-7, 3e-6], "cos_aoa": [0.1, -0.5], "cos_aod": [0.3, 0.9], "gain": [1, 0.5j]}


def simulate(*arguments, cut=10**6, **keywords):
    top, block = gr.top_block(), channel_source(GEOMETRY, *arguments, n_frames=40, **keywords)
    sinks = [blocks.vector_sink_c(64), blocks.vector_sink_c(64)]
    for port, sink in enumerate(sinks):
        top.connect((block, port), sink)
    run(top, cut)
    return (*(frames_of(sink, GEOMETRY.shape) for sink in sinks), tags_of(sinks[0], "true_paths"))


@pytest.mark.parametrize("model", ["etoile", "random"])
def test_the_source_is_seeded_and_its_tags_make_its_channel(model):
    frames, clean, tags = simulate(model, 7.0, 3)
    assert len(frames) == 40
    assert nmse_db(frames, clean) == pytest.approx(-7, abs=0.15)
    rebuilt = [channel(GEOMETRY, **{key: tags[8 * index][key] for key in THREE_PATHS}) for index in range(40)]
    assert nmse_db(clean, rebuilt) < -100
    np.testing.assert_array_equal(simulate(model, 7.0, 3, cut=8)[0], frames)
    assert nmse_db(simulate(model, 7.0, 4)[1], clean) > 0


def test_the_source_takes_a_users_links(tmp_path):
    np.savez(tmp_path / "links.npz", **LINK)
    expected = channel(GEOMETRY, LINK["delay_s"], np.arccos(LINK["cos_aoa"]), np.arccos(LINK["cos_aod"]), LINK["gain"])
    assert nmse_db(simulate(tmp_path / "links.npz")[1][0], expected) < -100


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"first_path": [0, 5]}, "first_path"),
        ({"cos_aoa": [2, 0]}, "cos_aoa"),
        ({"gain": [1]}, "one length"),
        ({"format_version": 2}, "version 2"),
        ({"gain": np.array([{}, {}])}, "not a links file"),
    ],
)
def test_a_wrong_links_file_names_its_fault(tmp_path, change, cause):
    np.savez(tmp_path / "links.npz", **(LINK | change))
    with pytest.raises(ValueError, match=cause):
        channel_source(GEOMETRY, tmp_path / "links.npz")


@pytest.mark.parametrize("connected", [True, False])
def test_the_meter_gives_each_frame_and_the_mean(connected):
    truth = random_frames(GEOMETRY, 3) * np.float32(1e-10)
    estimate = truth * np.array([1.1, np.nan, 1.01])[:, None, None, None]
    top, meter, sink = gr.top_block(), nmse_meter(GEOMETRY), blocks.vector_sink_f()
    top.connect(source(estimate), (meter, 0))
    top.connect(source(truth), (meter, 1))
    if connected:
        top.connect(meter, sink)
    run(top)
    np.testing.assert_allclose(sink.data(), [-20, np.nan, -40] if connected else [], atol=1e-3)
    assert (meter.frames(), meter.nmse_db()) == (2, pytest.approx(10 * np.log10(0.0101 / 2), abs=1e-3))


@pytest.mark.parametrize("options", [{}, {"estimate_aoa": False}])
def test_the_interpolator_gives_the_channel_between_pilots(rng, options):
    freqs_hz, rays = np.arange(-120, 121) * SPACING_HZ / 4, [THREE_PATHS, rich_paths(rng)] * 3
    frames = np.array([noisy(rng, channel(GEOMETRY, **each), 30) for each in rays])
    top, sink = gr.top_block(), blocks.vector_sink_c(241)
    top.connect(source(frames), channel_estimator(GEOMETRY, **options), channel_interpolator(GEOMETRY, freqs_hz), sink)
    run(top)
    dense = frames_of(sink, (4, 2, 241))
    assert nmse_db(dense, [channel(GEOMETRY, **each, freqs_hz=freqs_hz) for each in rays]) < -33
    np.testing.assert_array_equal(
        dense, [e.channel_at(freqs_hz) for e in Estimator(GEOMETRY, **options).estimate_batch(frames)]
    )
    assert len(tags_of(sink, "mhomp")) == 6


def test_the_interpolator_says_when_it_is_not_behind_the_estimator(capfd):
    top, sink = gr.top_block(), blocks.vector_sink_c(2)
    top.connect(source(random_frames(GEOMETRY, 3)), channel_interpolator(GEOMETRY, [0, 1]), sink)
    run(top)
    assert sink.data() == [0] * 48
    assert "".join(capfd.readouterr()).count("no 'mhomp' tag") == 1


def test_the_log_holds_every_path_across_a_restart(tmp_path):
    frames = random_frames(GEOMETRY, 400)
    upstream = source(frames, [tag(8, "rx_time", rx_time(1_700_000_000, 0.000000125))])
    top, estimator = gr.top_block(), channel_estimator(GEOMETRY)
    top.connect(upstream, estimator, blocks.null_sink(8 * 64))
    top.msg_connect(estimator, "paths", path_log(tmp_path / "log.csv"), "paths")
    run(top)
    upstream.rewind()
    run(top)
    rows = list(csv.DictReader((tmp_path / "log.csv").read_text().splitlines()))
    delays_s = np.concatenate([e.paths.delay_s for e in Estimator(GEOMETRY).estimate_batch(frames)])
    np.testing.assert_allclose([float(row["delay_s"]) for row in rows], np.tile(delays_s, 2), rtol=1e-8)
    assert {row["rx_time_s"] for row in rows if row["frame"] == "1"} == {"1700000000.000000125"}


def test_the_log_refuses_what_it_cannot_write(tmp_path):
    (tmp_path / "notes.csv").write_text("mine")
    for file, append in ((tmp_path / "missing" / "log.csv", False), (tmp_path / "notes.csv", True), ("", False)):
        with pytest.raises(ValueError, match=r"file|cannot append"):
            path_log(file, append=append)
    assert (tmp_path / "notes.csv").read_text() == "mine"


def test_the_display_draws_the_newest_frame_beside_its_truth(application):
    top, estimator, display = gr.top_block(), channel_estimator(GEOMETRY), path_display(GEOMETRY, update_period_s=0.01)
    top.connect(channel_source(GEOMETRY, "random", 40, n_frames=1), estimator, blocks.null_sink(8 * 64))
    top.msg_connect(estimator, "paths", display, "paths")
    run(top)  # with no event loop at all: the stream does not wait for the display
    QtTest.QTest.qWait(100)
    found, true, *_ = display.qwidget()._panels[DELAY, ANGLES[0]]
    assert len(found.data) == 3
    np.testing.assert_allclose(found.getData()[0], true.getData()[0], atol=1)
    np.testing.assert_allclose(found.getData()[1], true.getData()[1], atol=1)
    assert np.all(np.diff(found.data["size"]) < 0)
    assert re.search(r"SNR (39|40)\.", display.qwidget()._caption.text())
    display._handle_frame(pmt.intern("junk"))
    QtTest.QTest.qWait(50)
    assert len(found.data) == 3


def test_the_interpolator_follows_the_estimators_window_on_lte_pilots(rng):
    pilots, window_s = lte(25), (-1e-6, 4e-6)
    geometry, carriers, frames, truths = geometry_of(pilots, 2), carriers_between(pilots), [], []
    for _ in range(8):
        clean, truth = channels_of(rng, 2, rng.exponential(4e-7, 100), gaussian(rng, 100), pilots, carriers)
        (
            frames.append(noisy(rng, clean + channels_of(rng, 2, [7e-6], np.array([5]), pilots)[0], 30)),
            truths.append(truth),
        )
    top, sink, freqs_hz = gr.top_block(), blocks.vector_sink_c(len(carriers)), carriers * CARRIER_HZ
    top.connect(
        source(frames),
        channel_estimator(geometry, delay_range_s=window_s),
        channel_interpolator(geometry, freqs_hz),
        sink,
    )
    run(top)
    dense = frames_of(sink, (2, 1, len(carriers)))
    estimates = Estimator(geometry, delay_range_s=window_s).estimate_batch(frames)
    np.testing.assert_array_equal(dense, [estimate.channel_at(freqs_hz) for estimate in estimates])
    assert nmse_db(dense, truths) < -29


def test_the_interpolator_takes_a_stored_stream_whose_tags_hold_no_taps(rng):
    freqs_hz, rays = np.arange(-120, 121) * SPACING_HZ / 4, [rich_paths(rng) for _ in range(4)]
    top, stored, sink = gr.top_block(), blocks.vector_sink_c(64), blocks.vector_sink_c(241)
    top.connect(
        source([noisy(rng, channel(GEOMETRY, **each), 30) for each in rays]), channel_estimator(GEOMETRY), stored
    )
    run(top)
    assert all("taps" in result for result in tags_of(stored, "mhomp").values())
    tags = [tag(each.offset, "mhomp", pmt.dict_delete(each.value, pmt.intern("taps"))) for each in stored.tags()]
    top = gr.top_block()
    top.connect(source(frames_of(stored, GEOMETRY.shape), tags), channel_interpolator(GEOMETRY, freqs_hz), sink)
    run(top)
    assert nmse_db(frames_of(sink, (4, 2, 241)), [channel(GEOMETRY, **each, freqs_hz=freqs_hz) for each in rays]) < -33

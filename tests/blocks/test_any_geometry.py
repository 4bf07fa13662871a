"""Panels, groups and symbols through the blocks, in real flowgraphs."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from flowgraphs import estimator_graph, frames_of, messages_of, run, rx_time, source, tag, tags_of
from gnuradio import blocks, gr
from scenes import FREQS_HZ, channel_in, draw, error_db, frames_in, geometry_of, unit
from truth import gaussian

from gr_mhomp import Estimator, Geometry, circle, panel
from gr_mhomp.blocks import (
    channel_estimator,
    channel_interpolator,
    channel_source,
    frame_sink,
    nmse_meter,
    path_display,
    path_log,
    path_tracker,
    pilot_extractor,
)
from gr_mhomp.cli import main
from gr_mhomp.model.paths import PARAMETERS

GEOMETRY = geometry_of("interleaved polarisations at both ends", symbol_times_s=[0, 1e-3, 2e-3])
_RNG = np.random.default_rng(1)
SCENES = [draw(_RNG, GEOMETRY, doppler_hz=_RNG.uniform(-300, 300, 3)) for _ in range(12)]
FRAMES = frames_in(_RNG, GEOMETRY, SCENES, 20)[1].astype(np.complex64)
FRAMES[4] = 0
FRAMES[7, 0, 0, 0, 0] = np.nan


@pytest.fixture(scope="module")
def expected():
    return Estimator(GEOMETRY).estimate_batch(FRAMES)


@pytest.mark.parametrize("ports", ["serial", "per_rx", "per_pair"])
def test_streams_and_tags_equal_the_library(expected, ports):
    by_port = {
        "serial": [FRAMES],
        "per_rx": np.moveaxis(FRAMES, 2, 0),
        "per_pair": np.moveaxis(FRAMES.reshape(12, 3, -1, 48), 2, 0),
    }
    graph = estimator_graph(GEOMETRY, list(map(source, by_port[ports])), 64, ports=ports)
    run(graph.top)
    np.testing.assert_array_equal(frames_of(graph.sink, GEOMETRY.shape), expected.channels)
    tags, table = tags_of(graph.sink, "mhomp"), np.reshape(graph.table.data(), (12, 64, 5))
    assert sorted(tags) == list(range(0, 12 * GEOMETRY.n_vectors, GEOMETRY.n_vectors))
    for found, rows, estimate in zip(tags.values(), table, expected, strict=True):
        assert not {"tx_azimuth_rad", "tx_elevation_rad"} & set(found)
        for name in {"gain", *PARAMETERS} - {name for name in PARAMETERS if name.startswith("tx_")}:
            np.testing.assert_array_equal(found[name], getattr(estimate.paths, name))
        np.testing.assert_array_equal(
            np.reshape(found["group_gain"], (-1, *found["n_groups"])), estimate.paths.group_gain
        )
        np.testing.assert_allclose(rows[: len(estimate.paths), 1], estimate.paths.aoa_rad, rtol=1e-6)


@pytest.mark.parametrize("times_s", [None, [-1e-3, 5e-4, 1e-3, 3e-3], [1e-3]])
def test_the_interpolator_follows_in_time_and_keeps_the_tags(times_s):
    freqs_hz, top, sink = np.linspace(*FREQS_HZ[[0, -1]], 70), gr.top_block(), blocks.vector_sink_c(70)
    stamps = [tag(index * GEOMETRY.n_vectors, "rx_time", rx_time(index)) for index in range(4)]
    top.connect(
        source(FRAMES[:4], stamps),
        channel_estimator(GEOMETRY),
        channel_interpolator(GEOMETRY, freqs_hz, times_s=times_s),
        sink,
    )
    run(top)
    truths = np.array([channel_in(GEOMETRY, scene, freqs_hz, times_s) for scene in SCENES[:4]])
    assert error_db(frames_of(sink, truths.shape[1:]), truths) < -42
    assert list(tags_of(sink, "rx_time")) == list(range(0, truths[..., 0].size, truths[0, ..., 0].size))


@pytest.mark.parametrize("model", ["etoile", "drive", "random", "roundabout"])
@pytest.mark.parametrize("name", ["interleaved polarisations at both ends", "circle and a line", "two panels"])
def test_the_source_tells_the_truth_of_its_frames(model, name):
    geometry = geometry_of(name, symbol_times_s=[0, 5e-4, 1e-3], carrier_hz=3.5e9)
    top = gr.top_block()
    frames = channel_source(geometry, model, 20, n_frames=4)
    sink = blocks.vector_sink_c(48)
    meter = nmse_meter(geometry)
    top.connect(frames, channel_estimator(geometry), meter)
    top.connect((frames, 1), (meter, 1))
    top.connect((frames, 1), sink)
    run(top)
    assert (meter.frames(), meter.nmse_db() < -36) == (4, True)
    for told, truth in zip(tags_of(sink, "true_paths").values(), frames_of(sink, geometry.shape), strict=True):
        tx = (
            unit(told["tx_azimuth_rad"], told["tx_elevation_rad"])
            if name == "two panels"
            else -np.cos(told["aod_rad"])[:, None]
        )
        gain = np.reshape(told.get("group_gain", told["gain"]), (-1, *told.get("n_groups", (1, 1))))
        scene = told | {"rx": unit(told["rx_azimuth_rad"], told["rx_elevation_rad"]), "tx": tx, "gain": gain}
        assert error_db(channel_in(geometry, scene), truth) < -90
        assert scene["rx"][:, 2 if "circle" in name else 0].min() > -1e-9


def test_the_cars_doppler_shift_is_the_rate_at_which_its_paths_shorten():
    geometry = Geometry(FREQS_HZ / 4, symbol_times_s=[0, 1e-3], carrier_hz=2e9)
    top = gr.top_block()
    sink = blocks.vector_sink_c(48)
    top.connect(channel_source(geometry, "roundabout", seed=1, n_frames=2), sink)
    run(top)
    before, after = tags_of(sink, "true_paths").values()
    rates = (after["delay_s"] - before["delay_s"]) / 0.02
    np.testing.assert_allclose(-2e9 * rates, (before["doppler_hz"] + after["doppler_hz"]) / 2, atol=0.01)


def logged(file, **options):
    top, estimator, tracker = gr.top_block(), channel_estimator(GEOMETRY), path_tracker(GEOMETRY)
    top.connect(source(FRAMES[:3]), estimator, blocks.null_sink(8 * 48))
    top.msg_connect(estimator, "paths", tracker, "paths")
    top.msg_connect(tracker, "paths", path_log(file, **options), "paths")
    run(top)
    return list(csv.DictReader(Path(file).read_text().splitlines()))


def test_the_log_has_the_further_columns_and_appends_to_older_files_in_their_own(tmp_path, expected):
    first = logged(tmp_path / "new.csv")[0]
    assert (first["format_version"], first["track"], first["tx_azimuth_rad"]) == ("3", "0", "")
    assert float(first["doppler_hz"]) == pytest.approx(expected[0].paths.doppler_hz[0])
    np.testing.assert_allclose(list(map(complex, first["group_gain"].split())), expected[0].paths.group_gain[0].ravel())
    for version in "1234":
        old = Path(shutil.copy(Path(__file__).parents[1] / f"data/paths_v{version}.csv", tmp_path))
        before, rows = old.read_text(), logged(old, append=True)
        assert old.read_text().startswith(before)
        assert all(row["format_version"] == version and None not in (*row, *row.values()) for row in rows)
        assert rows[-1]["delay_s"] == f"{expected[2].paths.delay_s[-1]:.9g}"


def test_a_recording_opens_with_no_flag(tmp_path, expected):
    top = gr.top_block()
    top.connect(source(FRAMES), frame_sink(GEOMETRY, tmp_path / "frames"))
    run(top)
    assert main(["estimate", str(tmp_path / "frames.sigmf-meta"), "--channel", str(tmp_path / "out.npy")]) == 0
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), expected.channels)


def test_the_extractor_keeps_runs_of_symbols_apart(rng):
    carriers, values, code = np.arange(-24, 24, 2), gaussian(rng, 24), np.array([[1, 1], [1, -1]])
    options = {"n_rx": 2, "symbols": [2, 3, 10, 11], "frame_symbols": 14, "code": code, "symbol_period_s": 1e-4}
    extractor, channels = pilot_extractor(64, 1e6, carriers, values, **options), gaussian(rng, 3, 2, 2, 2, 24)
    spectra, top, sink = np.zeros((2, 3, 14, 64), complex), gr.top_block(), blocks.vector_sink_c(24)
    heard = np.einsum("fbrtc,st,c->rfbsc", channels, code, values).reshape(2, 3, 4, 24)
    spectra[np.ix_(range(2), range(3), options["symbols"], 32 + carriers)] = heard
    for port in range(2):
        top.connect(source(spectra[port]), (extractor, port))
    top.connect(extractor, sink)
    run(top)
    np.testing.assert_allclose(extractor.geometry.symbol_times_s, [2.5e-4, 10.5e-4])
    np.testing.assert_allclose(frames_of(sink, extractor.geometry.shape), channels, atol=1e-5)


@pytest.mark.parametrize(
    ("geometry", "panels"),
    [
        (
            Geometry(FREQS_HZ, panel(4, 4), symbol_times_s=[0, 1e-3]),
            [("rx_azimuth_rad", "rx_elevation_rad"), ("delay_s", "doppler_hz")],
        ),
        (Geometry(FREQS_HZ, circle(8)), [("rx_azimuth_rad", "rx_elevation_rad"), ("delay_s", None)]),
    ],
)
def test_the_display_draws_directions_and_shifts(application, geometry, panels):
    top = gr.top_block()
    estimator = channel_estimator(geometry)
    display = path_display(geometry)
    debug = blocks.message_debug()
    top.connect(channel_source(geometry, "random", 30, n_frames=1), estimator, blocks.null_sink(8 * 48))
    top.msg_connect(estimator, "paths", debug, "store")
    run(top)
    display._handle_frame(debug.get_message(0))
    display._refresh()
    drawn, (result,) = display.qwidget()._panels, messages_of(debug)
    assert [tuple(each and each.field for each in panel) for panel in drawn] == panels
    for marks, told in zip(next(iter(drawn.values())), (result, result["true_paths"]), strict=False):
        np.testing.assert_allclose(marks.getData(), np.degrees([told["rx_azimuth_rad"], told["rx_elevation_rad"]]))

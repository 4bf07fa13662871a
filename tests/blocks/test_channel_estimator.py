"""The estimator's ports, tags and messages."""

import numpy as np
import pmt
import pytest
from flowgraphs import estimator_graph, frames_of, messages_of, run, run_python, rx_time, source, tag, tags_of
from gnuradio import blocks
from hypothesis import given
from hypothesis import strategies as st
from truth import THREE_PATHS, channel, noisy, random_frames, uniform

from gr_mhomp import Estimator, Geometry
from gr_mhomp.blocks import _pmt, channel_estimator
from gr_mhomp.model.paths import BASIC

GEOMETRY = uniform(3, 2, 33)
PORTS = {"serial": 1, "per_rx": 3, "per_pair": 6}
FRAMES = random_frames(GEOMETRY, 300)
EXPECTED = Estimator(GEOMETRY).estimate_batch(FRAMES)


def by_port(frames, n_ports):
    return list(
        frames.reshape(len(frames), n_ports, -1, frames.shape[3])
        .transpose(1, 0, 2, 3)
        .reshape(n_ports, -1, frames.shape[3])
    )


def numbered(n_frames, items, lost):
    """Frame tags as they stand once the items in `lost` are gone."""
    kept = np.delete(np.arange(n_frames * items), lost)
    return kept, [
        tag(at, "start", pmt.from_long(int(item // items))) for at, item in enumerate(kept) if item % items == 0
    ]


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("ports", PORTS)
def test_streams_tags_and_messages_equal_the_library(ports, threads):
    stamps = [tag(7 * 6 // PORTS[ports], "rx_time", rx_time(12, 0.25))]
    graph = estimator_graph(
        GEOMETRY, [source(items, stamps) for items in by_port(FRAMES, PORTS[ports])], 64, ports=ports, threads=threads
    )
    debug = blocks.message_debug()
    graph.top.msg_connect(graph.block, "paths", debug, "store")
    run(graph.top)

    np.testing.assert_array_equal(frames_of(graph.sink, GEOMETRY.shape), [e.channel for e in EXPECTED])
    tags = tags_of(graph.sink, "mhomp")
    table = np.reshape(graph.table.data(), (-1, 64, 5))
    messages = messages_of(debug)
    assert sorted(tags) == list(range(0, 1800, 6))
    for index, expected in enumerate(EXPECTED):
        paths, found = expected.paths, tags[6 * index]
        assert expected.status != "diffuse" or "taps" in found
        np.testing.assert_equal(
            {key: value for key, value in found.items() if key != "taps"},
            {name: getattr(paths, name) for name in ("gain", *BASIC)}
            | {"faults": list(expected.faults)}
            | {"frame": index, "noise_var": expected.noise_var, "snr_db": expected.snr_db, "status": expected.status},
        )
        rows = np.c_[paths.delay_s, paths.aoa_rad, paths.aod_rad, paths.gain.real, paths.gain.imag]
        np.testing.assert_array_equal(table[index], np.pad(rows, ((0, 64 - len(rows)), (0, 0))).astype(np.float32))
    np.testing.assert_equal([each.pop("response") for each in messages], [e.channel[0, 0] for e in EXPECTED])
    np.testing.assert_equal(messages[:8], [tags[6 * i] for i in range(7)] + [tags[42] | {"rx_time": (12, 0.25)}])
    assert [each.offset for each in graph.sink.tags() if str(each.key) == "rx_time"] == [42]
    assert tags_of(graph.table, "rx_time") == {7: (12, 0.25)}


def test_angles_not_estimated_are_nan_in_tags_and_zero_in_the_table():
    graph = estimator_graph(GEOMETRY, [source(FRAMES[:1])], 4, max_paths=4, estimate_aoa=False)
    run(graph.top)
    assert np.isnan(tags_of(graph.sink, "mhomp")[0]["aoa_rad"]).all()
    table = np.reshape(graph.table.data(), (4, 5))
    assert not table[:, 1].any()
    assert table[0, 2] > 0


@st.composite
def positions(draw, most, spacing):
    count = draw(st.integers(1, most))
    jitter = draw(st.sampled_from([0, 0.3])) * np.sin(np.arange(count) ** 2)
    holes = np.cumsum(draw(st.lists(st.sampled_from([1, 1, 1, 2]), min_size=count, max_size=count)))
    return (holes + jitter) * spacing


@pytest.mark.filterwarnings("ignore:.*ambiguous")
@given(
    geometry=st.builds(Geometry, positions(70, 1.44e6), positions(5, 0.5), positions(3, 0.4)),
    ports=st.sampled_from(list(PORTS)),
    cut=st.integers(1, 40),
    log_scale=st.integers(-20, 20),
    snr_db=st.sampled_from([-20, 10, 60, 200]),
    aoa=st.booleans(),
    aod=st.booleans(),
    method=st.sampled_from(["mhomp", "mhomp", "mhomp", "mhomp_plain"]),
)
def test_any_geometry_scale_and_cut(geometry, ports, cut, log_scale, snr_db, aoa, aod, method):
    options = {"estimate_aoa": aoa, "estimate_aod": aod, "method": method}
    frames = random_frames(geometry, 7, snr_db=snr_db) * np.float32(10.0**log_scale)
    n_ports = {"serial": 1, "per_rx": geometry.n_rx, "per_pair": geometry.n_pairs}[ports]
    sources = [source(items) for items in by_port(frames, n_ports)]
    for each in sources:
        each.set_max_noutput_items(cut)
    graph = estimator_graph(geometry, sources, ports=ports, **options)
    run(graph.top, cut)
    expected = Estimator(geometry, **options).estimate_batch(frames)
    np.testing.assert_array_equal(frames_of(graph.sink, geometry.shape), [e.channel for e in expected])
    for estimate in expected:
        paths = estimate.paths
        assert np.isfinite(np.r_[estimate.channel.ravel(), paths.gain, paths.delay_s, estimate.noise_var]).all()
        assert np.isfinite(estimate.channel_at([0, 1e6])).all()
        assert np.all(np.diff(abs(paths.gain)) <= 1e-9 * abs(paths.gain[1:]))
        assert not np.any((np.r_[paths.aoa_rad, paths.aod_rad] < 0) | (np.r_[paths.aoa_rad, paths.aod_rad] > np.pi))
        assert np.all(abs(paths.delay_s) < 8 / 1.44e6 * 3)


@pytest.mark.parametrize("cut", [1, 5, 4096])
def test_frame_tags_realign_after_lost_items(cut):
    lost = [0, 1, 20, 21, 60, *range(120, 126)]  # the heads of frames 0 and 10, the middle of 3, all of 20
    kept, tags = numbered(30, 6, lost)
    cutter = blocks.copy(8 * 33)
    cutter.set_max_noutput_items(cut)
    graph = estimator_graph(GEOMETRY, [cutter], frame_tag="start")
    graph.top.connect(source(FRAMES.reshape(-1, 33)[kept], tags), cutter)
    run(graph.top)
    whole = [index for index in range(30) if index not in (0, 3, 10, 20)]
    np.testing.assert_array_equal(frames_of(graph.sink, GEOMETRY.shape), [EXPECTED[index].channel for index in whole])
    assert tags_of(graph.sink, "start") == {6 * at: index for at, index in enumerate(whole)}
    assert graph.block.items_discarded() == 4 + 4 + 5


def test_a_loss_on_one_port_drops_the_frame_on_all():
    sources = []
    for items, lost in zip(by_port(FRAMES[:20], 3), ([5], [16, 17], [24]), strict=True):
        kept, tags = numbered(20, 2, lost)
        sources.append(source(items[kept], tags))
    graph = estimator_graph(GEOMETRY, sources, ports="per_rx", frame_tag="start")
    run(graph.top)
    whole = [EXPECTED[index].channel for index in range(20) if index not in (2, 8, 12)]
    np.testing.assert_array_equal(frames_of(graph.sink, GEOMETRY.shape), whole)


def test_untagged_ports_follow_port_0():
    kept, tags = numbered(10, 2, [0, 7])
    sources = [source(items[kept], () if port else tags) for port, items in enumerate(by_port(FRAMES[:10], 3))]
    graph = estimator_graph(GEOMETRY, sources, ports="per_rx", frame_tag="start")
    run(graph.top)
    whole = [EXPECTED[index].channel for index in range(10) if index not in (0, 3)]
    np.testing.assert_array_equal(frames_of(graph.sink, GEOMETRY.shape), whole)


@pytest.mark.parametrize("frame_tag", [None, "start"])
def test_live_use_skips_frames_and_accounts_for_each(frame_tag):
    graph = estimator_graph(
        GEOMETRY, [source(FRAMES, numbered(300, 6, [])[1])], max_backlog_frames=4, frame_tag=frame_tag
    )
    run(graph.top)
    numbers = [value["frame"] for _, value in sorted(tags_of(graph.sink, "mhomp").items())]
    assert 0 < graph.block.frames_skipped() == 300 - len(numbers) == sum(tags_of(graph.sink, "frames_skipped").values())
    assert graph.block.items_discarded() == 0
    np.testing.assert_array_equal(frames_of(graph.sink, GEOMETRY.shape), [EXPECTED[index].channel for index in numbers])


@pytest.mark.parametrize("shape", [(64, 32, 256), (63, 31, 273)])
def test_large_frames_need_no_tuning_and_under_a_gigabyte(shape):
    output = run_python(f"""
from flowgraphs import gr, run
from truth import uniform
from gr_mhomp.model.paths import BASIC
from gr_mhomp.blocks import channel_estimator, channel_source, nmse_meter
geometry, top = uniform(*{shape}), gr.top_block()
source, meter = channel_source(geometry, n_frames=8), nmse_meter(geometry)
top.connect(source, channel_estimator(geometry, threads=2), meter)
top.connect((source, 1), (meter, 1))
run(top)
peak_kb = next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(meter.frames(), meter.nmse_db(), peak_kb)
""")
    frames, nmse_db, peak_kb = map(float, output.split()[-3:])
    assert (frames, nmse_db < -49, peak_kb < 1e6) == (8, True, True)


@pytest.mark.parametrize(
    ("name", "value"), [("ports", "all"), ("frame_tag", 3), ("max_backlog_frames", 0), ("threads", -1)]
)
def test_a_wrong_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        channel_estimator(GEOMETRY, **{name: value})


@pytest.mark.parametrize("first_frame", [0, 2**31 - 1, 2**40])
def test_frame_numbers_outgrow_32_bits_even_where_a_long_does_not(monkeypatch, first_frame):
    from_long = pmt.from_long
    monkeypatch.setattr(pmt, "from_long", lambda number: from_long(number) if number < 2**31 else None)
    monkeypatch.setattr(_pmt, "_LONG_LIMIT", 2**31)
    _pmt._wire_template.cache_clear()
    geometry = uniform(2, 2, 32)
    results = _pmt.estimates_to_pmt(first_frame, Estimator(geometry).estimate_batch(random_frames(geometry, 2)))
    assert [_pmt.result_from_pmt(result).frame for result in results] == [first_frame, first_frame + 1]


@pytest.mark.parametrize("listens", [False, True])
def test_light_tags_hold_the_status_and_change_nothing_else(rng, listens):
    geometry = uniform(4, 2, 64)
    frames = np.array([noisy(rng, channel(geometry, **THREE_PATHS), 20), np.full(geometry.shape, np.nan)])
    full, light = (
        estimator_graph(geometry, [source(frames, [tag(8, "own", pmt.PMT_T)])], 64, light_tags=each)
        for each in (False, True)
    )
    debug = blocks.message_debug()
    if listens:
        light.top.msg_connect(light.block, "paths", debug, "store")
    run(full.top)
    run(light.top)
    assert tags_of(light.sink, "mhomp_status") == {0: "ok", 8: "non_finite"}
    assert tags_of(light.table, "mhomp_status") == {0: "ok", 1: "non_finite"}
    assert (tags_of(light.sink, "mhomp"), tags_of(light.sink, "own")) == ({}, {8: True})
    assert (light.sink.data(), light.table.data()) == (full.sink.data(), full.table.data())
    assert [len(each["gain"]) for each in messages_of(debug)] == [3, 0] * listens

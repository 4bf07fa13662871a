"""Faults on their way through flowgraphs."""

import csv

import numpy as np
import pmt
import pytest
from flowgraphs import estimator_graph, frames_of, messages_of, run, run_python, source, tags_of
from gnuradio import blocks, gr
from programs import CHECKOUT
from truth import SPACING_HZ, nmse_db, random_frames, uniform

from gr_mhomp import Estimator, Geometry
from gr_mhomp.blocks import array_calibration, channel_estimator, channel_interpolator, channel_source, path_log
from gr_mhomp.sim.faults import SIMULATED_FAULTS

GEOMETRY = uniform(4, 3, 64)
WITH_SYMBOLS = Geometry(GEOMETRY.pilot_freqs_hz, GEOMETRY.rx_positions, symbol_times_s=np.arange(8) * 1e-4)


def simulate(faults, n_frames=30, geometry=GEOMETRY):
    top, noisy, truth = gr.top_block(), blocks.vector_sink_c(64), blocks.vector_sink_c(64)
    block = channel_source(geometry, "random", 25, n_frames=n_frames, faults=faults)
    top.connect(block, noisy)
    top.connect((block, 1), truth)
    run(top)
    return frames_of(noisy, geometry.shape), frames_of(truth, geometry.shape)


NAMED = ["bad_pilots"] * 3 + ["dead_rx", "noisy_rx", "rx_gains", "band_response"] + ["rx_stray"] * 4 + ["symbol_gains"]


@pytest.mark.parametrize(("simulated", "named"), list(zip(SIMULATED_FAULTS, NAMED, strict=True)))
def test_the_source_makes_each_fault_and_its_truth_is_what_the_payload_sees(simulated, named):
    geometry = WITH_SYMBOLS if simulated == "phase_noise" else GEOMETRY
    frames, truths = simulate([simulated], geometry=geometry)
    estimates = Estimator(geometry).estimate_batch(frames)
    assert np.mean([named in e.faults for e in estimates]) > 0.85
    assert nmse_db(estimates.channels[..., 8:-8], truths[..., 8:-8]) < -36


def test_a_fault_that_cannot_be_is_refused():
    with pytest.raises(ValueError, match="an entry of faults must be one of zero_guards"):
        channel_source(GEOMETRY, faults="rust")
    with pytest.raises(ValueError, match="n_rx, for the fault dead_chain"):
        channel_source(uniform(1, 1, 64), faults="dead_chain")
    with pytest.raises(ValueError, match="the number of symbols, for the fault phase_noise"):
        channel_source(GEOMETRY, faults="phase_noise")


@pytest.mark.parametrize(
    ("simulated", "named"),
    [("dead_chain, chain_errors, roll_off, spur", {"dead_rx", "bad_pilots"}), ("coupling, cables", {"rx_stray"})],
)
def test_tags_messages_the_log_and_the_interpolator_carry_the_faults(tmp_path, simulated, named):
    frames, between_hz = simulate(simulated, 8)[0], np.linspace(-30, 30, 150) * SPACING_HZ
    graph = estimator_graph(GEOMETRY, [source(frames)])
    messages = blocks.message_debug()
    dense = blocks.vector_sink_c(150)
    graph.top.connect(graph.block, channel_interpolator(GEOMETRY, between_hz), dense)
    graph.top.msg_connect(graph.block, "paths", messages, "store")
    graph.top.msg_connect(graph.block, "paths", path_log(tmp_path / "log.csv"), "paths")
    run(graph.top)
    estimates, tags = Estimator(GEOMETRY).estimate_batch(frames), tags_of(graph.sink, "mhomp")
    for estimate, *results in zip(estimates, tags.values(), messages_of(messages), strict=True):
        assert named < set(estimate.faults)
        for result in results:
            assert result["faults"] == list(estimate.faults)
            for name in estimate.faults:
                np.testing.assert_array_equal(result[name], getattr(estimate.faults, name))
            for name in ("delay_std_s", "aoa_std_rad", "aod_std_rad", "aod_rad"):
                np.testing.assert_array_equal(result[name], getattr(estimate.paths, name))
    assert nmse_db(frames_of(dense, (4, 3, 150)), [e.channel_at(between_hz) for e in estimates]) < -100
    row = next(csv.DictReader((tmp_path / "log.csv").read_text().splitlines()))
    assert tuple(row["faults"].split()) == estimates[0].faults
    assert float(row["aod_std_rad"]) == pytest.approx(estimates[0].paths.aod_std_rad[0], rel=0.01)


def test_a_clean_frames_tag_names_no_fault():
    graph = estimator_graph(GEOMETRY, [source(random_frames(GEOMETRY, 1))])
    run(graph.top)
    assert tags_of(graph.sink, "mhomp")[0]["faults"] == []


def test_a_lasting_fault_is_logged_once():
    output = run_python("""
import os
from gnuradio import blocks, gr
from truth import uniform
from gr_mhomp.blocks import channel_estimator, channel_source
os.dup2(1, 2)
geometry, top = uniform(4, 3, 64), gr.top_block()
frames = channel_source(geometry, n_frames=600, faults="zero_guards")
top.connect(frames, channel_estimator(geometry), blocks.null_sink(8 * 64))
top.run()
""")
    assert output.count("fitting around a fault") == 1
    assert "bad_pilots 0-5,32,58-63" in output


def test_a_command_sets_what_to_ignore():
    frames = random_frames(GEOMETRY, 3)
    frames[:, 1] = frames[..., 7] = np.nan
    graph = estimator_graph(GEOMETRY, [source(frames)], ignore_rx=[1])
    graph.block.to_basic_block()._post(pmt.intern("command"), pmt.to_pmt({"ignore_pilots": [7]}))
    run(graph.top)
    assert [tag["status"] for tag in tags_of(graph.sink, "mhomp").values()] == ["ok"] * 3


@pytest.mark.parametrize("last_line_ends", [True, False])
@pytest.mark.parametrize(("version", "n_columns"), [(1, 13), (2, 18)])
def test_the_log_appends_to_a_stored_file_in_its_own_columns(tmp_path, version, n_columns, last_line_ends):
    log, stored = tmp_path / "log.csv", (CHECKOUT / f"tests/data/paths_v{version}.csv").read_text()
    log.write_text(stored if last_line_ends else stored.rstrip())
    top, block = gr.top_block(), channel_estimator(GEOMETRY)
    top.connect(source(random_frames(GEOMETRY, 2)), block, blocks.null_sink(8 * 64))
    top.msg_connect(block, "paths", path_log(log, append=True), "paths")
    run(top)
    rows = list(csv.reader(log.read_text().splitlines()))
    assert (len(rows), {len(row) for row in rows}, {row[12] for row in rows[1:]}) == (13, {n_columns}, {str(version)})


def test_the_calibration_block_learns_over_the_air():
    frames = simulate("chain_errors roll_off", 80)[0]
    top, sink = gr.top_block(), blocks.vector_sink_c(64)
    block = array_calibration(GEOMETRY, n_frames=40, measure_at_start=True, over_the_air=True)
    top.connect(source(frames), block, sink)
    run(top)
    # A weak chain stays noisy, since its noise is raised with it.
    faulty = [
        bool(set(e.faults) - {"noisy_rx"}) for e in Estimator(GEOMETRY).estimate_batch(frames_of(sink, GEOMETRY.shape))
    ]
    assert block.measurements() == 1
    assert np.mean(faulty[:40]) > 0.8 > 0.1 > np.mean(faulty[40:])

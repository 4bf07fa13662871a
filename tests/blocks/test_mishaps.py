"""What goes wrong in a long run."""

import signal
import subprocess
import sys

import numpy as np
import pmt
import pytest
from flowgraphs import estimator_graph, frames_of, run, run_python, source, stop, tags_of, until, until_more
from gnuradio import blocks, gr
from truth import random_frames, uniform

from gr_mhomp import Estimator
from gr_mhomp.blocks import channel_estimator, channel_source, nmse_meter

GEOMETRY = uniform(2, 2, 32)
FRAMES = random_frames(GEOMETRY, 50, snr_db=25)
CHANNELS = np.array([e.channel for e in Estimator(GEOMETRY).estimate_batch(FRAMES)])
ITEM_BYTES = 8 * 32


def results(sink):
    return [value for _, value in sorted(tags_of(sink, "mhomp").items())]


def command(block, message):
    block.to_basic_block()._post(pmt.intern("command"), message)


def test_bad_frames_are_marked_and_the_stream_stays_in_step():
    frames = FRAMES.copy()
    frames[3, 0, 1, 2], frames[4, 1, 1, 1], frames[5] = np.nan, np.inf, 0
    graph = estimator_graph(GEOMETRY, [source(frames)])
    run(graph.top)
    assert [r["status"] for r in results(graph.sink)[2:7]] == ["ok", "non_finite", "non_finite", "no_paths", "ok"]
    np.testing.assert_array_equal(
        frames_of(graph.sink, GEOMETRY.shape), CHANNELS * ~np.isin(range(50), [3, 4, 5])[:, None, None, None]
    )


def test_an_unexpected_error_marks_its_frame_and_is_logged_once(monkeypatch, capfd):
    graph, original = estimator_graph(GEOMETRY, [source(FRAMES)], 64), Estimator.estimate_batch

    def failing(self, frames, **keywords):
        if np.isin(frames[:, 0, 0, 0], FRAMES[[7, 30], 0, 0, 0]).any():
            raise MemoryError("injected")
        return original(self, frames, **keywords)

    monkeypatch.setattr(Estimator, "estimate_batch", failing)
    run(graph.top)
    assert [r["frame"] for r in results(graph.sink) if r["status"] == "error"] == [7, 30]
    np.testing.assert_array_equal(
        frames_of(graph.sink, GEOMETRY.shape), CHANNELS * ~np.isin(range(50), [7, 30])[:, None, None, None]
    )
    assert "".join(capfd.readouterr()).count("injected") == 1


@pytest.mark.parametrize(
    "message",
    [
        pmt.intern("faster"),
        pmt.from_long(3),
        pmt.to_pmt({"n_paths": -1}),
        pmt.to_pmt({"n_paths": 1, "colour": 2}),
        pmt.to_pmt({"max_paths": 200}),
        pmt.to_pmt({"delay_range_s": (0.0, 1.0)}),
        pmt.to_pmt({1: 2}),
        pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(3, 0)),
        pmt.to_pmt({"method": "omp", "steps": 20}),
    ],
)
def test_a_bad_command_is_logged_and_changes_nothing(message, capfd):
    graph = estimator_graph(GEOMETRY, [source(FRAMES)])
    command(graph.block, message)
    run(graph.top)
    np.testing.assert_array_equal(frames_of(graph.sink, GEOMETRY.shape), CHANNELS)
    assert "command rejected" in "".join(capfd.readouterr())


def test_commands_under_load_apply_between_frames():
    throttle = blocks.throttle(ITEM_BYTES, 20_000)
    graph = estimator_graph(GEOMETRY, [throttle], n_paths=1)
    graph.top.connect(source(FRAMES, repeat=True), throttle)
    graph.top.start()
    for n_paths, message in (
        (1, pmt.make_dict()),
        (2, pmt.to_pmt({"n_paths": 2})),
        (5, pmt.cons(pmt.intern("n_paths"), pmt.from_long(5))),
    ):
        command(graph.block, message)
        until(lambda n=n_paths: [len(r["gain"]) for r in results(graph.sink)[-1:]] == [n])
    stop(graph.top)
    counts = np.array([len(r["gain"]) for r in results(graph.sink)])
    assert np.all(np.diff(counts) >= 0)
    expected = {n: Estimator(GEOMETRY, n_paths=n).estimate_batch(FRAMES) for n in (1, 2, 5)}
    output = frames_of(graph.sink, GEOMETRY.shape)
    np.testing.assert_array_equal(output, [expected[n][index % 50].channel for index, n in enumerate(counts)])


def test_a_stream_that_ends_in_mid_frame_gives_the_whole_ones():
    graph = estimator_graph(GEOMETRY, [source(FRAMES.reshape(-1, 32)[:-1])])
    run(graph.top)
    np.testing.assert_array_equal(frames_of(graph.sink, GEOMETRY.shape), CHANNELS[:-1])


def test_a_slow_consumer_loses_nothing():
    top, sink, slow = gr.top_block(), blocks.vector_sink_c(32), blocks.throttle(ITEM_BYTES, 10_000)
    slow.set_max_noutput_items(7)
    top.connect(source(np.tile(FRAMES, (20, 1, 1, 1))), channel_estimator(GEOMETRY), slow, sink)
    run(top)
    np.testing.assert_array_equal(frames_of(sink, GEOMETRY.shape), np.tile(CHANNELS, (20, 1, 1, 1)))


def test_two_estimators_in_one_flowgraph():
    upstream, other_sink = source(FRAMES), blocks.vector_sink_c(32)
    graph = estimator_graph(GEOMETRY, [upstream], threads=2)
    graph.top.connect(upstream, channel_estimator(GEOMETRY, method="momp"), other_sink)
    run(graph.top)
    np.testing.assert_array_equal(frames_of(graph.sink, GEOMETRY.shape), CHANNELS)
    other = [e.channel for e in Estimator(GEOMETRY, method="momp").estimate_batch(FRAMES)]
    np.testing.assert_array_equal(frames_of(other_sink, GEOMETRY.shape), other)


@pytest.mark.parametrize("interruption", ["restart", "lock"])
def test_interruptions_keep_frames_aligned(interruption):
    top, upstream, meter = gr.top_block(), channel_source(GEOMETRY, "random", 30), nmse_meter(GEOMETRY)
    top.connect(upstream, channel_estimator(GEOMETRY, threads=2), meter)
    top.connect((upstream, 1), (meter, 1))
    top.start()
    for _ in range(4):
        until_more(meter.frames, 200)
        if interruption == "restart":
            stop(top)
            top.start()
        else:
            top.lock()
            top.unlock()
    until_more(meter.frames, 200)
    stop(top)
    assert meter.nmse_db() < -35


def test_an_estimator_joins_a_running_flowgraph_behind_a_copy():
    geometry = uniform(16, 4, 256)
    frame, sink, idle = random_frames(geometry, 1), blocks.vector_sink_c(256), blocks.null_sink(8 * 256)
    top, upstream, block = gr.top_block(), source(frame, repeat=True), channel_estimator(geometry)
    top.connect(upstream, idle)
    top.start()
    top.lock()
    top.connect(upstream, blocks.copy(8 * 256), block, sink)
    top.unlock()
    until(lambda: len(sink.tags()) > 2)
    stop(top)
    assert [result["frame"] for result in results(sink)[:3]] == [0, 1, 2]


PREAMBLE = """
import gc, weakref
from gnuradio import blocks, gr
from gr_mhomp import Geometry
from gr_mhomp.blocks import channel_estimator, channel_source
geometry = Geometry.uniform(2, 2, 32, 1e6)
"""


def test_blocks_live_as_long_as_their_flowgraph_and_no_longer():
    output = run_python(
        PREAMBLE
        + """
import threading, time
class Wrapped(gr.hier_block2):
    def __init__(self):
        gr.hier_block2.__init__(self, "wrapped", gr.io_signature(1, 1, 256), gr.io_signature(1, 1, 256))
        self.connect(self, channel_estimator(geometry), self)

alive, sizes = weakref.WeakSet(), set()
for _ in range(20):
    top, sink, block = gr.top_block(), blocks.vector_sink_c(32), channel_estimator(geometry, threads=2)
    alive.add(block)
    top.connect(channel_source(geometry, n_frames=5), block, Wrapped(), sink)
    del block
    gc.collect()
    top.run()
    sizes.add(len(sink.data()))
del top
gc.collect()
time.sleep(0.5)
print(sizes, len(alive), sum(type(each) is channel_estimator for each in gc.get_objects()))
print(sum(thread.name.startswith("mhomp") for thread in threading.enumerate()))
"""
    )
    assert output.split() == ["{640}", "0", "0", "0"]


def test_ctrl_c_ends_the_run():
    code = (
        PREAMBLE
        + """
import threading
top = gr.top_block()
top.connect(channel_source(geometry), channel_estimator(geometry, threads=2), blocks.null_sink(256))
threading.Timer(0.5, print, ["running"], {"flush": True}).start()
top.run()
print("stopped")
"""
    )
    restore = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"  # a background shell ignores it
    )
    with subprocess.Popen([sys.executable, "-c", restore + code], stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "running\n"
            process.send_signal(signal.SIGINT)
            assert (process.communicate(timeout=30)[0], process.returncode) == ("stopped\n", 0)
        finally:
            process.kill()

"""Build and run real flowgraphs, always under a time-out."""

import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pmt
from gnuradio import blocks, gr

from gr_mhomp.blocks import channel_estimator

TIME_OUT_S = 60


def wait(top, time_out_s=TIME_OUT_S):
    waiter = threading.Thread(target=top.wait, daemon=True)
    waiter.start()
    waiter.join(time_out_s)
    if waiter.is_alive():
        top.stop()
        raise TimeoutError("the flowgraph hung")


def run(top, *max_noutput_items):
    top.start(*max_noutput_items)
    wait(top)


def stop(top):
    top.stop()
    wait(top)


def until(condition):
    deadline = time.monotonic() + TIME_OUT_S
    while not condition():
        assert time.monotonic() < deadline, "the flowgraph made no progress"
        time.sleep(0.005)


def until_more(counter, more):
    goal = counter() + more
    until(lambda: counter() >= goal)


def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.intern("test")))


def rx_time(seconds, fraction=0.0):
    return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))


def source(items, tags=(), repeat=False):
    items = np.asarray(items, np.complex64)
    return blocks.vector_source_c(items.ravel(), repeat, items.shape[-1] if items.ndim > 1 else 1, list(tags))


def tags_of(sink, key):
    """{offset: value}"""
    return {each.offset: pmt.to_python(each.value) for each in sink.tags() if str(each.key) == key}


def frames_of(sink, shape):
    return np.array(sink.data(), np.complex64).reshape(-1, *shape)


def messages_of(debug):
    return [pmt.to_python(debug.get_message(index)) for index in range(debug.num_messages())]


def estimator_graph(geometry, sources, table_rows=None, **options):
    """The estimator between the given sources, one a port, and sinks on its outputs."""
    top, block, sink = gr.top_block(), channel_estimator(geometry, **options), blocks.vector_sink_c(geometry.n_pilots)
    for port, each in enumerate(sources):
        top.connect(each, (block, port))
    top.connect(block, sink)
    table = None
    if table_rows:
        table = blocks.vector_sink_f(5 * table_rows)
        top.connect((block, 1), table)
    return SimpleNamespace(top=top, block=block, sink=sink, table=table)


def run_python(code, **keywords):
    """In a process of its own, for what might crash it."""
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=200, cwd=Path(__file__).parent, **keywords
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout

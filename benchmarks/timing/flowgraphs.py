"""The block in a flowgraph: the rate that it sustains, and how long a frame waits for its tag."""

import threading
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from common import FRAMES, Shape, print_table, seconds, simulate, uniform
from gnuradio import blocks, gr

from gr_mhomp import Estimator
from gr_mhomp.blocks import channel_estimator
from gr_mhomp.support.checks import Array, shape_label

_IDLE_S = 0.002  # between frames, so that every thread has gone to sleep


def block_rate(shape: Shape, frames: Array, duration_s: float, **options: Any) -> float:
    """Between a vector source and a null sink, which need their share of the cores too."""
    top, block = gr.top_block(), channel_estimator(uniform(shape), **options)
    top.connect(
        blocks.vector_source_c(frames.ravel(), True, shape[2]), block, blocks.null_sink(gr.sizeof_gr_complex * shape[2])
    )
    top.start()
    marks = []
    for pause_s in (0.3, duration_s):
        time.sleep(pause_s)
        written = block.nitems_written(0)
        while block.nitems_written(0) == written:  # frames come in batches, so time the end of one
            time.sleep(0.001)
        marks.append((time.perf_counter(), block.nitems_written(0) / (shape[0] * shape[1])))
    top.stop()
    top.wait()
    return float((marks[1][1] - marks[0][1]) / (marks[1][0] - marks[0][0]))


def sustained_row(shape: Shape, count: int, duration_s: float) -> list[str]:
    """The median of five runs of each, taken in turn."""
    frames = simulate(shape, count)[0]
    estimators, channels = [Estimator(uniform(shape), threads=threads) for threads in (1, 2)], np.zeros_like(frames)
    repeats = max(1, round(duration_s / seconds(estimators[0].estimate_batch, frames)))

    def library_rate(estimator: Estimator) -> float:
        return (
            count * repeats / seconds(lambda: [estimator.estimate_batch(frames, out=channels) for _ in range(repeats)])
        )

    settings: list[dict[str, Any]] = [{}, {"light_tags": True}, {"threads": 2}]
    runs = [
        [*map(library_rate, estimators), *(block_rate(shape, frames, duration_s, **each) for each in settings)]
        for _ in range(5)
    ]
    one, two, block_one, light, block_two = np.median(runs, axis=0)
    return [
        shape_label(shape),
        f"{one:.0f}",
        f"{two:.0f} ({two / one:.2f})",
        f"{block_one:.0f} ({block_one / one:.2f})",
        f"{light:.0f} ({light / one:.2f})",
        f"{block_two:.0f} ({block_two / block_one:.2f})",
    ]


def sustained() -> None:
    header = [
        "frames/s",
        "library",
        "2 threads (over 1)",
        "block (over library)",
        "with light tags (over library)",
        "block, 2 threads (over 1)",
    ]
    print_table(header, [sustained_row(shape, count // 6, 1.0) for shape, count in FRAMES.items()])


class Sender(gr.sync_block):
    """One frame at a time. Its last vector comes after a pause, as the end of a frame on the air does."""

    def __init__(self, frames: Array, received: threading.Semaphore) -> None:
        super().__init__("sender", None, [(np.complex64, frames.shape[-1])])
        self._frames, self._received = frames.reshape(len(frames), -1, frames.shape[-1]), received
        self._sent = 0
        self.sent_s: list[float] = []

    def work(self, _: Sequence[Array], outputs: Sequence[Array]) -> int:
        frame, vector = divmod(self._sent, self._frames.shape[1])
        if frame == len(self._frames):
            return -1
        if vector == 0 and frame:
            self._received.acquire(timeout=10)
        left = self._frames[frame, vector:]
        count = min(max(len(left) - 1, 1), len(outputs[0]))
        outputs[0][:count], self._sent = left[:count], self._sent + count
        if len(left) == 1:
            time.sleep(_IDLE_S)
            self.sent_s.append(time.perf_counter())
        return count


class Listener(gr.sync_block):
    """Notes when each frame's first item, which carries the tag, comes in."""

    def __init__(self, shape: Shape, received: threading.Semaphore) -> None:
        super().__init__("listener", [(np.complex64, shape[2])], None)
        self._vectors, self._received = shape[0] * shape[1], received
        self.heard_s: list[float] = []

    def work(self, inputs: Sequence[Array], _: Sequence[Array]) -> int:
        first, count = self.nitems_read(0), len(inputs[0])
        if first % self._vectors == 0:
            self.heard_s.append(time.perf_counter())
        if (first + count) % self._vectors == 0:
            self._received.release()
        return count


def one_frame_gain(shape: Shape, frames: Array) -> float:
    """Of a second thread, on the same frames in turn."""
    one, two = (Estimator(uniform(shape), threads=threads) for threads in (1, 2))
    return float(np.median([seconds(one.estimate, frame) / seconds(two.estimate, frame) for frame in frames]))


def latency() -> None:
    rows = []
    for shape, count in FRAMES.items():
        frames, received = simulate(shape, count // 4)[0], threading.Semaphore(0)
        top, sender, listener = gr.top_block(), Sender(frames, received), Listener(shape, received)
        top.connect(sender, channel_estimator(uniform(shape)), listener)
        top.run()
        waits_ms = np.percentile(1e3 * np.subtract(listener.heard_s, sender.sent_s), [50, 99])
        gain = np.median([one_frame_gain(shape, frames) for _ in range(7)])
        rows.append([shape_label(shape), *(f"{each:.2f}" for each in (*waits_ms, gain))])
    print_table(["last sample to tag", "median ms", "99% ms", "one estimate, times faster on 2 threads"], rows)

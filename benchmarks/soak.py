"""Stream a million small frames, bad and faulty ones among them, through the estimator and the tracker.

It shows that none is lost and that memory stays flat.
"""

import argparse
import threading
import time
from collections.abc import Sequence

import numpy as np
import pmt
from common import FAULTY_RADIOS, resident_mb, samples_with, simulate, uniform
from gnuradio import blocks, gr

from gr_mhomp import Estimator
from gr_mhomp.blocks import channel_estimator, nmse_meter, path_tracker
from gr_mhomp.support.checks import Array

SHAPE = (4, 4, 64)
VECTORS, ITEM = SHAPE[0] * SHAPE[1], (np.complex64, SHAPE[2])
CYCLE = 1000
ALLOWED_GROWTH_MB = 8
MOST_QUEUED_MESSAGES = 500


class Pacer(gr.sync_block):
    """Messages have no back-pressure, and the tracker is the slower: this holds the stream back, as a radio would."""

    def __init__(self, tracker: path_tracker) -> None:
        super().__init__("pacer", [ITEM], [ITEM])
        self.set_output_multiple(VECTORS * CYCLE // 4)  # small calls would fight the tracker for the interpreter
        self._tracker = tracker

    def work(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        while self._tracker.nmsgs(pmt.intern("paths")) > MOST_QUEUED_MESSAGES:
            time.sleep(0.01)
        outputs[0][:] = inputs[0]
        return len(outputs[0])


def cycle_of_frames() -> Array:
    """In each hundred, twelve come through faulty radios and four are no channel at all."""
    frames = simulate(SHAPE, CYCLE)[0]
    for first, faults in enumerate(FAULTY_RADIOS):
        frames[10 + first :: 100] = [sample.noisy(20) for sample in samples_with(faults, SHAPE, CYCLE // 100)]
    frames[7::100, 1, 2, 3], frames[41::100, 0, 0, 0], frames[77::100] = np.nan, np.inf, 0
    frames[90::100] *= np.float32(1e30)
    return frames


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1_000_000, help=f"a multiple of {CYCLE}")
    total, geometry, frames = max(1, parser.parse_args().frames // CYCLE) * CYCLE, uniform(SHAPE), cycle_of_frames()
    # With ones added to both, a bad frame's zeros are compared too.
    expected = Estimator(geometry).estimate_batch(frames).channels + 1

    top, meter, tracker = gr.top_block(), nmse_meter(geometry), path_tracker(geometry)
    estimator, pacer = channel_estimator(geometry), Pacer(tracker)
    source = blocks.vector_source_c(frames.ravel(), True, SHAPE[2])
    limit = blocks.head(np.dtype(ITEM).itemsize, total * VECTORS)
    top.connect(source, limit, pacer, estimator, blocks.add_const_vcc([1] * SHAPE[2]), meter)
    top.connect(blocks.vector_source_c(expected.ravel(), True, SHAPE[2]), (meter, 1))
    top.msg_connect(estimator, "paths", tracker, "paths")
    runner, memory_mb = threading.Thread(target=top.run, daemon=True), {}
    runner.start()
    while runner.is_alive():
        tenth = 10 * meter.frames() // total
        if tenth not in memory_mb:
            memory_mb[tenth] = resident_mb()
            print(f"{meter.frames():>9} frames, {memory_mb[tenth]:.1f} MB", flush=True)
        runner.join(0.05)

    settled = [size for tenth, size in memory_mb.items() if tenth >= 2] or [0.0]
    lost, growth_mb, equal = total - meter.frames(), max(settled) - settled[0], meter.nmse_db() < -200
    print(f"{meter.frames()} frames out, {lost} lost, {'all' if equal else 'NOT all'} equal to the library's")
    print(f"memory grew by {growth_mb:.1f} MB after the first fifth")
    return int(lost != 0 or not equal or growth_mb > ALLOWED_GROWTH_MB)


if __name__ == "__main__":
    raise SystemExit(main())

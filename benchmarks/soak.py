"""Stream a million small frames, bad ones among them, and show that none is lost and memory stays flat."""

import argparse
import threading

import numpy as np
from common import resident_mb, simulate, uniform
from gnuradio import blocks, gr

from gr_mhomp import Estimator
from gr_mhomp.blocks import channel_estimator, nmse_meter

SHAPE = (4, 4, 64)
CYCLE = 1000
ALLOWED_GROWTH_MB = 8


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1_000_000, help=f"a multiple of {CYCLE}")
    cycles = max(1, parser.parse_args().frames // CYCLE)
    geometry, frames, item = uniform(SHAPE), simulate(SHAPE, CYCLE)[0], gr.sizeof_gr_complex * SHAPE[2]
    frames[7::100, 1, 2, 3], frames[41::100, 0, 0, 0], frames[77::100] = np.nan, np.inf, 0
    frames[90::100] *= np.float32(1e30)
    # With ones added to both, a bad frame's zeros are compared too.
    expected = Estimator(geometry).estimate_batch(frames).channels + 1

    top, meter = gr.top_block(), nmse_meter(geometry)
    source, limit = (
        blocks.vector_source_c(frames.ravel(), True, SHAPE[2]),
        blocks.head(item, cycles * CYCLE * geometry.n_pairs),
    )
    top.connect(source, limit, channel_estimator(geometry), blocks.add_const_vcc([1] * SHAPE[2]), meter)
    top.connect(blocks.vector_source_c(expected.ravel(), True, SHAPE[2]), (meter, 1))
    runner, memory_mb = threading.Thread(target=top.run, daemon=True), {}
    runner.start()
    while runner.is_alive():
        tenth = 10 * meter.frames() // (cycles * CYCLE)
        if tenth not in memory_mb:
            memory_mb[tenth] = resident_mb()
            print(f"{meter.frames():>9} frames, {memory_mb[tenth]:.1f} MB", flush=True)
        runner.join(0.05)

    settled = [size for tenth, size in memory_mb.items() if tenth >= 2] or [0.0]
    lost, growth_mb, equal = cycles * CYCLE - meter.frames(), max(settled) - settled[0], meter.nmse_db() < -200
    print(f"{meter.frames()} frames out, {lost} lost, {'all' if equal else 'NOT all'} equal to the library's")
    print(f"memory grew by {growth_mb:.1f} MB after the first fifth")
    return int(lost != 0 or not equal or growth_mb > ALLOWED_GROWTH_MB)


if __name__ == "__main__":
    raise SystemExit(main())

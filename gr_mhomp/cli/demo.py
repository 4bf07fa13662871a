"""`gr-mhomp demo`"""

import argparse
import threading
import time
from pathlib import Path

import numpy as np
from tqdm import tqdm

from gr_mhomp.blocks import _pmt, channel_estimator, channel_source, nmse_meter
from gr_mhomp.cli.shared import _flags
from gr_mhomp.cli.shared._plots import plot_true_and_found
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.model.paths import Paths
from gr_mhomp.model.quantities import power_db
from gr_mhomp.sweep.trials import match_paths


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--frames", type=int, default=100, help="default 100")
    parser.add_argument("--snr-db", type=float, default=10.0, help="default 10")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plot", type=_flags.picture, default=Path("mhomp_demo.png"), help="default mhomp_demo.png")


def run(arguments: argparse.Namespace) -> int:
    from gnuradio import blocks, gr  # after gr_mhomp.blocks, which explains how to get it

    _flags.check_outputs([arguments.plot])
    geometry = Geometry.uniform(
        n_rx=64, n_tx=32, n_pilots=256, pilot_spacing_hz=180e3
    )  # their window holds every delay
    source = channel_source(geometry, "etoile", arguments.snr_db, arguments.seed, n_frames=arguments.frames)
    estimator, results = channel_estimator(geometry), blocks.message_debug()
    before, after = nmse_meter(geometry), nmse_meter(geometry)
    top = gr.top_block()
    top.connect(source, estimator, after)
    top.connect(source, before)
    for meter in (before, after):
        top.connect((source, 1), (meter, 1))
    top.msg_connect(estimator, "paths", results, "store")

    print(f"Paris Etoile, ray-traced: 64 x 32 antennas, 256 pilots, {arguments.snr_db:g} dB SNR", flush=True)
    with tqdm(total=arguments.frames, unit="frame") as bar:
        start = time.perf_counter()
        top.start()
        try:
            waiter = threading.Thread(target=top.wait, daemon=True)
            waiter.start()
            while waiter.is_alive():
                waiter.join(0.1)
                bar.update(after.frames() - bar.n)
        finally:
            top.stop()
            top.wait()
        seconds = time.perf_counter() - start
    if after.frames() < arguments.frames:
        raise ValueError(f"the flowgraph ended after {after.frames()} frames; its log is above")

    print(f"\nNMSE before {before.nmse_db():7.1f} dB\nNMSE after  {after.nmse_db():7.1f} dB")
    print(f"{arguments.frames / seconds:.0f} frames per second, simulation included\n")
    first = results.get_message(0)
    truth, found = _pmt.paths_from_pmt(_pmt.entry(first, "true_paths")), _pmt.paths_from_pmt(first)
    _print_paths(geometry, truth, found)
    plot_true_and_found(arguments.plot, truth, found, f"Frame 0: {len(truth)} true paths, {len(found)} found")
    print(f"\nSaved {arguments.plot}")
    return 0


def _print_paths(geometry: Geometry, truth: Paths, found: Paths) -> None:
    def describe(paths: Paths, index: int | None) -> str:
        if index is None:
            return f"{'-':>9}" * 4
        angles_deg = np.degrees([paths.aoa_rad[index], paths.aod_rad[index]])
        level_db = power_db(paths, abs(truth.gain[0]))[index]
        return f"{paths.delay_s[index] * 1e9:9.2f}{angles_deg[0]:9.2f}{angles_deg[1]:9.2f}{level_db:9.1f}"

    match = match_paths(geometry, truth, found)
    heading = f"{'delay ns':>9}{'AoA deg':>9}{'AoD deg':>9}{'dB':>9}"
    print(f"{'true paths of frame 0':^36}  |{'found':^36}\n{heading}  |{heading}")
    for true in range(len(truth)):
        print(f"{describe(truth, true)}  |{describe(found, match.get(true))}")
    for got in sorted(set(range(len(found))) - set(match.values())):
        print(f"{describe(truth, None)}  |{describe(found, got)}")

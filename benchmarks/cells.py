"""How long a cell search takes, and whether receiver and estimator keep up. It also makes the example's recording."""

import argparse
import time
from pathlib import Path

import numpy as np
from common import print_table, resident_mb, seconds
from gnuradio import blocks, gr

from gr_mhomp import Geometry, Paths, circle, find_cells
from gr_mhomp.blocks import cell_receiver, channel_estimator
from gr_mhomp.sim.base_station import BaseStation, heard
from gr_mhomp.sim.channels import gaussian
from gr_mhomp.support.checks import Array

CARRIER_HZ, OFFSET_HZ = 806e6, 6.2e3
SCENE = Paths(
    np.array([0, 1.1e-6, 2.6e-6]), np.radians([60, 115, 85]), np.radians([80, 60, 100]), np.array([1, 0.5j, -0.3])
)
RECEIVERS = {"19.2 MS/s, one antenna": (19.2e6, np.zeros(1)), "2.4 MS/s, five antennas": (2.4e6, circle(5))}


def recording(station: BaseStation, rate_hz: float, positions: Array | list[float], n_rays: int = 0) -> Array:
    """40 ms that can be repeated, at 20 dB SNR. The rays are scattering, 5 dB under the paths."""
    rng, geometry = np.random.default_rng(0), Geometry([0.0], positions, np.arange(station.n_ports) / 2)
    rays = (
        rng.exponential(0.4e-6, n_rays),
        *rng.uniform(0, np.pi, (2, n_rays)),
        gaussian(rng, (n_rays,)) * (0.4 / (n_rays or 1)) ** 0.5,
    )
    paths = Paths(*map(np.append, (SCENE.delay_s, SCENE.aoa_rad, SCENE.aod_rad, SCENE.gain), rays))
    samples = heard(station.samples(rng), station.sample_rate_hz, geometry, paths, rate_hz)
    samples *= np.exp(2j * np.pi * OFFSET_HZ / rate_hz * np.arange(samples.shape[1]))
    return (samples + 0.1 * (rate_hz / 15e3) ** 0.5 * gaussian(rng, samples.shape)).astype(np.complex64)


def search_row(rate_hz: float) -> list[str]:
    samples = np.tile(recording(BaseStation(301, 50, 2), rate_hz, [0.0]), 2)
    assert [cell.cell_id for cell in find_cells(samples, rate_hz, CARRIER_HZ)] == [301]
    return [f"{rate_hz / 1e6:g} MS/s", f"{seconds(find_cells, samples, rate_hz, CARRIER_HZ):.1f}"]


def stream_row(name: str, duration_s: float) -> list[str]:
    rate_hz, positions = RECEIVERS[name]
    samples = recording(BaseStation(301, 100, 2), rate_hz, positions, n_rays=20)
    cell, top = find_cells(samples[:1], rate_hz, CARRIER_HZ)[0], gr.top_block()
    receiver = cell_receiver(cell, rate_hz, CARRIER_HZ, len(samples), rx_positions=positions)
    geometry = receiver.geometry
    for port, row in enumerate(samples):
        limit = blocks.head(gr.sizeof_gr_complex, int(duration_s * rate_hz))
        top.connect(blocks.vector_source_c(row, True), limit, (receiver, port))
    top.connect(receiver, channel_estimator(geometry, estimate_aod=False), blocks.null_sink(8 * geometry.n_pilots))
    began_s, memory_mb = time.perf_counter(), []
    top.start()
    while receiver.nitems_read(0) < int(duration_s * rate_hz):
        time.sleep(0.02)
        memory_mb.append(resident_mb())
    top.wait()
    speed, growth_mb = duration_s / (time.perf_counter() - began_s), memory_mb[-1] - memory_mb[len(memory_mb) // 10]
    frames = f"{receiver.frames_found()} of {200 * duration_s:.0f}"
    return [name, str(geometry), f"{speed:.1f}", frames, f"{growth_mb:+.1f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600, help="of signal")
    parser.add_argument("--write-example", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    if arguments.write_example:
        for antenna, row in enumerate(recording(BaseStation(301, 15, 2), 3.84e6, [-0.25, 0.25])):
            row.view(np.float32).round().astype(np.int8).tofile(arguments.write_example / f"cell_rx{antenna}.cs8")
    else:
        print_table(["a search of 80 ms", "seconds"], [search_row(rate_hz) for rate_hz in (1.92e6, 19.2e6)])
        header = ["receiver and estimator", "frame", "speed over real time", "frames", "growth of memory, MB"]
        print_table(header, [stream_row(name, arguments.seconds) for name in RECEIVERS])

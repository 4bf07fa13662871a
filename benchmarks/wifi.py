"""Whether two antennas of Wi-Fi keep up with 20 MS/s at 1,000 packets a second.

It also makes the example's recording.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import scipy.fft
from common import print_table, seconds
from gnuradio import blocks, gr

from gr_mhomp import Geometry, Paths
from gr_mhomp.blocks import channel_estimator, wifi_receiver
from gr_mhomp.model.paths import channel_of
from gr_mhomp.sim.channels import gaussian
from gr_mhomp.sim.wifi import mac_frame, packet
from gr_mhomp.support.checks import Array

SENDER = "02:00:00:00:00:01"
SCENE = Paths(np.array([0, 220e-9, 480e-9]), np.radians([60, 115, 85]), np.zeros(3), np.array([1, 0.5j, -0.3]))
STREAM_SECONDS, SAMPLE_RATE_HZ = 10, 20e6


def recording(n_packets: int, period: int, n_symbols: int, rate_mbps: int) -> Array:
    """Two antennas at 25 dB SNR and an offset of 40 kHz."""
    rng = np.random.default_rng(0)
    frames = (mac_frame(SENDER, rng.bytes(n_symbols * rate_mbps // 2 - 23)) for _ in range(n_packets))
    sent = np.concatenate([np.pad(packet(each, rate_mbps), (100, period - 500 - 80 * n_symbols)) for each in frames])
    response = channel_of(Geometry([0.0], [-0.25, 0.25]), SCENE, scipy.fft.fftfreq(len(sent), 1 / SAMPLE_RATE_HZ))[:, 0]
    heard = scipy.fft.ifft(scipy.fft.fft(sent) * response) * np.exp(
        2j * np.pi * 40e3 / SAMPLE_RATE_HZ * np.arange(len(sent))
    )
    return (0.1 * (heard + 10 ** (-25 / 20) * gaussian(rng, heard.shape))).astype(np.complex64)


def throughput(rate_mbps: int) -> list[str]:
    """Packets fill half of the time."""
    top, receiver, frames = gr.top_block(), wifi_receiver(2, sender=SENDER), blocks.null_sink(gr.sizeof_gr_complex * 52)
    for port, samples in enumerate(recording(20, 20_000, 120, rate_mbps)):
        limit = blocks.head(gr.sizeof_gr_complex, int(STREAM_SECONDS * SAMPLE_RATE_HZ))
        top.connect(blocks.vector_source_c(samples, True), limit, (receiver, port))
    top.connect(receiver, channel_estimator(receiver.geometry, frame_tag="frame_start"), frames)
    cpu_s = time.process_time()
    wall_s = seconds(top.run)
    busy = (time.process_time() - cpu_s) / STREAM_SECONDS
    return [
        str(rate_mbps),
        f"{STREAM_SECONDS / wall_s:.1f}",
        f"{frames.nitems_read(0) // 2} of {1000 * STREAM_SECONDS}",
        f"{busy:.2f}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write-example", type=Path, metavar="FOLDER")
    if folder := parser.parse_args().write_example:
        for antenna, samples in enumerate(recording(6, 1000, 4, 24)):
            samples.tofile(folder / f"wifi_rx{antenna}.cfile")
    else:
        print_table(
            ["Mb/s", "speed over real time", "packets named and estimated", "cores busy"],
            list(map(throughput, (6, 24, 54))),
        )

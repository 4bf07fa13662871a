"""The radio loop through the virtual radio: its accuracy at 4x2, and the sample rate of the 2x2 receive chain."""

import math
import time

import numpy as np
import pmt
from common import print_table, seconds
from gnuradio import blocks, gr

from gr_mhomp import Sounding
from gr_mhomp.blocks import (
    array_calibration,
    channel_estimator,
    mimo_equaliser,
    sounding_receiver,
    sounding_transmitter,
    virtual_radio,
)
from gr_mhomp.support.checks import Array

RATE_HZ = 10e6
DELAYS_S, AOAS_RAD, AODS_RAD = np.array([1.3, 6.75, 14.2]) / RATE_HZ, [1.1, 2.0, 1.5], [1.9, 1.0, 1.4]
CALIBRATION_FRAMES, FRAMES = 60, 1000
STREAM_SECONDS = 20
QAM = np.add.outer([-3, -1, 1, 3], [-3j, -1j, 1j, 3j]).ravel() / 10**0.5


def through_the_air(top: gr.top_block, sounding: Sounding, n_frames: int, **options: float) -> virtual_radio:
    transmitter = sounding_transmitter(sounding)
    if sounding.payload_symbols:
        size = len(sounding.data_carriers)
        top.connect(blocks.vector_source_c(np.random.default_rng(0).choice(QAM, 1000 * size), True, size), transmitter)
    radio = virtual_radio(sounding, DELAYS_S, AOAS_RAD, AODS_RAD, [1, 0.6j, -0.4], **options)  # type: ignore[arg-type]
    for port in range(sounding.n_tx):
        top.connect(
            (transmitter, port), blocks.head(gr.sizeof_gr_complex, n_frames * sounding.period_samples), (radio, port)
        )
    return radio


def receive(top: gr.top_block, sounding: Sounding, sources: list, calibrate: bool) -> blocks.message_debug:
    receiver = sounding_receiver(sounding)
    estimator = channel_estimator(sounding.geometry, frame_tag="frame_start")
    results = blocks.message_debug()
    for port, source in enumerate(sources):
        top.connect(source, (receiver, port))
    calibration = array_calibration(sounding.geometry, measure_at_start=calibrate)
    top.connect(receiver, calibration, estimator, blocks.null_sink(gr.sizeof_gr_complex * sounding.geometry.n_pilots))
    if sounding.payload_symbols:
        equaliser = mimo_equaliser(sounding, constellation=QAM)
        top.connect(estimator, equaliser, blocks.null_sink(gr.sizeof_gr_complex * len(sounding.data_carriers)))
        top.connect((receiver, 1), (equaliser, 1))
    top.msg_connect(estimator, "paths", results, "store")
    return results


def accuracy(offset_carriers: float, clock_offset_ppm: float, seed: int) -> list[str]:
    sounding, top = Sounding(n_rx=4, n_tx=2, sample_rate_hz=RATE_HZ, frame_period_s=5e-4), gr.top_block()
    radio = through_the_air(
        top,
        sounding,
        CALIBRATION_FRAMES + FRAMES,
        seed=seed,
        splitter_s=(CALIBRATION_FRAMES - 5) * sounding.frame_period_s,
        freq_offset_hz=offset_carriers * sounding.subcarrier_spacing_hz,
        clock_offset_ppm=clock_offset_ppm,
        start_delay_s=seed * 0.37e-4,
        chain_phase_rad=np.pi,
        chain_gain_db=2,
        chain_delay_s=1 / RATE_HZ,
    )
    results = receive(top, sounding, [(radio, port) for port in range(4)], True)
    top.run()
    found = [pmt.to_python(results.get_message(index)) for index in range(results.num_messages())]
    found = [each for each in found if sum(each["rx_time"]) > (CALIBRATION_FRAMES - 0.5) * sounding.frame_period_s]
    angles_deg = np.degrees([[each["aoa_rad"][0] - AOAS_RAD[0], each["aod_rad"][0] - AODS_RAD[0]] for each in found])
    delays = [
        np.abs(np.subtract.outer(each["delay_s"] - each["delay_s"][0], DELAYS_S[1:] - DELAYS_S[0])).min(axis=0)
        * RATE_HZ
        for each in found
    ]
    return [
        f"{offset_carriers:+g}",
        f"{clock_offset_ppm:+g}",
        str(len(found)),
        *(f"{rms(a):.2f}" for a in angles_deg.T),
        f"{rms(np.array(delays)):.4f}",
        f"{np.max(delays):.3f}",
    ]


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def throughput(rate_hz: float, payload_share: float) -> list[str]:
    """Ten recorded periods go round and round, so that the virtual radio takes no share of the cores."""
    n_symbols, top = math.ceil(payload_share * 0.01 * rate_hz / 288), gr.top_block()
    sounding = Sounding(n_rx=2, n_tx=2, sample_rate_hz=rate_hz, payload_symbols=n_symbols)
    radio = through_the_air(top, sounding, 11, freq_offset_hz=3e4, snr_db=30)
    sinks = [blocks.vector_sink_c() for _ in range(2)]
    for port, sink in enumerate(sinks):
        top.connect((radio, port), sink)
    top.run()
    top, limits = gr.top_block(), [blocks.head(gr.sizeof_gr_complex, int(STREAM_SECONDS * rate_hz)) for _ in sinks]
    for sink, limit in zip(sinks, limits, strict=True):
        top.connect(blocks.vector_source_c(sink.data()[: 10 * sounding.period_samples], True), limit)
    results, cpu_s = receive(top, sounding, limits, False), time.process_time()
    wall_s = seconds(top.run)
    return [
        f"{rate_hz / 1e6:g}",
        f"{payload_share:.0%}",
        f"{STREAM_SECONDS / wall_s:.1f}",
        f"{results.num_messages()} of {STREAM_SECONDS * 100}",
        f"{(time.process_time() - cpu_s) / STREAM_SECONDS:.2f}",
    ]


if __name__ == "__main__":
    rows = [accuracy(*case, seed) for seed, case in enumerate([(1.5, 20), (-1.5, -20), (1.0, 20), (0.3, -20)], 1)]
    print_table(
        [
            "offset, subcarriers",
            "clock, ppm",
            f"found of {FRAMES}",
            "arrival RMS, deg",
            "departure RMS, deg",
            "delay difference RMS, samples",
            "worst",
        ],
        rows,
    )
    print_table(
        ["MS/s", "payload", "speed over real time", "frames estimated", "cores busy"],
        [throughput(10e6, 0), throughput(5e6, 0.5)],
    )

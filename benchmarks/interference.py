"""Symbol errors beside an interferer, with and without the equaliser's nulling; and the time of such a frame."""

import numpy as np
from common import MEDIUM, print_table, seconds, simulate, uniform
from gnuradio import blocks, gr

from gr_mhomp import Estimator, Sounding
from gr_mhomp.blocks import channel_estimator, mimo_equaliser, sounding_receiver, sounding_transmitter, virtual_radio
from gr_mhomp.sim.channels import gaussian

QAM = np.add.outer([-3, -1, 1, 3], [-3j, -1j, 1j, 3j]).ravel() / 10**0.5
SOUNDING = Sounding(n_rx=4, n_tx=2, sample_rate_hz=2e6, payload_symbols=8, frame_period_s=2.5e-3)
N_SCENES, N_FRAMES = 20, 10


def error_rates(level_db: float | None, seed: int) -> list[float]:
    """With the default estimator, and with a strict one, which takes the noise for white. A lost frame is wrong."""
    rng, top = np.random.default_rng(seed), gr.top_block()
    sent = rng.choice(QAM, (8, 2, len(SOUNDING.data_carriers)))
    *angles_rad, others_rad = np.arccos(rng.uniform(-0.9, 0.9, (3, 3)))
    scene = [0.7e-6, 3.4e-6, 7.1e-6], *angles_rad, [1, 0.6j, -0.4]
    radio = virtual_radio(SOUNDING, *scene, snr_db=30, seed=seed, interferer_db=level_db, interferer_rad=others_rad[0])
    transmitter, receiver = sounding_transmitter(SOUNDING), sounding_receiver(SOUNDING)
    top.connect(blocks.vector_source_c(np.tile(sent.ravel(), N_FRAMES + 1), False, sent.shape[2]), transmitter)
    for upstream, downstream, count in ((transmitter, radio, 2), (radio, receiver, 4)):
        for port in range(count):
            top.connect((upstream, port), (downstream, port))
    sinks = [blocks.vector_sink_c(sent.shape[2]) for _ in range(2)]
    for strict, sink in zip((False, True), sinks, strict=True):
        equaliser = mimo_equaliser(SOUNDING)
        top.connect(receiver, channel_estimator(SOUNDING.geometry, strict=strict), equaliser, sink)
        top.connect((receiver, 1), (equaliser, 1))
    top.run()
    received = (np.reshape(sink.data(), (-1, *sent.shape))[:N_FRAMES] for sink in sinks)
    n_right = (np.count_nonzero(QAM[np.abs(each[..., None] - QAM).argmin(axis=-1)] == sent) for each in received)
    return [1 - count / (N_FRAMES * sent.size) for count in n_right]


def time_ratio() -> tuple[float, float]:
    """Of a frame with an interferer as strong as the signal, in ms and over a clean frame's."""
    geometry, rng, clean = uniform(MEDIUM), np.random.default_rng(0), simulate(MEDIUM, 50, "random", 20)[0]
    toward = np.exp(2j * np.pi * np.outer(rng.uniform(-1, 1, 50), geometry.rx_positions))[..., None, None]
    frames, estimator = (clean + toward * gaussian(rng, (50, 1, *MEDIUM[1:]))).astype(np.complex64), Estimator(geometry)
    loud_s, clean_s = (min(seconds(estimator.estimate_batch, each) for _ in range(3)) for each in (frames, clean))
    return loud_s / 50 * 1e3, loud_s / clean_s


if __name__ == "__main__":
    rows = []
    for level_db in (None, -20, -10, -5, 0):
        rates = np.array([error_rates(level_db, seed) for seed in range(N_SCENES)])
        cells = (f"{np.median(each):.2%} ({each.mean():.1%})" for each in rates.T)
        rows.append(["none" if level_db is None else str(level_db), *cells])
    print_table(["interferer, dB over the pilots", "nulled", "taken for white noise"], rows)
    print("a frame of 16x4x256 takes {:.1f} ms, which is {:.0f} clean ones".format(*time_ratio()))

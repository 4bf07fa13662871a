"""A 4x2 link through the virtual radio: 16-QAM symbol errors with our estimate, and with least squares.

Both equalisers get the same received symbols and the same pilots. Run: python link_error_rate.py
"""

import argparse

import numpy as np
from gnuradio import blocks, gr
from matplotlib.figure import Figure

from gr_mhomp import Sounding
from gr_mhomp.blocks import (
    channel_estimator,
    channel_interpolator,
    sounding_receiver,
    sounding_transmitter,
    virtual_radio,
)

SOUNDING = Sounding(n_rx=4, n_tx=2, sample_rate_hz=10e6, payload_symbols=2, frame_period_s=2.5e-4)
LEVELS = np.array([-3, -1, 1, 3]) / np.sqrt(10)
FRAMES_A_SCENE = 20


def run_link(symbols: np.ndarray, snr_db: float, scene: int) -> tuple[np.ndarray, ...]:
    """The symbols sent, those received, least-squares pilots and our channel, for each frame found."""
    rng, geometry, n_carriers = np.random.default_rng(scene), SOUNDING.geometry, len(SOUNDING.data_carriers)
    delays_s = (2 + np.array([0, rng.uniform(3, 8), rng.uniform(10, 16)])) / SOUNDING.sample_rate_hz
    aoa_rad, aod_rad = np.arccos([rng.permutation([-0.6, 0, 0.6]) + rng.uniform(-0.1, 0.1, 3) for _ in range(2)])
    gains = np.array([1, 0.8, 0.6]) * np.exp(2j * np.pi * rng.random(3))
    radio = virtual_radio(
        SOUNDING, delays_s, aoa_rad, aod_rad, gains, snr_db=snr_db, seed=scene, freq_offset_hz=2e4, clock_offset_ppm=20
    )
    top, transmitter, receiver = gr.top_block(), sounding_transmitter(SOUNDING), sounding_receiver(SOUNDING)
    payload, raw, ours = (blocks.vector_sink_c(size) for size in (n_carriers, geometry.n_pilots, n_carriers))
    top.connect(blocks.vector_source_c(symbols.ravel(), False, n_carriers), transmitter)
    for port in range(SOUNDING.n_tx):
        top.connect((transmitter, port), (radio, port))
    for port in range(SOUNDING.n_rx):
        top.connect((radio, port), (receiver, port))
    top.connect(receiver, channel_estimator(geometry), channel_interpolator(geometry, SOUNDING.data_freqs_hz), ours)
    top.connect(receiver, raw)
    top.connect((receiver, 1), payload)
    top.run()
    starts = [gr.tag_to_python(tag).value for tag in raw.tags() if str(tag.key) == "frame_start"]
    found = np.rint(np.array(starts) / SOUNDING.period_samples).astype(int)
    return (
        symbols[found],
        np.reshape(payload.data(), (len(found), SOUNDING.payload_symbols, SOUNDING.n_rx, n_carriers)),
        np.reshape(raw.data(), (len(found), *geometry.shape)),
        np.reshape(ours.data(), (len(found), SOUNDING.n_rx, SOUNDING.n_tx, n_carriers)),
    )


def interpolate_linearly(pilots: np.ndarray) -> np.ndarray:
    weights = [np.interp(SOUNDING.data_carriers, SOUNDING.pilot_carriers, one) for one in np.eye(pilots.shape[-1])]
    return pilots @ np.array(weights)


def error_rate(sent: np.ndarray, received: np.ndarray, channel: np.ndarray) -> float:
    """With a zero-forcing equaliser on each subcarrier."""
    equalised = np.einsum("fctr,fsrc->fstc", np.linalg.pinv(channel.transpose(0, 3, 1, 2)), received)
    real, imag = (LEVELS[np.abs(part[..., None] - LEVELS).argmin(axis=-1)] for part in (equalised.real, equalised.imag))
    return float(np.mean(np.abs(real + 1j * imag - sent) > 1e-3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--snr-db", type=float, nargs="+", default=[4, 7, 10, 13, 16, 19, 22, 25])
    parser.add_argument(
        "--scenes", type=int, default=20, help=f"random three-path scenes, of {FRAMES_A_SCENE} frames each"
    )
    parser.add_argument("--plot", default="link_error_rate.png")
    arguments = parser.parse_args()
    shape = (2, FRAMES_A_SCENE, SOUNDING.payload_symbols, SOUNDING.n_tx, len(SOUNDING.data_carriers))
    real, imag = np.random.default_rng(0).choice(LEVELS, shape)

    print("SNR dB  least squares      MHOMP")
    rates = []
    for snr_db in arguments.snr_db:
        runs = [run_link(real + 1j * imag, snr_db, scene) for scene in range(arguments.scenes)]
        sent, received, raw, ours = (np.concatenate(each) for each in zip(*runs, strict=True))
        rates.append([error_rate(sent, received, channel) for channel in (interpolate_linearly(raw), ours)])
        print(f"{snr_db:6g} {rates[-1][0]:14.2e} {rates[-1][1]:10.2e}", flush=True)

    figure = Figure(figsize=(6.5, 4.2), layout="constrained")
    panel = figure.subplots()
    for curve, style, label in zip(
        np.transpose(rates), ("C7x-", "C0o-"), ("least squares, linear interpolation", "MHOMP"), strict=True
    ):
        panel.semilogy(arguments.snr_db, np.where(curve > 0, curve, np.nan), style, label=label)
    panel.set(xlabel="SNR (dB)", ylabel="symbol error rate", title="Two streams of 16-QAM to four antennas")
    panel.grid(alpha=0.3)
    panel.legend()
    figure.savefig(arguments.plot, dpi=100)


if __name__ == "__main__":
    main()

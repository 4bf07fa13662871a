"""The channel between the pilots of the standards' patterns, beside a self-tuning Wiener filter."""

import argparse
import itertools
from pathlib import Path

import numpy as np
from common import print_table

from gr_mhomp import Estimator, Geometry, atoms
from gr_mhomp.sim.channels import gaussian, mean_power, nmse
from gr_mhomp.support.blas import single_threaded_blas
from gr_mhomp.support.checks import Array
from gr_mhomp.sweep.baselines import Wiener

N_FRAMES, N_RAYS = 100, 200
ANTENNAS, SNRS_DB = (1, 4), (5, 25)
EVA_NS = 0, 30, 150, 310, 370, 710, 1090, 1730, 2510  # 3GPP TS 36.101, annex B.2
EVA_DB = 0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9


def patterns() -> dict[str, tuple[Array, Array, float]]:
    """The pilots' carriers, those that are scored, and their spacing."""
    wide, split, wifi = np.arange(-312, 312), np.r_[-120:-72, 72:120], np.r_[-28:0, 1:29]
    lte = {n_blocks: np.r_[-6 * n_blocks : 0, 1 : 6 * n_blocks + 1] for n_blocks in (6, 25, 100)}
    return {
        **{f"LTE, {n_blocks} blocks": (carriers[1::6], carriers, 15e3) for n_blocks, carriers in lte.items()},
        "NR DM-RS type 1, 52 blocks": (wide[::2], wide, 30e3),
        "NR DM-RS type 2, 52 blocks": (wide[wide % 6 < 2], wide, 30e3),
        "NR PBCH, both sides of the SSS": (split[1::4], split, 30e3),
        "Intel 5300": (np.r_[-28:0:2, -1:28:2, 28], wifi, 312.5e3),
        "a random eighth of 624": (
            np.r_[-312, np.sort(np.random.default_rng(0).choice(wide[1:-1], 76, False)), 311],
            wide,
            15e3,
        ),
    }


def rays(rng: np.random.Generator, profile: str, longest_s: float) -> tuple[Array, Array]:
    if profile == "EVA":
        return np.divide(EVA_NS, EVA_NS[-1]) * longest_s, 10 ** np.divide(EVA_DB, 20) * gaussian(rng, (len(EVA_DB),))
    return rng.exponential(0.15, N_RAYS).clip(max=1) * longest_s, gaussian(rng, (N_RAYS,))


def simulated(name: str, pilots: Array, carriers: Array, spacing_hz: float) -> list[str]:
    rng, pilots_hz, freqs_hz, row = np.random.default_rng(0), pilots * spacing_hz, carriers * spacing_hz, [name]
    period_s = 1 / np.percentile(np.diff(pilots_hz), 75)
    wiener = Wiener(pilots_hz, period_s)
    for profile, n_rx, snr_db in itertools.product(("EVA", "rich"), ANTENNAS, SNRS_DB):
        estimator, errors = Estimator(Geometry(pilots_hz, np.arange(n_rx) / 2)), []
        for _ in range(N_FRAMES):
            delay_s, gain = rays(rng, profile, min(EVA_NS[-1] * 1e-9, 0.4 * period_s))
            beams = atoms(np.arange(n_rx) / 2, rng.uniform(-1, 1, len(gain)))[:, None] * gain
            clean, truth = beams @ atoms(delay_s, pilots_hz), beams @ atoms(delay_s, freqs_hz)
            frame = clean + np.sqrt(mean_power(clean) * 10 ** (-snr_db / 10)) * gaussian(rng, clean.shape)
            errors.append(
                [
                    nmse(each, truth)
                    for each in (estimator.estimate(frame).channel_at(freqs_hz), wiener(frame, freqs_hz))
                ]
            )
        row.append("{:.1f} ({:.1f})".format(*10 * np.log10(np.mean(errors, axis=0))))
    return row


def recorded(name: str, pilots: Array, freqs_hz: Array) -> list[str]:
    """One symbol's pilots predict the next ones', but for the phase that the radio's oscillator has turned."""
    estimator, wiener, (given, unseen) = Estimator(Geometry(freqs_hz[0])), Wiener(freqs_hz[0]), pilots.swapaxes(0, 1)
    ours = [estimate.channel_at(freqs_hz[1])[0, 0] for estimate in estimator.estimate_batch(given[:, None, None])]
    row = [name, str(pilots.shape[2])]
    for predicted in map(np.array, (ours, [wiener(frame, freqs_hz[1]) for frame in given])):
        turns = np.exp(1j * np.angle(np.sum(predicted.conj() * unseen, axis=1, keepdims=True)))
        row.append(f"{10 * np.log10(nmse(predicted * turns, unseen)):.1f}")
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "recordings",
        type=Path,
        nargs="?",
        help=".npz with NAME_pilots (frames, 2, pilots) and NAME_freqs_hz (2, pilots)",
    )
    file = parser.parse_args().recordings
    with single_threaded_blas():
        cases = itertools.product(("EVA", "rich"), ANTENNAS, SNRS_DB)
        header = ["pattern", *(f"{profile}, {n_rx} rx, {snr_db} dB" for profile, n_rx, snr_db in cases)]
        print_table(header, [simulated(name, *pattern) for name, pattern in patterns().items()])
        if file:
            archive = np.load(file)
            names = [key.removesuffix("_pilots") for key in archive if key.endswith("_pilots")]
            rows = [recorded(name, archive[f"{name}_pilots"], archive[f"{name}_freqs_hz"]) for name in names]
            print_table(["recording", "pilots", "MHOMP, misfit dB", "Wiener, misfit dB"], rows)

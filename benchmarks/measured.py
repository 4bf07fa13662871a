"""Add noise to measured captures, and see how much of it each estimator removes."""

import argparse
from pathlib import Path

import numpy as np
from common import print_table

from gr_mhomp import Estimator
from gr_mhomp.files.readers import read_npz
from gr_mhomp.files.recording import open_recording
from gr_mhomp.sim.channels import gaussian, mean_power, nmse
from gr_mhomp.sweep.baselines import Truncation

NOISE_DRAWS = 5


def evaluate(file: Path, snr_db: float) -> list[str]:
    recording, rng = open_recording(read_npz(file, None), {}, None), np.random.default_rng(0)
    captured = next(recording.batches(recording.n_frames))
    estimator = Estimator(recording.geometry, estimate_aoa=False, estimate_aod=False)
    truncate = Truncation(recording.geometry)
    errors = []
    for frame in np.tile(captured, (NOISE_DRAWS, 1, 1, 1)):
        noise_var = mean_power(frame) * 10 ** (-snr_db / 10)
        noisy = frame + np.sqrt(noise_var) * gaussian(rng, frame.shape)
        errors.append(
            [nmse(channel, frame) for channel in (truncate(noisy, noise_var), estimator.estimate(noisy).channel)]
        )
    own_snr_db = np.median([estimate.snr_db for estimate in estimator.estimate_batch(captured)])
    return [
        file.stem,
        f"{own_snr_db:.0f}",
        f"{snr_db:g}",
        *(f"{value:.1f}" for value in 10 * np.log10(np.mean(errors, axis=0))),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("captures", type=Path, nargs="+", help=".npz files with frames and pilot_freqs_hz")
    rows = [evaluate(file, snr_db) for file in parser.parse_args().captures for snr_db in (0, 10, 20)]
    print_table(["capture", "its own SNR, dB", "noise added at, dB", "truncation, NMSE dB", "MHOMP, NMSE dB"], rows)

"""What each fault of a radio costs, in wrong paths, accuracy and time. It prints the table of docs/faults.md."""

import argparse

import numpy as np
from common import FAULTY_RADIOS, SEVERAL_FAULTS, print_table, samples_with, seconds, uniform

from gr_mhomp import Estimator
from gr_mhomp.sim.channels import Sample
from gr_mhomp.sweep.trials import match_paths

SNR_DB = 20


def measure(estimator: Estimator, samples: list[Sample]) -> tuple[float, float, float]:
    """False paths a frame, NMSE in dB and the time of all frames."""
    frames = np.array([sample.noisy(SNR_DB) for sample in samples])
    pairs = list(zip(samples, estimator.estimate_batch(frames), strict=True))
    false = np.mean(
        [len(each.paths) - len(match_paths(estimator.geometry, sample.paths, each.paths)) for sample, each in pairs]
    )
    nmse_db = 10 * np.log10(np.mean([sample.nmse(each.channel) for sample, each in pairs]))
    return float(false), nmse_db, min(seconds(estimator.estimate_batch, frames) for _ in range(3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=200)
    count = parser.parse_args().frames
    for shape in ((16, 4, 256), (4, 2, 64)):
        default, strict, rows = Estimator(uniform(shape)), Estimator(uniform(shape), strict=True), []
        for faults in [(), *FAULTY_RADIOS]:
            samples = samples_with(faults, shape, count)
            clean_s = measure(default, samples_with((), shape, count))[2]
            (false, nmse_db, time_s), (strict_false, strict_db, strict_s) = (
                measure(each, samples) for each in (default, strict)
            )
            name = "four at once" if faults == SEVERAL_FAULTS else "".join(faults) or "none"
            pairs = (
                f"{false:.2f} ({strict_false:.2f})",
                f"{nmse_db:.1f} ({strict_db:.1f})",
                f"{time_s / clean_s:.1f} ({strict_s / clean_s:.1f})",
            )
            rows.append([name, *pairs])
        print_table(["x".join(map(str, shape)), "false paths", "NMSE, dB", "time over a clean frame's"], rows)


if __name__ == "__main__":
    main()

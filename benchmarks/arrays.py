"""Each kind of array against its bound, and what beam squint costs. It prints the tables of docs/arrays.md."""

import argparse
import math
import warnings
from dataclasses import replace

import numpy as np
from common import print_table, uniform

from gr_mhomp import Estimator, Geometry, circle, panel
from gr_mhomp.sim.channels import channel_model, draw_sample

SNR_DB, N_PATHS = 20, 3


def measure(true: Geometry, told: Geometry, count: int) -> tuple[float, float]:
    """The mean NMSE in dB and the mean number of paths."""
    samples = [draw_sample(channel_model("random", N_PATHS), true, 0, index) for index in range(count)]
    estimates = Estimator(told).estimate_batch([sample.noisy(SNR_DB) for sample in samples])
    errors = [sample.nmse(each.channel) for sample, each in zip(samples, estimates, strict=True)]
    return 10 * math.log10(np.mean(errors)), float(np.mean([len(each.paths) for each in estimates]))


def bound_db(geometry: Geometry, unknowns_a_path: int) -> float:
    """Cramér-Rao: each real unknown lets in half a sample's noise."""
    return 10 * math.log10(N_PATHS * unknowns_a_path / 2 / math.prod(geometry.shape)) - SNR_DB


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=200)
    count, pilots_hz = parser.parse_args().frames, uniform((1, 1, 64)).pilot_freqs_hz
    cases = {
        "an 8x8 and a 2x2 panel": (Geometry(pilots_hz, panel(8, 8), panel(2, 2)), 7),
        "a dual-polarised 4x4 panel": (Geometry(pilots_hz, panel(4, 4, polarisations=2), rx_groups=2), 7),
        "a circle of 8": (Geometry(pilots_hz, circle(8)), 5),
        "a line of 8, and 8 symbols": (Geometry(pilots_hz, np.arange(8) / 2, symbol_times_s=np.arange(8) * 1e-3), 5),
    }
    rows = []
    for name, (geometry, unknowns) in cases.items():
        nmse_db, n_paths = measure(geometry, geometry, count)
        rows.append([name, f"{nmse_db:.1f}", f"{bound_db(geometry, unknowns):.1f}", f"{n_paths:.2f}"])
    print_table(["array", "NMSE, dB", "bound, dB", "paths"], rows)

    narrow, rows = uniform((32, 1, 64)), []
    warnings.filterwarnings("ignore", ".*delay cells")  # the last rows show what the warning is about
    for cells in (0.003, 0.01, 0.03, 0.1, 0.6, 1.0, 1.5, 2.5):
        wide = replace(narrow, carrier_hz=np.ptp(narrow.rx_positions) * np.ptp(pilots_hz) / cells)
        results = (measure(wide, told, count) for told in (narrow, wide))
        rows.append([f"{cells:g}", *(f"{nmse_db:.1f} dB, {n_paths:.1f} paths" for nmse_db, n_paths in results)])
    print_table(["squint, cells", "without `carrier_hz`", "with it"], rows)
    print(f"the bound is {bound_db(narrow, 4):.1f} dB")


if __name__ == "__main__":
    main()

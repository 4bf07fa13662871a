"""From trials to one row of figures for each point."""

import csv
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, special

from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array
from gr_mhomp.sweep.spec import Point
from gr_mhomp.sweep.trials import MEASURES

_VERSION = 2
Row = dict[str, Any]


def summarise(results: Mapping[Point, Array]) -> list[Row]:
    return [_row(point, dict(zip(MEASURES, trials.T, strict=True))) for point, trials in results.items()]


def _row(point: Point, trials: dict[str, Array]) -> Row:
    steps = dict(point.options).get("steps", "")
    row = {
        "method": point.method,
        "snr_db": point.snr_db,
        "steps": checks.shape_label(steps) if isinstance(steps, tuple) else steps,
        "samples": point.n_samples,
        "nmse_db": 10 * math.log10(np.mean(trials["nmse"]) + 1e-30),
        "median_nmse_db": 10 * math.log10(np.median(trials["nmse"]) + 1e-30),
    }
    for name in ("delay_s", "cos_aoa", "cos_aod"):
        figures = _error_figures(np.abs(trials[name][np.isfinite(trials[name])]), point.method == "cramer_rao")
        row |= zip((f"rms_error_{name}", f"mean_error_{name}", f"median_error_{name}"), figures, strict=True)
    return row | {
        "mean_paths": np.mean(trials["n_paths"]),
        "share_without_paths": np.mean(1 - np.sign(trials["n_paths"])),
        "multiplications": np.mean(trials["multiplications"]),
        "median_time_s": np.median(trials["seconds"]),
        "format_version": _VERSION,
        "mean_missed_paths": np.mean(trials["missed"]),
        "mean_false_paths": np.mean(trials["false"]),
    }


def _error_figures(sizes: Array, are_deviations: bool) -> tuple[float, float, float]:
    """RMS, mean and median size of the errors, or of Gaussian errors with those standard deviations."""
    if not len(sizes):
        return math.nan, math.nan, math.nan
    rms = float(np.sqrt(np.mean(sizes**2)))
    if not are_deviations:
        return rms, float(sizes.mean()), float(np.median(sizes))
    log_median = optimize.brentq(
        lambda x: special.erf(np.exp(x) / sizes / math.sqrt(2)).mean() - 0.5,
        np.log(sizes.min()) - 1,
        np.log(sizes.max()),
    )
    return rms, float(sizes.mean()) * math.sqrt(2 / math.pi), math.exp(log_median)


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0], lineterminator="\n")
        writer.writeheader()
        for row in rows:
            writer.writerow(
                {k: ("" if math.isnan(v) else f"{v:.6g}") if isinstance(v, float) else v for k, v in row.items()}
            )

"""Reproduce the experiments of Klaimi, Mary and Le Magoarou, with our default beside them."""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from common import print_table, uniform
from matplotlib.figure import Figure

from gr_mhomp import Estimator, atoms, meta_atoms
from gr_mhomp.sim.channels import channel_model
from gr_mhomp.support.checks import shape_label
from gr_mhomp.sweep.plot import STYLES
from gr_mhomp.sweep.runner import run_sweep
from gr_mhomp.sweep.spec import Point, Scenario
from gr_mhomp.sweep.summary import Row, summarise, write_csv

SNR_DB, SNR_SPREAD_DB = 10.0, 5.0
PERIOD_S = 1 / 1.44e6
ETOILE_PATHS = 16


@dataclass(frozen=True)
class Experiment:
    name: str
    title: str
    scenario: Scenario
    points: list[Point]
    columns: dict[str, str]
    """What to plot, and its label."""


def one_dimension(name: str, title: str, n_paths: int, columns: dict[str, str], quick: bool) -> Experiment:
    samples, fixed = 20 if quick else 1000, (("n_paths", n_paths), ("delay_range_s", (0.0, PERIOD_S)))
    points = [
        Point(method, SNR_DB, samples, (*fixed, ("steps", steps)))
        for method in ("omp", "mhomp_plain")
        for steps in ((8, 12) if quick else range(6, 17))
    ]
    scenario = Scenario(uniform((1, 1, 256)), channel_model("random", n_paths), snr_spread_db=SNR_SPREAD_DB)
    return Experiment(name, title, scenario, [*points, Point("mhomp", SNR_DB, samples)], columns)


def three_dimensions(quick: bool) -> Experiment:
    def point(method: str, level: int, samples: int) -> Point:
        """2**level atoms for each resolution cell of every axis."""
        steps = tuple(max(1, size_bits + level) for size_bits in (6, 5, 8))
        return Point(method, SNR_DB, 2 if quick else samples, (("n_paths", ETOILE_PATHS), ("steps", steps)))

    levels = [0] if quick else range(-1, 5)
    points = [point("omp", level, 20) for level in ([-5] if quick else [-5, -4, -3])]  # the last is 4.3 GB
    points += [point("momp", level, 100 if level < 3 else 40) for level in levels]
    points += [point("mhomp_plain", level, 1000) for level in levels]
    scenario = Scenario(uniform((64, 32, 256)), channel_model("etoile"), snr_spread_db=SNR_SPREAD_DB)
    points.append(Point("mhomp", SNR_DB, 2 if quick else 1000))
    return Experiment("etoile", "Etoile links, 64x32x256", scenario, points, NMSE)


NMSE = {"nmse_db": "mean NMSE (dB)", "median_nmse_db": "median NMSE (dB)"}
DELAY = {"mean_error_delay_s": "mean delay error (s)", "median_error_delay_s": "median delay error (s)"}


def plot(experiment: Experiment, rows: list[Row], file: Path) -> None:
    costs = {"multiplications": "complex multiplications a frame", "median_time_s": "median time a frame (s)"}
    figure = Figure(figsize=(10, 0.6 + 3.3 * len(experiment.columns)), layout="constrained")
    panels = figure.subplots(len(experiment.columns), 2, squeeze=False, sharex="col", sharey="row")
    for pair, (column, label) in zip(panels, experiment.columns.items(), strict=True):
        for panel, (cost, cost_label) in zip(pair, costs.items(), strict=True):
            for method in dict.fromkeys(row["method"] for row in rows):
                curve = [row for row in rows if row["method"] == method]
                panel.plot([row[cost] for row in curve], [row[column] for row in curve], **STYLES[method])
            panel.set(
                xscale="log", yscale="linear" if column.endswith("_db") else "log", xlabel=cost_label, ylabel=label
            )
            panel.grid(alpha=0.3)
            panel.label_outer()
    panels[0, 0].legend()
    figure.suptitle(experiment.title)
    figure.savefig(file, dpi=100)


def plot_responses(file: Path) -> None:
    freqs_hz, delays_s = uniform((1, 1, 256)).pilot_freqs_hz, np.linspace(0, PERIOD_S, 8192)
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for size in (16, 256):
        response = np.abs(atoms(freqs_hz[:size], [0.3 * PERIOD_S]).conj().T @ atoms(freqs_hz[:size], delays_s))[0]
        left.plot(delays_s * 1e9, response / size, label=f"{size} pilots")
    for level in (1, 2, 3, 8):
        width_s = PERIOD_S / 2**level
        centre_s = (0.3 * PERIOD_S // width_s + 0.5) * width_s
        response = np.abs(meta_atoms(freqs_hz, [centre_s], width_s).conj().T @ atoms(freqs_hz, delays_s))[0]
        right.plot(
            delays_s * 1e9,
            response / 16,
            label=f"step {level}" + (", near our start" if level == 8 else ""),
        )
    for panel, title in ((left, "Atoms"), (right, "Meta-atoms of unit norm, on the way to one path")):
        panel.set(xlabel="delay (ns)", title=title)
        panel.legend(loc="upper right")
    left.set_ylabel("response, over a matched atom's")
    figure.savefig(file, dpi=100)


def complexity_table() -> list[list[str]]:
    """One atom selection by the paper's formulas, and as counted in a run."""
    rows = []
    for shape, steps in (((1, 1, 256), (0, 0, 12)), ((8, 4, 32), (4, 3, 6))):
        (n2, n3, n1), (s2, s3, s1) = shape, steps
        a1, a2, a3 = 2**s1, 2**s2 * (n2 > 1), 2**s3 * (n3 > 1)
        formulas = {
            "omp": n1 * n2 * n3 * 2 ** sum(steps),
            "momp": a1 * n1 * n2 * n3 + a2 * n2 * n3 + a3 * n3,
            "mhomp_plain": 2 * (s1 * n1 * n2 * n3 + s2 * n2 * n3 + s3 * n3),
        }
        for method, formula in formulas.items():
            estimator = Estimator(uniform(shape), method=method, n_paths=1, steps=[max(1, count) for count in steps])
            counted = estimator.estimate(np.ones(shape)).multiplications
            rows.append(
                [shape_label(shape), shape_label([2**count for count in steps]), method, f"{formula:,}", f"{counted:,}"]
            )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few samples at a few resolutions")
    parser.add_argument("--out", type=Path, default=Path("paper"), help="the folder for plots and CSV files")
    parser.add_argument("--workers", type=int, help="default one a core; the largest OMP point needs 7 GB in each")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    plot_responses(arguments.out / "responses.png")
    print_table(["frame", "atoms", "method", "the paper's formula", "counted"], complexity_table())
    for experiment in (
        one_dimension("one_path", "One path, 256 pilots", 1, DELAY, arguments.quick),
        one_dimension("three_paths", "Three paths, 256 pilots", 3, NMSE, arguments.quick),
        three_dimensions(arguments.quick),
    ):
        file = arguments.out / experiment.name
        journal = file.with_suffix(".journal")
        rows = summarise(
            run_sweep(experiment.scenario, experiment.points, journal, arguments.workers, arguments.scheduler)
        )
        write_csv(file.with_suffix(".csv"), rows)
        plot(experiment, rows, file.with_suffix(".png"))
        journal.unlink()
        shown = ["samples", *experiment.columns, "multiplications", "median_time_s"]
        print_table(
            [experiment.name, "steps", *shown],
            [[row["method"], str(row["steps"]), *(f"{row[name]:.4g}" for name in shown)] for row in rows],
        )


if __name__ == "__main__":
    main()

"""`gr-mhomp sweep`"""

import argparse
import math
from pathlib import Path

from gr_mhomp.cli import INTERRUPTED, say
from gr_mhomp.cli.shared import _flags
from gr_mhomp.estimation.estimator import prepare
from gr_mhomp.files.recording import known_sizes, make_geometry
from gr_mhomp.method.options import METHODS
from gr_mhomp.model.geometry import is_plain
from gr_mhomp.sim.channels import channel_model
from gr_mhomp.sim.faults import SIMULATED_FAULTS, checked_faults
from gr_mhomp.support import checks
from gr_mhomp.sweep.baselines import require_wiener_size
from gr_mhomp.sweep.plot import plot_sweep
from gr_mhomp.sweep.runner import run_sweep
from gr_mhomp.sweep.spec import ALL_METHODS, BASELINES, BOUNDS, Point, Scenario
from gr_mhomp.sweep.summary import summarise, write_csv

_DEFAULT_SIZES = {"rx": 16, "tx": 4, "pilot": 256}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("sweep.csv"), metavar="OUT.csv", help="default sweep.csv")
    parser.add_argument("--plot", type=_flags.picture, metavar="OUT.png", help="by default beside the CSV")
    parser.add_argument(
        "--methods",
        nargs="+",
        choices=ALL_METHODS,
        default=["mhomp", "mhomp_plain", *BASELINES[:-1], *BOUNDS],
        metavar="METHOD",
        help=f"of {', '.join(ALL_METHODS)}; default all but momp, omp and wiener",
    )
    parser.add_argument(
        "--snr-db", type=float, nargs="+", metavar="DB", help="default -10 0 10 20 30, or 10 if steps vary"
    )
    parser.add_argument(
        "--snr-spread-db", type=float, default=0.0, metavar="DB", help="vary each sample's SNR within this"
    )
    parser.add_argument(
        "--steps", type=_flags.steps, nargs="+", metavar="S", help="search resolutions, each as 12 or 10x9x12"
    )
    parser.add_argument("--model", default="etoile", help="etoile (default), drive, random, rich, or a links file")
    parser.add_argument("--model-paths", type=int, default=3, metavar="K", help="of the random model; default 3")
    parser.add_argument(
        "--faults",
        nargs="+",
        choices=SIMULATED_FAULTS,
        default=(),
        metavar="FAULT",
        help=f"of each sample's radio: {', '.join(SIMULATED_FAULTS)}",
    )
    parser.add_argument("--samples", type=int, default=200, help="for each point; default 200")
    parser.add_argument("--seed", type=int, default=0)
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="local processes; default one a core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster whose workers have gr-mhomp")
    _flags.add_geometry(parser, "By default 16 x 4 antennas and 256 pilots 1.44 MHz apart.")
    _flags.add_estimator(parser)


def run(arguments: argparse.Namespace) -> int:
    given = {"pilot_spacing_hz": 1.44e6} | _flags.geometry_given(arguments)
    geometry = make_geometry(given, *(_DEFAULT_SIZES | known_sizes(given)).values())
    if not is_plain(geometry):
        raise ValueError("a sweep's bounds and baselines are those of line arrays; give positions as a flat list")
    scenario = Scenario(
        geometry,
        channel_model(arguments.model, arguments.model_paths),
        checks.whole_number("--seed", arguments.seed, 0),
        checks.finite_number("--snr-spread-db", arguments.snr_spread_db),
        checked_faults(arguments.faults),
    )
    scenario.sample(0)  # a fault that the geometry cannot have fails now
    if "lmmse" in arguments.methods and not scenario.can_fold:
        raise ValueError(f"lmmse learns from other links than it is tried on, but {arguments.model} has only one")
    if "wiener" in arguments.methods:
        require_wiener_size(geometry.n_pilots)
    if arguments.workers is not None:
        checks.whole_number("--workers", arguments.workers, 1)
    points = _points(arguments)
    plot, journal = arguments.plot or arguments.out.with_suffix(".png"), Path(f"{arguments.out}.journal")
    _flags.check_outputs([arguments.out, plot, journal], [Path(arguments.model), *_flags.geometry_files(arguments)])
    for method, options in {(point.method, point.options) for point in points if point.method in METHODS}:
        prepare(geometry, method=method, **dict(options))

    if journal.exists():
        say(f"resuming from {journal}")
    try:
        rows = summarise(run_sweep(scenario, points, journal, arguments.workers, arguments.scheduler))
    except KeyboardInterrupt:
        say("interrupted; run the same command again to resume")
        return INTERRUPTED
    write_csv(arguments.out, rows)
    plot_sweep(
        plot,
        rows,
        f"{Path(arguments.model).name}, {checks.shape_label(geometry.shape)}, {arguments.samples} samples a point"
        + "".join(f", {name}" for name in scenario.faults),
    )
    journal.unlink()
    print(f"{'method':<12}{'SNR dB':>8}{'steps':>10}{'NMSE dB':>9}{'paths':>7}{'missed':>8}{'false':>7}")
    for row in rows:
        paths = f"{row['mean_paths']:7.1f}{row['mean_missed_paths']:8.2f}{row['mean_false_paths']:7.2f}"
        paths *= not math.isnan(row["mean_paths"])
        print(f"{row['method']:<12}{row['snr_db']:8g}{row['steps']:>10}{row['nmse_db']:9.1f}{paths}")
    print(f"Saved {arguments.out} and {plot}")
    return 0


def _points(arguments: argparse.Namespace) -> list[Point]:
    all_steps = arguments.steps or [None]
    snrs_db = sorted(set(arguments.snr_db or ([10.0] if len(all_steps) > 1 else [-10.0, 0.0, 10.0, 20.0, 30.0])))
    if len(all_steps) > 1 and len(snrs_db) > 1:
        raise ValueError("vary either --snr-db or --steps, not both")
    if {"ignore_pilots", "ignore_rx", "ignore_tx"} & set(_flags.estimator_given(arguments)) and set(METHODS[1:]) & set(
        arguments.methods
    ):
        raise ValueError("only mhomp can ignore pilots and elements; leave the published methods out of --methods")
    options, samples = _flags.estimator_given(arguments), checks.whole_number("--samples", arguments.samples, 1)
    return [
        Point(
            method,
            checks.finite_number("--snr-db", snr_db, -200, 200),
            samples,
            tuple((options | ({} if steps is None else {"steps": steps})).items()) if method in METHODS else (),
        )
        for method in arguments.methods
        for steps in (all_steps if method in METHODS else [None])
        for snr_db in snrs_db
    ]

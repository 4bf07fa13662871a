"""`gr-mhomp sweep`, its baselines and its bounds."""

import csv
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster
from flowgraphs import until
from truth import SPACING_HZ, THREE_PATHS, channel, uniform

from gr_mhomp import Geometry, Paths
from gr_mhomp.cli import main
from gr_mhomp.estimation.estimator import prepare
from gr_mhomp.published import selectors
from gr_mhomp.sim.channels import channel_model
from gr_mhomp.sweep import runner
from gr_mhomp.sweep.bounds import cramer_rao
from gr_mhomp.sweep.spec import Scenario

SMALL = "--n-rx 4 --n-tx 2 --n-pilots 32"
FEW = f"{SMALL} --methods mhomp mhomp_plain lmmse cramer_rao --snr-db -5 10 --samples 70 --seed 3"

pytestmark = pytest.mark.usefixtures("scratch_folder")


def stored_header(version):
    return (Path(__file__).parents[1] / f"data/sweep_v{version}.csv").read_text().splitlines()[0]


def sweep(words):
    """The CSV's rows, without the timings."""
    assert main(["sweep", *words.split()]) == 0
    assert sorted(path.name for path in Path().glob("sweep*")) == ["sweep.csv", "sweep.png"]
    return [row | {"median_time_s": ""} for row in csv.DictReader(Path("sweep.csv").read_text().splitlines())]


def column(rows, name):
    return {row["method"]: float(row[name] or "nan") for row in rows}


def test_methods_and_bounds_lie_where_theory_puts_them():
    rows = sweep(f"{SMALL} --model random --model-paths 1 --snr-db 10 --samples 600 --workers 1")
    nmse_db = column(rows, "nmse_db")
    assert nmse_db["ls"] == pytest.approx(-10, abs=0.1)
    assert nmse_db["known_paths"] == pytest.approx(-10 - 10 * np.log10(256), abs=0.5)
    assert nmse_db["cramer_rao"] == pytest.approx(-10 - 10 * np.log10(256 / 2.5), abs=0.01)
    assert nmse_db["mhomp"] == pytest.approx(nmse_db["cramer_rao"], abs=0.5)
    assert nmse_db["lmmse"] == pytest.approx(10 * np.log10(1 / 11), abs=0.3)  # such channels are white
    assert nmse_db["truncation"] < -12
    for name in ("rms_error_delay_s", "mean_error_cos_aoa", "median_error_cos_aod"):
        assert column(rows, name)["mhomp"] == pytest.approx(column(rows, name)["cramer_rao"], rel=0.15)
    bound_s = np.sqrt(6 / (10 * 256 * (32**2 - 1))) / (2 * np.pi * SPACING_HZ)
    assert column(rows, "rms_error_delay_s")["cramer_rao"] == pytest.approx(bound_s, rel=1e-3)
    assert ",".join(rows[0]) == stored_header(2)
    assert stored_header(2).startswith(stored_header(1) + ",")


def test_the_bound_equals_a_dense_fisher_matrix():
    geometry = uniform(3, 2, 8)

    def frame(values):
        real, imag, cos_aoa, cos_aod, delay_ns = values.reshape(5, 3)
        return channel(geometry, delay_ns * 1e-9, np.arccos(cos_aoa), np.arccos(cos_aod), real + 1j * imag).ravel()

    paths = Paths(**THREE_PATHS)
    values = np.r_[paths.gain.real, paths.gain.imag, np.cos(paths.aoa_rad), np.cos(paths.aod_rad), paths.delay_s * 1e9]
    jacobian = np.array([(frame(values + step) - frame(values - step)) / 2e-6 for step in 1e-6 * np.eye(15)])
    covariance = np.linalg.inv(2 / 0.1 * (jacobian.conj() @ jacobian.T).real)
    error_energy, deviations = cramer_rao(geometry, paths, 0.1)
    np.testing.assert_allclose(deviations, np.sqrt(np.diag(covariance))[[6, 9, 12]] * [1, 1, 1e-9], rtol=1e-4)
    assert error_energy == pytest.approx(0.1 * 15 / 2)


def test_lmmse_learns_a_rich_channels_delays_and_never_from_the_links_it_is_tried_on():
    assert (
        column(sweep(f"{SMALL} --model rich --methods lmmse --snr-db 10 --samples 20 --workers 1"), "nmse_db")["lmmse"]
        < -16
    )
    scenario = Scenario(uniform(2, 2, 8), channel_model("etoile"))
    assert not set(scenario.fold(0).starts) & set(scenario.fold(1).starts)


def test_a_sweep_over_resolution():
    rows = sweep(
        "--n-rx 1 --n-tx 1 --n-pilots 32 --model random --model-paths 1 --n-paths 1"
        " --methods omp ls --steps 5 7 9 --samples 60"
    )
    assert [row["steps"] for row in rows] == ["5", "7", "9", ""]
    for row, steps in zip(rows[:2], (5, 7), strict=True):
        assert float(row["mean_error_delay_s"]) == pytest.approx(1 / SPACING_HZ / 2**steps / 4, rel=0.25)
        assert float(row["multiplications"]) == 32 * 2**steps


def test_one_core_two_cores_and_a_dask_cluster_agree():
    alone = sweep(f"{FEW} --workers 1")
    assert sweep(f"{FEW} --workers 2") == alone
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    ) as cluster:
        assert sweep(f"{FEW} --scheduler {cluster.scheduler_address}") == alone
        assert cluster.scheduler.n_tasks >= 16
    assert sweep(f"{FEW} --workers 1 --seed 4") != alone


def test_an_interrupted_sweep_resumes(monkeypatch):
    words, journal = f"{SMALL} --methods mhomp_plain --snr-db 0 10 --samples 750", Path("sweep.csv.journal")
    restore = "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with subprocess.Popen(
        [sys.executable, "-c", f"{restore}; from gr_mhomp.cli import main; sys.exit(main())", "sweep", *words.split()]
    ) as process:
        until(lambda: journal.exists() and journal.read_text().count("\n") >= 2)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    done = journal.read_text().count("\n")
    journal.write_text(journal.read_text() + '\n{"version": 1, "task": "torn')
    tasks, run_trials = [], runner.run_trials
    monkeypatch.setattr(runner, "run_trials", lambda *task: tasks.append(task) or run_trials(*task))
    resumed = sweep(f"{words} --workers 1")
    assert 0 < len(tasks) == 30 - done
    assert resumed == sweep(f"{words} --workers 1")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--samples 0", "--samples"),
        ("--model paris", "model"),
        ("--snr-db 0 5 --steps 4 5", "either"),
        ("--methods omp --n-rx 64 --n-tx 32", "GB"),
        ("--out nowhere/x.csv", "cannot be written"),
    ],
)
def test_a_wrong_sweep_is_refused_before_it_starts(words, cause, capsys):
    assert main(["sweep", *words.split()]) == 1
    assert cause in capsys.readouterr().err
    assert not list(Path().iterdir())


def test_options_are_checked_without_building_a_dictionary(monkeypatch):
    monkeypatch.setattr(selectors, "conjugate_dictionary", None)
    prepare(Geometry.uniform(4, 4, 64, 1e6), method="omp")
    with pytest.raises(ValueError, match="needs a dictionary"):
        prepare(Geometry.uniform(64, 32, 256, 1e6), method="omp")


def test_faults_cost_the_strict_model_false_paths_and_the_default_none():
    words = "--n-rx 8 --n-tx 2 --n-pilots 64 --model random --faults chain_errors zero_guards "
    words += "--methods mhomp ls --snr-db 20 --samples 60 --workers 1"
    default, strict = sweep(words), sweep(f"{words} --strict")
    assert column(default, "mean_false_paths")["mhomp"] < 0.2
    assert column(default, "mean_missed_paths")["mhomp"] < 0.1
    assert column(strict, "mean_false_paths")["mhomp"] > 5
    assert column(default, "nmse_db")["ls"] == pytest.approx(-20, abs=0.2)
    assert column(sweep(f"{words} --max-paths 1"), "mean_missed_paths")["mhomp"] > 1.7

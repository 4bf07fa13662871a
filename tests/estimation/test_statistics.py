"""A sounder's numbers, against those of the true rays."""

import csv
from pathlib import Path

import numpy as np
import pytest
from commands import estimate
from flowgraphs import estimator_graph, run, source, tags_of
from truth import PERIOD_S, THREE_PATHS, channel, gaussian, noisy, uniform

from gr_mhomp import Estimator, Geometry

GEOMETRIES = {
    "lines": uniform(8, 2, 128),
    "one pair": uniform(1, 1, 256),
    "holes": Geometry(np.r_[-64:-5, 6:65] * 1.44e6, np.arange(4) / 2),
}


def true_numbers(scene):
    weights = abs(scene["gain"]) ** 2 / np.sum(abs(scene["gain"]) ** 2)
    mean_s = weights @ scene["delay_s"]
    spreads = [np.sqrt(-2 * np.log(abs(weights @ np.exp(1j * scene[name])))) for name in ("aoa_rad", "aod_rad")]
    return (
        mean_s,
        np.sqrt(weights @ (scene["delay_s"] - mean_s) ** 2),
        10 * np.log10(weights[0] / weights[1:].sum()),
        *spreads,
    )


def numbers_of(each):
    return each.mean_delay_s, each.delay_spread_s, each.k_factor_db, each.aoa_spread_rad, each.aod_spread_rad


def room(rng, k_db):
    delay_s = (0.05 + np.r_[0, rng.exponential(0.04, 300)]) * PERIOD_S
    aoa_rad, aod_rad = rng.normal(1.5, 0.35, (2, 301))
    return {
        "delay_s": delay_s,
        "aoa_rad": aoa_rad,
        "aod_rad": aod_rad,
        "gain": np.r_[10 ** (k_db / 20), gaussian(rng, 300) / 300**0.5],
    }


def test_sparse_paths(rng):
    found = Estimator(GEOMETRIES["lines"]).estimate(noisy(rng, channel(GEOMETRIES["lines"], **THREE_PATHS), 30))
    np.testing.assert_allclose(numbers_of(found), true_numbers(THREE_PATHS), rtol=0.02)
    delays_s, power = found.power_delay_profile()
    np.testing.assert_allclose(
        np.interp(THREE_PATHS["delay_s"], delays_s, power), abs(THREE_PATHS["gain"]) ** 2, rtol=0.03
    )
    assert np.interp(0.3 * PERIOD_S, delays_s, power) < 1e-6


@pytest.mark.parametrize("name", GEOMETRIES)
@pytest.mark.parametrize(("k_db", "snr_db"), [(3, 25), (0, 8)])
def test_a_room(rng, name, k_db, snr_db):
    geometry, scenes = GEOMETRIES[name], [room(rng, k_db) for _ in range(30)]
    estimates = Estimator(geometry).estimate_batch([noisy(rng, channel(geometry, **each), snr_db) for each in scenes])
    found, true = np.array(list(map(numbers_of, estimates))), np.array(list(map(true_numbers, scenes)))
    np.testing.assert_allclose(np.median(found / true, axis=0)[:2], 1, atol=0.12)
    assert abs(np.median(found[:, 2] - true[:, 2])) < 1.5
    assert np.median(found[:, 3] / true[:, 3]) == pytest.approx(
        1 if geometry.n_rx > 1 else np.nan, abs=0.2, nan_ok=True
    )


def test_a_lone_path_and_no_channel(rng):
    estimator = Estimator(geometry := GEOMETRIES["lines"])
    lone = estimator.estimate(noisy(rng, channel(geometry, [400e-9], [1], [2], [1]), 20))
    assert (lone.delay_spread_s < 1e-9, lone.k_factor_db, lone.aoa_spread_rad < 1e-3) == (True, np.inf, True)
    for frame in (np.zeros(geometry.shape), np.full(geometry.shape, np.nan)):
        assert np.isnan(numbers_of(estimator.estimate(frame))).all()
        assert not estimator.estimate(frame).power_delay_profile()[1].any()


@pytest.mark.usefixtures("scratch_folder")
def test_the_tags_the_csv_and_the_summary_have_them_on_request(rng, capsys):
    geometry = GEOMETRIES["lines"]
    frames = np.array([noisy(rng, channel(geometry, **room(rng, 3)), 20)] * 2)
    expected = Estimator(geometry).estimate(frames[0])
    for is_wanted in (False, True):
        graph = estimator_graph(geometry, [source(frames)], statistics=is_wanted)
        run(graph.top)
        assert tags_of(graph.sink, "mhomp")[0].get("k_factor_db") == (expected.k_factor_db if is_wanted else None)
    np.savez("in.npz", frames=frames, pilot_freqs_hz=geometry.pilot_freqs_hz)
    assert estimate("in.npz --statistics --paths out.csv --plot out.png") == 0
    row = next(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert float(row["delay_spread_s"]) == pytest.approx(expected.delay_spread_s)
    said = capsys.readouterr().out
    assert (f"delay spread {expected.delay_spread_s * 1e9:.1f} ns" in said, "wrapped" in said) == (True, False)


@pytest.mark.usefixtures("scratch_folder")
def test_an_echo_from_beyond_the_window_is_remarked_on(rng, capsys):
    geometry, scene = GEOMETRIES["lines"], THREE_PATHS | {"delay_s": np.array([0.6, 0.8, 1.1]) * PERIOD_S}
    np.savez("in.npz", frames=[noisy(rng, channel(geometry, **scene), 20)], pilot_freqs_hz=geometry.pilot_freqs_hz)
    estimate("in.npz")
    assert "delays may have wrapped" in capsys.readouterr().out

"""Bearings of signals that nobody knows."""

import csv
from pathlib import Path

import numpy as np
import pmt
import pytest
from flowgraphs import messages_of, run, rx_time, source, tag
from gnuradio import blocks, gr
from truth import gaussian

from gr_mhomp import DirectionFinder, Estimator, Geometry, circle, panel
from gr_mhomp.blocks import direction_finder, path_log, path_tracker
from gr_mhomp.cli import main

FIVE = circle(5)


def waves(positions, azimuths_rad, elevation_rad=0.0):
    points = positions if np.ndim(positions) == 2 else np.outer(positions, [1, 0, 0])
    level, up = np.cos(elevation_rad), np.sin(elevation_rad) + 0 * np.asarray(azimuths_rad)
    return np.exp(2j * np.pi * points @ [level * np.cos(azimuths_rad), level * np.sin(azimuths_rad), up])


def heard(rng, steering, amplitudes, count=2048, noise=0.1, coherent=False):
    sent = gaussian(rng, 1 if coherent else len(amplitudes), count) * np.exp(7j * rng.random((len(amplitudes), 1)))
    return steering * amplitudes @ sent + noise * gaussian(rng, len(steering), count)


def off_rad(found_rad, true_rad):
    return abs(np.angle(np.exp(1j * (np.asarray(found_rad) - true_rad))))


@pytest.mark.parametrize(("amplitudes", "coherent"), [([1], False), ([1, 0.5, 0.25], False), ([1, 0.5], True)])
def test_the_count_the_powers_and_honest_deviations(rng, amplitudes, coherent):
    finder, scores = DirectionFinder(FIVE), []
    for _ in range(150):
        true_rad = rng.uniform(0, 7) + rng.uniform(0.7, 2, len(amplitudes)).cumsum()
        paths = finder.estimate(heard(rng, waves(FIVE, true_rad), amplitudes, coherent=coherent) + 0.5)
        if len(paths) == len(amplitudes) and np.allclose(abs(paths.gain), amplitudes, rtol=0.1):
            scores.append(off_rad(paths.rx_azimuth_rad, true_rad) / paths.rx_azimuth_std_rad)
    assert len(scores) >= 146
    assert 0.9 < np.mean(np.less(scores, 2)) < 0.99


@pytest.mark.parametrize("count", [1, 3, 19, 20, 200_000])
def test_any_number_of_samples(rng, count):
    positions, right = np.arange(8) / 2, 0
    finder = DirectionFinder(positions)
    for _ in range(n_trials := 3 if count > 99 else 30):
        sent = np.exp(7j * rng.random((2, count))) * [[1], [0.6]]
        paths = finder.estimate(waves(positions, [1.0, 2.0]) @ sent + 0.03 * gaussian(rng, 8, count))
        right += len(paths) == 2 and off_rad(paths.aoa_rad, np.pi - np.array([1.0, 2.0])).max() < 0.03
        right -= len(finder.estimate(gaussian(rng, 8, count))) > 0
    assert right >= 0.85 * n_trials


def test_two_elements_and_a_dozen_samples(rng):
    paths = DirectionFinder([0, 0.5]).estimate(heard(rng, waves([0, 0.5], [1.0]), [1], 12, 0.05))
    np.testing.assert_allclose(paths.aoa_rad, [np.pi - 1], atol=0.03)


@pytest.mark.parametrize(
    ("positions", "options"),
    [(panel(3, 4), {}), (circle(8), {"in_plane": False}), (np.random.default_rng(0).random((7, 3)), {})],
)
def test_other_arrays_give_elevations(rng, positions, options):
    paths = DirectionFinder(positions, **options).estimate(heard(rng, waves(positions, [0.5, -0.6], 0.4), [1, 0.5]))
    np.testing.assert_allclose([paths.rx_azimuth_rad, paths.rx_elevation_rad], [[0.5, -0.6], [0.4, 0.4]], atol=0.02)


def test_two_signals_are_parted_where_music_has_one_peak(rng):
    grid_rad, ours, music = np.radians(np.arange(20, 60, 0.1)), 0, 0
    for _ in range(30):
        samples = heard(rng, waves(FIVE, np.radians([38, 44])), [1, 1], 4096, 0.3)
        found_rad = np.sort(DirectionFinder(FIVE).estimate(samples).rx_azimuth_rad)
        ours += len(found_rad) == 2 and off_rad(found_rad, np.radians([38, 44])).max() < 0.035
        nulls = np.sum(abs(np.linalg.eigh(np.cov(samples))[1][:, :3].conj().T @ waves(FIVE, grid_rad)) ** 2, axis=0)
        music += np.sum((nulls[1:-1] < nulls[:-2]) & (nulls[1:-1] < nulls[2:])) == 2
    assert ours >= max(25, music + 8)


@pytest.mark.parametrize("error", [0.02, 0.1])
def test_an_imperfect_array_with_unequal_noise_invents_no_signal(rng, error):
    finder, counts, scores = DirectionFinder(FIVE), [], []
    for true_rad in rng.uniform(-3, 3, 100):
        samples = heard(rng, waves(FIVE, [true_rad]), [1], 16384, 0.1 * 10 ** rng.uniform(-0.02, 0.02, (5, 1)))
        paths = finder.estimate(samples * (1 + error * gaussian(rng, 5, 1)))
        counts.append(len(paths))
        scores.append(off_rad(paths.rx_azimuth_rad[0], true_rad) / paths.rx_azimuth_std_rad[0])
    assert np.mean(np.equal(counts, 1)) > (0.9 if error < 0.05 else 0.7)
    assert np.mean(np.less(scores, 2)) > 0.8


@pytest.mark.parametrize("reference_rad", [None, 1.2])
def test_a_calibration_undoes_the_chains(rng, reference_rad):
    chains, finder = np.exp(7j * rng.random((5, 1))) * rng.uniform(0.5, 2, (5, 1)), DirectionFinder(FIVE)
    reference = np.ones((5, 1)) if reference_rad is None else waves(FIVE, [reference_rad])
    calibration = finder.calibrate(chains * heard(rng, reference, [1]), reference_rad)
    samples = chains * heard(rng, waves(FIVE, [-2.0, 0.3]), [1, 0.5])
    for each in (finder, DirectionFinder(FIVE, calibration=calibration)):
        np.testing.assert_allclose(each.estimate(samples).rx_azimuth_rad, [-2.0, 0.3], atol=0.01)
    with pytest.raises(ValueError, match="not one clean path"):
        finder.calibrate(gaussian(rng, 5, 1000))


def test_one_narrow_channel_beside_a_strong_one(rng):
    tones = np.exp(2j * np.pi * np.outer([300e3, 330.1e3], np.arange(32768)) / 2.4e6) * [[0.05], [30]]
    samples = waves(FIVE, [1.0, -1.0]) @ tones + gaussian(rng, 5, 32768)
    paths = DirectionFinder(FIVE, sample_rate_hz=2.4e6, offset_hz=300e3, bandwidth_hz=5e3).estimate(samples)
    np.testing.assert_allclose([*paths.rx_azimuth_rad, *abs(paths.gain)], [1.0, 0.05], atol=0.12, rtol=0)


@pytest.mark.parametrize("noise_var", [None, 0.1])
def test_the_estimator_takes_samples_as_snapshots_too(rng, noise_var):
    estimator, right = Estimator(Geometry([0.0], FIVE, np.arange(1024)), estimate_aod=False, noise_var=noise_var), 0
    for _ in range(50):
        true_rad = rng.uniform(-3, 3) + np.array([0, rng.uniform(1.5, 2)])
        paths = estimator.estimate(heard(rng, waves(FIVE, true_rad), [1, 0.316], 1024, 0.316)[..., None]).paths
        right += len(paths) == 2 and off_rad(paths.rx_azimuth_rad, true_rad).max() < 0.05
    assert right >= 48


def test_the_block_calibrates_and_feeds_the_tracker_and_the_log(rng, tmp_path):
    chains = np.exp(7j * rng.random((5, 1)))
    samples = (
        chains * np.c_[heard(rng, np.ones((5, 1)), [1], 1000), heard(rng, waves(FIVE, [2.0, -1.0]), [1, 0.5], 5500)]
    )
    samples[2, 3500] = np.nan
    top, messages = gr.top_block(), blocks.message_debug()
    finder = direction_finder(FIVE, 1000, file=tmp_path / "chains.npz", sample_rate_hz=1e6)
    tracker = path_tracker(finder.geometry)
    for port, row in enumerate(samples):
        top.connect(source(row, [tag(0, "rx_time", rx_time(9))]), (finder, port))
    top.msg_connect(finder, "paths", messages, "store")
    top.msg_connect(finder, "paths", tracker, "paths")
    top.msg_connect(tracker, "paths", path_log(tmp_path / "log.csv"), "paths")
    finder.to_basic_block()._post(pmt.intern("calibrate"), pmt.PMT_T)
    run(top, 333)
    assert [each["status"] for each in messages_of(messages)][1:] == ["ok", "ok", "non_finite", "ok", "ok"]
    rows = [row for row in csv.DictReader((tmp_path / "log.csv").read_text().splitlines()) if row["frame"] != "0"]
    np.testing.assert_allclose([float(row["rx_azimuth_rad"]) for row in rows], [2.0, -1.0] * 4, atol=0.02)
    assert (len({row["track"] for row in rows}), rows[-1]["rx_time_s"]) == (2, "9.005000000")
    assert (tmp_path / "chains.npz").exists()


@pytest.mark.usefixtures("scratch_folder")
def test_the_command(rng, capsys):
    chains = np.exp(7j * rng.random((5, 1)))
    for name, steering in (("noise.iq", np.ones((5, 1))), ("air.iq", waves(FIVE, [np.radians(-70)]))):
        (chains * heard(rng, steering, [1], 20_000)).T.astype(np.complex64).tofile(name)
    flags = "--channels 5 --rx-positions circle:5 --samples 4096"
    assert main(f"bearings noise.iq {flags} --save-calibration chains.npz".split()) == 0
    assert main(f"bearings air.iq {flags} --calibration chains.npz --track --paths out.csv --plot out.png".split()) == 0
    assert "azimuth of arrival (deg): -70.0" in capsys.readouterr().out
    assert Path("out.csv").read_text().count("\n") == 5
    assert main(f"bearings air.iq {flags} --channels 4".split()) == 1
    assert "has 5 elements, but the recording has 4" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: DirectionFinder([0.0]), "two or more"),
        (lambda: DirectionFinder(FIVE, bandwidth_hz=1e3), "give sample_rate_hz"),
        (lambda: DirectionFinder(FIVE).estimate(np.ones((100, 5))), r"shaped \(5, any\)"),
        (lambda: DirectionFinder(FIVE).estimate(np.full((5, 99), np.inf)), "NaN, infinity"),
    ],
)
def test_wrong_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()

"""Arrays whose response is no plane wave, built without the product's own simulator."""

import numpy as np
import pytest
from scenes import CELL_S, FREQS_HZ, channel_in, draw, error_db, geometry_of, unit
from truth import PERIOD_S, SPACING_HZ, channel, gaussian, missed_and_false, noisy, random_paths, uniform

from gr_mhomp import Estimator, Geometry
from gr_mhomp.model.faults import describe

BAND = np.linspace(-0.5, 0.5, len(FREQS_HZ))
GEOMETRIES = {
    "two lines": Geometry(FREQS_HZ, np.arange(12) / 2, np.arange(3) / 2),
    "panel": geometry_of("panel"),
    "circle and a line": geometry_of("circle and a line"),
    "two polarisations": geometry_of("two polarisations"),
    "a pair of symbols": geometry_of("panel", symbol_times_s=[0, 1e-3]),
    "symbols and squint": geometry_of("circle", symbol_times_s=np.arange(4) * 1e-3, carrier_hz=2e9),
}


def each_path(geometry, scene):
    return [channel_in(geometry, {key: value[k : k + 1] for key, value in scene.items()}) for k in range(3)]


def leaky(rng, geometry, scene):
    mixing = np.eye(geometry.n_rx) + 0.15 * gaussian(rng, geometry.n_rx, geometry.n_rx) / np.sqrt(geometry.n_rx)
    return np.einsum("ar,...rtf->...atf", mixing, channel_in(geometry, scene))


def unlike_elements(rng, geometry, scene):
    return sum(path * (1 + 0.15 * gaussian(rng, geometry.n_rx, 1, 1)) for path in each_path(geometry, scene))


def unlike_cables(rng, geometry, scene):
    return channel_in(geometry, scene) * np.exp(2j * np.pi * rng.normal(0, 0.08, (geometry.n_rx, 1, 1)) * BAND)


def both(rng, geometry, scene):
    return unlike_elements(rng, geometry, scene) * np.exp(rng.normal(0, 0.3, (geometry.n_rx, 1, 1)) * BAND)


def estimated(rng, geometry, error, count=30, noise=0.05, **options):
    scenes = [draw(rng, geometry, doppler_hz=rng.uniform(-200, 200, 3)) for _ in range(count)]
    truths = np.array([error(rng, geometry, scene) for scene in scenes])
    frames = truths + noise * gaussian(rng, *truths.shape)
    return scenes, truths, frames, Estimator(geometry, **options).estimate_batch(frames)


@pytest.mark.parametrize("error", [leaky, unlike_elements, unlike_cables, both])
@pytest.mark.parametrize("name", GEOMETRIES)
def test_an_imperfect_array_lists_the_true_paths(rng, name, error):
    geometry = GEOMETRIES[name]
    scenes, truths, frames, estimates = estimated(rng, geometry, error)
    strict = Estimator(geometry, strict=True).estimate_batch(frames)
    assert np.mean([len(each.paths) for each in strict]) > 6
    assert np.mean([abs(len(each.paths) - 3) for each in estimates]) < 0.3
    for scene, each in zip(scenes, estimates, strict=True):
        assert np.abs(each.paths.delay_s - scene["delay_s"][:, None]).min(axis=1).max() < 0.2 * CELL_S
    assert np.mean(["rx_stray" in each.faults for each in estimates]) > 0.9
    assert error_db(estimates.channels, truths) < error_db(strict.channels, truths)
    assert np.median([each.noise_var for each in estimates]) == pytest.approx(0.05**2, rel=0.08)
    assert error_db([each.channel_at(FREQS_HZ) for each in estimates], estimates.channels) < -60


@pytest.mark.parametrize(("error", "sizes"), [(unlike_elements, (0.15, 0)), (unlike_cables, (0, 0.5 / 12**0.5))])
def test_the_size_of_a_stray_is_reported_on_its_own_side(rng, error, sizes):
    estimates = estimated(rng, GEOMETRIES["two lines"], error)[3]
    np.testing.assert_allclose(np.median([each.faults.rx_stray for each in estimates], axis=0), sizes, atol=0.02)
    assert np.mean(["tx_stray" in each.faults for each in estimates]) < 0.1


def test_a_stray_is_described_in_decibels():
    assert describe("rx_stray", np.array([0.1, 0])) == "rx_stray of -20 dB alike at all pilots"


@pytest.mark.parametrize("error", [leaky, unlike_elements])
@pytest.mark.parametrize("name", ["two lines", "panel", "circle and a line"])
def test_the_deviations_include_the_stray(rng, name, error):
    scenes, _, _, estimates = estimated(rng, GEOMETRIES[name], error, 60, 0.01)
    scores = []
    for scene, each in zip(scenes, estimates, strict=True):
        paths = each.paths[np.abs(each.paths.delay_s - scene["delay_s"][:, None]).argmin(axis=1)]
        scores += [*np.abs(paths.aoa_rad - np.arccos(-scene["rx"][:, 0])) / paths.aoa_std_rad]
    assert np.mean(np.less(scores, 2)) > 0.9
    assert np.median(scores) > 0.25  # a Gaussian's is 0.67


def test_the_strays_are_known_between_the_pilots(rng):
    geometry = GEOMETRIES["two lines"]
    scene, between_hz = draw(rng, geometry), FREQS_HZ[1:] - SPACING_HZ / 2
    delays_s, mixing = rng.normal(0, 0.08 * CELL_S, (12, 1, 1)), np.eye(12) + 0.18j * np.eye(12, k=1)
    frame, truth = (
        np.tensordot(mixing, channel_in(geometry, scene, freqs_hz), 1) * np.exp(2j * np.pi * delays_s * freqs_hz)
        for freqs_hz in (FREQS_HZ, between_hz)
    )
    estimate = Estimator(geometry).estimate(frame + 0.05 * gaussian(rng, *frame.shape))
    assert error_db(estimate.channel_at(between_hz), truth) < -37  # the raw pilots score -26


def test_a_second_path_at_the_same_delay_stands_out_from_the_stray(rng):
    geometry = GEOMETRIES["two lines"]
    scenes = [draw(rng, geometry, cells=(3, 3, 12)) for _ in range(30)]
    for scene in scenes:
        scene["rx"], scene["tx"][1] = unit(np.array([0.6, 2.0, 1.2]), np.zeros(3)), scene["tx"][0]
    frames = np.array([leaky(rng, geometry, scene) for scene in scenes])
    estimates = Estimator(geometry).estimate_batch(frames + 0.05 * gaussian(rng, *frames.shape))
    assert np.mean([len(each.paths) == 3 for each in estimates]) > 0.85


@pytest.mark.parametrize(("is_common", "name"), [(True, "symbol_gains"), (False, "symbol_stray")])
def test_phase_noise_lists_no_false_path(rng, is_common, name):
    def jittered(rng, geometry, scene):
        phases = rng.normal(0, 0.05, (1 if is_common else 3, 14, 1, 1, 1)).cumsum(axis=1)
        return np.sum(each_path(geometry, scene) * np.exp(1j * phases), axis=0)

    geometry = Geometry(FREQS_HZ, np.arange(4) / 2, symbol_times_s=np.arange(14) * 1e-3)
    estimates = estimated(rng, geometry, jittered)[3]
    assert np.mean([abs(len(each.paths) - 3) for each in estimates]) < 0.5
    assert np.mean([name in each.faults for each in estimates]) > 0.85


def test_an_uncalibrated_array_claims_no_angle(rng):
    def scrambled(rng, geometry, scene):
        return channel_in(geometry, scene) * np.exp(2j * np.pi * rng.random((geometry.n_rx, 1, 1)))

    estimates = estimated(rng, GEOMETRIES["two lines"], scrambled)[3]
    assert np.mean([each.paths.aoa_std_rad.min() > 1 for each in estimates]) > 0.95


def test_no_stray_outlasts_its_frame(rng):
    geometry = GEOMETRIES["two lines"]
    strayed, clean = leaky(rng, geometry, draw(rng, geometry)), channel_in(geometry, draw(rng, geometry))
    frames = np.array([strayed, clean, strayed, 0 * clean]) + 0.05 * gaussian(rng, 4, *geometry.shape)
    for frame, together in zip(frames, Estimator(geometry).estimate_batch(frames), strict=True):
        alone = Estimator(geometry).estimate(frame)
        np.testing.assert_array_equal(together.channel, alone.channel)
        assert together.faults == alone.faults


@pytest.mark.parametrize(("n_paths", "n_cells"), [(12, 10), (25, 30)])
def test_many_close_paths_on_an_imperfect_array_leave_no_crowd_of_ghosts(rng, n_paths, n_cells):
    geometry, n_false = uniform(16, 4, 256), 0
    estimator, band = Estimator(geometry), np.linspace(-1, 1, 256)
    for _ in range(8):
        scene = random_paths(rng, n_paths) | {"delay_s": rng.uniform(0, n_cells / 256 * PERIOD_S, n_paths)}
        cables = np.exp(0.15j * rng.standard_normal((16, 1, 1)) * band + 0.15j * rng.standard_normal((4, 1)) * band)
        waves = (channel(geometry, **{name: each[[path]] for name, each in scene.items()}) for path in range(n_paths))
        truth = cables * sum(wave * (1 + 0.15 * gaussian(rng, 16, 1, 1)) for wave in waves)
        n_false += missed_and_false(geometry, scene, estimator.estimate(noisy(rng, truth, 20)).paths)[1]
    assert n_false <= 8


def test_nor_does_coupling_whose_ghosts_fit_it_more_cheaply_than_strays(rng):
    geometry, n_false = uniform(16, 4, 256), 0
    estimator = Estimator(geometry)
    for _ in range(8):
        scene = random_paths(rng, 12) | {"delay_s": rng.uniform(0, 10 / 256 * PERIOD_S, 12)}
        leak = 0.18 * np.exp(2j * np.pi * rng.random())
        rx, tx = (np.eye(n) + leak * (np.eye(n, k=1) + np.eye(n, k=-1)) for n in (16, 4))
        truth = np.einsum("ar,bt,rts->abs", rx, tx, channel(geometry, **scene), optimize=True)
        n_false += missed_and_false(geometry, scene, estimator.estimate(noisy(rng, truth, 20)).paths)[1]
    assert n_false <= 16

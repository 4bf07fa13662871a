"""A second transmitter on the channel."""

import numpy as np
import pytest
from scenes import CELL_S, FREQS_HZ, channel_in, draw, error_db, geometry_of, unit
from truth import channel, gaussian, missed_and_false, nmse_db, noisy, rich_paths, separate_paths, uniform

from gr_mhomp import Estimator, Geometry

LINES = uniform(6, 2, 96)


def interferer(rng, geometry, level_db, aoa_rad=2.6, pilots=slice(None)):
    data, kept = gaussian(rng, *geometry.shape)[..., :1, :, :], np.zeros(geometry.n_pilots)
    kept[pilots] = 10 ** (level_db / 20)
    return np.exp(-2j * np.pi * geometry.rx_positions * np.cos(aoa_rad))[:, None, None] * data * kept


def estimated(rng, geometry, spoil, count=12, snr_db=20, **options):
    scenes = [separate_paths(rng, geometry) for _ in range(count)]
    truths = np.array([channel(geometry, **scene) for scene in scenes])
    frames = [spoil(noisy(rng, truth, snr_db)) for truth in truths]
    return scenes, truths, Estimator(geometry, **options).estimate_batch(frames)


def wrong_paths(geometry, scenes, estimates):
    return np.mean([sum(missed_and_false(geometry, s, e.paths)) for s, e in zip(scenes, estimates, strict=True)])


@pytest.mark.parametrize("level_db", [-15, 0, 20])
def test_it_is_named_with_its_level_and_direction_and_costs_little(rng, level_db):
    scenes, truths, estimates = estimated(rng, LINES, lambda frame: frame + interferer(rng, LINES, level_db))
    assert {each.faults for each in estimates} == {("interference",)}
    levels_db, angles_rad, _, lows_hz, _ = np.transpose([each.faults.interference for each in estimates])
    np.testing.assert_allclose(levels_db, level_db + 20, atol=1.2)
    np.testing.assert_allclose(angles_rad, 2.6, atol=0.04)
    np.testing.assert_allclose([each.noise_var for each in estimates], 0.01, rtol=0.3)
    assert np.isinf(lows_hz).all()
    assert wrong_paths(LINES, scenes, estimates) < 0.2
    assert nmse_db(estimates.channels, truths) < -35  # a clean frame gives -42
    between_hz = LINES.pilot_freqs_hz[1:] - 7e5
    assert nmse_db(estimates[0].channel_at(between_hz), channel(LINES, **scenes[0], freqs_hz=between_hz)) < -32


def test_the_deviations_hold(rng):
    scenes, _, estimates = estimated(rng, LINES, lambda frame: frame + interferer(rng, LINES, 5), 40)
    scores = [
        abs(getattr(each.paths, f"{name}_{unit}") - scene[f"{name}_{unit}"]) / getattr(each.paths, f"{name}_std_{unit}")
        for scene, each in zip(scenes, estimates, strict=True)
        for name, unit in (("aoa", "rad"), ("aod", "rad"), ("delay", "s"))
        if len(each.paths) == 3
    ]
    assert 0.9 < np.mean(np.less(scores, 2)) < 0.99


@pytest.mark.parametrize("geometry", [uniform(2, 1, 52), uniform(3, 2, 56), LINES])
def test_with_the_angles_off_and_unknown_chains(rng, geometry):
    chains = np.exp(7j * rng.random((geometry.n_rx, 1, 1)))
    scenes, truths, estimates = estimated(
        rng,
        geometry,
        lambda frame: (frame + interferer(rng, geometry, 0)) * chains,
        estimate_aoa=False,
        estimate_aod=False,
    )
    assert np.mean(["interference" in each.faults for each in estimates]) > 0.9
    assert np.isnan(estimates[-1].faults.interference[1])
    assert wrong_paths(geometry, scenes, estimates) < 0.4
    assert nmse_db(estimates.channels, truths * chains) < 10 * np.log10(6 / geometry.n_pilots)  # the gains keep some


@pytest.mark.parametrize("pilots", [slice(0, 24), slice(40, 55), slice(30, 96)])
@pytest.mark.parametrize("level_db", [0, 20])
def test_on_part_of_the_band_it_harms_only_that(rng, pilots, level_db):
    scenes, truths, estimates = estimated(rng, LINES, lambda f: f + interferer(rng, LINES, level_db, 1.4, pilots))
    named = [each.faults.interference for each in estimates if "interference" in each.faults]
    assert len(named) > 9  # a band of a few pilots may be left out as bad ones instead
    edges_hz = np.median(named, axis=0)[3:]
    np.testing.assert_allclose(edges_hz, LINES.pilot_freqs_hz[pilots][[0, -1]], atol=3e6)
    assert wrong_paths(LINES, scenes, estimates) < 0.2
    assert nmse_db(estimates.channels, truths) < -37


@pytest.mark.parametrize("pilots", [slice(None), slice(0, 30)])
def test_in_scattering(rng, pilots):
    truths = np.array([channel(LINES, **rich_paths(rng)) / 300**0.5 for _ in range(8)])
    frames = [noisy(rng, truth, 20) + interferer(rng, LINES, 0, pilots=pilots) for truth in truths]
    estimates = Estimator(LINES).estimate_batch(frames)
    assert {(each.status, "interference" in each.faults) for each in estimates} == {("diffuse", True)}
    assert max(len(each.paths) for each in estimates) < 10
    assert nmse_db(estimates.channels, truths) < -9
    assert pilots.stop is None or nmse_db(estimates.channels[..., 32:], truths[..., 32:]) < -23
    assert nmse_db([each.channel_at(LINES.pilot_freqs_hz) for each in estimates], estimates.channels) < -60


@pytest.mark.parametrize("name", ["panel", "circle and a line", "two polarisations", "two radios on a line"])
def test_on_any_array_with_symbols(rng, name):
    geometry = geometry_of(name, symbol_times_s=[0, 1e-3, 2e-3, 4e-3])
    for _ in range(3):
        scene, other = draw(rng, geometry, doppler_hz=rng.uniform(-300, 300, 3)), draw(rng, geometry, (0,))
        truth, other["rx"] = channel_in(geometry, scene), unit(np.array([-1.2]), np.array([0.2]))
        noise = channel_in(geometry, other)[:1, :, :1] * gaussian(rng, 4, 1, geometry.n_tx, 48)
        found = Estimator(geometry).estimate(truth + noise + 0.1 * gaussian(rng, *geometry.shape))
        assert (found.faults, len(found.paths)) == (("interference",), 3)
        np.testing.assert_allclose(found.paths.doppler_hz, scene["doppler_hz"], atol=5)
        np.testing.assert_allclose(np.cos(found.paths.aoa_rad), -scene["rx"][:, 0], atol=0.03)
        assert (
            error_db(found.channel_at(FREQS_HZ + 3e5, [3e-3]), channel_in(geometry, scene, FREQS_HZ + 3e5, [3e-3]))
            < -30
        )


def test_an_imperfect_array_and_radio_cast_no_ghosts(rng):
    def spoil(frame):
        leakage = np.eye(6) + 0.05 * gaussian(rng, 6, 6)
        frame = np.tensordot(leakage, frame + interferer(rng, LINES, -5), 1) * (1 - 0.3 * np.linspace(-1, 1, 96) ** 2)
        frame[..., :4], frame[..., 50] = 0, np.nan
        return frame

    scenes, _, estimates = estimated(rng, LINES, spoil, ignore_pilots=[50])
    assert np.mean([{"interference", "rx_stray", "bad_pilots"} <= set(each.faults) for each in estimates]) > 0.8
    assert wrong_paths(LINES, scenes, estimates) < 0.6


def test_an_interferer_alone_is_no_path(rng):
    estimates = Estimator(LINES).estimate_batch(
        [interferer(rng, LINES, 20) + gaussian(rng, 6, 2, 96) for _ in range(20)]
    )
    assert {each.faults for each in estimates} == {("interference",)}
    assert sum(len(each.paths) for each in estimates) <= 2


@pytest.mark.parametrize("shape", [(2, 1, 52), (4, 4, 64), (8, 1, 32)])
@pytest.mark.parametrize("kind", ["sparse", "rich", "unequal chains", "transmitter's noise", "second port"])
def test_what_is_no_interference_is_not_named_so(rng, shape, kind):
    geometry, frames = uniform(*shape), []
    for _ in range(100):
        scene = rich_paths(rng) if kind == "rich" else separate_paths(rng, geometry)
        truth = channel(geometry, **scene)
        if kind == "transmitter's noise":
            truth = truth * (1 + 0.05 * gaussian(rng, *shape[1:]))
        if kind == "second port":
            truth = truth + channel(geometry, [0.8 * 48 * CELL_S], [1.0], [1.0], [1.0])
        noise = noisy(rng, truth, rng.uniform(0, 40)) - truth
        frames.append(truth + noise * (rng.uniform(0.5, 2, (shape[0], 1, 1)) if kind == "unequal chains" else 1))
    window_s = (0, 0.65 * 48 * CELL_S) if kind == "second port" else None
    assert (
        sum("interference" in e.faults for e in Estimator(geometry, delay_range_s=window_s).estimate_batch(frames)) <= 1
    )


def test_on_pilots_off_any_grid(rng):
    geometry = Geometry(np.sort(rng.uniform(-6e7, 6e7, 96)), LINES.rx_positions, LINES.tx_positions)
    scenes, truths, estimates = estimated(rng, geometry, lambda frame: frame + interferer(rng, geometry, 0))
    assert wrong_paths(geometry, scenes, estimates) < 0.2
    assert nmse_db(estimates.channels, truths) < -35


@pytest.mark.parametrize("shape", [(3, 2, 52), (4, 1, 32), (64, 1, 48)])
def test_on_frames_so_short_that_paths_could_take_it_all_in(rng, shape):
    geometry = uniform(*shape)
    scenes, _, estimates = estimated(rng, geometry, lambda frame: frame + interferer(rng, geometry, 0), 20, snr_db=30)
    assert all("interference" in each.faults for each in estimates)
    assert wrong_paths(geometry, scenes, estimates) < 0.4


def test_junk_in_both_guards_is_no_interferer_even_if_all_antennas_hear_it(rng):
    guards = np.r_[:9, 48, 87:96]
    _, truths, estimates = estimated(rng, LINES, lambda frame: frame + interferer(rng, LINES, 20, pilots=guards))
    assert {each.faults for each in estimates} == {("bad_pilots",)}
    assert np.median([nmse_db(e.channel, truth) for e, truth in zip(estimates, truths, strict=True)]) < -38


@pytest.mark.parametrize("level_db", [-15, -10])
def test_a_weak_one_at_the_bands_edge_is_neither_bad_pilots_nor_paths(rng, level_db):
    scenes, _, estimates = estimated(rng, LINES, lambda f: f + interferer(rng, LINES, level_db, 1.4, slice(0, 24)))
    assert all("interference" in each.faults for each in estimates)
    assert wrong_paths(LINES, scenes, estimates) < 0.2


@pytest.mark.parametrize("pilots", [[48], slice(40, 46), slice(0, 96, 8)])
@pytest.mark.parametrize("aoa_rad", [None, 1.0], ids=["junk", "spurs"])
def test_bad_pilots_beside_it_are_not_taken_for_its_band(rng, pilots, aoa_rad):
    def spoil(frame):
        frame = frame + interferer(rng, LINES, 0)
        loud = 10 * gaussian(rng, *LINES.shape) if aoa_rad is None else interferer(rng, LINES, 20, aoa_rad)
        frame[..., pilots] += loud[..., pilots]
        return frame

    _, truths, estimates = estimated(rng, LINES, spoil, 6)
    assert {each.faults for each in estimates} == {("bad_pilots", "interference")}
    assert nmse_db(estimates.channels, truths) < -35

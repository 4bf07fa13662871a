"""Doppler shifts, prediction, clustered slots and squint."""

import numpy as np
import pytest
from scenes import CELL_S, FREQS_HZ, bound_db, channel_in, draw, error_db, frames_in, geometry_of, unit
from truth import SPACING_HZ, gaussian

from gr_mhomp import Estimator, Geometry, Tracker, panel

TIMES_S = {
    "a pair, the late one first": [1e-3, 0],
    "three": [0, 1e-3, 2e-3],
    "uneven": [2e-4, 7e-4, 11e-4],
    "two bursts": [0, 1e-3, 2e-3, 2e-2, 2.1e-2, 2.2e-2],
    "off any grid": np.array([0, 0.93, 2.11, 2.87, 4.2, 5.05, 6.31]) * 1e-3,
}
BETWEEN_HZ = FREQS_HZ + 0.4 * SPACING_HZ


@pytest.mark.parametrize("name", TIMES_S)
def test_each_path_gets_its_shift_and_the_channel_follows_in_time(rng, name):
    geometry = geometry_of("panel", symbol_times_s=TIMES_S[name])
    scenes = [draw(rng, geometry, doppler_hz=rng.uniform(-400, 400, 3)) for _ in range(80)]
    truths, frames = frames_in(rng, geometry, scenes, 20)
    estimates, bound = Estimator(geometry).estimate_batch(frames), bound_db(geometry, 3, 20, n_shifts=3)
    assert error_db(estimates.channels, truths) < bound + 0.8
    times_s = np.linspace(0, max(TIMES_S[name]), 5)
    between = [channel_in(geometry, scene, BETWEEN_HZ, times_s) for scene in scenes]
    assert error_db([each.channel_at(BETWEEN_HZ, times_s) for each in estimates], between) < bound + 0.8
    scores = [
        (e.paths.doppler_hz[:3] - s["doppler_hz"]) / e.paths.doppler_std_hz[:3]
        for e, s in zip(estimates, scenes, strict=True)
    ]
    assert np.std(scores) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("n_symbols", [2, 3, 8])
@pytest.mark.parametrize("cells", [(3, 10, 18), (1, 4, 8, 13, 19, 26)])
def test_a_still_channel_pays_nothing_for_its_symbols(rng, n_symbols, cells):
    geometry, averaged = geometry_of("panel", symbol_times_s=np.arange(n_symbols) * 1e-3), geometry_of("panel")
    truths, frames = frames_in(rng, geometry, [draw(rng, geometry, cells) for _ in range(100)], 20)
    rival_db = error_db(Estimator(averaged).estimate_batch(frames.mean(axis=1)).channels, truths[:, 0])
    assert error_db(Estimator(geometry).estimate_batch(frames).channels, truths) < rival_db + 0.35


def scattered(rng, geometry, count, doppler_hz):
    return {
        "delay_s": rng.exponential(2 * CELL_S, count),
        "rx": unit(rng.uniform(-1.5, 1.5, count), rng.uniform(-1, 1, count)),
        "tx": unit(np.zeros(count), np.zeros(count)),
        "doppler_hz": doppler_hz * np.cos(rng.uniform(0, np.pi, count)),
        "gain": gaussian(rng, count, 1, 1) / count**0.5,
    }


@pytest.mark.parametrize("n_symbols", [2, 6])
def test_nor_does_a_still_room_and_a_moving_one_is_followed(rng, n_symbols):
    geometry = geometry_of("panel", symbol_times_s=np.arange(n_symbols) * 1e-3)
    times_s = np.arange(2 * n_symbols - 1) * 5e-4
    truths, frames = frames_in(rng, geometry, [scattered(rng, geometry, 300, 0) for _ in range(20)], 20)
    rival_db = error_db(Estimator(geometry_of("panel")).estimate_batch(frames.mean(axis=1)).channels, truths[:, 0])
    assert error_db(Estimator(geometry).estimate_batch(frames).channels, truths) < rival_db + 0.7
    scenes = [scattered(rng, geometry, 300, 60) for _ in range(20)]
    estimates = Estimator(geometry).estimate_batch(frames_in(rng, geometry, scenes, 20)[1])
    between = [channel_in(geometry, scene, BETWEEN_HZ[:-1], times_s) for scene in scenes]
    assert error_db([each.channel_at(BETWEEN_HZ[:-1], times_s) for each in estimates], between) < -23.5


@pytest.mark.parametrize("n_symbols", [2, 5])
def test_a_weak_walker_in_a_still_room_keeps_its_shift(rng, n_symbols):
    geometry = geometry_of("panel", symbol_times_s=np.arange(n_symbols) * 1e-3)
    scenes = [draw(rng, geometry, (1, 5, 9, 14, 20), np.array([0, 0, 0, 0, 90.0])) for _ in range(30)]
    estimates = Estimator(geometry).estimate_batch(frames_in(rng, geometry, scenes, 20)[1])
    np.testing.assert_allclose(
        np.mean([each.paths.doppler_hz[:5] for each in estimates], axis=0), [0, 0, 0, 0, 90], atol=5
    )


def test_paths_that_differ_only_in_their_shift_are_parted_and_predicted(rng):
    geometry = geometry_of("circle", symbol_times_s=np.arange(12) * 1e-3)
    scene = draw(rng, geometry, (4, 4), np.array([140.0, -90.0]))
    scene["rx"][1] = scene["rx"][0]
    estimate = Estimator(geometry).estimate(frames_in(rng, geometry, [scene], 20)[1][0])
    np.testing.assert_allclose(estimate.paths.doppler_hz, [140, -90], atol=0.5)
    assert error_db(estimate.channel_at(FREQS_HZ, [0.024]), channel_in(geometry, scene, times_s=[0.024])) < -28


def test_a_pair_in_which_a_path_fades_says_that_it_holds_more_than_paths(rng):
    geometry = geometry_of("panel", symbol_times_s=[0, 1e-3])
    truth = channel_in(geometry, draw(rng, geometry)) * np.array([1, 0.7])[:, None, None, None]
    estimate = Estimator(geometry).estimate(truth + 0.01 * gaussian(rng, *truth.shape))
    assert (estimate.status, len(estimate.paths)) == ("diffuse", 3)
    assert error_db(estimate.channel_at(FREQS_HZ, [0, 5e-4, 1e-3]), [truth[0], truth.mean(axis=0), truth[1]]) < -38


def test_the_shapes_of_channel_at(rng):
    timed, still = geometry_of("circle", symbol_times_s=[0, 1e-3, 2e-3]), geometry_of("circle")
    for geometry, own in ((timed, (3, 8, 1)), (still, (8, 1))):
        for scene in (draw(rng, geometry), scattered(rng, geometry, 200, 50)):
            estimate = Estimator(geometry).estimate(frames_in(rng, geometry, [scene], 30)[1][0])
            assert estimate.channel_at(FREQS_HZ[::-1]).shape == (*own, 48)
            assert error_db(estimate.channel_at(FREQS_HZ[::-1]), estimate.channel[..., ::-1]) < -50
            for freqs_hz, times_s in (([0, 1, 2], [0, 1]), ([], [0]), ([0], [])):
                assert estimate.channel_at(freqs_hz, times_s).shape == (len(times_s), 8, 1, len(freqs_hz))
    with pytest.raises(ValueError, match="times_s holds NaN"):
        estimate.channel_at([0], [np.nan])


@pytest.mark.parametrize(
    "arrays",
    [
        {"rx_positions": np.arange(48) / 2},
        {"rx_positions": np.arange(16) / 2 + 9, "tx_positions": np.arange(16) / 2},
        {"rx_positions": panel(4, 24), "symbol_times_s": [0, 1e-3]},
        {"rx_positions": np.r_[0:8, 30:38] / 2, "rx_groups": 2},
    ],
    ids=["line", "two lines, one off the origin", "panel", "two distant radios"],
)
def test_squint_costs_nothing_once_the_carrier_is_given(rng, arrays):
    geometry = Geometry(FREQS_HZ, **arrays, carrier_hz=2.6e9)
    scenes = [draw(rng, geometry) for _ in range(30)]
    truths, frames = frames_in(rng, geometry, scenes, 20)
    estimates, bound = Estimator(geometry).estimate_batch(frames), bound_db(geometry, 3, 20)
    assert error_db(estimates.channels, truths) < bound + 1.2
    assert (
        error_db([e.channel_at(BETWEEN_HZ) for e in estimates], [channel_in(geometry, s, BETWEEN_HZ) for s in scenes])
        < bound + 1.2
    )
    assert sum(len(each.paths) for each in estimates) <= 92
    np.testing.assert_allclose(estimates[0].paths.delay_s[:3], scenes[0]["delay_s"], atol=0.02 * CELL_S)
    assert (
        error_db(Estimator(Geometry(FREQS_HZ, **arrays)).estimate_batch(frames[:5]).channels, truths[:5]) > bound + 2.5
    )


def test_too_much_squint_gets_a_warning():
    with pytest.warns(UserWarning, match="crosses 2.1 delay cells"):
        Estimator(Geometry(FREQS_HZ, np.arange(64) / 2, carrier_hz=1e9))


@pytest.mark.filterwarnings("ignore:.*delay cells")
@pytest.mark.parametrize("carrier_hz", [8e8, 4e8, 2e8])
def test_squint_past_what_the_terms_can_follow_still_gives_the_channel(rng, carrier_hz):
    geometry = Geometry(FREQS_HZ, np.arange(64) / 2, carrier_hz=carrier_hz)
    truths, frames = frames_in(rng, geometry, [draw(rng, geometry) for _ in range(20)], 20)
    estimates = Estimator(geometry).estimate_batch(frames)
    assert max(error_db([each.channel], [truth]) for each, truth in zip(estimates, truths, strict=True)) < -18
    assert [len(each.paths) for each in estimates if each.status == "ok" and len(each.paths) > 6] == []


def test_the_tracker_tells_paths_apart_by_elevation_or_shift_alone(rng):
    geometry = geometry_of("panel", symbol_times_s=np.arange(6) * 1e-3)
    estimator, tracker, seen = Estimator(geometry), Tracker(geometry), set()
    scene = draw(rng, geometry, (5, 5, 5), np.array([100.0, 100.0, -250.0]))
    for frame in range(30):
        scene["rx"] = unit(np.full(3, 0.01 * frame), np.array([0.5, -0.5, 0.5]))
        scene["gain"] = rng.uniform(0.5, 1, (3, 1, 1))
        paths = estimator.estimate(frames_in(rng, geometry, [scene], 20)[1][0]).paths[:3]
        ids = tracker.update(paths, 0.02 * frame)
        seen |= set(zip(ids.tolist(), paths.rx_elevation_rad > 0, paths.doppler_hz > 0, strict=True))
    tracks = tracker.smoothed()
    assert len(seen) == 3
    np.testing.assert_allclose(tracks.rx_azimuth_rad, 0.29, atol=0.01)
    np.testing.assert_allclose(abs(tracks.rx_elevation_rad), 0.5, atol=0.01)
    np.testing.assert_allclose(tracks.doppler_hz, paths.doppler_hz, atol=2)
    cone_rad = np.arccos(-np.cos(0.5) * np.cos([0.289, 0.291]))
    np.testing.assert_allclose(tracks.aoa_rate_rad_s, np.diff(cone_rad)[0] / 0.004, atol=0.06)

"""Panels, circles, groups and every other shape, against a dense channel and the bound."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import ARRAYS, CELL_S, FREQS_HZ, bound_db, channel_in, draw, error_db, frames_in, geometry_of, unit
from scipy.spatial.transform import Rotation
from truth import SPACING_HZ, gaussian

from gr_mhomp import Estimator, Geometry, circle, panel
from gr_mhomp.model.aperture import apertures_of

BETWEEN_HZ = FREQS_HZ + 0.4 * SPACING_HZ


@pytest.mark.parametrize("name", ARRAYS)
def test_every_array_reaches_the_bound_on_and_between_the_pilots(rng, name):
    geometry = geometry_of(name)
    scenes = [draw(rng, geometry) for _ in range(60)]
    truths, frames = frames_in(rng, geometry, scenes, 20)
    estimates, bound = Estimator(geometry).estimate_batch(frames), bound_db(geometry, 3, 20)
    assert error_db(estimates.channels, truths) < bound + 1
    between = [channel_in(geometry, scene, BETWEEN_HZ) for scene in scenes]
    assert error_db([each.channel_at(BETWEEN_HZ) for each in estimates], between) < bound + 1
    assert sum(len(each.paths) != 3 or each.status != "ok" or bool(each.faults) for each in estimates) <= 3


@pytest.mark.parametrize("name", ARRAYS)
def test_a_clean_frame_gives_the_directions_and_each_groups_gain(rng, name):
    geometry = geometry_of(name)
    scene = draw(rng, geometry)
    paths = Estimator(geometry).estimate(channel_in(geometry, scene)).paths[:3]
    np.testing.assert_allclose(paths.delay_s, scene["delay_s"], atol=1e-4 * CELL_S)
    for side, angles, positions in (
        ("rx", paths.aoa_rad, geometry.rx_positions),
        ("tx", paths.aod_rad, geometry.tx_positions),
    ):
        found = unit(getattr(paths, f"{side}_azimuth_rad"), getattr(paths, f"{side}_elevation_rad"))
        np.testing.assert_allclose(found, scene[side] if positions.ndim == 2 else np.nan, atol=3e-4)
        np.testing.assert_allclose(np.cos(angles), -scene[side][:, 0] if np.ptp(positions) else np.nan, atol=3e-4)
    gains = paths.gain[:, None, None] if paths.group_gain is None else paths.group_gain
    np.testing.assert_allclose(gains, scene["gain"], atol=3e-3)
    np.testing.assert_allclose(paths.gain, scene["gain"][:, 0, 0], atol=3e-3)


@pytest.mark.parametrize("name", ["panel", "circle", "cylinder", "a circle of two radios"])
def test_the_deviations_are_those_of_the_errors(rng, name):
    geometry, scores = geometry_of(name), []
    scenes = [draw(rng, geometry) for _ in range(150)]
    for scene, estimate in zip(
        scenes, Estimator(geometry).estimate_batch(frames_in(rng, geometry, scenes, 15)[1]), strict=True
    ):
        (x, y, z), path = scene["rx"][0], estimate.paths[:1]
        errors = (
            path.rx_azimuth_rad - np.arctan2(y, x),
            path.rx_elevation_rad - np.arcsin(z),
            path.aoa_rad - np.arccos(-x),
        )
        scores.append(np.divide(errors, (path.rx_azimuth_std_rad, path.rx_elevation_std_rad, path.aoa_std_rad)))
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(scores), axis=0)), 1.05, atol=0.35)


@pytest.mark.parametrize("count", [5, 6, 8, 12])
@pytest.mark.parametrize("elevation_rad", [0.0, 0.5])
def test_a_circle_finds_sources_all_around_and_takes_no_sidelobe(rng, count, elevation_rad):
    geometry = Geometry(FREQS_HZ, circle(count))
    scenes = [
        draw(rng, geometry) | {"rx": unit(rng.uniform(-np.pi, np.pi, 3), np.full(3, elevation_rad))} for _ in range(100)
    ]
    estimates = Estimator(geometry).estimate_batch(frames_in(rng, geometry, scenes, 30)[1])
    assert sum(len(each.paths) != 3 for each in estimates) <= 4
    for scene, estimate in zip(scenes, estimates, strict=True):
        turn = np.exp(1j * estimate.paths.rx_azimuth_rad[0]) / (scene["rx"][0, 0] + 1j * scene["rx"][0, 1])
        assert abs(np.angle(turn)) < 0.02


def test_a_flat_array_reports_the_side_of_its_normal(rng):
    for positions, mirror in ((panel(3, 3), (-1, 1, 1)), (circle(7), (1, 1, -1))):
        geometry = Geometry(FREQS_HZ, positions)
        scene = draw(rng, geometry)
        paths = Estimator(geometry).estimate(channel_in(geometry, scene | {"rx": scene["rx"] * mirror})).paths[:3]
        np.testing.assert_allclose(unit(paths.rx_azimuth_rad, paths.rx_elevation_rad), scene["rx"], atol=1e-3)


def test_an_array_with_depth_tells_all_sides_apart(rng):
    geometry = geometry_of("cylinder")
    scene = draw(rng, geometry) | {"rx": unit(np.array([3.0, -2.0, 0.1]), np.array([-0.6, 0.2, -1.2]))}
    paths = Estimator(geometry).estimate(channel_in(geometry, scene)).paths[:3]
    np.testing.assert_allclose(unit(paths.rx_azimuth_rad, paths.rx_elevation_rad), scene["rx"], atol=1e-3)


@given(st.integers(0, 2**32 - 1), st.integers(2, 5), st.integers(2, 5))
def test_a_full_panel_separates_in_any_order_and_attitude(seed, rows, columns):
    rng = np.random.default_rng(seed)
    positions = Rotation.random(random_state=seed).apply(
        rng.permutation(panel(rows, columns, rng.uniform(0.3, 0.5, 2)))
    )
    aperture = apertures_of(Geometry([0.0], (positions + rng.normal(size=3)).astype(np.float32)))[0]
    assert sorted(map(len, aperture.factors)) == sorted((rows, columns))


def test_a_line_along_x_is_the_same_in_either_form(rng):
    line, frame = np.array([0.0, 1.5, 0.5, 1.0]), gaussian(rng, 4, 1, 48) + 3
    flat, spatial = (Estimator(Geometry(FREQS_HZ, each)).estimate(frame) for each in (line, np.outer(line, (1, 0, 0))))
    np.testing.assert_allclose(spatial.channel, flat.channel, atol=1e-4)
    np.testing.assert_allclose(spatial.paths.aoa_rad, flat.paths.aoa_rad, atol=1e-5)
    assert np.isnan([spatial.paths.rx_azimuth_rad, flat.paths.rx_elevation_rad, flat.paths.doppler_hz]).all()


def test_a_line_along_y_denoises_and_claims_no_angle(rng):
    geometry = Geometry(FREQS_HZ, panel(1, 6))
    scenes = [draw(rng, geometry) for _ in range(30)]
    with pytest.warns(UserWarning, match="not along x"):
        estimates = Estimator(geometry).estimate_batch(frames_in(rng, geometry, scenes, 20)[1])
    between = [channel_in(geometry, scene, BETWEEN_HZ) for scene in scenes]
    assert error_db([each.channel_at(BETWEEN_HZ) for each in estimates], between) < bound_db(geometry, 3, 20) + 1.2
    assert np.isnan(estimates[0].paths.aoa_rad).all()


def test_one_pilot_is_enough_for_a_direction(rng):
    geometry = geometry_of("circle", [0.0])
    scene = draw(rng, geometry, cells=(0,))
    paths = Estimator(geometry).estimate(frames_in(rng, geometry, [scene], 40)[1][0]).paths
    np.testing.assert_allclose(unit(paths.rx_azimuth_rad, paths.rx_elevation_rad), scene["rx"], atol=0.02)
    assert paths.delay_s == 0


@pytest.mark.parametrize("name", ["panel", "circle", "scattered in space", "unequal radios on a line"])
@pytest.mark.parametrize("times_s", [None, [0, 1e-3], [0, 1e-3, 3e-3]])
def test_noise_alone_seldom_yields_a_path(rng, name, times_s):
    geometry = geometry_of(name, symbol_times_s=times_s)
    estimates = Estimator(geometry).estimate_batch(gaussian(rng, 300, *geometry.shape))
    assert np.mean([len(each.paths) > 0 for each in estimates]) < 0.03


@pytest.mark.parametrize("method", ["mhomp_plain", "momp", "omp"])
def test_the_published_methods_take_what_separates_and_refuse_the_rest(rng, method):
    geometry = Geometry(FREQS_HZ[16:32], panel(2, 2, polarisations=2)[::-1], rx_groups=2, symbol_times_s=[0, 1e-3])
    scene = draw(rng, geometry, cells=(9,), doppler_hz=200.0)
    estimate = Estimator(geometry, method=method, n_paths=1).estimate(channel_in(geometry, scene))
    assert error_db(estimate.channel, channel_in(geometry, scene)) < (-4 if method == "omp" else -17)
    assert estimate.paths.doppler_hz == pytest.approx(200, abs=80 if method == "omp" else 25)
    assert error_db(estimate.channel_at(geometry.pilot_freqs_hz), estimate.channel) < -60
    for name in ("circle", "panel with a hole", "unequal radios on a line"):
        with pytest.raises(ValueError, match="needs rx_positions to be a line or a full panel"):
            Estimator(geometry_of(name), method=method)
    with pytest.raises(ValueError, match="cannot model squint"):
        Estimator(geometry_of("panel", carrier_hz=3e9), method=method)


@pytest.mark.parametrize(
    ("positions", "words"),
    [
        (panel(4, 4, 0.043), "if those are metres"),
        (np.arange(4) * 0.0625, "if those are metres"),
        (circle(8, 0.07), "if those are metres"),
        (panel(3, 3, (0.5, 0.8)), "0.8 wavelengths apart, so angles are ambiguous"),
        (circle(5, 2.0), "another direction gets"),
        (circle(8) + np.outer(np.arange(8) % 2, (0, 0, 0.01)), "almost flat"),
    ],
)
def test_a_doubtful_array_gets_a_warning(positions, words):
    with pytest.warns(UserWarning, match=words):
        Estimator(Geometry(FREQS_HZ, positions))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ARRAYS)
def test_a_sound_array_gets_none(name):
    assert Estimator(geometry_of(name)).geometry == geometry_of(name)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"rx_positions": panel(2, 4).T}, "transpose it"),
        ({"rx_positions": [(0, 0), (0, 1)]}, r"rows of \(x, y, z\)"),
        ({"rx_positions": [(0, 0, 0), (0, 1)]}, r"rows of \(x, y, z\)"),
        ({"rx_positions": [(0, 0, np.nan)]}, "NaN"),
        ({"rx_positions": panel(2, 2, polarisations=2)}, "give rx_groups"),
        ({"tx_positions": [0, 0, 1], "tx_groups": [1, 1, 2]}, "twice in one group"),
        ({"rx_positions": [0, 1, 2], "rx_groups": 2}, "does not part 3 elements"),
        ({"rx_positions": [0, 1, 2], "rx_groups": [0, 1]}, "one whole number for each of the 3"),
        ({"rx_positions": [0, 1], "rx_groups": [0, 0.5]}, "one whole number for each"),
        ({"symbol_times_s": [0, 0]}, "same value twice"),
        ({"symbol_times_s": []}, "1 to 1024"),
        ({"carrier_hz": 28.0}, "give the carrier in Hz"),
        ({"rx_positions": np.arange(1024), "symbol_times_s": np.arange(512)}, "n_symbols x n_rx .* past the limit"),
    ],
)
def test_a_wrong_geometry_is_refused_by_name(arguments, words):
    with pytest.raises(ValueError, match=words):
        Geometry(FREQS_HZ, **arguments)


def test_a_search_past_the_limit_is_refused(rng):
    with pytest.raises(ValueError, match="past the limit"):
        Estimator(Geometry(FREQS_HZ, rng.uniform(-4, 4, (64, 3)), rng.uniform(-4, 4, (64, 3))))
    with pytest.raises(ValueError, match="the limit is 64"):
        Estimator(Geometry(FREQS_HZ, np.arange(130) / 2, rx_groups=65))


def test_geometries_compare_hash_and_pickle_by_all_that_they_hold():
    variants = [{}, {"carrier_hz": 1e9}, {"symbol_times_s": [0]}, {"rx_groups": 2}, {"tx_groups": [0]}]
    geometries = [Geometry(FREQS_HZ, panel(2, 2), **each) for each in variants]
    assert len({*geometries, *pickle.loads(pickle.dumps(geometries))}) == len(variants)

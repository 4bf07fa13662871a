"""The default method against known channels and bounds."""

import threading

import numpy as np
import pytest
from flowgraphs import run_python
from truth import (
    PERIOD_S,
    SPACING_HZ,
    THREE_PATHS,
    channel,
    channel_of,
    gaussian,
    nmse_db,
    noisy,
    random_frames,
    random_paths,
    uniform,
)

from gr_mhomp import Estimator, Geometry
from gr_mhomp.sim.channels import channel_model, draw_sample

SMALL = uniform(4, 4, 64)


@pytest.mark.parametrize("shape", [(1, 1, 256), (1, 5, 52), (7, 1, 33), (4, 4, 64), (16, 4, 624), (63, 31, 273)])
def test_a_noiseless_frame_is_recovered_with_its_paths(shape):
    geometry = uniform(*shape)
    clean = channel(geometry, **THREE_PATHS)
    estimate = Estimator(geometry).estimate(clean)
    assert estimate.status == "ok"
    assert nmse_db(estimate.channel, clean) < -80
    np.testing.assert_allclose(estimate.paths.delay_s, THREE_PATHS["delay_s"], atol=1e-12)
    np.testing.assert_allclose(estimate.paths.gain, THREE_PATHS["gain"], atol=1e-4)
    for name, count in (("aoa_rad", shape[0]), ("aod_rad", shape[1])):
        expected = THREE_PATHS[name] if count > 1 else np.full(3, np.nan)
        np.testing.assert_allclose(getattr(estimate.paths, name), expected, atol=1e-4)


@pytest.mark.parametrize("shape", [(16, 9, 1), (16, 1, 1), (1, 1, 2), (1, 1, 1)])
def test_one_pilot_and_the_smallest_frames(shape):
    geometry = uniform(*shape)
    clean = channel(geometry, [1e-8], [1.0], [2.0], [3j])
    estimate = Estimator(geometry).estimate(clean)
    assert len(estimate.paths) == 1
    assert nmse_db(estimate.channel, clean) < -80
    assert nmse_db(channel_of(geometry, estimate.paths), clean) < -80


@pytest.mark.parametrize(
    ("shape", "snr_db", "count", "target_db"),
    [
        ((64, 32, 256), 10, 8, -50),
        ((16, 4, 256), 10, 60, -35),
        ((16, 4, 256), -10, 60, -16),
        ((4, 4, 64), 10, 100, -24),
    ],
)
def test_accuracy_on_ray_traced_links(shape, snr_db, count, target_db):
    geometry, links = uniform(*shape), channel_model("etoile")
    samples = [draw_sample(links, geometry, 5, index) for index in range(count)]
    estimates = Estimator(geometry).estimate_batch([sample.noisy(snr_db) for sample in samples])
    assert nmse_db([e.channel for e in estimates], [channel_of(geometry, s.paths) for s in samples]) < target_db


def test_one_path_reaches_the_cramer_rao_bound(rng):
    estimator, errors = Estimator(SMALL), []
    for _ in range(400):
        delay_s, aoa_rad, aod_rad = rng.uniform(0, 0.8) * PERIOD_S, *rng.uniform(0.6, 2.5, 2)
        paths = estimator.estimate(noisy(rng, channel(SMALL, [delay_s], [aoa_rad], [aod_rad], [1]), 0)).paths
        cosines = np.cos([paths.aoa_rad[0], paths.aod_rad[0]]) - np.cos([aoa_rad, aod_rad])
        errors.append([*cosines / 2, (paths.delay_s[0] - delay_s) * SPACING_HZ])
    bound = np.sqrt(6 / (1024 * (np.array(SMALL.shape) ** 2 - 1))) / (2 * np.pi)
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(errors), axis=0)) / bound, 1, atol=0.13)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((4, 4, 64), {}),
        ((1, 1, 52), {}),
        ((16, 4, 64), {}),
        ((4, 4, 64), {"noise_var": 1.0}),
        ((3, 2, 56), {"estimate_aoa": False, "estimate_aod": False}),
        ((4, 4, 64), {"delay_range_s": (0, 1e-7)}),
    ],
)
def test_the_false_alarm_rate_is_about_the_one_asked_for(rng, shape, options):
    estimates = Estimator(uniform(*shape), false_alarm=0.05, **options).estimate_batch(gaussian(rng, 1500, *shape))
    assert 0.015 < np.mean([len(e.paths) > 0 for e in estimates]) < 0.07
    assert np.mean([e.noise_var for e in estimates]) == pytest.approx(1, abs=0.03)


def test_noise_seldom_adds_a_path_and_the_snr_is_right(rng):
    clean = channel(SMALL, **THREE_PATHS)
    estimates = Estimator(SMALL).estimate_batch([noisy(rng, clean, 12) for _ in range(500)])
    assert np.mean([len(e.paths) == 3 for e in estimates]) > 0.96
    assert np.mean([e.snr_db for e in estimates]) == pytest.approx(12, abs=0.1)


@pytest.mark.parametrize("cells_apart", [0.02, 0.2, 0.5, 1.0])
@pytest.mark.parametrize("second_gain", [0.7, 0.7j, -0.7])
def test_paths_that_nearly_coincide(rng, cells_apart, second_gain):
    delays_s = (10.3 + np.array([0, cells_apart])) * PERIOD_S / 64
    clean = channel(SMALL, delays_s, [1.0, 1.0], [2.0, 2.0], [1, second_gain])
    estimates = Estimator(SMALL).estimate_batch([noisy(rng, clean, 20) for _ in range(20)])
    assert nmse_db([e.channel for e in estimates], [clean] * 20) < -20 - 10 * np.log10(
        1024 / 25
    )  # a miss costs under 25 noise variances
    assert max(abs(e.paths.gain).max() for e in estimates) < 5


def test_many_equal_paths_are_not_taken_for_noise(rng):
    geometry = uniform(1, 1, 256)
    paths = random_paths(rng, 24, (np.arange(24) * 9.3 + 2) * PERIOD_S / 256) | {"gain": np.exp(7j * rng.random(24))}
    estimate = Estimator(geometry).estimate(clean := channel(geometry, **paths))
    assert len(estimate.paths) == 24
    assert nmse_db(estimate.channel, clean) < -70


@pytest.mark.parametrize("scale", [1e-30, 1e-10, 1e6, 1e30])
@pytest.mark.parametrize("method", ["mhomp", "mhomp_plain"])
def test_scaling_only_scales(scale, method):
    estimator, frame = Estimator(SMALL, method=method), random_frames(SMALL, 1)[0]
    plain, scaled = estimator.estimate(frame), estimator.estimate(frame * np.float32(scale))
    assert nmse_db(scaled.channel.astype(complex) / scale, plain.channel) < -90
    np.testing.assert_allclose(scaled.paths.gain / scale, plain.paths.gain, rtol=1e-3)
    assert scaled.noise_var / scale**2 == pytest.approx(plain.noise_var, rel=1e-3)


@pytest.mark.parametrize("first_delay_s", [0.0, -5e-9, -2e-8])
@pytest.mark.parametrize("n_pilots", [64, 65])
def test_channel_at_between_the_pilots(rng, first_delay_s, n_pilots):
    geometry = uniform(4, 2, n_pilots)
    paths = THREE_PATHS | {"delay_s": np.array([first_delay_s, 1e-7, 5e-7])}
    freqs_hz = np.arange(-31 * 12, 31 * 12) * SPACING_HZ / 12
    estimate = Estimator(geometry).estimate(noisy(rng, channel(geometry, **paths), 20))
    assert nmse_db(estimate.channel_at(freqs_hz), channel(geometry, **paths, freqs_hz=freqs_hz)) < -34


def test_the_window_bounds_the_paths_and_keeps_one_on_its_edge():
    window_s = (0.45 * PERIOD_S, 0.8 * PERIOD_S)
    clean = channel(SMALL, **{key: value[1:] for key, value in THREE_PATHS.items()})
    estimator = Estimator(SMALL, delay_range_s=window_s)
    np.testing.assert_allclose(estimator.estimate(clean).paths.delay_s, THREE_PATHS["delay_s"][1:], atol=1e-12)
    delays_s = estimator.estimate(channel(SMALL, **THREE_PATHS)).paths.delay_s
    assert window_s[0] <= delays_s.min() <= delays_s.max() <= window_s[1]


@pytest.mark.parametrize("n_paths", [1, 2, 3, 9])
def test_n_paths_is_exact_and_max_paths_keeps_the_strongest(rng, n_paths):
    frame = noisy(rng, channel(SMALL, **THREE_PATHS), 20)
    assert len(Estimator(SMALL, n_paths=n_paths).estimate(frame).paths) == n_paths
    capped = Estimator(SMALL, max_paths=n_paths).estimate(frame).paths
    np.testing.assert_allclose(capped.delay_s, THREE_PATHS["delay_s"][:n_paths], atol=2e-9)


@pytest.mark.parametrize("options", [{"branching": 3}, {"branching": 8, "steps": 4}, {"steps": (2, 2, 3)}])
def test_the_default_takes_any_tree(options):
    clean = channel(SMALL, **THREE_PATHS)
    assert nmse_db(Estimator(SMALL, **options).estimate(clean).channel, clean) < -80


@pytest.mark.parametrize("method", ["mhomp", "momp"])
def test_results_depend_on_neither_threads_nor_batching(method):
    frames = random_frames(SMALL, 150)
    one, two = Estimator(SMALL, method=method), Estimator(SMALL, method=method, threads=2)
    for frame, batched in zip(frames, two.estimate_batch(frames), strict=True):
        alone = one.estimate(frame)
        np.testing.assert_array_equal(batched.channel, alone.channel)
        np.testing.assert_array_equal(batched.paths.gain, alone.paths.gain)


def test_threads_may_share_an_estimator():
    estimator, frames, results = Estimator(SMALL), random_frames(SMALL, 300), []
    threads = [threading.Thread(target=lambda: results.append(estimator.estimate_batch(frames))) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    expected = [e.channel for e in estimator.estimate_batch(frames)]
    np.testing.assert_array_equal([[e.channel for e in result] for result in results], [expected] * 3)


def test_out_may_be_the_input():
    estimator, frames = Estimator(SMALL, max_paths=1), random_frames(SMALL, 3)
    expected = [e.channel for e in estimator.estimate_batch(frames)]
    estimator.estimate_batch(frames, out=frames)
    np.testing.assert_array_equal(frames, expected)


@pytest.mark.parametrize("method", ["mhomp", "mhomp_plain", "momp"])
@pytest.mark.parametrize(
    ("value", "status"), [(np.nan, "non_finite"), (np.inf, "non_finite"), (3e38, "non_finite"), (None, "no_paths")]
)
def test_a_bad_frame_yields_nothing_and_spares_its_neighbours(method, value, status):
    frames = random_frames(SMALL, 3)
    frames[1] = 0
    frames[1, 2, 1, 5] = value or 0
    before, bad, after = Estimator(SMALL, method=method).estimate_batch(frames)
    assert (bad.status, len(bad.paths), bad.channel.any(), bad.channel_at([0.0]).any()) == (status, 0, False, False)
    assert before.status == after.status == "ok"


def test_a_wrong_shape_names_both():
    with pytest.raises(ValueError, match=r"\(4, 4, 64\), got \(4, 64\)"):
        Estimator(SMALL).estimate(np.zeros((4, 64)))
    with pytest.raises(ValueError, match=r"\(n_frames, 4, 4, 64\), got \(4, 4, 64\)"):
        Estimator(SMALL).estimate_batch(np.zeros((4, 4, 64)))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("method", "lasso"),
        ("n_paths", 0),
        ("n_paths", 2.5),
        ("max_paths", 257),
        ("false_alarm", 1),
        ("noise_var", -1),
        ("branching", 1),
        ("steps", (3, 3)),
        ("delay_range_s", (1e-7, 0)),
        ("delay_range_s", (0, 1e-3)),
        ("estimate_aoa", "no"),
        ("threads", 0),
        ("colour", 1),
    ],
)
def test_a_wrong_option_is_named(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        Estimator(SMALL, **{name: value})


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: uniform(0, 1, 8), "n_rx"),
        (lambda: uniform(1, 1.5, 8), "n_tx"),
        (lambda: uniform(1, 1, 10**9), "n_pilots"),
        (lambda: uniform(1024, 1024, 256), "limit"),
        (lambda: Geometry.uniform(1, 1, 8, -1), "pilot_spacing_hz"),
        (lambda: Geometry([1, 1]), "pilot_freqs_hz"),
        (lambda: Geometry([1], [np.nan]), "rx_positions"),
        (lambda: Geometry([1], [0], [[0, 1]]), "tx_positions"),
        (lambda: Estimator((4, 4, 64)), "geometry"),
        (lambda: Estimator(Geometry([0, 1, 2.1415], [0, 1e9, 2.1415e9 + 0.3])), "limit"),
    ],
)
def test_a_wrong_geometry_is_named(make, named):
    with pytest.raises(ValueError, match=named):
        make()


def test_the_library_needs_no_gnu_radio_and_a_second_start_compiles_nothing():
    Estimator(SMALL)
    output = run_python("""
import sys
sys.modules["gnuradio"] = sys.modules["pmt"] = None
import gr_mhomp
from gr_mhomp.pursuit.frames import pursue_frames
gr_mhomp.Estimator(gr_mhomp.Geometry.uniform(3, 1, 17, 1e6))
print(len(pursue_frames.stats.cache_hits), len(pursue_frames.stats.cache_misses))
try:
    import gr_mhomp.blocks
except ImportError as error:
    print(error)
""")
    assert output.startswith("1 0\n")
    assert "apt-get install gnuradio" in output

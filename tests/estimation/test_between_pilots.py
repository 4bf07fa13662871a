"""The channel between the pilots, on any pattern, and the delay window."""

import numpy as np
import pytest
from patterns import (
    CARRIER_HZ,
    PATTERNS,
    carriers_between,
    channels_of,
    geometry_of,
    lte,
    random_pattern,
    random_profile,
)
from truth import gaussian, nmse_db, noisy

from gr_mhomp import Estimator, Geometry
from gr_mhomp.model.axis import default_delay_range_s
from gr_mhomp.support.blas import single_threaded_blas
from gr_mhomp.sweep.baselines import Wiener


@pytest.mark.parametrize("seed", range(60))
def test_never_clearly_behind_a_wiener_filter_between_the_pilots_nor_the_raw_frame_on_them(seed):
    rng = np.random.default_rng(seed)
    (pilots, period) = random_pattern(rng)
    draw = random_profile(rng)
    n_rx = rng.choice([1, 2, 4])
    snr_db = rng.uniform(3, 35)
    carriers, period_s = carriers_between(pilots), period / CARRIER_HZ
    longest_s = period_s * np.exp(rng.uniform(np.log(0.01), np.log(0.5)))
    estimator = Estimator(geometry_of(pilots, n_rx))
    rows = []
    with single_threaded_blas():
        wiener = Wiener(pilots * CARRIER_HZ, period_s)
        for _ in range(24):
            shares, gain = draw()
            clean, truth = channels_of(
                rng, n_rx, (shares + rng.uniform(-0.05, 0.1)) * longest_s, gain, pilots, carriers
            )
            estimate = estimator.estimate(frame := noisy(rng, clean, snr_db))
            between = estimate.channel_at(carriers * CARRIER_HZ), wiener(frame, carriers * CARRIER_HZ)
            rows.append((*between, truth, estimate.channel, clean, estimate.channel_at(pilots * CARRIER_HZ)))
    ours, theirs, truths, denoised, cleans, on_pilots = zip(*rows, strict=True)
    assert nmse_db(ours, truths) < nmse_db(theirs, truths) + 1
    assert nmse_db(denoised, cleans) < -snr_db
    assert nmse_db(on_pilots, denoised) < -80


def test_the_wiener_baseline_is_as_good_as_one_that_knows_a_flat_profile(rng):
    pilots, length_s, frames, truths = lte(25), 2e-6, [], []
    carriers = carriers_between(pilots)
    for _ in range(40):
        clean, truth = channels_of(rng, 4, rng.random(200) * length_s, gaussian(rng, 200) / 200**0.5, pilots, carriers)
        frames.append(clean + 0.1 * gaussian(rng, *clean.shape)), truths.append(truth)
    apart = np.subtract.outer(np.r_[pilots, carriers], pilots) * CARRIER_HZ * length_s
    given, wanted = np.split(np.sinc(apart) * np.exp(-1j * np.pi * apart), [len(pilots)])
    best_db = nmse_db(frames @ (wanted @ np.linalg.inv(given + 0.01 * np.eye(len(pilots)))).T, truths)
    wiener = Wiener(pilots * CARRIER_HZ)
    assert best_db < nmse_db([wiener(frame, carriers * CARRIER_HZ) for frame in frames], truths) < best_db + 1.5


@pytest.mark.parametrize(
    ("pilots", "period"),
    [*PATTERNS.values(), (lte(100), 1 / 6), (np.r_[-26:0, 1:27], 1), (np.flatnonzero(np.arange(480) % 24 < 5), 1 / 24)],
)
def test_the_default_window_ends_at_the_first_near_alias(pilots, period):
    low_s, high_s = default_delay_range_s(pilots * CARRIER_HZ)
    assert (high_s - low_s) * CARRIER_HZ == pytest.approx(period, rel=0.04)
    assert low_s < 0


def test_random_pilots_have_no_near_alias_and_keep_their_far_paths(rng):
    pilots = np.sort(rng.choice(600, 75, replace=False))
    (clean,) = channels_of(rng, 1, np.array([1e-6, 50e-6]), np.array([1, 0.5]), pilots)
    np.testing.assert_allclose(
        Estimator(geometry_of(pilots)).estimate(noisy(rng, clean, 20)).paths.delay_s, [1e-6, 50e-6], atol=1e-8
    )


@pytest.mark.parametrize("options", [{}, {"delay_range_s": (-1.5e-6, 5e-6)}])
@pytest.mark.parametrize("delay_s", [-1e-6, 0.3e-6, 4.5e-6])
def test_a_path_on_lte_is_not_put_at_a_near_alias(rng, options, delay_s):
    pilots = lte(50)
    frames = [noisy(rng, channels_of(rng, 1, [delay_s], np.ones(1), pilots)[0], 0) for _ in range(50)]
    found_s = [
        estimate.paths.delay_s[0] for estimate in Estimator(geometry_of(pilots), **options).estimate_batch(frames)
    ]
    np.testing.assert_allclose(found_s, delay_s, atol=3e-8)


@pytest.mark.parametrize("n_rays", [1, 40])
@pytest.mark.parametrize("shift", [0.3, 0.5, -0.25])
def test_a_port_outside_the_window_is_in_neither_the_channel_nor_the_noise(rng, n_rays, shift):
    pilots, carriers, period_s = np.arange(-288, 288, 4), np.arange(-288, 285), 1 / 4 / CARRIER_HZ
    estimator = Estimator(geometry_of(pilots, 4), delay_range_s=(0, 0.15 * period_s))
    ours = []
    truths = []
    noise_vars = []
    for _ in range(10):
        (own, truth), (other,) = (
            channels_of(
                rng,
                4,
                (start + np.r_[0, rng.uniform(0, 0.1, n_rays - 1)]) * period_s,
                gaussian(rng, n_rays) / n_rays**0.5,
                *wanted,
            )
            for start, wanted in ((0, (pilots, carriers)), (shift, (pilots,)))
        )
        estimate = estimator.estimate(own + other + 0.05 * gaussian(rng, *own.shape))
        assert 0 <= estimate.paths.delay_s.min() <= estimate.paths.delay_s.max() <= 0.15 * period_s
        (
            ours.append(estimate.channel_at(carriers * CARRIER_HZ)),
            truths.append(truth),
            noise_vars.append(estimate.noise_var),
        )
    assert nmse_db(np.concatenate(ours), np.concatenate(truths)) < -26  # the noise alone leaves the raw pilots there
    assert np.median(noise_vars) == pytest.approx(0.05**2, rel=0.15)


@pytest.mark.parametrize(
    "pilots",
    [np.arange(1500) * 2, lte(400), np.random.default_rng(0).permutation(np.r_[0:1000:2, 1600:2600:2])],
    ids=["even", "LTE", "shuffled, with a hole"],
)
def test_a_wide_band_is_filtered_in_segments_that_do_not_show(rng, pilots):
    carriers, period_s = carriers_between(pilots), 1 / np.median(np.diff(np.sort(pilots))) / CARRIER_HZ
    clean, truth = channels_of(rng, 2, rng.random(3000) * 0.3 * period_s, gaussian(rng, 3000), pilots, carriers)
    estimate = Estimator(geometry_of(pilots, 2)).estimate(noisy(rng, clean, 25))
    errors = abs(estimate.channel_at(carriers * CARRIER_HZ) - truth) ** 2 / np.mean(abs(truth) ** 2)
    assert 10 * np.log10(errors.mean()) < -25 + 10 * np.log10(0.3) + 1
    assert 10 * np.log10(errors.max()) < -15
    assert nmse_db(estimate.channel_at(pilots * CARRIER_HZ), estimate.channel) < -80


def test_pilots_far_from_the_carrier_are_interpolated_alike(rng):
    pilots = lte(25)
    (clean,) = channels_of(rng, 1, rng.exponential(4e-7, 100), gaussian(rng, 100), pilots)
    frame, between_hz = noisy(rng, clean, 20), carriers_between(pilots) * CARRIER_HZ
    near, far = (
        Estimator(Geometry(pilots * CARRIER_HZ + offset_hz)).estimate(frame).channel_at(between_hz + offset_hz)
        for offset_hz in (0, 3.5e9)
    )
    assert nmse_db(far, near) < -45

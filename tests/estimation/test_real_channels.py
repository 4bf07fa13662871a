"""Irregular pilots and arrays, uncalibrated arrays, and channels that are not a few paths."""

import numpy as np
import pytest
from truth import (
    SPACING_HZ,
    THREE_PATHS,
    channel,
    channel_of,
    gaussian,
    nmse_db,
    noisy,
    random_paths,
    rich_paths,
    uniform,
)

from gr_mhomp import Estimator, Geometry

JITTER = np.random.default_rng(1).uniform(-0.3, 0.3, 64)
PILOTS = {
    "dc_gap": np.r_[-26:0, 1:27],
    "intel": np.r_[-28:-1:2, -1:28:2, 28],
    "two_bands": np.r_[-90:-60, 50:90],
    "shuffled": np.random.default_rng(0).permutation(np.r_[-30:-2, 3:31]),
    "off_grid": np.arange(64) + JITTER,
    "absolute": 1000.25 + np.arange(48),
}
ARRAYS = {"half": np.arange(5) / 2, "close": np.arange(6) * 0.3, "uneven": np.arange(8) * 0.4 + JITTER[:8] / 3}


@pytest.mark.parametrize("array", ARRAYS)
@pytest.mark.parametrize("pilots", PILOTS)
def test_any_spacing_in_any_order(pilots, array):
    geometry = Geometry(PILOTS[pilots] * SPACING_HZ, ARRAYS[array], ARRAYS[array][2::-1])
    window_s = (0, 0.9 / SPACING_HZ) if pilots == "intel" else None  # its default ends at half of that period
    estimate = Estimator(geometry, delay_range_s=window_s).estimate(clean := channel(geometry, **THREE_PATHS))
    assert nmse_db(channel_of(geometry, estimate.paths), clean) < -70
    np.testing.assert_allclose(estimate.paths.delay_s, THREE_PATHS["delay_s"], atol=1e-11)
    np.testing.assert_allclose(estimate.paths.aoa_rad, THREE_PATHS["aoa_rad"], atol=1e-3)


def test_pilots_with_holes_stay_on_the_fast_path(rng):
    def cost(carriers):
        geometry = Geometry(carriers * SPACING_HZ)
        return Estimator(geometry).estimate(noisy(rng, channel(geometry, **THREE_PATHS), 10)).multiplications

    assert cost(np.r_[-120:-3, 4:121]) < 1.2 * cost(np.arange(256))
    assert cost(np.arange(256) + np.tile(JITTER, 4)) > 5 * cost(np.arange(256))


def test_a_wide_spacing_warns_once_and_still_denoises():
    geometry = Geometry(np.arange(32) * SPACING_HZ, np.arange(4) * 1.0)
    clean = channel(geometry, [1e-7], [0.5], [1.0], [1])
    with pytest.warns(UserWarning, match="rx_positions.*ambiguous") as caught:
        estimates = Estimator(geometry).estimate_batch([clean] * 3)
    assert len(caught) == 1
    assert nmse_db(channel_of(geometry, estimates[0].paths), clean) < -70


@pytest.mark.parametrize("method", ["mhomp", "momp"])
@pytest.mark.parametrize(("aoa", "aod"), [(False, True), (True, False), (False, False)])
def test_an_uncalibrated_array_gets_free_gains(rng, method, aoa, aod):
    geometry, freqs_hz = uniform(4, 3, 64), np.linspace(-30, 30, 200) * SPACING_HZ
    chains = np.exp(7j * rng.random((4, 1, 1)) * (not aoa)) * np.exp(7j * rng.random((3, 1)) * (not aod))
    clean = chains * channel(geometry, **THREE_PATHS)
    estimate = Estimator(geometry, method=method, estimate_aoa=aoa, estimate_aod=aod).estimate(noisy(rng, clean, 10))
    assert nmse_db(estimate.channel, clean) < -21
    assert nmse_db(estimate.channel_at(freqs_hz), chains * channel(geometry, **THREE_PATHS, freqs_hz=freqs_hz)) < -21
    np.testing.assert_allclose(abs(estimate.paths.gain), abs(THREE_PATHS["gain"]), atol=0.04)
    for name, wanted in (("aoa_rad", aoa), ("aod_rad", aod)):
        np.testing.assert_allclose(
            getattr(estimate.paths, name), THREE_PATHS[name] + (0 if wanted else np.nan), atol=0.1
        )


@pytest.mark.parametrize("snr_db", [10, 30, 50])
@pytest.mark.parametrize(
    "carriers", [np.arange(64) - 31.5, PILOTS["dc_gap"], PILOTS["off_grid"]], ids=["even", "gap", "off"]
)
@pytest.mark.parametrize("n_antennas", [1, 4])
def test_rich_scattering_beats_the_raw_pilots(rng, snr_db, carriers, n_antennas):
    geometry = Geometry(carriers * SPACING_HZ, np.arange(n_antennas) / 2, np.arange(n_antennas) / 2)
    freqs_hz = np.linspace(carriers.min(), carriers.max(), 150) * SPACING_HZ
    rays = [rich_paths(rng) for _ in range(12)]
    clean = [channel(geometry, **each) for each in rays]
    estimates = Estimator(geometry).estimate_batch([noisy(rng, each, snr_db) for each in clean])
    assert nmse_db([e.channel for e in estimates], clean) < -snr_db - 1
    between = [channel(geometry, **each, freqs_hz=freqs_hz) for each in rays]
    assert nmse_db([e.channel_at(freqs_hz) for e in estimates], between) < -min(snr_db + 1, 45)
    assert (
        nmse_db([e.channel_at(geometry.pilot_freqs_hz) for e in estimates], [e.channel for e in estimates])
        < -snr_db - 10
    )
    assert np.median([e.snr_db for e in estimates]) == pytest.approx(snr_db, abs=2)
    if n_antennas > 1 and snr_db > 10:
        assert {e.status for e in estimates} == {"diffuse"}


def test_a_tight_path_limit_does_not_cost_the_channel(rng):
    geometry = uniform(4, 4, 64)
    clean = channel(geometry, **THREE_PATHS)
    estimate = Estimator(geometry, max_paths=1).estimate(noisy(rng, clean, 30))
    assert (estimate.status, len(estimate.paths)) == ("diffuse", 1)
    assert nmse_db(estimate.channel, clean) < -34


@pytest.mark.parametrize("n_pilots", [64, 1024])
def test_a_white_channel_is_kept_when_the_noise_is_known(rng, n_pilots):
    clean = gaussian(rng, 2, 2, n_pilots)
    estimate = Estimator(uniform(2, 2, n_pilots), noise_var=0.01).estimate(noisy(rng, clean, 20))
    assert nmse_db(estimate.channel, clean) < -19


@pytest.mark.parametrize("snr_db", [20, 40])
@pytest.mark.parametrize("carriers", [np.arange(-29, 30, 2), np.r_[-28:-1:2, -1:28:2, 28]], ids=["even", "intel"])
def test_the_snr_holds_when_the_paths_take_most_of_a_few_pilots(rng, carriers, snr_db):
    geometry = Geometry(carriers * 312.5e3, [0, 0.5, 1])
    clean = [channel(geometry, **random_paths(rng, 50, rng.exponential(1e-7, 50))) for _ in range(60)]
    estimates = Estimator(geometry, estimate_aoa=False).estimate_batch([noisy(rng, each, snr_db) for each in clean])
    np.testing.assert_allclose(np.percentile([e.snr_db for e in estimates], [50, 90]), snr_db, atol=1.5)
    assert np.median([nmse_db(e.channel, each) for e, each in zip(estimates, clean, strict=True)]) < -snr_db - 2


def test_paths_that_only_fill_a_rooms_delays_are_not_ok(rng):
    geometry = uniform(8, 8, 64)
    frames = [noisy(rng, channel(geometry, **rich_paths(rng)), 30) for _ in range(10)]
    estimates = Estimator(geometry, estimate_aoa=False, estimate_aod=False).estimate_batch(frames)
    assert {each.status for each in estimates} == {"diffuse"}

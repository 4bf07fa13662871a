"""Each fault, on arrays that are no lines and on frames of several symbols."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import ARRAYS, FREQS_HZ, bound_db, channel_in, draw, error_db, frames_in, geometry_of
from truth import SPACING_HZ, gaussian

from gr_mhomp import Calibration, Estimator

GEOMETRIES = {
    name: geometry_of(name)
    for name in ("shuffled, tilted, off-centre panel", "cylinder", "two polarisations", "unequal radios on a line")
} | {
    "a pair of symbols": geometry_of("panel", symbol_times_s=[0, 1e-3]),
    "a circle with symbols and squint": geometry_of("circle", symbol_times_s=np.arange(6) * 1e-3, carrier_hz=6e8),
}
GUARDS = [0, 1, 2, 24, 46, 47]


def along(axis, values):
    return np.reshape(values, (-1,) + (1,) * (-axis - 1))


def unequal(rng, count):
    return 10 ** (rng.normal(0, 1, count) / 20) * np.exp(1j * np.radians(rng.normal(0, 10, count)))


def radio(fault, rng, shape):
    """Its gains, what the frame keeps of the channel, the noise's amplitude, and the sensors to be named."""
    rx = along(-3, np.arange(shape[-3]) == 2)
    symbol = along(-4, np.arange(shape[0]) == 1)
    pilots = np.isin(np.arange(48), GUARDS)
    return {
        "rx_gains": (along(-3, unequal(rng, shape[-3])), 1, 1, None),
        "dead_rx": (~rx, 1, 1, [2]),
        "noisy_rx": (1, 1, 1 + 9 * rx, [2]),
        "bad_pilots": (1, ~pilots, 1 + 99 * pilots, GUARDS),
        "band_response": (10 ** (-4 * np.linspace(-1, 1, 48) ** 2 / 20), 1, 1, None),
        "symbol_gains": (along(-4, np.exp(0.2j * np.array([0, 1, -1, -1, 1, 0]))), 1, 1, None),
        "bad_symbols": (1, ~symbol, 1, [1]),
        "noisy_symbols": (1, 1, 1 + 9 * symbol, [1]),
    }[fault]


CASES = [
    (name, fault) for name in GEOMETRIES for fault in ("rx_gains", "dead_rx", "noisy_rx", "bad_pilots", "band_response")
]
CASES += [("a circle with symbols and squint", fault) for fault in ("symbol_gains", "bad_symbols", "noisy_symbols")]


@pytest.mark.parametrize(("name", "fault"), CASES)
def test_a_fault_is_named_and_casts_no_ghost(rng, name, fault):
    geometry = GEOMETRIES[name]
    gains, kept, noise, sensors = radio(fault, rng, geometry.shape)
    scenes = [draw(rng, geometry, doppler_hz=rng.uniform(-300, 300, 3)) for _ in range(30)]
    ideal, frames = frames_in(rng, geometry, scenes, 20)
    estimates = Estimator(geometry).estimate_batch(ideal * gains * kept + (frames - ideal) * noise)
    named = [each for each in estimates if each.faults == (fault,)]
    assert len(named) >= 28
    assert sensors is None or getattr(named[0].faults, fault).tolist() == sensors
    assert sum(len(each.paths) != 3 for each in estimates) <= 3
    n_unknowns = 0 if sensors else 2 * min(np.size(gains), 16)
    assert error_db(estimates.channels, ideal * gains) < bound_db(geometry, 3, 20, 3 + n_unknowns) + 2
    assert error_db([each.channel_at(FREQS_HZ) for each in estimates], estimates.channels) < -50


def test_ignored_elements_are_counted_in_the_users_order(rng):
    geometry = geometry_of("interleaved polarisations at both ends", symbol_times_s=[0, 1e-3])
    scene = draw(rng, geometry, doppler_hz=100.0)
    (truth,), (frame,) = frames_in(rng, geometry, [scene], 30)
    frame[:, 5] = frame[:, :, 2] = frame[..., 7] = np.nan
    estimate = Estimator(geometry, ignore_rx=[5], ignore_tx=[2], ignore_pilots=[7]).estimate(frame)
    assert (estimate.faults, len(estimate.paths)) == ((), 3)
    assert error_db(estimate.channel, truth) < -50


def test_a_silent_polarisation_leaves_the_other_whole(rng):
    geometry = geometry_of("two polarisations")
    (truth,), (frame,) = frames_in(rng, geometry, [draw(rng, geometry)], 20)
    truth[8:] = frame[8:] = 0
    estimate = Estimator(geometry).estimate(frame)
    assert (estimate.faults.dead_rx.tolist(), len(estimate.paths)) == (list(range(8, 16)), 3)
    assert error_db(estimate.channel, truth) < -34
    assert np.isfinite(estimate.paths.rx_azimuth_rad).all()


@pytest.mark.parametrize("name", ["circle", "two polarisations"])
def test_a_calibration_from_a_known_direction_or_from_the_air(rng, name):
    geometry = geometry_of(name, symbol_times_s=[0, 1e-3])
    chains = along(-3, unequal(rng, geometry.n_rx))
    source = draw(rng, geometry, cells=(2,)) | {"gain": np.ones((1, 2, 1))}
    (x, y, z), scenes = source["rx"][0], [draw(rng, geometry) for _ in range(20)]
    reference, frames = (chains * frames_in(rng, geometry, each, 30)[1] for each in ([source] * 20, scenes))
    measured = Calibration.neutral(geometry).measured(reference, "rx", (np.arctan2(y, x), np.arcsin(z)))
    for calibration, tolerance_rad in ((measured, 0.01), (Calibration.learnt(geometry, frames), 0.25)):
        estimate = Estimator(geometry).estimate(calibration.apply(frames[0]))
        assert (estimate.faults, len(estimate.paths)) == ((), 3)
        np.testing.assert_allclose(
            estimate.paths.rx_elevation_rad, np.arcsin(scenes[0]["rx"][:, 2]), atol=tolerance_rad
        )
    with pytest.raises(ValueError, match=r"\(azimuth, elevation\) pair"):
        Calibration.neutral(geometry).measured(reference, "rx", 1.0)


@settings(max_examples=120)
@pytest.mark.filterwarnings("ignore")
@given(st.integers(0, 2**32 - 1))
def test_any_frame_on_any_geometry_gives_a_finite_estimate(seed):
    rng = np.random.default_rng(seed)
    times_s = [None, [0.0], [0, 1e-3], np.sort(rng.random(4)) * 1e-2][rng.integers(4)]
    freqs_hz = [FREQS_HZ[:1], FREQS_HZ[:3], FREQS_HZ[:20], FREQS_HZ[:20] + rng.random(20) * SPACING_HZ / 2][
        rng.integers(4)
    ]
    geometry = geometry_of(
        rng.choice(list(ARRAYS)), freqs_hz, symbol_times_s=times_s, carrier_hz=[None, 1e9][rng.integers(2)]
    )
    options = [{}, {"estimate_aoa": False}, {"n_paths": 1}, {"strict": True}, {"noise_var": 0.1}][rng.integers(5)]
    frame = channel_in(geometry, draw(rng, geometry, doppler_hz=100.0)) + 10 ** rng.uniform(-4, 1) * gaussian(
        rng, *geometry.shape
    )
    for axis in rng.integers(frame.ndim, size=rng.integers(3)):
        np.moveaxis(frame, axis, 0)[rng.integers(frame.shape[axis])] *= rng.choice([0, 0.3, 30])
    estimator = Estimator(geometry, max_paths=12, **options)
    frame *= 10 ** rng.uniform(-15, 15)
    estimate, _, again = estimator.estimate_batch([frame, gaussian(rng, *geometry.shape), frame])
    for values in (estimate.channel, estimate.paths.gain, estimate.paths.delay_s, estimate.channel_at([1e5], [5e-4])):
        assert np.isfinite(values).all()
    np.testing.assert_array_equal(again.channel, estimate.channel)

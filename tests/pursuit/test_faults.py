"""Radios and rooms that depart from the model, built without the product's own simulator."""

import copy
import pickle

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from truth import (
    PERIOD_S,
    SPACING_HZ,
    channel,
    gaussian,
    missed_and_false,
    nmse_db,
    noisy,
    random_paths,
    separate_paths,
    uniform,
)

from gr_mhomp import Estimator, Geometry
from gr_mhomp.sim.channels import channel_model, draw_sample

GEOMETRY = uniform(6, 3, 96)
X = np.linspace(-1, 1, 96)
GUARDS = np.r_[0:9, 48, 88:96]
RX_GAINS = np.array([1.1, 0.85 * np.exp(0.2j), np.exp(-0.25j), 1.15 * np.exp(0.1j), 0.9, np.exp(0.05j)])
TX_GAINS = np.array([0.9, 1.1 * np.exp(0.3j), 1])
DROOP = 10 ** (-4 * X**2 / 20) * np.exp(0.3j * np.sin(3 * X))
CHEBYSHEV = scipy.signal.freqs(*scipy.signal.cheby1(3, 0.5, 1, analog=True), 0.9 * X)[1]


def factor(axis, values):
    return np.reshape(values, [-1 if index == axis else 1 for index in range(3)])


def only(axis, index, value, otherwise=1):
    return factor(axis, np.where(np.isin(np.arange(GEOMETRY.shape[axis]), index), value, otherwise))


# name: (gains, the noise's amplitude, what the frame keeps, junk's amplitude, what must be found)
RADIOS = {
    "zero guards": (1, 1, only(2, GUARDS, 0), 0, {"bad_pilots": GUARDS}),
    "junk guards": (1, 1, only(2, GUARDS, 0), only(2, GUARDS, 30, 0), {"bad_pilots": GUARDS}),
    "huge junk": (1, 1, 1, only(2, [0, 1], 1e20, 0), {"bad_pilots": [0, 1]}),
    "guards with noise": (1, 1, only(2, GUARDS, 0), only(2, GUARDS, 0.1, 0), {"bad_pilots": GUARDS}),
    "a weak spur": (1, 1, 1, only(2, 30, 1, 0), {"bad_pilots": [30]}),
    "an interferer": (1, 1, 1, only(2, range(60, 72), 1.5, 0), {"bad_pilots": range(60, 72)}),
    "a dead receiver": (only(0, 2, 0), 1, 1, 0, {"dead_rx": [2]}),
    "two silent receivers": (only(0, [0, 4], 0), 1, only(0, [0, 4], 0), 0, {"dead_rx": [0, 4]}),
    "a dead transmitter": (only(1, 0, 0), 1, 1, 0, {"dead_tx": [0]}),
    "a noisy receiver": (1, only(0, 4, 10), 1, 0, {"noisy_rx": [4]}),
    "a weak transmitter's noise": (1, only(1, 1, 3), 1, 0, {"noisy_tx": [1]}),
    "unequal chains": (factor(0, RX_GAINS) * factor(1, TX_GAINS), 1, 1, 0, {"rx_gains": None, "tx_gains": None}),
    "a weak chain": (only(0, 1, 0.2), 1, 1, 0, {"rx_gains": None}),
    "droop": (DROOP, 1, 1, 0, {"band_response": None}),
    "ripple": (CHEBYSHEV * np.exp(1.75j * X), 1, 1, 0, {"band_response": None}),
    "a tilt": (10 ** (X / 20), 1, 1, 0, {"band_response": None}),
    "all at once": (
        factor(0, RX_GAINS) * only(0, 3, 0) * DROOP,
        1,
        only(2, GUARDS, 0),
        only(2, 20, 10, 0),
        {"dead_rx": [3], "bad_pilots": sorted([*GUARDS, 20]), "rx_gains": None, "band_response": None},
    ),
}


def through(name, rng, count, noise=0.1, geometry=GEOMETRY):
    gains, noise_scale, kept, junk, _ = RADIOS[name]
    scenes = [separate_paths(rng, geometry) for _ in range(count)]
    truths = np.array([channel(geometry, **scene) * gains for scene in scenes])
    frames = (truths + noise * noise_scale * gaussian(rng, *truths.shape)) * kept + junk * gaussian(rng, *truths.shape)
    return scenes, truths, frames


@pytest.mark.parametrize("name", RADIOS)
def test_a_fault_is_named_and_fitted_around(rng, name):
    scenes, truths, frames = through(name, rng, 40)
    estimates, expected = Estimator(GEOMETRY).estimate_batch(frames), RADIOS[name][4]
    assert np.mean([sum(missed_and_false(GEOMETRY, s, e.paths)) for s, e in zip(scenes, estimates, strict=True)]) < 0.2
    assert np.mean([set(e.faults) == set(expected) for e in estimates]) >= 0.9
    for fault, where in expected.items():
        assert where is None or np.mean([list(getattr(e.faults, fault)) == list(where) for e in estimates]) >= 0.9
    used = ~np.isin(np.arange(96), GUARDS)
    assert nmse_db(estimates.channels[..., used], truths[..., used]) < (
        -37 if len(expected) < 3 else -35.5
    )  # the raw pilots score -21
    assert np.median([e.noise_var for e in estimates]) == pytest.approx(0.01, rel=0.05)
    good = np.broadcast_to((np.abs(RADIOS[name][0]) > 0) & (RADIOS[name][2] > np.zeros(1)), GEOMETRY.shape)
    snr_db = 10 * np.log10(np.mean(np.abs(truths[:, good]) ** 2) / 0.01)
    assert np.median([e.snr_db for e in estimates]) == pytest.approx(snr_db, abs=0.3)


def without_line(values, positions):
    """Logarithms, less what paths can take over: a constant and a slope of phase."""
    logs = np.log(np.abs(values)) + 1j * np.unwrap(np.angle(values))
    return logs - logs.real.mean() - 1j * np.polyval(np.polyfit(positions, logs.imag, 1), positions)


def test_the_gains_found_are_the_radios(rng):
    gains = factor(0, RX_GAINS) * factor(1, TX_GAINS) * DROOP
    frame = channel(GEOMETRY, **separate_paths(rng, GEOMETRY)) * gains + 0.01 * gaussian(rng, *GEOMETRY.shape)
    faults = Estimator(GEOMETRY).estimate(frame).faults
    assert faults == ("rx_gains", "tx_gains", "band_response")
    for found, true in zip(
        (faults.rx_gains, faults.tx_gains, faults.band_response), (RX_GAINS, TX_GAINS, DROOP), strict=True
    ):
        np.testing.assert_allclose(
            without_line(found, np.arange(len(true))), without_line(true, np.arange(len(true))), atol=0.01
        )
    for copied in (copy.deepcopy(faults), pickle.loads(pickle.dumps(faults))):
        assert copied == faults
        np.testing.assert_array_equal(copied.rx_gains, faults.rx_gains)
    assert len(faults.bad_pilots) == 0


@pytest.mark.parametrize("options", [{}, {"estimate_aoa": False}, {"n_paths": 3}])
def test_channel_at_passes_through_the_radio(rng, options):
    def radio(x):
        return factor(0, RX_GAINS) * only(0, 3, 0) * factor(1, TX_GAINS) * 10 ** (-4 * x**2 / 20) * np.exp(0.3j * x**3)

    between_hz, scene = np.linspace(-47, 47, 301) * SPACING_HZ, separate_paths(rng, GEOMETRY)
    frame = channel(GEOMETRY, **scene) * radio(X) + 0.03 * gaussian(rng, *GEOMETRY.shape)
    frame[..., 48] = 0
    estimate = Estimator(GEOMETRY, **options).estimate(frame)
    truth = channel(GEOMETRY, **scene, freqs_hz=between_hz) * radio(between_hz / SPACING_HZ / 47.5)
    assert nmse_db(estimate.channel_at(between_hz), truth) < -36
    assert nmse_db(estimate.channel_at(GEOMETRY.pilot_freqs_hz), estimate.channel) < -50


@pytest.mark.parametrize("snr_db", [20, 30, 50])
def test_a_decibel_of_droop_leaves_one_path(rng, snr_db):
    clean = channel(GEOMETRY, [1e-7], [1.0], [2.0], [1]) * 10 ** (-(X**2) / 20)
    frames = clean + 10 ** (-snr_db / 20) * gaussian(rng, 30, *GEOMETRY.shape)
    assert (
        np.mean(
            [(len(e.paths), e.faults) == (1, ("band_response",)) for e in Estimator(GEOMETRY).estimate_batch(frames)]
        )
        >= 0.9
    )
    assert np.mean([len(e.paths) for e in Estimator(GEOMETRY, strict=True).estimate_batch(frames)]) >= 2


@pytest.mark.parametrize(("cells", "beams"), [(0.3, 0), (0.6, 0), (0, 0.6), (0.3, 0.3)])
def test_close_pairs_on_a_clean_radio_are_still_parted(rng, cells, beams):
    delay_s, aoa_rad = np.array([10, 10 + cells]) * PERIOD_S / 96, np.arccos([0.2, 0.2 + beams / 3])
    frames = [
        channel(GEOMETRY, delay_s, aoa_rad, [2, 2], [1, 0.7 * np.exp(1j * phase)]) for phase in np.arange(40) + 0.5
    ]
    estimates = Estimator(GEOMETRY).estimate_batch(frames + 0.05 * gaussian(rng, 40, *GEOMETRY.shape))
    assert np.mean([(len(e.paths), e.faults) == (2, ()) for e in estimates]) >= 0.9


@pytest.mark.parametrize("shape", [(2, 2, 128), (4, 4, 64), (8, 1, 64), (16, 4, 64)])
def test_close_pairs_are_parted_beside_broadside_as_elsewhere(rng, shape):
    """There the nodes of an array start again."""
    geometry, frames = uniform(*shape), []
    for cells, beams, rx_cosine, tx_cosine in rng.uniform([0.3, 0.3, -0.15, -0.15], [0.7, 0.7, 0.05, 0.05], (200, 4)):
        delay_s = (rng.uniform(5, 30) + np.array([0, cells])) * PERIOD_S / shape[2]
        aoa_rad, aod_rad = np.arccos([[rx_cosine, rx_cosine + 2 * beams / shape[0]], [tx_cosine, tx_cosine]])
        frames.append(channel(geometry, delay_s, aoa_rad, aod_rad, [1, 0.7 * np.exp(2j * np.pi * rng.random())]))
    estimates = Estimator(geometry).estimate_batch(frames + 0.05 * gaussian(rng, 200, *shape))
    assert np.mean([(len(e.paths), e.faults) == (2, ()) for e in estimates]) >= 0.96


def test_many_paths_at_one_delay_are_no_fault(rng):
    geometry, aoa_rad = uniform(16, 1, 32), np.arccos(np.linspace(-0.8, 0.8, 6))
    frames = [
        channel(geometry, [1e-7] * 6, aoa_rad, aoa_rad, 0.8 ** np.arange(6) * np.exp(7j * rng.random(6)))
        for _ in range(40)
    ]
    estimates = Estimator(geometry).estimate_batch(frames + 0.1 * gaussian(rng, 40, *geometry.shape))
    assert np.mean([(len(e.paths), e.faults) == (6, ()) for e in estimates]) >= 0.85


@pytest.mark.parametrize("shape", [(1, 1, 64), (2, 1, 30), (4, 4, 64), (16, 2, 128)])
@pytest.mark.parametrize("noise", [1.0, 0.01])
def test_a_clean_radio_is_seldom_blamed(rng, shape, noise):
    geometry = uniform(*shape)
    frames = [channel(geometry, **random_paths(rng, 4)) + noise * gaussian(rng, *shape) for _ in range(300)]
    assert np.mean([bool(e.faults) for e in Estimator(geometry).estimate_batch(frames)]) < 0.04


@pytest.mark.parametrize("name", [None, "zero guards", "a dead receiver", "a noisy receiver", "unequal chains", "pair"])
def test_errors_fall_within_two_deviations(rng, name):
    scenes = [separate_paths(rng, GEOMETRY) for _ in range(300)]
    gains, noise_scale, kept = RADIOS[name][:3] if name in RADIOS else (1, 1, 1)
    estimator, scores = Estimator(GEOMETRY), []
    for scene in scenes if name else scenes[:200]:
        if name == "pair":
            scene["delay_s"][1], scene["aoa_rad"][1], scene["aod_rad"][1] = (
                scene["delay_s"][0] + 0.7 * PERIOD_S / 96,
                scene["aoa_rad"][0] + 0.1,
                scene["aod_rad"][0],
            )
        if name == "unequal chains":
            gains = np.exp(0.17 * np.sqrt(2) * gaussian(rng, 6, 1, 1)) * np.exp(0.17 * np.sqrt(2) * gaussian(rng, 3, 1))
        frame = (channel(GEOMETRY, **scene) * gains + 0.2 * noise_scale * gaussian(rng, *GEOMETRY.shape)) * kept
        paths = estimator.estimate(frame).paths
        paths = paths[np.abs(paths.delay_s - scene["delay_s"][:, None]).argmin(axis=1)]
        errors = [getattr(paths, key) - scene[key] for key in ("delay_s", "aoa_rad", "aod_rad")]
        scores.append(np.abs(errors) / [paths.delay_std_s, paths.aoa_std_rad, paths.aod_std_rad])
    lowest, highest = (0.88, 1) if name == "unequal chains" else (0.925, 0.975)
    for share in np.mean(np.less(scores, 2), axis=(0, 2)):
        assert lowest < share < highest


def room(rng, geometry, aoa_rad):
    """A direct path, as much again in reverberation, and a late echo."""
    cell_s, rays = PERIOD_S / geometry.n_pilots, random_paths(rng, 300)
    rays["delay_s"], rays["gain"] = rng.exponential(1.2 * cell_s, 300), rays["gain"] / np.sqrt(300)
    return channel(geometry, [0, 17 * cell_s], [aoa_rad, 1.0], [1.2, 2.0], [1, 0.2]) + channel(geometry, **rays)


@pytest.mark.parametrize("noise", [0.1, 0.01])
@pytest.mark.parametrize("fault", [None, "dead", "spur"])
def test_in_a_room_the_direct_path_beats_a_beamformer(rng, noise, fault):
    geometry, true_rad = uniform(4, 2, 64), rng.uniform(0.7, 2.4, 80)
    truths = np.array([room(rng, geometry, aoa_rad) for aoa_rad in true_rad])
    truths[:, 0] *= fault != "dead"
    frames = truths + noise * gaussian(rng, *truths.shape)
    grid = np.linspace(0, np.pi, 901)
    beams = np.einsum("ar,nrts->nats", np.exp(2j * np.pi * np.outer(np.cos(grid), geometry.rx_positions)), frames)
    bartlett_rad = grid[np.sum(np.abs(beams) ** 2, axis=(2, 3)).argmax(axis=1)]
    frames[..., 11] += 5 * (fault == "spur") * gaussian(rng, 80, 4, 2)
    estimates = Estimator(geometry).estimate_batch(frames)
    errors = np.array([e.paths.aoa_rad[0] for e in estimates]) - true_rad
    assert np.abs(errors).mean() < np.abs(bartlett_rad - true_rad).mean()
    assert np.mean(np.abs(errors) < [2 * e.paths.aoa_std_rad[0] for e in estimates]) > 0.85
    assert np.mean([len(e.paths) for e in estimates]) < 3.3
    assert np.mean([np.abs(e.paths.delay_s * 64 / PERIOD_S - 17).min() < 0.2 for e in estimates]) > 0.95
    assert np.mean([e.status == "diffuse" for e in estimates]) > 0.95
    assert (
        np.mean([e.faults == {None: (), "dead": ("dead_rx",), "spur": ("bad_pilots",)}[fault] for e in estimates])
        > 0.85
    )
    assert nmse_db(estimates.channels, truths) < 20 * np.log10(noise) - 6


@pytest.mark.parametrize("name", ["zero guards", "unequal chains", "all at once"])
@pytest.mark.parametrize("n_paths", [1, 3, 7])
def test_n_paths_stays_exact(rng, name, n_paths):
    frames = [*through(name, rng, 10)[2], room(rng, GEOMETRY, 1.0)]
    assert {len(e.paths) for e in Estimator(GEOMETRY, n_paths=n_paths).estimate_batch(frames)} == {n_paths}


def test_no_result_depends_on_an_earlier_frame(rng):
    frames = np.array([frame for name in RADIOS for frame in through(name, rng, 2)[2]] + [room(rng, GEOMETRY, 1.0)] * 2)
    order = rng.permutation(len(frames))
    for index, shuffled in zip(order, Estimator(GEOMETRY, threads=2).estimate_batch(frames[order]), strict=True):
        alone = Estimator(GEOMETRY).estimate(frames[index])
        np.testing.assert_array_equal(shuffled.channel, alone.channel)
        np.testing.assert_array_equal(shuffled.paths.aoa_std_rad, alone.paths.aoa_std_rad)
        assert shuffled.faults == alone.faults


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30, 0])
@pytest.mark.parametrize("options", [{}, {"strict": True}, {"estimate_aod": False}])
def test_what_is_ignored_may_hold_anything(rng, value, options):
    scene = separate_paths(rng, GEOMETRY)
    frame = channel(GEOMETRY, **scene) + 0.1 * gaussian(rng, *GEOMETRY.shape)
    estimator = Estimator(GEOMETRY, ignore_pilots=GUARDS, ignore_rx=-2, ignore_tx=[False, False, True], **options)
    smaller = Geometry(
        np.delete(GEOMETRY.pilot_freqs_hz, GUARDS), np.delete(GEOMETRY.rx_positions, 4), GEOMETRY.tx_positions[:2]
    )
    expected = Estimator(smaller, **options).estimate(np.delete(np.delete(frame, GUARDS, 2), 4, 0)[:, :2])
    frame[..., GUARDS] = frame[4] = frame[:, 2] = value
    estimate = estimator.estimate(frame)
    assert (estimate.faults, estimate.status) == ((), "ok")
    np.testing.assert_allclose(estimate.paths.aoa_rad, expected.paths.aoa_rad, atol=2e-3)
    np.testing.assert_allclose(estimate.paths.delay_std_s, expected.paths.delay_std_s, rtol=0.02)
    assert estimate.snr_db == pytest.approx(expected.snr_db, abs=0.05)
    assert nmse_db(estimate.channel[:, :2], channel(GEOMETRY, **scene)[:, :2]) < -36


def test_one_live_element_gives_no_angle(rng):
    geometry = uniform(2, 1, 64)
    clean = channel(geometry, **separate_paths(rng, geometry)) * [[[1]], [[0]]]
    estimate = Estimator(geometry).estimate(clean + 0.05 * gaussian(rng, 2, 1, 64))
    assert (estimate.faults, len(estimate.paths)) == (("dead_rx",), 3)
    assert np.isnan(estimate.paths.aoa_rad).all()
    assert nmse_db(estimate.channel_at(geometry.pilot_freqs_hz), clean) < -33


def test_a_narrow_signal_in_a_wide_capture_is_not_taken_for_junk(rng):
    geometry, used = uniform(1, 1, 256), np.r_[134:186]
    clean = channel(geometry, [2e-8], [1], [1], [1]) * np.isin(np.arange(256), used)
    estimate = Estimator(geometry).estimate(clean + 0.03 * gaussian(rng, 1, 1, 256))
    np.testing.assert_array_equal(estimate.faults.bad_pilots, np.delete(np.arange(256), used))
    np.testing.assert_allclose(estimate.paths.delay_s, [2e-8], atol=3e-10)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ignore_pilots": [96]}, "ignore_pilots must be a whole number from -96 to 95"),
        ({"ignore_pilots": range(95)}, "leaves 1 of 96"),
        ({"ignore_tx": [0, 1, 2]}, "ignore_tx leaves 0"),
        ({"ignore_rx": [0.5]}, "ignore_rx"),
        ({"ignore_rx": [0], "method": "momp"}, "need method 'mhomp'"),
        ({"strict": 1}, "strict"),
    ],
)
def test_a_wrong_option_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        Estimator(GEOMETRY, **options)


@given(st.integers(0, 10**6))
def test_any_mixture_of_faults_gives_a_finite_and_bounded_result(seed):
    rng = np.random.default_rng(seed)
    shape = rng.choice([1, 2, 3, 9]), rng.choice([1, 2, 4]), rng.choice([1, 3, 9, 30, 70])
    geometry = Geometry(
        (np.arange(shape[2]) + rng.choice([0, 0.3]) * rng.random(shape[2])) * SPACING_HZ,
        np.arange(shape[0]) * rng.choice([0.5, 0.37]),
        np.arange(shape[1]) / 2,
    )
    estimator = Estimator(geometry, estimate_aoa=bool(rng.integers(4)), n_paths=None if rng.integers(4) else 1)
    for _ in range(20):
        frame = channel(geometry, **random_paths(rng, rng.choice([1, 3, 40])))
        for axis, size in enumerate(shape):
            frame = frame * factor(
                axis, np.exp(rng.choice([0, 0.1, 2]) * gaussian(rng, size)) * (rng.random(size) >= rng.choice([0, 0.4]))
            )
        frame = frame + 10.0 ** rng.integers(-6, 1) * gaussian(rng, *shape) * factor(
            0, 30.0 ** (rng.random(shape[0]) < 0.2)
        )
        frame = frame * (rng.random(shape[2]) >= rng.choice([0, 0, 0.5])) * 10.0 ** rng.integers(-20, 20)
        estimate = estimator.estimate(frame)
        assert estimate.status in ("ok", "diffuse", "no_paths")
        assert np.isfinite([*estimate.paths.delay_s, *estimate.paths.gain, estimate.noise_var]).all()
        assert np.abs(estimate.channel).max() <= 300 * np.abs(frame).max()
        assert np.isfinite(estimate.channel_at([0.4 * SPACING_HZ])).all()


@pytest.mark.parametrize("index", [145, 485, 580])
def test_a_ground_bounce_among_many_paths_is_no_filter(rng, index):
    geometry = uniform(16, 4, 256)
    sample = draw_sample(channel_model("etoile"), geometry, 0, index)
    frames = [sample.noisy(30), *(noisy(rng, sample.channel, 30) for _ in range(39))]
    estimates = Estimator(geometry).estimate_batch(frames)
    assert nmse_db(estimates.channels, [sample.channel] * len(frames)) < -54
    assert not any(each.faults for each in estimates)
    assert np.mean([len(each.paths) == len(sample.paths) for each in estimates]) >= 0.75

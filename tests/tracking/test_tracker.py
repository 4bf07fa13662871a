"""Scenes whose true identities are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import SPACING_HZ, channel, noisy, uniform

from gr_mhomp import Estimator, Geometry, Paths, Tracker
from gr_mhomp.tracking.clock import FrameClock

GEOMETRY = uniform(8, 4, 64)
CELL_S = 1 / (64 * SPACING_HZ)
STD_CELLS = 0.03


def sighted(rng, cells, gains, has_angles=True):
    """From true (delay, arrival, departure) in cells: noisy paths in a random order, and that order."""
    order = rng.permutation(len(gains))
    delay, aoa, aod = (np.reshape(cells, (-1, 3)) + rng.normal(0, STD_CELLS, (len(gains), 3)))[order].T
    angles = np.arccos((np.array([aoa / 4, aod / 2]) + 1) % 2 - 1) * (1 if has_angles else np.nan)
    stds = np.full(len(gains), STD_CELLS * CELL_S), STD_CELLS / 4 / np.sin(angles[0]), STD_CELLS / 2 / np.sin(angles[1])
    return Paths(((delay + 4) % 64 - 4) * CELL_S, *angles, np.array(gains, complex)[order], *stds), order


def ids_of(rng, scene, times_s, has_angles=True, **options):
    """{true name: the ids that it was given}, where scene(time) is {name: (cells, gain)}."""
    tracker, given_ids = Tracker(GEOMETRY, **options), {}
    for time_s in times_s:
        now = scene(time_s)
        paths, order = sighted(
            rng, [cells for cells, _ in now.values()], [gain for _, gain in now.values()], has_angles
        )
        for index, track in zip(order, tracker.update(paths, time_s), strict=True):
            given_ids.setdefault(list(now)[index], set()).add(int(track))
    return given_ids


def assert_one_id_each(given_ids):
    assert [len(ids) for ids in given_ids.values()] == [1] * len(given_ids)
    assert len(set.union(*given_ids.values())) == len(given_ids)


def three_moving(time):
    """They cross in delay, in strength and over the edges of every window."""
    return {
        "a": ((50 + 0.2 * time, 3 + 0.02 * time, 0), 1 + 0.9 * np.sin(time / 9)),
        "b": ((10.2 - 0.2 * time, -1, -1.5 - 0.01 * time), 1),
        "c": ((20 + 4 * np.sin(time / 40), 1, 1), 0.3),
    }


@pytest.mark.parametrize("has_angles", [True, False])
@pytest.mark.parametrize("unit_s", [1e-4, 1, 60])
def test_ids_outlast_crossings_and_wraps_at_any_frame_rate(rng, has_angles, unit_s):
    assert_one_id_each(ids_of(rng, lambda time_s: three_moving(time_s / unit_s), np.arange(150) * unit_s, has_angles))


def test_two_like_paths_that_cross_head_on_keep_going(rng):
    def scene(time):
        return {"up": ((10 + 0.25 * time, 0, 0), 1), "down": ((30.25 - 0.25 * time, 0, 0), 1), "still": ((50, 2, 1), 2)}

    assert_one_id_each(ids_of(rng, scene, range(80)))


@pytest.mark.parametrize("has_angles", [True, False])
@pytest.mark.parametrize("jump_cells", [0.5, 30])
def test_timing_that_jumps_moves_no_id(rng, has_angles, jump_cells):
    def scene(time):
        jump = np.array([rng.uniform(-jump_cells, jump_cells), 0, 0])
        return {
            "a": (jump + np.r_[5, 3, 0], 1),
            "b": (jump + np.r_[7 + 0.1 * time, -1, 1], 0.5),
            "c": (jump + np.r_[20, 1, 1], 0.2),
        }

    assert_one_id_each(ids_of(rng, scene, range(100), has_angles))


def test_a_steady_clock_may_slip_once(rng):
    def scene(time):
        return {
            name: (np.add(cells, (17 * (time > 120), 0, 0)), gain) for name, (cells, gain) in three_moving(time).items()
        }

    assert_one_id_each(ids_of(rng, scene, range(150)))


def test_skipped_frames_and_uneven_times(rng):
    times = np.cumsum(rng.exponential(1, 150))
    assert_one_id_each(ids_of(rng, three_moving, times[(times < 60) | (times > 85)]))


@pytest.mark.parametrize(("fade", "memory_frames", "n_ids"), [(25, 25, 1), (26, 25, 2), (26, 40, 1)])
def test_a_fade_is_outlasted_for_as_long_as_the_memory(rng, fade, memory_frames, n_ids):
    def scene(time):
        return {name: path for name, path in three_moving(time).items() if name != "b" or not 50 <= time < 50 + fade}

    assert len(ids_of(rng, scene, range(120), memory_frames=memory_frames)["b"]) == n_ids


def test_newcomers_and_false_alarms_get_ids_of_their_own(rng):
    def scene(time):
        main = {"first": ((10, 1, 1), 1)} if time < 40 else {"second": ((30, -2, 0), 1)}
        return (
            {}
            if time == 20
            else main | {"echo": ((50, 0, -1), 0.5)} | ({time: (rng.uniform(0, 64, 3), 0.02)} if time % 7 == 0 else {})
        )

    assert_one_id_each(ids_of(rng, scene, range(80)))


def test_smoothing_beats_single_frames_and_gives_the_rates(rng):
    tracker = Tracker(GEOMETRY, memory_frames=100)
    estimator = Estimator(GEOMETRY, n_paths=2)
    raw = []
    smooth = []
    rates = []
    speeds = np.array([[3e-8, -2e-8], [0.1, -0.05], [-0.08, 0.07]])
    for time_s in np.arange(300) * 0.01:
        truth = np.array([[1e-7, 4e-7], [1, 2], [2, 1.2]]) + speeds * time_s
        paths = estimator.estimate(noisy(rng, channel(GEOMETRY, *truth, [1, 0.6]), -5)).paths
        assert list(tracker.update(paths, time_s)) == [0, 1]
        tracks = tracker.smoothed()
        raw.append([paths.delay_s, paths.aoa_rad, paths.aod_rad] - truth)
        smooth.append([tracks.delay_s, tracks.aoa_rad, tracks.aod_rad] - truth)
        rates.append([tracks.delay_rate, tracks.aoa_rate_rad_s, tracks.aod_rate_rad_s])
    assert np.isnan(rates[0]).all()
    assert np.all(np.linalg.norm(smooth[50:], axis=0) < 0.75 * np.linalg.norm(raw[50:], axis=0))
    np.testing.assert_allclose(np.mean(rates[100:], axis=0), speeds, rtol=0.15)


def test_what_the_geometry_cannot_estimate_stays_unknown():
    tracker = Tracker(Geometry.uniform(1, 4, 64, SPACING_HZ))
    for time_s in range(3):
        tracker.update(Paths(*np.array([[1e-7], [np.nan], [1.0], [1.0]])), time_s)
    tracks = tracker.smoothed()
    np.testing.assert_allclose(
        [tracks.delay_s, tracks.aoa_rad, tracks.aod_rad, tracks.aoa_rate_rad_s], [[1e-7], [np.nan], [1], [np.nan]]
    )


def test_bad_input_is_named_and_costs_no_track(rng):
    tracker, paths = Tracker(GEOMETRY), sighted(rng, [(5, 1, 1)], [1])[0]
    tracker.update(paths, 10)
    for arguments, cause in [((paths, 9), "must not go back"), ((paths, np.nan), "time_s"), (([1], 11), "paths")]:
        with pytest.raises(ValueError, match=cause):
            tracker.update(*arguments)
    assert list(tracker.update(paths, 10)) == list(tracker.update(paths, 11)) == [0]
    assert list(tracker.update(paths, 1e6)) == [1]


VALUES = st.one_of(st.floats(-4, 4), st.sampled_from([0, np.nan, np.inf, 1e30]))


@pytest.mark.filterwarnings("ignore:invalid value encountered in cos", "ignore:invalid value encountered in sin")
@settings(max_examples=100, derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1e-9, 1, 30, 1e9]), st.lists(st.tuples(*[VALUES] * 7), max_size=5)), max_size=12
    )
)
def test_any_paths_get_distinct_ids(frames):
    tracker, time_s = Tracker(GEOMETRY), 0
    for step_s, rows in frames:
        time_s += step_s
        ids = tracker.update(
            Paths(*np.reshape(rows, (-1, 7)).astype(float).T * [[1e-7], [1], [1], [1], [1e-9], [0.01], [0.01]]), time_s
        )
        assert len(set(ids)) == len(rows)
        np.testing.assert_array_equal(tracker.smoothed().id, ids)


def test_the_clock_fills_in_for_missing_tags_and_resets():
    frames = [(0, (10**9, 0.9)), (1, (10**9 + 1, 0.1)), (2, None), (5, None), (6, (0, 0.0)), (8, (0, 1e-6)), (0, None)]
    clock = FrameClock()
    np.testing.assert_allclose(
        [clock.time_s(*each) for each in frames], [0, 0.2, 0.4, 1, 1.2, 1.200001, 1.2000015], rtol=1e-9
    )

"""Threads that share a loop, and a frame."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from flowgraphs import until
from truth import THREE_PATHS, channel, gaussian, nmse_db, noisy, uniform

from gr_mhomp import Estimator
from gr_mhomp.simd.jit import entry_point, kernel
from gr_mhomp.simd.team import Team, share

REPEATS = 30_000  # longer than a time slice, so that a helper gets its turn on one core too


@kernel
def mark(part, visits, workers) -> float:
    if len(visits) == 13:
        raise ValueError
    for index in range(part.first, part.end):
        visits[index] += 1
    workers[part.worker] += 1
    return part.end - part.first


@entry_point
def mark_all(team, visits, workers, repeats):
    summed = 0.0
    for _ in range(repeats):
        summed += share(team, len(visits), mark, (visits, workers))
    return summed


@pytest.mark.parametrize("count", [0, 5, 1001])
def test_each_index_is_taken_once_whoever_comes(count):
    team, visits, workers, totals = Team.of(2**19, 4), np.zeros(count, int), np.zeros(4, int), []

    def a_helper_has_come():
        totals.append(mark_all(team, visits, workers, REPEATS))
        return workers[1:].any()

    with ThreadPoolExecutor(2) as pool, team.helped_by(pool):  # the third never starts
        until(a_helper_has_come)
    assert totals == [REPEATS * count] * len(totals)
    assert np.all(visits == REPEATS * len(totals))
    assert workers.sum() == REPEATS * len(totals) * team.n_parts


def test_a_part_that_fails_hangs_nothing():
    team = Team.of(2**19, 2)
    with ThreadPoolExecutor(1) as pool, team.helped_by(pool), pytest.raises(RuntimeError, match="shared loop"):
        mark_all(team, np.zeros(13, int), np.zeros(2, int), 1)


@pytest.mark.parametrize("shape", [(32, 16, 256), (31, 17, 273), (9, 1, 16381)])
def test_threads_do_not_change_a_large_frames_result(rng, shape):
    geometry = uniform(*shape)
    truth, chains = channel(geometry, **THREE_PATHS), 1 + 0.05 * gaussian(rng, shape[0], 1, 1)
    alone, together = Estimator(geometry), Estimator(geometry, threads=3)
    for wanted in (truth, truth * chains):
        frame = noisy(rng, wanted, 10)
        one, other = alone.estimate(frame), together.estimate(frame)
        assert nmse_db(other.channel, wanted) < -38
        np.testing.assert_array_equal(one.channel, other.channel)
        np.testing.assert_array_equal(one.paths.delay_s, other.paths.delay_s)
        assert (one.noise_var, one.multiplications) == (other.noise_var, other.multiplications)

"""The paper's methods, against dense textbook versions."""

import itertools

import numpy as np
import pytest
from truth import PERIOD_S, THREE_PATHS, channel, channel_of, gaussian, nmse_db, noisy, uniform

from gr_mhomp import Estimator

PUBLISHED = ["mhomp_plain", "momp", "omp"]
GEOMETRY = uniform(4, 3, 16)
WINDOW_S = (0, PERIOD_S)


def dense_pursuit(frame, counts, n_paths, joint):
    """OMP if `joint`, else MOMP."""
    cells = [(np.arange(count) + 0.5) / count for count in counts]
    grids = [2 * cells[0] - 1, 2 * cells[1] - 1, cells[2] * PERIOD_S]
    positions = (GEOMETRY.rx_positions, GEOMETRY.tx_positions, GEOMETRY.pilot_freqs_hz)
    rx, tx, pilots = (np.exp(-2j * np.pi * np.outer(p, grid)) for p, grid in zip(positions, grids, strict=True))
    residual, active = frame, []
    for _ in range(n_paths):
        if joint:
            scores = abs(np.einsum("rts,ra,tb,sc->abc", residual, rx.conj(), tx.conj(), pilots.conj()))
            a, b, c = np.unravel_index(scores.argmax(), scores.shape)
        else:
            c = np.sum(abs(residual @ pilots.conj()) ** 2, axis=(0, 1)).argmax()
            slab = residual @ pilots[:, c].conj()
            a = np.sum(abs(rx.conj().T @ slab) ** 2, axis=1).argmax()
            b = abs(rx[:, a].conj() @ slab @ tx.conj()).argmax()
        active.append(np.einsum("r,t,s->rts", rx[:, a], tx[:, b], pilots[:, c]).ravel())
        basis = np.array(active).T
        residual = frame - (basis @ np.linalg.lstsq(basis, frame.ravel(), rcond=None)[0]).reshape(frame.shape)
    return frame - residual


@pytest.mark.parametrize("method", ["momp", "omp"])
def test_the_baselines_equal_their_dense_forms(rng, method):
    frame = noisy(rng, channel(GEOMETRY, **THREE_PATHS), 10)
    estimate = Estimator(GEOMETRY, method=method, n_paths=4, steps=(4, 3, 6), delay_range_s=WINDOW_S).estimate(frame)
    assert nmse_db(estimate.channel, dense_pursuit(frame, (16, 8, 64), 4, method == "omp")) < -100
    assert nmse_db(channel_of(GEOMETRY, estimate.paths), estimate.channel) < -100


@pytest.mark.parametrize(("branching", "steps"), [(2, (4, 3, 6)), (3, (2, 2, 4))])
def test_multiplications_follow_the_papers_table(rng, branching, steps):
    n3, n2, n1 = GEOMETRY.n_tx, GEOMETRY.n_rx, GEOMETRY.n_pilots
    s2, s3, s1 = steps
    a1, a2, a3 = branching**s1, branching**s2, branching**s3
    table = {
        "omp": n1 * n2 * n3 * a1 * a2 * a3,
        "momp": a1 * n1 * n2 * n3 + a2 * n2 * n3 + a3 * n3,
        "mhomp_plain": branching * (s1 * n1 * n2 * n3 + s2 * n2 * n3 + s3 * n3),
    }
    for method, per_path in table.items():
        estimator = Estimator(GEOMETRY, method=method, n_paths=2, branching=branching, steps=steps)
        assert estimator.estimate(gaussian(rng, *GEOMETRY.shape)).multiplications == 2 * per_path


@pytest.mark.parametrize(("method", "shape"), list(itertools.product(PUBLISHED, [(1, 1, 64), (5, 1, 33), (4, 3, 16)])))
def test_the_noise_test_stops_the_published_methods(rng, method, shape):
    geometry = uniform(*shape)
    clean, estimator = channel(geometry, **THREE_PATHS), Estimator(geometry, method=method)
    estimate = estimator.estimate(noisy(rng, clean, 15))
    assert nmse_db(estimate.channel, clean) < -15
    assert sum(len(e.paths) > 0 for e in estimator.estimate_batch(gaussian(rng, 30, *shape))) <= 2


def test_omp_refuses_a_dictionary_that_cannot_fit():
    with pytest.raises(ValueError, match=r"524288 x 524288, 2,199\.0 GB"):
        Estimator(uniform(64, 32, 256), method="omp")

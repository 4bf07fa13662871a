"""The compiled method against its NumPy twin. They take different steps, so they agree to well within the noise."""

import numpy as np
import pytest
from patterns import CARRIER_HZ, PATTERNS, carriers_between, channels_of, geometry_of
from truth import PERIOD_S, THREE_PATHS, channel, gaussian, nmse_db, noisy, uniform
from twin import Twin
from twin_strays import StrayTwin

from gr_mhomp import Estimator
from gr_mhomp.support.blas import single_threaded_blas

RAYS = {
    "three paths": lambda rng: (np.array([0, 0.45, 1]), np.array([1, 0.6j, -0.4])),
    "scattering": lambda rng: (rng.exponential(0.15, 100).clip(max=1), gaussian(rng, 100)),
    "a room": lambda rng: (np.r_[0, 1, rng.exponential(0.08, 100)], np.r_[1, 0.3, gaussian(rng, 100) / 10]),
}


@pytest.mark.parametrize("rays", RAYS)
@pytest.mark.parametrize(("pattern", "n_rx"), [("LTE", 1), ("Intel 5300", 4), ("comb", 2)])
def test_both_give_the_same_channel_between_the_pilots(rng, pattern, n_rx, rays):
    pilots, period = PATTERNS[pattern]
    geometry, carriers, period_s = geometry_of(pilots, n_rx), carriers_between(pilots), period / CARRIER_HZ
    window_s = -0.2 * period_s, 0.7 * period_s
    estimator, twin = Estimator(geometry, delay_range_s=window_s, strict=True), Twin(geometry, window_s)
    ours, twins, truths = [], [], []
    for _ in range(6):
        shares, gain = RAYS[rays](rng)
        clean, truth = channels_of(rng, n_rx, shares * 0.4 * period_s, gain, pilots, carriers)
        frame = noisy(rng, clean, 15)
        estimate = estimator.estimate(frame)
        with single_threaded_blas():
            mean, paths = twin(frame, carriers * CARRIER_HZ)
        ours.append(estimate.channel_at(carriers * CARRIER_HZ)), twins.append(mean), truths.append(truth)
        if rays == "three paths":
            np.testing.assert_allclose(np.sort(estimate.paths.delay_s), np.sort(paths[:, 2]), atol=1e-3 * period_s)
    assert nmse_db(ours, truths) == pytest.approx(nmse_db(twins, truths), abs=0.5)
    assert nmse_db(ours, twins) < nmse_db(twins, truths) - 6


@pytest.mark.parametrize("spread", [(0.1, 0), (0, 0.1), (0.05, 0.05)], ids=["patterns", "cables", "both"])
def test_both_list_the_same_paths_of_an_imperfect_array(rng, spread):
    geometry, band = uniform(6, 2, 32), np.linspace(-1, 1, 32) * 3**0.5
    estimator, twin, ours, twins, truths = Estimator(geometry), StrayTwin(geometry, (0, PERIOD_S)), [], [], []
    for _ in range(4):
        waves = [channel(geometry, **{name: each[[path]] for name, each in THREE_PATHS.items()}) for path in range(3)]
        truth = sum(
            each * (1 + spread[0] * gaussian(rng, 6, 1, 1) + spread[1] * gaussian(rng, 6, 1, 1) * band)
            for each in waves
        )
        frame = noisy(rng, truth, 25)
        estimate = estimator.estimate(frame)
        with single_threaded_blas():
            mean, paths, variances = twin(frame)
        ours.append(estimate.channel), twins.append(mean), truths.append(truth)
        np.testing.assert_allclose(np.sort(estimate.paths.delay_s), np.sort(paths[:, 2]), atol=1e-3 * PERIOD_S)
        assert np.linalg.norm(estimate.faults.rx_stray) == pytest.approx(variances[0].sum() ** 0.5, rel=0.3)
    assert nmse_db(ours, truths) == pytest.approx(nmse_db(twins, truths), abs=1)

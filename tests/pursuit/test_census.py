"""The count of paths by which a rich frame is spared the fit of a radio, against the powers that made the frame."""

import numpy as np
import pytest
from kernels import call
from truth import PERIOD_S, channel, gaussian, nmse_db, noisy, random_paths, uniform

from gr_mhomp import Estimator
from gr_mhomp.method.options import checked_options
from gr_mhomp.model.layout import Layout
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.grid.footprints import write_footprints
from gr_mhomp.pursuit.grid.transform import transform_frame
from gr_mhomp.pursuit.strays.census import fewest_paths
from gr_mhomp.pursuit.workspace import make_workspace

GEOMETRY = uniform(16, 4, 256)


def counts_over_the_truth(rng, shape, n_paths, spread, snr_db):
    """Each path has any response at all on each array."""
    geometry, ratios = uniform(*shape), []
    work = make_workspace(Grid.of(Layout.of(geometry, True, True, None)), checked_options())
    call(write_footprints, work.axes, work.paths, work.footprints, 0)
    for _ in range(10):
        rx, tx = gaussian(rng, shape[0], 1, n_paths), gaussian(rng, shape[1], n_paths)
        delay_s = rng.uniform(0, spread, n_paths) * PERIOD_S
        clean = (rx * tx) @ np.exp(-2j * np.pi * np.outer(delay_s, geometry.pilot_freqs_hz))
        powers, rows = np.sum(abs(rx * tx) ** 2, (0, 1)), noisy(rng, clean, snr_db).reshape(-1, shape[2])
        call(transform_frame, work.axes, rows, 1 / np.linalg.norm(clean), work.transform, work.spectra)
        count = call(fewest_paths, work.axes, work.spectra, work.footprints, 10 ** (-snr_db / 10) / clean.size)
        ratios.append(count * np.sum(powers**2) / powers.sum() ** 2)
    return np.array(ratios)


@pytest.mark.parametrize("snr_db", [-10, 30])
@pytest.mark.parametrize("shape", [(16, 4, 256), (3, 7, 100), (2, 2, 512), (8, 1, 128), (1, 1, 256)])
def test_the_count_is_never_far_too_high(rng, shape, snr_db):
    for n_paths, spread in ((3, 0.8), (20, 0.01), (20, 0.8), (200, 0.1)):
        assert counts_over_the_truth(rng, shape, n_paths, spread, snr_db).max() < 2


@pytest.mark.parametrize(("n_paths", "spread"), [(5, 0.8), (40, 0.8), (40, 0.05), (200, 0.1)])
def test_two_arrays_count_paths_that_share_their_delays_too(rng, n_paths, spread):
    assert 0.7 < np.median(counts_over_the_truth(rng, GEOMETRY.shape, n_paths, spread, 20)) < 1.1


def crowded_channels(rng):
    return np.array(
        [channel(GEOMETRY, **random_paths(rng, 600, rng.uniform(0, 0.1, 600) * PERIOD_S)) for _ in range(4)]
    )


def test_a_crowded_frame_does_the_same_work_as_through_an_ideal_radio(rng):
    frames = noisy(rng, crowded_channels(rng), 20)
    for usual, strict in zip(
        *(Estimator(GEOMETRY, strict=each).estimate_batch(frames) for each in (False, True)), strict=True
    ):
        assert usual.status == "diffuse"
        assert usual.multiplications < 1.01 * strict.multiplications


@pytest.mark.parametrize(("fault", "signal", "noise"), [("dead_rx", 0, 1), ("noisy_rx", 1, 10)])
def test_a_bad_chain_is_named_in_a_crowded_frame(rng, fault, signal, noise):
    channels = crowded_channels(rng)
    errors = noisy(rng, channels, 20) - channels
    channels[:, 5] *= signal
    errors[:, 5] *= noise
    estimates = Estimator(GEOMETRY).estimate_batch(channels + errors)
    assert [getattr(each.faults, fault).tolist() for each in estimates] == [[5]] * len(channels)
    assert nmse_db(estimates.channels, channels) < nmse_db(channels + errors, channels) - 7

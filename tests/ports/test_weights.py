"""Analog beams and a known coupling."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from commands import denoised, estimate
from flowgraphs import frames_of, run, tags_of
from gnuradio import blocks, gr
from programs import CHECKOUT
from scenes import FREQS_HZ, channel_in, draw, error_db, geometry_of
from truth import channel, channel_of, gaussian, missed_and_false, nmse_db, noisy, rich_paths, separate_paths, uniform

from gr_mhomp import Estimator, Geometry, Paths
from gr_mhomp.blocks import channel_estimator, channel_interpolator, channel_source

ELEMENTS = uniform(24, 8, 64)


def beams(rng, count, n_elements):
    return 1j ** rng.integers(4, size=(count, n_elements)) / n_elements**0.5


def at_ports(geometry, elements):
    rx, tx = (
        np.eye(n) if w is None else w
        for w, n in zip((geometry.rx_weights, geometry.tx_weights), elements.shape[-3:], strict=False)
    )
    return np.einsum("ar,bt,...rtf->...abf", rx, tx, elements, optimize=True)


@pytest.mark.parametrize(("n_rx", "n_tx"), [(8, None), (None, 5), (8, 5), (40, None)])
@pytest.mark.parametrize("snr_db", [0, 30, 200])
def test_the_paths_give_back_the_elements(rng, n_rx, n_tx, snr_db):
    geometry = replace(ELEMENTS, rx_weights=n_rx and beams(rng, n_rx, 24), tx_weights=n_tx and beams(rng, n_tx, 8))
    scenes = [separate_paths(rng, ELEMENTS) for _ in range(8)]
    truths = np.array([channel(ELEMENTS, **scene) for scene in scenes])
    estimates = Estimator(geometry).estimate_batch([noisy(rng, each, snr_db) for each in at_ports(geometry, truths)])
    bound_db = max(10 * np.log10(7.5 / np.prod(geometry.shape)) - snr_db, -95)  # half a sample for each real unknown
    assert sum(sum(missed_and_false(ELEMENTS, s, e.paths)) for s, e in zip(scenes, estimates, strict=True)) <= 1
    assert nmse_db(estimates.channels, at_ports(geometry, truths)) < bound_db + 2
    assert nmse_db([channel_of(ELEMENTS, each.paths) for each in estimates], truths) < bound_db + 5
    assert nmse_db([each.element_channel for each in estimates], truths) < bound_db + 5
    assert estimates[0].k_factor_db == pytest.approx(10 * np.log10(0.84**2 / (0.47**2 + 0.27**2)), abs=1)


@pytest.mark.parametrize("name", ["two panels", "two polarisations", "one element of each polarisation", "cylinder"])
def test_any_array_with_symbols(rng, name):
    elements = geometry_of(name, symbol_times_s=[0, 1e-3, 2e-3])
    geometry = replace(elements, rx_weights=beams(rng, 7, elements.n_rx))
    scene = draw(rng, elements, doppler_hz=rng.uniform(-300, 300, 3))
    found = Estimator(geometry).estimate(noisy(rng, at_ports(geometry, channel_in(elements, scene)), 30))
    assert (found.status, len(found.paths)) == ("ok", 3)
    assert error_db(found.element_channel, channel_in(elements, scene)) < -38
    later = at_ports(geometry, channel_in(elements, scene, FREQS_HZ + 4e5, [2.5e-3]))
    assert error_db(found.channel_at(FREQS_HZ + 4e5, [2.5e-3]), later) < -38


@pytest.mark.parametrize("noise_var", [None, 1e-3])
def test_a_sweep_with_one_pilot(rng, noise_var):
    elements, n_right = Geometry([0.0], np.arange(64) / 2), 0
    for _ in range(20):
        geometry, aoa_rad = replace(elements, rx_weights=beams(rng, 32, 64)), rng.uniform(0.6, 1.2) + np.array([0, 1])
        frame = at_ports(geometry, channel(elements, [0, 0], aoa_rad, [0, 0], [1, 0.4j]))
        paths = Estimator(geometry, noise_var=noise_var).estimate(frame + 1e-3**0.5 * gaussian(rng, 32, 1, 1)).paths
        n_right += len(paths) == 2 and np.allclose(paths.aoa_rad, aoa_rad, atol=2e-3)
    assert n_right >= 18


def test_scattering_and_wrong_weights_still_give_the_ports(rng):
    geometry = replace(ELEMENTS, rx_weights=beams(rng, 8, 24))
    truth = at_ports(geometry, channel(ELEMENTS, **rich_paths(rng)))
    found = Estimator(geometry).estimate(noisy(rng, truth, 20))
    assert (found.status, len(found.paths) < 10, nmse_db(found.channel, truth) < -25) == ("diffuse", True, True)

    true_weights = geometry.rx_weights * np.exp(1j * rng.normal(0, 0.1, (8, 24)))
    truth = at_ports(replace(geometry, rx_weights=true_weights), channel(ELEMENTS, **separate_paths(rng, ELEMENTS)))
    found = Estimator(geometry).estimate(noisy(rng, truth, 20))
    assert (found.faults, len(found.paths), nmse_db(found.channel, truth) < -31) == (("rx_stray",), 3, True)


def test_noise_from_the_elements_is_whitened_and_an_interferer_is_named(rng):
    geometry, scene = replace(ELEMENTS, rx_weights=beams(rng, 12, 24)), separate_paths(rng, ELEMENTS)
    frame = noisy(rng, channel(ELEMENTS, **scene), 10)
    other = channel(ELEMENTS, [0], [2.7], [np.pi / 2], [1]) * gaussian(rng, 8, 64)
    quiet, loud = Estimator(geometry).estimate_batch(at_ports(geometry, np.array([frame, frame + other])))
    assert (quiet.faults, len(quiet.paths), len(loud.paths)) == ((), 3, 3)
    assert loud.faults.interference[1] == pytest.approx(2.7, abs=0.02)


def test_bad_frames_keep_their_status(rng):
    geometry = replace(ELEMENTS, rx_weights=beams(rng, 8, 24))
    frames = [np.zeros(geometry.shape), np.full(geometry.shape, np.nan), gaussian(rng, *geometry.shape) * 1e-20]
    estimates = Estimator(geometry).estimate_batch(frames)
    assert [each.status for each in estimates] == ["no_paths", "non_finite", "no_paths"]
    assert not estimates.channels.any()


def test_the_blocks_give_the_elements(rng):
    geometry, top, sink = replace(ELEMENTS, rx_weights=beams(rng, 10, 24)), gr.top_block(), blocks.vector_sink_c(2)
    interpolator = channel_interpolator(geometry, [0, 1e6], at_elements=True)
    top.connect(channel_source(geometry, "random", 30, n_frames=4), channel_estimator(geometry), interpolator, sink)
    run(top)
    truths = [Paths(**{k: v for k, v in each.items() if k != "frame"}) for each in tags_of(sink, "true_paths").values()]
    assert nmse_db(frames_of(sink, (24, 8, 2)), [channel_of(ELEMENTS, each, [0, 1e6]) for each in truths]) < -45


@pytest.mark.usefixtures("scratch_folder")
@pytest.mark.parametrize("ending", ["npz", "mat", "sigmf-meta"])
def test_the_command_takes_weights_and_our_files_keep_them(rng, ending):
    geometry = replace(ELEMENTS, rx_weights=beams(rng, 8, 24), tx_weights=beams(rng, 5, 8))
    scene = separate_paths(rng, ELEMENTS)
    np.save("in.npy", [truth := at_ports(geometry, channel(ELEMENTS, **scene))])
    np.save("rx.npy", geometry.rx_weights)
    scipy.io.savemat("tx.mat", {"F": geometry.tx_weights})
    flags = "--pilot-spacing-hz 1.44e6 --rx-weights rx.npy --tx-weights tx.mat"
    assert estimate(f"in.npy {flags} --channel kept.{ending}") == 0
    assert nmse_db(denoised(f"kept.{ending} --paths paths.csv"), [truth]) < -80
    rows = list(csv.DictReader(Path("paths.csv").read_text().splitlines()))
    np.testing.assert_allclose([float(row["aod_rad"]) for row in rows], scene["aod_rad"], atol=1e-4)

    assert estimate(f"{CHECKOUT}/tests/data/frames_v3.{ending} --paths paths.csv") == 0
    assert float(next(csv.DictReader(Path("paths.csv").read_text().splitlines()))["aoa_rad"]) == pytest.approx(
        1, abs=1e-4
    )


@pytest.mark.parametrize(
    ("weights", "options", "cause"),
    [
        (np.ones((24, 8)), {}, r"\(1 to 1024 ports, 24 elements\), got \(24, 8\); transpose"),
        (np.ones(24), {}, "must be shaped"),
        ([[1, 2], [3]], {}, "matrix of numbers"),
        (np.full((4, 24), np.nan), {}, "finite"),
        (np.eye(24), {"estimate_aod": False}, "tx_groups"),
        (np.eye(24), {"method": "momp"}, "need method 'mhomp'"),
    ],
)
def test_wrong_weights_are_named(weights, options, cause):
    with pytest.raises(ValueError, match=cause):
        Estimator(replace(ELEMENTS, rx_weights=weights), **options)


@pytest.mark.parametrize(("count", "cause"), [(1, "only one beam"), (8, r"hear \d\d% of the angles")])
def test_blind_weights_get_a_warning(count, cause):
    with pytest.warns(UserWarning, match=cause):
        Estimator(replace(ELEMENTS, rx_weights=np.fft.fft(np.eye(24))[:count]))

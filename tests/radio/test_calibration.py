from pathlib import Path

import numpy as np
import pytest
from truth import PERIOD_S, THREE_PATHS, channel, nmse_db, noisy, separate_paths, uniform

from gr_mhomp import Calibration, Estimator, Geometry
from gr_mhomp.blocks import array_calibration

GEOMETRY = uniform(4, 2, 32)
STORED = Path(__file__).parents[1] / "data" / "calibration_v1.npz"


def chains(rng, count):
    """A phase, a gain, a cable and a filter that droops toward the band's edges."""
    band = np.linspace(-1, 1, 32)
    cable = np.exp(-2j * np.pi * np.outer(rng.uniform(-1, 1, count) * PERIOD_S / 32, GEOMETRY.pilot_freqs_hz))
    return rng.uniform(0.7, 1.3, (count, 1)) * np.exp(7j * rng.random((count, 1))) * cable * (1 - 0.2 * band**2)


def reference(rng, hardware, aoa_rad=np.pi / 2, aod_rad=np.pi / 2):
    one_path = [
        channel(GEOMETRY, [rng.random() * 3e-8], [aoa_rad], [aod_rad], [np.exp(7j * rng.random())]) for _ in range(60)
    ]
    return noisy(rng, hardware * np.array(one_path), 30)


@pytest.mark.parametrize("sides", [["both"], ["rx", "tx"], ["tx", "rx"]])
@pytest.mark.parametrize("angles_rad", [(np.pi / 2, np.pi / 2), (1.0, 2.2)])
def test_calibration_restores_the_paths(rng, tmp_path, sides, angles_rad):
    hardware, calibration = chains(rng, 4)[:, None] * chains(rng, 2), Calibration.neutral(GEOMETRY)
    for side in sides:
        calibration = calibration.measured(reference(rng, hardware, *angles_rad), side, *angles_rad)
    calibration.save(tmp_path / "array.cal")
    corrected = Calibration.load(tmp_path / "array.cal", GEOMETRY).apply(hardware * channel(GEOMETRY, **THREE_PATHS))
    paths = Estimator(GEOMETRY).estimate(noisy(rng, corrected, 35)).paths
    np.testing.assert_allclose(paths.aoa_rad, THREE_PATHS["aoa_rad"], atol=0.02)
    np.testing.assert_allclose(paths.aod_rad, THREE_PATHS["aod_rad"], atol=0.02)
    np.testing.assert_allclose(np.diff(paths.delay_s), np.diff(THREE_PATHS["delay_s"]), atol=5e-10)


def test_a_dead_chain_is_named(rng):
    with pytest.raises(ValueError, match="rx chain 2"):
        Calibration.neutral(GEOMETRY).measured(reference(rng, np.array([1, 1, 0, 1])[:, None, None]))


def test_a_version_1_file_opens_whole():
    calibration = Calibration.load(STORED, uniform(2, 2, 4))
    np.testing.assert_array_equal(calibration.rx_response, [[1] * 4, [2j] * 4])
    assert nmse_db(calibration.apply(np.ones((2, 2, 4))), np.outer([1, -0.5j], [1, -1])[:, :, None] * np.ones(4)) < -100


def test_a_file_for_another_geometry_is_refused_with_both_sizes(tmp_path):
    with pytest.raises(ValueError, match=r"2x2x4 .* 4x2x32"):
        array_calibration(GEOMETRY, STORED)
    with pytest.raises(ValueError, match="pilots from"):
        Calibration.load(STORED, Geometry.uniform(2, 2, 4, 1e3))
    (tmp_path / "cut.npz").write_bytes(STORED.read_bytes()[:300])
    with pytest.raises(ValueError, match="not a calibration file"):
        Calibration.load(tmp_path / "cut.npz", GEOMETRY)


def faulty_frames(rng, geometry, scenes, phase_rad=0.2, cable_cells=0.0):
    """Chains with their own gains and cables, behind one filter."""
    x = np.linspace(-1, 1, geometry.n_pilots)
    rx, tx = (
        np.exp(
            0.1 * rng.normal(size=(n, 1))
            + 1j * rng.normal(size=(n, 1)) * phase_rad
            + 1j * np.pi * cable_cells * rng.normal(size=(n, 1)) * x
        )
        for n in geometry.shape[:2]
    )
    radio = rx[:, None] * tx * 10 ** (-3 * x**4 / 20)
    return np.array([noisy(rng, channel(geometry, **scene) * radio, 25) for scene in scenes])


@pytest.mark.parametrize(
    ("phase_rad", "cable_cells", "moving"), [(0.2, 0, True), (0.2, 0, False), (0.2, 0.1, True), (3, 0, True)]
)
def test_a_calibration_learnt_over_the_air_leaves_nothing_to_find(rng, tmp_path, phase_rad, cable_cells, moving):
    geometry = uniform(6, 2, 64)
    scenes = [separate_paths(rng, geometry) for _ in range(60)]
    scenes[:30] = scenes[:30] if moving else scenes[:1] * 30
    frames = faulty_frames(rng, geometry, scenes, phase_rad, cable_cells)
    Calibration.learnt(geometry, frames[:30]).save(tmp_path / "learnt.npz")
    estimator = Estimator(geometry)
    before = estimator.estimate_batch(frames[30:])
    assert np.mean([bool(e.faults) or e.status == "diffuse" or len(e.paths) != 3 for e in before]) > 0.9
    estimates = estimator.estimate_batch(Calibration.load(tmp_path / "learnt.npz", geometry).apply(frames[30:]))
    clean = [
        (scene, e.paths) for scene, e in zip(scenes[30:], estimates, strict=True) if len(e.paths) == 3 and not e.faults
    ]
    assert len(clean) >= 26
    # All paths are turned and delayed by the same unknown amount.
    turns = np.exp(1j * np.pi * np.array([np.cos(paths.aoa_rad) - np.cos(scene["aoa_rad"]) for scene, paths in clean]))
    assert np.abs(np.angle(turns / turns.mean())).max() < 0.03
    assert np.ptp([paths.delay_s - scene["delay_s"] for scene, paths in clean]) < 3e-10


def test_learning_passes_over_guards_and_a_dead_chain_and_refuses_noise(rng):
    geometry = uniform(6, 2, 64)
    frames = faulty_frames(rng, geometry, [separate_paths(rng, geometry) for _ in range(30)])
    frames[:, 2] = frames[..., :5] = 0
    calibration = Calibration.learnt(geometry, frames)
    assert np.all(calibration.rx_response[2] == 1)
    faults = [e.faults for e in Estimator(geometry).estimate_batch(calibration.apply(frames))]
    assert faults.count(("dead_rx", "bad_pilots")) >= 27
    with pytest.raises(ValueError, match="no frame holds a path"):
        Calibration.learnt(geometry, np.zeros((3, 6, 2, 64)))

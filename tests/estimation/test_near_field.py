"""Spherical waves, built from their sources' places."""

import csv
from pathlib import Path

import numpy as np
import pytest
from commands import estimate
from flowgraphs import estimator_graph, run, source, tags_of
from truth import PERIOD_S, SPACING_HZ, nmse_db, noisy

from gr_mhomp import Estimator, Geometry, panel

FREQS_HZ = (np.arange(48) - 24) * SPACING_HZ
LINE = Geometry(FREQS_HZ, np.arange(48) / 2)  # not centred on position 0
DELAYS_S, GAINS = np.array([0.1, 0.3, 0.6]) * PERIOD_S, np.array([1, 0.5j, -0.3])


def spherical(positions, sources, falls=True):
    points = positions if positions.ndim == 2 else np.outer(positions, [1, 0, 0])
    ranges, lengths = np.linalg.norm(sources, axis=1), np.linalg.norm(points[:, None] - sources, axis=2)
    return np.exp(-2j * np.pi * (lengths - ranges)) * (ranges / lengths) ** falls


def places(ranges, azimuths_rad, elevation_rad=0.0):
    toward = np.cos(azimuths_rad) * np.cos(elevation_rad), np.sin(azimuths_rad) * np.cos(elevation_rad)
    return np.c_[toward[0], toward[1], np.full(len(ranges), np.sin(elevation_rad))] * np.c_[ranges]


def frame_of(rx, tx=((1, 1, 1),), delays_s=DELAYS_S, freqs_hz=FREQS_HZ):
    return np.einsum("rp,tp,pf->rtf", rx * GAINS, tx, np.exp(-2j * np.pi * np.outer(delays_s, freqs_hz)))


@pytest.mark.parametrize("falls", [True, False])
def test_a_line_gives_ranges_within_their_deviations(rng, falls):
    estimator, scores = Estimator(LINE, near_field=True), []
    for _ in range(30):
        ranges, azimuths_rad = rng.uniform(45, 200, 3), rng.uniform(0.9, 2.2, 3)
        rx = spherical(LINE.rx_positions, places(ranges, azimuths_rad), falls)
        found = estimator.estimate(noisy(rng, frame_of(rx), 15))
        paths = found.paths[np.argsort(found.paths.delay_s)]
        if len(paths) == 3:
            scores += [*abs(paths.rx_range_wavelengths - ranges) / paths.rx_range_std_wavelengths]
            scores += [*abs(np.pi - paths.aoa_rad - azimuths_rad) / paths.aoa_std_rad]
            assert nmse_db(found.channel_at(FREQS_HZ[1:] - 5e5), frame_of(rx, freqs_hz=FREQS_HZ[1:] - 5e5)) < -33
            assert abs(np.angle(paths.gain[0])) < 0.1
    assert len(scores) >= 28 * 6
    assert 0.88 < np.mean(np.less(scores, 2)) < 0.995


def test_a_panel_and_a_line_at_once_with_two_paths_at_one_delay_and_a_plane_one(rng):
    geometry = Geometry(FREQS_HZ, panel(10, 10), np.arange(16) / 2 - 3.75)
    rx = spherical(geometry.rx_positions, places([15, 25, 1e7], [0.3, -0.5, 0.1], 0.2))
    tx = spherical(geometry.tx_positions, places([1e7, 20, 30], [1.2, 1.9, 1.5]))
    paths = Estimator(geometry, near_field=True).estimate(noisy(rng, frame_of(rx, tx, DELAYS_S[[0, 0, 2]]), 20)).paths
    np.testing.assert_allclose(paths.rx_range_wavelengths, [15, 25, np.inf], rtol=0.03)
    np.testing.assert_allclose(paths.tx_range_wavelengths, [np.inf, 20, 30], rtol=0.03)
    np.testing.assert_allclose(
        [paths.rx_azimuth_rad, paths.rx_elevation_rad], [[0.3, -0.5, 0.1], [0.2] * 3], atol=0.005
    )


def test_without_the_option_a_curved_wave_is_named(rng):
    geometry = Geometry(FREQS_HZ, np.arange(64) / 2 - 16)
    for _ in range(40):
        rx = spherical(geometry.rx_positions, places(rng.uniform(40, 400, 3), rng.uniform(0.9, 2.2, 3)))
        found = Estimator(geometry).estimate(noisy(rng, frame_of(rx), 15))
        assert len(found.paths) <= 4 or {"rx_stray", "rx_gains"} & set(found.faults)


@pytest.mark.usefixtures("scratch_folder")
def test_ranges_reach_the_tags_and_the_csv_past_bad_frames_and_a_dead_chain(rng):
    frames = np.array([noisy(rng, frame_of(spherical(LINE.rx_positions, places([60, 90, 1e8], [1, 2, 1.5]))), 25)] * 3)
    frames[0], frames[1, 5] = np.nan, 0
    graph = estimator_graph(LINE, [source(frames)], near_field=True)
    run(graph.top)
    _, *results = tags_of(graph.sink, "mhomp").values()
    np.testing.assert_allclose([each["rx_range_wavelengths"] for each in results], [[60, 90, np.inf]] * 2, rtol=0.02)
    np.savez("in.npz", frames=frames, pilot_freqs_hz=FREQS_HZ, rx_positions=LINE.rx_positions)
    assert estimate("in.npz --near-field --paths out.csv") == 0
    ranges = [float(row["rx_range_wavelengths"]) for row in csv.DictReader(Path("out.csv").read_text().splitlines())]
    np.testing.assert_allclose(ranges, [60, 90, np.inf] * 2, rtol=0.02)


def test_what_it_cannot_take_is_refused():
    with pytest.raises(ValueError, match="without groups, symbols"):
        Estimator(Geometry(FREQS_HZ, LINE.rx_positions, carrier_hz=28e9), near_field=True)

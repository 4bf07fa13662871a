"""A sounding with several blocks of pilots, over a virtual radio with a panel and moving paths."""

import csv
from pathlib import Path

import numpy as np
import pytest
from links import run_link

from gr_mhomp import Sounding, circle, panel
from gr_mhomp.blocks import (
    virtual_radio,
)
from gr_mhomp.cli import main

DIRECTIONS_RAD, DOPPLER_HZ = np.radians([(20, 15), (-35, 40), (5, 55)]), np.array([30.0, -40.0, 10.0])
SCENE = [0.7e-6, 3.4e-6, 7.1e-6], DIRECTIONS_RAD, np.radians([110, 55, 80]), [1, 0.6j, -0.4]


def moving_link(rng, positions, pilot_blocks, n_frames=40, n_calibrated=0, **impairments):
    sounding = Sounding(
        n_rx=len(positions),
        n_tx=2,
        sample_rate_hz=2e6,
        payload_symbols=24,
        pilot_blocks=pilot_blocks,
        rx_positions=positions,
        frame_period_s=7e-3,
    )
    splitter_s = (n_calibrated + 1) * 7e-3 * bool(n_calibrated)
    options = {"snr_db": 28, "doppler_hz": DOPPLER_HZ, "freq_offset_hz": 4e3, "splitter_s": splitter_s} | impairments
    heard = run_link(rng, sounding, SCENE, n_frames, n_calibrated, **options)
    heard.wrong = np.abs(heard.symbols - heard.sent) > 10**-0.5
    return heard


@pytest.mark.parametrize(("positions", "pilot_blocks"), [(panel(2, 2), 2), (circle(5), 4)], ids=["panel", "circle"])
def test_directions_and_shifts_come_through_and_the_equaliser_follows(rng, positions, pilot_blocks):
    heard = moving_link(
        rng, positions, pilot_blocks, 70, 10, clock_offset_ppm=20, chain_phase_rad=np.pi, chain_gain_db=1
    )
    assert len(heard.results) >= 69
    assert heard.wrong[15:].mean() < 1e-4
    for result, offset_hz in zip(heard.results[-10:], heard.offsets_hz[-10:], strict=True):
        np.testing.assert_allclose(
            np.c_[result["rx_azimuth_rad"], result["rx_elevation_rad"]][:3], DIRECTIONS_RAD, atol=0.04
        )
        np.testing.assert_allclose(result["doppler_hz"][:3] + offset_hz - 4e3, DOPPLER_HZ, atol=1.5)
        assert np.all(abs(result["gain"][3:]) < 0.03 * abs(result["gain"][0]))
    np.testing.assert_allclose(heard.truth["doppler_hz"], DOPPLER_HZ)
    np.testing.assert_allclose(heard.truth["rx_elevation_rad"], DIRECTIONS_RAD[:, 1])


def test_one_block_of_pilots_cannot_follow_that(rng):
    assert moving_link(rng, panel(2, 2), 1, 8).wrong.mean() > 0.1


def test_the_command_receives_the_same(rng, scratch_folder):
    for port, each in enumerate(moving_link(rng, panel(2, 2), 3, 5).air):
        np.array(each.data(), np.complex64).tofile(f"{port}.cfile")
    flags = "--n-tx 2 --sample-rate-hz 2e6 --payload-symbols 24 --pilot-blocks 3 --frame-period-s 7e-3"
    flags += " --rx-positions panel:2x2"
    assert main(f"receive sounding 0.cfile 1.cfile 2.cfile 3.cfile {flags} --paths paths.csv".split()) == 0
    first, second, *_ = csv.DictReader(Path("paths.csv").read_text().splitlines())
    assert float(second["rx_elevation_rad"]) == pytest.approx(DIRECTIONS_RAD[1, 1], abs=0.02)
    assert float(first["doppler_hz"]) - float(second["doppler_hz"]) == pytest.approx(70, abs=3)


def test_a_panel_needs_two_angles_and_its_own_count():
    sounding = Sounding(n_rx=4, n_tx=1, sample_rate_hz=2e6, rx_positions=panel(2, 2))
    assert sounding in {Sounding(n_rx=4, n_tx=1, sample_rate_hz=2e6, rx_positions=panel(2, 2).tolist())}
    with pytest.raises(ValueError, match=r"aoa_rad must hold an \(azimuth, elevation\) pair"):
        virtual_radio(sounding, [0], [1.0], [1.0], [1])
    with pytest.raises(ValueError, match="rx_positions has 4 entries, but n_rx is 2"):
        Sounding(n_rx=2, n_tx=1, sample_rate_hz=2e6, rx_positions=panel(2, 2))

"""A sounding with several blocks of pilots, over a virtual radio with a panel and moving paths."""

import csv
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from flowgraphs import messages_of, run, source, tags_of
from gnuradio import blocks, gr

from gr_mhomp import Sounding, circle, panel
from gr_mhomp.blocks import (
    array_calibration,
    channel_estimator,
    mimo_equaliser,
    sounding_receiver,
    sounding_transmitter,
    virtual_radio,
)
from gr_mhomp.cli import main

QAM = np.add.outer([-3, -1, 1, 3], [-3j, -1j, 1j, 3j]).ravel() / 10**0.5
DIRECTIONS_RAD, DOPPLER_HZ = np.radians([(20, 15), (-35, 40), (5, 55)]), np.array([30.0, -40.0, 10.0])
SCENE = [0.7e-6, 3.4e-6, 7.1e-6], DIRECTIONS_RAD, np.radians([110, 55, 80]), [1, 0.6j, -0.4]


def link(rng, positions, pilot_blocks, n_frames=40, n_calibrated=0, **impairments):
    sounding = Sounding(
        n_rx=len(positions),
        n_tx=2,
        sample_rate_hz=2e6,
        payload_symbols=24,
        pilot_blocks=pilot_blocks,
        rx_positions=positions,
        frame_period_s=7e-3,
    )
    sent, top, debug, truth = (
        rng.choice(QAM, (n_frames, 24, 2, 208)),
        gr.top_block(),
        blocks.message_debug(),
        blocks.message_debug(),
    )
    transmitter, receiver, estimator = (
        sounding_transmitter(sounding),
        sounding_receiver(sounding),
        channel_estimator(sounding.geometry),
    )
    splitter_s = (n_calibrated + 1) * 7e-3 * bool(n_calibrated)
    radio = virtual_radio(
        sounding, *SCENE, snr_db=28, doppler_hz=DOPPLER_HZ, freq_offset_hz=4e3, splitter_s=splitter_s, **impairments
    )
    equaliser, sink, air = (
        mimo_equaliser(sounding, constellation=QAM),
        blocks.vector_sink_c(208),
        [blocks.vector_sink_c() for _ in positions],
    )
    top.connect(source(sent), transmitter)
    for port in range(2):
        top.connect((transmitter, port), (radio, port))
    for port, each in enumerate(air):
        top.connect((radio, port), (receiver, port))
        top.connect((radio, port), each)
    calibration = array_calibration(sounding.geometry, n_frames=n_calibrated or 1, measure_at_start=bool(n_calibrated))
    top.connect(receiver, calibration, estimator, equaliser, sink)
    top.connect((receiver, 1), (equaliser, 1))
    top.msg_connect(estimator, "paths", debug, "store")
    top.msg_connect(radio, "truth", truth, "store")
    run(top)
    frames = np.rint(np.array(list(tags_of(sink, "frame_start").values())) / sounding.period_samples).astype(int)
    wrong = np.abs(np.reshape(sink.data(), (-1, 24, 2, 208)) - sent[frames]) > 10**-0.5
    offsets_hz = list(tags_of(sink, "freq_offset_hz").values())
    return SimpleNamespace(
        wrong=wrong, results=messages_of(debug), offsets_hz=offsets_hz, truth=messages_of(truth)[0], air=air
    )


@pytest.mark.parametrize(("positions", "pilot_blocks"), [(panel(2, 2), 2), (circle(5), 4)], ids=["panel", "circle"])
def test_directions_and_shifts_come_through_and_the_equaliser_follows(rng, positions, pilot_blocks):
    heard = link(rng, positions, pilot_blocks, 70, 10, clock_offset_ppm=20, chain_phase_rad=np.pi, chain_gain_db=1)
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
    assert link(rng, panel(2, 2), 1, 8).wrong.mean() > 0.1


def test_the_command_receives_the_same(rng, scratch_folder):
    for port, each in enumerate(link(rng, panel(2, 2), 3, 5).air):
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

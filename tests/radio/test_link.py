"""Payload from the transmitter to the equaliser."""

import numpy as np
import pmt
import pytest
from flowgraphs import run, source, tag
from gnuradio import blocks, gr
from links import QAM, run_link
from truth import gaussian, nmse_db

from gr_mhomp import Sounding
from gr_mhomp.blocks import (
    channel_estimator,
    mimo_equaliser,
)
from gr_mhomp.radio.equaliser import equalise

SCENE = [0.7e-6, 3.4e-6, 7.1e-6], np.radians([60, 115, 85]), np.radians([110, 55, 80]), [1, 0.6j, -0.4]
RADIO = {
    "freq_offset_hz": 9e3,
    "clock_offset_ppm": 20,
    "chain_phase_rad": np.pi,
    "chain_gain_db": 1,
    "chain_delay_s": 2e-7,
}


def fixed_link(rng, n_frames, n_symbols=8, calibrate=True, method="lmmse", points=QAM, n_rx=2, **radio_options):
    """What was sent, the symbols and their variances, and the interpolator's channel, after the splitter is gone."""
    sounding = Sounding(
        n_rx=n_rx, n_tx=2, sample_rate_hz=2e6, payload_symbols=n_symbols, frame_period_s=(n_symbols + 6) * 144e-6
    )
    options = {"snr_db": 30, "splitter_s": 11 * sounding.frame_period_s} | RADIO | radio_options
    heard = run_link(rng, sounding, SCENE, n_frames + 13, 10 * calibrate, method, points, **options)
    late = heard.frames >= 12
    assert late.sum() >= n_frames
    return heard.sent[late], heard.symbols[late], heard.variances[late], heard.channel[late]


def n_wrong(sent, symbols):
    return np.count_nonzero(QAM[abs(symbols[..., None] - QAM).argmin(axis=-1)] != sent)


@pytest.mark.parametrize("method", ["lmmse", "zero_forcing"])
@pytest.mark.parametrize("calibrate", [True, False])
def test_a_hundred_thousand_symbols_with_and_without_calibration(rng, calibrate, method):
    sent, symbols, variances, _ = fixed_link(rng, 31, calibrate=calibrate, method=method)
    assert n_wrong(sent, symbols) == 0
    assert 0.8 < np.mean(abs(symbols - sent) ** 2 / variances) < 1.5


def test_the_interpolator_undoes_the_calibration(rng):
    assert nmse_db(fixed_link(rng, 3)[3][:3], fixed_link(rng, 3, calibrate=False)[3][:3]) < -35


def test_phase_and_timing_are_followed_through_a_long_payload(rng):
    options = {"n_symbols": 200, "phase_noise_hz": 0.3, "clock_offset_ppm": 40}
    assert n_wrong(*fixed_link(rng, 2, **options)[:2]) < 20
    assert n_wrong(*fixed_link(rng, 2, points=None, **options)[:2]) > 50_000


@pytest.mark.parametrize(("method", "n_rx"), [("lmmse", 1), ("lmmse", 2), ("lmmse", 4), ("zero_forcing", 3)])
def test_the_variances_are_those_of_the_errors(rng, method, n_rx):
    channel, sent = gaussian(rng, n_rx, 2, 5), rng.choice(QAM, (20_000, 2, 5))
    received = np.einsum("rtc,stc->src", channel, sent) + 0.5 * gaussian(rng, 20_000, n_rx, 5)
    symbols, (variances,) = equalise(channel[None], received, 0.25, method)
    np.testing.assert_allclose(np.mean(abs(symbols - sent) ** 2, axis=0), variances, rtol=0.05)
    best = 1 / (
        1
        / (
            0.25
            * np.linalg.inv(np.einsum("rtc,ruc->ctu", channel.conj(), channel) + 0.25 * np.eye(2))
            .diagonal(0, 1, 2)
            .real.T
        )
        - 1
    )
    assert np.allclose(variances, best) == (method == "lmmse")


def test_frames_stay_paired_when_some_are_skipped_or_bad(rng):
    sounding, top = Sounding(n_rx=1, n_tx=1, sample_rate_hz=2e6, payload_symbols=1), gr.top_block()
    sent, gains, kept = rng.choice(QAM, (8, 208)), np.exp(1j * np.arange(8))[:, None], [0, 1, 4, 5, 7]
    pilots = np.where(np.arange(8)[:, None] == 5, np.nan, gains) * np.ones(52)
    equaliser, sink = mimo_equaliser(sounding), blocks.vector_sink_c(208)
    starts = [
        [tag(item, "frame_start", pmt.from_long(frame)) for item, frame in enumerate(each)] for each in (kept, range(8))
    ]
    top.connect(source(pilots[kept], starts[0]), channel_estimator(sounding.geometry), equaliser, sink)
    top.connect(source(sent * gains, starts[1]), (equaliser, 1))
    run(top)
    sent[5] = 0
    np.testing.assert_allclose(np.reshape(sink.data(), (-1, 208)), sent[kept], atol=1e-3)


@pytest.mark.parametrize(
    ("sizes", "options", "cause"),
    [
        ({"payload_symbols": 0}, {}, "payload_symbols"),
        ({"n_rx": 1}, {"method": "zero_forcing"}, "cannot part"),
        ({}, {"constellation": "qam"}, "constellation"),
    ],
)
def test_a_wrong_equaliser_is_named(sizes, options, cause):
    with pytest.raises(ValueError, match=cause):
        mimo_equaliser(
            Sounding(**({"n_rx": 2, "n_tx": 2, "sample_rate_hz": 2e6, "payload_symbols": 1} | sizes)), **options
        )


@pytest.mark.parametrize("calibrate", [True, False])
@pytest.mark.parametrize("level_db", [-15, -5])
def test_a_third_antenna_nulls_an_interferer(rng, calibrate, level_db):
    sent, symbols, variances, _ = fixed_link(
        rng, 10, calibrate=calibrate, n_rx=3, interferer_db=level_db, interferer_rad=2.7
    )
    assert n_wrong(sent, symbols) < 0.01 * sent.size
    assert 0.7 < np.mean(abs(symbols - sent) ** 2 / variances) < 2

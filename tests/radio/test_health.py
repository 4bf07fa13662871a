"""Clipping and slipped chains, in signals of any kind."""

import numpy as np
import pytest
import scipy.signal
from truth import gaussian

from gr_mhomp import Sounding
from gr_mhomp.radio.samples.health import Health
from gr_mhomp.radio.sounding import Waveform
from gr_mhomp.sim.wifi import mac_frame, packet


def looked_at(streams, piece=5000):
    health = Health(len(streams), 1e6)
    for start in range(0, len(streams[0]), piece):
        health.feed(np.asarray(streams, np.complex64)[:, start : start + piece], None)
    health.look()
    return health


def signals(rng):
    sounding = Waveform(Sounding(n_rx=1, n_tx=1, sample_rate_hz=1e6)).frame()[0]
    return {
        "noise": gaussian(rng, 20_000),
        "narrow": scipy.signal.resample(gaussian(rng, 4000), 20_000),
        "wifi": np.resize(np.pad(packet(mac_frame("02:00:00:00:00:01", rng.bytes(99))), (0, 700)), 20_000),
        "sounding": np.resize(np.pad(sounding / abs(sounding).mean(), (0, 1500)), 20_000),
    }


@pytest.mark.parametrize("name", ["noise", "narrow", "wifi", "sounding"])
@pytest.mark.parametrize("share", [0.02, 0.2])
@pytest.mark.parametrize("is_rounded", [False, True])
def test_clipping_is_named_with_its_share(rng, name, share, is_rounded):
    parts = (signals(rng)[name] + 0.02 * gaussian(rng, 20_000)).view(float)
    parts *= 127 / np.quantile(abs(parts).reshape(-1, 2).max(axis=1), 1 - share)
    clipped = (parts.round() if is_rounded else parts).clip(-127, 127).view(complex) + 3
    health = looked_at([parts.view(complex), clipped], 20_000)
    assert list(health.clipped_share) == [0, pytest.approx(share, rel=0.3)]
    assert "on chain 1," in health.warnings()["clipping"]


def test_sound_samples_are_not_taken_for_clipped(rng):
    tone, fm = np.exp(0.3j * np.arange(20_000)), np.exp(1j * rng.normal(size=20_000).cumsum())
    faint = [(level * gaussian(rng, 20_000)).round() for level in (0.4, 1, 3)]
    for samples in (*signals(rng).values(), tone, fm, *faint, np.zeros(20_000), np.ones(20_000), tone * np.nan):
        assert looked_at([samples], 20_000).warnings() == {}


@pytest.mark.parametrize("name", ["noise", "narrow", "wifi", "sounding"])
@pytest.mark.parametrize("slips", [(0, 2), (0, 0, -300, 0), (700, 0, 0), (0, 0, 1, 0, 40)])
def test_each_chains_slip_is_named(rng, name, slips):
    sent = signals(rng)[name]
    streams = [np.roll(sent, slip) * np.exp(7j * rng.random()) + 0.03 * gaussian(rng, len(sent)) for slip in slips]
    assert tuple(looked_at(streams, 20_000).slips) == slips


def test_antennas_that_fade_apart_are_seldom_taken_for_slipped(rng):
    named = 0
    for _ in range(200):
        taps, sent = gaussian(rng, 2, 12) * np.exp(-np.arange(12) / rng.uniform(0.5, 4)), gaussian(rng, 8192)
        named += looked_at([np.convolve(sent, each) + 0.05 * gaussian(rng, 8203) for each in taps], 9000).slips.any()
    assert named <= 4

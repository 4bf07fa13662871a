"""Whatever happens to the samples, and whatever the sounding, a receiver goes on and finds the frames that follow."""

import numpy as np
import pytest
from truth import gaussian, nmse_db
from wifi_packets import packet

from gr_mhomp import Sounding
from gr_mhomp.radio.receiver import Receiver
from gr_mhomp.radio.sounding import Waveform
from gr_mhomp.wifi.receiver import WifiReceiver


def random_sounding(rng):
    size = int(rng.choice([64, 80, 256, 512]))
    prefix = int(rng.integers(4, size // 3))
    return Sounding(
        n_rx=int(rng.integers(1, 4)),
        n_tx=int(rng.integers(1, 5)),
        sample_rate_hz=1e6,
        fft_size=size,
        cp_length=prefix,
        guard_carriers=int(rng.integers(size // 6)),
        dc_null=bool(rng.integers(2)),
        pilot_spacing=int(rng.integers(1, min(size // prefix, size // 16, 8) + 1)),
        frame_period_s=1,
    )


def damaged_then_whole(rng, frame, receiver):
    """The frames found among three whole ones, which follow a dozen damaged ones and come in random pieces."""
    period = np.pad(frame, ((0, 0), (0, 1700)))
    samples = np.tile(period, 15)
    samples = (samples + 1e-3 * abs(frame).mean() * gaussian(rng, *samples.shape)).astype(np.complex64)
    for index in range(12):
        part = samples[:, index * period.shape[1] + rng.integers(frame.shape[1]) :][
            : rng.integers(1, 4), : rng.integers(1, 200)
        ]
        with np.errstate(all="ignore"):
            part *= rng.choice([0, -1, np.nan, np.inf, 1e3, 1e18, 1e30, 1e-30])
    pieces = np.split(samples, np.sort(rng.integers(samples.shape[1], size=20)), axis=1)
    return [found for piece in pieces for found in receiver.feed(piece) if found.start > 12 * period.shape[1] - 99]


@pytest.mark.parametrize("seed", range(40))
def test_a_sounding(seed):
    rng = np.random.default_rng(seed)
    sounding = random_sounding(rng)
    wires = np.exp(7j * rng.random((sounding.n_rx, sounding.n_tx)))
    found = damaged_then_whole(rng, wires @ Waveform(sounding).frame(), Receiver(sounding))
    assert len(found) == 3
    assert nmse_db([each.pilots for each in found], [wires[:, :, None] * np.ones(sounding.geometry.n_pilots)] * 3) < -30


@pytest.mark.parametrize("seed", range(20))
def test_wifi(seed):
    rng = np.random.default_rng(seed)
    assert len(damaged_then_whole(rng, np.outer([1, 1j], packet(rng, 0)), WifiReceiver(2))) == 3

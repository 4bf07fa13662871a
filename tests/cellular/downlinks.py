"""Base stations through known channels: LTE from the simulator, and NR from py3gpp."""

import functools

import numpy as np
import py3gpp
from truth import gaussian

from gr_mhomp import Geometry, Paths
from gr_mhomp.cellular.downlink import Downlink
from gr_mhomp.cellular.receiver import CellReceiver
from gr_mhomp.sim.base_station import heard

CARRIER_HZ = 1842.5e6
DELAYS_S = np.array([0, 1.3e-6, 3.1e-6])
SCENE = Paths(DELAYS_S, np.array([1.1, 2.0, 1.5]), np.array([1.9, 1.0, 1.4]), np.array([0.6, 1j, -0.4]))


@functools.cache
def sent_by(station):
    return station.samples(np.random.default_rng(station.cell_id))


def on_the_air(rng, sent, sent_rate_hz, rate_hz, *, n_rx=1, scene=SCENE, offset_hz=0, ppm=0, noise=0.03):
    """`noise` is that of a subcarrier of 15 kHz."""
    geometry = Geometry.uniform(n_rx, len(sent), 1, 1.0)
    samples = heard(sent, sent_rate_hz, geometry, scene, rate_hz * (1 + ppm * 1e-6))
    samples = np.roll(samples, int(rng.integers(samples.shape[1])), axis=1)
    samples *= np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(samples.shape[1]))
    return (samples + noise * (rate_hz / 15e3) ** 0.5 * gaussian(rng, *samples.shape)).astype(np.complex64)


def lte(rng, station, rate_hz, repeats=1, **air):
    return on_the_air(rng, np.tile(sent_by(station), repeats), station.sample_rate_hz, rate_hz, **air)


def nr_blocks(cell_id, centre_hz, spacing_hz, first_symbols, n_blocks, gains, period_ms=20):
    """(1, one period) at 512 subcarriers. `gains` has an entry for each block index that is sent."""
    carrier = py3gpp.nrCarrierConfig(NSizeGrid=20, SubcarrierSpacing=round(spacing_hz / 1e3))
    grid = np.zeros((240, round(70 * spacing_hz / 15e3)), complex)
    for index, gain in gains.items():
        block = np.zeros(960, complex)
        block[py3gpp.nrPSSIndices()], block[py3gpp.nrSSSIndices()] = py3gpp.nrPSS(cell_id), py3gpp.nrSSS(cell_id)
        block[py3gpp.nrPBCHIndices(cell_id)] = 1j ** np.random.default_rng(index).integers(4, size=432)
        block[py3gpp.nrPBCHDMRSIndices(cell_id)] = py3gpp.nrPBCHDMRS(cell_id, index % n_blocks)
        grid[:, first_symbols[index] :][:, :4] = gain * block.reshape(4, 240).T
    wave = py3gpp.nrOFDMModulate(carrier, grid, SampleRate=512 * spacing_hz, CarrierFrequency=centre_hz)[0] * 512
    return np.pad(wave, (0, round(512 * spacing_hz * period_ms / 1e3) - len(wave)))[None]


def followed(cell, samples, rate_hz, carrier_hz=CARRIER_HZ, pieces=7, events=lambda receiver: None, **options):
    receiver = CellReceiver(Downlink(cell, rate_hz, carrier_hz, len(samples), **options))
    events(receiver)
    frames = [frame for part in np.array_split(samples, pieces, axis=1) for frame in receiver.feed(part)]
    return frames + receiver.flush(), receiver

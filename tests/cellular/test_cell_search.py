"""Cells are found, and never invented."""

import numpy as np
import pytest
from downlinks import CARRIER_HZ, lte, nr_blocks, on_the_air
from truth import gaussian

from gr_mhomp import find_cells
from gr_mhomp.sim.base_station import BaseStation


@pytest.mark.parametrize(
    ("station", "rate_hz", "offset_hz", "ppm"),
    [
        (BaseStation(0), 1.92e6, 0, 0),
        (BaseStation(503, 15, 2), 2.048e6, 99e3, -54),
        (BaseStation(250, 25, 4, "tdd"), 2.4e6, -99e3, 54),
        (BaseStation(77, 50, 4, extended_prefix=True), 3.2e6, 61e3, 0),
        (BaseStation(91, 75, 2, "tdd", extended_prefix=True, load=0), 2.56e6, -7.5e3, 0),
        (BaseStation(404, 100, 1, load=0.3), 1.4e6, 22e3, -12),
    ],
)
def test_an_lte_cell_of_any_kind_is_found_alone(rng, station, rate_hz, offset_hz, ppm):
    samples = lte(rng, station, rate_hz, 2, offset_hz=offset_hz, ppm=ppm)[0]
    (cell,) = find_cells(samples + 5 * samples.std(), rate_hz, CARRIER_HZ)
    names = ("cell_id", "n_rb", "n_ports", "duplex", "extended_prefix")
    assert [getattr(cell, name) for name in names] == [getattr(station, name) for name in names]
    assert (cell.standard, cell.freq_offset_hz) == ("lte", pytest.approx(offset_hz, abs=30))
    assert cell.power_db == pytest.approx(1.8, abs=2)


@pytest.mark.parametrize("seed", range(6))
def test_a_cell_under_the_noise_is_found(seed):
    rng = np.random.default_rng(seed)
    station = BaseStation(int(rng.integers(504)), 6, int(rng.choice([1, 2, 4])), str(rng.choice(["fdd", "tdd"])))
    samples = lte(rng, station, 1.92e6, 2, offset_hz=rng.uniform(-1e5, 1e5), noise=2)  # -4 dB
    assert [cell.cell_id for cell in find_cells(samples, 1.92e6, CARRIER_HZ)] == [station.cell_id]


@pytest.mark.parametrize("ids", [(30, 31, 32), (100, 220, 8)])
def test_several_cells_on_a_carrier_come_strongest_first(rng, ids):
    each = [lte(rng, BaseStation(cell_id, 6, 2, load=0.3), 1.92e6, 2, n_rx=2, offset_hz=12e3) for cell_id in ids]
    samples = each[0] + 0.8 * each[1] + 0.6 * each[2]
    assert tuple(cell.cell_id for cell in find_cells(samples, 1.92e6, CARRIER_HZ)) == ids


@pytest.mark.parametrize(
    ("cell_id", "centre_hz", "spacing_hz", "first_symbols", "gains", "error_hz"),
    [
        (1007, 3600.48e6, 30e3, [2, 8, 16, 22, 30, 36, 44, 50], {1: 0.3, 6: 1, 7: 0.6}, -95e3),
        (0, 2140.85e6, 15e3, [2, 8, 16, 22], {2: 1}, 64e3),
        (333, 763.35e6, 15e3, [2, 8, 16, 22], {0: 0.5, 3: 1}, -9e3),
        (642, 2154.25e6, 30e3, [4, 8, 16, 20], {0: 1, 3: 0.5}, 31e3),
    ],
)
def test_an_nr_cell_is_found_on_the_raster(rng, cell_id, centre_hz, spacing_hz, first_symbols, gains, error_hz):
    sent = nr_blocks(cell_id, centre_hz, spacing_hz, first_symbols, len(first_symbols), gains)
    rate_hz = 340 * spacing_hz
    samples = on_the_air(rng, np.tile(sent, 2), 512 * spacing_hz, rate_hz, offset_hz=0.4e6 + error_hz, noise=0.05)
    (cell,) = find_cells(samples, rate_hz, centre_hz - 0.4e6)
    assert (cell.standard, cell.cell_id, cell.subcarrier_spacing_hz) == ("nr", cell_id, spacing_hz)
    assert (cell.centre_hz, cell.freq_offset_hz) == (pytest.approx(centre_hz), pytest.approx(0.4e6 + error_hz, abs=300))
    assert cell.block_indices == tuple(sorted(gains, key=gains.get, reverse=True))


def test_nothing_else_passes_for_a_cell(rng):
    samples = lte(rng, BaseStation(17, 6, 2), 1.92e6)[0]
    raw_bytes = (samples.view(np.float32) * 2 + 127.5).astype(np.uint8)
    others = [gaussian(rng, 80_000), np.zeros(80_000), np.exp(0.1j * np.arange(80_000)), samples * np.nan]
    for wrong in (*others, samples.conj(), raw_bytes.view(np.int16).astype(np.float32).view(np.complex64)):
        assert find_cells(wrong.astype(complex), 1.92e6, CARRIER_HZ) == []
    for rate_hz in (2.048e6, 2e6, 3.84e6):
        assert find_cells(samples, rate_hz, CARRIER_HZ) == []


def test_a_cell_that_appears_late_in_a_long_recording_is_found(rng):
    samples = np.r_[gaussian(rng, 400_000), lte(rng, BaseStation(17), 1.92e6, 2)[0]]
    assert [cell.cell_id for cell in find_cells(samples, 1.92e6, CARRIER_HZ)] == [17]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.ones(20_000), 1.92e6, 806e6), "must be complex"),
        ((np.ones((20_000, 2), complex), 1.92e6, 806e6), "shaped"),
        ((np.ones(2000, complex), 1.92e6, 806e6), "a search needs 5"),
        ((np.ones(20_000, complex), 1.92, 806e6), "the narrowest cell needs"),
        ((np.ones(20_000, complex), 1.92e6, 806), "in Hz"),
    ],
)
def test_a_wrong_argument_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        find_cells(*arguments)

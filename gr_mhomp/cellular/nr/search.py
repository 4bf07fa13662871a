"""NR's cell search: on each point of the raster the primary signal, the secondary one, and the broadcast's pilots."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gr_mhomp.cellular.cell import MOST_OFFSET_HZ, USABLE_BAND, Cell, Sighting
from gr_mhomp.cellular.nr import signals
from gr_mhomp.cellular.offsets import Settled, settle
from gr_mhomp.cellular.pilots import Burst
from gr_mhomp.cellular.primary import Band, Peak, Spectrum, highest_places, likeness
from gr_mhomp.support.checks import Array

_SEARCH_SUBCARRIERS, _BLOCK_BAND_SUBCARRIERS = 160, 320  # the primary signal and a block, with room for the offset
_MOST_BLOCKS = 8
_LEAST_PRIMARY = 15.0  # nats; chance reaches that once in the three million places of a band
_LEAST_SECONDARY = 10.0  # chance reaches 6 among the 336
_LEAST_EVIDENCE = 18.0  # there is no CRC here, so the pilots alone must rule out chance
_USUAL_ERROR = 20e-6  # of a radio's tuning; it decides between neighbours on the raster only where the pilots cannot


def find_nr(
    spectrum: Spectrum, carrier_hz: float, rate_hz: float, spacings_hz: tuple[float, ...], cell_id: int | None = None
) -> list[Sighting]:
    """The cells whose whole block lies in the recorded band."""
    found = []
    for spacing_hz in spacings_hz:
        reach_hz = (USABLE_BAND * rate_hz - signals.BLOCK_SUBCARRIERS * spacing_hz) / 2
        for centres_hz in signals.raster_hz(carrier_hz - reach_hz, carrier_hz + reach_hz):
            found += _cells_at(spectrum, carrier_hz, centres_hz, spacing_hz, cell_id)
    return found


def find_nr_again(spectrum: Spectrum, carrier_hz: float, cell: Cell) -> list[Sighting]:
    return _cells_at(spectrum, carrier_hz, np.array([cell.centre_hz]), cell.subcarrier_spacing_hz, cell.cell_id)


def _cells_at(
    spectrum: Spectrum, carrier_hz: float, centres_hz: Array, spacing_hz: float, cell_id: int | None
) -> list[Sighting]:
    """Each with the timing of its strongest block."""
    middle_hz, reach_hz = centres_hz.mean() - carrier_hz, np.ptp(centres_hz) / 2 + MOST_OFFSET_HZ
    narrow = spectrum.band(middle_hz, _SEARCH_SUBCARRIERS * spacing_hz)
    roots = range(3) if cell_id is None else [cell_id % 3]
    peaks = [peak for root in roots for peak in _primary_peaks(narrow, root, spacing_hz, reach_hz)]
    if not peaks:
        return []
    band, blocks = spectrum.band(middle_hz, _BLOCK_BAND_SUBCARRIERS * spacing_hz), []
    for peak in peaks:
        for each_id in _ids_by_secondary(band, peak, spacing_hz):
            offset_hz = band.centre_hz + peak.offset_hz
            cells = [Cell("nr", each_id, float(each), offset_hz, spacing_hz) for each in centres_hz]
            if cell_id in (None, each_id) and (block := _by_references(band, cells, peak.time_s, carrier_hz)):
                blocks.append(block)
    found: dict[int, Sighting] = {}
    for block in sorted(blocks, key=lambda block: -block.cell.power_db):
        best = found.setdefault(block.cell.cell_id, block)
        indices = tuple(dict.fromkeys(best.cell.block_indices + block.cell.block_indices))
        found[block.cell.cell_id] = best._replace(cell=replace(best.cell, block_indices=indices))
    return list(found.values())


def _primary_peaks(band: Band, root: int, spacing_hz: float, reach_hz: float) -> list[Peak]:
    comb, size = signals.sync_comb(spacing_hz), band.rate_hz / spacing_hz
    best, offsets_hz = np.zeros((2, band.samples.shape[1]), np.float32)
    for offset_hz, scores in likeness(band, signals.primary(root), comb.subcarriers, spacing_hz, reach_hz):
        offsets_hz[scores > best] = offset_hz
        np.maximum(best, scores, out=best)
    places = highest_places(best, 2 * _MOST_BLOCKS, round(comb.prefix_s * band.rate_hz))
    return [
        Peak(root, float(offsets_hz[place]), place / band.rate_hz, 0.0, best[place])
        for place in places
        if best[place] * size > _LEAST_PRIMARY
    ]


def _ids_by_secondary(band: Band, peak: Peak, spacing_hz: float) -> Iterator[int]:
    """Cells of a network send their blocks at the same time, so a peak may hold several."""
    comb = signals.sync_comb(spacing_hz)
    burst = Burst(comb, np.array([0, 2]) * signals.symbol_s(spacing_hz), np.empty(0), 0.0, 0.0)
    symbols = burst.symbols(band.samples, band.rate_hz, peak.time_s, 0.0, peak.offset_hz)
    channel = symbols[:, 0] * signals.primary(peak.root) @ comb.near_delays.conj() @ comb.near_delays.T
    terms = np.sum(symbols[:, 1] * channel.conj(), axis=0)
    scores = np.abs(signals.secondaries(peak.root) @ terms) ** 2 / (np.sum(np.abs(terms) ** 2) + 1e-300)
    for group in np.flatnonzero(scores > _LEAST_SECONDARY):
        yield int(3 * group + peak.root)


def _by_references(band: Band, cells: list[Cell], time_s: float, carrier_hz: float) -> Sighting | None:
    """Of one cell at each neighbouring point of the raster. The pilots' sequence tells which block this is."""
    starts_s = signals.block_times_s(cells[0].centre_hz, cells[0].subcarrier_spacing_hz)
    guesses = [
        (Sighting(cells[0], time_s - starts_s[burst.index], half, 0.0), burst)
        for half, bursts in enumerate(signals.block_schedule(cells[0], with_secondary=False))
        for burst in bursts
    ]
    sighting, burst = max(guesses, key=lambda guess: _repeating(band, *guess))

    def trial(cell: Cell, with_secondary: bool) -> Settled:
        block = signals.block_schedule(cell, with_secondary)[sighting.half][burst.index]
        return settle(band, sighting._replace(cell=cell), [(0, block)], 1 / block.repeat_s)

    def belief(settled: Settled) -> float:
        error = (carrier_hz + settled.sighting.cell.freq_offset_hz) / settled.sighting.cell.centre_hz - 1
        return settled.evidence - (error / _USUAL_ERROR) ** 2 / 2

    cell = max((trial(cell, True) for cell in cells), key=belief).sighting.cell
    # A secondary signal that is shifted in frequency is another cell's, so it proves nothing.
    if trial(cell, False).evidence < _LEAST_EVIDENCE:
        return None
    drift = 1 - (carrier_hz + cell.freq_offset_hz) / cell.centre_hz  # one crystal usually makes both
    return Sighting(
        replace(cell, block_indices=(burst.index,)), time_s - starts_s[burst.index] * (1 + drift), sighting.half, drift
    )


def _repeating(band: Band, sighting: Sighting, burst: Burst) -> float:
    """How well those pilots fit, at any phase between the symbols."""
    symbols = burst.symbols(
        band.samples, band.rate_hz, sighting.start_s, 0.0, sighting.cell.freq_offset_hz - band.centre_hz
    )
    return burst.comb.evidence(symbols[:, ::2] * burst.sent[::2, 0].conj())

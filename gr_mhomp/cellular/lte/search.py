"""LTE's cell search: the primary signal, the secondary one, the reference signals, and the broadcast."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gr_mhomp.cellular.cell import HALF_FRAME_S, MOST_OFFSET_HZ, Cell, Sighting
from gr_mhomp.cellular.lte import signals
from gr_mhomp.cellular.lte.mib import broadcast_burst, decode_mib
from gr_mhomp.cellular.lte.signals import SPACING_HZ, SYNC_COMB, WIDTHS_RB
from gr_mhomp.cellular.offsets import Heard, Settled, read_all, settle
from gr_mhomp.cellular.pilots import Burst, Schedule
from gr_mhomp.cellular.primary import Band, Peak, Spectrum, highest_places, likeness

_SEARCH_RATE_HZ = 128 * SPACING_HZ
_PEAKS_A_ROOT = 48  # each cell has over ten aliases within the offsets searched, as a Zadoff-Chu sequence does
_IDS_A_PEAK = 2  # cells of a synchronous network may share a primary signal and its timing
_MOST_TRIED = 24
_LEAST_SECONDARY = 9.0  # nats; chance reaches 7 among the 1,344 readings of a peak
_LEAST_EVIDENCE = 3.0  # nats a burst. Below it no broadcast decodes, and each try is a chance for a false CRC
_FORMS = list(itertools.product(("fdd", "tdd"), (False, True)))


def find_lte(spectrum: Spectrum, carrier_hz: float, cell_id: int | None = None) -> list[Sighting]:
    """The cells around the carrier whose broadcast passes its CRC."""
    band, found = spectrum.band(0.0, _SEARCH_RATE_HZ), {}
    for sighting in _guesses(band, carrier_hz, cell_id):
        if sighting.cell.cell_id not in found:
            sighting, evidence = _by_references(band, sighting)
            if evidence > _LEAST_EVIDENCE and (cell := _with_broadcast(band, sighting)):
                found[cell.cell_id] = sighting._replace(cell=cell)
    return list(found.values())


def find_lte_again(spectrum: Spectrum, carrier_hz: float, cell: Cell) -> list[Sighting]:
    """A known cell needs no broadcast."""
    band = spectrum.band(cell.centre_hz - carrier_hz, _SEARCH_RATE_HZ)
    for guess in _guesses(band, cell.centre_hz, cell.cell_id):
        if (guess.cell.duplex, guess.cell.extended_prefix) == (cell.duplex, cell.extended_prefix):
            sighting, evidence = _by_references(band, guess._replace(cell=replace(guess.cell, n_rb=cell.n_rb)))
            if evidence > _LEAST_EVIDENCE:
                return [sighting._replace(cell=replace(sighting.cell, n_ports=cell.n_ports))]
    return []


def _guesses(band: Band, centre_hz: float, cell_id: int | None) -> list[Sighting]:
    """By the two synchronisation signals, likeliest first."""
    scored = [
        each
        for root in (range(3) if cell_id is None else [cell_id % 3])
        for peak in _primary_peaks(band, centre_hz, root)
        for each in _by_secondary(band, centre_hz, peak, cell_id)
    ]
    return [sighting for _, sighting in sorted(scored, key=lambda each: -each[0])[:_MOST_TRIED]]


def _primary_peaks(band: Band, centre_hz: float, root: int) -> list[Peak]:
    """Summed over the half-frames. One crystal usually makes both the offset and the drift, but not always."""
    peaks, period = [], HALF_FRAME_S * band.rate_hz
    n_periods = int(band.samples.shape[1] / period)
    for offset_hz, scores in likeness(band, signals.primary(root), SYNC_COMB.subcarriers, SPACING_HZ, MOST_OFFSET_HZ):
        scores, trials = np.pad(scores, (0, round(period))), []
        for drift in (0.0, -offset_hz / centre_hz):
            starts = np.round(np.arange(n_periods) * period * (1 + drift)).astype(int)
            trials.append((np.sum([scores[start : start + round(period)] for start in starts], axis=0), drift))
        summed, drift = max(trials, key=lambda trial: trial[0].max())
        for place in highest_places(summed, 3, round(signals.PREFIX_S * band.rate_hz / 2)):
            peaks.append(Peak(root, offset_hz, place / band.rate_hz, drift, summed[place]))
    return sorted(peaks, key=lambda peak: -peak.score)[:_PEAKS_A_ROOT]


def _by_secondary(band: Band, centre_hz: float, peak: Peak, cell_id: int | None) -> Iterator[tuple[float, Sighting]]:
    """With the primary signal's channel. Its place tells the duplex and the prefix, and its sequence the id."""
    leads_s = np.array([np.diff(signals.sync_times_s(*form))[0] for form in _FORMS])
    n_halves = int(band.samples.shape[1] / band.rate_hz / HALF_FRAME_S)
    times_s = (np.arange(n_halves)[:, None] * HALF_FRAME_S - np.r_[0, leads_s]).ravel()
    symbols = Burst(SYNC_COMB, times_s, np.empty(0), 0.0, 0.0).symbols(
        band.samples, band.rate_hz, peak.time_s, peak.drift, peak.offset_hz
    )
    symbols = symbols.reshape(len(symbols), n_halves, -1, symbols.shape[-1])
    near = SYNC_COMB.near_delays
    channels = symbols[:, :, :1] * signals.primary(peak.root).conj() @ near.conj() @ near.T
    terms = np.sum(symbols[:, :, 1:] * channels.conj(), axis=0)
    even, odd, sequences = terms[::2].sum(axis=0), terms[1::2].sum(axis=0), signals.secondaries(peak.root)
    sums = np.array([even @ sequences[half].T + odd @ sequences[1 - half].T for half in (0, 1)])
    scores = np.abs(sums) ** 2 / (np.sum(np.abs(even) ** 2 + np.abs(odd) ** 2, axis=1)[:, None] + 1e-300)
    if cell_id is not None:
        scores *= np.arange(signals.N_GROUPS) == cell_id // 3
    for half, form, group in zip(
        *np.unravel_index(np.argsort(-scores, axis=None)[:_IDS_A_PEAK], scores.shape), strict=True
    ):
        if scores[half, form, group] > _LEAST_SECONDARY:
            (duplex, is_extended), offset_hz = _FORMS[form], band.centre_hz + peak.offset_hz
            cell = Cell("lte", int(3 * group + peak.root), centre_hz, offset_hz, SPACING_HZ, duplex)
            start_s = peak.time_s - signals.sync_times_s(duplex, is_extended)[1]
            sighting = Sighting(replace(cell, extended_prefix=is_extended), start_s, int(half), peak.drift)
            yield scores[half, form, group], sighting


def _by_references(band: Band, sighting: Sighting) -> Settled:
    heard = _whole_bursts(band, sighting, signals.reference_schedule(sighting.cell, WIDTHS_RB[0], 1))
    return settle(band, sighting, heard, SPACING_HZ / 4) if heard else Settled(sighting, 0.0)


def _with_broadcast(band: Band, sighting: Sighting) -> Cell | None:
    cell, first_halves = sighting.cell, signals.reference_schedule(sighting.cell, WIDTHS_RB[0], 4)[0]
    if not (heard := _whole_bursts(band, sighting, (first_halves, []))):
        return None
    burst, offset_hz = broadcast_burst(cell), cell.freq_offset_hz - band.centre_hz
    symbols = [
        burst.symbols(band.samples, band.rate_hz, sighting.time_s(later), sighting.drift, offset_hz)
        for later, _ in heard
    ]
    pilots = [each.pilots for each in read_all(band, sighting, heard, cell.freq_offset_hz)]
    mib = decode_mib(cell, np.array(symbols), np.array(pilots))
    return replace(cell, n_rb=mib.n_rb, n_ports=mib.n_ports) if mib else None


def _whole_bursts(band: Band, sighting: Sighting, schedule: Schedule) -> Heard:
    duration_s = band.samples.shape[1] / band.rate_hz
    return [
        (later, burst)
        for later in range(int(duration_s / HALF_FRAME_S) + 2)
        for burst in schedule[(sighting.half + later) % 2]
        if -burst.times_s[0] <= sighting.time_s(later) <= duration_s - burst.end_s
    ]

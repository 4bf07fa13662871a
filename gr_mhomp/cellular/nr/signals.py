"""Where NR's synchronisation blocks lie, and what is known of them."""

import functools
import math

import numpy as np

from gr_mhomp.cellular.cell import Cell
from gr_mhomp.cellular.pilots import Burst, Schedule
from gr_mhomp.cellular.sequences import gold_qpsk, m_sequence
from gr_mhomp.radio.comb import Comb
from gr_mhomp.support.checks import Array

SPACINGS_HZ = (15e3, 30e3)
BLOCK_SUBCARRIERS, N_GROUPS = 240, 336
_SYNC_FIRST, _SYNC_COUNT = 56, 127
_PREFIX, _LONGER = 144 / 2048, 16 / 30.72e6  # of a symbol's body; and in seconds, once in each half millisecond
_PATTERN_B_HZ = ((869e6, 894e6), (1525e6, 1559e6), (2110e6, 2200e6))  # bands n5, n24 and n66
_LOW_RASTER_END_HZ = 3e9


def raster_hz(low_hz: float, high_hz: float) -> list[Array]:
    """The places of a block's middle. Below 3 GHz they come in threes, 100 kHz apart; each entry is such a cluster."""
    low = [n * 1.2e6 + np.array([50e3, 150e3, 250e3]) for n in _steps(low_hz, min(high_hz, _LOW_RASTER_END_HZ), 1.2e6)]
    above = (max(low_hz - _LOW_RASTER_END_HZ, 0), high_hz - _LOW_RASTER_END_HZ)
    high = [np.array([_LOW_RASTER_END_HZ + n * 1.44e6]) for n in _steps(*above, 1.44e6)]
    inside = [each[(low_hz <= each) & (each <= high_hz)] for each in low + high]
    return [each for each in inside if len(each)]


def _steps(low: float, high: float, step: float) -> range:
    return range(math.floor(low / step), math.floor(high / step) + 1)


def symbol_s(spacing_hz: float) -> float:
    return (1 + _PREFIX) / spacing_hz


def block_times_s(centre_hz: float, spacing_hz: float) -> Array:
    """The end of the primary signal's prefix in each block of a half-frame. The band sets their pattern and number."""
    is_b = spacing_hz == 30e3 and any(low <= centre_hz <= high for low, high in _PATTERN_B_HZ)
    has_eight = centre_hz > (1.88e9 if spacing_hz == 30e3 and not is_b else 3e9)
    firsts = np.add.outer([0, 28], [4, 8, 16, 20]) if is_b else np.add.outer([0, 14, 28, 42], [2, 8])
    symbols = firsts.ravel()[: 8 if has_eight else 4]
    n_longer = symbols // round(7 * spacing_hz / 15e3) + 1
    return symbols * symbol_s(spacing_hz) + n_longer * _LONGER + _PREFIX / spacing_hz


@functools.cache
def sync_comb(spacing_hz: float) -> Comb:
    return Comb(_SYNC_FIRST + np.arange(_SYNC_COUNT) - BLOCK_SUBCARRIERS // 2, spacing_hz, _PREFIX / spacing_hz)


@functools.cache
def primary(root: int) -> Array:
    return np.roll(m_sequence((0, 1, 1, 0, 1, 1, 1), (0, 4)), -43 * root)


@functools.cache
def secondaries(root: int) -> Array:
    """(cell id // 3, subcarriers)"""
    first, second = (m_sequence((1, 0, 0, 0, 0, 0, 0), taps) for taps in ((0, 4), (0, 1)))
    group, n = np.arange(N_GROUPS)[:, None], np.arange(_SYNC_COUNT)
    return first[(n + 15 * (group // 112) + 5 * root) % _SYNC_COUNT] * second[(n + group % 112) % _SYNC_COUNT]


@functools.lru_cache(16)
def block_comb(shift: int, spacing_hz: float, with_secondary: bool = True) -> Comb:
    """Every fourth subcarrier, and those of the secondary signal that lie alike beside them at every shift."""
    dense = np.arange(_SYNC_FIRST, _SYNC_FIRST + _SYNC_COUNT - 3) if with_secondary else np.arange(0)
    places = np.union1d(np.arange(0, BLOCK_SUBCARRIERS, 4), dense) + shift
    return Comb(places - BLOCK_SUBCARRIERS // 2, spacing_hz, _PREFIX / spacing_hz)


def block_schedule(cell: Cell, with_secondary: bool = True) -> Schedule:
    starts_s = block_times_s(cell.centre_hz, cell.subcarrier_spacing_hz)
    first, second = (
        [
            _block(cell, index, (index + len(starts_s) * half) % 8, each, with_secondary)
            for index, each in enumerate(starts_s)
        ]
        for half in (0, 1)
    )
    return first, second


def _block(cell: Cell, index: int, scrambling: int, start_s: float, with_secondary: bool) -> Burst:
    """The three symbols after the primary signal, whose power may be another."""
    group, shift = divmod(cell.cell_id, 4)
    comb, spacing_hz = block_comb(shift, cell.subcarrier_spacing_hz, with_secondary), cell.subcarrier_spacing_hz
    grid, is_reference = np.zeros((3, BLOCK_SUBCARRIERS), complex), np.zeros((3, BLOCK_SUBCARRIERS), bool)
    is_reference[:, shift::4], is_reference[1, 48:192] = True, False
    grid[is_reference] = gold_qpsk((scrambling + 1) * (2**11 * (group + 1) + 2**6) + shift, is_reference.sum())
    if with_secondary:
        grid[1, _SYNC_FIRST:][:_SYNC_COUNT] = secondaries(cell.cell_id % 3)[cell.cell_id // 3]
    times_s = start_s + np.arange(1, 4) * symbol_s(spacing_hz)
    turns = np.exp(-2j * np.pi * cell.centre_hz * times_s)  # a transmitter restarts its carrier with each symbol
    sent = grid[:, None, comb.subcarriers + BLOCK_SUBCARRIERS // 2] * turns[:, None, None]
    return Burst(comb, times_s, sent, times_s[1], 2 * symbol_s(spacing_hz), index)

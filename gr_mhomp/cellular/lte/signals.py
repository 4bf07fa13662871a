"""Where LTE's synchronisation and reference signals lie, and what they hold."""

import functools

import numpy as np

from gr_mhomp.cellular.cell import Cell
from gr_mhomp.cellular.pilots import Burst, Schedule
from gr_mhomp.cellular.sequences import gold_qpsk, m_sequence
from gr_mhomp.radio.comb import Comb
from gr_mhomp.support.checks import Array

SPACING_HZ, BLOCK_SUBCARRIERS, N_GROUPS = 15e3, 12, 168
WIDTHS_RB = (6, 15, 25, 50, 75, 100)
SLOT_S, _TICK_S = 0.5e-3, 1 / 30.72e6
PREFIX_S = 144 * _TICK_S
SYNC_COMB = Comb(np.r_[-31:0, 1:32], SPACING_HZ, PREFIX_S)
_ROOTS, _MOST_RB = (25, 29, 34), 110


def slot_symbols(extended_prefix: bool) -> int:
    return 6 if extended_prefix else 7


def symbol_times_s(symbols: Array, extended_prefix: bool) -> Array:
    """The ends of their prefixes. Symbols count from the start of a subframe."""
    slot, symbol = np.divmod(symbols, slot_symbols(extended_prefix))
    return slot * SLOT_S + _TICK_S * (512 + 2560 * symbol if extended_prefix else 160 + 2192 * symbol)


def sync_times_s(duplex: str, extended_prefix: bool) -> Array:
    """Of the secondary and the primary signal."""
    count = slot_symbols(extended_prefix)
    symbols = (count - 2, count - 1) if duplex == "fdd" else (2 * count - 1, 2 * count + 2)
    return symbol_times_s(np.array(symbols), extended_prefix)


def past_dc(elements: Array) -> Array:
    """Resource elements count from the middle of the band, and no subcarrier lies on the carrier."""
    return elements + (elements >= 0)


def primary(root: int) -> Array:
    n = np.r_[0:31, 32:63]
    return np.exp(-1j * np.pi * _ROOTS[root] * n * (n + 1) / 63)


@functools.cache
def secondaries(root: int) -> Array:
    """(half, cell id // 3, subcarriers)"""
    s, c, z = (m_sequence((0, 0, 0, 0, 1), taps) for taps in ((0, 2), (0, 3), (0, 1, 2, 4)))
    group, n = np.arange(N_GROUPS)[:, None], np.arange(31)
    q = (group + group // 30 * (group // 30 + 1) // 2) // 30
    m = group + q * (q + 1) // 2
    shifts = np.array([m % 31, (m % 31 + m // 31 + 1) % 31])
    even = s[(n + shifts) % 31] * c[(n + root) % 31]
    odd = s[(n + shifts[::-1]) % 31] * c[(n + root + 3) % 31] * z[(n + shifts % 8) % 31]
    return np.stack([even, odd], axis=-1).reshape(2, N_GROUPS, 62)


def sync_schedule(cell: Cell) -> Schedule:
    """The secondary signal alone. It fills its subcarriers, so unlike the reference signals it has no alias."""
    times_s = sync_times_s(str(cell.duplex), cell.extended_prefix)[:1]
    first, second = (
        [Burst(SYNC_COMB, times_s, sequence[None, None], times_s[0], SLOT_S)]
        for sequence in secondaries(cell.cell_id % 3)[:, cell.cell_id // 3]
    )
    return first, second


def reference_elements(cell_id: int, n_rb: int) -> Array:
    """Over a subframe, every port has pilots on every third."""
    return np.arange(cell_id % 3 - n_rb * BLOCK_SUBCARRIERS // 2, n_rb * BLOCK_SUBCARRIERS // 2, 3)


@functools.lru_cache(16)
def reference_comb(shift: int, n_rb: int) -> Comb:
    return Comb(past_dc(reference_elements(shift, n_rb)), SPACING_HZ, PREFIX_S)


def reference_schedule(cell: Cell, n_rb: int, n_ports: int) -> Schedule:
    """Subframes 0 and 5, which no cell gives to the uplink or to broadcasts; nor the first two symbols after them."""
    return [_references(cell, n_rb, n_ports, 0)], [_references(cell, n_rb, n_ports, 1)]


def _references(cell: Cell, n_rb: int, n_ports: int, half: int) -> Burst:
    count, elements = slot_symbols(cell.extended_prefix), reference_elements(cell.cell_id, n_rb)
    symbols = np.array([0, count - 3, count, 2 * count - 3])
    if n_ports == 4:  # ports 2 and 3 come once a slot
        symbols = np.sort(np.r_[symbols, 1, count + 1, 2 * count, 2 * count + 1])
    sent = np.zeros((len(symbols), n_ports, len(elements)), complex)
    for row, (slot, symbol) in enumerate(zip(*np.divmod(symbols + 10 * half * count, count), strict=True)):
        seed = 2**10 * (7 * (slot + 1) + symbol + 1) * (2 * cell.cell_id + 1) + 2 * cell.cell_id
        sequence = gold_qpsk(seed + (not cell.extended_prefix), 2 * _MOST_RB)[elements // 6 + _MOST_RB]
        for port in range(2, n_ports) if symbol == 1 else range(min(n_ports, 2)):
            shift = 3 * (port + (slot if symbol == 1 else symbol > 0))
            sent[row, port] = sequence * ((elements - shift - cell.cell_id) % 6 == 0)
    times_s = symbol_times_s(symbols, cell.extended_prefix)
    instant_s = times_s[sent[:, -1].any(axis=1)].mean()
    return Burst(reference_comb(cell.cell_id % 3, n_rb), times_s, sent, instant_s, SLOT_S)

"""The master information block, which proves a cell and tells its width and its ports."""

import binascii
import itertools
from collections import Counter
from typing import NamedTuple

import numpy as np

from gr_mhomp.cellular.cell import Cell
from gr_mhomp.cellular.lte.signals import (
    PREFIX_S,
    SPACING_HZ,
    WIDTHS_RB,
    past_dc,
    reference_comb,
    slot_symbols,
    symbol_times_s,
)
from gr_mhomp.cellular.pilots import Burst
from gr_mhomp.cellular.sequences import gold_signs
from gr_mhomp.decoding.viterbi import decode_tail_biting
from gr_mhomp.model.atoms import atoms
from gr_mhomp.radio.comb import Comb
from gr_mhomp.support.checks import Array

_ELEMENTS = np.arange(-36, 36)
_N_BITS, _FRAMES_A_BLOCK = 40, 4
_GENERATORS = 0o133, 0o171, 0o165
_CRC_MASKS = {1: 0x0000, 2: 0xFFFF, 4: 0x5555}
_DESIGN_SNR = 3.0  # of the filter that spreads the pilots: only weak cells need it to be right


class Mib(NamedTuple):
    n_rb: int
    n_ports: int


def broadcast_burst(cell: Cell) -> Burst:
    """Its symbols in the first half of a radio frame; they hold nothing known."""
    times_s = symbol_times_s(slot_symbols(cell.extended_prefix) + np.arange(4), cell.extended_prefix)
    return Burst(Comb(past_dc(_ELEMENTS), SPACING_HZ, PREFIX_S), times_s, np.empty(0), times_s[1], 0.0)


def decode_mib(cell: Cell, symbols: Array, pilots: Array) -> Mib | None:
    """From radio frames in a row: their broadcast symbols, and their pilots of four ports over 6 resource blocks."""
    has_pilots = np.isin(np.arange(4), (0, 1, 3) if cell.extended_prefix else (0, 1))
    symbol, element = np.nonzero(~(has_pilots[:, None] & ((_ELEMENTS - cell.cell_id) % 3 == 0)))
    heard, channels = symbols[..., symbol, element], (pilots @ _spreader(cell.cell_id))[..., element]
    signs = gold_signs(cell.cell_id, _FRAMES_A_BLOCK * 2 * len(element)).reshape(_FRAMES_A_BLOCK, -1)
    places = np.resize(_coded_order(), signs.shape)

    votes: Counter[Mib] = Counter()
    for n_ports, first_phase in itertools.product(_CRC_MASKS, range(_FRAMES_A_BLOCK)):
        soft = _combined(heard, channels, n_ports).view(float)
        block, phase = np.divmod(first_phase + np.arange(len(soft)), _FRAMES_A_BLOCK)
        for frames in (block == each for each in np.unique(block)):
            descrambled = soft[frames] * signs[phase[frames]]
            word = np.bincount(places[phase[frames]].ravel(), descrambled.ravel()).reshape(3, _N_BITS).T
            if word.any() and (mib := _checked(decode_tail_biting(word / np.abs(word).max(), _GENERATORS), n_ports)):
                votes[mib] += 1
    return votes.most_common(1)[0][0] if votes else None


def _spreader(cell_id: int) -> Array:
    """(pilots, elements): a Wiener filter for paths anywhere near the timing."""
    delays_s = np.linspace(-0.25, 0.75, 16) * PREFIX_S
    known = atoms(reference_comb(cell_id % 3, WIDTHS_RB[0]).freqs_hz, delays_s)
    covariance = known @ known.conj().T + len(delays_s) / _DESIGN_SNR * np.eye(len(known))
    return (atoms(past_dc(_ELEMENTS) * SPACING_HZ, delays_s) @ known.conj().T @ np.linalg.inv(covariance)).T


def _combined(heard: Array, channels: Array, n_ports: int) -> Array:
    """(frames, elements). Several ports send Alamouti pairs; four take turns as (0, 2) and (1, 3)."""
    if n_ports == 1:
        return np.ascontiguousarray(np.sum(heard * channels[:, :, 0].conj(), axis=1))
    element = np.arange(heard.shape[-1])
    port = element // 2 % 2 * (n_ports == 4)
    own, other = channels[:, :, port, element], channels[:, :, port + n_ports // 2, element ^ 1]
    combined = own.conj() * heard + (-1) ** element * other * heard[..., element ^ 1].conj()
    return np.ascontiguousarray(combined.sum(axis=1))


def _coded_order() -> Array:
    """Rate matching reads each of the code's three streams out of 32 columns: odd ones first, in bit-reversed order."""
    columns = np.roll([int(f"{column:05b}"[::-1], 2) for column in range(32)], 16)
    order = (np.arange(-(-_N_BITS % 32), _N_BITS).reshape(-1, 32)[:, columns]).T.ravel()
    return (order[order >= 0] + _N_BITS * np.arange(3)[:, None]).ravel()


def _checked(bits: Array, n_ports: int) -> Mib | None:
    octets = np.packbits(bits).tobytes()
    passes = binascii.crc_hqx(octets[:3], 0) ^ _CRC_MASKS[n_ports] == int.from_bytes(octets[3:], "big")
    return Mib(WIDTHS_RB[octets[0] >> 5], n_ports) if passes and octets[0] >> 5 < len(WIDTHS_RB) else None

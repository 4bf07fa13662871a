"""The cheap test that every frame pays: whether what its fit leaves is correlated between neighbouring ports."""

from dataclasses import dataclass

import numpy as np

from gr_mhomp.method.outcome import BAD, NON_FINITE
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import entry_point, inlined, kernel
from gr_mhomp.simd.lanes import LANES, add_power, conjugate, load, planes, round_up, scale_add, store, total, zero
from gr_mhomp.simd.products import power, read_lanes
from gr_mhomp.simd.statistics import gamma_level
from gr_mhomp.support.checks import Array

_LAGS = 2  # two waves can cancel at one
_MOST_PORTS = 16
_SAMPLES = 256  # a port: enough for an interferer that doubles the noise in its beam
_DEVIATIONS = 3.3  # one clean frame in 2,000 goes on to the full test
_ROUNDING = 1e-7  # of a frame's power: a residual under it is no noise
_WIDE_RUN = 1 / 8
"""Of the pilots: so many bad ones, among twice as many in a row, may be an interferer's band and not a guard."""
CROWDED = 1 / 3
"""Paths for each of a port's samples: so many can hold all of an interferer, and what they leave tells nothing."""


@dataclass(frozen=True, eq=False)
class Screen(Bundle):
    ports: Array  # those that are compared
    symbols: Array  # of the vectors that are read of each
    tx: Array
    order: Array  # of the pilots, by frequency
    is_used: Array  # (pilots,)
    weights: Array  # planes (1, pilots)
    sums: Array  # planes ((1 + _LAGS) · ports, LANES)

    @classmethod
    def of(cls, ignored: list[Array], order: Array) -> "Screen":
        rx, tx, pilots, symbols = (np.flatnonzero(~mask) for mask in ignored)
        picks = np.arange(min(len(symbols) * len(tx), -(-_SAMPLES // len(pilots))))
        return cls(
            ports=rx[:_MOST_PORTS].copy(),
            symbols=symbols[picks // len(tx)],
            tx=tx[picks % len(tx)],
            order=order,
            is_used=~ignored[2],
            weights=planes(1, round_up(len(ignored[2]), LANES)),
            sums=planes((1 + _LAGS) * _MOST_PORTS, LANES),
        )


@entry_point
def screen_frames(
    screen: Screen, frames: Array, channels: Array, outcomes: Array, states: Array, suspects: Array
) -> int:
    """Frames are (frames, symbols, rx, tx, pilots). Lists those that may hold interference, and returns how many."""
    count, first_pilot, n_vectors = 0, frames.shape[2] + frames.shape[3], frames.shape[1] * frames.shape[3]
    reach = int(2 * _WIDE_RUN * frames.shape[4])
    for index in range(len(frames)):
        outcome, n_used, n_bad, most_bad = outcomes[index], 0, 0, 0
        if outcome.status == NON_FINITE or not outcome.noise_var > _ROUNDING * outcome.channel_power:
            continue
        pilot_states, has_faults = states[index, first_pilot:], outcome.faults != 0
        for pilot in range(frames.shape[4]):
            is_used = screen.is_used[pilot] & (pilot_states[pilot] * has_faults < BAD)
            screen.weights[0, 0, pilot], n_used = is_used * outcome.noise_var**-0.5, n_used + is_used
        for place in range(frames.shape[4] * has_faults):
            n_bad += pilot_states[screen.order[place]] == BAD
            n_bad -= place >= reach and pilot_states[screen.order[place - reach]] == BAD
            most_bad = max(most_bad, n_bad)
        is_taken_in = most_bad > reach / 2 or outcome.n_paths >= CROWDED * n_used * n_vectors
        if is_taken_in or _is_correlated(screen, frames[index], channels[index], n_used):
            suspects[count], count = index, count + 1
    return count


@kernel
def _is_correlated(screen: Screen, frame: Array, channel: Array, n_pilots: int) -> bool:
    n_ports, sums, summed, n_pairs = len(screen.ports), screen.sums, 0.0, 0
    for row in range((1 + _LAGS) * n_ports):
        store(sums, row, 0, zero())
    for pick in range(len(screen.tx)):
        for column in range(0, frame.shape[3], LANES):
            _add_products(screen, frame[screen.symbols[pick]], channel[screen.symbols[pick]], screen.tx[pick], column)
    for port in range(n_ports):
        for lag in range(1, min(port, _LAGS) + 1):
            powers = total(load(sums, port, 0)).real * total(load(sums, port - lag, 0)).real
            summed, n_pairs = summed + power(total(load(sums, lag * n_ports + port, 0))) / (powers + 1e-30), n_pairs + 1
    return summed * n_pilots * len(screen.tx) > gamma_level(n_pairs, _DEVIATIONS)


@inlined
def _add_products(screen: Screen, frame: Array, channel: Array, tx: int, column: int) -> None:
    n_ports, sums, weights = len(screen.ports), screen.sums, load(screen.weights, 0, column)
    before, earlier = zero(), zero()
    for port in range(n_ports):
        rx = screen.ports[port]
        left = read_lanes(frame[rx, tx], column) - read_lanes(channel[rx, tx], column)
        left = scale_add(zero(), left, weights)
        store(sums, port, 0, add_power(load(sums, port, 0), left))
        store(sums, n_ports + port, 0, load(sums, n_ports + port, 0) + left * before)
        store(sums, 2 * n_ports + port, 0, load(sums, 2 * n_ports + port, 0) + left * earlier)
        before, earlier = conjugate(left), before

"""The channel that known paths make, anywhere."""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.model import separable
from gr_mhomp.model.arrays import group_indices, in_space
from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.geometry import RX, TX, Geometry, symbol_times
from gr_mhomp.model.paths import Paths, directions
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import entry_point, inlined
from gr_mhomp.simd.lanes import LANES, STRIP, planes, zero
from gr_mhomp.simd.products import phasor, weighted_strip, write_lanes
from gr_mhomp.simd.ruler import Ruler, write_atom
from gr_mhomp.support.checks import Array

_DELAY, _DOPPLER, _FIRST_ANGLE = range(3)
_CHUNK = 8 * STRIP  # frequencies at a time, whose atoms stay in the cache
_MOST_PATHS = 32  # at a time


@dataclass(frozen=True, eq=False)
class Targets(Bundle):
    """Where the channel is wanted, and one thread's room to work in."""

    times_s: Array
    places: Array  # (n_rx + n_tx, 3)
    groups: Array  # (n_rx + n_tx,)
    ruler: Ruler  # of the frequencies
    atoms: Array  # planes (paths, _CHUNK)
    factors: Array  # (paths, n_rx + n_tx + times)
    picks: Array
    weights: Array

    @classmethod
    def of(cls, geometry: Geometry, freqs_hz: Array, times_s: Array) -> "Targets":
        groups = group_indices(geometry.rx_groups, geometry.n_rx), group_indices(geometry.tx_groups, geometry.n_tx)
        return cls(
            times_s=times_s.copy(),
            places=np.vstack([in_space(geometry.rx_positions), in_space(geometry.tx_positions)]).copy(),
            groups=np.concatenate(groups),
            ruler=Ruler.of(freqs_hz),
            atoms=planes(_MOST_PATHS, _CHUNK),
            factors=np.zeros((_MOST_PATHS, geometry.n_rx + geometry.n_tx + len(times_s)), np.complex64),
            picks=np.arange(_MOST_PATHS),
            weights=np.zeros(_MOST_PATHS, np.complex64),
        )


def write_paths(targets: Targets, paths: Paths, channel: Array) -> None:
    """`channel_of` without squint, fast enough for every frame, into (times, n_rx, n_tx, frequencies)."""
    rx = (paths.aoa_rad, paths.rx_azimuth_rad, paths.rx_elevation_rad)
    tx = (paths.aod_rad, paths.tx_azimuth_rad, paths.tx_elevation_rad)
    parameters = np.array([paths.delay_s, paths.doppler_hz, *rx, *tx], float)
    gains = np.array(paths.gain[:, None, None] if paths.group_gain is None else paths.group_gain, complex, order="C")
    _write_paths(targets, parameters[:, :_MOST_PATHS].copy(), gains[:_MOST_PATHS], channel)
    if len(paths) > _MOST_PATHS:
        rest = np.empty_like(channel)
        write_paths(targets, paths[_MOST_PATHS:], rest)
        channel += rest


@entry_point
def _write_paths(targets: Targets, parameters: Array, gains: Array, channel: Array) -> None:
    (n_times, n_rx, n_tx, size), count, factors = channel.shape, len(gains), targets.factors
    for path in range(count):
        _write_factors(targets, parameters, path, n_rx, n_tx)
    for first in range(0, size, _CHUNK):
        width = min(_CHUNK, size - first)
        for path in range(count):
            write_atom(targets.ruler, parameters[_DELAY, path], 1.0, first, first + width, targets.atoms, path)
        for row in range(n_times * n_rx * n_tx):
            time, rx, tx = row // (n_rx * n_tx), row // n_tx % n_rx, row % n_tx
            rx_group = min(targets.groups[rx], gains.shape[1] - 1)
            tx_group = min(targets.groups[n_rx + tx], gains.shape[2] - 1)
            for path in range(count):
                turn = factors[path, rx] * factors[path, n_rx + tx] * factors[path, n_rx + n_tx + time]
                targets.weights[path] = np.complex64(gains[path, rx_group, tx_group]) * turn
            for column in range(0, width, STRIP):
                sums = weighted_strip(
                    (zero(), zero(), zero(), zero()), targets.atoms, column, targets.picks, targets.weights, count
                )
                for part in range(4):
                    write_lanes(channel[time, rx, tx], first + column + part * LANES, sums[part])


@inlined
def _write_factors(targets: Targets, parameters: Array, path: int, n_rx: int, n_tx: int) -> None:
    for side in range(2):
        at = _FIRST_ANGLE + 3 * side
        cone, azimuth, elevation = parameters[at, path], parameters[at + 1, path], parameters[at + 2, path]
        x, y, z = 0.0 if math.isnan(cone) else -math.cos(cone), 0.0, 0.0
        if not math.isnan(azimuth):
            x = math.cos(elevation) * math.cos(azimuth)
            y = math.cos(elevation) * math.sin(azimuth)
            z = math.sin(elevation)
        for element in range(n_rx * side, n_rx + n_tx * side):
            place = targets.places[element]
            targets.factors[path, element] = phasor(place[0] * x + place[1] * y + place[2] * z)
    doppler_hz = 0.0 if math.isnan(parameters[_DOPPLER, path]) else parameters[_DOPPLER, path]
    for time in range(len(targets.times_s)):
        targets.factors[path, n_rx + n_tx + time] = phasor(doppler_hz * targets.times_s[time])


def with_free_gains(
    geometry: Geometry, channel: Array, paths: Paths, chains: list[Array | None], freqs_hz: Array, times_s: Array
) -> Array:
    """An array whose `chains` are None has its elements' own gains read back from `channel`, which has four axes."""
    free, known = ([side for side in (RX, TX) if (chains[side] is None) == wanted] for wanted in (True, False))
    order = [*(1 + side for side in free), 0, *(1 + side for side in known), 3]
    steering = [
        np.asarray(chains[side])[:, None]
        * np.exp(2j * np.pi * in_space(positions) @ np.nan_to_num(directions(paths, side)))
        for side, positions in enumerate((geometry.rx_positions, geometry.tx_positions))
        if side in known
    ]
    symbols_s = symbol_times(geometry)
    given, wanted = (
        [atoms(times, -np.nan_to_num(paths.doppler_hz)), *steering, atoms(freqs, paths.delay_s)]
        for times, freqs in ((symbols_s, geometry.pilot_freqs_hz), (times_s, freqs_hz))
    )
    signal = channel.transpose(order).astype(complex)
    snapshots = signal.reshape(math.prod(signal.shape[: len(free)]), -1)
    result = separable.synthesise(wanted, separable.fit_gains(given, separable.correlate(snapshots, given)))
    shape = *signal.shape[: len(free)], *map(len, wanted)
    return np.ascontiguousarray(result.reshape(shape).transpose(np.argsort(order)))

"""Beam squint: at the offset f, elements lie 1 + f / carrier times as many wavelengths apart.

A path's **squint term** is its true frame less its narrowband atom. It is almost orthogonal to any move of
the path, so the pursuit works on the frame less the known paths' terms, and renews them as the paths change.
"""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.model.geometry import RX, TX
from gr_mhomp.pursuit.grid.axes import Axes, about_zero
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.path_set import PathSet, row_weights
from gr_mhomp.pursuit.scattering.posterior import Posterior, add_path_taps, add_tap
from gr_mhomp.pursuit.scattering.score import Prior
from gr_mhomp.pursuit.synthesis import Synthesis, write_factors
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import LANES, STRIP, load, multiply_add, planes, round_up, store, zero
from gr_mhomp.simd.products import phasor, read_lanes, single_phasor, write_lanes
from gr_mhomp.simd.tables import stack
from gr_mhomp.support.checks import Array

_KNOTS = tuple(np.cos(np.pi * (np.arange(11) + 0.5) / 11).tolist())  # Chebyshev's: right to -70 dB over three cells
TAPS_A_PATH = 1 + len(_KNOTS)
_BLURRING_SHARE = 0.6  # a cell and a half; at two, the last element holds nothing of the narrowband atom


@dataclass(frozen=True, eq=False)
class Squint(Bundle):
    is_on: bool
    has_free_gains: bool  # on an array whose angles are not estimated
    stretch: Array  # (size,) f / carrier
    mean_square: float  # of that
    centre_stretch: float  # its value where the atoms have no phase
    nodes_a_cycle: float  # the delay of one cycle of the carrier
    levers: Array  # (2, sensors, D) each array's, from its middle, in cycles a node
    sizes: Array  # (2,) their sensors
    row_sensors: Array  # (rows, 2)
    tables: Array  # planes (2 · K · sensors, STRIP): each path's extra turn at each sensor
    is_abandoned: Array  # (1,) for this frame, whose paths then stand in for their own terms
    n_renewals: Array  # (1,) in this pursuit
    least_left: Array  # (1,) of the frame after any of them

    @classmethod
    def of(cls, grid: Grid, capacity: int) -> "Squint":
        layout, carrier_hz = grid.layout, grid.layout.geometry.carrier_hz
        stretch = layout.geometry.pilot_freqs_hz / (carrier_hz or math.inf)
        sides = [layout.side(RX), layout.side(TX)]
        levers = [np.zeros((side.sensors.size, len(layout.axes))) for side in sides]
        for lever, side in zip(levers, sides, strict=True):
            if side.aperture:
                first = layout.axes.index(side.axes[0])
                places = side.aperture.from_middle().reshape(side.sensors.size, -1)
                own = slice(first, first + len(side.axes))
                lever[:, own] = places * [level.spacing for level in grid.levels[own]]
        is_on = bool(stretch.any() and (levers[0].any() or levers[1].any()))
        columns = [layout.sides.index(side) for side in sides if is_on]
        return cls(
            is_on=is_on,
            has_free_gains=any(side.n_groups > 1 and not side.axes for side in sides),
            stretch=np.pad(stretch, (0, round_up(len(stretch), STRIP) - len(stretch))),
            mean_square=float(np.mean(stretch**2)),
            centre_stretch=grid.line.centre / (carrier_hz or math.inf),
            nodes_a_cycle=1 / (grid.line.spacing * (carrier_hz or math.inf)),
            levers=stack(levers),
            sizes=np.array([len(lever) for lever in levers]),
            row_sensors=np.ascontiguousarray(layout.row_sensors[:, columns]),
            tables=planes(2 * capacity * max(map(len, levers)) * is_on, STRIP),
            is_abandoned=np.zeros(1, np.bool_),
            n_renewals=np.zeros(1, np.int64),
            least_left=np.zeros(1),
        )


@inlined
def needs_taps(squint: Squint, has_fitted_gains: bool) -> bool:
    """Elements' own gains are read back from the channel by way of narrowband atoms, which squint would spoil."""
    return squint.is_on and (squint.has_free_gains or has_fitted_gains)


@inlined
def _cycles(axes: Axes, squint: Squint, array: int, sensor: int, position: Array) -> float:
    cycles = 0.0
    for axis in range(len(axes.info) - 1):
        cycles += squint.levers[array, sensor, axis] * about_zero(axes.info[axis], position[axis])
    return cycles


@kernel
def squint_share(squint: Squint, axes: Axes, paths: PathSet, count: int) -> float:
    """The most of its energy that any path has in its term, roughly."""
    largest = 0.0
    for path in range(count if squint.is_on and not squint.is_abandoned[0] else 0):
        square = 0.0
        for array in range(2):
            for sensor in range(squint.sizes[array]):
                square += _cycles(axes, squint, array, sensor, paths.position[path]) ** 2 / squint.sizes[array]
        largest = max(largest, square)
    return min(largest * squint.mean_square * (2 * math.pi) ** 2, 1.0)


@inlined
def blurs_elements(squint: Squint, axes: Axes, paths: PathSet, count: int) -> bool:
    """Whether the outer elements may look dead or noisy for no other reason."""
    return bool(squint.is_abandoned[0] or squint_share(squint, axes, paths, count) > _BLURRING_SHARE)


@kernel
def add_squint_terms(
    squint: Squint, axes: Axes, paths: PathSet, count: int, scale: float, synthesis: Synthesis, rows: Array
) -> bool:
    """Returns whether there were any."""
    if squint.is_abandoned[0] or not (squint.is_on and count):
        return False
    write_factors(axes, paths, count, synthesis)
    slots, tables, weights, n_sensors = synthesis.row_slots, squint.tables, synthesis.weights[0], squint.levers.shape[1]
    for first in range(0, rows.shape[1], STRIP):
        _tabulate(axes, paths, count, first, synthesis, squint)
        for row in range(len(rows)):
            snapshot, where = row // len(slots), slots[row % len(slots)]
            row_weights(
                paths.gain,
                synthesis.factors,
                count,
                snapshot,
                where,
                scale / math.sqrt(len(slots)),
                -1.0,
                synthesis.picks[0],
                weights,
            )
            rx, tx = squint.row_sensors[row, 0] * count, (n_sensors + squint.row_sensors[row, 1]) * count
            for column in range(0, min(STRIP, rows.shape[1] - first), LANES):
                wide, narrow = read_lanes(rows[row], first + column), zero()
                for path in range(count):
                    wide = multiply_add(
                        wide, load(tables, rx + path, column) * load(tables, tx + path, column), weights[path]
                    )
                    narrow = multiply_add(narrow, load(synthesis.atoms, path, first + column), weights[path])
                write_lanes(rows[row], first + column, wide - narrow)
    return True


@inlined
def _tabulate(axes: Axes, paths: PathSet, count: int, first: int, synthesis: Synthesis, squint: Squint) -> None:
    """For one strip of pilots. The receive array's entries take the path's delay too."""
    tables, stretch = squint.tables, squint.stretch[first:]
    for array in range(2):
        for sensor in range(squint.sizes[array]):
            for path in range(count):
                row = (array * squint.levers.shape[1] + sensor) * count + path
                cycles = -_cycles(axes, squint, array, sensor, paths.position[path])
                for pilot in range(STRIP):
                    tables[row, 0, pilot], tables[row, 1, pilot] = single_phasor(cycles * stretch[pilot])
                for column in range(0, 0 if array else STRIP, LANES):
                    store(tables, row, column, load(tables, row, column) * load(synthesis.atoms, path, first + column))


@kernel
def add_squint_taps(
    squint: Squint,
    axes: Axes,
    prior: Prior,
    paths: PathSet,
    count: int,
    scale: float,
    synthesis: Synthesis,
    posterior: Posterior,
) -> None:
    """The same terms as taps. Each row hears a path a little early or late, which taps beside it interpolate."""
    count, first = count * (squint.is_on and not squint.is_abandoned[0]), posterior.count[0]
    add_path_taps(axes, prior, paths, count, -scale, -scale, synthesis, posterior)
    for path in range(count):
        reach, beside = 1e-9, posterior.count[0]
        for row in range(len(squint.row_sensors)):
            reach = max(reach, abs(_row_cycles(axes, squint, row, paths.position[path])))
        for knot in _KNOTS:
            add_tap(
                posterior.delays[first + path] + knot * reach * squint.nodes_a_cycle, -math.inf, math.inf, posterior
            )
        for row in range(len(squint.row_sensors)):
            cycles = _row_cycles(axes, squint, row, paths.position[path])
            gain = -posterior.gains[first + path, row] * phasor(-cycles * squint.centre_stretch)
            for index, knot in enumerate(_KNOTS):
                weight = 1.0
                for other in _KNOTS:
                    weight *= 1.0 if other == knot else (cycles / reach - other) / (knot - other)
                posterior.gains[beside + index, row] = gain * weight


@kernel
def _row_cycles(axes: Axes, squint: Squint, row: int, position: Array) -> float:
    rx, tx = squint.row_sensors[row]
    return _cycles(axes, squint, 0, rx, position) + _cycles(axes, squint, 1, tx, position)

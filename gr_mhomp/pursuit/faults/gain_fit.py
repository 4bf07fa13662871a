"""One step toward the radio's gains, under a prior that is learnt from the same frame.

A first solution under a wide prior shows which sides and terms are there, and how large. The
second is shrunk by that, so a side without a fault costs no accuracy.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.method.outcome import BAD
from gr_mhomp.pursuit.faults.basis import (
    BAND_COST,
    SKEW_COST,
    TERM_COST,
    Basis,
    element_threshold,
    is_skew,
    size_price,
    term_price,
)
from gr_mhomp.pursuit.faults.normal_equations import NormalEquations
from gr_mhomp.pursuit.faults.sensors import LINE, Sensors, gain_unknowns, rows_in_use
from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.pursuit.path_set import PathSet, group_of
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.cholesky import solve, solve_upper
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.products import phasor, power
from gr_mhomp.support.checks import Array

_WIDE_PRIOR = 0.05  # the variance of each part: 2 dB and 13 degrees. Wider lets gains pass for close paths
_RESCUE_DAMPING = 1e-2  # for equations that rounding has spoilt
_STAYS = 0.6  # of a side's threshold, once it is fitted, so that none comes and goes for ever
_SCATTERED_CELLS = 8  # over which what nothing explains is taken to lie; fewer distrust gains sooner in a room
_LONGEST_STEP = 1.0  # in a term of the band's logarithm; beyond it the linear model misleads
_LONGEST_MOVE_CELLS = 0.4
_WEAKEST_GAIN = 1e-3  # keeps a corrected sample finite


@dataclass(frozen=True, eq=False)
class GainFit(Bundle):
    """For Q complex unknowns, as real pairs."""

    series: Array  # (2 degree,) the logarithm of the band's response
    offset: Array  # (2 Q,) the change that would bring each unknown to its prior's mean, negated
    prior: Array  # (2 Q,) variances; zero holds an unknown at its mean
    free: Array  # (2 Q,) the others
    matrix: Array  # (2 Q, 2 Q)
    vector: Array  # (2 Q,)
    step: Array  # (2 Q,)
    gauge: Array  # (2 Q,)
    allowed: Array  # (4,) whether each side may be fitted
    wanted: Array  # (4,) and whether it is to be
    spread: Array  # (3,) the variance of each part of an array's gains
    price: Array  # (2,) the gains' degrees of freedom, and the log of their Occam factor

    @classmethod
    def of(cls, basis: Basis) -> "GainFit":
        count = 2 * int(basis.first[-1])
        offset, prior, vector, step, gauge = np.zeros((5, count))
        series, free = np.zeros(count - 2 * basis.first[LINE]), np.zeros(count, np.int64)
        return cls(
            series,
            offset,
            prior,
            free,
            np.zeros((count, count)),
            vector,
            step,
            gauge,
            np.zeros(LINE + 1, bool),
            np.zeros(LINE + 1, bool),
            np.zeros(LINE),
            np.zeros(2),
        )


@kernel
def forget_gains(fit: GainFit, sensors: Sensors) -> None:
    fit.series.fill(0)
    fit.spread.fill(0)
    fit.price.fill(0)
    for side in range(LINE + 1):
        if sensors.sides[side].fitted:
            sensors.sides[side].fitted = False
            sensors.gain[side].fill(1)


@kernel
def plan_step(
    axes: Axes,
    sensors: Sensors,
    basis: Basis,
    system: NormalEquations,
    noise_var: float,
    residual: float,
    excess: float,
    skew: bool,
    fit: GainFit,
) -> float:
    """Fill fit.step; return the energy that it promises, or infinity if it drops a side."""
    first = basis.first
    for side in range(LINE):
        for sensor in range(first[side + 1] - first[side]):
            gain, at = sensors.gain[side, sensor], 2 * (first[side] + sensor)
            offset = (gain - 1) * gain.conjugate() * (1 / power(gain))
            fit.offset[at], fit.offset[at + 1] = offset.real, offset.imag
            variance = max(_WIDE_PRIOR, power(gain - 1)) / power(gain)
            fit.prior[at] = fit.prior[at + 1] = variance * (sensors.state[side, sensor] < BAD and fit.allowed[side])
    for part in range(len(fit.series)):  # a slope of phase is a delay
        fit.offset[2 * first[LINE] + part] = fit.series[part]
        fit.prior[2 * first[LINE] + part] = max(_WIDE_PRIOR, fit.series[part] ** 2) * (
            fit.allowed[LINE] and part != 1 and (skew or not is_skew(part))
        )
    promised = _solve(axes, sensors, basis, system, noise_var, fit)
    if not 0 <= promised < 2 * residual:
        for unknown in range(len(fit.step)):
            system.reduced[unknown, unknown] = abs(system.reduced[unknown, unknown]) + _RESCUE_DAMPING
        promised = _solve(axes, sensors, basis, system, noise_var, fit)
    if not 0 <= promised < 2 * residual:
        return 0.0

    level = noise_var + max(excess - promised, 0.0) / (rows_in_use(sensors) * _SCATTERED_CELLS)
    fit.price.fill(0)
    for side in range(LINE):
        fit.wanted[side] = (
            fit.allowed[side]
            and first[side + 1] > first[side]
            and _learn_chains(sensors, basis, system, side, level, fit)
        )
    fit.wanted[LINE] = len(fit.series) > 0 and _learn_band(sensors, basis, system, level, fit)
    dropped = False
    for side in range(LINE + 1):
        dropped |= sensors.sides[side].fitted and not fit.wanted[side]
        if not fit.wanted[side]:
            fit.prior[2 * first[side] : 2 * first[side + 1]].fill(0)
    promised = _solve(axes, sensors, basis, system, level, fit)
    return 0.0 if not abs(promised) < 10 else math.inf if dropped else promised


@kernel
def _solve(axes: Axes, sensors: Sensors, basis: Basis, system: NormalEquations, level: float, fit: GainFit) -> float:
    """Fill fit.step; return its energy."""
    count, n_free, reduced = len(fit.step), 0, system.reduced
    for unknown in range(count):
        fit.step[unknown] = 0 if fit.prior[unknown] else -fit.offset[unknown]
        fit.free[n_free] = unknown
        n_free += fit.prior[unknown] > 0
    for row in range(n_free):
        unknown = fit.free[row]
        for column in range(row + 1):
            fit.matrix[row, column] = reduced[unknown, fit.free[column]]
        stiffness = level / (2 * fit.prior[unknown])
        fit.matrix[row, row] += stiffness
        fit.vector[row] = system.pull[unknown] - stiffness * fit.offset[unknown]
    for held in range(count):
        if fit.step[held]:
            for row in range(n_free):
                fit.vector[row] -= reduced[max(held, fit.free[row]), min(held, fit.free[row])] * fit.step[held]
    for side in range(LINE):
        if basis.first[side + 1] > basis.first[side]:
            _hold_gauge(axes, sensors, basis, side, n_free, fit)
    solve(fit.matrix, n_free, fit.vector)
    for row in range(n_free):
        fit.step[fit.free[row]] = fit.vector[row]
    return _energy(reduced, fit.step, 0, count)


@inlined
def _hold_gauge(axes: Axes, sensors: Sensors, basis: Basis, side: int, n_free: int, fit: GainFit) -> None:
    """Forbid what the paths could undo: each group's common amplitude and phase, and a slope of phase."""
    first, this = 2 * basis.first[side], sensors.sides[side]
    for kind in range(2 * this.n_groups + this.n_dims):
        low, high, dim = n_free, 0, kind - 2 * this.n_groups
        start, end = (0, this.size) if dim >= 0 else (kind // 2 * this.n_slots, (kind // 2 + 1) * this.n_slots)
        for row in range(n_free):
            sensor, is_phase = (fit.free[row] - first) >> 1, fit.free[row] & 1
            fit.gauge[row] = 0
            if start <= sensor < end and is_phase == (1 if dim >= 0 else kind & 1):
                fit.gauge[row] = power(sensors.gain[side, sensor]) / this.size
                if dim >= 0:
                    axis = axes.info[this.axis + dim]
                    fit.gauge[row] *= (
                        2 * math.pi * axes.places[axis.side, dim, sensor % this.n_slots] / math.sqrt(axis.curvature)
                    )
                low, high = min(low, row), row + 1
        for row in range(low, high):
            for column in range(low, row + 1):
                fit.matrix[row, column] += fit.gauge[row] * fit.gauge[column]


@kernel
def _energy(reduced: Array, change: Array, first: int, end: int) -> float:
    energy = 0.0
    for row in range(first, end):
        summed = 0.0
        for column in range(first, row):
            summed += reduced[row, column] * change[column]
        energy += change[row] * (2 * summed + reduced[row, row] * change[row])
    return energy


@inlined
def _evidence(system: NormalEquations, first: int, end: int, level: float, fit: GainFit) -> float:
    """What the fit would lose without these unknowns, in noise variances; leaves their values in fit.vector."""
    for unknown in range(first, end):
        fit.vector[unknown] = fit.offset[unknown] + fit.step[unknown]
    return _energy(system.reduced, fit.vector, first, end) / level


@inlined
def _learn_chains(
    sensors: Sensors, basis: Basis, system: NormalEquations, side: int, level: float, fit: GainFit
) -> bool:
    this, first = sensors.sides[side], 2 * basis.first[side]
    evidence, n_parts = _evidence(system, first, first + 2 * this.size, level, fit), gain_unknowns(this)
    if n_parts < 1 or not evidence > element_threshold(this) * (_STAYS if this.fitted else 1):
        return False
    spread = 0.0
    for sensor in range(this.size):
        at = first + 2 * sensor
        spread += power(sensors.gain[side, sensor] * complex(fit.vector[at], fit.vector[at + 1])) / n_parts
    fit.spread[side] = spread = spread * max(1 - n_parts / (2 * evidence), 0.1)
    for sensor in range(this.size):
        at = first + 2 * sensor
        if fit.prior[at]:  # one chain may be far worse than the rest
            own = (fit.vector[at] ** 2 + fit.vector[at + 1] ** 2) / 4
            fit.prior[at] = fit.prior[at + 1] = max(spread / power(sensors.gain[side, sensor]), own)
    fit.price[0] += n_parts / 2
    fit.price[1] += TERM_COST + n_parts * math.log(1 + 2 * evidence / n_parts) / 2 + size_price(2 * spread, n_parts / 2)
    return True


@inlined
def _learn_band(sensors: Sensors, basis: Basis, system: NormalEquations, level: float, fit: GainFit) -> bool:
    first, end = 2 * basis.first[LINE], 2 * basis.first[LINE + 1]
    evidence, n_parts, price = _evidence(system, first, end, level, fit), 0, BAND_COST
    has_skew = False
    for unknown in range(first, end):
        own = system.reduced[unknown, unknown] * fit.vector[unknown] ** 2 / level
        if fit.prior[unknown] and own > TERM_COST * (_STAYS / 2 if fit.offset[unknown] else _STAYS):
            fit.prior[unknown] = fit.vector[unknown] ** 2 * (1 - 0.5 / own)
            has_skew |= is_skew(unknown - first)
            n_parts, price = n_parts + 1, price + term_price(own)
        else:
            fit.prior[unknown] = fit.vector[unknown] = 0
    evidence = min(evidence, _energy(system.reduced, fit.vector, first, end) / level)
    if not evidence > (BAND_COST + TERM_COST * n_parts) * (_STAYS if sensors.sides[LINE].fitted else 1):
        return False
    fit.price[0] += n_parts / 2
    fit.price[1] += price + SKEW_COST * has_skew
    return True


@kernel
def take_step(
    axes: Axes,
    basis: Basis,
    system: NormalEquations,
    fit: GainFit,
    sensors: Sensors,
    paths: PathSet,
    count: int,
    size: int,
) -> None:
    """Change the gains, and move the `size` member paths as they are expected to follow."""
    solver, n_axes, first = system.solver, len(axes.info), 2 * basis.first[LINE]
    for index in range(size * n_axes):
        solver.step[index] = solver.gradient[index]
        for unknown in range(len(fit.step)):
            solver.step[index] -= system.coupling[unknown, index] * fit.step[unknown]
    solve_upper(solver.hessian, size * n_axes, solver.step)
    reach, move = _LONGEST_STEP, _LONGEST_MOVE_CELLS
    for part in range(len(fit.series)):
        reach = max(reach, abs(fit.step[first + part]))
    for index in range(size * n_axes):
        move = (
            max(move, abs(solver.step[index]) / axes.info[index % n_axes].cell)
            if abs(solver.step[index]) < 1e6
            else math.inf
        )
    share = _LONGEST_STEP / reach
    if move < math.inf:
        for index in range(size * n_axes):
            moved = solver.step[index] * min(share, _LONGEST_MOVE_CELLS / move)
            paths.position[solver.members[index // n_axes], index % n_axes] += moved

    for side in range(LINE + 1):
        sensors.sides[side].fitted = fit.wanted[side]
        if not fit.wanted[side]:
            sensors.gain[side].fill(1)
        elif side < LINE:
            _change_chains(axes, basis, fit, side, share, sensors, paths, count)
    for part in range(len(fit.series)):
        fit.series[part] = fit.series[part] + share * fit.step[first + part] if fit.wanted[LINE] else 0.0
    if fit.wanted[LINE]:
        _write_band_response(basis, fit.series, sensors)


@inlined
def _write_band_response(basis: Basis, series: Array, sensors: Sensors) -> None:
    gains, highest = sensors.gain[LINE], 0.0
    for sensor in range(sensors.sides[LINE].size):
        amplitude, phase = 0.0, 0.0
        for degree in range(len(series) // 2):
            amplitude += series[2 * degree] * basis.legendre[degree + 1, 0, sensor]
            phase += series[2 * degree + 1] * basis.legendre[degree + 1, 0, sensor]
        amplitude = min(max(math.exp(amplitude), _WEAKEST_GAIN), 1 / _WEAKEST_GAIN)
        gains[sensor] = phasor(phase / (2 * math.pi)) * amplitude
        highest = max(highest, amplitude * (sensors.state[LINE, sensor] < BAD))
    for sensor in range(sensors.sides[LINE].size):  # where no pilot holds it, a series may run wild
        if sensors.state[LINE, sensor] >= BAD and power(gains[sensor]) > highest**2:
            gains[sensor] *= highest / math.sqrt(power(gains[sensor]))


@inlined
def _change_chains(
    axes: Axes, basis: Basis, fit: GainFit, side: int, share: float, sensors: Sensors, paths: PathSet, count: int
) -> None:
    """Leaves each group with unit mean power and no mean phase, and no slope of phase; the paths take those."""
    this, gains, state = sensors.sides[side], sensors.gain[side], sensors.state[side]
    for sensor in range(this.size):
        if state[sensor] < BAD:
            at = 2 * (basis.first[side] + sensor)
            gain = gains[sensor] * (1 + share * complex(fit.step[at], fit.step[at + 1]))
            gains[sensor] = gain if abs(gain) > _WEAKEST_GAIN else _WEAKEST_GAIN
    for dim in range(this.n_dims):
        places = axes.places[axes.info[this.axis].side, dim]
        slope = _phase_slope(this, places, state, gains)
        for sensor in range(this.size):
            if state[sensor] < BAD:
                gains[sensor] *= phasor(-slope * places[sensor % this.n_slots])
        for path in range(count):
            paths.position[path, this.axis + dim] -= slope
    for group in range(this.n_groups):
        own, summed, cycles, n_good = range(group * this.n_slots, (group + 1) * this.n_slots), 1e-300, 0.0, 0
        for sensor in own:
            if state[sensor] < BAD:
                summed, n_good = summed + power(gains[sensor]), n_good + 1
                cycles += power(gains[sensor]) * cmath.phase(gains[sensor]) / (2 * math.pi)
        common = phasor(cycles / summed) * math.sqrt(summed / max(n_good, 1))
        for sensor in own:
            if state[sensor] < BAD:
                gains[sensor] *= common.conjugate() * (1 / power(common))
        for snapshot in range(paths.gain.shape[1]):
            for path in range(count if sensors.own_groups[side, group_of(paths, snapshot)] == group else 0):
                paths.gain[path, snapshot] *= common


@inlined
def _phase_slope(side: np.record, places: Array, state: Array, gains: Array) -> float:
    covariance, variance = 0.0, 1e-30
    for first in range(0, side.size, side.n_slots):
        summed, sum_x, sum_phase = 1e-300, 0.0, 0.0
        for slot in range(side.n_slots):
            if state[first + slot] < BAD:
                weight = power(gains[first + slot])
                x = places[slot]
                cycles = cmath.phase(gains[first + slot]) / (2 * math.pi)
                summed, sum_x, sum_phase = summed + weight, sum_x + weight * x, sum_phase + weight * cycles
                covariance, variance = covariance + weight * x * cycles, variance + weight * x * x
        covariance, variance = covariance - sum_x * sum_phase / summed, variance - sum_x * sum_x / summed
    return covariance / variance if variance > 1e-12 else 0.0

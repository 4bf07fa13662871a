"""Axes whose sensors count unequally.

An atom's response to another still depends on their offset alone, so weights change the response
tables and nothing else in the pursuit.
"""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.grid.axes import RAGGED_LOBE, RESPONSE_POINTS_PER_NODE, RESPONSE_TERMS, SIDELOBE_REACH, Axes
from gr_mhomp.pursuit.grid.transform import Transform, transform_line
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import LANES, planes
from gr_mhomp.simd.products import phasor, power
from gr_mhomp.support.checks import Array

_ROUNDING = 5e-7  # the line is tabulated in single precision
_TWIN_LOBE = 0.97  # a squared response this high, away from the main lobe, makes an angle a guess


@dataclass(frozen=True, eq=False)
class Weighting(Bundle):
    axes: Axes  # a thread's own, kept from frame to frame so that a lasting fault is tabulated once
    terms: Array  # (RESPONSE_TERMS, size) what each sensor adds to the Taylor series
    sums: Array  # planes (RESPONSE_TERMS, M + LANES)
    ones: Array

    @classmethod
    def of(cls, ideal: Axes) -> "Weighting":
        line = ideal.info[-1]
        axes = Axes(
            rounding=_ROUNDING,
            info=ideal.info.copy(),
            positions=ideal.positions,
            response=np.zeros(ideal.response.shape, complex),
            line_response=planes(1, ideal.line_response.shape[2]),
            weights=np.full(ideal.weights.shape, -1.0),
            row_weights=ideal.row_weights.copy(),
            line_weights=planes(1, ideal.line_weights.shape[2]),
            part_weights=ideal.part_weights.copy(),
        )
        terms = np.zeros((RESPONSE_TERMS, line["size"]), np.complex64)
        sums = planes(RESPONSE_TERMS, int(line["n_nodes"]) + LANES)
        return cls(axes, terms, sums, np.ones(max(2 * line["size"], RESPONSE_TERMS), np.float32))


@kernel
def set_weights(ideal: Axes, axis: int, weights: Array, transform: Transform, weighting: Weighting) -> None:
    axes, this = weighting.axes, weighting.axes.info[axis]
    is_line, changed, uniform, mean, square = axis == len(axes.info) - 1, False, True, 0.0, 0.0
    for sensor in range(this.size):
        weight, rate = weights[sensor], 2 * math.pi * axes.positions[axis, sensor]
        changed, uniform = changed | (weight != axes.weights[axis, sensor]), uniform & (weight == 1)
        mean, square = mean + weight * rate / this.size, square + weight * rate * rate / this.size
    if not changed:
        return
    for sensor in range(this.size):
        axes.weights[axis, sensor] = weights[sensor]
        if is_line:
            axes.line_weights[0, 0, sensor] = weights[sensor]
            axes.part_weights[2 * sensor] = axes.part_weights[2 * sensor + 1] = weights[sensor]

    table, middle = axes.response[axis], axes.response.shape[1] // 2
    n_points = (this.n_nodes + (LANES if is_line else 2)) * RESPONSE_POINTS_PER_NODE + 1
    if uniform:
        for point in range(middle, middle + n_points):
            for term in range(RESPONSE_TERMS):
                table[point, term] = ideal.response[axis, point, term]
    elif is_line:
        _sum_by_transform(transform, weighting, table[middle : middle + n_points])
    else:
        _sum_directly(axes.positions[axis], weights, this.size, table[middle : middle + n_points])
    table[middle, 0] = 1
    for point in range(1, n_points):
        for term in range(RESPONSE_TERMS):
            value = table[middle + point, term]
            table[middle - point, term] = -value.conjugate() if term & 1 else value.conjugate()
    if is_line:
        for column in range(axes.line_response.shape[2]):
            value = table[middle + (column - this.n_nodes - LANES) * RESPONSE_POINTS_PER_NODE, 0]
            axes.line_response[0, 0, column], axes.line_response[0, 1, column] = value.real, value.imag

    this.blind, this.ragged = False, ideal.info[axis].ragged
    if not is_line and not uniform:
        sidelobe = _highest_sidelobe(this, table[middle:])
        this.blind, this.ragged = sidelobe > _TWIN_LOBE, sidelobe > RAGGED_LOBE
    this.mean_rate, this.curvature = mean, square - mean * mean
    if this.curvature < 1e-6 * ideal.info[axis].curvature:  # one sensor is left, and any scale will do
        this.curvature = ideal.info[axis].curvature


@inlined
def _sum_directly(positions: Array, weights: Array, size: int, table: Array) -> None:
    table.fill(0)
    for sensor in range(size):
        rate, turn = 2 * math.pi * positions[sensor], phasor(positions[sensor] / RESPONSE_POINTS_PER_NODE)
        at_point = complex(weights[sensor] / size)
        for point in range(len(table)):
            value = at_point
            for term in range(RESPONSE_TERMS):
                table[point, term] += value
                step = rate * (1 / (term + 1))
                value = complex(-value.imag * step, value.real * step)
            at_point *= turn


@inlined
def _sum_by_transform(transform: Transform, weighting: Weighting, table: Array) -> None:
    """One transform gives a term at every whole offset, so the line needs a few and not one a point."""
    axes, terms, sums, ones = weighting.axes, weighting.terms, weighting.sums, weighting.ones
    line, positions, weights = axes.info[-1], axes.positions[-1], axes.weights[-1]
    span = line.n_nodes * RESPONSE_POINTS_PER_NODE
    for start in range(0, len(table), span):
        for first in range(start, start + RESPONSE_POINTS_PER_NODE):
            if start and line.by_fft:
                for point in range(first, len(table), RESPONSE_POINTS_PER_NODE):
                    for term in range(RESPONSE_TERMS):
                        table[point, term] = table[point - span, term]
                continue
            offset = first / RESPONSE_POINTS_PER_NODE - line.first_node
            for sensor in range(line.size):
                value = phasor(positions[sensor] * offset)
                terms[0, sensor] = complex(value.real * weights[sensor], value.imag * weights[sensor])
            for term in range(1, RESPONSE_TERMS):
                for sensor in range(line.size):
                    step, before = np.float32(positions[sensor] * (2 * math.pi / term)), terms[term - 1, sensor]
                    terms[term, sensor] = complex(-before.imag * step, before.real * step)
            transform_line(axes, terms, ones, ones, 1 / math.sqrt(line.size), transform, sums)
            for node, point in enumerate(range(first, min(start + span, len(table)), RESPONSE_POINTS_PER_NODE)):
                for term in range(RESPONSE_TERMS):
                    table[point, term] = complex(sums[term, 0, node], sums[term, 1, node])


@inlined
def _highest_sidelobe(axis: np.record, table: Array) -> float:
    reach, highest = (axis.high - axis.low) * SIDELOBE_REACH, 0.0
    for point in range(math.ceil(axis.cell * RESPONSE_POINTS_PER_NODE), int(reach * RESPONSE_POINTS_PER_NODE) + 1):
        highest = max(highest, power(table[point, 0]))
    return highest

"""Axes whose sensors count unequally.

An atom's response to another still depends on their offset alone, so weights change the responses
and nothing else in the pursuit.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gr_mhomp.pursuit.grid.axes import RAGGED_LOBE, RESPONSE_POINTS_PER_NODE, RESPONSE_TERMS, SIDELOBE_REACH, Axes
from gr_mhomp.pursuit.grid.responses import summed_response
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
    line_ones: Array

    @classmethod
    def of(cls, ideal: Axes) -> "Weighting":
        line = ideal.info[-1]
        copied = ("info", "outer", "slot_weights", "holds_directions", "response", "row_weights", "part_weights")
        axes = replace(
            ideal,
            rounding=_ROUNDING,
            line_response=planes(RESPONSE_POINTS_PER_NODE, ideal.line_response.shape[2]),
            weights=np.full(ideal.weights.shape, -1.0),
            line_weights=planes(1, ideal.line_weights.shape[2]),
            **{name: getattr(ideal, name).copy() for name in copied},
        )
        terms = np.zeros((RESPONSE_TERMS, line["size"]), np.complex64)
        sums = planes(RESPONSE_TERMS, int(line["n_nodes"]) + LANES)
        return cls(axes, terms, sums, np.ones(RESPONSE_TERMS, np.float32), ideal.line_weights)


@kernel
def weight_line(ideal: Axes, weights: Array, transform: Transform, weighting: Weighting) -> None:
    axes, this, changed, uniform = weighting.axes, weighting.axes.info[-1], False, True
    for sensor in range(this.size):
        changed, uniform = changed | (weights[sensor] != axes.weights[sensor]), uniform & (weights[sensor] == 1)
    if not changed:
        return
    for sensor in range(this.size):
        axes.weights[sensor] = axes.line_weights[0, 0, sensor] = weights[sensor]
        axes.part_weights[2 * sensor] = axes.part_weights[2 * sensor + 1] = weights[sensor]
    table, middle = axes.response[-1], axes.response.shape[1] // 2
    n_points = (this.n_nodes + LANES) * RESPONSE_POINTS_PER_NODE + 1
    if uniform:
        for point in range(middle, middle + n_points):
            for term in range(RESPONSE_TERMS):
                table[point, term] = ideal.response[-1, point, term]
    else:
        _sum_by_transform(transform, weighting, table[middle : middle + n_points])
    table[middle, 0] = 1
    for point in range(1, n_points):
        for term in range(RESPONSE_TERMS):
            value = table[middle + point, term]
            table[middle - point, term] = -value.conjugate() if term & 1 else value.conjugate()
    for column in range(axes.line_response.shape[2]):
        for point in range(RESPONSE_POINTS_PER_NODE):
            value = table[middle + (column - this.n_nodes - LANES) * RESPONSE_POINTS_PER_NODE + point, 0]
            axes.line_response[point, 0, column], axes.line_response[point, 1, column] = value.real, value.imag
    this.mean_rate, variance = _rate_moments(axes.ruler.positions, weights, this.size)
    this.curvature = _usable(variance, ideal.info[-1].curvature)


@kernel
def weight_side(ideal: Axes, side: int, weights: Array, own_groups: Array, axes: Axes) -> None:
    """`weights` holds the side's groups one after another, and `own_groups` says which is in each of the frame's."""
    this, changed, uniform, n_groups = axes.outer[side], False, True, len(own_groups)
    for group in range(n_groups):
        for slot in range(this.n_slots):
            weight = weights[own_groups[group] * this.n_slots + slot]
            changed, uniform = changed | (weight != axes.slot_weights[group, side, slot]), uniform & (weight == 1)
            axes.slot_weights[group, side, slot] = weight
    if not changed:
        return
    this.is_summed = ideal.outer[side].is_summed or not uniform
    for dim in range(this.n_dims):
        axis, was = axes.info[this.first_axis + dim], ideal.info[this.first_axis + dim]
        axis.blind, axis.ragged, axis.mean_rate, axis.curvature = False, was.ragged, was.mean_rate, was.curvature
        if uniform:
            continue
        mean, variance = 0.0, 0.0
        for group in range(n_groups):
            moments = _rate_moments(axes.places[side, dim], axes.slot_weights[group, side], this.n_slots)
            mean, variance = mean + moments[0] / n_groups, variance + moments[1] / n_groups
        axis.mean_rate, axis.curvature = mean, _usable(variance, was.curvature)
        sidelobe = _highest_sidelobe(axes, side, dim)
        axis.blind, axis.ragged = sidelobe > _TWIN_LOBE or axis.curvature != variance, sidelobe > RAGGED_LOBE


@kernel
def _rate_moments(positions: Array, weights: Array, size: int) -> tuple[float, float]:
    mean, square = 0.0, 0.0
    for sensor in range(size):
        rate = 2 * math.pi * positions[sensor]
        mean, square = mean + weights[sensor] * rate / size, square + weights[sensor] * rate * rate / size
    return mean, square - mean * mean


@inlined
def _usable(curvature: float, ideal: float) -> float:
    """Where one sensor is left, any scale will do."""
    return curvature if curvature > 1e-6 * ideal else ideal


@inlined
def _sum_by_transform(transform: Transform, weighting: Weighting, table: Array) -> None:
    """One transform gives a term at every whole offset, so the line needs a few and not one a point."""
    axes, terms, sums, ones = weighting.axes, weighting.terms, weighting.sums, weighting.ones
    line, positions, weights = axes.info[-1], axes.ruler.positions, axes.weights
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
            transform_line(axes, terms, ones, weighting.line_ones, 1 / math.sqrt(line.size), transform, sums)
            for node, point in enumerate(range(first, min(start + span, len(table)), RESPONSE_POINTS_PER_NODE)):
                for term in range(RESPONSE_TERMS):
                    table[point, term] = complex(sums[term, 0, node], sums[term, 1, node])


@inlined
def _highest_sidelobe(axes: Axes, side: int, dim: int) -> float:
    axis, highest = axes.info[axes.outer[side].first_axis + dim], 0.0
    reach = (axis.high - axis.low) * SIDELOBE_REACH
    for point in range(math.ceil(axis.cell * RESPONSE_POINTS_PER_NODE), int(reach * RESPONSE_POINTS_PER_NODE) + 1):
        offset, height, peak = point / RESPONSE_POINTS_PER_NODE, 0.0, 1e-30
        for group in range(len(axes.slot_weights)):
            height += power(
                summed_response(axes, group, side, (offset * (dim == 0), offset * (dim == 1), offset * (dim == 2)))
            )
            peak += axes.slot_weights[group, side, : axes.outer[side].n_slots].sum() > 0
        highest = max(highest, height / peak)
    return highest

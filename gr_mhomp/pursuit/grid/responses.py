"""The correlation of two atoms, which depends on their offset alone, and its derivatives.

It is a product of one factor a side. A line or a full panel reads its factor from tables, one an
axis. Any other shape, and any side whose sensors count unequally, sums over its slots.
"""

import math

import numpy as np

from gr_mhomp.pursuit.grid.axes import RESPONSE_POINTS_PER_NODE, RESPONSE_TERMS, Axes, cycles_at, on_side
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import Lanes, load, scale_add, zero
from gr_mhomp.simd.products import phasor
from gr_mhomp.support.checks import Array


@inlined
def response(table: Array, axis: int, offset: float) -> tuple[complex, complex, complex]:
    """atom(u + offset)ᴴ atom(u) on one axis, and its first two derivatives."""
    point = np.rint(offset * RESPONSE_POINTS_PER_NODE)
    rest = offset - point / RESPONSE_POINTS_PER_NODE
    index = table.shape[1] // 2 + int(point)
    value, slope, half_bend = table[axis, index, RESPONSE_TERMS - 1], 0j, 0j
    for term in range(RESPONSE_TERMS - 2, -1, -1):
        half_bend = _horner(half_bend, rest, slope)
        slope = _horner(slope, rest, value)
        value = _horner(value, rest, table[axis, index, term])
    return value, slope, half_bend + half_bend


@inlined
def response_lanes(axes: Axes, axis: int, position: float, node: int) -> tuple[Lanes, Lanes]:
    """atom(n)ᴴ atom(position) on an outer axis, for sixteen nodes n from `node` on, and its slope along them."""
    table, offset = axes.outer_response, axes.info[axis].first_node - position
    point = round(offset * RESPONSE_POINTS_PER_NODE)
    rest = offset - point / RESPONSE_POINTS_PER_NODE
    column = table.shape[2] // 2 + point // RESPONSE_POINTS_PER_NODE + node
    first = (axis * RESPONSE_POINTS_PER_NODE + point % RESPONSE_POINTS_PER_NODE) * RESPONSE_TERMS
    value, slope = load(table, first + RESPONSE_TERMS - 1, column), zero()
    for term in range(RESPONSE_TERMS - 2, -1, -1):
        slope = scale_add(value, slope, rest)
        value = scale_add(load(table, first + term, column), value, rest)
    return value, slope


@inlined
def _horner(accumulated: complex, point: float, term: complex) -> complex:
    return complex(accumulated.real * point + term.real, accumulated.imag * point + term.imag)


@inlined
def fill_jet(
    axes: Axes, group: int, one: Array, other: Array, first: int, end: int, bends: bool, jet: Array
) -> complex:
    """atom(one)ᴴ atom(other) over the axes from `first` to `end`, which are whole sides.

    Its slope along axis a goes to jet[a, -1], and if asked its second derivatives to jet[a, b] for b ≤ a.
    """
    if not (_is_any_summed(axes) or end - first > 3):
        return _short_jet(axes.response, one, other, first, end, bends, jet)
    product, start, slopes = 1 + 0j, first, len(jet)
    while start < end:
        side, stop = axes.info[start].side, start + 1
        if side < len(axes.outer) and axes.outer[side].is_summed:
            own, stop = _summed_jet(axes, group, side, one, other, jet), start + axes.outer[side].n_dims
        else:
            own, jet[start, slopes], bend = response(axes.response, start, one[start] - other[start])
            if bends:
                jet[start, start] = bend
        for new in range(start, stop):
            if bends:
                for old in range(first, start):
                    jet[new, old] = jet[new, slopes] * jet[old, slopes]
                for also_new in range(start, new + 1):
                    jet[new, also_new] *= product
            jet[new, slopes] *= product
        for old in range(first, start):
            jet[old, slopes] *= own
            for older in range(first, old + 1 if bends else first):
                jet[old, older] *= own
        product, start = product * own, stop
    return product


@inlined
def _short_jet(table: Array, one: Array, other: Array, first: int, end: int, bends: bool, jet: Array) -> complex:
    """The same for up to three axes that have tables, written out so that it stays in registers."""
    second, third, slopes, flat = first + 1, first + 2, len(jet), (1 + 0j, 0j, 0j)
    a, a_slope, a_bend = response(table, first, one[first] - other[first]) if first < end else flat
    b, b_slope, b_bend = response(table, second, one[second] - other[second]) if second < end else flat
    c, c_slope, c_bend = response(table, third, one[third] - other[third]) if third < end else flat
    ab, ac, bc = a * b, a * c, b * c
    if first < end:
        jet[first, slopes] = a_slope * bc
        if bends:
            jet[first, first] = a_bend * bc
    if second < end:
        jet[second, slopes] = b_slope * ac
        if bends:
            jet[second, first], jet[second, second] = a_slope * b_slope * c, b_bend * ac
    if third < end:
        jet[third, slopes] = c_slope * ab
        if bends:
            jet[third, first], jet[third, second] = a_slope * c_slope * b, b_slope * c_slope * a
            jet[third, third] = c_bend * ab
    return ab * c


@kernel
def _summed_jet(axes: Axes, group: int, side: int, one: Array, other: Array, jet: Array) -> complex:
    this, places = axes.outer[side], axes.places
    here, there = on_side(this, one), on_side(this, other)
    offset = here[0] - there[0], here[1] - there[1], here[2] - there[2]
    value = x = y = z = xx = yx = yy = zx = zy = zz = 0j
    for slot in range(this.n_slots):
        term = _scaled(phasor(cycles_at(axes, side, slot, offset)), axes.slot_weights[group, side, slot])
        a, b, c = places[side, 0, slot], places[side, 1, slot], places[side, 2, slot]
        value, x, xx = value + term, x + _scaled(term, a), xx + _scaled(term, a * a)
        y, yx, yy = y + _scaled(term, b), yx + _scaled(term, b * a), yy + _scaled(term, b * b)
        z = z + _scaled(term, c)
        zx = zx + _scaled(term, c * a)
        zy = zy + _scaled(term, c * b)
        zz = zz + _scaled(term, c * c)
    first, slopes, share = this.first_axis, len(jet), 1 / this.n_slots
    once, twice = complex(0, 2 * math.pi * share), -4 * math.pi**2 * share
    jet[first, slopes], jet[first, first] = x * once, xx * twice
    if this.n_dims > 1:
        jet[first + 1, slopes], jet[first + 1, first], jet[first + 1, first + 1] = y * once, yx * twice, yy * twice
    if this.n_dims > 2:
        jet[first + 2, slopes], jet[first + 2, first] = z * once, zx * twice
        jet[first + 2, first + 1], jet[first + 2, first + 2] = zy * twice, zz * twice
    return value * share


@kernel
def summed_response(axes: Axes, group: int, side: int, offset: tuple[float, float, float]) -> complex:
    """One side's factor alone."""
    value, n_slots = 0j, axes.outer[side].n_slots
    for slot in range(n_slots):
        value += _scaled(phasor(cycles_at(axes, side, slot, offset)), axes.slot_weights[group, side, slot])
    return _scaled(value, 1 / n_slots)


@inlined
def _scaled(value: complex, factor: float) -> complex:
    return complex(value.real * factor, value.imag * factor)


@inlined
def axes_are_independent(axes: Axes) -> bool:
    """Whether a lone path's errors along them are."""
    return not (axes.is_general and _is_any_summed(axes))


@inlined
def _is_any_summed(axes: Axes) -> bool:
    found = False
    for side in axes.outer:
        found |= side.is_summed
    return found

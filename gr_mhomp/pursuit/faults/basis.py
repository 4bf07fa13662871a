"""The unknowns of a radio's gains, and how much of a residual they would explain.

An element has a complex gain of its own. The logarithm of the band's response is a Legendre series.
A filter with real taps has an even amplitude and an odd phase. The other terms are **skew**: they
are what a close echo makes, so they are fitted only when several paths show them.
"""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.method.outcome import BAD
from gr_mhomp.model.geometry import PILOTS
from gr_mhomp.model.layout import Layout
from gr_mhomp.pursuit.faults.sensors import LINE, Sensors, gain_unknowns
from gr_mhomp.pursuit.faults.survey import CROSS, POWERS, Survey
from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import LANES, load, planes, round_up, scale_add, total, zero
from gr_mhomp.simd.products import power
from gr_mhomp.simd.statistics import gamma_level
from gr_mhomp.support.checks import Array

_MAX_DEGREE = 16  # a higher one follows steeper filters, and passes for more of a true path's echoes
_PILOTS_PER_DEGREE = 4  # with fewer the series rings between them
_FEWEST_PILOTS = 4  # on fewer, paths cannot show that they share the chains' gains
_MAX_ELEMENTS = 256  # a step costs the cube of their number
_USUAL = 0.06  # the variance of a rough calibration: 1.5 dB and 10 degrees RMS
_DEVIATIONS = 3.3  # about one clean frame in two thousand shows unequal chains
TERM_COST = 3.0  # noise variances that one part of one term must explain to count
BAND_COST = 6.0  # and all of them together, besides; lower names a filter on more clean frames
SKEW_COST = 18.0  # the same for the skew terms: more than a path, so that one path's tilt is taken for an echo


@dataclass(frozen=True, eq=False)
class Basis(Bundle):
    first: Array  # (5,) where each side's complex unknowns start, and the last side's end
    legendre: Array  # planes (degree + 2, size) over the pilots in use, held level beyond them
    span: Array  # (2,) the positions of the first and the last of those

    @classmethod
    def of(cls, layout: Layout) -> "Basis":
        line = layout.axes[-1]
        n_pilots = line.size if line.frame_axis == PILOTS else 0
        sizes = [side.sensors.size * bool(side.axes) for side in layout.sides[:LINE]]
        counts = [size * (size <= _MAX_ELEMENTS and n_pilots >= _FEWEST_PILOTS) for size in sizes]
        degree = min(_MAX_DEGREE, n_pilots // _PILOTS_PER_DEGREE)
        return cls(np.cumsum([0, *counts, degree]), planes(degree + 2, round_up(line.size, LANES)), np.zeros(2))


@kernel
def span_band(axes: Axes, sensors: Sensors, basis: Basis) -> None:
    """Bring basis.legendre up to date with the pilots in use."""
    order, positions, table = sensors.ascending, axes.ruler.positions, basis.legendre
    first, last = 0, len(order) - 1
    while sensors.state[LINE, order[first]] >= BAD:
        first += 1
    while sensors.state[LINE, order[last]] >= BAD:
        last -= 1
    low, high = positions[order[first]], positions[order[last]]
    if low == basis.span[0] and high == basis.span[1]:
        return
    basis.span[0], basis.span[1] = low, high
    for sensor in range(len(order)):
        x = min(max((2 * positions[sensor] - low - high) / (high - low + 1e-30), -1.0), 1.0)
        before, value = 0.0, 1.0
        for degree in range(len(table)):
            table[degree, 0, sensor] = value
            before, value = value, ((2 * degree + 1) * x * value - degree * before) / (degree + 1)


@inlined
def element_threshold(side: np.record) -> float:
    """What its gains explain by chance, in noise variances."""
    return gamma_level(max(gain_unknowns(side) / 2, 0.5), _DEVIATIONS)


@kernel
def band_sums(axes: Axes, survey: Survey, basis: Basis, degree: int) -> tuple[complex, float]:
    """The error's correlation with the channel times one term, and the energy of that product."""
    cross, energy = zero(), zero()
    for column in range(0, survey.line.shape[2], LANES):
        term = load(basis.legendre, degree, column)
        weighted = scale_add(zero(), term, load(axes.line_weights, 0, column))
        cross = scale_add(cross, load(survey.line, CROSS, column), weighted)
        energy = scale_add(energy, load(survey.line, POWERS, column), scale_add(zero(), weighted, term))
    return total(cross), total(energy).imag + 1e-30


@inlined
def is_skew(part: int) -> bool:
    """Of the band's series, counted from the amplitude of degree 1: an odd amplitude or an even phase."""
    return ((part >> 1) + part) & 1 == 0


@inlined
def term_price(snr: float) -> float:
    """Of one part of one term, in nats."""
    return 1 + math.log(1 + 2 * snr) / 2


@inlined
def size_price(variance: float, n_free: float) -> float:
    """Wide gains or strays pay more, so that they do not pass for several paths at one delay."""
    return 2 * n_free * min(variance / _USUAL, 3.0)


@kernel
def chain_evidence(sensors: Sensors, survey: Survey, basis: Basis, side: int, noise_var: float) -> float:
    """The energy that one side's gains would explain, roughly, or zero if that may be chance."""
    energy = 0.0
    for sensor in range(basis.first[side + 1] - basis.first[side]):
        fitted = survey.elements[POWERS, side, sensor].imag + 1e-30
        energy += sensors.weight[side, sensor] * power(survey.elements[CROSS, side, sensor]) / fitted
    return energy if energy > element_threshold(sensors.sides[side]) * noise_var else 0.0


@kernel
def band_evidence(axes: Axes, survey: Survey, basis: Basis, noise_var: float) -> float:
    """The same for the band's response, without its skew terms."""
    energy, chance = 0.0, BAND_COST * noise_var
    for index in range(basis.first[LINE + 1] - basis.first[LINE]):
        cross, fitted = band_sums(axes, survey, basis, index + 1)
        part = cross.imag if is_skew(2 * index) else cross.real
        if part * part > TERM_COST * noise_var * fitted:
            energy, chance = energy + part * part / fitted, chance + TERM_COST * noise_var
    return energy if energy > chance else 0.0

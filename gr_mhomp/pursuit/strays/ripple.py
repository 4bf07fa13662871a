"""The same forecast for the band: would one response, shared by all paths, replace the ghosts in their directions?

A path and its neighbours in its own direction are one path with a response across the band. Under a filter all
those responses are alike. Under echoes off the ground each is its own.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from gr_mhomp.pursuit.faults.basis import BAND_COST, SKEW_COST, TERM_COST, Basis, band_sums, is_skew, term_price
from gr_mhomp.pursuit.faults.survey import Survey
from gr_mhomp.pursuit.grid.axes import Axes, offset_between
from gr_mhomp.pursuit.noise import NoiseTest
from gr_mhomp.pursuit.path_set import PathSet, gain_product
from gr_mhomp.pursuit.strays.ghosts import NO_FAMILY, Ghosts, band_family, root_of, saving
from gr_mhomp.pursuit.strays.model import side_overlap
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.products import phasor
from gr_mhomp.support.checks import Array

_ROUGHNESS = 0.2  # of a weaker path's response: what its few ghosts miss of the strongest's shape
_POINTS = 12  # across the band; they tell a Legendre series up to one degree less


@dataclass(frozen=True, eq=False)
class Ripple(Bundle):
    places: Array  # (points,) Gauss's, from 0 to 1
    projection: Array  # (degrees, points) onto the orthonormal Legendre terms from degree 1 on
    response: Array  # (points,) of one path
    shared: Array  # (2 degrees,) the paths' log responses, each times its SNR, as in `GainFit.series`

    @classmethod
    def of(cls) -> "Ripple":
        x, weights = legendre.leggauss(_POINTS)
        terms = legendre.legvander(x, _POINTS - 1) * np.sqrt(2 * np.arange(_POINTS) + 1)
        projection = np.ascontiguousarray(terms.T[1:] * weights / 2)
        return cls((x + 1) / 2, projection, np.zeros(_POINTS, complex), np.zeros(2 * len(projection)))


@kernel
def band_leads(
    axes: Axes,
    test: NoiseTest,
    paths: PathSet,
    worth: Array,
    count: int,
    noise_var: float,
    ghosts: Ghosts,
    basis: Basis,
    survey: Survey,
    ripple: Ripple,
) -> tuple[float, float]:
    """After `find_ghosts` and a survey: without the skew terms, and with them."""
    saved = beyond_first = costliest = summed = spread = loudest = strongest = 0.0
    ripple.shared.fill(0)
    for parent in range(count):
        if ghosts.family[parent] != NO_FAMILY:
            continue
        own, largest = 0.0, 0.0
        for path in range(count):
            if ghosts.family[path] == band_family(axes) and root_of(ghosts, path) == parent:
                each = saving(test, path, worth[path] / noise_var, ghosts.share[path])
                own, largest = own + each, max(largest, each)
        snr = ghosts.energy[parent] / noise_var
        if own:
            snr *= _log_response(axes, paths, count, parent, ghosts, basis.span, ripple)
            energy = _add_terms(snr, ripple)
            spread, loudest = spread + energy, max(loudest, energy)
        beyond_first, strongest = (own - largest, snr) if snr > strongest else (beyond_first, strongest)
        saved, summed = saved + own, summed + snr
        costliest = max(costliest, largest)
    if not saved:
        return 0.0, 0.0
    for degree in range(1, 1 + min(len(ripple.projection), len(basis.legendre) - 2)):  # and what no ghost has taken
        left = band_sums(axes, survey, basis, degree)[0] * math.sqrt(2 * degree + 1) / noise_var
        ripple.shared[2 * degree - 2] += left.real
        ripple.shared[2 * degree - 1] += left.imag * (degree > 1)
    even_price, even_misfit, skew_price, skew_misfit = BAND_COST, spread, max(SKEW_COST, costliest), 0.0
    for part in range(len(ripple.shared)):
        energy = ripple.shared[part] ** 2 / summed
        if energy > TERM_COST and is_skew(part):
            skew_price, skew_misfit = skew_price + term_price(energy), skew_misfit - energy
        elif energy > TERM_COST:
            even_price, even_misfit = even_price + term_price(energy), even_misfit - energy
    doubt = _ROUGHNESS * (spread - loudest)
    even = saved - even_price - max(even_misfit - doubt, min(even_misfit, 0.0))
    skew = saved - even_price - skew_price - max(even_misfit + skew_misfit - doubt, 0.0)
    return max(even, beyond_first - even_price - SKEW_COST), skew  # the strongest may also keep one true echo


@inlined
def _log_response(
    axes: Axes, paths: PathSet, count: int, parent: int, ghosts: Ghosts, span: Array, ripple: Ripple
) -> float:
    """Fill ripple.response; return its mean power."""
    values, there = ripple.response, paths.position[parent]
    values.fill(1)
    for path in range(count):
        if ghosts.family[path] == band_family(axes) and root_of(ghosts, path) == parent:
            gain = gain_product(paths.gain, parent, path) / ghosts.energy[parent]
            for side in range(len(axes.outer)):
                gain *= side_overlap(axes, 0, side, there, paths.position[path], ghosts.jet)
            offset = offset_between(axes.info[-1], paths.position[path, -1], there[-1])
            for point in range(len(values)):
                values[point] += gain * phasor(-(span[0] + ripple.places[point] * (span[1] - span[0])) * offset)
    mean, before, phase = 0.0, 1 + 0j, 0.0
    for point in range(len(values)):
        value = values[point]
        size = value.real**2 + value.imag**2 + 1e-12
        phase, before = phase + cmath.phase(value * before.conjugate()), value
        values[point], mean = complex(math.log(size) / 2, phase), mean + size / len(values)
    return mean


@inlined
def _add_terms(snr: float, ripple: Ripple) -> float:
    """Returns their energy. A slope of phase is a delay, and is left out."""
    energy = 0.0
    for degree in range(len(ripple.projection)):
        term = 0j
        for point in range(len(ripple.response)):
            term += ripple.projection[degree, point] * ripple.response[point]
        phase = term.imag if degree else 0.0
        ripple.shared[2 * degree] += snr * term.real
        ripple.shared[2 * degree + 1] += snr * phase
        energy += snr * (term.real**2 + phase**2)
    return energy

"""Interpolation along the line.

A correlation is band-limited in the parameter, so sixteen nodes of the oversampled line give it
at any point between them.
"""

import math

import numpy as np

from gr_mhomp.model.atoms import atoms
from gr_mhomp.pursuit.grid.start_level import StartLevel
from gr_mhomp.simd.jit import inlined
from gr_mhomp.simd.lanes import LANES, Lanes, load, scale_add, zero
from gr_mhomp.support.checks import Array

_TAPS_BEFORE = 7  # a point between nodes m and m + 1 is read from nodes m - 7 to m + 8
_TAP_TERMS = 10  # fewer are faster, and would add to the taps' own error


def design_taps(level: StartLevel) -> tuple[Array, float]:
    """Tap weights as polynomials (terms, taps) in the offset from midway, and their worst error."""
    band = np.abs(level.positions).max() * np.cos(np.linspace(0, np.pi, 129))
    offsets = 0.5 * np.cos(np.linspace(0, np.pi, 33))
    nodes = atoms(band, np.arange(LANES) - _TAPS_BEFORE - 0.5)
    wanted = atoms(band, offsets)
    weights = np.linalg.lstsq(nodes, wanted, rcond=1e-8)[0].real
    series = np.polynomial.polynomial.polyfit(offsets, weights.T, _TAP_TERMS - 1)
    return series, float(np.abs(nodes @ np.polynomial.polynomial.polyval(offsets, series) - wanted).max())


@inlined
def taps_at(taps: Array, line: np.record, position: float) -> tuple[int, Lanes, Lanes]:
    """The first node to read, and the weights that give the value and the slope at `position`."""
    below = math.floor(position)
    offset = position - below - 0.5
    weights, slopes = load(taps, len(taps) - 1, 0), zero()
    for term in range(len(taps) - 2, -1, -1):
        slopes = scale_add(weights, slopes, offset)
        weights = scale_add(load(taps, term, 0), weights, offset)
    return (below - _TAPS_BEFORE - int(line.first_node)) % line.n_nodes, weights, slopes

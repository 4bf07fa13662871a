"""How many paths a frame holds at the least, through any radio.

Whatever the arrays do to it, a path is one response at the last array times one at all else: at its delay, a matrix of
rank one. The matrices' fourth moments so give the sum of the paths' squared powers, and no path has to be found.
"""

import math

from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.pursuit.grid.footprints import Footprints
from gr_mhomp.pursuit.grid.transform import Spectra
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import LANES, add_power, conjugate, load, multiply_add, scale_add, total, zero

_DEVIATIONS = 2.0  # by which the count errs toward few paths


@kernel
def fewest_paths(axes: Axes, spectra: Spectra, footprints: Footprints, noise_var: float) -> float:
    """(Σ p)² / Σ p² over their powers p: their number, if they are equally strong. One path has a footprint."""
    n_nodes, n_samples = axes.info[-1].n_nodes, len(spectra.by_row)
    n_columns = axes.outer[-1].n_slots if len(axes.outer) else 1
    energy, squares, fourths, grams = _moments(spectra, n_nodes, n_columns)
    lobe = _lobe_nodes(footprints, n_nodes)
    by_chance = (n_columns + n_samples / n_columns) / (n_samples + 1)  # of `squares`, in `grams` of Gaussian matrices
    deviation = math.sqrt(2 * fourths * lobe) / n_samples
    of_paths = (max(grams - by_chance * squares, 0.0) + _DEVIATIONS * deviation) / max(1 - by_chance, 1e-9)
    return max(energy - n_nodes * n_samples * noise_var, 0.0) ** 2 / (lobe * min(of_paths, squares))


@inlined
def _moments(spectra: Spectra, n_nodes: int, n_columns: int) -> tuple[float, float, float, float]:
    """Sums over the nodes' Gram matrices: of the trace, its square, its fourth power, and of the squared norm."""
    rows, energy, squares, fourths, grams = spectra.by_row, zero(), zero(), zero(), zero()
    for column in range(0, n_nodes, LANES):
        trace = zero()
        for one in range(n_columns):
            for other in range(one + 1):
                entry = zero()
                for first in range(0, len(rows), n_columns):
                    left, right = load(rows, first + one, column), load(rows, first + other, column)
                    entry = multiply_add(entry, conjugate(left), right)
                grams = scale_add(grams, add_power(zero(), entry), 1.0 if other == one else 2.0)
                trace = trace + entry if other == one else trace
        energy, squares = energy + trace, add_power(squares, trace)
        fourths = add_power(fourths, add_power(zero(), trace))
    return total(energy).real, total(squares).real, total(fourths).real, total(grams).real


@inlined
def _lobe_nodes(footprints: Footprints, n_nodes: int) -> float:
    """That one path fills, by the same measure."""
    energy, squares = zero(), zero()
    for column in range(0, n_nodes, LANES):
        powers = add_power(zero(), load(footprints.line, 0, column))
        energy, squares = energy + powers, add_power(squares, powers)
    return float(total(energy).real ** 2 / total(squares).real)

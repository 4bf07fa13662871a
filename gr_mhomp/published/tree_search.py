"""Algorithm 1 as published."""

import math

import numpy as np

from gr_mhomp.simd.jit import entry_point
from gr_mhomp.simd.products import correlation, from_samples, highest, phasor, power
from gr_mhomp.support.checks import Array


@entry_point
def search_tree(
    rows: Array,
    positions: Array,
    low: float,
    width: float,
    steps: int,
    atoms: Array,
    row: Array,
    scores: Array,
    correlations: Array,
) -> tuple[float, int, int]:
    """Returns the centre of the leaf reached, its row in `correlations`, and the correlations run.

    `positions` are measured from the aperture's centre. The scratch arrays have one row a
    branch: `atoms` planes, `scores` and `correlations`; `row` is planes for one row of the signal.
    """
    branching, size = len(atoms), len(positions)
    centre, winner, performed = low + width / 2, 0, 0
    for _ in range(steps):
        width /= branching
        first_centre = centre - (branching - 1) / 2 * width
        for child in range(branching):
            for sensor in range(size):
                span = width * positions[sensor]
                sinc = phasor(span / 2).imag / (math.pi * span) if abs(span) > 1e-9 else 1.0
                value = phasor(-positions[sensor] * (first_centre + child * width))
                atoms[child, 0, sensor], atoms[child, 1, sensor] = value.real * sinc, value.imag * sinc
        scores.fill(0)
        for index in range(len(rows)):
            from_samples(rows[index], row)
            for child in range(branching):
                correlations[child, index] = correlation(atoms, child, row, size)
                scores[child] += power(np.complex128(correlations[child, index]))
        winner = highest(scores)
        centre = first_centre + winner * width
        performed += branching
    return centre, winner, performed

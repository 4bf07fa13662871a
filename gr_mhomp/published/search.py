"""The paper's one-axis searches: hierarchical (Algorithm 1) and exhaustive."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gr_mhomp.method.options import MAX_BRANCHING, MAX_STEPS
from gr_mhomp.model.atoms import aperture_centre, atoms
from gr_mhomp.published.tree_search import search_tree
from gr_mhomp.simd.lanes import STRIP, planes, round_up
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array, for_kernels

_CHUNK_SCORES = 2**21


class Selection(NamedTuple):
    parameter: float
    """The centre of the winning atom."""
    correlation: Array
    """The signal's inner product with that atom, of unit norm, along the searched axis."""
    multiplications: int


def hierarchical_search(
    signal: ArrayLike, positions: ArrayLike, window: tuple[float, float], branching: int = 2, steps: int = 12
) -> Selection:
    """Find the parameter in `window` whose atom best matches `signal` along its last axis.

    Each step splits the interval into `branching` meta-atoms and keeps the one that collects
    the most energy over the other axes. The result's `correlation` has those axes, ready for
    the search along the next one.
    """
    sensors = checks.real_vector("positions", positions)
    samples = np.asarray(signal, np.complex64)
    if samples.ndim == 0 or samples.shape[-1] != len(sensors) or samples.size == 0:
        raise ValueError(f"signal must have shape (..., {len(sensors)}) to match positions, got {samples.shape}")
    if not np.all(np.isfinite(samples)):
        raise ValueError("signal holds NaN or infinity")
    low, high = checks.interval("window", window)
    branching = checks.whole_number("branching", branching, 2, MAX_BRANCHING)
    search = TreeSearch(sensors, low, high, branching, checks.whole_number("steps", steps, 1, MAX_STEPS))
    found = search(samples.reshape(-1, len(sensors)))
    return found._replace(correlation=found.correlation.reshape(samples.shape[:-1]))


class TreeSearch:
    def __init__(self, positions: Array, low: float, high: float, branching: int, steps: int) -> None:
        self._centre = aperture_centre(positions)
        self._offsets = positions - self._centre
        self._low, self._width, self._branching, self._steps = low, high - low, branching, steps
        self._leaf_norm = np.linalg.norm(np.sinc(self._offsets * self._width / float(branching) ** steps))

    def __call__(self, rows: Array) -> Selection:
        """Search complex64 `rows`, shaped (any, sensors)."""
        columns = round_up(rows.shape[1], STRIP)
        correlations = np.empty((self._branching, len(rows)), np.complex64)
        parameter, winner, performed = search_tree(
            for_kernels(rows),
            self._offsets,
            self._low,
            self._width,
            self._steps,
            planes(self._branching, columns),
            planes(1, columns),
            np.empty(self._branching),
            correlations,
        )
        phase = np.exp(2j * np.pi * self._centre * parameter)
        correlation = correlations[winner] * np.complex64(phase / self._leaf_norm)
        return Selection(parameter, correlation, performed * rows.size)


class GridSearch:
    """Every atom of a dictionary, correlated by BLAS. Finds the index of the best."""

    def __init__(self, conjugate_atoms: Array) -> None:
        self._conjugate_atoms = conjugate_atoms

    def __call__(self, rows: Array) -> tuple[int, Array, int]:
        best_score, best_index, best_correlation, multiplications = -1.0, 0, rows[:, 0], 0
        chunk = max(1, _CHUNK_SCORES // len(rows))
        for start in range(0, len(self._conjugate_atoms), chunk):
            correlations = self._conjugate_atoms[start : start + chunk] @ rows.T
            multiplications += len(correlations) * rows.size
            parts = correlations.view(np.float32)
            scores = np.einsum("ij,ij->i", parts, parts)
            winner = int(scores.argmax())
            if scores[winner] > best_score:
                best_score, best_index, best_correlation = scores[winner], start + winner, correlations[winner]
        return best_index, best_correlation, multiplications


def leaf_centres(low: float, high: float, count: int) -> Array:
    """The grid that a tree with `count` leaves ends on."""
    return low + (np.arange(count) + 0.5) * (high - low) / count


def conjugate_dictionary(positions: Array, parameters: Array) -> Array:
    """Conjugate unit-norm atoms as complex64 rows."""
    result = np.empty((len(parameters), len(positions)), np.complex64)
    for start in range(0, len(parameters), 1024):
        result[start : start + 1024] = atoms(-parameters[start : start + 1024], positions) / np.sqrt(len(positions))
    return result

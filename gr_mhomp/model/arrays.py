"""Element positions: common shapes, and the checks on what a user gives."""

import math
from typing import Any

import numpy as np

from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

MAX_ELEMENTS = 1024


def centred(count: int) -> Array:
    return np.arange(count) - (count - 1) / 2


def uniform_array(side: str, count: int, spacing_wavelengths: float) -> Array:
    """Centred positions along x; `side` is "rx" or "tx", for the error message."""
    count = checks.whole_number(f"n_{side}", count, 1, MAX_ELEMENTS)
    return centred(count) * checks.finite_number(f"{side}_spacing_wavelengths", spacing_wavelengths, above=0)


def panel(
    rows: int, columns: int, spacing_wavelengths: float | tuple[float, float] = 0.5, *, polarisations: int = 1
) -> Array:
    """Positions (n, 3) in the y-z plane, facing +x: row by row from the lowest, and y rising in each.

    The spacing is one number, or that of the rows and that of the columns. Each polarisation lists
    the whole panel once more; give their number as the groups.
    """
    rows = checks.whole_number("rows", rows, 1, MAX_ELEMENTS)
    columns = checks.whole_number("columns", columns, 1, MAX_ELEMENTS // rows)
    copies = checks.whole_number("polarisations", polarisations, 1, MAX_ELEMENTS // (rows * columns))
    spacings = checks.real_vector("spacing_wavelengths", spacing_wavelengths)
    if len(spacings) not in (1, 2) or spacings.min() <= 0:
        raise ValueError(f"spacing_wavelengths must be one or two numbers above 0, got {spacing_wavelengths!r}")
    return np.array([(0, y, z) for z in centred(rows) * spacings[0] for y in centred(columns) * spacings[-1]] * copies)


def circle(count: int, radius_wavelengths: float | None = None) -> Array:
    """Positions (count, 3) in the x-y plane, from +x toward +y. By default neighbours are 0.45 wavelengths apart."""
    count = checks.whole_number("count", count, 3, MAX_ELEMENTS)
    if radius_wavelengths is None:
        radius_wavelengths = 0.45 / (2 * math.sin(math.pi / count))
    turns = 2 * np.pi * np.arange(count) / count
    radius = checks.finite_number("radius_wavelengths", radius_wavelengths, above=0)
    return radius * np.c_[np.cos(turns), np.sin(turns), np.zeros(count)]


def in_space(positions: Array) -> Array:
    """(n, 3), from either form of positions."""
    return positions if positions.ndim == 2 else np.outer(positions, (1.0, 0.0, 0.0))


def checked_array(side: str, positions: Any, groups: Any) -> tuple[Array, Array | None]:
    """Read-only copies of both."""
    name = f"{side}_positions"
    try:
        shape = np.shape(positions)
    except ValueError:
        raise ValueError(f"{name} must be a flat list of real numbers, or rows of (x, y, z)") from None
    if len(shape) > 1 and shape[1:] != (3,):
        advice = "; transpose it" if len(shape) == 2 and shape[0] == 3 else ""
        raise ValueError(f"{name} must be a flat list or rows of (x, y, z), but its shape is {shape}{advice}")
    places = checks.real_vector(name, np.ravel(positions)).reshape(shape or 1)
    if not 1 <= len(places) <= MAX_ELEMENTS:
        raise ValueError(f"{name} must hold 1 to {MAX_ELEMENTS} values, got {len(places)}")
    labels = None if groups is None else _checked_groups(f"{side}_groups", groups, len(places))
    if len(np.unique(places if labels is None else np.c_[places, labels], axis=0)) < len(places):
        advice = f"; if the elements are polarisations, give {side}_groups" if labels is None else " in one group"
        raise ValueError(f"{name} holds the same value twice{advice}")
    return places, labels


def checked_weights(side: str, weights: Any, n_elements: int) -> Array | None:
    """A read-only copy."""
    if weights is None:
        return None
    name = f"{side}_weights"
    try:
        matrix = np.array(weights, complex)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a matrix of numbers, with a row for each port") from None
    if matrix.ndim != 2 or matrix.shape[1] != n_elements or not 1 <= len(matrix) <= MAX_ELEMENTS:
        advice = "; transpose it" if matrix.ndim == 2 and len(matrix) == n_elements else ""
        raise ValueError(
            f"{name} must be shaped (1 to {MAX_ELEMENTS} ports, {n_elements} elements), got {matrix.shape}{advice}"
        )
    if not (np.isfinite(matrix).all() and matrix.any()):
        raise ValueError(f"{name} must be finite, and not all zero")
    matrix.setflags(write=False)
    return matrix


def _checked_groups(name: str, groups: Any, count: int) -> Array:
    if np.size(groups) == 1 < count:  # that many equal runs
        n_groups = checks.real_vector(name, np.ravel(groups))[0]
        if n_groups < 1 or n_groups % 1 or count % n_groups:
            raise ValueError(f"{name} is {n_groups:g}, which does not part {count} elements into equal groups")
        groups = np.arange(count) // (count // n_groups)
    values = checks.real_vector(name, groups.astype(int) if getattr(groups, "dtype", None) == np.bool_ else groups)
    if len(values) != count or np.any(values != np.rint(values)) or np.abs(values).max() > 2**31:
        raise ValueError(f"{name} must hold one whole number for each of the {count} elements")
    labels = values.astype(np.int64)
    labels.setflags(write=False)
    return labels


def group_indices(groups: Array | None, count: int) -> Array:
    """Each element's group, counted from 0 in the order of their numbers."""
    return np.zeros(count, np.int64) if groups is None else np.unique(groups, return_inverse=True)[1]

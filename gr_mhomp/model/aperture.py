"""An array's shape: which components of a direction it can tell, and whether they separate."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from gr_mhomp.model.arrays import group_indices, in_space
from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.support.checks import Array

_SAME_WAVELENGTHS = 1e-4  # closer places are one; that costs under -64 dB
_FLAT_WAVELENGTHS = 1e-3  # an array this thin has no depth: surveyed positions are rounded
_LOBE_REACH = 1.7  # between two unit vectors; further out lies the other end of any half-wavelength array
_LOBE_POINTS_PER_CELL = 4
_MOST_LOBE_POINTS = 2**21


@dataclass(frozen=True, eq=False)
class Aperture:
    """Groups are laid over each other, since each one's own gain absorbs where it stands.

    A **slot** is a place that any of them then holds. A path from the unit vector d has the parameters -basis · d.
    """

    basis: Array
    """(dimensions, 3), orthonormal: none for a lone element, up to three for an array with depth."""
    places: Array
    """(dimensions, slots)"""
    factors: tuple[Array, ...]
    """For a line or a full panel, the places along each axis, the last changing fastest in the slots. Else empty."""
    elements: Array
    """(groups, slots): the element in each, or -1."""
    origins: Array
    """(groups, 3): where each one's places are measured from."""

    @classmethod
    def of(cls, positions: Array, groups: Array | None) -> "Aperture":
        points, group = in_space(positions), group_indices(groups, len(positions))
        if not group.any() and not np.ptp(points[:, 1:], axis=0).any() and len(points) > 1:
            elements = np.arange(len(points))[None]
            return cls(np.eye(1, 3), points.T[:1], (points[:, 0],), elements, points[:1] * (0, 1, 1))
        origins = np.array([points[group == each].mean(axis=0) for each in range(group.max() + 1)])
        offsets = points - origins[group]
        principal = np.linalg.svd(offsets, full_matrices=False)[2]
        basis = _pointing_forward(principal[np.abs(offsets @ principal.T).max(axis=0) > _FLAT_WAVELENGTHS])
        places, slot = _merged(offsets @ basis.T)
        factors: tuple[Array, ...] = ()
        if len(np.unique(group * len(places) + slot)) < len(points):  # too close to part, so each keeps its slot
            places, slot = offsets @ basis.T, np.arange(len(points))
        elif len(places) * len(origins) == len(points) and len(basis) == 1:
            factors = (places[:, 0],)
        elif len(places) * len(origins) == len(points) and len(basis) == 2 and (found := _as_panel(places @ basis)):
            basis, factors, order = found
            places, slot = np.stack(np.meshgrid(*factors, indexing="ij"), axis=-1).reshape(-1, 2), order[slot]
        elements = np.full((len(origins), len(places)), -1)
        elements[group, slot] = np.arange(len(points))
        return cls(basis, places.T, factors, elements, origins)

    @property
    def n_dims(self) -> int:
        return len(self.basis)

    @property
    def lies_along_x(self) -> bool:
        return self.n_dims == 1 and self.basis[0, 0] > 1 - 1e-9

    @property
    def has_azimuth(self) -> bool:
        """Whether a path's direction takes two angles to give."""
        return self.n_dims > 1 or (self.n_dims == 1 and not self.lies_along_x)

    @property
    def normal(self) -> Array:
        """Toward the side on which a flat array's paths are reported; zero for any other."""
        return _pointing_forward(np.cross(*self.basis)[None])[0] if self.n_dims == 2 else np.zeros(3)

    @property
    def spreads(self) -> Array:
        """The elements' standard deviation along each dimension."""
        return self.places[:, np.nonzero(self.elements >= 0)[1]].std(axis=1)

    @property
    def middle(self) -> Array:
        """Of all its elements, in space."""
        group, slot = np.nonzero(self.elements >= 0)
        return (self.origins[group] + self.places.T[slot] @ self.basis).mean(axis=0)

    def from_middle(self) -> Array:
        """(groups, slots, dimensions): where the slots truly lie."""
        return ((self.origins - self.middle) @ self.basis.T)[:, None] + self.places.T

    @functools.cached_property
    def highest_sidelobe(self) -> float:
        """As a share of the main lobe's power. An axis too short to have a lobe counts by its far end."""
        halves = np.ceil(_LOBE_REACH * _LOBE_POINTS_PER_CELL * (12**0.5 * self.spreads + 1))
        halves = np.minimum(halves, _MOST_LOBE_POINTS ** (1 / self.n_dims) // 2).astype(int)
        grids = [np.linspace(-_LOBE_REACH, _LOBE_REACH, 2 * half + 1) for half in halves]
        response = np.zeros([len(grid) for grid in grids])
        for held in self.elements >= 0:
            *others, last = (atoms(grid, places[held]) for grid, places in zip(grids, self.places, strict=True))
            for index in np.ndindex(response.shape[:-1]):
                weights = np.prod([np.ones(held.sum()), *(each[i] for each, i in zip(others, index, strict=True))], 0)
                response[index] += np.abs(last @ weights) ** 2 / held.sum()
        response /= response.max()
        far_end = response[(*halves[:-1], 0)]
        response[sum(each**2 for each in np.ix_(*grids)) > _LOBE_REACH**2] = 0
        is_peak = response == ndimage.maximum_filter(response, 3, mode="constant")
        is_peak[tuple(halves)] = False
        return float(response[is_peak].max(initial=far_end))


@functools.lru_cache(16)
def apertures_of(geometry: Geometry) -> tuple[Aperture, Aperture]:
    return Aperture.of(geometry.rx_positions, geometry.rx_groups), Aperture.of(
        geometry.tx_positions, geometry.tx_groups
    )


def _pointing_forward(vectors: Array) -> Array:
    """Each with its largest component positive; of equal ones, the first."""
    largest = np.round(np.abs(vectors), 9).argmax(axis=1)
    return vectors * np.sign(vectors[np.arange(len(vectors)), largest])[:, None]


def _merged(points: Array) -> tuple[Array, Array]:
    """The distinct ones, and each point's index among them."""
    first = (np.abs(points[:, None] - points).max(axis=2, initial=0) < _SAME_WAVELENGTHS).argmax(axis=1)
    index = np.unique(first, return_inverse=True)[1]
    return np.array([points[index == each].mean(axis=0) for each in range(index.max() + 1)]), index


def _as_panel(points: Array) -> tuple[Array, tuple[Array, ...], Array] | None:
    """If these points of a plane are a full grid: its axes, the places along them, and each point's slot."""
    steps = points[1:] - points[0]
    along = steps[np.linalg.norm(steps, axis=1).argmin()]  # in a grid, the nearest neighbour lies along an axis
    across = steps - np.outer(steps @ along, along) / (along @ along)
    basis = np.array([along, across[np.linalg.norm(across, axis=1).argmax()]])
    basis = _pointing_forward(basis / np.linalg.norm(basis, axis=1, keepdims=True))
    (first, row), (second, column) = (_merged(points @ axis[:, None]) for axis in basis)
    if len(first) * len(second) != len(points):
        return None
    return basis, (first[:, 0], second[:, 0]), row * len(second) + column

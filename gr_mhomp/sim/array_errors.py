"""Simulated arrays whose response to a path is no plane wave."""

from dataclasses import dataclass

import numpy as np

from gr_mhomp.model.arrays import in_space
from gr_mhomp.model.geometry import RX, TX, Geometry
from gr_mhomp.model.paths import Paths, channel_of, directions
from gr_mhomp.support.checks import Array

ARRAY_ERRORS = ("coupling", "misplaced", "patterns", "cables")
_COUPLING = 10 ** (-15 / 20)  # between elements up to half a wavelength apart; further off it falls as 1 / distance
_MISPLACED_WAVELENGTHS = 0.02  # RMS, along each axis
_RIPPLE = 0.17  # RMS over all directions: 1 dB and 7 degrees
_SCATTERERS, _SCATTERER_WAVELENGTHS = 3, 0.3  # on each element, which make that ripple
_CABLE_CELLS = 0.05  # RMS


@dataclass(frozen=True, eq=False)
class RealArray:
    """An element hears a path at its own place and by way of a few scatterers, then leaks to the others."""

    offsets: Array
    """(elements, 1 + scatterers, 3), in wavelengths from where it should be."""
    strengths: Array
    """(elements, 1 + scatterers)"""
    leakage: Array
    """(elements, elements)"""
    cables: Array
    """(elements, pilots), with no phase in the middle of the band."""

    @classmethod
    def draw(cls, faults: tuple[str, ...], positions: Array, band: Array, rng: np.random.Generator) -> "RealArray":
        """`band` runs from -1/2 to 1/2 over the pilots. One element alone has no errors."""
        places, count = in_space(positions), len(positions)
        has = {name: name in faults and count > 1 for name in ARRAY_ERRORS}
        offsets = rng.normal(0, _SCATTERER_WAVELENGTHS, (count, 1 + _SCATTERERS, 3))
        offsets[:, 0] *= has["misplaced"] * _MISPLACED_WAVELENGTHS / _SCATTERER_WAVELENGTHS
        strengths = rng.normal(0, _RIPPLE / np.sqrt(2 * _SCATTERERS), (count, 1 + _SCATTERERS, 2)) @ [1, 1j]
        strengths *= has["patterns"]
        strengths[:, 0] = 1
        apart = np.linalg.norm(places[:, None] - places, axis=2)
        leakage = has["coupling"] * _COUPLING * np.exp(2j * np.pi * (rng.random() - apart)) / np.maximum(2 * apart, 1)
        np.fill_diagonal(leakage, 1)
        delays = has["cables"] * rng.normal(0, _CABLE_CELLS, count)
        return cls(offsets, strengths, leakage, np.exp(-2j * np.pi * np.outer(delays, band)))

    def errors(self, toward: Array) -> Array:
        """(elements, paths): each element's response to unit vectors (3, paths), over its ideal one."""
        return np.einsum("es,esp->ep", self.strengths, np.exp(2j * np.pi * self.offsets @ toward))


def through_arrays(rx: RealArray, tx: RealArray, geometry: Geometry, paths: Paths) -> Array:
    arriving, leaving = (array.errors(np.nan_to_num(directions(paths, side))) for array, side in ((rx, RX), (tx, TX)))
    channel = np.zeros(geometry.shape, complex)
    for path in range(len(paths)):
        channel += (
            channel_of(geometry, paths[path : path + 1]) * np.outer(arriving[:, path], leaving[:, path])[..., None]
        )
    channel = np.einsum("ar,bt,...rtf->...abf", rx.leakage, tx.leakage, channel, optimize=True)
    return np.ascontiguousarray(channel * rx.cables[:, None] * tx.cables, np.complex64)

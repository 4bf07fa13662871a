"""Atoms and meta-atoms of one axis."""

import numpy as np
from numpy.typing import ArrayLike

from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array


def atoms(positions: ArrayLike, parameters: ArrayLike) -> Array:
    """exp(-j2π · position · parameter), shaped (len(positions), len(parameters)).

    Give pilot frequencies in Hz with delays in seconds, or element positions in wavelengths
    with the cosines of angles.
    """
    return np.exp(-2j * np.pi * np.outer(np.asarray(positions), np.asarray(parameters)))


def meta_atoms(positions: ArrayLike, centres: ArrayLike, width: float) -> Array:
    """Unit-norm atoms whose response is flat over `width` around each centre; shaped as `atoms`.

    The sinc is centred on the aperture: elsewhere the aperture would cut off half of its main lobe.
    """
    sensors = checks.real_vector("positions", positions)
    taper = np.sinc(checks.finite_number("width", width, above=0) * (sensors - aperture_centre(sensors)))
    return atoms(sensors, centres) * (taper / np.linalg.norm(taper))[:, None]


def aperture_centre(positions: Array) -> float:
    return float(positions.min() + positions.max()) / 2

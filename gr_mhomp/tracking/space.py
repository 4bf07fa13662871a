"""Paths as points, measured in resolution cells so that delays and angles weigh alike."""

from typing import NamedTuple

import numpy as np

from gr_mhomp.model.axis import lattice_step, resolution
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.model.paths import Paths, atom_parameters
from gr_mhomp.support.checks import Array

DELAY = 2
"""The last of a point's three axes; the cosines of the two angles come first."""
_NO_PERIOD = 1e12
_UNSTATED_VAR = 0.1**2  # for the published methods, which give no deviations
_LEAST_VAR = 0.01**2  # unresolved neighbours move a path by more than the noise does


class Sightings(NamedTuple):
    position: Array  # (3, paths); zero where unknown
    variance: Array
    known: Array
    power_db: Array  # (paths,) over the frame's, so that gain control does not matter


class Space:
    def __init__(self, geometry: Geometry) -> None:
        sensors = (geometry.rx_positions, geometry.tx_positions, geometry.pilot_freqs_hz)
        self._resolves = np.array([[len(each) > 1] for each in sensors])
        self.cell = np.array([[resolution(each) if len(each) > 1 else 1.0] for each in sensors])
        steps = [lattice_step(each) if len(each) > 1 else None for each in sensors]
        self.period = np.array(
            [1 / (step * cell) if step else _NO_PERIOD for step, (cell,) in zip(steps, self.cell, strict=True)]
        )
        self.n_cells = np.array([len(each) for each in sensors], float)

    def sightings(self, paths: Paths) -> Sightings:
        position = atom_parameters(paths) / self.cell
        variance = np.array([paths.aoa_std_rad, paths.aod_std_rad, paths.delay_std_s], float) ** 2
        variance[:DELAY] *= np.sin([paths.aoa_rad, paths.aod_rad]) ** 2 + variance[:DELAY] / 4  # of the cosine
        variance = np.where(np.isnan(variance), _UNSTATED_VAR, variance / self.cell**2 + _LEAST_VAR)
        known = np.isfinite(position + variance) & self._resolves
        strength = np.abs(paths.gain).astype(float)
        strength[~np.isfinite(strength)] = 0
        share = (strength / (strength.max(initial=0) or 1)) ** 2 + 1e-12
        return Sightings(
            np.where(known, position, 0),
            np.where(known, variance, _NO_PERIOD),
            known,
            10 * np.log10(share / share.sum()),
        )


def wrapped(offset: Array, period: Array | float) -> Array:
    """The shortest way round."""
    return offset - period * np.rint(offset / period)

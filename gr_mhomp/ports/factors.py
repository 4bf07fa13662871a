"""A path's atom as one factor for each side of the frame: symbols, receive ports, transmit ports and pilots."""

import math
from typing import Protocol

import numpy as np
import scipy.fft

from gr_mhomp.model.aperture import Aperture
from gr_mhomp.model.arrays import group_indices, in_space
from gr_mhomp.model.axis import Axis, angle_axis
from gr_mhomp.support.checks import Array
from gr_mhomp.waves.wavefronts import Wavefronts

_NODES_A_CELL = 3
_STEPS_OFF_A_GRID = 8  # to each period of the window; rounding pilots to them costs a peak 0.1 dB
_NUDGE = 1e-6


class Factor(Protocol):
    n_parameters: int
    grid: Array
    """(nodes, parameters): where the search starts."""

    def vectors(self, parameters: Array) -> Array:
        """(paths, 1 + parameters, groups, sensors): each path's response, then its derivatives."""

    def held(self, parameters: Array) -> Array:
        """Within the window."""


class Flat:
    """A side with nothing to search: one sensor, or groups of one."""

    n_parameters, grid = 0, np.empty((1, 0))

    def __init__(self, members: Array) -> None:
        self._members = members

    def vectors(self, parameters: Array) -> Array:
        return np.broadcast_to(self._members, (len(parameters), 1, *self._members.shape))

    def held(self, parameters: Array) -> Array:
        return parameters


class Ramp:
    """A phase that is linear along the pilots or the symbols. Its parameter is in cells."""

    n_parameters = 1

    def __init__(self, axis: Axis) -> None:
        self.axis, self._middle = axis, float(axis.positions.mean())
        self._rates = -2j * np.pi * (axis.positions - self._middle) * axis.cell
        step = axis.lattice_step or 1 / (_STEPS_OFF_A_GRID * axis.width)
        self._slots = np.rint((axis.positions - axis.positions.min()) / step).astype(int)
        self._size = scipy.fft.next_fast_len(_NODES_A_CELL * (int(self._slots.max()) + 1))
        self.node_cells = 1 / (self._size * step * axis.cell)
        count = min(math.floor(axis.width / axis.cell / self.node_cells + 1e-6) + 1, self._size)
        self.grid = axis.low / axis.cell + self.node_cells * np.arange(count)[:, None]
        self._to_first = np.exp(-self._rates * self.grid[0]).astype(np.complex64)

    def vectors(self, parameters: Array) -> Array:
        values = np.exp(parameters * self._rates)
        return np.stack([values, values * self._rates], axis=1)[:, :, None]

    def held(self, parameters: Array) -> Array:
        low, high = self.axis.low / self.axis.cell, self.axis.high / self.axis.cell
        return (parameters - low) % (high - low) + low if self.axis.wraps else parameters.clip(low, high)

    def profile(self, rows: Array) -> Array:
        """The mean power of (..., sensors) at each node, which for white noise is its variance."""
        rows = rows.reshape(-1, len(self._slots))
        spread = np.zeros((len(rows), self._size), np.complex64)
        spread[:, self._slots] = rows * self._to_first
        parts = scipy.fft.ifft(spread, norm="forward", overwrite_x=True).view(np.float32)
        return np.einsum("rn,rn->n", parts, parts).reshape(-1, 2).sum(axis=1)[: len(self.grid)] / rows.size

    def at_zero(self, parameters: Array) -> Array:
        """Each path's phase at the carrier, or at time zero."""
        return np.exp(2j * np.pi * self._middle * self.axis.cell * parameters[:, 0])


class Waves:
    """An array's elements. Each group has its own gain, which absorbs where it stands."""

    def __init__(self, positions: Array, groups: Array | None, aperture: Aperture, curved: bool) -> None:
        group = group_indices(groups, len(positions))
        self._members = members_of(group)
        self.fronts = Wavefronts(in_space(positions) - aperture.origins[group] * group.any(), curved=curved)
        self.n_parameters, self.grid = self.fronts.n_parameters, self.fronts.grid
        if aperture.n_dims == 1:  # of angles that look alike, the one nearest to broadside
            self.grid = self.grid[np.abs(np.cos(self.grid[:, 0])) <= angle_axis(0, aperture.places[0]).high]
        self._nudges = _NUDGE * np.eye(self.n_parameters + 1, self.n_parameters, -1)

    def vectors(self, parameters: Array) -> Array:
        nudged = self.fronts.atoms((parameters[:, None] + self._nudges).reshape(-1, self.n_parameters))
        nudged = nudged.reshape(len(parameters), len(self._nudges), 1, len(self._members.T))
        nudged[:, 1:] = (nudged[:, 1:] - nudged[:, :1]) / _NUDGE
        return nudged * self._members

    def held(self, parameters: Array) -> Array:
        return parameters


def members_of(group: Array) -> Array:
    """(groups, elements): one where an element is in a group."""
    return (np.arange(group.max() + 1)[:, None] == group).astype(complex)

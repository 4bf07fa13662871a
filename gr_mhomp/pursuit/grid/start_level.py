"""The level of the tree at which the default method starts on one axis."""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.model.atoms import aperture_centre, atoms
from gr_mhomp.model.axis import Axis, ambiguity_period
from gr_mhomp.simd.lanes import LANES, STRIP, round_up
from gr_mhomp.support.checks import Array

_LINE_OVERSAMPLING = 1.6  # the least at which sixteen taps interpolate to -90 dB
_OFF_LATTICE_OVERSAMPLING = 1.25  # more beams lose less of a path between them, and each costs a scan
_SPARE_NODES = 3  # a small array has grating lobes that only a finer level tells from the main one
_FEWEST_OUTER_NODES = 4  # with fewer, a descent could not tell on which side of a node a path lies


def covered_span(axis: Axis) -> float:
    """The window, or about one ambiguity period if that is wider."""
    if axis.node_spacing or axis.size == 1:
        return axis.width
    return max(axis.width, min(ambiguity_period(axis.positions), 4 * axis.size * axis.cell))


@dataclass(frozen=True, eq=False)
class StartLevel:
    """Node i is the atom with parameter (first_node + i) · spacing."""

    axis: Axis
    centre: float
    """The position that serves as phase reference."""
    spacing: float
    n_nodes: int
    is_line: bool
    first_node: float
    lattice: Array | None
    """Each sensor's whole number of steps from the centre, where the nodes span one period."""

    @classmethod
    def of(cls, axis: Axis, is_line: bool) -> "StartLevel":
        positions, step = axis.positions, axis.lattice_step
        if step and (is_line or axis.wraps):
            slots = np.rint((positions - positions.min()) / step).astype(np.int64)
            wanted = (
                max(_LINE_OVERSAMPLING * (slots.max() + 1), STRIP)
                if is_line
                else max(slots.max() + 1, _FEWEST_OUTER_NODES)
            )
            n_nodes = 2 ** math.ceil(math.log2(wanted))
            if not is_line and n_nodes > 16:  # many beams are worth an FFT with one odd factor
                n_nodes = min(odd * 2 ** math.ceil(math.log2(wanted / odd)) for odd in (1, 3, 5))
            middle = (slots.max() + 1) // 2  # on the lattice, so that atoms repeat exactly
            return cls(axis, positions.min() + middle * step, 1 / (step * n_nodes), n_nodes, is_line, 0, slots - middle)
        centre = aperture_centre(positions)
        if is_line:  # reach over a whole period, where the noise is measured, and the taps' margins
            spacing = axis.cell / 2
            n_nodes = round_up(math.ceil(covered_span(axis) / spacing) + LANES + 2, STRIP)
            first_node = round((axis.low + axis.high) / 2 / spacing) - n_nodes // 2
            return cls(axis, centre, spacing, n_nodes, is_line, first_node, None)
        n_nodes = round_up(math.ceil(axis.width / axis.cell * _OFF_LATTICE_OVERSAMPLING) + _SPARE_NODES, 2)
        if axis.node_spacing:
            centre, n_nodes = 0.0, round_up(max(math.ceil(axis.width / axis.node_spacing) + 1, _FEWEST_OUTER_NODES), 2)
        spacing = axis.width / (n_nodes - 1)
        return cls(axis, centre, spacing, n_nodes, is_line, axis.low / spacing, None)

    @property
    def positions(self) -> Array:
        """In cycles a node."""
        if self.lattice is not None:
            return self.lattice / self.n_nodes
        return (self.axis.positions - self.centre) * self.spacing

    @property
    def window(self) -> tuple[float, float]:
        return (0, self.n_nodes) if self.axis.wraps else (self.axis.low / self.spacing, self.axis.high / self.spacing)

    @property
    def by_fft(self) -> bool:
        return self.lattice is not None

    def conjugate_atoms(self) -> Array:
        """(sensors, nodes), of unit norm."""
        return atoms(-self.positions, self.first_node + np.arange(self.n_nodes)) / math.sqrt(self.axis.size)

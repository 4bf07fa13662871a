"""The level of the tree at which the default method starts on one axis, and its tables."""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.core.atoms import aperture_centre, atoms, meta_atoms
from gr_mhomp.core.axis import Axis, ambiguity_period
from gr_mhomp.core.checks import Array
from gr_mhomp.core.kernels.lanes import LANES, STRIP, round_up
from gr_mhomp.core.kernels.structures import NEIGHBOURS, RESPONSE_POINTS_PER_NODE, RESPONSE_TERMS, TAPS_BEFORE

_LINE_OVERSAMPLING = 1.6  # the least at which sixteen taps interpolate to -90 dB
_OFF_LATTICE_OVERSAMPLING = 1.25
_SPARE_NODES = 3  # a small array has grating lobes that only a finer level tells from the main one
_FEWEST_OUTER_NODES = 4
_TAP_TERMS = 10
_LEAVES_PER_CELL = 4
_MAX_LEAVES = 1024


def covered_span(axis: Axis) -> float:
    """The window, or about one ambiguity period if that is wider."""
    return max(axis.width, min(ambiguity_period(axis.positions), 4 * axis.size * axis.cell))


@dataclass(frozen=True, eq=False)
class StartLevel:
    """Node i is the atom with parameter (first_node + i) · spacing."""

    axis: Axis
    centre: float
    """The position that serves as phase reference."""
    spacing: float
    n_nodes: int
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
            return cls(axis, positions.min() + middle * step, 1 / (step * n_nodes), n_nodes, 0, slots - middle)
        centre = aperture_centre(positions)
        if is_line:  # reach over a whole period, where the noise is measured, and the taps' margins
            spacing = axis.cell / 2
            n_nodes = round_up(math.ceil(covered_span(axis) / spacing) + LANES + 2, STRIP)
            first_node = round((axis.low + axis.high) / 2 / spacing) - n_nodes // 2
            return cls(axis, centre, spacing, n_nodes, first_node, None)
        n_nodes = round_up(math.ceil(axis.width / axis.cell * _OFF_LATTICE_OVERSAMPLING) + _SPARE_NODES, 2)
        spacing = axis.width / (n_nodes - 1)
        return cls(axis, centre, spacing, n_nodes, axis.low / spacing, None)

    @property
    def positions(self) -> Array:
        """In cycles a node."""
        if self.lattice is not None:
            return self.lattice / self.n_nodes
        return (self.axis.positions - self.centre) * self.spacing

    @property
    def window(self) -> tuple[float, float]:
        return (0, self.n_nodes) if self.axis.wraps else (self.axis.low / self.spacing, self.axis.high / self.spacing)

    def conjugate_atoms(self, n_nodes: int) -> Array:
        """(sensors, n_nodes), of unit norm."""
        return atoms(-self.positions, self.first_node + np.arange(n_nodes)) / math.sqrt(self.axis.size)

    def searched_nodes(self) -> Array:
        """Those in the window, and one beyond each edge for a path that lies on it."""
        low, high = self.window
        distance = self.first_node + np.arange(self.n_nodes) - (low + high) / 2
        if self.lattice is not None:
            distance -= self.n_nodes * np.rint(distance / self.n_nodes)
        return np.abs(distance) <= (high - low) / 2 + 0.5

    def response_series(self, reach: int) -> Array:
        """Taylor coefficients of atom(u + x)ᴴ atom(u) around each tabulated x from -reach to reach."""
        points = np.arange(-reach * RESPONSE_POINTS_PER_NODE, reach * RESPONSE_POINTS_PER_NODE + 1)
        orders = np.arange(RESPONSE_TERMS)
        terms = (2j * np.pi * self.positions[:, None]) ** orders / [math.factorial(n) * self.axis.size for n in orders]
        if self.lattice is not None:
            spread = np.zeros((self.n_nodes * RESPONSE_POINTS_PER_NODE, RESPONSE_TERMS), complex)
            spread[self.lattice] = terms
            return np.fft.ifft(spread, axis=0, norm="forward")[points % len(spread)]
        chunks = np.array_split(points / RESPONSE_POINTS_PER_NODE, len(points) // 256 + 1)
        return np.vstack([atoms(-chunk, self.positions) @ terms for chunk in chunks])

    def interpolator(self) -> tuple[Array, float]:
        """Tap weights as polynomials (terms, taps) in the offset from midway, and their worst error."""
        band = np.abs(self.positions).max() * np.cos(np.linspace(0, np.pi, 129))
        offsets = 0.5 * np.cos(np.linspace(0, np.pi, 33))
        nodes = atoms(band, np.arange(LANES) - TAPS_BEFORE - 0.5)
        wanted = atoms(band, offsets)
        weights = np.linalg.lstsq(nodes, wanted, rcond=1e-8)[0].real
        series = np.polynomial.polynomial.polyfit(offsets, weights.T, _TAP_TERMS - 1)
        return series, float(np.abs(nodes @ np.polynomial.polynomial.polyval(offsets, series) - wanted).max())

    def descent_levels(self, branching: int, steps: int | None) -> int:
        """How far below the start level a tree of `steps` levels ends; by default, at a quarter cell."""
        leaf = self.axis.cell / _LEAVES_PER_CELL if steps is None else self.axis.width / float(branching) ** steps
        levels = math.ceil(math.log(self.spacing / leaf, branching) - 1e-6)
        return min(max(levels, 1), int(math.log(_MAX_LEAVES, branching) + 1e-6))

    def descent_mixtures(self, branching: int, levels: int) -> Array:
        """The node and the meta-atoms under it, level by level, as weights on neighbouring scores."""
        neighbours = atoms(self.positions, np.arange(NEIGHBOURS) - NEIGHBOURS // 2) / math.sqrt(self.axis.size)
        counts = [branching**level for level in range(1, levels + 1)]
        wanted = [meta_atoms(self.positions, (np.arange(n) + 0.5) / n - 0.5, 1 / n) for n in counts]
        weights = np.linalg.lstsq(neighbours, np.hstack(wanted), rcond=1e-3)[0]
        weights /= np.linalg.norm(neighbours @ weights, axis=0)
        return np.vstack([np.eye(NEIGHBOURS)[NEIGHBOURS // 2], weights.conj().T])

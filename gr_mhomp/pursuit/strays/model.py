"""The strays' variances, and their posterior mean."""

from dataclasses import dataclass

import numpy as np

from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.geometry import PILOTS
from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.grid.responses import fill_jet
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import kernel
from gr_mhomp.simd.lanes import STRIP, planes, round_up, to_planes, wide_planes
from gr_mhomp.support.checks import Array

ORDERS = 3
WIDEST = 0.3
"""The largest ε: 3 dB and 22 degrees RMS. Past it a response is no plane wave, and has no angle."""
_MAX_MEMBERS = 32  # paths that stray, strongest first; a fit costs the cube of their number
_TAP_CELLS = 0.1  # between the three taps that make the orders; closer ones would cancel in single precision
_FEWEST_PILOTS = 4  # on fewer, paths have no delays of their own

TOTALS = np.dtype(
    [
        ("n_members", np.int64),
        ("scale", np.float64),  # of the amplitudes, in the corrected frame
        ("price", np.float64),  # in nats
        ("unknowns", np.float64),  # the complex samples that they take from the noise
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Strays(Bundle):
    """For F families and m members."""

    is_possible: bool
    tap_step: float
    tap_weights: Array  # (ORDERS, 3) that make each order
    shapes: Array  # planes (ORDERS, size): each one across the band, at unit mean power
    products: Array  # (ORDERS, ORDERS, ORDERS) how much of each shape lies in the product of two
    totals: Array  # (1,) TOTALS
    variance: Array  # (F, ORDERS) ε
    looks: Array  # (F, ORDERS) the independent samples from which each is known
    explained: Array  # (F, ORDERS) energy
    leads: Array  # (F,) the nats by which each family beats noise alone
    unshared: Array  # (F,) the share of unlike strays that no common gains would explain
    members: Array  # (m,)
    position: Array  # (m, D) theirs when the strays were fitted
    energy: Array  # (m,)
    atoms: Array  # planes (m ORDERS + 1, size): each term's along the line, and one more
    amplitudes: Array  # wide planes (m ORDERS, rows): the posterior mean
    weights: Array  # (m ORDERS,) those of one row
    overlaps: Array  # (F,) squared, of one atom with one member on each side
    jet: Array  # see `fill_jet`

    @classmethod
    def of(cls, grid: Grid, capacity: int) -> "Strays":
        line, n_axes, size = grid.line, len(grid.levels), min(capacity, _MAX_MEMBERS)
        is_possible = bool(grid.outer) and line.axis.frame_axis == PILOTS and line.axis.size >= _FEWEST_PILOTS
        step, weights = _TAP_CELLS * line.axis.cell / line.spacing, np.array([[0, 1, 0], [-1j, 0, 1j], [1, 0, 1]])
        taps = atoms(line.positions, step * np.arange(-1, 2)).T
        if is_possible:  # a constant, a sine and a cosine, made orthonormal
            shapes = (weights @ taps).real
            weights = np.linalg.solve(np.linalg.cholesky(shapes @ shapes.T / line.axis.size), weights)
        shapes = (weights @ taps).real
        variance, looks, explained = np.zeros((3, len(grid.outer) + 1, ORDERS))
        return cls(
            is_possible=is_possible,
            tap_step=step,
            tap_weights=np.ascontiguousarray(weights),
            shapes=to_planes(shapes, STRIP),
            products=np.einsum("an,bn,cn->abc", shapes, shapes, shapes) / line.axis.size,
            totals=np.zeros(1, TOTALS),
            variance=variance,
            looks=looks,
            explained=explained,
            unshared=np.zeros(len(variance)),
            leads=np.zeros(len(variance)),
            members=np.zeros(size, np.int64),
            position=np.zeros((size, n_axes)),
            energy=np.zeros(size),
            atoms=planes(size * ORDERS + 1, round_up(line.axis.size, STRIP)),
            amplitudes=wide_planes(size * ORDERS, grid.layout.row_shape[0]),
            weights=np.zeros(size * ORDERS, np.complex64),
            overlaps=np.zeros(len(variance)),
            jet=np.zeros((n_axes, n_axes + 1), complex),
        )


@kernel
def forget_strays(strays: Strays) -> None:
    totals = strays.totals[0]
    totals.n_members, totals.price, totals.unknowns = 0, 0.0, 0.0
    strays.variance.fill(0)
    strays.explained.fill(0)


@kernel
def side_overlap(axes: Axes, group: int, side: int, one: Array, other: Array, jet: Array) -> complex:
    """One outer side's factor of atom(one)ᴴ atom(other)."""
    first = axes.outer[side].first_axis
    return fill_jet(axes, group, one, other, first, first + axes.outer[side].n_dims, False, jet)

"""Rays too faint to be paths, beside those that are.

Where paths come in clusters and trail off toward the noise, more lie just under it. Each node near a
path then keeps its posterior mean of the residual, under a prior in which it holds a faint ray or nothing.
"""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.model.geometry import SYMBOLS
from gr_mhomp.pursuit.grid.axes import Axes, cells_apart, count_near
from gr_mhomp.pursuit.grid.beams import Grid, SideLevel
from gr_mhomp.pursuit.grid.footprints import Footprints
from gr_mhomp.pursuit.grid.transform import Spectra
from gr_mhomp.pursuit.noise import NoiseTest
from gr_mhomp.pursuit.path_set import PathSet, group_of, path_energy, row_weights
from gr_mhomp.pursuit.scattering.posterior import Posterior, add_tap
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import LANES, STRIP, add_power, load, multiply_add, planes, scale_add, store, zero
from gr_mhomp.simd.products import entry, load_strip, power, weighted_strip
from gr_mhomp.simd.tables import stack
from gr_mhomp.support.checks import Array

_RAY_POWER = 4.0  # of the noise variance, in the strongest snapshot: about a third of what a path needs
_ODDS = 0.6  # of a ray, on top of a weak path
_DELAY_CELLS, _ANGLE_CELLS, _DOPPLER_CELLS = 1.3, 0.7, 0.3  # over which those odds fall to a third
_REACH_CELLS = 8.0  # beyond which they are too small to matter
_CLUSTER_CELLS = 5.0  # in delay, within which paths are neighbours
_FEWEST_TRAILING = 4  # a close pair and a weak path are no cluster, however small the array
_WEAK = 15.0  # of the noise test's threshold
_LEAST_TAP = 0.05  # of the noise variance; all such together hold a few percent of the error
_MOST_PRODUCTS = 2**18  # beams times rows; arrays larger than that resolve the clusters


@dataclass(frozen=True, eq=False)
class Faint(Bundle):
    is_affordable: bool
    line_share: float  # one over the nodes that cover each dimension of the line
    widths: Array  # (D,) in cells
    nodes: Array  # (S, 3, nodes) their coordinates
    atoms: Array  # (S, nodes, slots), scaled likewise
    outer_odds: Array  # (K, S, nodes)
    line_odds: Array  # planes (K, M)
    near: Array  # (M / STRIP,) whether any path is
    ray_powers: Array  # (L,)
    odds: Array  # (K, 1) of a ray on top of each path
    picks: Array  # (K,)
    weights: Array  # (K,)
    residual: Array  # planes (L, STRIP) in one beam
    chances: Array  # planes (2, STRIP): the prior odds, and the log of the likelihood ratio
    by_row: Array  # planes (rows, M)

    @classmethod
    def of(cls, grid: Grid, capacity: int) -> "Faint":
        line, n_snapshots = grid.line, grid.layout.n_snapshots
        is_affordable = (
            grid.is_general and len(grid.beam_nodes) * len(grid.row_slots) <= _MOST_PRODUCTS and line.axis.size > 1
        )
        outer = grid.outer if is_affordable else ()
        widths = [_DOPPLER_CELLS if level.axis.frame_axis == SYMBOLS else _ANGLE_CELLS for level in grid.levels[:-1]]
        return cls(
            is_affordable=is_affordable,
            line_share=min(line.axis.size / line.n_nodes if line.by_fft else 1, line.spacing / line.axis.cell),
            widths=np.array([*widths, _DELAY_CELLS]),
            nodes=stack([*(each.nodes for each in outer), np.zeros((3, 1))]),
            atoms=stack([*map(_dual_atoms, outer), np.zeros((1, 1))]).astype(np.complex64),
            outer_odds=np.zeros((capacity, len(outer), grid.widest), np.complex64),
            line_odds=planes(capacity * is_affordable, line.n_nodes),
            near=np.zeros(line.n_nodes // STRIP, bool),
            ray_powers=np.zeros(n_snapshots),
            odds=np.zeros((capacity, 1), complex),
            picks=np.zeros(capacity, np.int64),
            weights=np.zeros(capacity, np.complex64),
            residual=planes(n_snapshots, STRIP),
            chances=planes(2, STRIP),
            by_row=planes(grid.layout.row_shape[0] * is_affordable, line.n_nodes),
        )


def _dual_atoms(each: SideLevel) -> Array:
    """Scaled so that a transform and its adjoint enlarge nothing."""
    atoms = each.conjugate_atoms().conj()
    return atoms / np.linalg.norm(atoms[each.visible], 2) ** 2


@kernel
def trails_off(test: NoiseTest, line: np.record, position: Array, worth: Array, count: int, noise_var: float) -> bool:
    """Whether that prior suits the frame: several paths that barely pass the noise test have neighbours."""
    n_weak = 0
    for path in range(count if count >= _FEWEST_TRAILING else 0):
        near = count_near(line, position, count, path, _CLUSTER_CELLS)
        n_weak += near > 2 and worth[path] < _WEAK * test.peak_thresholds[count] * noise_var
    return n_weak >= 2


@kernel
def add_faint_rays(
    axes: Axes,
    spectra: Spectra,
    paths: PathSet,
    footprints: Footprints,
    row_slots: Array,
    count: int,
    noise_var: float,
    scale: float,
    middle: float,
    faint: Faint,
    posterior: Posterior,
) -> None:
    """As taps, on the nodes' aliases that lie nearest to `middle`."""
    _fill_prior(axes, paths, count, noise_var, faint)
    faint.by_row.fill(0)
    for strip in range(len(faint.near)):
        for beam in spectra.visible_beams[: len(spectra.visible_beams) * faint.near[strip]]:
            _weigh_residual(spectra, paths, footprints, count, beam, strip * STRIP, noise_var, faint)
            for row in range(len(row_slots)):
                weight = np.complex64(1)
                for side in range(len(axes.outer)):
                    weight *= faint.atoms[side, spectra.beam_nodes[beam, side], row_slots[row, side]]
                for snapshot in range(len(faint.residual)):
                    at = snapshot * len(row_slots) + row
                    for column in range(0, STRIP, LANES):
                        before = load(faint.by_row, at, strip * STRIP + column)
                        summed = multiply_add(before, load(faint.residual, snapshot, column), weight)
                        store(faint.by_row, at, strip * STRIP + column, summed)
    line = axes.info[-1]
    for node in range(line.n_nodes):
        energy = 0.0
        for row in range(len(faint.by_row) * faint.near[node // STRIP]):
            energy += power(entry(faint.by_row, row, node))
        if energy > _LEAST_TAP * noise_var:
            delay = line.first_node + node
            delay -= line.by_fft * line.n_nodes * round((delay - middle) / line.n_nodes)
            gains = posterior.gains[add_tap(delay, -math.inf, math.inf, posterior)]
            for row in range(len(gains)):
                gains[row] = entry(faint.by_row, row, node) * (scale * faint.line_share / math.sqrt(line.size))


@inlined
def _fill_prior(axes: Axes, paths: PathSet, count: int, noise_var: float, faint: Faint) -> None:
    line, strongest = axes.info[-1], 1e-300
    faint.near.fill(False)
    for path in range(count):
        faint.odds[path, 0] = _ODDS * math.sqrt(math.log(1 + path_energy(paths, path) / (2 * _RAY_POWER * noise_var)))
        for node in range(line.n_nodes):
            cells = cells_apart(line, line.first_node + node, paths.position[path, -1])
            faint.line_odds[path, 0, node] = _falling(cells / faint.widths[-1])
        for offset in (-_REACH_CELLS, 0.0, _REACH_CELLS):
            faint.near[
                round(paths.position[path, -1] - line.first_node + offset * line.cell) % line.n_nodes // STRIP
            ] = True
        for side in range(len(axes.outer)):
            for node in range(axes.outer[side].n_nodes):
                odds = 1.0
                for dim in range(axes.outer[side].n_dims):
                    axis = axes.outer[side].first_axis + dim
                    cells = cells_apart(axes.info[axis], faint.nodes[side, dim, node], paths.position[path, axis])
                    odds *= _falling(cells / faint.widths[axis])
                faint.outer_odds[path, side, node] = odds
    for snapshot in range(len(faint.ray_powers)):
        faint.ray_powers[snapshot] = 0
        for path in range(count):
            faint.ray_powers[snapshot] += power(paths.gain[path, snapshot])
        strongest = max(strongest, faint.ray_powers[snapshot])
    for snapshot in range(len(faint.ray_powers)):
        faint.ray_powers[snapshot] *= _RAY_POWER / strongest


@inlined
def _falling(distance: float) -> float:
    base = np.float32(1 + distance * distance)
    return float(np.float32(1) / (base * np.sqrt(base)))


@inlined
def _weigh_residual(
    spectra: Spectra,
    paths: PathSet,
    footprints: Footprints,
    count: int,
    beam: int,
    first: int,
    noise_var: float,
    faint: Faint,
) -> None:
    """Fill faint.residual with the posterior means at one strip of one beam."""
    nodes, picks, weights, chances, doubt = spectra.beam_nodes[beam], faint.picks, faint.weights, faint.chances, 1.0
    row_weights(faint.odds, faint.outer_odds, count, 0, nodes, 1.0, -1.0, picks, weights)
    odds = weighted_strip((zero(), zero(), zero(), zero()), faint.line_odds, first, picks, weights, count)
    for part in range(4):
        store(chances, 0, part * LANES, odds[part])
        store(chances, 1, part * LANES, zero())
    for snapshot in range(len(faint.residual)):
        row_weights(
            paths.gain, footprints.outer[group_of(paths, snapshot)], count, snapshot, nodes, -1.0, -1.0, picks, weights
        )
        start = load_strip(spectra.by_beam, snapshot * len(spectra.beam_nodes) + beam, first)
        residual = weighted_strip(start, footprints.line, first, picks, weights, count)
        kept = faint.ray_powers[snapshot] / (1 + faint.ray_powers[snapshot])
        doubt = doubt * (1 + faint.ray_powers[snapshot])
        for part in range(4):
            evidence = scale_add(load(chances, 1, part * LANES), add_power(zero(), residual[part]), kept / noise_var)
            store(chances, 1, part * LANES, evidence)
            store(faint.residual, snapshot, part * LANES, scale_add(zero(), residual[part], kept))
    for node in range(STRIP):
        likelier = chances[0, 0, node] * math.exp(min(chances[1, 0, node], np.float32(80)))
        chances[0, 0, node] = likelier / (likelier + doubt)
    for snapshot in range(len(faint.residual)):
        for column in range(0, STRIP, LANES):
            store(
                faint.residual,
                snapshot,
                column,
                scale_add(zero(), load(faint.residual, snapshot, column), load(chances, 0, column)),
            )

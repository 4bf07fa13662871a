"""Least squares for paths whose factors pass through matrices: Gauss-Newton, with the gains projected out."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from gr_mhomp.ports.factors import Factor
from gr_mhomp.support.checks import Array

_MOST_STEPS = 12
_SETTLED = 0.3  # noise variances a path: far under the error that noise itself causes
_LONGEST_STEP = 1.0  # the RMS change of an atom's phase; longer steps may leave the main lobe


class Band(NamedTuple):
    """Pilots that share their matrices. The noise in it is white, and of unit variance."""

    samples: Array
    """(snapshots, symbols, rx, tx, pilots), and zero outside the band."""
    symbols: Array
    """A factor for each, as `pilots` has; zero leaves one out."""
    rx: Array
    """(ports, elements), as `tx` is."""
    tx: Array
    pilots: Array

    def heard(self, side: int, vectors: Array) -> Array:
        matrix = self[1 + side]
        return vectors * matrix if matrix.ndim == 1 else vectors @ matrix.T


class Fit(NamedTuple):
    parameters: Array
    """(paths, parameters), side after side."""
    gains: Array
    """(paths, groups, snapshots)"""
    explained: float
    worth: Array
    """The energy that the fit would lose without each path."""
    energies: Array
    overlaps: Array
    """(sides, paths, paths): the squared correlations of the paths' factors."""
    curvature: Array
    """Of the misfit, over all parameters."""
    own_curvature: Array
    """Its diagonal, were each path alone."""
    gradient: Array


class Model:
    """One frame, and the atoms that may make it."""

    def __init__(self, factors: list[Factor], bands: list[Band], grids: list[Array]) -> None:
        """`grids` has the responses (nodes, groups, elements) of the first three sides' nodes."""
        self.factors, self.bands = factors, bands
        ends = np.cumsum([0, *(factor.n_parameters for factor in factors)])
        self.columns, self.n_parameters = list(itertools.starmap(slice, itertools.pairwise(ends))), int(ends[-1])
        self.grids = [[band.heard(side, grid) for side, grid in enumerate(grids)] for band in bands]
        self.energy = sum(float(np.vdot(band.samples, band.samples).real) for band in bands)
        self._n_samples = sum(np.count_nonzero(band.samples) for band in bands)
        usual = sum(
            np.prod([np.mean(np.sum(np.abs(grid) ** 2, axis=2)) for grid in heard]) * np.sum(np.abs(band.pilots) ** 2)
            for band, heard in zip(bands, self.grids, strict=True)
        )
        self.ridge = usual * len(bands[0].samples) / (self.energy + 1) + 1e-12 * usual
        """A prior on the gains: without it, paths that nearly coincide or are hardly heard grow huge."""
        self._shape = tuple(factor.n_parameters for factor in factors), (*(grid.shape[1] for grid in grids), 1)

    def vectors(self, parameters: Array) -> list[Array]:
        return [factor.vectors(parameters[:, own]) for factor, own in zip(self.factors, self.columns, strict=True)]

    def at(self, parameters: Array) -> Fit:
        count, (picks, n_groups) = len(parameters), _terms(len(parameters), *self._shape)
        gram, seen, overlaps = self._products(self.vectors(parameters), picks)
        size = count * n_groups
        inverse = np.linalg.inv(gram[:size, :size] + self.ridge * np.eye(size))
        gains, cross = inverse @ seen[:size], gram[size:, :size]
        weights = np.tile(gains, (self.n_parameters, 1))
        products = weights.conj() @ weights.T
        by_path = self.n_parameters, count, n_groups
        curvature = ((gram[size:, size:] - cross @ inverse @ cross.conj().T) * products).real
        curvature = curvature.reshape(*by_path, *by_path).sum(axis=(2, 5)).reshape(2 * [self.n_parameters * count])
        powers = np.sum(np.abs(gains) ** 2, axis=1)
        return Fit(
            parameters,
            gains.reshape(count, n_groups, seen.shape[1]),
            float(np.vdot(gains, seen[:size]).real),
            (powers / inverse.diagonal().real).reshape(count, n_groups).sum(axis=1),
            (powers * gram.diagonal()[:size].real).reshape(count, n_groups).sum(axis=1),
            overlaps,
            curvature,
            (gram.diagonal()[size:] * products.diagonal()).real.reshape(by_path).sum(axis=2).ravel(),
            np.sum(weights.conj() * (seen[size:] - cross @ gains), axis=1).real.reshape(by_path).sum(axis=2).ravel(),
        )

    def _products(self, vectors: list[Array], picks: list[Array]) -> tuple[Array, Array, Array]:
        """Of the atoms and their derivatives: with each other, and with the frame. Then each side's overlaps."""
        gram, seen, own = 0, 0, 0
        for band in self.bands:
            heard = [band.heard(side, each) for side, each in enumerate(vectors)]
            rows = [each.reshape(-1, each.shape[3]).conj() for each in heard]
            grams = [each @ each.conj().T for each in rows]
            gram += functools.reduce(
                np.multiply, (g.take(at, 0).take(at, 1) for g, at in zip(grams, picks, strict=True))
            )
            along = (band.samples.reshape(-1, rows[3].shape[1]) @ rows[3].T).take(picks[3], 1)
            across = _outer([each.take(at, 0) for each, at in zip(rows[:3], picks, strict=False)])
            seen += np.einsum("lrm,mr->ml", along.reshape(len(band.samples), *across.shape[::-1]), across)
            steps = [each.shape[1] * each.shape[2] for each in heard]
            own += np.array([g[::step, ::step] for g, step in zip(grams, steps, strict=True)])
        norms = np.einsum("spp->sp", own).real + 1e-300
        return np.asarray(gram), np.asarray(seen), np.abs(own) ** 2 / (norms[:, :, None] * norms[:, None] + 1e-300)

    def refined(self, parameters: Array, roughly: float = 0.0) -> Fit:
        """It stops once a step promises less than the share `roughly` of what is still to be found."""
        fit, damping = self.at(parameters), 1e-6
        for _ in range(_MOST_STEPS):
            stiffness = np.diag(damping * fit.own_curvature + 1.0)  # the one is a wide prior
            step = np.linalg.solve(fit.curvature + stiffness, fit.gradient)
            promised = step @ fit.gradient
            if promised <= max(_SETTLED * len(parameters), roughly * (self.energy - fit.explained - self._n_samples)):
                break
            phases = np.abs(step) * np.sqrt(fit.own_curvature / np.tile(fit.energies + 1e-300, self.n_parameters))
            step *= _LONGEST_STEP / max(phases.max(), _LONGEST_STEP)
            trial = self.at(self.held(fit.parameters + step.reshape(self.n_parameters, -1).T))
            fit, damping = (trial, damping / 10) if trial.explained > fit.explained else (fit, max(10 * damping, 1e-3))
        return fit

    def held(self, parameters: Array) -> Array:
        return np.hstack([each.held(parameters[:, own]) for each, own in zip(self.factors, self.columns, strict=True)])

    def taps(self, fit: Fit, band: Band) -> tuple[Array, Array]:
        """Each path's gains (paths, snapshots, rows) and its pilots (paths, pilots), as that band hears them."""
        symbols, rx, tx, pilots = (band.heard(side, v[:, 0]) for side, v in enumerate(self.vectors(fit.parameters)))
        gains = fit.gains.reshape(len(rx), rx.shape[1], tx.shape[1], fit.gains.shape[2])
        pairs = np.einsum("palt,par->plrt", np.einsum("pabl,pbt->palt", gains, tx), rx)
        return pairs[:, :, None] * symbols[:, :, :, None, None], pilots[:, 0]

    def residuals(self, fit: Fit) -> list[Array]:
        return [band.samples - np.tensordot(*self.taps(fit, band), (0, 0)) for band in self.bands]


def _outer(rows: list[Array]) -> Array:
    symbols, rx, tx = rows
    product = symbols[:, :, None, None] * rx[:, None, :, None] * tx[:, None, None]
    return product.reshape(len(product), symbols.shape[1] * rx.shape[1] * tx.shape[1])


@functools.lru_cache(256)
def _terms(count: int, n_parameters: tuple[int, ...], n_groups: tuple[int, ...]) -> tuple[list[Array], int]:
    """The atoms, then their derivatives by each parameter, path after path and group after group.

    Returns which of each side's vectors goes into each of those, and the number of groups.
    """
    term, path, *groups = np.indices((1 + sum(n_parameters), count, *n_groups)).reshape(2 + len(n_groups), -1)
    picks, before = [], 0
    for own, size, group in zip(n_parameters, n_groups, groups, strict=True):
        order = np.where((before < term) & (term <= before + own), term - before, 0)
        picks.append((path * (1 + own) + order) * size + group)
        before += own
    return picks, int(np.prod(n_groups))

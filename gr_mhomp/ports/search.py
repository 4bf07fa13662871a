"""The pursuit behind the matrices: delays first, then each one's directions, then least squares on all."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gr_mhomp.ports.factors import Ramp
from gr_mhomp.ports.fit import Fit, Model
from gr_mhomp.ports.strays import NO_STRAYS, Strays, weigh_strays
from gr_mhomp.support.checks import Array

_CANDIDATES = 6  # delays a round; a path that only the arrays' gain lifts over the noise is seldom among fewer
_GRID_LOSS = 0.7  # what a node keeps of a path between nodes
_ROUND_RANGE = 0.01  # peaks this far under the round's best wait until it is out of the way
_OVER_SIDELOBES = 3.0
_SURROUNDINGS_CELLS = 4  # to either side of a path: the scattering that it must stand out from
_ALIKE = 0.5  # the overlap of two paths that may be one
_ROUGHLY = 0.01  # of what is still to be found: the next round moves all paths anyway
_MOST_STALLS = 2  # rounds that add only ghosts, or nothing


class Rules(NamedTuple):
    threshold: float
    """The energy, in noise variances, at which a path counts."""
    most_paths: int
    fixed_count: bool
    may_stray: bool
    scatters: bool
    spare: float | None
    """If the noise is not known: the samples, which then have to tell it."""


class Found(NamedTuple):
    fit: Fit
    levels: Array
    """Of the noise and the scattering in which each path lies."""
    strays: Strays
    residuals: list[Array]


def pursue(model: Model, rules: Rules, start: Array | None = None) -> Found:
    fit = model.refined(np.empty((0, model.n_parameters)) if start is None else start)
    strays = NO_STRAYS
    stalls = 0
    residuals = model.residuals(fit) if start is not None else [each.samples for each in model.bands]
    while len(fit.parameters) < rules.most_paths and stalls < _MOST_STALLS:
        count, new = len(fit.parameters), _peaks(model, rules, fit, residuals)
        if not len(new):
            break
        fit = _pruned(model, rules, model.refined(np.vstack([fit.parameters, new])[: rules.most_paths], _ROUGHLY))
        residuals, n_true = model.residuals(fit), count - len(strays.ghosts)
        if rules.may_stray and not rules.fixed_count:
            strays = weigh_strays(model, fit, rules.threshold)
        stalls += len(fit.parameters) - len(strays.ghosts) <= n_true
    if rules.scatters and len(fit.parameters):  # or a path that is hardly heard grows to fit the scattering
        model.ridge *= _levels(model, rules, residuals, fit.parameters).sum()
    if stalls or len(strays.ghosts) or len(fit.parameters) == rules.most_paths or rules.scatters:
        fit = model.refined(np.delete(fit.parameters, strays.ghosts, axis=0))
        residuals = model.residuals(fit)
    return Found(fit, _levels(model, rules, residuals, fit.parameters) * _noise(model, rules, fit), strays, residuals)


def _noise(model: Model, rules: Rules, fit: Fit, further: float = 0.0) -> float:
    """Its variance, by which a test must multiply its threshold. `further` is what a new path explains."""
    if rules.spare is None:
        return 1.0
    spare = max(rules.spare - (len(fit.parameters) + bool(further)) * (1 + model.n_parameters / 2), 0.5)
    left = max(model.energy - fit.explained - further, 1.0)
    return left * math.expm1(min(rules.threshold / spare, 50)) / rules.threshold  # Fisher's, not chi-squared


def _peaks(model: Model, rules: Rules, fit: Fit, residuals: list[Array]) -> Array:
    """Those that may be paths."""
    pilots = model.factors[3]
    delays = pilots.grid
    if isinstance(pilots, Ramp):
        profile = pilots.profile(functools.reduce(np.add, residuals))
        peaks = np.flatnonzero(profile == ndimage.maximum_filter1d(profile, 5, mode="nearest"))
        peaks = peaks[np.argsort(-profile[peaks])[:_CANDIDATES]]
        before, here, after = np.sqrt(profile.take(peaks + np.c_[-1:2], mode="wrap"))
        between = ((after - before) / (2 * (2 * here - before - after) + 1e-30)).clip(-0.5, 0.5)
        delays = pilots.held(delays[peaks] + pilots.node_cells * between[:, None])
    directions, energies = _directions(model, residuals, delays)
    places, order = np.hstack([directions, delays]), np.argsort(-energies)
    places, energies = places[order], energies[order]
    if rules.fixed_count or rules.spare is not None:
        is_path = rules.fixed_count or energies[0] > _GRID_LOSS * rules.threshold * _noise(
            model, rules, fit, energies[0] / _GRID_LOSS**0.5
        )
        return places[: int(is_path)]
    levels = _levels(model, rules, residuals, places)
    levels[0] = levels[0] if len(fit.parameters) else 1  # the strongest is listed, in scattering too
    is_path = energies > np.maximum(_GRID_LOSS * rules.threshold * levels, _ROUND_RANGE * energies[0])
    if isinstance(pilots, Ramp):
        cells = np.abs(places[:, -1:] - places[:, -1]).clip(1)
        is_path &= energies > _OVER_SIDELOBES * np.tril(energies / (np.pi * cells) ** 2, -1).max(axis=1)
    return places[is_path]


def _directions(model: Model, residuals: list[Array], delays: Array) -> tuple[Array, Array]:
    """At each delay, the best node of one side after another, and then of each once more; and its energy."""
    along = [band.heard(3, model.factors[3].vectors(delays)[:, 0, 0]) for band in model.bands]
    slices = np.array([np.moveaxis(left @ each.conj().T, -1, 0) for left, each in zip(residuals, along, strict=True)])
    sizes = np.array([np.sum(np.abs(band.pilots) ** 2) for band in model.bands])
    grids, nodes = [np.array(each) for each in zip(*model.grids, strict=True)], dict[int, Array]()
    searched = [side for side in (1, 2, 0) if grids[side].shape[1] > 1]
    for side in [side for side in range(3) if side not in searched] + searched + searched[: len(searched) - 1]:
        left, norms = slices, sizes[:, None] * np.ones(len(delays))
        for other in nodes.keys() - {side}:
            chosen = grids[other][:, nodes[other]]  # (bands, delays, groups, ports)
            left = np.moveaxis(
                np.einsum("bd...n,bdgn->bd...g", np.moveaxis(left, 3 + other, -1), chosen.conj()), -1, 3 + other
            )
            norms = norms * np.sum(np.abs(chosen) ** 2, axis=3).mean(axis=2)
        rows = np.moveaxis(left, 3 + side, -1).reshape(len(left), -1, left.shape[3 + side])
        conjugates = grids[side].reshape(len(left), -1, rows.shape[2]).conj()
        seen = (rows @ conjugates.transpose(0, 2, 1)).sum(axis=0).reshape(len(delays), -1, *grids[side].shape[1:3])
        room = np.einsum("bd,bng->dng", norms, np.sum(np.abs(grids[side]) ** 2, axis=3)) + model.ridge
        scores = np.sum(np.sum(seen.real**2 + seen.imag**2, axis=1) / room, axis=2)
        nodes[side] = scores.argmax(axis=1)
    return np.hstack([model.factors[side].grid[nodes[side]] for side in range(3)]), scores.max(axis=1)


def _levels(model: Model, rules: Rules, residuals: list[Array], places: Array) -> Array:
    pilots = model.factors[3]
    if not (rules.scatters and isinstance(pilots, Ramp)):
        return np.ones(len(places))
    profile = pilots.profile(functools.reduce(np.add, residuals))
    reach = math.ceil(_SURROUNDINGS_CELLS / pilots.node_cells)
    around = np.rint((places[:, -1:] - pilots.grid[0]) / pilots.node_cells).astype(int) + np.arange(-reach, reach + 1)
    return np.maximum(np.quantile(profile.take(around, mode="wrap"), 0.75, axis=1), 1.0)


def _pruned(model: Model, rules: Rules, fit: Fit) -> Fit:
    """Without the paths that do not pay. One that overlaps another is tried, since that one may move to fill in."""
    while len(fit.parameters) and not rules.fixed_count:
        needed = rules.threshold * _noise(model, rules, fit)
        alike = np.triu(fit.overlaps.prod(axis=0), 1)
        weakest = int(fit.worth.argmin())
        if fit.worth[weakest] >= needed:
            if alike.max() < _ALIKE:
                break
            weakest = min(divmod(int(alike.argmax()), len(alike)), key=fit.energies.__getitem__)
        is_dropped = (fit.worth < needed) & (np.maximum(alike, alike.T).max(axis=1) < _ALIKE)
        is_dropped[weakest] = True
        fewer = model.refined(fit.parameters[~is_dropped])
        if fit.explained - fewer.explained > needed * is_dropped.sum():
            break
        fit = fewer
    return fit

"""The waves in a few snapshots of one array: how many, by their likelihood, and where, by least squares.

As in the pursuit, a wave may stray from its ideal form, so that an imperfect array does not pass for more waves.
"""

import math
from typing import NamedTuple

import numpy as np

from gr_mhomp.support.checks import Array
from gr_mhomp.waves.wavefronts import Wavefronts

_MOST_STEPS, _MOST_HALVINGS, _NUDGE = 20, 5, 1e-6
_SETTLED = 0.02  # of the misfit of one sample
_STARTS = 4  # for a wave that fits badly: a small array's sidelobes are nearly as high as its main lobe
_CLEAR_LEAD = 4.6  # nats, by which one more wave or a stray must win: one false alarm in a hundred
_PATIENCE = 3  # waves that do not pay yet: at an unknown noise level, those still missing pass for noise
_CHANCE = 3.0  # deviations of the noise's energy
_STRAYS = np.geomspace(1e-9, 1, 64)[:, None]


class Waves(NamedTuple):
    parameters: Array
    """(waves, parameters)"""
    covariances: Array
    amplitudes: Array
    """(waves, snapshots)"""
    stray: float
    """The power of each element's error over that of its wave. Zero if the noise explains what is left."""


class _Fit(NamedTuple):
    parameters: Array
    amplitudes: Array
    misfits: Array
    """Of each snapshot."""
    curvature: Array
    """Of the misfit, over all parameters."""
    step: Array


def fit_waves(fronts: Wavefronts, snapshots: Array, fewest: int, most: int, has_unit_noise: bool = True) -> Waves:
    """Snapshots are (elements, any). The `fewest` waves are sought in their span, as MUSIC does."""
    (n_elements, n_snapshots), energies = snapshots.shape, np.sum(np.abs(snapshots) ** 2, axis=0)
    fit = _Fit(np.empty((0, fronts.n_parameters)), snapshots[:0], energies, *np.empty((2, 0, 0)))
    if fewest:
        fit = _first_waves(fronts, snapshots, fewest)
    trials, patience = [], 1 if has_unit_noise else _PATIENCE
    while True:
        trials.append((*_score(fronts, fit, energies, n_elements, has_unit_noise), fit))
        scores, count = [trial[0] for trial in trials], len(fit.parameters) + 1
        has_room = count <= most and n_snapshots * (n_elements - count) - count * fronts.n_parameters / 2 >= 1
        if not has_room or min(scores[-patience:]) > min(scores) or (has_unit_noise and _is_noise(fit, n_elements)):
            break
        fit = _grown(fronts, snapshots, fit, has_unit_noise)
    _, level, stray, fit = min(trials, key=lambda trial: trial[0])
    count, size = fit.parameters.shape
    blocks = np.linalg.inv(fit.curvature).reshape(count, size, count, size)[np.arange(count), :, np.arange(count)]
    return Waves(fit.parameters, blocks * level / 2, fit.amplitudes, stray)


def _spare(fit: _Fit, n_elements: int) -> float:
    """The complex samples that are left to the noise."""
    return len(fit.misfits) * (n_elements - len(fit.parameters)) - fit.parameters.size / 2


def _is_noise(fit: _Fit, n_elements: int) -> bool:
    spare = max(_spare(fit, n_elements), 0.5)
    return bool(fit.misfits.sum() < spare + _CHANCE * math.sqrt(spare) + 1)


def _score(
    fronts: Wavefronts, fit: _Fit, energies: Array, n_elements: int, has_unit_noise: bool
) -> tuple[float, float, float]:
    """Minus the log of the likelihood, the level of what disturbs the angles, and the stray."""
    count, shares = len(fit.parameters), energies / energies.sum()
    strays = np.vstack([[0.0], _STRAYS]) if has_unit_noise else _STRAYS
    levels = 1 + strays * energies / n_elements if has_unit_noise else strays * np.full(len(energies), energies.mean())
    explained = (energies - fit.misfits).clip(0)
    own = np.maximum(levels, (explained if has_unit_noise else explained.mean()) / max(count, 1))
    scores = np.sum((n_elements - count) * np.log(levels) + fit.misfits / levels, axis=1)
    scores += np.sum(count * np.log(own) + explained / own, axis=1)
    scores += _CLEAR_LEAD / 2 * (strays[:, 0] > 0)
    strengths, typical = n_elements * np.sum(np.abs(fit.amplitudes) ** 2, axis=1), levels @ shares
    scores += fronts.n_parameters / 2 * np.log1p(strengths.clip(max=energies.sum()) / typical[:, None]).sum(axis=1)
    best = int(scores.argmin())
    student = 1 + 2 * (strays[best, 0] > 0) / max(_spare(fit, n_elements), 0.5)  # the level is itself a guess
    price = count * (_CLEAR_LEAD + math.log(n_elements))
    return float(scores[best] + price), float(typical[best] * student), float(strays[best, 0]) * has_unit_noise


def _first_waves(fronts: Wavefronts, snapshots: Array, count: int) -> _Fit:
    """One may sit on a sidelobe, so while they fit badly each is sought again beside the others."""
    parameters, whitened = np.empty((0, fronts.n_parameters)), snapshots / np.linalg.norm(snapshots, axis=0)
    for _ in range(count):
        parameters = np.vstack([parameters, _peaks(fronts, whitened if count > 1 else snapshots, parameters, 1)])
    fit = _refined(fronts, snapshots, parameters)
    for wave in reversed(range(count) if count > 1 else ()):
        if _is_noise(fit, len(snapshots)):
            break
        others = fit._replace(parameters=np.delete(fit.parameters, wave, axis=0))
        fit = min(fit, _grown(fronts, snapshots, others, True), key=lambda each: each.misfits.sum())
    return fit


def _grown(fronts: Wavefronts, snapshots: Array, fit: _Fit, has_unit_noise: bool) -> _Fit:
    """With one more wave."""
    trials = []
    for start in _peaks(fronts, snapshots, fit.parameters, _STARTS):
        trials.append(_refined(fronts, snapshots, np.vstack([fit.parameters, start])))
        if has_unit_noise and _is_noise(trials[-1], len(snapshots)):
            break
    return min(trials, key=lambda trial: trial.misfits.sum())


def _peaks(fronts: Wavefronts, snapshots: Array, known: Array, count: int) -> Array:
    """The grid's waves that would take the most from what the known ones leave."""
    grid, n_elements = fronts.grid_conjugates, len(snapshots)
    room: Array | float = n_elements
    if len(known):
        basis = np.linalg.qr(fronts.atoms(known).T)[0]
        snapshots = snapshots - basis @ (basis.conj().T @ snapshots)
        room = np.maximum(n_elements - _powers(grid, basis), 1e-3 * n_elements)
    gains = _powers(grid, snapshots / (np.abs(snapshots).max() or 1)) / room
    places = [int(gains.argmax())]
    for _ in range(count - 1):
        gains[_powers(grid, grid[places[-1], :, None].conj()) > n_elements**2 / 2] = 0
        places.append(int(gains.argmax()))
    return fronts.grid[places]


def _powers(conjugates: Array, columns: Array) -> Array:
    parts = (conjugates @ columns.astype(np.complex64)).view(np.float32)
    return np.einsum("gc,gc->g", parts, parts)


def _refined(fronts: Wavefronts, snapshots: Array, parameters: Array) -> _Fit:
    """Gauss-Newton steps, with the amplitudes projected out."""
    fit = _fit_at(fronts, snapshots, parameters)
    for _ in range(_MOST_STEPS):
        misfit, step = fit.misfits.sum(), fit.step
        if step @ fit.curvature @ step < _SETTLED * misfit / snapshots.size:
            break
        for halving in range(_MOST_HALVINGS):
            trial = _fit_at(fronts, snapshots, fit.parameters + step.reshape(parameters.shape) / 4**halving)
            if trial.misfits.sum() < misfit:
                break
        else:
            break
        fit = trial
    return fit


def _fit_at(fronts: Wavefronts, snapshots: Array, parameters: Array) -> _Fit:
    count, size = parameters.shape
    nudged = fronts.atoms((parameters[:, None] + _NUDGE * np.eye(size + 1, size, -1)).reshape(-1, size))
    nudged = nudged.reshape(count, size + 1, -1)
    atoms, slopes = nudged[:, 0], (nudged[:, 1:] - nudged[:, :1]).reshape(count * size, -1) / _NUDGE
    both, adjoint = np.concatenate([slopes.T, snapshots], axis=1), atoms.conj()
    solved = np.linalg.solve(adjoint @ atoms.T + 1e-9 * np.eye(count), adjoint @ both)
    left, n_slopes = both - atoms.T @ solved, len(slopes)
    products, weights = left[:, :n_slopes].conj().T @ left, solved[:, n_slopes:].repeat(size, axis=0)
    misfits = np.sum(np.abs(left[:, n_slopes:]) ** 2, axis=0)
    curvature = (products[:, :n_slopes] * (weights.conj() @ weights.T)).real
    curvature.flat[:: n_slopes + 1] += (
        misfits.sum() / snapshots.size + 1e-12 * curvature.trace() + 1e-300
    )  # a wide prior
    step = np.linalg.solve(curvature, np.sum(products[:, n_slopes:] * weights.conj(), axis=1).real)
    return _Fit(parameters, solved[:, n_slopes:], misfits, curvature, step)

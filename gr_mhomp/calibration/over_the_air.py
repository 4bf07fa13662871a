"""The chains' responses from ordinary frames: the paths change, or are several, and the chains stay.

It alternates between the paths of each frame under the responses so far, and the smooth responses
that take all those paths to the frames.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from gr_mhomp.estimation.estimate import Estimates
from gr_mhomp.estimation.estimator import Estimator
from gr_mhomp.model.arrays import in_space
from gr_mhomp.model.axis import resolution
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.model.paths import Paths, channel_of
from gr_mhomp.support.checks import Array

Responses = tuple[Array, Array]
"""(n_rx, n_pilots) and (n_tx, n_pilots)."""

_ROUNDS = 8
_ROUNDS_WITHOUT_SHADOWS = 5  # a chain's own cable or filter leaves ghosts, which would hide it from the fit
_SHADOW_CELLS = 2.5
_MAX_DEGREE = 24
_WEAKEST = 0.03  # of the typical amplitude; a chain under it is dead, and stays as it is
_NO_FIT_COST = 3  # paths that a diffuse frame counts for, when two calibrations are compared


def learn_responses(geometry: Geometry, frames: Array) -> Responses:
    estimator = Estimator(geometry)
    neutral = np.ones((geometry.n_rx, geometry.n_pilots), complex), np.ones((geometry.n_tx, geometry.n_pilots), complex)
    first = estimator.estimate_batch(frames)
    heard = [index for index, estimate in enumerate(first) if len(estimate.paths)]
    if not heard:
        raise ValueError("no frame holds a path; raise the level")
    # Far from calibration each frame settles on another common angle, so one frame sets it for all.
    clearest = min(
        (first[index] for index in heard), key=lambda e: (not e.faults, e.status != "ok", len(e.paths))
    ).faults
    rx, tx = (
        np.where(gains, gains, 1)[:, None] if len(gains) else 1 for gains in (clearest.rx_gains, clearest.tx_gains)
    )
    frames, results = frames[heard], []
    for pruned_rounds in (0, _ROUNDS_WITHOUT_SHADOWS):  # shadows may be ghosts or true, and only trying tells
        responses = neutral[0] * rx, neutral[1] * tx
        for turn in range(_ROUNDS):
            responses = _regress(
                geometry, frames, _estimates(estimator, frames, responses), responses, turn < pruned_rounds
            )
        left = _estimates(estimator, frames, responses)
        results.append((sum(len(e.paths) + len(e.faults) + _NO_FIT_COST * (e.status != "ok") for e in left), responses))
    return min(results, key=lambda result: result[0])[1]


def _estimates(estimator: Estimator, frames: Array, responses: Responses) -> Estimates:
    return estimator.estimate_batch(frames / (responses[0][:, None] * responses[1]).astype(np.complex64))


def _regress(geometry: Geometry, frames: Array, estimates: Estimates, responses: Responses, prune: bool) -> Responses:
    rx, tx = responses
    cross, power = np.zeros(geometry.shape[-3:], complex), np.zeros(geometry.shape[-3:])
    for frame, estimate in zip(frames, estimates, strict=True):
        paths, faults = _without_shadows(geometry, estimate.paths) if prune else estimate.paths, estimate.faults
        ideal = channel_of(geometry, paths).astype(complex).reshape(-1, *cross.shape)
        ideal[faults.bad_symbols] = ideal[:, faults.dead_rx] = ideal[:, :, faults.dead_tx] = ideal[
            ..., faults.bad_pilots
        ] = 0
        if not ideal.any():
            continue
        # What the paths leave is this frame's noise, scattering included.
        error = np.abs(frame - ideal * rx[:, None] * tx) ** 2
        weight = 1 / (np.mean(error[ideal != 0]) + 1e-8 * np.mean(np.abs(ideal) ** 2))
        cross += weight * np.sum(ideal.conj() * frame, axis=0)
        power += weight * np.sum(np.abs(ideal) ** 2, axis=0)
    x = np.interp(geometry.pilot_freqs_hz, _extremes(geometry.pilot_freqs_hz[power.any(axis=(0, 1))]), (-1, 1))
    for _ in range(2):
        rx = _smooth(x, np.sum(cross * tx.conj(), axis=1), np.sum(power * np.abs(tx) ** 2, axis=1))
        tx = _smooth(x, np.sum(cross * rx[:, None].conj(), axis=0), np.sum(power * np.abs(rx[:, None]) ** 2, axis=0))
    return _normalised(rx, geometry.rx_positions, x, power.any(axis=(1, 2))), _normalised(
        tx, geometry.tx_positions, x, power.any(axis=(0, 2))
    )


def _extremes(values: Array) -> tuple[float, float]:
    return values.min(), values.max() + 1e-9 * (len(values) == 1)


def _without_shadows(geometry: Geometry, paths: Paths) -> Paths:
    reach_s = _SHADOW_CELLS * resolution(geometry.pilot_freqs_hz) if geometry.n_pilots > 1 else math.inf
    return paths[~np.tril(np.abs(paths.delay_s[:, None] - paths.delay_s) < reach_s, -1).any(axis=1)]


def _smooth(x: Array, cross: Array, power: Array) -> Array:
    """For each chain, the polynomial in x nearest to cross / power, of the degree that its noise allows."""
    fitted = np.ones(cross.shape, complex)
    for chain, used in enumerate(power > 0):
        if not used.any():
            continue
        basis, root = legendre.legvander(x, min(_MAX_DEGREE, used.sum() // 3)), np.sqrt(power[chain, used])
        orthonormal, triangle = np.linalg.qr(basis[used] * root[:, None])
        values = cross[chain, used] / root
        terms = orthonormal.T @ values
        noise_var = np.sum(np.abs(values - orthonormal @ terms) ** 2) / max(used.sum() - len(terms), 1)
        count = 1 + int(np.argmax(np.cumsum(np.abs(terms) ** 2 - math.log(2 * used.sum()) * noise_var)))
        fitted[chain] = basis[:, :count] @ np.linalg.solve(triangle[:count, :count], terms[:count])
    return fitted


def _normalised(responses: Array, positions: Array, x: Array, live: Array) -> Array:
    """With unit power, and no slope of phase across the band or the array: those belong to the paths."""
    live = live & (np.abs(responses).mean(axis=1) > _WEAKEST * np.abs(responses[live]).mean())
    kept, order = responses[live], np.argsort(x)
    phases = np.unwrap(np.angle(kept[:, order]))
    if np.ptp(x):
        kept = kept * np.exp(-1j * np.polyfit(x[order], phases.mean(axis=0), 1)[0] * x)
    means = kept.mean(axis=1)
    if len(kept) > 1:
        offsets = in_space(positions[live]) - in_space(positions[live]).mean(axis=0)
        slopes = np.linalg.lstsq(offsets, np.angle(means * means.sum().conj()), rcond=1e-3)[0]
        kept = kept * np.exp(-1j * offsets @ slopes)[:, None]
    kept = kept * np.exp(-1j * np.angle(kept.sum())) / np.sqrt(np.mean(np.abs(kept) ** 2))
    result = np.ones(responses.shape, complex)
    result[live] = np.where(np.abs(kept) > _WEAKEST, kept, _WEAKEST * np.exp(1j * np.angle(kept)))
    return result

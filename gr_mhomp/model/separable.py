"""Least squares with atoms that are outer products of one vector an axis, none of which is formed."""

from collections.abc import Sequence

import numpy as np

from gr_mhomp.support.checks import Array


def outer_atoms(factors: Sequence[Array], n_paths: int) -> Array:
    """The Khatri-Rao product of (size, n_paths) factors: (product of sizes, n_paths)."""
    product = np.ones((1, n_paths), complex)
    for factor in factors:
        product = (product[:, None] * factor).reshape(len(product) * len(factor), n_paths)
    return product


def correlate(signal: Array, factors: Sequence[Array]) -> Array:
    """Inner products (n_paths, snapshots) with a signal shaped (snapshots, *sizes)."""
    size, n_paths = factors[-1].shape
    along_last = signal.reshape(-1, size) @ factors[-1].conj().astype(signal.dtype)
    outer = outer_atoms(factors[:-1], n_paths)
    return np.einsum("lpk,pk->kl", along_last.reshape(len(signal), len(outer), n_paths), outer.conj())


def fit_gains(factors: Sequence[Array], correlations: Array) -> Array:
    """Least-squares gains (n_paths, snapshots); atoms that coincide share theirs."""
    gram = np.prod([factor.conj().T @ factor for factor in factors], axis=0)
    return np.linalg.solve(gram + 1e-10 * gram[0, 0].real * np.eye(len(gram)), correlations)


def synthesise(factors: Sequence[Array], gains: Array) -> Array:
    """The complex64 signal (snapshots · outer sizes, last size) that gains (n_paths, snapshots) make."""
    weights = outer_atoms([gains.T, *factors[:-1]], len(gains))
    return weights.astype(np.complex64) @ factors[-1].T.astype(np.complex64)

"""What users would pick instead. `Truncation` and `Lmmse` are told the true noise variance; ours never is."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.axis import default_period_s, resolution
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.sim.channels import ChannelModel, draw_sample, mean_power
from gr_mhomp.support.checks import Array

_TRAINING_SAMPLES = 2**25
_MOST_TRAINING_FRAMES, _FEWEST_TRAINING_FRAMES = 2000, 200
_WIENER_LENGTHS, _WIENER_STARTS, _WIENER_SNRS = 12, 17, np.logspace(-1.5, 6, 26)
_MOST_WIENER_PILOTS = 4096  # it keeps a square matrix of them for each length


class Truncation:
    """Keep the delay taps whose power, averaged over the antenna pairs, stands above the noise."""

    def __init__(self, geometry: Geometry) -> None:
        freqs_hz, size = geometry.pilot_freqs_hz, geometry.n_pilots
        taps = atoms(freqs_hz, np.arange(size) * (resolution(freqs_hz) if size > 1 else 0))
        left, _, right = np.linalg.svd(taps)
        self._basis = (left @ right).astype(np.complex64)  # the DFT, or the unitary matrix nearest to it
        # A tap is worth keeping from twice the noise on; few pairs need more, to keep noise out.
        self._threshold = max(2.0, special.gammainccinv(geometry.n_pairs, 1 / size) / geometry.n_pairs)

    def __call__(self, frame: Array, noise_var: float) -> Array:
        taps = frame.reshape(-1, frame.shape[2]) @ self._basis.conj()
        kept = np.mean(np.abs(taps.astype(complex)) ** 2, axis=0) > self._threshold * noise_var
        return (taps[:, kept] @ self._basis[:, kept].T).reshape(frame.shape)


class KroneckerFilter:
    """The Wiener filter of a channel on three axes, whose covariance is the product of one factor for each."""

    def __init__(self, covariances: Sequence[Array], observed: Sequence[Any] = (slice(None),) * 3) -> None:
        cross = [each[:, seen] / np.mean(np.diag(each).real) for each, seen in zip(covariances, observed, strict=True)]
        powers, bases = zip(
            *(np.linalg.eigh(each[seen]) for each, seen in zip(cross, observed, strict=True)), strict=True
        )
        self._powers = np.einsum("a,b,c->abc", *(each.clip(0) for each in powers)).astype(np.float32)
        self._to_modes = [basis.conj().T.astype(np.complex64) for basis in bases]
        self._from_modes = [(each @ basis).astype(np.complex64) for each, basis in zip(cross, bases, strict=True)]

    def at(self, snr: float) -> Callable[[Array], Array]:
        """From the observed samples to all."""
        inverse = 1 / (self._powers + np.float32(1 / snr))
        return lambda samples: _multiply_out(self._from_modes, inverse * _multiply_out(self._to_modes, samples))


def _multiply_out(matrices: Sequence[Array], values: Array) -> Array:
    first, second, third = matrices
    wide = (second @ values).reshape(-1, values.shape[2]) @ third.T
    return (first @ wide.reshape(len(values), -1)).reshape(len(first), len(second), -1)


class Lmmse:
    """A `KroneckerFilter` that is learnt from the channel model."""

    def __init__(self, geometry: Geometry, model: ChannelModel, seed: int) -> None:
        count = _TRAINING_SAMPLES // (geometry.n_pairs * geometry.n_pilots)
        covariances = [np.zeros((size, size), complex) for size in geometry.shape]
        for index in range(min(max(count, _FEWEST_TRAINING_FRAMES), _MOST_TRAINING_FRAMES)):
            channel = draw_sample(model, geometry, seed, index).channel
            channel = channel / np.float32(np.sqrt(mean_power(channel)))
            for axis, covariance in enumerate(covariances):
                rows = np.moveaxis(channel, axis, 0).reshape(len(covariance), -1)
                covariance += rows @ rows.conj().T
        self._filter = KroneckerFilter(covariances)

    def __call__(self, frame: Array, noise_var: float) -> Array:
        return self._filter.at(max(mean_power(frame) / noise_var - 1, 0.01))(frame)


def require_wiener_size(n_pilots: int) -> None:
    if not 1 < n_pilots <= _MOST_WIENER_PILOTS:
        raise ValueError(f"wiener takes 2 to {_MOST_WIENER_PILOTS} pilots, got {n_pilots}")


class Wiener:
    """A receiver's usual interpolator: the Wiener filter of a flat delay profile, the same on every antenna pair.

    It is told nothing. Each frame gets the start, the length and the SNR under which it is likeliest.
    """

    def __init__(self, pilot_freqs_hz: Array, period_s: float | None = None) -> None:
        require_wiener_size(len(pilot_freqs_hz))
        cell_s, period_s = resolution(pilot_freqs_hz), period_s or default_period_s(pilot_freqs_hz)
        self._pilots_hz, self._profiles = pilot_freqs_hz, []
        for length_s in np.geomspace(cell_s / 2, 0.9 * period_s, _WIENER_LENGTHS):
            powers, basis = np.linalg.eigh(self._covariance(pilot_freqs_hz, length_s))
            reach_s = min(period_s / 8, length_s / 2 + cell_s)  # a receiver's timing puts the start near zero
            middles_s = np.linspace(-reach_s, reach_s, _WIENER_STARTS) + length_s / 2
            turns = atoms(-middles_s, pilot_freqs_hz)
            self._profiles.append((length_s, middles_s, turns, basis, 1 + np.outer(powers.clip(0), _WIENER_SNRS)))

    def _covariance(self, freqs_hz: Array, length_s: float) -> Array:
        return np.sinc((self._pilots_hz[:, None] - freqs_hz) * length_s)

    def __call__(self, frame: Array, freqs_hz: Array) -> Array:
        rows, fits = frame.reshape(-1, len(self._pilots_hz)).astype(complex), []
        for length_s, middles_s, turns, basis, variances in self._profiles:
            turned = np.ascontiguousarray((rows * turns[:, None]).reshape(-1, len(basis)).T)
            modes = (basis.T @ turned.view(float)).view(complex).T.reshape(len(turns), *rows.shape)  # the basis is real
            misfits = np.sum(modes.real**2 + modes.imag**2, axis=1) @ (1 / variances) + 1e-300
            scores = np.log(misfits) + np.log(variances).mean(axis=0)
            middle, snr = np.unravel_index(scores.argmin(), scores.shape)
            weights = modes[middle] * (_WIENER_SNRS[snr] / variances[:, snr])
            fits.append((scores.min(), length_s, middles_s[middle], weights, basis))
        _, length_s, middle_s, weights, basis = min(fits, key=lambda fit: fit[0])
        dense = weights @ basis.T @ self._covariance(freqs_hz, length_s) * atoms([middle_s], freqs_hz)
        return dense.reshape(*frame.shape[:-1], len(freqs_hz))

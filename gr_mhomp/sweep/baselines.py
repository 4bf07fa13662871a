"""What users would pick instead. `Truncation` and `Lmmse` are told the true noise variance; ours never is."""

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


class Lmmse:
    """A Wiener filter whose covariance is a Kronecker product, with one factor learnt for each axis."""

    def __init__(self, geometry: Geometry, model: ChannelModel, seed: int) -> None:
        count = _TRAINING_SAMPLES // (geometry.n_pairs * geometry.n_pilots)
        covariances = [np.zeros((size, size), complex) for size in geometry.shape]
        for index in range(min(max(count, _FEWEST_TRAINING_FRAMES), _MOST_TRAINING_FRAMES)):
            channel = draw_sample(model, geometry, seed, index).channel
            channel = channel / np.float32(np.sqrt(mean_power(channel)))
            for axis, covariance in enumerate(covariances):
                rows = np.moveaxis(channel, axis, 0).reshape(len(covariance), -1)
                covariance += rows @ rows.conj().T
        powers, self._bases = zip(*(np.linalg.eigh(c / np.mean(np.diag(c).real)) for c in covariances), strict=True)
        self._powers = np.einsum("r,t,s->rts", *powers).clip(0)

    def __call__(self, frame: Array, noise_var: float) -> Array:
        signal = self._powers * max(mean_power(frame) - noise_var, 0.01 * noise_var)
        modes = np.einsum("rts,ra,tb,sc->abc", frame, *(basis.conj() for basis in self._bases), optimize=True)
        return np.einsum("abc,ra,tb,sc->rts", modes * signal / (signal + noise_var), *self._bases, optimize=True)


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
            self._profiles.append((length_s, middles_s, basis, 1 + np.outer(powers.clip(0), _WIENER_SNRS)))

    def _covariance(self, freqs_hz: Array, length_s: float) -> Array:
        return np.sinc((self._pilots_hz[:, None] - freqs_hz) * length_s)

    def __call__(self, frame: Array, freqs_hz: Array) -> Array:
        rows, fits = frame.reshape(-1, len(self._pilots_hz)).astype(complex), []
        for length_s, middles_s, basis, variances in self._profiles:
            modes = (rows * atoms(-middles_s, self._pilots_hz)[:, None]) @ basis
            misfits = np.sum(np.abs(modes) ** 2, axis=1) @ (1 / variances) + 1e-300
            scores = np.log(misfits) + np.log(variances).mean(axis=0)
            middle, snr = np.unravel_index(scores.argmin(), scores.shape)
            weights = modes[middle] * (_WIENER_SNRS[snr] / variances[:, snr]) @ basis.T
            fits.append((scores.min(), length_s, middles_s[middle], weights))
        _, length_s, middle_s, weights = min(fits, key=lambda fit: fit[0])
        dense = weights @ self._covariance(freqs_hz, length_s) * atoms([middle_s], freqs_hz)
        return dense.reshape(*frame.shape[:-1], len(freqs_hz))

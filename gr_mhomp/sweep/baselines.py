"""What users would pick instead. Both are told the true noise variance, which ours never is."""

import numpy as np
from scipy import special

from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.axis import resolution
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.sim.channels import ChannelModel, draw_sample, mean_power
from gr_mhomp.support.checks import Array

_TRAINING_SAMPLES = 2**25
_MOST_TRAINING_FRAMES, _FEWEST_TRAINING_FRAMES = 2000, 200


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

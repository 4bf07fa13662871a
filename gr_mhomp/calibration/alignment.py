"""Give packets one timing and one phase, so that they can be averaged or used as the symbols of a frame."""

import numpy as np
from numpy.typing import ArrayLike

from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

_MEMORY_FRAMES = 32  # of the mean that a frame is aligned to; it must follow a channel that changes
_REACH_CELLS, _STEPS_A_CELL = 32, 4
_MOST_OVER_MEDIAN = 10.0  # past it a pilot counts ever less: junk on a guard carrier must not set the timing
_CLEAR_MAJORITY = 4  # frames, by which a chain must have been turned more often than not


def align(frames: ArrayLike, geometry: Geometry) -> Array:
    """Frames (n, *geometry.shape) without each one's own delay and phase, and without the half turns of a chain.

    Delays then count from the first frame's timing. Each chain keeps the sign that it mostly had. What all paths
    share of a Doppler shift goes with the phase. Frames that are zero or not finite stay as they are.
    """
    aligner, batch = Aligner(geometry), np.asarray(frames)
    if batch.shape[1:] != geometry.shape or batch.dtype.kind not in "iufc":
        raise ValueError(f"frames must be numbers shaped (n, *{geometry.shape}), got {batch.dtype} {batch.shape}")
    aligner.prepare(batch)
    return aligner.aligned(batch)


class Aligner:
    def __init__(self, geometry: Geometry) -> None:
        checks.instance("geometry", geometry, Geometry)
        self._shape = geometry.n_symbols, geometry.n_rx, geometry.n_tx, geometry.n_pilots
        self._freqs_hz = geometry.pilot_freqs_hz - geometry.pilot_freqs_hz.mean()
        self._step_s = 1 / (_STEPS_A_CELL * (np.ptp(self._freqs_hz) or 1.0))
        reach = min(_REACH_CELLS, geometry.n_pilots // 2) * _STEPS_A_CELL
        self._steps = np.array(sorted(range(-reach, reach + 1), key=abs))  # of aliases, the nearest wins
        self._earlier = atoms(self._freqs_hz, -self._steps * self._step_s)
        self._mean, self._n_frames = np.zeros(self._shape, complex), 0
        self._votes = [np.zeros(geometry.n_rx), np.zeros(geometry.n_tx)]

    def prepare(self, frames: Array) -> None:
        """Learn the channel and the chains' usual signs from the first of the frames to come."""
        self.aligned(frames[: 2 * _MEMORY_FRAMES])
        self._follow_majority(1)
        self._votes = [votes + _CLEAR_MAJORITY for votes in self._votes]

    def aligned(self, frames: Array) -> Array:
        result = frames.astype(np.complex64)
        for frame in result.reshape(-1, *self._shape):
            if np.isfinite(frame).all() and frame.any():
                if self._n_frames:
                    frame *= self._correction(frame)
                self._n_frames += 1
                self._mean += (frame / np.abs(frame).mean(dtype=float) - self._mean) / min(
                    self._n_frames, _MEMORY_FRAMES
                )
                self._follow_majority(_CLEAR_MAJORITY)
        return result

    def _correction(self, frame: Array) -> Array:
        products = np.sum(frame * self._mean.conj(), axis=0)
        sizes = np.abs(products).mean(axis=(0, 1))
        if not sizes.any():
            return np.ones(1)
        limit = _MOST_OVER_MEDIAN * np.median(sizes[sizes > 0])
        products /= limit * np.maximum(sizes / limit, 1) ** 2
        step = self._steps[np.sum(np.abs(products @ self._earlier) ** 2, axis=(0, 1)).astype(np.float32).argmax()]
        for spacing in (0.5, 0.05):
            nearby = atoms(self._freqs_hz, -(step + spacing * np.arange(-1, 2)) * self._step_s)
            before, here, after = np.sum(np.abs(products @ nearby) ** 2, axis=(0, 1))
            step += spacing * np.clip((after - before) / (2 * (2 * here - before - after) + 1e-300), -2, 2)
        shift = atoms(self._freqs_hz, [-step * self._step_s])[:, 0]
        pairs = products @ shift
        turn = np.exp(-0.5j * np.angle(np.sum(pairs**2)))  # right but for a half turn, which the signs take
        left, _, right = np.linalg.svd((pairs * turn).real, full_matrices=False)
        signs = [np.where(values < 0, -1, 1) for values in (left[:, 0], right[0])]
        for votes, each in zip(self._votes, signs, strict=True):
            votes += each * each[0]  # a half turn of all chains is only a phase
        return np.outer(*signs)[:, :, None] * turn * shift

    def _follow_majority(self, lead: int) -> None:
        rx, tx = (np.where(votes <= -lead, -1, 1) for votes in self._votes)
        self._mean *= np.outer(*(each * np.sign(each.sum() or 1) for each in (rx, tx)))[:, :, None]
        self._votes = [self._votes[0] * rx, self._votes[1] * tx]

"""Faults of the samples themselves, which no receiver can undo: clipping, and chains that have slipped."""

from typing import Any

import numpy as np
import scipy.fft

from gr_mhomp.support.checks import Array

_LOOK_SAMPLES, _LEAST_LOOK = 2**16, 2**13
_PERIOD_S = 0.25  # between looks, and four times that if they find no frame
_RAIL, _BELOW_RAIL = 0.999, 0.97
_PILE_UP, _FEWEST_CLIPPED = 2, 8  # without clipping, the last values are rarer than those just below
_OVER_CHANCE = 40.0  # times the median of the squared correlation, which one lag in 10¹² passes
_UNEXPLAINED = 0.25  # of what a chain leaves of another at zero lag; paths that fade apart seldom do so well
_LONGEST_CHANNEL = 64  # samples


class Health:
    """Looks at a short stretch now and then, preferably at one that holds a frame."""

    def __init__(self, n_rx: int, rate_hz: float) -> None:
        self.clipped_share, self.slips = np.zeros(n_rx), np.zeros(n_rx, int)
        """For each chain, in the last look: the share of samples at a rail, and how many it lags the others by."""
        self._period, self._since = max(round(_PERIOD_S * rate_hz), _LOOK_SAMPLES), 2**62
        self._parts: list[Array] = []

    def feed(self, samples: Array | list[Array], frame_start: int | None) -> None:
        """`frame_start` is of a frame that these samples completed, counted from their first."""
        self._since += len(samples[0])
        if not self._parts and self._since < self._period * (4 if frame_start is None else 1):
            return
        first = 0 if self._parts else max(min(frame_start or 0, len(samples[0]) - _LOOK_SAMPLES), 0)
        self._parts.append(np.array([row[first : first + _LOOK_SAMPLES] for row in samples], np.complex64))
        if sum(part.shape[1] for part in self._parts) >= _LEAST_LOOK:
            self.look()

    def look(self) -> None:
        """At what has been gathered."""
        if self._parts:
            samples, self._parts, self._since = np.concatenate(self._parts, axis=1), [], 0
            if samples.size and np.isfinite(samples).all():
                self.clipped_share = np.array([_clipped_share(row) for row in samples])
                self.slips = _slips(samples, self.slips)

    def status(self) -> dict[str, Any]:
        return {"clipped_share": float(self.clipped_share.max()), "slips": self.slips.astype(np.int32)}

    def warnings(self) -> dict[str, str]:
        """By their kind."""
        found, chains = {}, np.flatnonzero(self.clipped_share)
        if len(chains):
            found["clipping"] = (
                f"{self.clipped_share.max():.1%} of the samples are clipped, on chain {', '.join(map(str, chains))}, "
                "which makes false paths; lower the gain"
            )
        if self.slips.any():
            slipped = (
                f"chain {k} is {abs(n)} samples {'late' if n > 0 else 'early'}" for k, n in enumerate(self.slips) if n
            )
            found["slip"] = (
                f"the chains have slipped: {', '.join(slipped)}, so paths and angles are wrong; start the radios "
                "on one clock, or make up for it with a Delay block"
            )
        return found


def _clipped_share(row: Array) -> float:
    """Values pile up at a converter's rails, whatever their scale. Each sign has its own, since DC moves them."""
    is_clipped = np.zeros(len(row), bool)
    for values in (row.real, -row.real, row.imag, -row.imag):
        at_rail = values >= _RAIL * values.max()
        rest = values[~at_rail]
        if values.max() > 0 and len(rest):
            n_below = np.count_nonzero(rest >= min(_BELOW_RAIL * values.max(), _RAIL * rest.max()))
            # A waveform without noise repeats its own peaks, so they must be different samples.
            if np.count_nonzero(at_rail) > _PILE_UP * n_below and len(np.unique(row[at_rail])) > _FEWEST_CLIPPED:
                is_clipped |= at_rail
    return float(is_clipped.mean())


def _slips(samples: Array, known: Array) -> Array:
    """Against the lag that most chains share. Where the samples cannot tell, what was known stays."""
    if len(samples) == 1:
        return known
    samples = samples - samples.mean(axis=1, keepdims=True)
    spectra = scipy.fft.fft(samples, scipy.fft.next_fast_len(3 * samples.shape[1] // 2))
    spectra /= np.linalg.norm(samples, axis=1, keepdims=True) + np.float32(1e-30)
    lags, size = known - known[0], spectra.shape[1]
    for chain in range(1, len(samples)):
        alike = np.abs(scipy.fft.ifft(spectra[chain] * spectra[0].conj())) ** 2
        peak = int(alike.argmax())
        if alike[peak] > _OVER_CHANCE * np.median(alike):
            lag = (peak + size // 2) % size - size // 2
            near = max(alike[:_LONGEST_CHANNEL].max(), alike[-_LONGEST_CHANNEL:].max())
            is_clear = near < _UNEXPLAINED * alike[peak] or 1 - alike[peak] < _UNEXPLAINED * (1 - alike[0])
            lags[chain] = lag * is_clear
    return lags - max(lags, key=lambda lag: np.count_nonzero(lags == lag))

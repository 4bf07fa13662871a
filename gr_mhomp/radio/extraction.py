"""Least-squares pilot vectors from the FFT output of any OFDM receiver."""

import numpy as np
from numpy.typing import ArrayLike

from gr_mhomp.model.arrays import MAX_ELEMENTS
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

_MOST_CROSSTALK = 1e-4  # between two antennas' codes


class Extraction:
    """See `pilot_extractor` for the arguments."""

    def __init__(
        self,
        fft_size: int,
        carriers: ArrayLike,
        values: ArrayLike,
        symbols: ArrayLike,
        code: ArrayLike | None,
        shifted: bool,
        keeps_times: bool,
    ) -> None:
        size = checks.whole_number("fft_size", fft_size, 2, 2**16)
        bins = _distinct("carriers", carriers, -(size // 2), size - 1) % size
        if len(set(bins)) < len(bins):
            raise ValueError("carriers names one carrier twice, once from each end of the FFT")
        self.carriers = (bins + size // 2) % size - size // 2
        self.symbols = _distinct("symbols", symbols, 0, 2**12)
        self._bins = self.carriers + size // 2 if checks.flag("shifted", shifted) else bins
        known = _numbers("values", values)
        if known.shape not in (bins.shape, (len(self.symbols), len(bins))):
            raise ValueError(
                f"values must have one entry for each of the {len(bins)} carriers, or a row of them for each of the "
                f"{len(self.symbols)} symbols, but its shape is {known.shape}"
            )
        if not known.all():
            raise ValueError(
                f"values is zero on carrier {self.carriers[np.argwhere(known == 0)[0, -1]]}; leave it out of carriers"
            )
        weights = (
            np.ones((1 if keeps_times else len(self.symbols), 1))
            if code is None
            else _checked_code(code, len(self.symbols), keeps_times)
        )
        self.blocks = self.symbols.reshape(-1, len(weights))
        """(blocks, symbols), each of which gives one pilot vector for every antenna."""
        sent = (
            np.broadcast_to(known, (len(self.symbols), len(bins))).T.reshape(len(bins), *self.blocks.shape, 1) * weights
        )
        self._solver = np.linalg.pinv(sent).astype(np.complex64)
        self.n_tx = weights.shape[1]

    def pilots(self, spectra: Array) -> Array:
        """(frames, blocks, n_tx, pilots), from one antenna's (frames, blocks, symbols, fft_size)."""
        return np.einsum("cbts,fbsc->fbtc", self._solver, spectra[..., self._bins])


def _distinct(name: str, values: ArrayLike, low: int, high: int) -> Array:
    listed = [checks.whole_number(f"an entry of {name}", value, low, high) for value in np.ravel(values).tolist()]
    if not listed or len(set(listed)) < len(listed):
        raise ValueError(f"{name} must list at least one index, and none twice")
    return np.array(listed)


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        array = np.asarray(values, complex)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be numbers, in rows of one length") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity")
    return array


def _checked_code(code: ArrayLike, n_symbols: int, may_repeat: bool) -> Array:
    weights = _numbers("code", code)
    fits = (
        weights.ndim == 2
        and len(weights)
        and (n_symbols % len(weights) == 0 if may_repeat else len(weights) == n_symbols)
    )
    if not fits or not 0 < weights.shape[1] <= MAX_ELEMENTS:
        raise ValueError(
            f"code must have a row for each of the {n_symbols} symbols{', or of a run of them,' * may_repeat} "
            "and a column for each transmit antenna, "
            f"but its shape is {weights.shape}"
        )
    gram = np.abs(weights.conj().T @ weights)
    if not gram.diagonal().all():
        raise ValueError(f"code is zero for transmit antenna {gram.diagonal().argmin()}")
    if np.triu(gram, 1).max() > _MOST_CROSSTALK * gram.diagonal().min():
        raise ValueError("code must have orthogonal columns, or the transmit antennas cannot be told apart")
    return weights

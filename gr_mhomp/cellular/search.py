"""The cells in a recording."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from gr_mhomp.cellular.cell import USABLE_BAND, Cell, Sighting
from gr_mhomp.cellular.lte import signals as lte
from gr_mhomp.cellular.lte.search import find_lte
from gr_mhomp.cellular.nr import signals as nr
from gr_mhomp.cellular.nr.search import find_nr
from gr_mhomp.cellular.primary import Spectrum
from gr_mhomp.support import checks
from gr_mhomp.support.blas import single_threaded_blas
from gr_mhomp.support.checks import Array

SEARCH_S = 80e-3
"""Two of LTE's broadcast blocks."""
NR_SEARCH_S = 20.5e-3
"""A cell that wants to be found sends its blocks every 20 ms."""
SHORTEST_S = 5e-3
LEAST_RATE_HZ = lte.WIDTHS_RB[0] * lte.BLOCK_SUBCARRIERS * lte.SPACING_HZ / USABLE_BAND
_MOST_STRETCHES = 3
_LOWEST_CARRIER_HZ = 30e6


def find_cells(samples: ArrayLike, sample_rate_hz: float, carrier_hz: float) -> list[Cell]:
    """The LTE cells within 100 kHz of the carrier, and the NR cells anywhere in the band; strongest first.

    It searches the first 80 ms, and if they hold none, the middle and the end.

    Args:
        samples: complex, (n,) or (n_rx, n).
        carrier_hz: what the radio was tuned to.
    """
    rows = np.atleast_2d(samples)
    if rows.ndim != 2 or rows.dtype.kind != "c" or len(rows) > rows.shape[1]:
        raise ValueError(f"samples must be complex, and shaped (n,) or (n_rx, n); got {rows.dtype} {np.shape(samples)}")
    spans = stretches(rows.shape[1], sample_rate_hz, carrier_hz)
    return cells_in((rows[:, span.start : span.stop] for span in spans), sample_rate_hz, carrier_hz)


def check_tuning(sample_rate_hz: float, carrier_hz: float) -> None:
    if checks.finite_number("sample_rate_hz", sample_rate_hz) < LEAST_RATE_HZ:
        raise ValueError(f"sample_rate_hz is {sample_rate_hz:g}, but the narrowest cell needs {LEAST_RATE_HZ:.3g}")
    if checks.finite_number("carrier_hz", carrier_hz) < _LOWEST_CARRIER_HZ:
        raise ValueError(f"carrier_hz is {carrier_hz:g}; give what the radio was tuned to in Hz, such as 806e6")


def stretches(n_samples: int, rate_hz: float, carrier_hz: float) -> list[range]:
    """The samples that are worth a search."""
    check_tuning(rate_hz, carrier_hz)
    if n_samples < round(SHORTEST_S * rate_hz):
        raise ValueError(f"the samples last {n_samples / rate_hz * 1e3:.3g} ms, and a search needs 5; 80 are best")
    size = min(round(SEARCH_S * rate_hz), n_samples)
    starts = np.linspace(0, n_samples - size, min(n_samples // size, _MOST_STRETCHES)).astype(int)
    return [range(start, start + size) for start in starts]


def cells_in(parts: Iterable[Array], rate_hz: float, carrier_hz: float) -> list[Cell]:
    """Those of the first part that holds any."""
    for samples in parts:
        with single_threaded_blas():
            found = find_lte(spectrum_of(samples, rate_hz), carrier_hz)
            found += find_nr(spectrum_of(samples, rate_hz, NR_SEARCH_S), carrier_hz, rate_hz, nr.SPACINGS_HZ)
        if found:
            return [each.cell for each in strongest_first(found)]
    return []


def spectrum_of(samples: Array, rate_hz: float, duration_s: float = SEARCH_S) -> Spectrum:
    """What is not finite counts as zero."""
    samples = samples[:, : round(duration_s * rate_hz)]
    return Spectrum(np.where(np.isfinite(samples), samples, 0).astype(np.complex64), rate_hz)


def strongest_first(found: list[Sighting]) -> list[Sighting]:
    return sorted(found, key=lambda each: -each.cell.power_db)

"""From a stream of samples to a result for each stretch of it."""

import math
from collections.abc import Callable

import numpy as np

from gr_mhomp.files.path_csv import Result
from gr_mhomp.files.stored import Time
from gr_mhomp.location.finder import DirectionFinder, bearings_of
from gr_mhomp.model.faults import Faults
from gr_mhomp.model.paths import parameters_of
from gr_mhomp.radio.samples.health import Health
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

_MOST_SAMPLES = 2**26
_NAMED_STRAY = 0.03  # -30 dB: a smaller one turns a bearing by well under a degree
_USUAL_RATE_HZ = 2.4e6  # only spaces the looks at the samples' health


class Listener:
    def __init__(self, finder: DirectionFinder, n_samples: int, rate_hz: float | None) -> None:
        n_rx = finder.geometry.n_rx
        self._finder, self._rate_hz, self.health = finder, rate_hz, Health(n_rx, rate_hz or _USUAL_RATE_HZ)
        self._held = np.zeros(
            (n_rx, checks.whole_number("n_samples", n_samples, 1, _MOST_SAMPLES // n_rx)), np.complex64
        )
        self._n_held = self._n_fed = self._frame = 0
        self._stamp: tuple[int, Time] = 0, (0, 0.0)
        self._first_use: Callable[[Array], None] | None = None
        self._no_paths = finder.estimate(self._held)  # this also refuses a channel that is too narrow

    @property
    def n_wanted(self) -> int:
        """The most samples that `feed` takes."""
        return self._held.shape[1] - self._n_held

    def start_afresh(self, first_use: Callable[[Array], None]) -> None:
        """And hand the next whole stretch to that, before it is estimated."""
        self._n_held, self._first_use = 0, first_use

    def stamp(self, index: int, time: Time) -> None:
        """Of a sample among those about to be fed."""
        self._stamp = self._n_fed + index, time

    def feed(self, samples: Array | list[Array]) -> Result | None:
        for row, new in zip(self._held, samples, strict=True):
            row[self._n_held : self._n_held + len(new)] = new
        self._n_held, self._n_fed = self._n_held + len(samples[0]), self._n_fed + len(samples[0])
        return None if self.n_wanted else self.flush()

    def flush(self) -> Result | None:
        """Of what is held."""
        samples, self._n_held, (stamped, (whole, fraction)), time = self._held[:, : self._n_held], 0, self._stamp, None
        if not samples.size:
            return None
        if self._rate_hz:
            more, fraction = divmod(fraction + (self._n_fed - samples.shape[1] - stamped) / self._rate_hz, 1)
            time = whole + int(more), fraction
        if self._first_use:
            self._first_use(samples)
        with np.errstate(all="ignore"):
            self.health.feed(samples, 0)
        try:
            paths, noise_var, snr_db, stray = bearings_of(self._finder, samples)
            status = "ok" if len(paths) else "no_paths"
        except ValueError:
            paths, noise_var, snr_db, stray, status = self._no_paths, math.nan, math.nan, 0.0, "non_finite"
        faults = Faults.of({"rx_stray": np.array([stray, 0], np.float32)} if stray > _NAMED_STRAY else {})
        self._frame, self._first_use = self._frame + 1, None
        return Result(
            self._frame - 1, paths, noise_var, snr_db, status, faults, time, None, parameters_of(self._finder.geometry)
        )

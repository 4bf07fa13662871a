"""What `gr-mhomp estimate` says of a whole run, gathered in constant memory."""

import copy
import math
import statistics
from collections import Counter

import numpy as np

from gr_mhomp.estimation.doubts import looks_wrapped
from gr_mhomp.estimation.estimate import Estimate
from gr_mhomp.estimation.statistics import STATISTICS
from gr_mhomp.files.path_csv import Result
from gr_mhomp.model.faults import FAULTS, FITTED, STRAYED, describe
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

_MOST_SAMPLED, _MOST_MEASURED = 2000, 32
_WORDS = (
    ("mean delay {:.1f} ns", 1e9),
    ("delay spread {:.1f} ns", 1e9),
    ("K-factor {:.1f} dB", 1),
    ("arrival spread {:.0f} deg", 180 / math.pi),
    ("departure spread {:.0f} deg", 180 / math.pi),
)


class Summary:
    def __init__(self, geometry: Geometry) -> None:
        self._shape, self._stride = geometry.shape, 1
        self._n_paths = 0
        self._faults: Counter[str] = Counter()
        self._sums: dict[str, Array] = {}
        self._loudest: Array = np.array([-math.inf])
        self.statuses: Counter[str] = Counter()
        self.sampled: list[Result] = []
        """Evenly spaced over the run."""

    def add(self, result: Result) -> None:
        self.statuses[result.status] += 1
        self._n_paths += len(result.paths)
        if result.frame % self._stride == 0:
            self.sampled.append(copy.deepcopy(result))  # a view would keep its whole batch
            if len(self.sampled) > _MOST_SAMPLED:
                self.sampled, self._stride = self.sampled[::2], 2 * self._stride
        for name in result.faults:
            values = getattr(result.faults, name)
            self._faults[name] += 1
            if name == "interference":
                self._loudest = max(self._loudest, values, key=lambda each: each[0])
                continue
            is_size = FAULTS[name][0] in (FITTED, STRAYED)
            self._sums[name] = self._sums.get(name, 0) + (
                values if is_size else np.bincount(values, minlength=max(self._shape))
            )

    def lines(self) -> list[str]:
        done = self.statuses.total()
        snrs_db = [result.snr_db for result in self.sampled if math.isfinite(result.snr_db)]
        snr = f", median SNR {statistics.median(snrs_db):.1f} dB" if snrs_db else ""
        counts = ", ".join(f"{count} {status}" for status, count in sorted(self.statuses.items()))
        head = f"{done} frames of {checks.shape_label(self._shape)}: {self._n_paths / done:.2f} paths a frame{snr}"
        return [
            f"{head}; {counts}",
            *(f"fault in {count} frames: {self._typical(name)}" for name, count in self._faults.most_common()),
        ]

    def _typical(self, name: str) -> str:
        """The mean gains or strays, or the sensors that most of those frames name."""
        if name == "interference":
            return f"at worst {describe(name, self._loudest)}"
        mean = self._sums[name] / self._faults[name]
        if FAULTS[name][0] in (FITTED, STRAYED):
            return describe(name, mean)
        return describe(name, np.flatnonzero(mean > 0.5)) if mean.max() > 0.5 else f"{name}, not the same ones"


class Numbers:
    """A channel sounder's, from some frames spread over the run."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry, self._stride, self._n_frames = geometry, 1, 0
        self._values: list[list[float]] = []
        self._profiles: list[tuple[Array, Array]] = []

    def add(self, estimate: Estimate) -> None:
        if not len(estimate.paths):
            return
        if self._n_frames % self._stride == 0:
            is_wrapped = looks_wrapped(estimate.paths, self._geometry)
            self._values.append([*(getattr(estimate, name) for name in STATISTICS), is_wrapped])
            self._profiles.append(estimate.power_delay_profile())
            if len(self._values) > _MOST_MEASURED:
                self._values, self._profiles, self._stride = self._values[::2], self._profiles[::2], 2 * self._stride
        self._n_frames += 1

    def mean_profile(self) -> tuple[Array, Array] | None:
        """Each frame counts alike."""
        if not self._profiles or self._geometry.n_pilots == 1:
            return None
        return self._profiles[0][0], np.mean([power / power.max() for _, power in self._profiles], axis=0)

    def lines(self) -> list[str]:
        if not self._values:
            return []
        *columns, are_wrapped = np.transpose(self._values)
        medians = [np.sort(values)[(np.count_nonzero(~np.isnan(values)) - 1) // 2] for values in columns]
        known = [text.format(x * scale) for x, (text, scale) in zip(medians, _WORDS, strict=True) if not math.isnan(x)]
        wrapped = f"in {are_wrapped.mean():.0%} of frames an echo comes long before the strongest path"
        return [
            f"in the median: {', '.join(known)}",
            *[f"{wrapped}: delays may have wrapped round the window"] * bool(are_wrapped.mean() > 0.25),
        ]

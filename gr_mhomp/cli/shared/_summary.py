"""What `gr-mhomp estimate` says of a whole run, gathered in constant memory."""

import copy
import math
import statistics
from collections import Counter

import numpy as np

from gr_mhomp.files.path_csv import Result
from gr_mhomp.model.faults import FAULTS, FITTED, STRAYED, describe
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

_MOST_SAMPLED = 2000


class Summary:
    def __init__(self, geometry: Geometry) -> None:
        self._shape, self._stride = geometry.shape, 1
        self._n_paths = 0
        self._faults: Counter[str] = Counter()
        self._sums: dict[str, Array] = {}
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
        mean = self._sums[name] / self._faults[name]
        if FAULTS[name][0] in (FITTED, STRAYED):
            return describe(name, mean)
        return describe(name, np.flatnonzero(mean > 0.5)) if mean.max() > 0.5 else f"{name}, not the same ones"

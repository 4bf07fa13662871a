"""What the estimator returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gr_mhomp.core import checks
from gr_mhomp.core.checks import Array
from gr_mhomp.core.geometry import Geometry
from gr_mhomp.core.interpolation import interpolate
from gr_mhomp.core.paths import Paths

STATUSES = ("ok", "no_paths", "diffuse", "non_finite", "error")
"""Indexed by the codes of `kernels.structures`."""


@dataclass(frozen=True, eq=False)
class Estimate:
    channel: Array = field(repr=False)
    """The denoised frame, complex64 (n_rx, n_tx, n_pilots)."""
    paths: Paths
    noise_var: float
    """The noise power in one sample of the frame."""
    snr_db: float
    status: str
    """"ok", "no_paths", "diffuse" (the channel holds more than the paths) or "non_finite"."""
    multiplications: int
    """Complex multiplications spent on correlations."""
    _geometry: Geometry = field(repr=False)
    _delay_range_s: tuple[float, float] | None = field(repr=False)

    def channel_at(self, freqs_hz: ArrayLike) -> Array:
        """The channel at any offsets from the carrier: complex64 (n_rx, n_tx, len(freqs_hz))."""
        wanted_hz = checks.real_vector("freqs_hz", freqs_hz)
        diffuse = self.status == "diffuse"
        return interpolate(self._geometry, self.channel, self.paths, diffuse, wanted_hz, self._delay_range_s)


@dataclass(frozen=True, eq=False)
class Estimates(Sequence[Estimate]):
    """A run of frames, kept as whole arrays so that blocks need no object for each frame."""

    channels: Array
    paths: Paths
    """Those of all frames: frame i owns entries first_path[i] to first_path[i + 1]."""
    first_path: Array
    noise_var: Array
    snr_db: Array
    status: Array
    multiplications: Array
    geometry: Geometry
    delay_range_s: tuple[float, float] | None

    def __len__(self) -> int:
        return len(self.channels)

    def __getitem__(self, index: Any) -> Any:
        frame = range(len(self))[index]
        if isinstance(frame, range):
            return [self[each] for each in frame]
        return Estimate(
            self.channels[frame],
            self.paths[self.first_path[frame] : self.first_path[frame + 1]],
            float(self.noise_var[frame]),
            float(self.snr_db[frame]),
            STATUSES[self.status[frame]],
            int(self.multiplications[frame]),
            self.geometry,
            self.delay_range_s,
        )


def decibels(power_ratio: ArrayLike) -> Any:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(power_ratio)

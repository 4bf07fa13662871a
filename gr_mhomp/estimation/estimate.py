"""What the estimator returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gr_mhomp.estimation.interpolation import interpolate
from gr_mhomp.method.outcome import ERROR, OUTCOME, STATUSES
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.model.paths import Paths
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array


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
    parameters: Array
    """(frames, 3, paths): aoa_rad, aod_rad and delay_s; like `gains`, zero past a frame's paths."""
    gains: Array
    outcomes: Array
    geometry: Geometry
    delay_range_s: tuple[float, float] | None

    @classmethod
    def failed(cls, channels: Array, geometry: Geometry, max_paths: int) -> "Estimates":
        """Frames all marked "error", with `channels` zeroed."""
        channels[:] = 0
        outcomes = np.zeros(len(channels), OUTCOME)
        outcomes["status"], outcomes["noise_var"], outcomes["snr_db"] = ERROR, np.nan, np.nan
        gains = np.zeros((len(channels), max_paths), complex)
        return cls(channels, np.zeros((len(channels), 3, max_paths)), gains, outcomes, geometry, None)

    def replace(self, index: int, single: "Estimates") -> None:
        count = single.gains.shape[1]
        self.channels[index], self.outcomes[index] = single.channels[0], single.outcomes[0]
        self.parameters[index, :, :count], self.gains[index, :count] = single.parameters[0], single.gains[0]

    def __len__(self) -> int:
        return len(self.channels)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[frame] for frame in range(len(self))[index]]
        count, status, noise_var, _, snr_db, multiplications = self.outcomes[index].item()
        found = self.parameters[index, :, :count]
        paths = Paths(found[2], found[0], found[1], self.gains[index, :count])
        return Estimate(
            self.channels[index],
            paths,
            noise_var,
            snr_db,
            STATUSES[status],
            int(multiplications),
            self.geometry,
            self.delay_range_s,
        )

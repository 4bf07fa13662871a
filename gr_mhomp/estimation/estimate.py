"""What the estimator returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gr_mhomp.estimation.interpolation import interpolate
from gr_mhomp.method.outcome import BAD, ERROR, NOISY, OUTCOME, STATUSES
from gr_mhomp.model.faults import FAULTS, FITTED, LEFT_OUT, WEIGHTED, Faults
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.model.paths import Paths
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

_NO_FAULTS = Faults()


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
    faults: Faults = _NO_FAULTS

    def channel_at(self, freqs_hz: ArrayLike) -> Array:
        """The channel at any offsets from the carrier: complex64 (n_rx, n_tx, len(freqs_hz))."""
        wanted_hz = checks.real_vector("freqs_hz", freqs_hz)
        diffuse = self.status == "diffuse"
        return interpolate(
            self._geometry, self.channel, self.paths, self.faults, diffuse, wanted_hz, self._delay_range_s
        )


@dataclass(frozen=True, eq=False)
class Estimates(Sequence[Estimate]):
    """A run of frames, kept as whole arrays so that blocks need no object for each frame."""

    channels: Array
    parameters: Array
    """(frames, 6, paths): aoa_rad, aod_rad, delay_s and their deviations; like `gains`, zero past a frame's paths."""
    gains: Array
    outcomes: Array
    states: Array
    """Like `responses`, as in `Fits`."""
    responses: Array
    geometry: Geometry
    delay_range_s: tuple[float, float] | None

    @classmethod
    def failed(cls, channels: Array, geometry: Geometry, max_paths: int) -> "Estimates":
        """Frames all marked "error", with `channels` zeroed."""
        channels[:] = 0
        outcomes = np.zeros(len(channels), OUTCOME)
        outcomes["status"], outcomes["noise_var"], outcomes["snr_db"] = ERROR, np.nan, np.nan
        gains = np.zeros((len(channels), max_paths), complex)
        sensors = len(channels), sum(geometry.shape)
        states, responses = np.empty(sensors, np.int8), np.empty(sensors, np.complex64)
        return cls(
            channels, np.zeros((len(channels), 6, max_paths)), gains, outcomes, states, responses, geometry, None
        )

    def replace(self, index: int, single: "Estimates") -> None:
        count = single.gains.shape[1]
        self.channels[index], self.outcomes[index] = single.channels[0], single.outcomes[0]
        self.parameters[index, :, :count], self.gains[index, :count] = single.parameters[0], single.gains[0]
        self.states[index], self.responses[index] = single.states[0], single.responses[0]

    def faults(self, index: int) -> Faults:
        bits, ends, found = int(self.outcomes[index]["faults"]), [0, *accumulate(self.geometry.shape)], {}
        for bit, name in enumerate(FAULTS):
            if bits >> bit & 1:
                kind = max(start for start in (LEFT_OUT, WEIGHTED, FITTED) if start <= bit)
                sensors = index, slice(*ends[bit - kind : bit - kind + 2])
                if kind == FITTED:
                    found[name] = self.responses[sensors]
                else:
                    found[name] = np.flatnonzero(self.states[sensors] == (NOISY if kind == WEIGHTED else BAD))
        return Faults.of(found)

    def __len__(self) -> int:
        return len(self.channels)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[frame] for frame in range(len(self))[index]]
        count, status, faults, noise_var, _, snr_db, multiplications = self.outcomes[index].item()
        found = self.parameters[index, :, :count]
        paths = Paths(found[2], found[0], found[1], self.gains[index, :count], found[5], found[3], found[4])
        return Estimate(
            self.channels[index],
            paths,
            noise_var,
            snr_db,
            STATUSES[status],
            int(multiplications),
            self.geometry,
            self.delay_range_s,
            self.faults(index) if faults else _NO_FAULTS,
        )

"""What the estimator returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gr_mhomp.estimation import statistics
from gr_mhomp.interpolation.elements import to_elements
from gr_mhomp.interpolation.interpolator import interpolator_for
from gr_mhomp.method.outcome import BAD, ERROR, NOISY, OUTCOME, STATUSES
from gr_mhomp.method.taps import Taps
from gr_mhomp.model.axis import default_delay_range_s
from gr_mhomp.model.faults import BITS, FAULTS, FITTED, STRAYED, WEIGHTED, Faults
from gr_mhomp.model.geometry import RX, TX, Geometry, elements_of, has_groups, side_sizes
from gr_mhomp.model.paths import PARAMETERS, RANGES, Paths
from gr_mhomp.support.checks import Array

_NO_FAULTS = Faults()


@dataclass(frozen=True, eq=False)
class Estimate:
    channel: Array = field(repr=False)
    """The denoised frame, complex64."""
    paths: Paths
    noise_var: float
    """The noise power in one sample of the frame."""
    snr_db: float
    status: str
    """"ok", "no_paths", "diffuse" (the channel holds more than the paths) or "non_finite"."""
    multiplications: int
    """Complex multiplications spent on correlations."""
    _geometry: Geometry = field(repr=False)
    _taps: Taps | None = field(repr=False)
    faults: Faults = _NO_FAULTS
    _window_s: tuple[float, float] | None = field(default=None, repr=False)

    def channel_at(self, freqs_hz: ArrayLike, times_s: ArrayLike | None = None) -> Array:
        """The channel at any offsets from the carrier: complex64, shaped as a frame but with `freqs_hz` for pilots.

        With `times_s`, on the clock of `symbol_times_s`, it is (len(times_s), n_rx, n_tx, len(freqs_hz)).
        """
        interpolator = interpolator_for(self._geometry, freqs_hz, times_s)
        return interpolator(self.channel, self.paths, self.faults, self._taps, self.status == "diffuse")

    @property
    def element_channel(self) -> Array:
        """The channel before the geometry's weights, on the pilots. Without weights it is `channel`."""
        return to_elements(self._geometry, self.channel, self.paths, None, None)

    @property
    def mean_delay_s(self) -> float:
        """Like the statistics below: of the whole channel, worked out when asked for, and NaN without a channel."""
        return self._delay_moments_s[0]

    @property
    def delay_spread_s(self) -> float:
        return self._delay_moments_s[1]

    @property
    def k_factor_db(self) -> float:
        if not self.channel.any():
            return math.nan
        is_ideal = [not {f"{side}_gains", f"{side}_stray", f"dead_{side}"} & set(self.faults) for side in ("rx", "tx")]
        is_ideal = [
            each and np.isnan(getattr(self.paths, name)).all() for each, name in zip(is_ideal, RANGES, strict=False)
        ]
        return (
            statistics.k_factor_db(self.element_channel, self._elements, self.paths[:1], is_ideal)
            if len(self.paths)
            else -math.inf
        )

    @property
    def aoa_spread_rad(self) -> float:
        return self._spread_rad(RX)

    @property
    def aod_spread_rad(self) -> float:
        return self._spread_rad(TX)

    def _spread_rad(self, side: int) -> float:
        scatters = self.status == "diffuse"
        return statistics.angular_spread_rad(self.element_channel, self._elements, self.paths, side, scatters)

    @property
    def _elements(self) -> Geometry:
        return elements_of(self._geometry)

    def power_delay_profile(self) -> tuple[Array, Array]:
        """Delays in seconds across the window, and the mean power of the antenna pairs there."""
        if self._geometry.n_pilots == 1:
            return np.zeros(1), np.mean(np.abs(self.channel.ravel()) ** 2, keepdims=True)
        return statistics.power_delay_profile(self.channel_at, self._geometry.pilot_freqs_hz, self._delay_range_s)

    @property
    def _delay_range_s(self) -> tuple[float, float]:
        return self._window_s or default_delay_range_s(self._geometry.pilot_freqs_hz)

    @cached_property
    def _delay_moments_s(self) -> tuple[float, float]:
        if self._geometry.n_pilots == 1 or not self.channel.any():
            return math.nan, math.nan
        near_s = float(self.paths.delay_s[0]) if len(self.paths) else 0.0
        freqs_hz, power = self._geometry.pilot_freqs_hz, float(np.mean(np.abs(self.channel.astype(complex)) ** 2))
        moments_s = statistics.delay_moments_s(self.channel_at, freqs_hz, self._delay_range_s, near_s)
        if self.status != "diffuse":
            return moments_s
        return statistics.with_faint_scattering(moments_s, power, self.power_delay_profile(), freqs_hz, self.noise_var)


class Revision(NamedTuple):
    """What replaces a frame's first estimate."""

    channel: Array
    paths: Paths
    taps: Taps
    noise_var: float
    status: str
    faults: Faults


@dataclass(frozen=True, eq=False)
class Estimates(Sequence[Estimate]):
    """A run of frames, kept as whole arrays so that blocks need no object for each frame."""

    channels: Array
    parameters: Array
    """(frames, rows, paths): the first of `PARAMETERS`; like `gains`, zero past a frame's paths."""
    gains: Array
    group_gains: Array
    outcomes: Array
    states: Array
    """Like `responses` and `taps`, as in `Fits`."""
    responses: Array
    taps: Array
    geometry: Geometry
    window_s: tuple[float, float] | None
    ranges: Array | None = None
    """(frames, `RANGES`, paths), in the near field."""
    listed_faults: dict[int, Faults] = field(default_factory=dict)
    """Of the frames for which `states` and `responses` do not hold them."""

    @classmethod
    def failed(cls, channels: Array, like: "Estimates", max_paths: int) -> "Estimates":
        """Frames all marked "error", with `channels` zeroed."""
        channels[:], count = 0, len(channels)
        outcomes = np.zeros(count, OUTCOME)
        outcomes["status"], outcomes["noise_var"], outcomes["snr_db"] = ERROR, np.nan, np.nan
        return replace(
            like,
            channels=channels,
            parameters=np.zeros((count, like.parameters.shape[1], max_paths)),
            gains=np.zeros((count, max_paths), complex),
            group_gains=np.zeros((count, max_paths, *like.group_gains.shape[2:]), complex),
            outcomes=outcomes,
            states=np.empty((count, like.states.shape[1]), np.int8),
            responses=np.empty((count, like.responses.shape[1]), np.complex64),
            taps=np.empty(count, object),
            ranges=None if like.ranges is None else np.zeros((count, len(RANGES), max_paths)),
            listed_faults={},
        )

    def replace(self, index: int, single: "Estimates") -> None:
        count = single.gains.shape[1]
        self.channels[index], self.outcomes[index] = single.channels[0], single.outcomes[0]
        self.parameters[index, :, :count], self.gains[index, :count] = single.parameters[0], single.gains[0]
        self.group_gains[index, :count] = single.group_gains[0]
        self.states[index], self.responses[index] = single.states[0], single.responses[0]
        self.taps[index] = single.taps[0]
        if single.listed_faults:
            self.listed_faults[index] = single.faults(0)
        if self.ranges is not None and single.ranges is not None:
            self.ranges[index, :, :count] = single.ranges[0]

    def revised(self, revisions: dict[int, Revision]) -> "Estimates":
        """It rewrites the channels, the taps and the outcomes."""
        more = max(max(len(each.paths) for each in revisions.values()) - self.gains.shape[1], 0)
        parameters, gains = _widened(self.parameters, 2, more), _widened(self.gains, 1, more)
        group_gains = _widened(self.group_gains, 1, more)
        ranges = None if self.ranges is None else _widened(self.ranges, 2, more)
        for index, (channel, paths, taps, noise_var, status, faults) in revisions.items():
            self.channels[index], self.taps[index] = channel.reshape(self.channels.shape[1:]), taps
            power, outcome, count = np.mean(np.abs(channel) ** 2), self.outcomes[index], len(paths)
            snr_db = 10 * math.log10(power / noise_var) if power and noise_var else -math.inf
            bits, self.listed_faults[index] = sum(BITS[name] for name in faults), faults
            self.outcomes[index] = count, STATUSES.index(status), bits, noise_var, power, snr_db, outcome[-1]
            for table, names in ((parameters, PARAMETERS), (ranges, RANGES)):
                for row, name in zip(() if table is None else table[index], names, strict=False):
                    row[:count], row[count:] = getattr(paths, name), 0
            gains[index, :count], gains[index, count:] = paths.gain, 0
            group_gains[index, :count] = paths.gain[:, None, None] if paths.group_gain is None else paths.group_gain
        return replace(self, parameters=parameters, gains=gains, group_gains=group_gains, ranges=ranges)

    def faults(self, index: int) -> Faults:
        if (listed := self.listed_faults.get(index % len(self))) is not None:
            return listed
        bits, ends, found = int(self.outcomes[index]["faults"]), [0, *accumulate(side_sizes(self.geometry))], {}
        for name, (kind, side) in FAULTS.items():
            if bits & BITS[name]:
                sensors = index, slice(ends[side], ends[side + 1])
                if kind == FITTED:
                    found[name] = self.responses[sensors]
                elif kind == STRAYED:
                    found[name] = self.responses[index, ends[-1] + 2 * side :][:2].real.copy()
                else:
                    found[name] = np.flatnonzero(self.states[sensors] == (NOISY if kind == WEIGHTED else BAD))
        return Faults.of(found)

    def __len__(self) -> int:
        return len(self.channels)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[frame] for frame in range(len(self))[index]]
        count, status, faults, noise_var, _, snr_db, multiplications = self.outcomes[index].item()
        found = dict(zip(PARAMETERS, self.parameters[index, :, :count], strict=False))
        if self.ranges is not None:
            found |= zip(RANGES, self.ranges[index, :, :count], strict=True)
        group_gain = self.group_gains[index, :count] if has_groups(self.geometry) else None
        paths = Paths(gain=self.gains[index, :count], group_gain=group_gain, **found)
        return Estimate(
            self.channels[index],
            paths,
            noise_var,
            snr_db,
            STATUSES[status],
            int(multiplications),
            self.geometry,
            self.taps[index],
            self.faults(index) if faults else _NO_FAULTS,
            self.window_s,
        )


def _widened(values: Array, axis: int, more: int) -> Array:
    return np.pad(values, [(0, more * (each == axis)) for each in range(values.ndim)]) if more else values

"""The posterior mean of the channel, as taps. Each model writes its own, and they are weighted by its likelihood."""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.method.taps import TapSum, sum_taps
from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.path_set import PathSet, row_weights
from gr_mhomp.pursuit.scattering.score import Prior, delay_of
from gr_mhomp.pursuit.synthesis import Synthesis, write_factors
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.support.checks import Array


@dataclass(frozen=True, eq=False)
class Posterior(Bundle):
    """As `Taps`, in the pursuit's units and rows."""

    count: Array  # (1,)
    delays: Array
    bands: Array
    gains: Array
    shares: Array  # by which the gains are still to be multiplied
    on_pilots: TapSum

    @classmethod
    def of(cls, grid: Grid, capacity: int) -> "Posterior":
        return cls(
            count=np.zeros(1, np.int64),
            delays=np.zeros(capacity),
            bands=np.zeros((capacity, 2)),
            gains=np.zeros((capacity, grid.layout.row_shape[0]), np.complex64),
            shares=np.zeros(capacity),
            on_pilots=TapSum.of(grid.line.positions),
        )


@kernel
def add_tap(delay: float, low: float, high: float, posterior: Posterior) -> int:
    """With no gain yet; returns its index."""
    tap = posterior.count[0]
    posterior.delays[tap], posterior.bands[tap, 0], posterior.bands[tap, 1], posterior.shares[tap] = delay, low, high, 1
    posterior.gains[tap].fill(0)
    posterior.count[0] += 1
    return int(tap)


@kernel
def add_path_taps(
    axes: Axes,
    prior: Prior,
    paths: PathSet,
    count: int,
    scale: float,
    unused_scale: float,
    synthesis: Synthesis,
    posterior: Posterior,
) -> None:
    """The second scale is for the rows that are not in use."""
    first, slots, picks, weights = posterior.count[0], synthesis.row_slots, synthesis.picks[0], synthesis.weights[0]
    for path in range(count):
        add_tap(delay_of(prior, paths.position[path, -1]), -math.inf, math.inf, posterior)
    write_factors(axes, paths, count, synthesis)
    for row in range(posterior.gains.shape[1]):
        own = (scale if axes.row_weights[row] else unused_scale) / math.sqrt(len(slots) * axes.info[-1].size)
        snapshot, where = row // len(slots), slots[row % len(slots)]
        row_weights(paths.gain, synthesis.factors, count, snapshot, where, own, -1.0, picks, weights)
        for path in range(count):
            posterior.gains[first + path, row] = weights[path]


@kernel
def keep_taps(low: float, high: float, posterior: Posterior) -> bool:
    """Apply the shares, and keep the taps between those delays that hold anything. Returns whether any lay beyond."""
    kept, any_beyond, gains = 0, False, posterior.gains
    for tap in range(posterior.count[0]):
        share, holds, is_inside = np.float32(posterior.shares[tap]), False, low <= posterior.delays[tap] <= high
        for row in range(gains.shape[1] if share else 0):
            gains[kept, row] = gains[tap, row] * share
            holds |= gains[kept, row] != 0
        posterior.delays[kept], posterior.shares[kept] = posterior.delays[tap], 1
        posterior.bands[kept, 0], posterior.bands[kept, 1] = posterior.bands[tap, 0], posterior.bands[tap, 1]
        kept, any_beyond = kept + (holds and is_inside), any_beyond or (holds and not is_inside)
    posterior.count[0] = kept
    return any_beyond


@inlined
def write_channel(posterior: Posterior, channel: Array) -> None:
    count = posterior.count[0]
    sum_taps(posterior.on_pilots, posterior.delays[:count], posterior.bands[:count], posterior.gains[:count], channel)

"""The score by which models of a frame are compared: minus the log of its marginal likelihood, in nats.

It is the misfit, plus a **price** for each thing that was fitted: the log of its Occam factor.
"""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.method.options import Options
from gr_mhomp.model.axis import default_period_s
from gr_mhomp.model.geometry import PILOTS
from gr_mhomp.pursuit.grid.start_level import StartLevel, covered_span
from gr_mhomp.pursuit.noise import NoiseTest
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined
from gr_mhomp.support.checks import Array

TEMPERATURE = 2.0
"""Scores are divided by it before they weight an average: each is a maximum over parameters, and so too sharp."""
LEVEL_PRICE = 1.5
"""Of each level of a profile: half a nat that any fitted number gains by chance, and one for its range."""
_LOOKS_A_LEVEL = 4.0  # which tell it to within 2 dB; that costs a Wiener filter next to nothing
_OVERHANG = 1 / 8  # of the period: the most by which a window ever starts below zero
_WINDOW_BLUR_CELLS = 1.5  # scattering at the window's edge cannot be told from scattering this far beyond it


@dataclass(frozen=True, eq=False)
class Prior(Bundle):
    """Where scattering may lie, in nodes of the line."""

    is_possible: bool
    cell: float
    first: float  # the delays that the pilots tell apart
    last: float
    earliest: float  # scattering that straddles the start of a default window is followed this far, and not cut in two
    low: float  # those of them that belong to the channel
    high: float
    wraps: bool  # whether paths' positions are given in another period than those
    fills: Array  # the samples that the pilots take of each cell, for a spread of 1, 2, 3... cells
    clear_lead: float  # by which a model must win before the status and the paths follow it

    @classmethod
    def of(cls, line: StartLevel, options: Options) -> "Prior":
        axis, cell = line.axis, line.axis.cell / line.spacing
        low, high = axis.low / line.spacing, axis.high / line.spacing
        has_period = axis.frame_axis == PILOTS and axis.size > 1
        period = min(default_period_s(axis.positions), covered_span(axis)) / line.spacing if has_period else 0.0
        beyond = max(period - (high - low), 0.0) / 2
        overhang = _OVERHANG * period * (axis.wraps and options.delay_range_s is None)
        gaps, spreads = np.sort(np.diff(np.sort(line.positions))), cell * np.arange(1, line.n_nodes / cell + 2)
        n_short = np.searchsorted(gaps, 1 / spreads)  # a longer gap counts as one sample, however long it is
        samples = spreads * np.append(0, gaps.cumsum())[n_short] + len(gaps) - n_short
        return cls(
            is_possible=axis.size > 1,
            cell=cell,
            first=low - beyond,
            last=high + beyond,
            earliest=low - beyond - overhang,
            low=low - max(_WINDOW_BLUR_CELLS * cell, overhang),
            high=high + _WINDOW_BLUR_CELLS * cell,
            wraps=axis.wraps,
            fills=np.clip(samples * cell / spreads, 1e-9, 1),
            clear_lead=-math.log(options.false_alarm),
        )


@inlined
def delay_of(prior: Prior, position: float) -> float:
    """A path's position on the line, in the window's own period."""
    period = prior.last - prior.first
    return position - period * math.floor((position - prior.first) / period) if prior.wraps else position


@inlined
def samples_across(prior: Prior, spread: float) -> float:
    """The independent samples that one row has of so many nodes: one a cell, or fewer if the band has holes."""
    cells = spread / prior.cell
    return float(cells * prior.fills[min(int(cells), len(prior.fills) - 1)])


@inlined
def level_looks(n_rows: float) -> float:
    return max(_LOOKS_A_LEVEL, n_rows)


@inlined
def level_width(prior: Prior, spread: float, n_rows: float) -> float:
    """The nodes that share one level of a profile. As in a histogram, a long one has the root of its looks in each."""
    looks = n_rows * samples_across(prior, spread)
    return max(spread * max(_LOOKS_A_LEVEL, math.sqrt(looks)) / looks, prior.cell)


@inlined
def profile_price(prior: Prior, spread: float, n_rows: float) -> float:
    """Each edge has so many places, and each is known to about two of them."""
    places = samples_across(prior, prior.last - prior.first) / (samples_across(prior, spread) + 1)
    return 2 * math.log(max(places / 2, 1.0)) + LEVEL_PRICE * spread / level_width(prior, spread, n_rows)


@inlined
def path_price(test: NoiseTest, path: int, snr: float) -> float:
    """A path breaks even at the noise test's threshold. A stronger one is known more finely, which costs more."""
    threshold = max(test.peak_thresholds[path], 1.0)
    return float(threshold + test.samples_per_path * math.log(max(snr / threshold, 1.0)))


@inlined
def break_even(prior: Prior, test: NoiseTest) -> float:
    """What a path in scattering must take off the misfit to be likelier than not.

    The noise test asks for more, so that noise seldom makes a path. A peak of scattering is at least in the channel.
    """
    return float(max(test.peak_thresholds[0] - prior.clear_lead, 1.0))


@inlined
def spent_share(test: NoiseTest, count: int) -> float:
    """Of the samples, which that many paths take from the noise."""
    return float(min(count * test.samples_per_path / test.samples[0], 0.75))


@inlined
def likeliest_noise(test: NoiseTest, given_var: float, left: float, n_samples: float) -> float:
    return max(given_var or left / n_samples, test.weakest_noise)


@inlined
def misfit(test: NoiseTest, given_var: float, left: float, n_samples: float) -> float:
    """Of white noise with the energy `left`."""
    noise_var = likeliest_noise(test, given_var, left, n_samples)
    return left / noise_var + n_samples * math.log(noise_var)

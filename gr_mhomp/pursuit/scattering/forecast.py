"""Which models of scattering could win. A sparse frame stops here, and never pays for fitting one.

Scores are guessed by Whittle's approximation, in which delays a cell apart are independent.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.grid.scan import Scan
from gr_mhomp.pursuit.noise import NoiseLevel, NoiseTest, excess_energy
from gr_mhomp.pursuit.path_set import PathSet, path_energy
from gr_mhomp.pursuit.scattering.score import (
    Prior,
    delay_of,
    level_width,
    path_price,
    profile_price,
    samples_across,
)
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.products import highest
from gr_mhomp.simd.statistics import largest
from gr_mhomp.simd.whitening import RUN
from gr_mhomp.support.checks import Array

_DOUBT = 2.0  # standard deviations by which a guess may be too gloomy
_FEW_SAMPLES = 100  # from which the noise is known to 10%; with fewer, the doubt grows
_FEWEST_CROWDED = 3  # two paths have no more unknowns than the shortest scattering that would cover them
_CROWD_GAP = 4  # times the reach of a path's surroundings: the widest gap within a crowd
_LOBE_CELLS = 2.0  # the width of a path's main lobe
_MANY_PATHS = 8  # giving up sooner saves time on rich frames, and loses true paths on sparse ones
_PROFILE_CELLS = 4.0  # to either side of a peak that is still in the profile, and must not raise it
_LOOKS_A_SIDE = 6.0  # of the level around a path; more steady it, but must come from further away


@dataclass(frozen=True, eq=False)
class Forecast(Bundle):
    highest_scatterer: float  # the peak that scattering alone reaches, over the mean profile around it
    sums: Array  # (2, nodes) of the profile over every run of one length, and of the next
    delays: Array  # (K,) see `delay_of`
    energies: Array  # (K,)
    worths: Array  # (K,)
    clearances: Array  # (K,) each one's worth over what it needs to stand out from all around it

    @classmethod
    def of(cls, grid: Grid, prior: Prior, capacity: int) -> "Forecast":
        n_nodes = max(math.ceil(prior.last - 1e-6) - math.ceil(prior.first - 1e-6), 1)
        snapshots, n_peaks = grid.layout.n_snapshots, grid.profile_looks * 6 * _PROFILE_CELLS
        # A profile may peak at twice its mean.
        highest_scatterer = 2 * special.gammainccinv(snapshots, snapshots / n_peaks)
        return cls(highest_scatterer, np.zeros((2, n_nodes), np.float32), *np.zeros((4, capacity)))


class Rise(NamedTuple):
    """The delays at which the residual stands most clearly above the rest of it."""

    first: float
    last: float
    evidence: float
    """What a level of their own would take off the misfit."""
    lead: float
    """That less its price, or minus infinity if there is no hope for it."""


@kernel
def find_rise(
    prior: Prior, line: np.record, test: NoiseTest, profile: Array, n_rows: int, known_var: float, forecast: Forecast
) -> Rise:
    """In a power delay profile that is the mean of that many rows. The noise variance may be unknown, and zero.

    A profile is fitted to one run of rows, so what only more of them would show does not count.
    """
    first, n_nodes, n_samples = math.ceil(prior.first - 1e-6), forecast.sums.shape[1], min(n_rows, RUN) * line.size
    sums, longer, start = forecast.sums[0], forecast.sums[1], (first - int(line.first_node)) % line.n_nodes
    before_wrap, summed = min(n_nodes, line.n_nodes - start), np.float32(0)
    _copy(profile[start:], before_wrap, sums)
    _copy(profile, n_nodes - before_wrap, sums[before_wrap:])
    for node in range(n_nodes):
        summed += sums[node]
    mean, length = max(known_var or float(summed) / n_nodes, test.weakest_noise), 1
    best, best_lead = Rise(0.0, 0.0, 0.0, -math.inf), -_DOUBT * min(_scarcity(test), 1.0)
    while length <= n_nodes:
        n_runs, share = n_nodes - length + 1, min(samples_across(prior, float(length)) / line.size, 1.0)
        ratio = max(largest(sums[:n_runs]) / (length * mean), 1.0) if 2 * length > prior.cell else 1.0
        if n_samples * share * (ratio - 1) ** 2 > _DOUBT:  # else there is no evidence, and no need for logarithms
            evidence = n_samples * _divergence(ratio, share, known_var > 0)
            lead = evidence - profile_price(prior, float(length), n_rows)
            if lead > best_lead:
                at = first + highest(sums[:n_runs]) - 0.5
                best, best_lead = Rise(at, at + length, evidence, lead), lead
        later = sums[length:]
        for node in range(n_runs - length):
            longer[node] = sums[node] + later[node]
        sums, longer, length = longer, sums, 2 * length
    return best


@inlined
def _scarcity(test: NoiseTest) -> float:
    """A forecast is only as good as the noise level that it starts from."""
    return float((_FEW_SAMPLES / test.samples[0]) ** 2)


@inlined
def is_scarce(test: NoiseTest) -> bool:
    return _scarcity(test) > 1


@inlined
def _copy(source: Array, count: int, target: Array) -> None:
    for index in range(count):
        target[index] = source[index]


@inlined
def _divergence(ratio: float, share: float, noise_is_known: bool) -> float:
    """For each sample, if a share of them lie `ratio` over the mean. Unless it is known, the noise is then lower."""
    if noise_is_known:
        return share * (ratio - 1 - math.log(ratio))
    return -share * math.log(ratio) - (1 - share) * math.log(max(1 - share * ratio, 1e-2) / (1 - share + 1e-9))


@kernel
def price_paths(
    prior: Prior, test: NoiseTest, paths: PathSet, worth: Array, count: int, noise_var: float, forecast: Forecast
) -> float:
    """Returns their price together."""
    summed = 0.0
    for path in range(count):
        forecast.delays[path] = delay_of(prior, paths.position[path, -1])
        forecast.energies[path] = path_energy(paths, path)
        forecast.worths[path] = worth[path]
        summed += path_price(test, path, worth[path] / noise_var)
    return summed


@kernel
def mean_between(line: np.record, scan: Scan, low: float, high: float) -> float:
    """Of the residual's profile."""
    profile, first, summed = scan.profile[0, 0], round(low - line.first_node), 0.0
    node, n_nodes = first % line.n_nodes, round(high - line.first_node) - first + 1
    for _ in range(n_nodes):
        summed += profile[node]
        node = node + 1 if node + 1 < line.n_nodes else 0
    return summed / n_nodes


@inlined
def level_reach(prior: Prior, n_rows: int) -> float:
    """The nodes to either side of a path over which the level around it is taken."""
    return max(_LOOKS_A_SIDE / n_rows, 0.75 * _LOBE_CELLS) * prior.cell


@kernel
def measure_clearances(
    prior: Prior, line: np.record, scan: Scan, test: NoiseTest, count: int, n_rows: int, forecast: Forecast
) -> None:
    """As a radar's CFAR test would, with the residual and the other paths for clutter."""
    reach, delays = level_reach(prior, n_rows), forecast.delays
    for path in range(count):
        level = mean_between(line, scan, delays[path] - reach, delays[path] + reach) + 1e-100
        for other in range(count):
            if other != path and abs(delays[other] - delays[path]) < reach:
                level += forecast.energies[other] * prior.cell / (2 * reach * n_rows)
        forecast.clearances[path] = forecast.worths[path] / (max(test.peak_thresholds[0], 1.0) * level)


@kernel
def is_only_scattering_left(
    prior: Prior, forecast: Forecast, test: NoiseTest, line: np.record, scan: Scan, count: int, noise: NoiseLevel
) -> bool:
    """Whether many paths have left many more, the best of which is no higher than the profile there makes one."""
    if count < _MANY_PATHS or not noise.is_floor:
        return False
    node, reach = highest(scan.peak[0, 0]), _PROFILE_CELLS * prior.cell
    height, delay = scan.peak[0, 0, node], line.first_node + node
    around = mean_between(line, scan, delay - reach, delay + reach)
    return bool(
        _MANY_PATHS * height < excess_energy(test, count, noise) and height < forecast.highest_scatterer * around
    )


@kernel
def scattering_lead(
    prior: Prior,
    line: np.record,
    scan: Scan,
    test: NoiseTest,
    forecast: Forecast,
    count: int,
    below: float,
    rise: Rise,
    n_rows: int,
    noise_var: float,
) -> float:
    """The nats by which scattering may be cheaper than the paths whose clearance is `below` that.

    Each would save its price, and fill the delays from halfway to one neighbour to halfway to the other.
    """
    lobe, delays, (first, last) = _LOBE_CELLS * prior.cell, forecast.delays, _extent_of(forecast, count, below)
    reach, crowd, strongest = level_reach(prior, n_rows), 0, 0.0
    for path in range(count):
        if forecast.clearances[path] < below:
            n_near, strongest = 0, max(strongest, forecast.energies[path])
            for other in range(count):
                n_near += abs(delays[other] - delays[path]) < 2 * reach
            crowd = max(crowd, n_near)
    if crowd < (1 if below == math.inf or rise.evidence else _FEWEST_CROWDED):
        return -math.inf
    fill = samples_across(prior, last - first + lobe) / (last - first + lobe)
    saved, filled, variance, widest = 0.0, 0.0, 0.0, level_width(prior, last - first + lobe, n_rows)
    for path in range(count):
        if forecast.clearances[path] >= below:
            continue
        before, after = _gaps_beside(forecast, count, below, path)
        own = _claim(before, lobe, widest) + _claim(after, lobe, widest)
        if forecast.energies[path] < strongest:  # what it shares with the others is counted with them
            own *= min(forecast.worths[path] / forecast.energies[path], 1.0)
        around = mean_between(line, scan, delays[path] - reach, delays[path] + reach)
        is_there_anyway = rise.evidence > 0 and around > 2 * noise_var  # scattering, with the path or without it
        level = around if is_there_anyway else noise_var
        looks, snr = n_rows * fill * own + 1e-9, min(forecast.energies[path], 1.0) / level
        before, after, kept = min(before / 2, lobe), min(after / 2, lobe), snr / (snr + looks)
        excess = mean_between(line, scan, delays[path] - before, delays[path] + after) / level - 1
        saved += path_price(test, path, forecast.worths[path] / level) - looks * math.log(1 + snr / looks)
        saved += kept * excess * n_rows * fill * (before + after)
        filled, variance = filled + own, max(variance, kept**2 * n_rows * 2 * _LOBE_CELLS)
    spread = last - first + prior.cell / 2  # paths that stand alone hold it open; a crowd's stragglers may be ghosts
    spread = spread if below == math.inf else min(spread, filled)
    price = max(profile_price(prior, spread, n_rows) - rise.evidence, 0.0)
    return saved + _DOUBT * math.sqrt(variance) * (1 + _scarcity(test)) - price


@inlined
def _claim(gap: float, lobe: float, widest: float) -> float:
    """Of the delays on one side of a path. A profile ends sharply, but within it a level takes `widest` to fall."""
    return lobe / 2 if gap == math.inf else min(gap / 2, widest)


@inlined
def _gaps_beside(forecast: Forecast, count: int, below: float, path: int) -> tuple[float, float]:
    before, after = math.inf, math.inf
    for other in range(count):
        gap = forecast.delays[other] - forecast.delays[path]
        if other != path and forecast.clearances[other] < below:
            before, after = (before, min(after, gap)) if gap > 0 else (min(before, -gap), after)
    return before, after


@kernel
def _extent_of(forecast: Forecast, count: int, below: float) -> tuple[float, float]:
    """Of the paths whose clearance is below that."""
    first, last = math.inf, -math.inf
    for path in range(count):
        if forecast.clearances[path] < below:
            first, last = min(first, forecast.delays[path]), max(last, forecast.delays[path])
    return first, last


@kernel
def first_guess(
    prior: Prior, forecast: Forecast, count: int, peak: float, rise: Rise, n_rows: int
) -> tuple[float, float]:
    """Of the scattering's delays: the crowd of paths around `peak`. Those elsewhere may be its ghosts."""
    first, last, has_grown, gap = peak, peak, True, _CROWD_GAP * level_reach(prior, n_rows)
    while has_grown:
        has_grown = False
        for delay in forecast.delays[:count]:
            if first - gap < delay < first or last < delay < last + gap:
                first, last, has_grown = min(first, delay), max(last, delay), True
    if rise.lead > 0 and rise.first < last + gap and first - gap < rise.last:
        return min(first, rise.first), max(last, rise.last)
    return first, last


@kernel
def crowded_delay(prior: Prior, forecast: Forecast, count: int, peak: float, n_rows: int) -> float:
    """`peak`, unless all paths near it are clear; then that of the strongest which is not."""
    best, most = peak, 0.0
    for path in range(count):
        if forecast.clearances[path] < 1:
            if abs(forecast.delays[path] - peak) < _CROWD_GAP * level_reach(prior, n_rows):
                return peak
            if forecast.energies[path] > most:
                best, most = forecast.delays[path], forecast.energies[path]
    return float(best)

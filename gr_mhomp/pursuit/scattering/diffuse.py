"""Keep the part of the residual that stands above the noise.

It is modelled as uncorrelated scatterers on a fixed grid of delays. Their power comes from the
residual's own delay profile, and their gains, free on every antenna pair, from a Wiener filter.
"""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.layout import Layout
from gr_mhomp.pursuit.grid.axes import Axes, weighted_energy
from gr_mhomp.pursuit.grid.start_level import StartLevel
from gr_mhomp.pursuit.grid.transform import Transform, transform_line
from gr_mhomp.pursuit.noise import NoiseTest, floor_level
from gr_mhomp.pursuit.path_set import PathSet
from gr_mhomp.pursuit.scattering.wiener import Wiener, add_skirts, wiener_filter
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import kernel
from gr_mhomp.simd.lanes import LANES, add_power, load, planes, round_up, store
from gr_mhomp.simd.products import (
    highest,
    phasor,
    power,
)
from gr_mhomp.support.checks import Array

_MAX_PASSES = 6  # each bares some 15 dB more under the leakage of gaps, and costs a whole filter
_LOWEST_NOISE = 1e-8  # of the residual's power, for a well-conditioned filter
_SIDELOBES_ADD = 4  # many scatterers leak this much more than one
_MOST_LEAKAGE = 0.05  # allowing for more would hide all but the profile's peak
_MOST_SPENT = 0.75  # of the samples; from fewer that are left, the noise would be guessed far too low
_ATOMS_PER_CELL = 1.34  # denser than the resolution, or the band's edges would not fit


@dataclass(frozen=True, eq=False)
class Diffuse(Bundle):
    leakage: float  # of a tapered profile's peak into far delays
    taper: Array  # planes (1, size)
    row_weights: Array  # (rows,) zero for those that are not being filtered
    row_scales: Array  # (rows,) that whiten their noise
    residual: Array  # (rows, size)
    remainder: Array  # (rows, size) what the filter leaves of it
    spectrum: Array  # planes (1, M + LANES)
    profile: Array  # planes (1, M)
    power: Array  # (grid,) the prior
    wiener: Wiener

    @classmethod
    def of(cls, layout: Layout, line: StartLevel) -> "Diffuse":
        size, n_points = line.axis.size, math.ceil(_ATOMS_PER_CELL * line.n_nodes / (line.axis.cell / line.spacing))
        n_rows = layout.row_shape[0]
        return cls(
            leakage=_leakage(line),
            taper=planes(1, round_up(size, LANES)),
            row_weights=np.zeros(n_rows, np.float32),
            row_scales=np.zeros(n_rows, np.float32),
            residual=np.zeros((n_rows, size), np.complex64),
            remainder=np.zeros((n_rows, size), np.complex64),
            spectrum=planes(1, line.n_nodes + LANES),
            profile=planes(1, line.n_nodes),
            power=np.zeros(n_points),
            wiener=Wiener.of(line, n_rows, n_points),
        )


def _leakage(line: StartLevel) -> float:
    """From the highest sidelobe of the taper nearby, with all sensors in use."""
    if line.axis.size == 1:
        return 0.0
    offsets = np.linspace(3, max(3, min(line.axis.size / 2, 64)), 256) * line.axis.cell / line.spacing
    gap = np.ptp(line.positions) / (line.axis.size - 1)
    taper = np.sin(np.pi * (line.positions - line.positions.min() + gap) / (np.ptp(line.positions) + 2 * gap)) ** 2
    return float(_SIDELOBES_ADD * np.abs(taper @ atoms(line.positions, offsets) / taper.sum()).max() ** 2)


@kernel
def take_difference(axes: Axes, frame: Array, channel: Array, scale: float, work: Diffuse) -> None:
    """Fill work.residual, with zeros for the samples that are not in use."""
    for row in range(len(frame)):
        in_use = np.float32(axes.row_weights[row] > 0)
        for sensor in range(frame.shape[1]):
            kept_scale = scale * in_use * np.float32(axes.line_weights[0, 0, sensor] > 0)
            left = frame[row, sensor] - channel[row, sensor]
            work.residual[row, sensor] = complex(left.real * kept_scale, left.imag * kept_scale)


@kernel
def add_kept(work: Diffuse, scale: float, channel: Array) -> None:
    for row in range(len(channel)):
        for sensor in range(channel.shape[1]):
            channel[row, sensor] += work.residual[row, sensor] * scale


@kernel
def keep_diffuse(
    axes: Axes,
    test: NoiseTest,
    paths: PathSet,
    count: int,
    doubtful: bool,
    needs_excess: bool,
    given: float,
    transform: Transform,
    work: Diffuse,
) -> tuple[bool, float]:
    """Leave only it in the rows of work.residual that have a weight. Returns whether there was any, and the noise
    variance under it.

    Paths that are `doubtful` only stand in for scatterers, so the filter may rework them too.
    Gaps between pilots leak a strong residual into every delay and hide the true floor, so the
    remainder is examined again until nothing more stands out.
    """
    n_rows, size = work.residual.shape
    leakage, good_rows, good_sensors = _fit_taper(axes, work)
    for row in range(n_rows):
        for sensor in range(size if work.row_weights[row] else 0):
            work.remainder[row, sensor] = work.residual[row, sensor]
    work.power.fill(0)
    line = axes.info[-1]
    for path in range(count * doubtful):
        point = round((paths.position[path, -1] - line.first_node) * len(work.power) / line.n_nodes) % len(work.power)
        for gain in paths.gain[path]:
            work.power[point] += power(gain) / n_rows
    profile = work.profile[0, 0]
    mean = weighted_energy(axes, work.row_weights, work.residual) / (good_rows * good_sensors)
    noise_var, filtered_for, kept = given, np.inf, False
    for _ in range(_MAX_PASSES if good_sensors >= min(max(size, 2), 4) else 0):
        _tapered_profile(axes, good_rows, transform, work)
        if noise_var == 0:
            noise_var = max(floor_level(test, profile, mean, count), _LOWEST_NOISE * mean)
        peak = profile[highest(profile)]
        if (
            (kept or needs_excess)
            and peak < test.levels[0].excess_level * noise_var
            and (noise_var > filtered_for / 2 or not kept)
        ):
            break
        lowest = max(test.levels[0].support_level * noise_var, leakage * peak)
        n_atoms = _widen_prior(profile, lowest, noise_var, line, work)
        if n_atoms == 0:
            break
        kept, filtered_for = True, noise_var
        spent = wiener_filter(axes, work.power, work.row_weights, work.residual, noise_var, work.wiener, work.remainder)
        if given == 0 and spent < _MOST_SPENT * good_rows * good_sensors:
            noise_var = max(
                weighted_energy(axes, work.row_weights, work.remainder) / (good_rows * good_sensors - spent),
                _LOWEST_NOISE * mean,
            )
    for row in range(n_rows):
        for sensor in range(size if work.row_weights[row] else 0):
            work.residual[row, sensor] -= work.remainder[row, sensor]
    return kept, noise_var


@kernel
def _fit_taper(axes: Axes, work: Diffuse) -> tuple[float, int, int]:
    """Fill work.taper with a Hann window over the sensors in use, which also whitens their noise.

    Its sidelobes fall fast enough to bare the noise beside a strong residual. Returns its leakage,
    and how many rows and sensors are in use.
    """
    size, positions, weights = axes.info[-1].size, axes.positions, axes.weights
    low, high, n_good, n_rows = np.inf, -np.inf, 0, 0
    for sensor in range(size):
        if weights[sensor] > 0:
            low, high, n_good = min(low, positions[sensor]), max(high, positions[sensor]), n_good + 1
    gap, kept, holes, square = (high - low + 1e-30) / max(n_good - 1, 1), 0.0, 0.0, 0.0
    for sensor in range(size):
        window = phasor((positions[sensor] - low + gap) / (high - low + 2 * gap) / 2).imag ** 2
        work.taper[0, 0, sensor] = window * math.sqrt(weights[sensor])
        if weights[sensor] > 0:
            kept, square = kept + window, square + window * window
        elif low < positions[sensor] < high:
            holes += window
    for sensor in range(size):
        work.taper[0, 0, sensor] *= math.sqrt(size / square)
    for row in range(len(work.row_weights)):
        work.row_scales[row] = math.sqrt(work.row_weights[row])
        n_rows += work.row_weights[row] > 0
    return min(_MOST_LEAKAGE, max(work.leakage, _SIDELOBES_ADD * (holes / kept) ** 2)), n_rows, n_good


@kernel
def _tapered_profile(axes: Axes, good_rows: int, transform: Transform, work: Diffuse) -> None:
    """Fill work.profile with the remainder's mean power at each node."""
    work.profile.fill(0)
    for row in range(len(work.remainder)):
        if not work.row_weights[row]:
            continue
        samples, scales = work.remainder[row : row + 1], work.row_scales[row : row + 1]
        transform_line(axes, samples, scales, work.taper, 1 / math.sqrt(good_rows), transform, work.spectrum)
        for block in range(work.profile.shape[2] // LANES):
            column = block * LANES
            store(work.profile, 0, column, add_power(load(work.profile, 0, column), load(work.spectrum, 0, column)))


@kernel
def _widen_prior(profile: Array, lowest: float, noise_var: float, line: np.record, work: Diffuse) -> int:
    """Add the profile's excess to the prior, and return how many grid points are in use."""
    n_points = len(work.power)
    for point in range(n_points):
        height = profile[round(point * len(profile) / n_points) % len(profile)]
        if height > lowest and abs(point / n_points - 0.5) * line.n_nodes <= line.period / 2:
            work.power[point] += (height - noise_var) * min(1.0, line.size / n_points)
    return add_skirts(work.power, noise_var)

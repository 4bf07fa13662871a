"""Keep the part of the residual that stands above the noise.

It is modelled as uncorrelated scatterers on a fixed grid of delays. Their power comes from the
residual's own delay profile, and their gains, free on every antenna pair, from a Wiener filter.
"""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.axis import Layout
from gr_mhomp.pursuit.grid.axes import Axes, response, weighted_energy
from gr_mhomp.pursuit.grid.start_level import StartLevel
from gr_mhomp.pursuit.grid.transform import Transform, transform_line
from gr_mhomp.pursuit.noise import NoiseTest, floor_level
from gr_mhomp.pursuit.path_set import PathSet
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.cholesky import factorise, inverse_diagonal, solve_lower, solve_upper
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import LANES, STRIP, add_power, load, planes, round_up, scale_add, store, zero
from gr_mhomp.simd.products import (
    correlation,
    from_samples,
    highest,
    phasor,
    power,
    to_samples,
    weighted_sum,
    write_atom,
)
from gr_mhomp.support.checks import Array

_MAX_PASSES = 6  # each bares some 15 dB more under the leakage of gaps, and costs a whole filter
_SKIRT = 0.1  # the fastest that the prior may fall from one grid point to the next
_LOWEST_NOISE = 1e-8  # of the residual's power, for a well-conditioned filter
_SIDELOBES_ADD = 4  # many scatterers leak this much more than one
_MOST_LEAKAGE = 0.05  # allowing for more would hide all but the profile's peak
_LEAST_LOADING = 1e-9  # of the filter's diagonal, for the error of the response table
_ROUNDING_ADDS = 20  # over the many atoms of the filter
_MOST_SPENT = 0.75  # of the samples; from fewer that are left, the noise would be guessed far too low
_ALIKE = 2.5  # rows whose weights differ by less share a filter; each new one costs a factorisation
_MAX_ATOMS = 512  # the filter's cost grows with the cube of this
_ATOMS_PER_CELL = 1.34  # denser than the resolution, or the band's edges would not fit


@dataclass(frozen=True, eq=False)
class Diffuse(Bundle):
    """For Q atoms on a fixed grid along the line."""

    leakage: float  # of a tapered profile's peak into far delays
    taper: Array  # (2 size,) for interleaved parts
    row_scales: Array  # (rows,) that whiten their noise
    pending: Array  # (rows,) not yet filtered
    residual: Array  # (rows, size)
    remainder: Array  # (rows, size) what the filter leaves of it
    samples: Array  # (size,)
    spectrum: Array  # planes (1, M + LANES)
    profile: Array  # planes (1, M)
    power: Array  # (grid,) the prior
    support: Array  # (Q,) grid points in use
    atoms: Array  # planes (Q, size)
    picks: Array  # (Q,) 0, 1, 2...
    weights: Array  # (Q,)
    row: Array  # planes (1, size)
    gram: Array  # (Q, Q)
    vector: Array  # (Q,)
    tally: Array  # (1,) complex multiplications

    @classmethod
    def of(cls, layout: Layout, line: StartLevel) -> "Diffuse":
        size, n_points = line.axis.size, math.ceil(_ATOMS_PER_CELL * line.n_nodes / (line.axis.cell / line.spacing))
        n_rows, n_atoms = math.prod(layout.frame_shape) // size, min(n_points, _MAX_ATOMS)
        return cls(
            leakage=_leakage(line),
            taper=np.zeros(2 * size, np.float32),
            row_scales=np.zeros(n_rows, np.float32),
            pending=np.zeros(n_rows, bool),
            residual=np.zeros((n_rows, size), np.complex64),
            remainder=np.zeros((n_rows, size), np.complex64),
            samples=np.zeros(size, np.complex64),
            spectrum=planes(1, line.n_nodes + LANES),
            profile=planes(1, line.n_nodes),
            power=np.zeros(n_points),
            support=np.zeros(n_atoms, np.int64),
            atoms=planes(n_atoms, round_up(size, STRIP)),
            picks=np.arange(n_atoms),
            weights=np.zeros(n_atoms, np.complex64),
            row=planes(1, round_up(size, STRIP)),
            gram=np.zeros((n_atoms, n_atoms), complex),
            vector=np.zeros(n_atoms, complex),
            tally=np.zeros(1),
        )


def _leakage(line: StartLevel) -> float:
    """From the highest sidelobe of the taper nearby, with all sensors in use."""
    offsets = np.linspace(3, max(3, min(line.axis.size / 2, 64)), 256) * line.axis.cell / line.spacing
    gap = np.ptp(line.positions) / (line.axis.size - 1)
    taper = np.sin(np.pi * (line.positions - line.positions.min() + gap) / (np.ptp(line.positions) + 2 * gap)) ** 2
    return float(_SIDELOBES_ADD * np.abs(taper @ atoms(line.positions, offsets) / taper.sum()).max() ** 2)


@kernel
def keep_diffuse(
    axes: Axes,
    test: NoiseTest,
    paths: PathSet,
    count: int,
    doubtful: bool,
    frame: Array,
    scale: float,
    given: float,
    transform: Transform,
    work: Diffuse,
    channel: Array,
) -> tuple[bool, float]:
    """Add it to `channel`. Returns whether there was any, and the noise variance under it.

    Paths that are `doubtful` only stand in for scatterers, so the filter may rework them too.
    Gaps between pilots leak a strong residual into every delay and hide the true floor, so the
    remainder is examined again until nothing more stands out.
    """
    n_rows, size = frame.shape
    leakage, good_rows, good_sensors = _fit_taper(axes, work)
    if good_sensors < min(size, 4):
        return False, given
    for row in range(n_rows):
        in_use = np.float32(axes.row_weights[row] > 0)
        for sensor in range(size):
            kept_scale = scale * in_use * np.float32(axes.line_weights[0, 0, sensor] > 0)
            left = frame[row, sensor] - channel[row, sensor]
            work.residual[row, sensor] = work.remainder[row, sensor] = complex(
                left.real * kept_scale, left.imag * kept_scale
            )
    work.power.fill(0)
    line = axes.info[-1]
    for path in range(count * doubtful):
        point = round((paths.position[path, -1] - line.first_node) * len(work.power) / line.n_nodes) % len(work.power)
        for gain in paths.gain[path]:
            work.power[point] += power(gain) / n_rows
    profile = work.profile[0, 0]
    mean = weighted_energy(axes, work.residual) / (good_rows * good_sensors)
    noise_var, filtered_for, kept = given, np.inf, False
    for _ in range(_MAX_PASSES):
        _tapered_profile(axes, good_rows, transform, work)
        if noise_var == 0:
            noise_var = max(floor_level(test, profile, mean, count), _LOWEST_NOISE * mean)
        peak = profile[highest(profile)]
        if kept and peak < test.levels[0].excess_level * noise_var and noise_var > filtered_for / 2:
            break
        lowest = max(test.levels[0].support_level * noise_var, leakage * peak)
        n_atoms = _widen_prior(profile, lowest, noise_var, line, work)
        if n_atoms == 0 or (n_atoms > len(work.support) and mean < 2 * noise_var):
            break
        kept, filtered_for = True, noise_var
        if n_atoms > len(work.support):  # too wide to filter, and the raw pilots beat the paths
            work.remainder.fill(0)
            break
        spent = _wiener_filter(axes, work, n_atoms, noise_var)
        if given == 0 and spent < _MOST_SPENT * good_rows * good_sensors:
            noise_var = max(
                weighted_energy(axes, work.remainder) / (good_rows * good_sensors - spent), _LOWEST_NOISE * mean
            )
    if kept:
        for row in range(n_rows):
            for sensor in range(size):
                channel[row, sensor] += (work.residual[row, sensor] - work.remainder[row, sensor]) * (1 / scale)
    return kept, noise_var


@kernel
def _fit_taper(axes: Axes, work: Diffuse) -> tuple[float, int, int]:
    """Fill work.taper with a Hann window over the sensors in use, which also whitens their noise.

    Its sidelobes fall fast enough to bare the noise beside a strong residual. Returns its leakage,
    and how many rows and sensors are in use.
    """
    size, positions, weights = axes.info[-1].size, axes.positions[-1], axes.weights[-1]
    low, high, n_good, n_rows = np.inf, -np.inf, 0, 0
    for sensor in range(size):
        if weights[sensor] > 0:
            low, high, n_good = min(low, positions[sensor]), max(high, positions[sensor]), n_good + 1
    gap, kept, holes, square = (high - low + 1e-30) / max(n_good - 1, 1), 0.0, 0.0, 0.0
    for sensor in range(size):
        window = phasor((positions[sensor] - low + gap) / (high - low + 2 * gap) / 2).imag ** 2
        work.taper[2 * sensor] = window * math.sqrt(weights[sensor])
        if weights[sensor] > 0:
            kept, square = kept + window, square + window * window
        elif low < positions[sensor] < high:
            holes += window
    for sensor in range(size):
        work.taper[2 * sensor] = work.taper[2 * sensor + 1] = work.taper[2 * sensor] * math.sqrt(size / square)
    for row in range(len(axes.row_weights)):
        work.row_scales[row] = math.sqrt(axes.row_weights[row])
        n_rows += axes.row_weights[row] > 0
    return min(_MOST_LEAKAGE, max(work.leakage, _SIDELOBES_ADD * (holes / kept) ** 2)), n_rows, n_good


@kernel
def _tapered_profile(axes: Axes, good_rows: int, transform: Transform, work: Diffuse) -> None:
    """Fill work.profile with the remainder's mean power at each node."""
    work.profile.fill(0)
    for row in range(len(work.remainder)):
        samples, scales = work.remainder[row : row + 1], work.row_scales[row : row + 1]
        transform_line(axes, samples, scales, work.taper, 1 / math.sqrt(good_rows), transform, work.spectrum)
        for block in range(work.profile.shape[2] // LANES):
            column = block * LANES
            store(work.profile, 0, column, add_power(load(work.profile, 0, column), load(work.spectrum, 0, column)))


@kernel
def _widen_prior(profile: Array, lowest: float, noise_var: float, line: np.record, work: Diffuse) -> int:
    """Add the profile's excess to the prior, and list the grid points in use; return their count."""
    n_points, n_atoms = len(work.power), 0
    for point in range(n_points):
        height = profile[round(point * len(profile) / n_points) % len(profile)]
        if height > lowest and abs(point / n_points - 0.5) * line.n_nodes <= line.period / 2:
            work.power[point] += (height - noise_var) * min(1.0, line.size / n_points)
    # The taper hides the band's edges, which only scatterers beside the others can fit.
    for direction in (1, -1):
        for step in range(2 * n_points):
            point, skirt = direction * step % n_points, _SKIRT * work.power[direction * (step - 1) % n_points]
            if skirt > max(work.power[point], _SKIRT * noise_var):
                work.power[point] = skirt
    for point in range(n_points):
        if work.power[point] > 0:
            if n_atoms < len(work.support):
                work.support[n_atoms] = point
            n_atoms += 1
    return n_atoms


@kernel
def _wiener_filter(axes: Axes, work: Diffuse, n_atoms: int, noise_var: float) -> float:
    """Write the residual less its estimate to work.remainder; return the degrees of freedom spent."""
    last = len(axes.info) - 1
    line, support, spent = axes.info[last], work.support, 0.0
    spacing, loading = line.n_nodes / len(work.power), max(_LEAST_LOADING, _ROUNDING_ADDS * axes.rounding)
    for atom in range(n_atoms):
        write_atom(axes.positions[last], line.size, line.first_node + support[atom] * spacing, work.atoms, atom)
    for row in range(len(work.residual)):
        work.pending[row] = axes.row_weights[row] > 0
    for first in range(len(work.residual)):
        if not work.pending[first]:
            continue
        weight = axes.row_weights[first]
        for atom in range(n_atoms):
            for other in range(atom):
                work.gram[atom, other] = response(axes.response, last, (support[atom] - support[other]) * spacing)[0]
            work.gram[atom, atom] = 1 + max(noise_var / weight / work.power[support[atom]], loading)
        factorise(work.gram, n_atoms)
        spent_a_row = float(n_atoms)
        for atom in range(n_atoms):
            shrunk = max(noise_var / weight / work.power[support[atom]], loading)
            spent_a_row -= shrunk * inverse_diagonal(work.gram, n_atoms, atom, work.vector)
        for row in range(first, len(work.residual)):
            if work.pending[row] and weight / _ALIKE < axes.row_weights[row] < weight * _ALIKE:
                _filter_row(axes, work, n_atoms, row)
                work.pending[row], spent = False, spent + spent_a_row
    work.tally[0] += n_atoms * work.residual.size
    return spent


@inlined
def _filter_row(axes: Axes, work: Diffuse, n_atoms: int, row: int) -> None:
    size = axes.info[-1].size
    from_samples(work.residual[row], work.row)
    for column in range(0, work.row.shape[2], LANES):
        store(work.row, 0, column, scale_add(zero(), load(work.row, 0, column), load(axes.line_weights, 0, column)))
    for atom in range(n_atoms):
        work.vector[atom] = correlation(work.atoms, atom, work.row, size)
    solve_lower(work.gram, n_atoms, work.vector)
    solve_upper(work.gram, n_atoms, work.vector)
    for atom in range(n_atoms):
        work.weights[atom] = work.vector[atom]
    weighted_sum(work.atoms, work.picks, work.weights, n_atoms, work.row, 0)
    to_samples(work.row, work.samples)
    for sensor in range(size):
        work.remainder[row, sensor] = work.residual[row, sensor] - work.samples[sensor]

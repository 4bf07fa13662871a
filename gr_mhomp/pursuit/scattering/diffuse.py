"""Keep the part of the residual that stands above the noise.

It is modelled as uncorrelated scatterers on a fixed grid of delays. Their power comes from the
residual's own delay profile, and their gains, free on every antenna pair, from a Wiener filter.
"""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.axis import Layout
from gr_mhomp.pursuit.grid.axes import Axes, response
from gr_mhomp.pursuit.grid.start_level import StartLevel
from gr_mhomp.pursuit.grid.transform import Transform, transform_line
from gr_mhomp.pursuit.noise import NoiseTest, floor_level, profile_level, profile_looks
from gr_mhomp.pursuit.path_set import PathSet
from gr_mhomp.pursuit.scattering.signs import Signs
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.cholesky import factorise, inverse_diagonal, solve_lower, solve_upper
from gr_mhomp.simd.jit import kernel
from gr_mhomp.simd.lanes import LANES, STRIP, add_power, load, planes, round_up, store
from gr_mhomp.simd.products import (
    correlation,
    energy,
    from_samples,
    highest,
    power,
    to_samples,
    weighted_sum,
    write_atom,
)
from gr_mhomp.support.checks import Array

_MAX_PASSES = 6  # each bares some 15 dB more under the leakage of gaps, and costs a whole filter
_SKIRT = 0.1  # the fastest that the prior may fall from one grid point to the next
_LOWEST_NOISE = 1e-8  # of the residual's power, for a well-conditioned filter
_MAX_ATOMS = 512  # the filter's cost grows with the cube of this
_ATOMS_PER_CELL = 1.34  # denser than the resolution, or the band's edges would not fit


@dataclass(frozen=True, eq=False)
class Diffuse(Bundle):
    """For Q atoms on a fixed grid along the line."""

    support_level: float  # a delay profile this far over the noise is probably no noise
    leakage: float  # of a tapered profile's peak into far delays
    taper: Array  # (size,) over the line's sensors, of unit mean square
    residual: Array  # (rows, size)
    remainder: Array  # (rows, size) what the filter leaves of it
    samples: Array  # (1, size)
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
            support_level=max(profile_level(profile_looks(layout), 0.01), 1.1),
            leakage=_leakage(line),
            taper=_taper(line.positions),
            residual=np.zeros((n_rows, size), np.complex64),
            remainder=np.zeros((n_rows, size), np.complex64),
            samples=np.zeros((1, size), np.complex64),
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


def _taper(positions: Array) -> Array:
    """A Hann window, whose sidelobes fall fast enough to bare the noise beside a strong residual."""
    gap = np.ptp(positions) / (len(positions) - 1)
    window = np.sin(np.pi * (positions - positions.min() + gap) / (np.ptp(positions) + 2 * gap)) ** 2
    return (window / np.sqrt(np.mean(window**2))).astype(np.float32)


def _leakage(line: StartLevel) -> float:
    """A few times the taper's highest sidelobe nearby, since the sidelobes of many scatterers add."""
    offsets = np.linspace(3, max(3, min(line.axis.size / 2, 64)), 256) * line.axis.cell / line.spacing
    taper = _taper(line.positions)
    return float(min(0.05, 4 * np.abs(taper @ atoms(line.positions, offsets) / taper.sum()).max() ** 2))


@kernel
def keep_diffuse(
    axes: Axes,
    test: NoiseTest,
    signs: Signs,
    paths: PathSet,
    n_doubtful: int,
    frame: Array,
    scale: float,
    given: float,
    transform: Transform,
    work: Diffuse,
    channel: Array,
) -> tuple[bool, float]:
    """Add it to `channel`. Returns whether there was any, and the noise variance under it.

    The first `n_doubtful` paths only stand in for scatterers, so the filter may rework them too.
    Gaps between pilots leak a strong residual into every delay and hide the true floor, so the
    remainder is examined again until nothing more stands out.
    """
    n_rows, size = frame.shape
    for row in range(n_rows):
        for sensor in range(size):
            work.residual[row, sensor] = (frame[row, sensor] - channel[row, sensor]) * scale
            work.remainder[row, sensor] = work.residual[row, sensor]
    work.power.fill(0)
    line = axes.info[-1]
    for path in range(n_doubtful):
        point = round((paths.position[path, -1] - line.first_node) * len(work.power) / line.n_nodes) % len(work.power)
        for gain in paths.gain[path]:
            work.power[point] += power(gain) / n_rows
    profile = work.profile[0, 0]
    mean = energy(work.residual) / frame.size
    noise_var, filtered_for, kept = given, np.inf, False
    for _ in range(_MAX_PASSES):
        _tapered_profile(axes, transform, work)
        if noise_var == 0:
            noise_var = max(floor_level(test, profile, mean), _LOWEST_NOISE * mean)
        peak = profile[highest(profile)]
        if kept and peak < signs.excess_level * noise_var and noise_var > filtered_for / 2:
            break
        lowest = max(work.support_level * noise_var, work.leakage * peak)
        n_atoms = _widen_prior(profile, lowest, noise_var, line, work)
        if n_atoms == 0 or (n_atoms > len(work.support) and mean < 2 * noise_var):
            break
        kept, filtered_for = True, noise_var
        if n_atoms > len(work.support):  # too wide to filter, and the raw pilots beat the paths
            work.remainder.fill(0)
            break
        spent = _wiener_filter(axes, work, n_atoms, noise_var)
        if given == 0 and spent < 0.9 * size:
            noise_var = max(energy(work.remainder) / (n_rows * (size - spent)), _LOWEST_NOISE * mean)
    if kept:
        for row in range(n_rows):
            for sensor in range(size):
                channel[row, sensor] = frame[row, sensor] - work.remainder[row, sensor] * (1 / scale)
    return kept, noise_var


@kernel
def _tapered_profile(axes: Axes, transform: Transform, work: Diffuse) -> None:
    """Fill work.profile with the remainder's mean power at each node."""
    n_rows, size = work.remainder.shape
    work.profile.fill(0)
    for row in range(n_rows):
        for sensor in range(size):
            work.samples[0, sensor] = work.remainder[row, sensor] * work.taper[sensor]
        transform_line(axes, work.samples, 1 / np.sqrt(n_rows), transform, work.spectrum)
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
    line, support = axes.info[last], work.support
    spacing = line.n_nodes / len(work.power)
    for atom in range(n_atoms):
        write_atom(axes.positions[last], line.size, line.first_node + support[atom] * spacing, work.atoms, atom)
        for other in range(atom):
            work.gram[atom, other] = response(axes.response, last, (support[atom] - support[other]) * spacing)[0]
        work.gram[atom, atom] = 1 + noise_var / work.power[support[atom]]
    factorise(work.gram, n_atoms)
    for row in range(len(work.residual)):
        from_samples(work.residual[row], work.row)
        for atom in range(n_atoms):
            work.vector[atom] = correlation(work.atoms, atom, work.row, line.size)
        solve_lower(work.gram, n_atoms, work.vector)
        solve_upper(work.gram, n_atoms, work.vector)
        for atom in range(n_atoms):
            work.weights[atom] = work.vector[atom]
        weighted_sum(work.atoms, work.picks, work.weights, n_atoms, work.row, 0)
        to_samples(work.row, work.samples[0])
        for sensor in range(line.size):
            work.remainder[row, sensor] = work.residual[row, sensor] - work.samples[0, sensor]
    work.tally[0] += n_atoms * work.residual.size
    spent = float(n_atoms)
    for atom in range(n_atoms):
        spent -= noise_var / work.power[support[atom]] * inverse_diagonal(work.gram, n_atoms, atom, work.vector)
    return spent

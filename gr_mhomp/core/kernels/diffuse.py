"""Keep the part of the residual that stands above the noise.

It is modelled as uncorrelated scatterers on a fixed grid of delays. Their power comes from the
residual's own delay profile, and their gains, free on every antenna pair, from a Wiener filter.
"""

import numpy as np

from gr_mhomp.core.checks import Array
from gr_mhomp.core.kernels.cholesky import factorise, inverse_diagonal, solve_lower, solve_upper
from gr_mhomp.core.kernels.jit import kernel
from gr_mhomp.core.kernels.lanes import LANES, add_power, load, store
from gr_mhomp.core.kernels.noise import floor_level
from gr_mhomp.core.kernels.probe import response
from gr_mhomp.core.kernels.products import (
    correlation,
    energy,
    from_samples,
    highest,
    power,
    to_samples,
    weighted_sum,
    write_atom,
)
from gr_mhomp.core.kernels.structures import Diffuse, Plan, Scratch, Spectra, Workspace
from gr_mhomp.core.kernels.transform import transform_line

_MAX_PASSES = 6
_SKIRT = 0.1  # the fastest that the prior may fall from one grid point to the next
_LOWEST_NOISE = 1e-8  # of the residual's power, for a well-conditioned filter


@kernel
def keep_diffuse(
    plan: Plan, workspace: Workspace, n_doubtful: int, frame: Array, scale: float, given: float, channel: Array
) -> tuple[bool, float]:
    """Add it to `channel`. Returns whether there was any, and the noise variance under it.

    The first `n_doubtful` paths only stand in for scatterers, so the filter may rework them too.
    Gaps between pilots leak a strong residual into every delay and hide the true floor, so the
    remainder is examined again until nothing more stands out.
    """
    settings, (n_rows, size) = plan.settings[0], frame.shape
    spectra, scratch, work = workspace.spectra, workspace.scratch, workspace.diffuse
    for row in range(n_rows):
        for sensor in range(size):
            work.residual[row, sensor] = (frame[row, sensor] - channel[row, sensor]) * scale
            work.remainder[row, sensor] = work.residual[row, sensor]
    work.power.fill(0)
    line, paths = plan.axes.info[-1], workspace.paths
    for path in range(n_doubtful):
        point = round((paths.position[path, -1] - line.first_node) * len(work.power) / line.n_nodes) % len(work.power)
        for gain in paths.gain[path]:
            work.power[point] += power(gain) / n_rows
    profile = spectra.profile[0, 0]
    mean = energy(work.residual) / frame.size
    noise_var, filtered_for, kept = given, np.inf, False
    for _ in range(_MAX_PASSES):
        _tapered_profile(plan, spectra, scratch, work.remainder)
        if noise_var == 0:
            noise_var = max(floor_level(settings, profile, mean), _LOWEST_NOISE * mean)
        peak = profile[highest(profile)]
        if kept and peak < settings.excess_level * noise_var and noise_var > filtered_for / 2:
            break
        lowest = max(settings.support_level * noise_var, settings.leakage * peak)
        n_atoms = _widen_prior(profile, lowest, noise_var, line, work)
        if n_atoms == 0 or (n_atoms > len(work.support) and mean < 2 * noise_var):
            break
        kept, filtered_for = True, noise_var
        if n_atoms > len(work.support):  # too wide to filter, and the raw pilots beat the paths
            work.remainder.fill(0)
            break
        spent = _wiener_filter(plan, scratch, work, n_atoms, noise_var)
        if given == 0 and spent < 0.9 * size:
            noise_var = max(energy(work.remainder) / (n_rows * (size - spent)), _LOWEST_NOISE * mean)
    if kept:
        for row in range(n_rows):
            for sensor in range(size):
                channel[row, sensor] = frame[row, sensor] - work.remainder[row, sensor] * (1 / scale)
    return kept, noise_var


@kernel
def _tapered_profile(plan: Plan, spectra: Spectra, scratch: Scratch, rows: Array) -> None:
    """Fill spectra.profile with the rows' mean power at each node, using spectra.by_row as scratch."""
    n_rows, size = rows.shape
    for row in range(n_rows):
        for sensor in range(size):
            rows[row, sensor] *= plan.tables.taper[sensor]
    transform_line(rows, 1 / np.sqrt(n_rows), plan.axes.info, plan.transform, scratch, spectra.by_row)
    for row in range(n_rows):
        for sensor in range(size):
            rows[row, sensor] *= 1 / plan.tables.taper[sensor]
    spectra.profile.fill(0)
    for row in range(n_rows):
        for block in range(spectra.profile.shape[2] // LANES):
            column = block * LANES
            summed = add_power(load(spectra.profile, 0, column), load(spectra.by_row, row, column))
            store(spectra.profile, 0, column, summed)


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
def _wiener_filter(plan: Plan, scratch: Scratch, work: Diffuse, n_atoms: int, noise_var: float) -> float:
    """Write the residual less its estimate to work.remainder; return the degrees of freedom spent."""
    last = len(plan.axes.info) - 1
    line, support = plan.axes.info[last], work.support
    spacing = line.n_nodes / len(work.power)
    for atom in range(n_atoms):
        write_atom(plan.axes.positions[last], line.size, line.first_node + support[atom] * spacing, scratch.atoms, atom)
        for other in range(atom):
            work.gram[atom, other] = response(plan.axes.response, last, (support[atom] - support[other]) * spacing)[0]
        work.gram[atom, atom] = 1 + noise_var / work.power[support[atom]]
        scratch.picks[atom] = atom
    factorise(work.gram, n_atoms)
    for row in range(len(work.residual)):
        from_samples(work.residual[row], scratch.row)
        for atom in range(n_atoms):
            work.vector[atom] = correlation(scratch.atoms, atom, scratch.row, line.size)
        solve_lower(work.gram, n_atoms, work.vector)
        solve_upper(work.gram, n_atoms, work.vector)
        for atom in range(n_atoms):
            scratch.weights[atom] = work.vector[atom]
        weighted_sum(scratch.atoms, scratch.picks, scratch.weights, n_atoms, scratch.row, 0)
        to_samples(scratch.row, scratch.samples)
        for sensor in range(line.size):
            work.remainder[row, sensor] = work.residual[row, sensor] - scratch.samples[sensor]
    scratch.tally[0] += n_atoms * work.residual.size
    spent = float(n_atoms)
    for atom in range(n_atoms):
        spent -= noise_var / work.power[support[atom]] * inverse_diagonal(work.gram, n_atoms, atom, work.vector)
    return spent

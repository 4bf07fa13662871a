"""Add to a fit's channel what its paths have left above the noise."""

import math

from gr_mhomp.pursuit.grid.footprints import write_footprints
from gr_mhomp.pursuit.motion.modes import turn_residual
from gr_mhomp.pursuit.noise import count_looks, working_variance
from gr_mhomp.pursuit.rounds import Fit
from gr_mhomp.pursuit.scattering.diffuse import add_kept, keep_diffuse, take_difference
from gr_mhomp.pursuit.scattering.faint import Faint, add_faint_rays
from gr_mhomp.pursuit.scattering.signs import is_clustered
from gr_mhomp.pursuit.steps import axes_in_use, given_noise
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import any_bool, kernel
from gr_mhomp.support.checks import Array


@kernel
def add_diffuse(work: Workspace, fit: Fit, crowded: bool, frame: Array, channel: Array) -> tuple[bool, float]:
    """Returns whether there was any, and the noise variance under it."""
    axes, diffuse, share = axes_in_use(work), work.diffuse, work.sensors.summary[0].looks_share
    take_difference(axes, frame, channel, 1 / math.sqrt(fit.energy), diffuse)
    n_modes, stride = turn_residual(work.motion, work.sensors, any_bool(False), diffuse.residual)
    count_looks(work.test, share / n_modes)
    given, kept, noise_var = given_noise(work, fit.energy), False, 0.0
    for mode in range(n_modes):
        for row in range(len(frame)):
            diffuse.row_weights[row] = axes.row_weights[row] * (row // stride % n_modes == mode)
        found, floor = keep_diffuse(
            axes, work.test, work.paths, fit.n_paths, crowded, mode > 0, given, work.transform, diffuse
        )
        kept, noise_var = kept or found, noise_var + floor / n_modes
    count_looks(work.test, share)
    if kept:
        turn_residual(work.motion, work.sensors, any_bool(True), diffuse.residual)
        add_kept(diffuse, math.sqrt(fit.energy), channel)
    return kept, noise_var


@kernel
def add_clusters(faint: Faint | None, work: Workspace, fit: Fit, channel: Array) -> bool:
    """The faint rays around the paths; returns whether those looked like clusters."""
    if faint is None:
        return False
    axes, paths, count = axes_in_use(work), work.paths, fit.n_paths
    noise_var = working_variance(work.test, fit.noise)
    if work.fixed_count or not faint.is_affordable:
        return False
    if not is_clustered(work.test, axes.info[-1], paths.position, work.solver.worth, count, noise_var):
        return False
    for path in range(count):
        write_footprints(axes, paths, work.footprints, path)
    slots, scale = work.synthesis.row_slots, math.sqrt(fit.energy)
    add_faint_rays(
        axes, work.spectra, paths, work.footprints, slots, count, noise_var, scale, work.transform, faint, channel
    )
    return True

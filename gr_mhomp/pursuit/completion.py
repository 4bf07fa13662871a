"""The last touches to a fit's channel: what is added to its paths, and what the delay window leaves out."""

import math

import numpy as np

from gr_mhomp.pursuit.grid.axes import count_near
from gr_mhomp.pursuit.grid.footprints import write_footprints
from gr_mhomp.pursuit.noise import working_variance
from gr_mhomp.pursuit.rounds.fitting import Fit
from gr_mhomp.pursuit.scattering.faint import add_faint_rays, trails_off
from gr_mhomp.pursuit.scattering.posterior import add_path_taps, keep_taps, write_channel
from gr_mhomp.pursuit.squint import add_squint_taps, add_squint_terms, needs_taps
from gr_mhomp.pursuit.steps import axes_in_use
from gr_mhomp.pursuit.strays.effects import add_stray_taps, add_strays
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import kernel
from gr_mhomp.support.checks import Array

_FILLED_CELLS = 5  # so few true paths seldom lie side by side


@kernel
def complete_channel(work: Workspace, fit: Fit, channel: Array) -> bool:
    """Returns whether it holds something that the paths, as they are reported, do not say."""
    axes, prior, posterior, paths = axes_in_use(work), work.prior, work.posterior, work.paths
    scale = math.sqrt(fit.energy)
    is_only_paths = posterior.count[0] == 0
    has_rays = is_only_paths and _add_clusters(work, fit)
    is_more = has_rays or work.motion.fades[0] or work.squint.is_abandoned[0]
    if not len(axes.outer) and paths.gain.shape[1] > 1:
        is_more |= _fill_their_cells(axes.info[-1], paths.position, fit.n_paths)
    if is_only_paths and (
        is_more or work.strays.totals[0].n_members or needs_taps(work.squint, work.gain_fit.price[0] > 0)
    ):
        add_path_taps(axes, prior, paths, fit.n_paths, scale, scale, work.synthesis, posterior)
    if posterior.count[0]:
        if keep_taps(prior.low, prior.high, posterior) or has_rays:
            write_channel(posterior, channel)
        add_squint_taps(work.squint, axes, prior, paths, fit.n_paths, scale, work.synthesis, posterior)
        add_stray_taps(axes, prior, work.strays, posterior)
    add_strays(axes, work.strays, 1.0, channel)
    add_squint_terms(work.squint, axes, paths, fit.n_paths, scale, work.synthesis, channel)
    return bool(is_more)


@kernel
def _add_clusters(work: Workspace, fit: Fit) -> bool:
    """The faint rays around the paths; returns whether those looked like clusters."""
    axes, paths, count, faint = axes_in_use(work), work.paths, fit.n_paths, work.faint
    noise_var = working_variance(work.test, fit.noise)
    if work.fixed_count or not faint.is_affordable:
        return False
    if not trails_off(work.test, axes.info[-1], paths.position, work.solver.worth, count, noise_var):
        return False
    for path in range(count):
        write_footprints(axes, paths, work.footprints, path)
    slots, scale, middle = work.synthesis.row_slots, math.sqrt(fit.energy), (work.prior.low + work.prior.high) / 2
    add_faint_rays(
        axes, work.spectra, paths, work.footprints, slots, count, noise_var, scale, middle, faint, work.posterior
    )
    return True


@kernel
def _fill_their_cells(line: np.record, position: Array, count: int) -> bool:
    """Whether paths lie as densely as the cells. With a gain on each row they then make any channel at all."""
    most_near = 0
    for path in range(count):
        most_near = max(most_near, count_near(line, position, count, path, _FILLED_CELLS / 2))
    return most_near >= _FILLED_CELLS

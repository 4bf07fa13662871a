"""What a round does to the list of paths: admit some, refine all, and refit them to a frame that has changed."""

import math
from typing import NamedTuple

from gr_mhomp.pursuit.grid.probe import place
from gr_mhomp.pursuit.noise import NoiseLevel, loudest_noise, spare_samples, working_variance
from gr_mhomp.pursuit.refinement.sweeps import overwrite_path, refine, unexplained_energy
from gr_mhomp.pursuit.scattering.forecast import is_only_scattering_left
from gr_mhomp.pursuit.selection.admission import admit
from gr_mhomp.pursuit.steps import axes_in_use, load_frame
from gr_mhomp.pursuit.strays.effects import stands_out
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.support.checks import Array


class Fit(NamedTuple):
    n_paths: int
    noise: NoiseLevel
    energy: float
    """Of the corrected frame; every other energy is a share of it."""
    is_paused: bool
    """Whether the pursuit stopped short, because the radio may explain the rest."""


class Loaded(NamedTuple):
    n_paths: int
    unexplained: float
    before: float
    """What the paths left before they were refitted."""
    energy: float


@inlined
def no_fit() -> Fit:
    return Fit(0, NoiseLevel(1.0, 0.0, False), 1.0, False)


@kernel
def reload(work: Workspace, frame: Array, count: int, noise: NoiseLevel, energy: float) -> Loaded:
    """Load the frame, and refit the paths to it."""
    loaded = load_frame(work, frame, count, energy)
    count, after, before = refit(work, count, math.sqrt(energy / loaded), noise) if count else (count, 1.0, 1.0)
    return Loaded(count, after, before, loaded)


@kernel
def refit(work: Workspace, count: int, scale: float, noise: NoiseLevel) -> tuple[int, float, float]:
    """After the frame or the list has changed. Returns the paths kept, what they leave, and what they left before."""
    axes, paths = axes_in_use(work), work.paths
    for path in range(count):
        place(axes, work.spectra, work.probe, paths, path, path + 1)
        for snapshot in range(paths.gain.shape[1]):
            paths.gain[path, snapshot] *= scale
    before, scaled = unexplained_energy(paths, count), NoiseLevel(1.0, noise.variance * scale**2, True)
    count, after = refine_paths(work, count, scaled, not work.fixed_count)
    return count, after, before


@kernel
def admit_paths(work: Workspace, count: int, noise: NoiseLevel, least: float, forced: bool) -> int:
    axes, test, stage, paths = axes_in_use(work), work.test, work.admission, work.paths
    is_full = count > 0 and spare_samples(test, count + 1) < test.samples[0] / 4  # as few as may be left
    if count == len(paths.gain) or (is_full and not work.fixed_count):
        return count
    if not forced and is_only_scattering_left(work.prior, work.forecast, test, axes.info[-1], work.scan, count, noise):
        return count
    if count and not forced:
        least = max(least, test.peak_thresholds[count] * loudest_noise(test, work.scan.peak[0, 0], noise))
    grown = admit(
        axes, work.spectra, work.scan, test, stage, work.probe, work.footprints, paths, count, noise, least, forced
    )
    for path in range(grown - 1, count - 1 if work.strays.totals[0].n_members and not forced else grown, -1):
        if not stands_out(axes, work.strays, paths, path, working_variance(test, noise), test.peak_thresholds[path]):
            grown -= 1
            overwrite_path(axes, work.probe, paths, path, grown)
    return grown


@kernel
def refine_paths(work: Workspace, count: int, noise: NoiseLevel, may_prune: bool) -> tuple[int, float]:
    axes, bound = axes_in_use(work), noise.variance if noise.is_floor else math.inf
    return refine(axes, work.spectra, work.test, work.probe, work.paths, work.solver, count, bound, may_prune)

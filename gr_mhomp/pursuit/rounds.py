"""The pursuit loop: scan, admit, refine, until the residual looks like noise."""

import math
from typing import Any

import numpy as np

from gr_mhomp.pursuit.grid.footprints import write_footprints
from gr_mhomp.pursuit.grid.scan import scan_residual
from gr_mhomp.pursuit.noise import NoiseLevel, noise_level
from gr_mhomp.pursuit.refinement.sweeps import refine
from gr_mhomp.pursuit.scattering.signs import is_clutter
from gr_mhomp.pursuit.selection.admission import admit
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import kernel

_NEGLIGIBLE = 0.02  # of the noise variance: a footprint this weak moves no peak, and skipping it saves time
_MAX_STALLS = 2  # rounds whose new paths were all pruned again; more seldom find a way out


@kernel
def pursue(work: Workspace, given: float) -> tuple[int, NoiseLevel]:
    axes, spectra, test, scan, probe = work.axes, work.spectra, work.test, work.scan, work.probe
    paths, footprints = work.paths, work.footprints
    count: Any = np.int64(0)  # given literals, Numba would compile each callee twice
    forced: Any = np.bool_(False)
    unexplained, stalls = 1.0, 0
    while True:
        negligible = _NEGLIGIBLE * (unexplained - test.precision) / test.n_samples
        scan_residual(spectra, paths, footprints, scan, count, negligible)
        noise = noise_level(test, scan.profile[0, 0], unexplained, count, given)
        if count == len(paths.gain):
            return count, noise
        grown = count
        if not forced and stalls < _MAX_STALLS and not is_clutter(work.signs, test, axes.info[-1], scan, count, noise):
            grown = admit(axes, spectra, scan, test, work.admission, probe, footprints, paths, count, noise, forced)
        if grown == count and work.fixed_count:
            forced = np.bool_(True)
            grown = admit(axes, spectra, scan, test, work.admission, probe, footprints, paths, count, noise, forced)
        if grown == count:
            return count, noise
        bound = noise.variance if noise.is_floor else math.inf
        grown, unexplained = refine(axes, spectra, test, probe, paths, work.solver, grown, bound, not forced)
        stalls += grown <= count
        count = grown
        for path in range(count):
            write_footprints(axes, paths, footprints, path)

"""All the stages, for one frame at a time."""

from dataclasses import dataclass

import numpy as np

from gr_mhomp.method.options import Options
from gr_mhomp.method.stopping import path_capacity
from gr_mhomp.pursuit.faults.basis import Basis
from gr_mhomp.pursuit.faults.gain_fit import GainFit
from gr_mhomp.pursuit.faults.normal_equations import NormalEquations
from gr_mhomp.pursuit.faults.review import Review
from gr_mhomp.pursuit.faults.screening import Screen
from gr_mhomp.pursuit.faults.sensors import Sensors
from gr_mhomp.pursuit.faults.survey import Survey
from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.grid.footprints import Footprints
from gr_mhomp.pursuit.grid.probe import Probe
from gr_mhomp.pursuit.grid.scan import Scan
from gr_mhomp.pursuit.grid.taps import design_taps
from gr_mhomp.pursuit.grid.transform import Spectra, Transform, TransformTables
from gr_mhomp.pursuit.grid.weighting import Weighting
from gr_mhomp.pursuit.motion.modes import Motion
from gr_mhomp.pursuit.noise import NoiseTest
from gr_mhomp.pursuit.path_set import PathSet
from gr_mhomp.pursuit.refinement.cluster import Solver
from gr_mhomp.pursuit.refinement.shrinkage import Shrinkage
from gr_mhomp.pursuit.refinement.sweeps import MAX_CLUSTER
from gr_mhomp.pursuit.scattering.faint import Faint
from gr_mhomp.pursuit.scattering.forecast import Forecast
from gr_mhomp.pursuit.scattering.posterior import Posterior
from gr_mhomp.pursuit.scattering.profile import Profile
from gr_mhomp.pursuit.scattering.prominent import Prominent
from gr_mhomp.pursuit.scattering.remainder import Remainder
from gr_mhomp.pursuit.scattering.score import Prior
from gr_mhomp.pursuit.scattering.segments import Segments, most_taps
from gr_mhomp.pursuit.scattering.wiener import Wiener
from gr_mhomp.pursuit.selection.admission import Admission
from gr_mhomp.pursuit.squint import TAPS_A_PATH, Squint
from gr_mhomp.pursuit.strays.fit import StrayFit
from gr_mhomp.pursuit.strays.ghosts import Ghosts
from gr_mhomp.pursuit.strays.model import Strays
from gr_mhomp.pursuit.strays.ripple import Ripple
from gr_mhomp.pursuit.synthesis import Synthesis
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.team import Team
from gr_mhomp.support.checks import Array

_MAX_TABLE_ENTRIES = 2**27  # about a gigabyte


@dataclass(frozen=True, eq=False)
class Workspace(Bundle):
    """Only the loops that call the stages see it whole."""

    fixed_count: bool
    strict: bool
    team: Team
    axes: Axes
    test: NoiseTest
    paths: PathSet
    transform: Transform
    spectra: Spectra
    footprints: Footprints
    scan: Scan
    probe: Probe
    admission: Admission
    solver: Solver
    shrinkage: Shrinkage
    synthesis: Synthesis
    prior: Prior
    forecast: Forecast
    segments: Segments
    wiener: Wiener
    profile: Profile
    remainder: Remainder
    prominent: Prominent
    posterior: Posterior
    listed_rows: Array  # (rows,) those that are being filtered
    weighting: Weighting
    sensors: Sensors
    screen: Screen
    survey: Survey
    review: Review
    basis: Basis
    system: NormalEquations
    gain_fit: GainFit
    ghosts: Ghosts
    ripple: Ripple
    strays: Strays
    stray_fit: StrayFit
    set_aside: PathSet  # the pursuit's own list, while the radio is fitted
    motion: Motion
    squint: Squint
    faint: Faint
    modes: Array  # (rows, size) a pair of symbols as its modes


def make_workspace(grid: Grid, options: Options, sibling: Workspace | None = None) -> Workspace:
    """It shares the large tables of `sibling`, another thread's."""
    _require_reasonable_size(grid)
    layout, capacity = grid.layout, path_capacity(grid.layout, options)
    axes, tables = (sibling.axes, sibling.transform.tables) if sibling else (Axes.of(grid), TransformTables.of(grid))
    taps, tap_error = design_taps(grid.line)
    sensors, basis, paths = Sensors.of(layout, options), Basis.of(layout), PathSet.of(layout, capacity)
    widest, (n_rows, size) = max(side.sensors.size for side in layout.sides[:-1]), layout.row_shape
    team = Team.of(n_rows * size, options.threads)
    prior = Prior.of(grid.line, options)
    strays = Strays.of(grid, capacity)
    synthesis = Synthesis.of(grid, capacity, team)
    motion = Motion.of(grid, capacity)
    return Workspace(
        fixed_count=options.n_paths is not None,
        strict=options.strict,
        team=team,
        axes=axes,
        test=NoiseTest.of(grid, options, tap_error),
        paths=paths,
        transform=Transform.of(grid, tables, team),
        spectra=Spectra.of(grid),
        footprints=Footprints.of(grid, capacity),
        scan=Scan.of(grid, capacity, team),
        probe=Probe.of(grid, capacity, taps, team),
        admission=Admission.of(grid, options, capacity),
        solver=Solver.of(paths, MAX_CLUSTER),
        shrinkage=Shrinkage.of(paths),
        synthesis=synthesis,
        prior=prior,
        forecast=Forecast.of(grid, prior, capacity),
        segments=Segments.of(grid.line, n_rows),
        wiener=Wiener.of(),
        profile=Profile.of(),
        remainder=Remainder.of(grid.line),
        prominent=Prominent.of(grid, capacity),
        posterior=Posterior.of(grid, _tap_capacity(grid, prior, capacity) + len(strays.amplitudes)),
        listed_rows=np.zeros(n_rows, np.int64),
        weighting=Weighting.of(axes),
        sensors=sensors,
        screen=Screen.of(n_rows, size, team),
        survey=Survey.of(widest, n_rows, size, team),
        review=Review.of(max(widest, size), n_rows),
        basis=basis,
        system=NormalEquations.of(basis, paths),
        gain_fit=GainFit.of(basis),
        ghosts=Ghosts.of(paths),
        ripple=Ripple.of(),
        strays=strays,
        stray_fit=StrayFit.of(strays, synthesis),
        set_aside=PathSet.of(layout, capacity),
        motion=motion,
        modes=np.zeros((n_rows if motion.is_pair else 0, size), np.complex64),
        squint=Squint.of(grid, capacity),
        faint=Faint.of(grid, capacity),
    )


def _tap_capacity(grid: Grid, prior: Prior, n_paths: int) -> int:
    """Four fits of scattering, or the faint rays; two lists of paths, and the squint of one."""
    scattering = max(4 * most_taps((prior.last - prior.earliest) / prior.cell), grid.line.n_nodes * grid.is_general)
    return scattering * prior.is_possible + n_paths * (2 + TAPS_A_PATH * bool(grid.layout.geometry.carrier_hz))


def _require_reasonable_size(grid: Grid) -> None:
    line, levels = grid.line, grid.levels
    entries = grid.tile_rows // 2 * max(line.n_nodes, line.axis.size)
    dense = max(
        *(level.n_nodes * level.axis.size * (level.lattice is None) for level in levels),
        *(each.n_nodes * each.side.n_slots * (not each.side.is_separable) for each in grid.outer),
        0,
    )
    if max(entries, 8 * dense, 1024 * line.n_nodes) > _MAX_TABLE_ENTRIES:
        raise ValueError(
            f"the search would start from {' x '.join(str(level.n_nodes) for level in levels)} nodes, which is past "
            "the limit; narrow delay_range_s, or bring the pilots, the symbols and the positions closer to an even grid"
        )

"""All the stages, for one thread."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gr_mhomp.method.options import Options
from gr_mhomp.method.stopping import path_capacity
from gr_mhomp.model.axis import Layout
from gr_mhomp.pursuit.faults.basis import Basis
from gr_mhomp.pursuit.faults.contest import Contest
from gr_mhomp.pursuit.faults.gain_fit import GainFit
from gr_mhomp.pursuit.faults.normal_equations import NormalEquations
from gr_mhomp.pursuit.faults.review import Review
from gr_mhomp.pursuit.faults.screening import Screen
from gr_mhomp.pursuit.faults.sensors import Sensors
from gr_mhomp.pursuit.faults.survey import Survey
from gr_mhomp.pursuit.grid.axes import Axes
from gr_mhomp.pursuit.grid.footprints import Footprints
from gr_mhomp.pursuit.grid.probe import Probe
from gr_mhomp.pursuit.grid.scan import Scan
from gr_mhomp.pursuit.grid.start_level import StartLevel
from gr_mhomp.pursuit.grid.taps import design_taps
from gr_mhomp.pursuit.grid.transform import Spectra, Transform, TransformTables
from gr_mhomp.pursuit.grid.weighting import Weighting
from gr_mhomp.pursuit.noise import NoiseTest
from gr_mhomp.pursuit.path_set import PathSet
from gr_mhomp.pursuit.refinement.cluster import Solver
from gr_mhomp.pursuit.refinement.shrinkage import Shrinkage
from gr_mhomp.pursuit.refinement.sweeps import MAX_CLUSTER
from gr_mhomp.pursuit.scattering.diffuse import Diffuse
from gr_mhomp.pursuit.scattering.prominence import Prominence
from gr_mhomp.pursuit.scattering.signs import Signs
from gr_mhomp.pursuit.selection.admission import Admission
from gr_mhomp.pursuit.synthesis import Synthesis
from gr_mhomp.simd.bundle import Bundle

_MAX_TABLE_ENTRIES = 2**27  # about a gigabyte


@dataclass(frozen=True, eq=False)
class Workspace(Bundle):
    """Only the loops that call the stages see it whole."""

    fixed_count: bool
    strict: bool
    axes: Axes
    test: NoiseTest
    signs: Signs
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
    diffuse: Diffuse
    prominence: Prominence
    weighting: Weighting
    sensors: Sensors
    screen: Screen
    survey: Survey
    review: Review
    basis: Basis
    system: NormalEquations
    gain_fit: GainFit
    contest: Contest


def make_workspace(
    layout: Layout, levels: Sequence[StartLevel], options: Options, sibling: Workspace | None = None
) -> Workspace:
    """It shares the large tables of `sibling`, another thread's."""
    _require_reasonable_size(layout, levels)
    capacity, n_snapshots, line = path_capacity(layout, options), layout.n_snapshots, levels[-1]
    axes, tables = (
        (sibling.axes, sibling.transform.tables)
        if sibling
        else (Axes.of(levels, n_snapshots), TransformTables.of(levels))
    )
    taps, tap_error = design_taps(line)
    sensors, basis = Sensors.of(layout, options), Basis.of(layout)
    widest = max(layout.frame_shape[axis] for axis in layout.order[:-1])
    return Workspace(
        fixed_count=options.n_paths is not None,
        strict=options.strict,
        axes=axes,
        test=NoiseTest.of(layout, options, tap_error),
        signs=Signs.of(layout),
        paths=PathSet.of(capacity, len(levels), n_snapshots),
        transform=Transform.of(levels, n_snapshots, tables),
        spectra=Spectra.of(levels, n_snapshots),
        footprints=Footprints.of(levels, capacity, taps),
        scan=Scan.of(line, capacity),
        probe=Probe.of(levels, n_snapshots, taps),
        admission=Admission.of(axes, levels, options, capacity, n_snapshots),
        solver=Solver.of(capacity, len(levels), MAX_CLUSTER),
        shrinkage=Shrinkage.of(capacity),
        synthesis=Synthesis.of(levels, capacity),
        diffuse=Diffuse.of(layout, line),
        prominence=Prominence.of(layout, line, options, capacity),
        weighting=Weighting.of(axes),
        sensors=sensors,
        screen=Screen.of(*sensors.corrected.shape),
        survey=Survey.of(widest, line.axis.size),
        review=Review.of(max(layout.frame_shape)),
        basis=basis,
        system=NormalEquations.of(basis, capacity, len(levels)),
        gain_fit=GainFit.of(basis),
        contest=Contest.of(),
    )


def _require_reasonable_size(layout: Layout, levels: Sequence[StartLevel]) -> None:
    line = levels[-1]
    entries = layout.n_snapshots * math.prod(max(level.n_nodes, level.axis.size) for level in levels)
    dense = max(level.n_nodes * level.axis.size * (level.lattice is None) for level in levels)
    if max(entries, 8 * dense, 1024 * line.n_nodes) > _MAX_TABLE_ENTRIES:
        raise ValueError(
            f"the search would start from {' x '.join(str(level.n_nodes) for level in levels)} nodes, which is past "
            "the limit; narrow delay_range_s, or bring pilot_freqs_hz and the positions closer to an even grid"
        )

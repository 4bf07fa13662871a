"""The residual on the start level, which is the frame's spectrum less the paths' footprints."""

from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.grid.footprints import Footprints
from gr_mhomp.pursuit.grid.transform import Spectra
from gr_mhomp.pursuit.path_set import PathSet, group_of, row_weights
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import LANES, add_power, larger_real, load, planes, prefetch, scale_add, store, zero
from gr_mhomp.simd.products import weighted_pair
from gr_mhomp.simd.team import Part, Team, share
from gr_mhomp.support.checks import Array

_BEAMS = 8  # scanned together


@dataclass(frozen=True, eq=False)
class Scan(Bundle):
    team: Team
    peak: Array  # planes (parts, M): the residual's best beam at each node of the line, as power + j · index
    profile: Array  # planes (parts, M): its mean power over the beams, in the real part. Read the first of each
    picks: Array  # (workers, _BEAMS · L, K) the paths that reach each of some beams
    weights: Array  # and their weights there
    counts: Array  # (workers, _BEAMS · L)
    tally: Array  # (1,) complex multiplications

    @classmethod
    def of(cls, grid: Grid, capacity: int, team: Team) -> "Scan":
        shape = team.n_workers, _BEAMS * grid.layout.n_snapshots, capacity
        peak, profile = (planes(team.n_parts, grid.line.n_nodes) for _ in range(2))
        picks, weights = np.zeros(shape, np.uint32), np.zeros(shape, np.complex64)
        return cls(team, peak, profile, picks, weights, np.zeros(shape[:2], np.int64), np.zeros(1))


@kernel
def scan_residual(
    spectra: Spectra,
    paths: PathSet,
    footprints: Footprints,
    scan: Scan,
    count: int,
    live_snapshots: int,
    negligible: float,
) -> None:
    """Fill scan.peak and scan.profile in one pass, without ever storing the residual.

    Most paths put next to nothing into most beams; under `negligible` they are left in.
    """
    arguments = spectra, paths, footprints, scan, count, 1 / (len(spectra.visible_beams) * live_snapshots), negligible
    scan.tally[0] += share(scan.team, len(spectra.visible_beams), _scan_beams, arguments)
    for part in range(1, len(scan.peak)):
        for column in range(0, scan.peak.shape[2], LANES):
            store(scan.peak, 0, column, larger_real(load(scan.peak, 0, column), load(scan.peak, part, column)))
            store(scan.profile, 0, column, load(scan.profile, 0, column) + load(scan.profile, part, column))


@kernel
def _scan_beams(
    part: Part,
    spectra: Spectra,
    paths: PathSet,
    footprints: Footprints,
    scan: Scan,
    count: int,
    weight: float,
    negligible: float,
) -> float:
    """Each beam has that weight in the profile. Returns the multiplications."""
    n_snapshots, n_nodes, n_picked = paths.gain.shape[1], scan.peak.shape[2], 0
    picks, weights, counts = scan.picks[part.worker], scan.weights[part.worker], scan.counts[part.worker]
    for column in range(0, n_nodes, LANES):
        store(scan.peak, part.number, column, zero())
        store(scan.profile, part.number, column, zero())
    for first in range(part.first, part.end, _BEAMS):
        beams = spectra.visible_beams[first : min(first + _BEAMS, part.end)]
        for index, beam in enumerate(beams):
            for snapshot in range(n_snapshots):
                at, factors = index * n_snapshots + snapshot, footprints.outer[group_of(paths, snapshot)]
                where = spectra.beam_nodes[beam]
                counts[at] = row_weights(
                    paths.gain, factors, count, snapshot, where, -1.0, negligible, picks[at], weights[at]
                )
                n_picked += counts[at]
        for column in range(0, n_nodes, 2 * LANES):
            if n_snapshots == 1:  # the usual case, whose inner loop then vanishes
                _scan_pair(part, spectra, footprints, beams, 1, column, weight, scan)
            else:
                _scan_pair(part, spectra, footprints, beams, n_snapshots, column, weight, scan)
    return n_picked * n_nodes


@inlined
def _scan_pair(
    part: Part,
    spectra: Spectra,
    footprints: Footprints,
    beams: Array,
    n_snapshots: int,
    column: int,
    weight: float,
    scan: Scan,
) -> None:
    """Two runs of lanes, so that the best and the sum stay in registers over these beams."""
    picks, weights, counts = scan.picks[part.worker], scan.weights[part.worker], scan.counts[part.worker]
    best = (load(scan.peak, part.number, column), load(scan.peak, part.number, column + LANES))
    summed = (zero(), zero())
    for index, beam in enumerate(beams):
        powers = zero(), zero()
        for snapshot in range(n_snapshots):
            at, row = index * n_snapshots + snapshot, snapshot * len(spectra.beam_nodes) + beam
            a, b = load(spectra.by_beam, row, column), load(spectra.by_beam, row, column + LANES)
            a, b = weighted_pair(a, b, footprints.line, column, picks[at], weights[at], counts[at])
            powers = add_power(powers[0], a), add_power(powers[1], b)
            for run in range(2 if row + _BEAMS < len(spectra.by_beam) else 0):
                prefetch(spectra.by_beam, row + _BEAMS, column + run * LANES)
        label = np.complex64(1j) * np.float32(beam)
        best = larger_real(best[0], powers[0] + label), larger_real(best[1], powers[1] + label)
        summed = summed[0] + powers[0], summed[1] + powers[1]
    for run in range(2):
        at = column + run * LANES
        store(scan.peak, part.number, at, best[run])
        store(scan.profile, part.number, at, scale_add(load(scan.profile, part.number, at), summed[run], weight))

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
from gr_mhomp.support.checks import Array

_BEAMS = 8  # scanned together


@dataclass(frozen=True, eq=False)
class Scan(Bundle):
    peak: Array  # planes (1, M): the residual's best beam at each node of the line, as power + j · index
    profile: Array  # planes (1, M): its mean power over the beams, in the real part
    picks: Array  # (_BEAMS · L, K) the paths that reach each of some beams
    weights: Array  # and their weights there
    counts: Array  # (_BEAMS · L,)
    tally: Array  # (1,) complex multiplications

    @classmethod
    def of(cls, grid: Grid, capacity: int) -> "Scan":
        shape, n_nodes = (_BEAMS * grid.layout.n_snapshots, capacity), grid.line.n_nodes
        picks, weights = np.zeros(shape, np.uint32), np.zeros(shape, np.complex64)
        return cls(planes(1, n_nodes), planes(1, n_nodes), picks, weights, np.zeros(shape[0], np.int64), np.zeros(1))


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
    n_snapshots, n_nodes = paths.gain.shape[1], scan.peak.shape[2]
    for column in range(0, n_nodes, LANES):
        store(scan.peak, 0, column, zero())
        store(scan.profile, 0, column, zero())
    for first in range(0, len(spectra.visible_beams), _BEAMS):
        beams = spectra.visible_beams[first : first + _BEAMS]
        for index, beam in enumerate(beams):
            for snapshot in range(n_snapshots):
                at, factors = index * n_snapshots + snapshot, footprints.outer[group_of(paths, snapshot)]
                scan.counts[at] = row_weights(
                    paths.gain,
                    factors,
                    count,
                    snapshot,
                    spectra.beam_nodes[beam],
                    -1.0,
                    negligible,
                    scan.picks[at],
                    scan.weights[at],
                )
                scan.tally[0] += scan.counts[at] * n_nodes
        for column in range(0, n_nodes, 2 * LANES):
            _scan_pair(
                spectra, footprints, beams, n_snapshots, column, 1 / (len(spectra.visible_beams) * live_snapshots), scan
            )


@inlined
def _scan_pair(
    spectra: Spectra, footprints: Footprints, beams: Array, n_snapshots: int, column: int, share: float, scan: Scan
) -> None:
    """Two runs of lanes, so that the best and the sum stay in registers over these beams."""
    best, summed = (load(scan.peak, 0, column), load(scan.peak, 0, column + LANES)), (zero(), zero())
    for index, beam in enumerate(beams):
        powers = zero(), zero()
        for snapshot in range(n_snapshots):
            at, row = index * n_snapshots + snapshot, snapshot * len(spectra.beam_nodes) + beam
            a, b = load(spectra.by_beam, row, column), load(spectra.by_beam, row, column + LANES)
            a, b = weighted_pair(a, b, footprints.line, column, scan.picks[at], scan.weights[at], scan.counts[at])
            powers = add_power(powers[0], a), add_power(powers[1], b)
            for part in range(2):
                prefetch(spectra.by_beam, row + _BEAMS, column + part * LANES)
        label = np.complex64(1j) * np.float32(beam)
        best = larger_real(best[0], powers[0] + label), larger_real(best[1], powers[1] + label)
        summed = summed[0] + powers[0], summed[1] + powers[1]
    for part in range(2):
        at = column + part * LANES
        store(scan.peak, 0, at, best[part])
        store(scan.profile, 0, at, scale_add(load(scan.profile, 0, at), summed[part], share))

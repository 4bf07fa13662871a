"""The residual on the start level, which is the frame's spectrum less the paths' footprints."""

from dataclasses import dataclass

import numpy as np

from gr_mhomp.pursuit.grid.footprints import Footprints
from gr_mhomp.pursuit.grid.start_level import StartLevel
from gr_mhomp.pursuit.grid.transform import Spectra
from gr_mhomp.pursuit.path_set import PathSet, group_of, row_weights
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import kernel
from gr_mhomp.simd.lanes import LANES, STRIP, add_power, larger_real, load, planes, prefetch, scale_add, store, zero
from gr_mhomp.simd.products import load_strip, weighted_strip
from gr_mhomp.support.checks import Array


@dataclass(frozen=True, eq=False)
class Scan(Bundle):
    peak: Array  # planes (1, M): the residual's best beam at each node of the line, as power + j · index
    profile: Array  # planes (1, M): its mean power over the beams, in the real part
    summed: Array  # planes (1, M): one beam's power over the snapshots so far
    picks: Array  # (K,) the paths that reach one beam
    weights: Array  # (K,) and their weights there
    tally: Array  # (1,) complex multiplications

    @classmethod
    def of(cls, line: StartLevel, capacity: int) -> "Scan":
        peak, profile, summed = (planes(1, line.n_nodes) for _ in range(3))
        return cls(peak, profile, summed, np.zeros(capacity, np.int64), np.zeros(capacity, np.complex64), np.zeros(1))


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
    n_beams, n_snapshots, n_nodes = len(spectra.beam_nodes), paths.gain.shape[1], scan.peak.shape[2]
    share = 1 / (len(spectra.visible_beams) * live_snapshots)
    for block in range(n_nodes // LANES):
        store(scan.peak, 0, block * LANES, zero())
        store(scan.profile, 0, block * LANES, zero())
    products = 0
    for beam in spectra.visible_beams:
        label = zero() + complex(0, beam)
        for snapshot in range(n_snapshots):
            kept = row_weights(
                paths.gain,
                footprints.outer[group_of(paths, snapshot)],
                count,
                snapshot,
                spectra.beam_nodes[beam],
                -1.0,
                negligible,
                scan.picks,
                scan.weights,
            )
            products += kept * n_nodes
            for strip in range(n_nodes // STRIP):
                start = load_strip(spectra.by_beam, snapshot * n_beams + beam, strip * STRIP)
                residual = weighted_strip(start, footprints.line, strip * STRIP, scan.picks, scan.weights, kept)
                for part in range(4):
                    column = strip * STRIP + part * LANES
                    prefetch(spectra.by_beam, snapshot * n_beams + beam + 1, column)
                    summed = add_power(load(scan.summed, 0, column) if snapshot else label, residual[part])
                    if snapshot < n_snapshots - 1:
                        store(scan.summed, 0, column, summed)
                    else:
                        store(scan.peak, 0, column, larger_real(load(scan.peak, 0, column), summed))
                        store(scan.profile, 0, column, scale_add(load(scan.profile, 0, column), summed, share))
    scan.tally[0] += products

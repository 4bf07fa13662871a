"""The residual on the start level, which is the frame's spectrum less the paths' footprints."""

from gr_mhomp.core.checks import Array
from gr_mhomp.core.kernels.jit import inlined, kernel
from gr_mhomp.core.kernels.lanes import LANES, STRIP, add_power, larger_real, load, prefetch, scale_add, store, zero
from gr_mhomp.core.kernels.products import load_strip, row_weights, weighted_strip
from gr_mhomp.core.kernels.structures import PathSet, Scratch, Spectra


@kernel
def scan(beam_nodes: Array, spectra: Spectra, scratch: Scratch, paths: PathSet, count: int, negligible: float) -> None:
    """Fill spectra.peak and spectra.profile in one pass, without ever storing the residual.

    Most paths put next to nothing into most beams; under `negligible` they are left in.
    """
    n_beams, n_snapshots, n_nodes = len(beam_nodes), paths.gain.shape[1], spectra.peak.shape[2]
    share = 1 / (n_beams * n_snapshots)
    for block in range(n_nodes // LANES):
        store(spectra.peak, 0, block * LANES, zero())
        store(spectra.profile, 0, block * LANES, zero())
    products = 0
    for beam in range(n_beams):
        label = zero() + complex(0, beam)
        for snapshot in range(n_snapshots):
            kept = row_weights(
                paths.gain,
                paths.outer_footprint,
                count,
                snapshot,
                beam_nodes[beam],
                -1.0,
                negligible,
                scratch.picks,
                scratch.weights,
            )
            products += kept * n_nodes
            for strip in range(n_nodes // STRIP):
                start = load_strip(spectra.by_beam, snapshot * n_beams + beam, strip * STRIP)
                residual = weighted_strip(
                    start, paths.line_footprint, strip * STRIP, scratch.picks, scratch.weights, kept
                )
                for part in range(4):
                    column = strip * STRIP + part * LANES
                    prefetch(spectra.by_beam, snapshot * n_beams + beam + 1, column)
                    summed = add_power(load(scratch.row, 0, column) if snapshot else label, residual[part])
                    if snapshot < n_snapshots - 1:
                        store(scratch.row, 0, column, summed)
                    else:
                        store(spectra.peak, 0, column, larger_real(load(spectra.peak, 0, column), summed))
                        store(spectra.profile, 0, column, scale_add(load(spectra.profile, 0, column), summed, share))
    scratch.tally[0] += products


@inlined
def line_factor(paths: PathSet, path: int, node: int) -> complex:
    return complex(paths.line_footprint[path, 0, node], paths.line_footprint[path, 1, node])


@inlined
def footprint(paths: PathSet, first: int, end: int, where: Array, node: int, snapshot: int) -> complex:
    """What paths `first` to `end` put into one node of the beam with outer nodes `where`."""
    value = 0j
    for path in range(first, end):
        weight = line_factor(paths, path, node)
        for axis in range(len(where) - 1):
            weight *= paths.outer_footprint[path, axis, where[axis]]
        value += weight * paths.gain[path, snapshot]
    return value

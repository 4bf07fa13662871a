"""The channel that the paths make."""

import math

from gr_mhomp.core.checks import Array
from gr_mhomp.core.kernels.jit import kernel
from gr_mhomp.core.kernels.products import phasor, row_weights, to_samples, weighted_sum, write_atom
from gr_mhomp.core.kernels.structures import Axes, PathSet, Scratch


@kernel
def synthesise(
    axes: Axes, row_sensors: Array, scratch: Scratch, paths: PathSet, count: int, scale: float, channel: Array
) -> None:
    last = len(axes.info) - 1
    for path in range(count):
        write_atom(axes.positions[last], axes.info[last].size, paths.position[path, last], scratch.atoms, path)
        for axis in range(last):
            for sensor in range(axes.info[axis].size):
                scratch.factors[path, axis, sensor] = phasor(-axes.positions[axis, sensor] * paths.position[path, axis])
    scale /= math.sqrt(len(row_sensors))
    for snapshot in range(paths.gain.shape[1]):
        for row in range(len(row_sensors)):
            row_weights(
                paths.gain,
                scratch.factors,
                count,
                snapshot,
                row_sensors[row],
                scale,
                -1.0,
                scratch.picks,
                scratch.weights,
            )
            weighted_sum(scratch.atoms, scratch.picks, scratch.weights, count, scratch.row, 0)
            to_samples(scratch.row, channel[snapshot * len(row_sensors) + row])

"""A path's parameters on an array are those of a unit vector: in a disc if the array is flat, on a sphere if not."""

import math

import numpy as np

from gr_mhomp.pursuit.grid.axes import Axes, about_zero, into_window
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.support.checks import Array

_HALVINGS = 40
_ON_THE_RIM = 1 - 1e-9


@inlined
def bring_into_sight(axes: Axes, position: Array) -> None:
    for axis in range(len(axes.info)):
        position[axis] = into_window(axes.info[axis], position[axis])
    if axes.is_general and axes.holds_directions[0]:
        for side in axes.outer:
            if side.n_dims > 2 or (side.n_dims == 2 and _squared_length(axes, side, position, 0.0) > 1):
                _project(axes, side, position)


@inlined
def _component(axis: np.record, position: float, pull: float) -> float:
    """Of the vector, once `pull` has drawn it toward zero; an axis that is well resolved gives way least."""
    stiffness = axis.curvature / axis.spacing**2
    return float(about_zero(axis, position) * axis.spacing * stiffness / (stiffness + pull))


@kernel
def _squared_length(axes: Axes, side: np.record, position: Array, pull: float) -> float:
    summed = 0.0
    for axis in range(side.first_axis, side.first_axis + side.n_dims):
        summed += _component(axes.info[axis], position[axis], pull) ** 2
    return summed


@kernel
def _project(axes: Axes, side: np.record, position: Array) -> None:
    """To the unit vector whose atom is nearest, by bisection on the Lagrange multiplier."""
    own, low, high = range(side.first_axis, side.first_axis + side.n_dims), -math.inf, 0.0
    for axis in own:
        stiffness = axes.info[axis].curvature / axes.info[axis].spacing ** 2
        low, high = max(low, -stiffness), max(high, stiffness)
        position[axis] += 1e-9 * (position[axis] == 0)  # or no pull could lengthen it
    for _ in range(_HALVINGS):
        pull = (low + high) / 2
        low, high = (pull, high) if _squared_length(axes, side, position, pull) > 1 else (low, pull)
    length = math.sqrt(_squared_length(axes, side, position, high))
    for axis in own:
        this = axes.info[axis]
        position[axis] = into_window(this, _component(this, position[axis], high) / (length * this.spacing))


@kernel
def hold_to_rim(axes: Axes, position: Array, gradient: Array, stiffness: float, first_row: int, matrix: Array) -> None:
    """Make a path's block of a Hessian so stiff outward that a step stays on the sphere, or on the disc's rim."""
    for side in axes.outer:
        if side.n_dims < 2 or not axes.holds_directions[0]:
            continue
        own, outward, scale = range(side.first_axis, side.first_axis + side.n_dims), 0.0, 0.0
        for axis in own:
            outward += _normal(axes, position, axis) * gradient[first_row + axis]
            scale += axes.info[axis].curvature / axes.info[axis].spacing ** 2
        if side.n_dims > 2 or (outward > 0 and _squared_length(axes, side, position, 0.0) > _ON_THE_RIM):
            for axis in own:
                for other in own:
                    product = _normal(axes, position, axis) * _normal(axes, position, other)
                    matrix[first_row + axis, first_row + other] += stiffness * scale * product


@inlined
def _normal(axes: Axes, position: Array, axis: int) -> float:
    return float(about_zero(axes.info[axis], position[axis]) * axes.info[axis].spacing ** 2)

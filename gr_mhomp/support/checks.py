"""Argument checks whose errors name the parameter."""

import math
import os
from collections.abc import Collection
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        bounds = f"from {low} to {high}" if math.isfinite(high) else f"of at least {low}"
        raise ValueError(f"{name} must be a whole number {bounds}, got {value!r}")
    return int(value)


def finite_number(name: str, value: Any, above: float = -math.inf, below: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < below:
        limits = [f" {word} {x:g}" for word, x in (("above", above), ("below", below)) if math.isfinite(x)]
        raise ValueError(f"{name} must be a finite number{' and'.join(limits)}, got {value!r}")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, got {value!r}")
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def instance(name: str, value: Any, kind: type) -> None:
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be a {kind.__name__}, got {type(value).__name__}")


def real_vector(name: str, values: Any) -> Array:
    """A read-only float64 copy of a list of finite real numbers."""
    try:
        vector = np.atleast_1d(np.asarray(values))
    except ValueError:
        vector = np.array([None])
    if vector.dtype.kind not in "iuf" or vector.ndim != 1:
        raise ValueError(f"{name} must be a flat list of real numbers")
    if not np.all(np.isfinite(vector)):
        raise ValueError(f"{name} holds NaN or infinity")
    vector = vector.astype(np.float64)
    vector.setflags(write=False)
    return vector


def interval(name: str, value: Any) -> tuple[float, float]:
    ends = real_vector(name, value)
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError(f"{name} must be (low, high) with low < high, got {value!r}")
    return float(ends[0]), float(ends[1])


def shape_label(shape: Collection[int]) -> str:
    return "x".join(map(str, shape))


def writable(path: Path) -> None:
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ValueError(f"file {path} cannot be written")


def for_kernels(array: Array) -> Array:
    """Contiguous, aligned and writeable, or a copy that is: any other kind would have a kernel compiled once more."""
    return array if array.flags.carray else array.copy()

"""Arrays in the forms that kernels take."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gr_mhomp.support.checks import Array


def record(dtype: np.dtype, **values: Any) -> Array:
    return np.array([tuple(values[name] for name in dtype.names or ())], dtype)


def stack(tables: Sequence[Array]) -> Array:
    """Tables of unequal shapes as one, each padded with zeros."""
    shape = np.max([table.shape for table in tables], axis=0)
    return np.array([np.pad(table, [(0, extra) for extra in shape - table.shape]) for table in tables], order="C")


def index_rows(sizes: Sequence[int]) -> Array:
    """Every combination of indices, last fastest, and a column of zeros so that no row is empty."""
    return np.ascontiguousarray(np.indices((*sizes, 1), np.uint32).reshape(len(sizes) + 1, -1).T)

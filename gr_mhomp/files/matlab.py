"""MATLAB files, with their structs and cell arrays."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from gr_mhomp.files.readers import named_arrays
from gr_mhomp.files.stored import GEOMETRY_KEYS, Stored
from gr_mhomp.support import checks
from gr_mhomp.support.extras import extra


def read_mat(path: Path, variable: str | None) -> Stored:
    try:
        variables = {name: _from_scipy(value) for name, value in scipy.io.loadmat(path).items() if name[:2] != "__"}
    except NotImplementedError:  # version 7.3 is HDF5
        h5py = extra("h5py", "mat73")
        with h5py.File(path) as file:
            variables = {name: _from_hdf5(item, h5py) for name, item in file.items() if name[0] != "#"}
    return named_arrays(
        path, dict(leaf for name, value in variables.items() for leaf in _leaves(name, value)), variable
    )


def _from_scipy(value: Any) -> Any:
    """A struct as a dict; a cell array or an array of structs as a list."""
    if not isinstance(value, np.ndarray) or not value.dtype.hasobject:
        return value
    names = value.dtype.names
    items = [
        {name: _from_scipy(item[name]) for name in names} if names else _from_scipy(item) for item in value.ravel("F")
    ]
    return items[0] if names and len(items) == 1 else items


def _from_hdf5(item: Any, h5py: Any) -> Any:
    """The same. MATLAB's axes are in reverse there, and cells hold references."""
    if isinstance(item, h5py.Group):
        return {name: _from_hdf5(field, h5py) for name, field in item.items()}
    if h5py.check_dtype(ref=item.dtype):
        return [_from_hdf5(item.file[reference], h5py) for reference in item[()].ravel()]
    if item.attrs.get("MATLAB_empty") or item.attrs.get("MATLAB_class") == b"char":
        return None
    values = np.transpose(item[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names == ("real", "imag") else values


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Each array of numbers, by its dotted name. A list's entries are frames, so they are stacked."""
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _leaves(f"{name}.{field}", inner)
    elif isinstance(value, list):
        gathered = defaultdict(list)
        for inner_name, array in (leaf for entry in value for leaf in _leaves(name, entry)):
            gathered[inner_name].append(array)
        yield from ((inner_name, _stacked(inner_name, arrays)) for inner_name, arrays in gathered.items())
    elif isinstance(value, np.ndarray) and value.dtype.kind in "iufc" and value.size:
        yield name, value


def _stacked(name: str, arrays: list[Any]) -> Any:
    """Or the error to raise, should this be the array that is wanted."""
    shapes = sorted({checks.shape_label(np.shape(array)) for array in arrays})
    if len(shapes) > 1:
        return ValueError(f"the entries of {name} differ in shape ({', '.join(shapes[:4])}); save those of one shape")
    if len(arrays) == 1 or (
        name.rpartition(".")[2] in GEOMETRY_KEYS and all(np.array_equal(a, arrays[0]) for a in arrays)
    ):
        return arrays[0]
    return np.array([array.ravel() if np.ndim(array) == 2 and 1 in array.shape else array for array in arrays])

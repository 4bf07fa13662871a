"""One reader for each container. None unpickles."""

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from numpy.lib import format as npy

from gr_mhomp.files.stored import GEOMETRY_KEYS, DiskArray, Stored, require_known_version
from gr_mhomp.support.extras import extra

RAW_TYPES = {"complex64": "c8", "complex128": "c16", "int16": "i2", "int8": "i1"}


def interleaved(part: str) -> np.dtype:
    return np.dtype([("real", part), ("imag", part)])


def read_raw(path: Path, kind: str, byte_order: str) -> Stored:
    """What GNU Radio's File Sink writes: samples and nothing else."""
    code = {"little": "<", "big": ">"}[byte_order] + RAW_TYPES[kind]
    return _flat(
        path, np.dtype(code) if kind.startswith("complex") else interleaved(code), 0, path.stat().st_size, [path]
    )


def _flat(path: Path, dtype: np.dtype, offset: int, n_bytes: int, files: list[Path]) -> Stored:
    return Stored(
        DiskArray(path, dtype, (max(n_bytes, 0) // dtype.itemsize,), offset), files, bytes_present=max(n_bytes, 0)
    )


def read_npy(path: Path) -> Stored:
    with path.open("rb") as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, fortran, dtype = read_header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise ValueError("it holds pickled Python objects, which are never loaded")
    array = DiskArray(path, dtype, shape[::-1] if fortran else shape, offset)
    return Stored(array, [path], reversed_axes=fortran, bytes_present=path.stat().st_size - offset)


def read_npz(path: Path, variable: str | None) -> Stored:
    with zipfile.ZipFile(path), np.load(path, allow_pickle=False) as archive:
        return _named_arrays(path, archive, variable)


def read_mat(path: Path, variable: str | None) -> Stored:
    try:
        return _named_arrays(
            path, {k: v for k, v in scipy.io.loadmat(path).items() if not k.startswith("__")}, variable
        )
    except NotImplementedError:  # version 7.3 is HDF5, with MATLAB's axes in reverse
        h5py = extra("h5py", "mat73")
        with h5py.File(path) as file:
            arrays = {name: np.transpose(item[()]) for name, item in file.items() if isinstance(item, h5py.Dataset)}
        return _named_arrays(path, arrays, variable)


def _named_arrays(path: Path, arrays: Mapping[str, Any], variable: str | None) -> Stored:
    require_known_version(arrays.get("format_version", 1))
    others = [name for name in arrays if name not in (*GEOMETRY_KEYS, "format_version")]
    if variable is None and "frames" not in arrays and len(others) != 1:
        raise ValueError(f"it has no 'frames'; choose among its arrays ({', '.join(others) or 'none'}) with --variable")
    name = variable or ("frames" if "frames" in arrays else others[0])
    if name not in arrays:
        raise ValueError(f"it has no array {name!r}, only {', '.join(arrays)}")
    return Stored(
        np.asarray(arrays[name]), [path], {key: np.squeeze(arrays[key]) for key in GEOMETRY_KEYS if key in arrays}
    )


def _read_json(path: Path) -> Any:
    """Free text in a wrong code page is no reason to refuse the numbers beside it."""
    data = path.read_bytes()
    try:
        return json.loads(data.decode(json.detect_encoding(data), errors="replace"))
    except json.JSONDecodeError as error:
        raise ValueError(f"the metadata is not valid JSON: {error}") from error


def read_sigmf(path: Path) -> Stored:
    sigmffile = extra("sigmf", "sigmf").sigmffile
    if path.suffix == ".sigmf":
        recording = sigmffile.fromarchive(str(path), skip_checksum=True)
        data, offset, n_bytes, files = path, recording.data_offset, recording.data_size_bytes, [path]
    else:
        # Given no dataset, the package does not refuse one that is cut short.
        meta = path.with_suffix(".sigmf-meta")
        recording = sigmffile.SigMFFile(metadata=_read_json(meta))
        data = meta.with_name(recording.get_global_field("core:dataset") or path.with_suffix(".sigmf-data").name)
        offset, n_bytes, files = 0, data.stat().st_size, [meta, data]
    fields = recording.get_global_info()
    for extension in fields.get("core:extensions", []):
        if extension.get("name") == "mhomp":
            require_known_version(extension["version"].split(".")[0])
    header, *later = [capture.get("core:header_bytes", 0) for capture in recording.get_captures()] or [0]
    if any(later):
        raise ValueError("it has header bytes between its captures, which is not supported")
    sample = sigmffile.dtype_info(fields.get("core:datatype"))
    if not sample["is_complex"]:
        raise ValueError(f"it is real-valued ({fields['core:datatype']}); pilots are complex")
    n_bytes -= header + fields.get("core:trailing_bytes", 0)
    stored = _flat(data, interleaved(sample["component_dtype"].str), offset + header, n_bytes, files)
    stored.known = {key: fields[f"mhomp:{key}"] for key in GEOMETRY_KEYS if f"mhomp:{key}" in fields}
    stored.known["channels"], stored.axes = fields.get("core:num_channels", 1), fields.get("mhomp:axes")
    return stored

"""Raw samples and NumPy's containers. Nothing is unpickled."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from gr_mhomp.files.stored import (
    GEOMETRY_KEYS,
    WEIGHT_KEYS,
    DiskArray,
    Stored,
    flat_samples,
    interleaved,
    require_known_version,
)

RAW_TYPES = {"complex64": "c8", "complex128": "c16", "int16": "i2", "int8": "i1", "uint8": "u1"}
_TYPES_BY_ENDING = {".cu8": "uint8", ".cs8": "int8", ".cs16": "int16"}


def read_raw(path: Path, kind: str | None, byte_order: str) -> Stored:
    """What GNU Radio's File Sink writes: samples and nothing else."""
    kind = kind or _TYPES_BY_ENDING.get(path.suffix.lower(), "complex64")
    code = {"little": "<", "big": ">"}[byte_order] + RAW_TYPES[kind]
    return flat_samples(
        path, np.dtype(code) if kind.startswith("complex") else interleaved(code), 0, path.stat().st_size, [path]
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
        return named_arrays(path, archive, variable)


def named_arrays(path: Path, arrays: Mapping[str, Any], variable: str | None) -> Stored:
    """A struct's fields have dotted names. The geometry comes from beside the frames, or from further out."""
    require_known_version(arrays.get("format_version", 1))
    name = variable or _only_candidate(arrays)
    if name not in arrays:
        fields = {key: arrays[key] for key in arrays if key.startswith(f"{name}.")}
        if not fields:
            raise ValueError(f"it has no array {name!r}, only {', '.join(arrays)}")
        name = _only_candidate(fields)
    if isinstance(arrays[name], ValueError):
        raise arrays[name]
    scopes = [name[: index + 1] for index, letter in enumerate(name) if letter == "."]
    known = {
        key: arrays[scope + key] if key in WEIGHT_KEYS else np.squeeze(arrays[scope + key])
        for scope in ("", *scopes)
        for key in GEOMETRY_KEYS
        if scope + key in arrays
    }
    return Stored(np.asarray(arrays[name]), [path], known)


def _only_candidate(arrays: Mapping[str, Any]) -> str:
    if "frames" in arrays:
        return "frames"
    others = [name for name in arrays if name.rpartition(".")[2] not in (*GEOMETRY_KEYS, "format_version")]
    if len(others) > 1:
        complex_ones = [
            name for name in others if isinstance(arrays[name], ValueError) or np.iscomplexobj(arrays[name])
        ]
        others = complex_ones if len(complex_ones) == 1 else others
    if len(others) != 1:
        raise ValueError(f"it has no 'frames'; choose among its arrays ({', '.join(others) or 'none'}) with --variable")
    return others[0]

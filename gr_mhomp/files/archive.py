"""Our .npz formats: versioned, never pickled, and replaced whole or not at all."""

import os
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gr_mhomp.support.checks import Array

FilePath = str | os.PathLike[str]


def read_archive(
    path: FilePath, kind: str, newest_version: int, keys: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, Array]:
    """The arrays under `keys`. A file without a version counts as version 1."""
    try:
        with zipfile.ZipFile(path), np.load(path, allow_pickle=False) as archive:
            arrays = {key: archive[key] for key in ("format_version", *keys, *optional) if key in archive}
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError) as error:
        raise ValueError(f"{path} is not a {kind} file: {error}") from error
    version = int(arrays.get("format_version", 1))
    if version > newest_version:
        raise ValueError(f"{path} is a {kind} file of version {version}; this gr-mhomp reads up to {newest_version}")
    if missing := [key for key in keys if key not in arrays]:
        raise ValueError(f"{path} is not a {kind} file: it lacks {', '.join(missing)}")
    return arrays


def write_archive(path: FilePath, version: int, **arrays: Any) -> None:
    unfinished = Path(f"{os.fspath(path)}.partial")
    with unfinished.open("wb") as file:
        np.savez(file, format_version=version, **arrays)
    unfinished.replace(path)

"""Write denoised frames in the container that the file's ending names."""

import json
from pathlib import Path

import numpy as np
import scipy.io

from gr_mhomp.files.archive import write_archive
from gr_mhomp.files.stored import FORMAT_VERSION
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.support.checks import Array

_NPY_HEADER_BYTES = 128
_SIGMF_ENDINGS = (".sigmf-meta", ".sigmf-data")
_MAT_LIMIT_BYTES = 2**31


class FrameWriter:
    """A .npy, SigMF or raw file is whole after every batch; .npz and .mat are packed on closing."""

    def __init__(self, path: Path, geometry: Geometry, n_frames: int) -> None:
        if path.suffix == ".sigmf":
            raise ValueError(f"{path}: name a SigMF output {path.stem}.sigmf-meta; archives are not written")
        if path.suffix == ".mat" and 8 * n_frames * geometry.n_pairs * geometry.n_pilots >= _MAT_LIMIT_BYTES:
            raise ValueError(f"{path}: a .mat variable holds under 2 GB; write .npy or SigMF")
        self._path, self._geometry, self._count = path, geometry, 0
        self._packed = path.suffix in (".npz", ".mat")
        self._data = path.with_name(f"{path.name}.partial.npy") if self._packed else path
        self.files = [path, self._data] if self._packed else [path]
        if path.suffix in _SIGMF_ENDINGS:
            self.files = [path.with_suffix(ending) for ending in _SIGMF_ENDINGS]
            self._data = self.files[1]

    def open(self) -> None:
        if self._path.suffix in _SIGMF_ENDINGS:
            fields = {
                "core:datatype": "cf32_le",
                "core:version": "1.0.0",
                "core:extensions": [{"name": "mhomp", "version": f"{FORMAT_VERSION}.0.0", "optional": True}],
                **{f"mhomp:{key}": values.tolist() for key, values in vars(self._geometry).items()},
            }
            metadata = {"global": fields, "captures": [{"core:sample_start": 0}], "annotations": []}
            self.files[0].write_text(json.dumps(metadata, indent=1) + "\n")
        self._file = self._data.open("wb")
        self._write_header()

    def write(self, frames: Array) -> None:
        self._file.seek(0, 2)
        self._file.write(frames.astype("<c8", copy=False).data)
        self._count += len(frames)
        self._write_header()

    def close(self) -> None:
        self._file.close()
        if self._packed:
            arrays = {"frames": np.load(self._data, mmap_mode="r" if self._count else None), **vars(self._geometry)}
            if self._path.suffix == ".npz":
                write_archive(self._path, FORMAT_VERSION, **arrays)
            else:
                scipy.io.savemat(self._path, arrays | {"format_version": FORMAT_VERSION})
            self._data.unlink()

    def _write_header(self) -> None:
        """Of a fixed length, unlike NumPy's own, so that the count can grow in place."""
        if self._data.suffix == ".npy":
            text = repr({"descr": "<c8", "fortran_order": False, "shape": (self._count, *self._geometry.shape)})
            length = _NPY_HEADER_BYTES - 10
            self._file.seek(0)
            self._file.write(
                b"\x93NUMPY\x01\x00" + length.to_bytes(2, "little") + text.ljust(length - 1).encode() + b"\n"
            )
        self._file.flush()

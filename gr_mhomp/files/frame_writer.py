"""Write frames in the container that the file's ending names."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io

from gr_mhomp.files.archive import write_archive
from gr_mhomp.files.stored import FORMAT_VERSION
from gr_mhomp.model.geometry import Geometry, arguments_of, has_weights, is_plain
from gr_mhomp.support.checks import Array

_NPY_HEADER_BYTES = 128
SIGMF_ENDINGS = (".sigmf-meta", ".sigmf-data")
_MAT_LIMIT_BYTES = 2**31
_FIRST_CAPTURE, _CLOSING = b'{"core:sample_start": 0}', b"\n]}\n"


class FrameWriter:
    """A .npy, SigMF or raw file is whole after every batch; .npz and .mat are packed on closing."""

    def __init__(self, path: Path, geometry: Geometry, n_frames: int) -> None:
        if path.suffix == ".sigmf":
            raise ValueError(f"{path}: name a SigMF output {path.stem}.sigmf-meta; archives are not written")
        self._path, self._geometry, self._count = path, geometry, 0
        self._require_room(n_frames, "write .npy or SigMF")
        self._version = FORMAT_VERSION if has_weights(geometry) else 1 if is_plain(geometry) else 2
        self._file: BinaryIO | None = None
        self._meta: BinaryIO | None = None
        self._packed = path.suffix in (".npz", ".mat")
        self._data = path.with_name(f"{path.name}.partial.npy") if self._packed else path
        self.files = [path, self._data] if self._packed else [path]
        if path.suffix in SIGMF_ENDINGS:
            self.files = [path.with_suffix(ending) for ending in SIGMF_ENDINGS]
            self._data = self.files[1]

    def open(self) -> None:
        """Opened again, as after a restart of the flowgraph, it goes on where it was."""
        mode: Any = "r+b" if self._count else "wb"
        if self._path.suffix in SIGMF_ENDINGS:
            self._meta = self.files[0].open(mode)
            if not self._count:
                self._start_metadata(self._meta)
        self._file = self._data.open(mode)
        self._write_header(self._file)

    def write(self, frames: Array, times: Sequence[tuple[int, float] | None] = ()) -> None:
        """SigMF keeps the times, as a capture segment for each frame that has one."""
        if self._file is None:
            raise OSError(f"{self._data} is not open")
        self._file.seek(0, os.SEEK_END)
        self._file.write(frames.astype("<c8", copy=False).data)
        first, self._count = self._count, self._count + len(frames)
        self._write_header(self._file)
        if self._meta is None:
            return
        size = self._geometry.n_vectors * self._geometry.n_pilots
        captures = [
            json.dumps({"core:sample_start": frame * size, "mhomp:rx_time": time})
            for frame, time in enumerate(times, first)
            if time is not None
        ]
        if captures:
            replaces = first == 0 and times[0] is not None
            self._meta.seek(-len(_CLOSING) - replaces * len(_FIRST_CAPTURE), os.SEEK_END)
            self._meta.write(b",\n" * (not replaces) + ",\n".join(captures).encode() + _CLOSING)
            self._meta.flush()

    def _start_metadata(self, file: BinaryIO) -> None:
        """The captures come last, so that they can grow in place."""
        fields = {
            "core:datatype": "cf32_le",
            "core:version": "1.0.0",
            "core:extensions": [{"name": "mhomp", "version": f"{self._version}.1.0", "optional": True}],
            **{f"mhomp:{key}": _as_json(np.asarray(values)) for key, values in arguments_of(self._geometry).items()},
        }
        opening = f'{{"global": {json.dumps(fields, indent=1)},\n"annotations": [],\n"captures": [\n'
        file.write(opening.encode() + _FIRST_CAPTURE + _CLOSING)
        file.flush()

    def close(self) -> None:
        for file in filter(None, (self._file, self._meta)):
            file.close()
        self._file = self._meta = None
        if self._packed:
            self._require_room(self._count, f"the frames are in {self._data}")  # a receiver cannot know beforehand
            arrays = {
                "frames": np.load(self._data, mmap_mode="r" if self._count else None),
                **arguments_of(self._geometry),
            }
            if self._path.suffix == ".npz":
                write_archive(self._path, self._version, **arrays)
            else:
                scipy.io.savemat(self._path, arrays | {"format_version": self._version})
            self._data.unlink()

    def _require_room(self, n_frames: int, advice: str) -> None:
        n_bytes = 8 * n_frames * self._geometry.n_vectors * self._geometry.n_pilots
        if self._path.suffix == ".mat" and n_bytes >= _MAT_LIMIT_BYTES:
            raise ValueError(f"{self._path}: a .mat variable holds under 2 GB; {advice}")

    def _write_header(self, file: BinaryIO) -> None:
        """Of a fixed length, unlike NumPy's own, so that the count can grow in place."""
        if self._data.suffix == ".npy":
            text = repr({"descr": "<c8", "fortran_order": False, "shape": (self._count, *self._geometry.shape)})
            length = _NPY_HEADER_BYTES - 10
            file.seek(0)
            file.write(b"\x93NUMPY\x01\x00" + length.to_bytes(2, "little") + text.ljust(length - 1).encode() + b"\n")
        file.flush()


def _as_json(values: Array) -> Any:
    """A complex number is a pair."""
    return (np.stack([values.real, values.imag], axis=-1) if np.iscomplexobj(values) else values).tolist()

"""Record frames of pilots, with all that is needed to read them again."""

import os
from collections.abc import Sequence
from pathlib import Path

from gr_mhomp.blocks import _pmt
from gr_mhomp.blocks._base import Block, vectors
from gr_mhomp.files.archive import FilePath
from gr_mhomp.files.frame_writer import SIGMF_ENDINGS, FrameWriter
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array


class frame_sink(Block):
    """Input: serial pilot vectors. It writes SigMF with their geometry and each frame's `rx_time`.

    `gr-mhomp estimate` then needs no flag. The files are replaced when the flowgraph first starts,
    and whole after every frame.
    """

    def __init__(self, geometry: Geometry, file: FilePath) -> None:
        checks.instance("geometry", geometry, Geometry)
        if not isinstance(file, str | os.PathLike) or not Path(file).name:
            raise ValueError(f"file must name the recording to write, got {file!r}")
        path = Path(file).expanduser()
        path = path if path.suffix in (*SIGMF_ENDINGS, ".sigmf") else path.with_name(path.name + SIGMF_ENDINGS[0])
        self._geometry, self._writer = geometry, FrameWriter(path, geometry, 0)
        for each in self._writer.files:
            checks.writable(each)
        super().__init__("frame_sink", [vectors(geometry.n_pilots)])
        self._work_in_frames(geometry.n_vectors, geometry.n_vectors, 1)  # a sink is called only for whole batches

    def start(self) -> bool:
        with self._reporting_file_errors("cannot open the recording"):
            self._writer.open()
        return True

    def stop(self) -> bool:
        with self._reporting_file_errors("cannot close the recording"):
            self._writer.close()
        return True

    def _process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        size = self._geometry.n_vectors
        count = len(inputs[0]) // size * size
        stamps = {item: _pmt.time_if_any(tag.value) for item, tag in self._tags(0, count, _pmt.RX_TIME)}
        with self._reporting_file_errors("frames were not recorded"):
            frames = inputs[0][:count].reshape(-1, *self._geometry.shape)
            self._writer.write(frames, [stamps.get(item) for item in range(0, count, size)])
        self.consume(0, count)

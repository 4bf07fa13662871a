"""An output that outgrows its format."""

import numpy as np
import pytest

from gr_mhomp import Geometry
from gr_mhomp.files import frame_writer


def test_frames_that_turn_out_too_many_for_a_mat_file_are_kept(tmp_path, monkeypatch):
    geometry, frames = Geometry.uniform(2, 1, 8, 1e6), np.arange(48, dtype=np.complex64).reshape(3, 2, 1, 8)
    monkeypatch.setattr(frame_writer, "_MAT_LIMIT_BYTES", frames.nbytes)
    with pytest.raises(ValueError, match="under 2 GB; write"):
        frame_writer.FrameWriter(tmp_path / "out.mat", geometry, 3)
    writer = frame_writer.FrameWriter(tmp_path / "out.mat", geometry, 0)
    writer.open()
    writer.write(frames)
    with pytest.raises(ValueError, match=r"the frames are in .*out\.mat\.partial\.npy"):
        writer.close()
    np.testing.assert_array_equal(np.load(tmp_path / "out.mat.partial.npy"), frames)

"""Let flowgraphs start under a home folder that cannot be written."""

import functools
import os
import tempfile
from pathlib import Path

from gnuradio import blocks, gr


@functools.cache
def prepare_buffers() -> None:
    """GNU Radio notes its choice of buffer memory under ~/.gnuradio, and fails if it cannot make
    that folder. It chooses once a process, so we let it do so under a temporary home."""
    home = os.environ.get("HOME")
    if home is None or os.path.isdir(Path(home, ".gnuradio", "prefs")):
        return
    settings = Path(home, ".gnuradio")
    if os.access(settings if os.path.isdir(settings) else home, os.W_OK) and os.path.isdir(home):
        return
    with tempfile.TemporaryDirectory() as folder:
        os.environ["HOME"] = folder
        try:
            top = gr.top_block()
            top.connect(blocks.vector_source_b([0]), blocks.null_sink(1))
            top.run()
        finally:
            os.environ["HOME"] = home

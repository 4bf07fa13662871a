"""Let flowgraphs start under a home folder that cannot be written."""

import functools
import os
import tempfile
from pathlib import Path

from gnuradio import blocks, gr

_VARIABLES = ("HOME", "XDG_CONFIG_HOME", "GR_PREFS_PATH")


@functools.cache
def prepare_buffers() -> None:
    """GNU Radio notes its choice of buffer memory in its settings folder, and fails if it cannot
    make that folder. It chooses once a process, so we let it do so under a temporary one."""
    if all(_can_be_made(folder / "prefs") for folder in settings_folders()):
        return
    saved = {name: os.environ[name] for name in _VARIABLES if name in os.environ}
    with tempfile.TemporaryDirectory() as temporary:
        os.environ.update(dict.fromkeys(saved, temporary))
        try:
            top = gr.top_block()
            top.connect(blocks.vector_source_b([0]), blocks.null_sink(1))
            top.run()
        finally:
            os.environ.update(saved)


def settings_folders() -> list[Path]:
    """Those that a GNU Radio 3.10 may use: 3.10.12 prefers the XDG folder, which older ones do not know."""
    home = os.environ.get("HOME")
    config = os.environ.get("XDG_CONFIG_HOME") or (home and os.path.join(home, ".config"))
    folders = (os.environ.get("GR_PREFS_PATH"), config and Path(config, "gnuradio"), home and Path(home, ".gnuradio"))
    return [Path(folder) for folder in folders if folder]


def _can_be_made(folder: Path) -> bool:
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))
    # Older releases make only the last two levels.
    within_reach = nearest in (folder, folder.parent, folder.parent.parent) or nearest / ".config" in folder.parents
    return os.path.isdir(folder) or (within_reach and os.path.isdir(nearest) and os.access(nearest, os.W_OK))

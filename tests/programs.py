"""Run our programs as a user does."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
_GRCC_HOME = tempfile.TemporaryDirectory()  # for its cache of block definitions, which takes seconds to fill


def execute(*command, status=0, cwd=None, **variables):
    """Its output and errors. A variable set to None is removed."""
    environment = {name: str(value) for name, value in (os.environ | variables).items() if value is not None}
    result = subprocess.run(
        [str(word) for word in command],
        cwd=cwd,
        env=environment,
        text=True,
        timeout=280,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    assert result.returncode == status, f"exit status {result.returncode}\n{result.stdout}"
    return result.stdout


def grcc(flowgraphs, folder, python=sys.executable, blocks=CHECKOUT / "grc", status=0, **variables):
    """Compiles with `python`, which must import gr_mhomp."""
    return execute(
        python,
        shutil.which("grcc"),
        "-o",
        folder,
        *(flowgraphs if isinstance(flowgraphs, list) else [flowgraphs]),
        cwd=folder,
        status=status,
        GRC_BLOCKS_PATH=blocks,
        HOME=_GRCC_HOME.name,
        **variables,
    )

"""`gr-mhomp companion [FLOWGRAPH]`"""

import argparse
import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

from gr_mhomp.cli.shared._installed import PACKAGE, copy_examples, data_folders

_NEEDS_GTK = "import gi; gi.require_version('Gtk', '3.0')"  # which Debian's gnuradio does not pull in


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "flowgraph", nargs="?", metavar="FLOWGRAPH", help="a .grc file, or the name of one of our examples"
    )


def run(arguments: argparse.Namespace) -> int:
    importlib.import_module("gr_mhomp.blocks")  # says how to get GNU Radio if it is missing
    blocks, examples = data_folders()
    program = shutil.which("gnuradio-companion")
    if program is None:
        raise FileNotFoundError(
            "gnuradio-companion is not on the PATH; on Debian or Ubuntu: sudo apt-get install gnuradio"
        )
    if subprocess.run([sys.executable, "-c", _NEEDS_GTK], capture_output=True, check=False).returncode:
        raise ImportError(
            "Companion needs GTK 3; on Debian or Ubuntu: sudo apt-get install gir1.2-gtk-3.0 python3-gi-cairo"
        )
    files = [str(_find(arguments.flowgraph, examples))] if arguments.flowgraph else []
    environment = dict(os.environ)
    for name, folder in (("GRC_BLOCKS_PATH", blocks), ("PYTHONPATH", PACKAGE.parent)):
        environment[name] = os.pathsep.join(filter(None, (str(folder), environment.get(name))))
    # Companion's Run button uses the interpreter that runs Companion, so that must be ours.
    os.execve(sys.executable, [sys.executable, program, *files], environment)


def _find(name: str, examples: Path) -> Path:
    """An example is opened as a copy in the user's folder, since Companion's Run writes beside it."""
    if Path(name).is_file():
        return Path(name)
    if (examples / f"{(stem := name.removesuffix('.grc'))}.grc").is_file():
        copy_examples(Path("examples"), stem)
        return Path("examples", f"{stem}.grc").absolute()
    known = ", ".join(sorted(path.stem for path in examples.glob("*.grc")))
    raise FileNotFoundError(f"{name} is neither a file nor one of the examples: {known}")

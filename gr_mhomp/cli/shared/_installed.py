"""Where this installation keeps its block definitions and examples."""

import shutil
import sys
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[2]
MARKER = "mhomp_channel_estimator.block.yml"


def data_folders() -> tuple[Path, Path]:
    """(block definitions, examples): in the checkout, or under the prefix that holds the package."""
    candidates = [(PACKAGE.parent / "grc", PACKAGE.parent / "examples")] + [
        (prefix / "share/gnuradio/grc/blocks", prefix / "share/gnuradio/examples/mhomp")
        for prefix in (*PACKAGE.parents, Path(sys.prefix))
    ]
    for blocks, examples in candidates:
        if (blocks / MARKER).is_file():
            return blocks, examples
    raise FileNotFoundError(f"no block definitions were installed with {PACKAGE}; install gr-mhomp again")


def copy_examples(folder: Path, flowgraph: str = "*") -> int:
    """The flowgraphs of that name and all recordings, but none over a file that is there. Returns how many."""
    examples = data_folders()[1]
    patterns = f"{flowgraph}.grc", "*.cfile", "*.cs8", *["link_error_rate.py"] * (flowgraph == "*")
    folder.mkdir(parents=True, exist_ok=True)
    missing = [path for pattern in patterns for path in examples.glob(pattern) if not (folder / path.name).exists()]
    for path in missing:
        shutil.copyfile(path, folder / path.name)
    return len(missing)

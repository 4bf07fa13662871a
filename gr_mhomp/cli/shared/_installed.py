"""Where this installation keeps its block definitions and examples."""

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

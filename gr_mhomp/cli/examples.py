"""`gr-mhomp examples [FOLDER]`"""

import argparse
from pathlib import Path

from gr_mhomp.cli.shared._installed import copy_examples


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, nargs="?", default=Path("examples"), help="default examples")


def run(arguments: argparse.Namespace) -> int:
    print(f"{copy_examples(arguments.folder)} files copied to {arguments.folder}; those already there were kept")
    return 0

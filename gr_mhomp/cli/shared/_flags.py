"""Flags that several subcommands share."""

import argparse
import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gr_mhomp.files.matlab import read_mat
from gr_mhomp.files.number_list import read_numbers
from gr_mhomp.files.readers import RAW_TYPES
from gr_mhomp.files.stored import WEIGHT_KEYS
from gr_mhomp.support import checks

_LISTS = ("pilot_freqs_hz", "rx_positions", "tx_positions", "rx_groups", "tx_groups", "symbol_times_s")
_NUMBERS = (
    "n_rx",
    "n_tx",
    "n_pilots",
    "pilot_spacing_hz",
    "rx_spacing_wavelengths",
    "tx_spacing_wavelengths",
    "carrier_hz",
)
_OPTIONS = (
    "n_paths",
    "max_paths",
    "false_alarm",
    "branching",
    "delay_range_s",
    "estimate_aoa",
    "estimate_aod",
    "strict",
    "near_field",
    "ignore_pilots",
    "ignore_rx",
    "ignore_tx",
)


def add_geometry(parser: argparse.ArgumentParser, description: str) -> Any:
    group = parser.add_argument_group(
        "geometry", f"{description} A LIST is numbers with commas, or a text file of them."
    )
    for name in ("rx", "tx", "pilots"):
        group.add_argument(f"--n-{name}", type=int, metavar="N")
    pilots = group.add_mutually_exclusive_group()
    pilots.add_argument("--pilot-spacing-hz", type=float, metavar="HZ", help="for evenly spaced pilots")
    pilots.add_argument("--pilot-freqs-hz", metavar="LIST", help="offsets from the carrier")
    for side in ("rx", "tx"):
        array = group.add_mutually_exclusive_group()
        array.add_argument(f"--{side}-spacing-wavelengths", type=float, metavar="D", help="default 0.5")
        array.add_argument(f"--{side}-positions", metavar="LIST", help="in wavelengths")
    return group


def add_arrays(group: Any, with_positions: bool) -> None:
    """What goes beyond two lines."""
    for side in ("rx", "tx"):
        if with_positions:
            group.add_argument(f"--{side}-positions", metavar="LIST", help="in wavelengths")
        group.add_argument(f"--{side}-groups", metavar="LIST", help="a number for each element, or how many equal runs")
    group.add_argument("--carrier-hz", type=float, metavar="HZ", help="switches beam squint on")
    group.description = (
        f"{group.description or ''} Positions may also be a file with x, y and optionally z on each line, "
        "panel:ROWSxCOLUMNS[xPOLARISATIONS][:SPACING] or circle:COUNT[:RADIUS]."
    )


def add_weights(group: Any) -> None:
    for side in ("rx", "tx"):
        group.add_argument(f"--{side}-weights", metavar="FILE", help="a .npy or .mat of (ports, elements)")


def _read_weights(path: Path) -> Any:
    with reading(path):
        if path.suffix != ".mat":
            return np.load(path)
        return read_mat(path, None).array


def geometry_given(arguments: argparse.Namespace) -> dict[str, Any]:
    given = _given(arguments, (*_NUMBERS, *_LISTS))
    return {
        name: read_numbers(value, name.endswith("positions")) if name in _LISTS else value
        for name, value in given.items()
    } | {name: _read_weights(Path(value)) for name, value in _given(arguments, WEIGHT_KEYS).items()}


def geometry_files(arguments: argparse.Namespace) -> list[Path]:
    return [Path(value) for value in _given(arguments, (*_LISTS, *WEIGHT_KEYS)).values() if os.path.isfile(value)]


def add_estimator(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("estimator")
    group.add_argument("--n-paths", type=int, metavar="K", help="stop at K paths; by default a noise test decides")
    group.add_argument("--max-paths", type=int, metavar="K", help="default 64")
    group.add_argument(
        "--false-alarm", type=float, metavar="P", help="share of noise-only frames with a path; default 0.01"
    )
    group.add_argument("--branching", type=int, metavar="N", help="of the search tree; default 2")
    group.add_argument("--delay-range-s", type=float, nargs=2, metavar=("LOW", "HIGH"), help="the search window")
    for name, side in (("aoa", "receive"), ("aod", "transmit")):
        group.add_argument(
            f"--estimate-{name}", action=argparse.BooleanOptionalAction, help=f"off for an uncalibrated {side} array"
        )
    for name, what in (("pilots", "pilots"), ("rx", "receive elements"), ("tx", "transmit elements")):
        group.add_argument(
            f"--ignore-{name}", type=indices, metavar="I,J-K", help=f"{what} to leave out, counted from 0"
        )
    group.add_argument("--strict", action="store_true", default=None, help="look for no fault, and report every atom")
    group.add_argument("--near-field", action="store_true", default=None, help="fit curved wavefronts, and give ranges")
    return group


def estimator_given(arguments: argparse.Namespace, *more: str) -> dict[str, Any]:
    return {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in _given(arguments, (*_OPTIONS, *more)).items()
    }


def indices(text: str) -> tuple[int, ...]:
    """0-5,32,59-63"""
    listed: list[int] = []
    for part in text.replace(",", " ").split():
        found = re.fullmatch(r"(\d{1,5})(?:-(\d{1,5}))?", part)
        if not found or int(found[2] or found[1]) < int(found[1]):
            raise argparse.ArgumentTypeError(f"{part!r} is neither an index nor a rising range such as 0-5")
        listed += range(int(found[1]), int(found[2] or found[1]) + 1)
    return tuple(listed)


def steps(text: str) -> int | tuple[int, ...]:
    """12, or 10x9x12 for (rx, tx, pilots)."""
    return tuple(map(int, text.split("x"))) if "x" in text else int(text)


def _given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name, None) is not None}


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Path] = ()) -> None:
    """Before any work is done: each can be written, and is neither an input nor another output."""
    taken = {_identity(path): f"the input {path}" for path in inputs}
    for path in outputs:
        if _identity(path) in taken:
            raise ValueError(f"{path} would overwrite {taken[_identity(path)]}")
        checks.writable(path)
        taken[_identity(path)] = "another output"


def _identity(path: Path) -> Any:
    """The same for all the names of one file, links included."""
    return (path.stat().st_dev, path.stat().st_ino) if path.exists() else path.resolve()


def picture(text: str) -> Path:
    if Path(text).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise argparse.ArgumentTypeError(f"{text} must end in .png, .pdf or .svg")
    return Path(text)


def add_containers(group: Any) -> None:
    group.add_argument("--recording", help="the one to read, in a SigMF archive or collection of several")
    group.add_argument(
        "--dtype", choices=RAW_TYPES, help="of a raw file; default complex64, unless it ends in .cu8, .cs8 or .cs16"
    )
    group.add_argument("--byte-order", choices=("little", "big"), default="little", help="of a raw file")


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in any error: each container's library has its own for a damaged one."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"{path}: {getattr(error, 'strerror', None) or error}") from error

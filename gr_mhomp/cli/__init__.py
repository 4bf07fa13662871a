"""The `gr-mhomp` program: one module a subcommand, each with `add_arguments` and `run`."""

import argparse
import importlib
import re
import sys
import warnings
from collections.abc import Sequence

from gr_mhomp import __version__

_COMMANDS = {
    "demo": "stream ray-traced frames through a GNU Radio flowgraph",
    "estimate": "find the paths and the denoised channel in a file of pilots",
    "receive": "find the same in a recording of IQ samples: Wi-Fi, a cell, or our sounding",
    "cells": "list the LTE and NR cells in a recording of IQ samples",
    "bearings": "find the directions of unknown signals in a recording of IQ samples",
    "locate": "find positions from the path logs of several stations",
    "sweep": "compare methods against SNR or search resolution",
    "virtual-radio": "stand in for a pair of radios, over ZeroMQ on 127.0.0.1",
    "companion": "open GNU Radio Companion with our blocks",
    "examples": "copy the example flowgraphs and recordings into a folder",
    "compile": "fill the kernel cache now, so that no flowgraph waits for it",
    "doctor": "check the installation, and say how to mend it",
}
INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="gr-mhomp", description="MIMO-OFDM channel estimation for GNU Radio.")
    parser.add_argument("--version", action="version", version=f"gr-mhomp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    try:
        for name, summary in _COMMANDS.items():
            command = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
            if words[:1] == [name]:  # only this one is imported: the others may need what is missing
                module = importlib.import_module(f"gr_mhomp.cli.{name.replace('-', '_')}")
                module.add_arguments(command)
                # argparse takes -5e-8 and -1,0,1 for flags.
                command._negative_number_matcher = re.compile(r"-\.?\d")
        arguments = parser.parse_args(words)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            return int(module.run(arguments))
    except (ValueError, OSError, ImportError, MemoryError) as error:
        say(f"error: {' '.join(str(error).split()) or type(error).__name__}")
        return 1
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED


def say(line: str) -> None:
    print(f"gr-mhomp: {line}", file=sys.stderr)

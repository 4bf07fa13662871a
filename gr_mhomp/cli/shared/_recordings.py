"""The flags and the reading of IQ recordings, for the commands that take them."""

import argparse
from pathlib import Path
from typing import Any

from gr_mhomp.cellular.cell import Cell
from gr_mhomp.cellular.search import cells_in, stretches
from gr_mhomp.cli import say
from gr_mhomp.cli.shared import _flags
from gr_mhomp.files.iq.antennas import IQ_FORMATS, IqRecording, read_antennas

_NO_CELL = (
    "no cell found. The likely causes: another sample rate than {rate:g}; another --dtype (rtl_sdr writes uint8, and "
    "hackrf_transfer int8); a tuning over 100 kHz from an LTE cell's centre; for NR, a --carrier-hz other than the "
    "tuning, or a rate under 7.6e6 at 30 kHz spacing; I and Q exchanged; too little or too much gain"
)


def add_recording(parser: argparse.ArgumentParser) -> Any:
    parser.add_argument(
        "inputs", type=Path, nargs="+", metavar="INPUT", help="raw, WAV, File Meta Sink or SigMF; antennas in order"
    )
    layout = parser.add_argument_group("input")
    layout.add_argument("--format", choices=IQ_FORMATS, help="by default from the content and the ending")
    _flags.add_containers(layout)
    layout.add_argument("--channels", type=int, metavar="N", help="antennas interleaved in each raw file; default 1")
    layout.add_argument("--sample-rate-hz", type=float, metavar="HZ", help="by default what the file says")
    return layout


def read_recording(arguments: argparse.Namespace) -> IqRecording:
    parts = []
    for path in arguments.inputs:
        with _flags.reading(path):
            parts += read_antennas(path, arguments.format, arguments.recording, arguments.dtype, arguments.byte_order)
    recording = IqRecording(parts, arguments.channels)
    for note in recording.notes:
        say(f"warning: {note}")
    return recording


def sample_rate_hz(arguments: argparse.Namespace, recording: IqRecording) -> float:
    if not (rate_hz := arguments.sample_rate_hz or recording.sample_rate_hz):
        raise ValueError("the sample rate is unknown; give --sample-rate-hz")
    return float(rate_hz)


def carrier_hz(arguments: argparse.Namespace, recording: IqRecording) -> float:
    if not (tuning_hz := arguments.carrier_hz or recording.tunings_hz.get(0)):
        raise ValueError("what the radio was tuned to is unknown; give --carrier-hz")
    return float(tuning_hz)


def cells_of(arguments: argparse.Namespace, recording: IqRecording) -> list[Cell]:
    """At least one."""
    rate_hz, tuning_hz = sample_rate_hz(arguments, recording), carrier_hz(arguments, recording)
    first_retune = min(
        (n for n, hz in recording.tunings_hz.items() if hz != recording.tunings_hz.get(0, hz)), default=None
    )
    spans = stretches(min(first_retune or recording.n_samples, recording.n_samples), rate_hz, tuning_hz)
    if not (cells := cells_in((recording.take(span.start, span.stop) for span in spans), rate_hz, tuning_hz)):
        raise ValueError(_NO_CELL.format(rate=rate_hz))
    return cells

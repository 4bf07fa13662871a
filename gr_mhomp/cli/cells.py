"""`gr-mhomp cells INPUT...`"""

import argparse

from gr_mhomp.cellular.cell import Cell
from gr_mhomp.cli.shared import _recordings

_HEADINGS = ("standard", "cell id", "centre, MHz", "error, Hz", "power, dB", "SINR, dB", "details")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    layout = _recordings.add_recording(parser)
    layout.add_argument(
        "--carrier-hz", type=float, metavar="HZ", help="the radio's tuning; by default what the file says"
    )


def run(arguments: argparse.Namespace) -> int:
    recording = _recordings.read_recording(arguments)
    cells, carrier_hz = _recordings.cells_of(arguments, recording), _recordings.carrier_hz(arguments, recording)
    for *figures, details in (_HEADINGS, *(_row(cell, carrier_hz) for cell in cells)):
        print(
            *(figure.rjust(len(heading)) for figure, heading in zip(figures, _HEADINGS, strict=False)),
            details,
            sep="  ",
        )
    return 0


def _row(cell: Cell, carrier_hz: float) -> tuple[str, ...]:
    if cell.standard == "lte":
        details = (
            f"{str(cell.duplex).upper()}, {cell.n_rb} resource blocks, {cell.n_ports} port{'s' * (cell.n_ports > 1)}"
        )
        details += ", extended prefix" * cell.extended_prefix
    else:
        details = f"{cell.subcarrier_spacing_hz / 1e3:g} kHz, block index {', '.join(map(str, cell.block_indices))}"
    error_hz = cell.freq_offset_hz - (cell.centre_hz - carrier_hz)
    figures = f"{cell.centre_hz / 1e6:.3f}", f"{error_hz:+.0f}", f"{cell.power_db:.1f}", f"{cell.sinr_db:.1f}"
    return cell.standard.upper(), str(cell.cell_id), *figures, details

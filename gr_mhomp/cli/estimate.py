"""`gr-mhomp estimate INPUT`"""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gr_mhomp.cli import INTERRUPTED, say
from gr_mhomp.cli.shared import _flags
from gr_mhomp.cli.shared._hints import layout_hints, shift_hint, why_unusable
from gr_mhomp.cli.shared._pipeline import Batch, Pipeline, add_method, add_outputs
from gr_mhomp.files.formats import FORMATS, read_stored
from gr_mhomp.files.number_list import read_numbers
from gr_mhomp.files.recording import Recording, open_recording
from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

_BATCH_SAMPLES = 2**20
_FRAMES_FOR_HINTS = 50
_MOST_FRAMES_A_BATCH = 512


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="INPUT")
    add_outputs(parser)
    layout = parser.add_argument_group("input")
    layout.add_argument("--format", choices=FORMATS, help="by default from the file's content and ending")
    layout.add_argument(
        "--axes",
        help="slowest first; default frame,[symbol,]rx,tx,pilot; iq names an I/Q axis; or the word sionna",
    )
    layout.add_argument("--variable", help="the array in a .npz or .mat file, as H or csi.H; default frames")
    layout.add_argument(
        "--fft-order", action="store_true", help="the pilots start at the carrier, as an FFT gives them"
    )
    layout.add_argument("--swap-iq", action="store_true", help="Q precedes I, or the samples are conjugated")
    layout.add_argument("--cyclic-shifts-s", metavar="LIST", help="of each stream, to take out; as 0,-400e-9")
    _flags.add_containers(layout)
    geometry = _flags.add_geometry(parser, "Flags win over what the file says.")
    geometry.add_argument("--symbol-times-s", metavar="LIST", help="of a frame's pilot symbols, for Doppler shifts")
    _flags.add_arrays(geometry, with_positions=False)
    _flags.add_weights(geometry)
    add_method(parser)


def run(arguments: argparse.Namespace) -> int:
    given = _flags.geometry_given(arguments)
    with _flags.reading(arguments.input):
        chosen = arguments.variable or arguments.recording
        stored = read_stored(arguments.input, arguments.format, chosen, arguments.dtype, arguments.byte_order)
        if arguments.method not in (None, "mhomp") and stored.known.pop("carrier_hz", None) is not None:
            stored.notes.append(f"{arguments.method} cannot model squint, so the file's carrier_hz is not used")
        recording = open_recording(stored, given, arguments.axes).corrected(arguments.fft_order, arguments.swap_iq)
    shifts = _undoing(arguments.cyclic_shifts_s, recording.geometry)
    options = {} if stored.calibrated else {"estimate_aoa": False, "estimate_aod": False}
    inputs = stored.files + _flags.geometry_files(arguments)
    pipeline = Pipeline(arguments, recording.geometry, recording.n_frames, inputs, options)
    for note in recording.notes:
        say(f"warning: {arguments.input}: {note}")
    size = max(
        4 * (arguments.threads or 0),
        1,
        min(_MOST_FRAMES_A_BATCH, _BATCH_SAMPLES // math.prod(recording.geometry.shape)),
    )
    batches = _batches(recording, size, arguments.noise_var is not None, shifts)
    is_whole, statuses = pipeline.run(batches, recording.n_frames, "frame", arguments.input.name)
    if not is_whole:
        say(f"interrupted; the outputs hold the first {statuses.total()} of {recording.n_frames} frames")
        return INTERRUPTED
    first_frames = next(
        recording.batches(max(1, min(_FRAMES_FOR_HINTS, _BATCH_SAMPLES // math.prod(recording.geometry.shape))))
    )
    first_frames = first_frames.reshape(-1, *recording.geometry.shape[-3:])
    if not statuses["ok"] + statuses["diffuse"]:
        raise ValueError(f"{arguments.input}: no frame holds a path: {why_unusable(statuses, first_frames)}")
    first_frames = first_frames if shifts is None else first_frames * shifts
    if hint := shift_hint(first_frames, recording.geometry.pilot_freqs_hz, shifts is not None):
        say(f"hint: {hint}")
    elif stored.calibrated:  # a card's own log leaves nothing to get wrong
        for hint in layout_hints(
            first_frames, recording.geometry.pilot_freqs_hz, arguments.fft_order, arguments.swap_iq
        ):
            say(f"hint: {hint}")
    return 0


def _undoing(shifts_text: str | None, geometry: Geometry) -> Array | None:
    """(n_tx, n_pilots)"""
    if shifts_text is None:
        return None
    shifts_s = checks.real_vector("--cyclic-shifts-s", read_numbers(shifts_text))
    if len(shifts_s) != geometry.n_tx:
        raise ValueError(f"--cyclic-shifts-s has {len(shifts_s)} entries, but the frames have {geometry.n_tx} streams")
    if np.abs(shifts_s).max() * np.ptp(geometry.pilot_freqs_hz) > 100 * geometry.n_pilots:
        raise ValueError("--cyclic-shifts-s takes seconds, as in 0,-400e-9")
    return atoms(-shifts_s, geometry.pilot_freqs_hz).astype(np.complex64)


def _batches(recording: Recording, size: int, has_noise_var: bool, shifts: Array | None) -> Iterator[Batch]:
    for index, frames in enumerate(recording.batches(size)):
        numbers = range(index * size, index * size + len(frames))
        rounding_var = (
            None
            if has_noise_var or recording.rounding_var is None
            else recording.rounding_var[numbers.start : numbers.stop]
        )
        frames = frames if shifts is None else frames * shifts
        yield Batch(frames, [recording.rx_time(frame) for frame in numbers], len(frames), rounding_var)

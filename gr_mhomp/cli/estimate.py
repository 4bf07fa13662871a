"""`gr-mhomp estimate INPUT`"""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path

from gr_mhomp.cli import INTERRUPTED, _flags, say
from gr_mhomp.cli._hints import layout_hints, why_unusable
from gr_mhomp.cli._pipeline import Batch, Pipeline, add_method, add_outputs
from gr_mhomp.files.formats import FORMATS, read_stored
from gr_mhomp.files.recording import Recording, open_recording

_BATCH_SAMPLES = 2**20
_FRAMES_FOR_HINTS = 50
_MOST_FRAMES_A_BATCH = 512


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="INPUT")
    add_outputs(parser)
    layout = parser.add_argument_group("input")
    layout.add_argument("--format", choices=FORMATS, help="by default from the file's content and ending")
    layout.add_argument(
        "--axes", help="the order in the file, slowest first; default frame,[symbol,]rx,tx,pilot; iq names an I/Q axis"
    )
    layout.add_argument("--variable", help="the array in a .npz or .mat file, as H or csi.H; default frames")
    layout.add_argument(
        "--fft-order", action="store_true", help="the pilots start at the carrier, as an FFT gives them"
    )
    layout.add_argument("--swap-iq", action="store_true", help="Q precedes I, or the samples are conjugated")
    _flags.add_containers(layout)
    geometry = _flags.add_geometry(parser, "Flags win over what the file says.")
    geometry.add_argument("--symbol-times-s", metavar="LIST", help="of a frame's pilot symbols, for Doppler shifts")
    _flags.add_arrays(geometry, with_positions=False)
    add_method(parser)


def run(arguments: argparse.Namespace) -> int:
    given = _flags.geometry_given(arguments)
    with _flags.reading(arguments.input):
        chosen = arguments.variable or arguments.recording
        stored = read_stored(arguments.input, arguments.format, chosen, arguments.dtype, arguments.byte_order)
        if arguments.method not in (None, "mhomp") and stored.known.pop("carrier_hz", None) is not None:
            stored.notes.append(f"{arguments.method} cannot model squint, so the file's carrier_hz is not used")
        recording = open_recording(stored, given, arguments.axes).corrected(arguments.fft_order, arguments.swap_iq)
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
    batches = _batches(recording, size, arguments.noise_var is not None)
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
    if stored.calibrated:  # a card's own log leaves nothing to get wrong
        for hint in layout_hints(
            first_frames, recording.geometry.pilot_freqs_hz, arguments.fft_order, arguments.swap_iq
        ):
            say(f"hint: {hint}")
    return 0


def _batches(recording: Recording, size: int, has_noise_var: bool) -> Iterator[Batch]:
    for index, frames in enumerate(recording.batches(size)):
        numbers = range(index * size, index * size + len(frames))
        rounding_var = (
            None
            if has_noise_var or recording.rounding_var is None
            else recording.rounding_var[numbers.start : numbers.stop]
        )
        yield Batch(frames, [recording.rx_time(frame) for frame in numbers], len(frames), rounding_var)

"""`gr-mhomp estimate INPUT`"""

import argparse
import contextlib
import math
import signal
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from tqdm import tqdm

from gr_mhomp.cli import INTERRUPTED, _flags, say
from gr_mhomp.cli._hints import layout_hints, why_unusable
from gr_mhomp.cli._plots import plot_over_time
from gr_mhomp.cli._summary import Summary
from gr_mhomp.estimation.estimator import Estimator
from gr_mhomp.files import readers
from gr_mhomp.files.formats import FORMATS, read_stored
from gr_mhomp.files.frame_writer import FrameWriter
from gr_mhomp.files.path_csv import PathCsv, Result
from gr_mhomp.files.recording import Recording, open_recording
from gr_mhomp.method.options import METHODS
from gr_mhomp.tracking.tracker import Tracker

_BATCH_SAMPLES = 2**20
_FRAMES_FOR_HINTS = 50
_MOST_FRAMES_A_BATCH = 512


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="INPUT")
    outputs = parser.add_argument_group("outputs")
    outputs.add_argument("--paths", type=Path, metavar="OUT.csv", help="a row for each path")
    outputs.add_argument(
        "--channel", type=Path, metavar="OUT", help="denoised frames: .npy, .npz, .mat, .sigmf-meta, or else raw"
    )
    outputs.add_argument("--plot", type=_flags.picture, metavar="OUT.png", help="the paths over time")
    outputs.add_argument(
        "--track", action="store_true", help="give each path an id that lasts, in the CSV and the plot"
    )
    outputs.add_argument("--memory-frames", type=int, metavar="N", help="of a fade that a track outlasts; default 25")
    layout = parser.add_argument_group("input")
    layout.add_argument("--format", choices=FORMATS, help="by default from the file's content and ending")
    layout.add_argument(
        "--axes", help="the order in the file, slowest first; default frame,rx,tx,pilot; iq names an I/Q axis"
    )
    layout.add_argument("--variable", help="the array in a .npz or .mat file, as H or csi.H; default frames")
    layout.add_argument("--recording", help="the one to read, in a SigMF archive or collection of several")
    layout.add_argument(
        "--fft-order", action="store_true", help="the pilots start at the carrier, as an FFT gives them"
    )
    layout.add_argument("--swap-iq", action="store_true", help="Q precedes I, or the samples are conjugated")
    layout.add_argument(
        "--dtype", choices=readers.RAW_TYPES, default="complex64", help="of a raw file; integers are interleaved"
    )
    layout.add_argument("--byte-order", choices=("little", "big"), default="little", help="of a raw file")
    _flags.add_geometry(parser, "Flags win over what the file says.")
    estimator = _flags.add_estimator(parser)
    estimator.add_argument("--method", choices=METHODS)
    estimator.add_argument("--steps", type=_flags.steps, metavar="S", help="of the search tree: 12, or 10x9x12")
    estimator.add_argument("--noise-var", type=float, metavar="V", help="by default estimated from each frame")
    estimator.add_argument("--threads", type=int, metavar="N", help="default 1")


def run(arguments: argparse.Namespace) -> int:
    given = _flags.geometry_given(arguments)
    try:
        chosen = arguments.variable or arguments.recording
        stored = read_stored(arguments.input, arguments.format, chosen, arguments.dtype, arguments.byte_order)
        recording = open_recording(stored, given, arguments.axes).corrected(arguments.fft_order, arguments.swap_iq)
    except Exception as error:  # each container's library has its own errors for a damaged file
        raise ValueError(f"{arguments.input}: {getattr(error, 'strerror', None) or error}") from error
    writer = arguments.channel and FrameWriter(arguments.channel, recording.geometry, recording.n_frames)
    outputs = [path for path in (arguments.paths, arguments.plot) if path] + (writer.files if writer else [])
    _flags.check_outputs(outputs, stored.files + _flags.geometry_files(arguments))
    options = {} if stored.calibrated else {"estimate_aoa": False, "estimate_aod": False}
    options |= _flags.estimator_given(arguments, "method", "steps", "noise_var", "threads")
    estimator = Estimator(recording.geometry, **options)
    memory = {} if arguments.memory_frames is None else {"memory_frames": arguments.memory_frames}
    tracker = Tracker(recording.geometry, **memory) if arguments.track or memory else None
    for note in recording.notes:
        say(f"warning: {arguments.input}: {note}")
    statuses = _process(arguments, recording, estimator, tracker, writer)
    if (done := statuses.total()) < recording.n_frames:
        say(f"interrupted; the outputs hold the first {done} of {recording.n_frames} frames")
        return INTERRUPTED
    first_frames = next(
        recording.batches(max(1, min(_FRAMES_FOR_HINTS, _BATCH_SAMPLES // math.prod(recording.geometry.shape))))
    )
    if not statuses["ok"] + statuses["diffuse"]:
        raise ValueError(f"{arguments.input}: no frame holds a path: {why_unusable(statuses, first_frames)}")
    if stored.calibrated:  # a card's own log leaves nothing to get wrong
        for hint in layout_hints(
            first_frames, recording.geometry.pilot_freqs_hz, arguments.fft_order, arguments.swap_iq
        ):
            say(f"hint: {hint}")
    return 0


def _process(
    arguments: argparse.Namespace,
    recording: Recording,
    estimator: Estimator,
    tracker: Tracker | None,
    writer: FrameWriter | None,
) -> Counter[str]:
    """Returns the statuses of the frames done."""
    shape, log = recording.geometry.shape, arguments.paths and PathCsv(arguments.paths)
    batch = max(4 * (arguments.threads or 0), 1, min(_MOST_FRAMES_A_BATCH, _BATCH_SAMPLES // math.prod(shape)))
    done, summary = 0, Summary(recording.geometry, recording.n_frames)
    with contextlib.ExitStack() as stack:
        signals = stack.enter_context(_deferred_signals())
        for output in filter(None, (log, writer)):
            output.open()
            stack.callback(output.close)
        bar = stack.enter_context(tqdm(total=recording.n_frames, unit="frame", mininterval=0.5))
        for frames in recording.batches(batch):
            estimates = estimator.estimate_batch(frames)
            results = [
                Result(frame, e.paths, e.noise_var, e.snr_db, e.status, e.faults)
                for frame, e in enumerate(estimates, done)
            ]
            if recording.rounding_var is not None and arguments.noise_var is None:
                results = [_no_cleaner_than(float(recording.rounding_var[r.frame]), r) for r in results]
            if tracker:
                results = [r._replace(track=tracker.update(r.paths, recording.time_s(r.frame))) for r in results]
            for result in results:
                summary.add(result)
            if log:
                log.write("".join(map(log.rows, results)))
            if writer:
                writer.write(estimates.channels)
            done += len(frames)
            bar.update(len(frames))
            if signals:
                break
    if arguments.plot:
        plot_over_time(arguments.plot, summary.sampled, arguments.input.name)
    print(*summary.lines(), sep="\n")
    return summary.statuses


def _no_cleaner_than(rounding_var: float, result: Result) -> Result:
    """With few pilots a fit can take the rounding for part of the channel."""
    if not (result.noise_var < rounding_var and math.isfinite(result.snr_db)):
        return result
    lost_db = 10 * math.log10(rounding_var / max(result.noise_var, 1e-15 * rounding_var))
    return result._replace(noise_var=rounding_var, snr_db=result.snr_db - lost_db)


@contextlib.contextmanager
def _deferred_signals() -> Iterator[list[int]]:
    """Note Ctrl-C and SIGTERM instead of acting on them, so that all outputs end on the same frame."""
    received: list[int] = []
    previous = {
        number: signal.signal(number, lambda n, _: received.append(n)) for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)

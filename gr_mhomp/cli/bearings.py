"""`gr-mhomp bearings INPUT...`"""

import argparse
import contextlib
import statistics
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gr_mhomp.calibration.calibration import Calibration
from gr_mhomp.cli import say
from gr_mhomp.cli.shared import _flags, _recordings
from gr_mhomp.cli.shared._plots import plot_over_time
from gr_mhomp.cli.shared._summary import Summary
from gr_mhomp.files.iq.antennas import IqRecording
from gr_mhomp.files.number_list import read_numbers
from gr_mhomp.files.path_csv import PathCsv, Result
from gr_mhomp.location.finder import DirectionFinder
from gr_mhomp.location.listening import Listener
from gr_mhomp.model.quantities import known_quantities
from gr_mhomp.tracking.links import LinkTrackers

_MOST_REFERENCE_SAMPLES = 2**20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _recordings.add_recording(parser)
    parser.add_argument(
        "--rx-positions",
        required=True,
        metavar="LIST",
        help="in wavelengths; or circle:COUNT[:RADIUS], or a file of x,y",
    )
    parser.add_argument("--samples", type=int, default=65536, metavar="N", help="for each result; default 65536")
    parser.add_argument("--offset-hz", type=float, default=0.0, metavar="HZ", help="of the one channel to listen to")
    parser.add_argument("--bandwidth-hz", type=float, metavar="HZ", help="of that channel; by default the whole band")
    parser.add_argument("--in-plane", action=argparse.BooleanOptionalAction, help="off to give elevations too")
    parser.add_argument(
        "--noise-spread-db", type=float, default=1.0, metavar="DB", help="between the chains; default 1"
    )
    calibration = parser.add_argument_group("calibration")
    calibration.add_argument(
        "--calibration", type=Path, metavar="FILE.npz", help="as the block or the next flag saves it"
    )
    calibration.add_argument("--save-calibration", type=Path, metavar="OUT.npz", help="measure it on this recording")
    calibration.add_argument("--reference-deg", type=float, metavar="DEG", help="of that signal; by default a splitter")
    outputs = parser.add_argument_group("outputs")
    outputs.add_argument("--paths", type=Path, metavar="OUT.csv", help="a row for each bearing")
    outputs.add_argument("--plot", type=_flags.picture, metavar="OUT.png", help="the bearings over time")
    outputs.add_argument("--track", action="store_true", help="give each bearing an id that lasts")


def run(arguments: argparse.Namespace) -> int:
    recording = _recordings.read_recording(arguments)
    rate_hz = arguments.sample_rate_hz or recording.sample_rate_hz
    options = {name: getattr(arguments, name) for name in ("offset_hz", "bandwidth_hz", "in_plane", "noise_spread_db")}
    finder = DirectionFinder(read_numbers(arguments.rx_positions, points=True), sample_rate_hz=rate_hz, **options)
    if finder.geometry.n_rx != recording.n_rx:
        raise ValueError(f"--rx-positions has {finder.geometry.n_rx} elements, but the recording has {recording.n_rx}")
    inputs = recording.files + _flags.geometry_files(arguments) + [arguments.calibration] * bool(arguments.calibration)
    _flags.check_outputs(filter(None, (arguments.paths, arguments.plot, arguments.save_calibration)), inputs)
    if arguments.save_calibration:
        reference_rad = None if arguments.reference_deg is None else np.radians(arguments.reference_deg)
        samples = recording.take(0, min(recording.n_samples, _MOST_REFERENCE_SAMPLES))
        finder.calibrate(samples, reference_rad).save(arguments.save_calibration)
        print(f"saved {arguments.save_calibration}")
        if reference_rad is None and not (arguments.paths or arguments.plot):
            return 0  # a splitter has no bearing
    elif arguments.calibration:
        finder.calibration = Calibration.load(arguments.calibration, finder.geometry)
    else:
        say("hint: without --calibration, the bearings are right only if the chains' phases were equal")

    listener, summary = Listener(finder, min(arguments.samples, recording.n_samples), rate_hz), Summary(finder.geometry)
    trackers = LinkTrackers(finder.geometry, 25)
    log = arguments.paths and PathCsv(arguments.paths)
    warnings = dict[str, str]()
    with contextlib.ExitStack() as stack:
        if log:
            log.open()
            stack.callback(log.close)
        for result in _results(recording, listener, rate_hz):
            if arguments.track:
                result = result._replace(track=trackers.update(None, result.paths, result.frame, result.rx_time))
            summary.add(result)
            warnings |= listener.health.warnings()
            if log:
                log.write([result])
    print(*summary.lines(), _typical(summary.sampled), sep="\n")
    for warning in warnings.values():
        say(f"warning: {warning}")
    if arguments.plot:
        plot_over_time(arguments.plot, summary.sampled, arguments.inputs[0].name, has_delays=False)
    return 0


def _results(recording: IqRecording, listener: Listener, rate_hz: float | None) -> Iterator[Result]:
    stamps, size = sorted(recording.stamps(rate_hz).items(), reverse=True) if rate_hz else [], listener.n_wanted
    for index, chunk in enumerate(recording.chunks(size)):
        while stamps and stamps[-1][0] <= index * size:
            sample, time = stamps.pop()
            listener.stamp(sample - index * size, time)
        if result := listener.feed(chunk):
            yield result


def _typical(results: list[Result]) -> str:
    """The middle one of the frames with the commonest count."""
    count = statistics.mode(len(result.paths) for result in results)
    alike = [result for result in results if len(result.paths) == count]
    frame, paths = alike[len(alike) // 2][:2]
    if not count:
        return "most frames hold no signal"
    angle = known_quantities(paths)[0]
    listed = ", ".join(
        f"{value:.1f} ± {max(std, 0.1):.1f}" for value, std in zip(angle.of(paths), angle.std_of(paths), strict=True)
    )
    return f"a typical frame, {frame}, has the {angle.label}: {listed}"

"""From batches of frames to the outputs that `estimate` and `receive` share."""

import argparse
import contextlib
import math
import signal
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from gr_mhomp.calibration.alignment import Aligner
from gr_mhomp.cli.shared import _flags
from gr_mhomp.cli.shared._plots import plot_over_time
from gr_mhomp.cli.shared._summary import Numbers, Summary
from gr_mhomp.estimation.estimator import Estimator
from gr_mhomp.estimation.statistics import STATISTICS
from gr_mhomp.files.frame_writer import FrameWriter
from gr_mhomp.files.path_csv import Label, PathCsv, Result, link_of
from gr_mhomp.files.stored import Time
from gr_mhomp.method.options import METHODS
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.model.paths import RANGES, parameters_of
from gr_mhomp.support.checks import Array
from gr_mhomp.tracking.links import LinkTrackers


def add_outputs(parser: argparse.ArgumentParser) -> None:
    outputs = parser.add_argument_group("outputs")
    outputs.add_argument("--paths", type=Path, metavar="OUT.csv", help="a row for each path")
    outputs.add_argument(
        "--channel", type=Path, metavar="OUT", help="denoised frames: .npy, .npz, .mat, .sigmf-meta, or else raw"
    )
    outputs.add_argument("--plot", type=_flags.picture, metavar="OUT.png", help="the paths over time")
    outputs.add_argument(
        "--track", action="store_true", help="give each path an id that lasts, in the CSV and the plot"
    )
    outputs.add_argument("--statistics", action="store_true", help="add the spreads and the K-factor to the CSV")
    outputs.add_argument("--memory-frames", type=int, metavar="N", help="of a fade that a track outlasts; default 25")


def add_method(parser: argparse.ArgumentParser) -> None:
    estimator = _flags.add_estimator(parser)
    estimator.add_argument("--align", action="store_true", help="first give all packets one timing and one phase")
    estimator.add_argument("--method", choices=METHODS)
    estimator.add_argument("--steps", type=_flags.steps, metavar="S", help="of the search tree: 12, or 10x9x12")
    estimator.add_argument("--noise-var", type=float, metavar="V", help="by default estimated from each frame")
    estimator.add_argument("--threads", type=int, metavar="N", help="default 1")


class Batch(NamedTuple):
    frames: Array
    times: Sequence[Time | None]
    progress: int
    rounding_var: Array | None = None
    labels: Sequence[Mapping[str, Label]] = ()


class Pipeline:
    """Checks the outputs and the options when it is made, before any work. `options` yield to the flags."""

    def __init__(
        self,
        arguments: argparse.Namespace,
        geometry: Geometry,
        n_frames: int,
        inputs: list[Path],
        options: dict[str, Any],
    ) -> None:
        self._writer = arguments.channel and FrameWriter(arguments.channel, geometry, n_frames)
        outputs = [path for path in (arguments.paths, arguments.plot) if path] + (
            self._writer.files if self._writer else []
        )
        _flags.check_outputs(outputs, inputs)
        self._log, self._plot = arguments.paths and PathCsv(arguments.paths), arguments.plot
        given = _flags.estimator_given(arguments, "method", "steps", "noise_var", "threads")
        self._estimator, self._summary = Estimator(geometry, **(options | given)), Summary(geometry)
        self._parameters = parameters_of(geometry) + RANGES * bool(arguments.near_field)
        self._adds_statistics, self._numbers = arguments.statistics, Numbers(geometry)
        self._geometry, self._aligns = geometry, arguments.align
        self._aligners: dict[Hashable, Aligner] = {}
        tracks, memory_frames = arguments.track or arguments.memory_frames is not None, arguments.memory_frames
        self._trackers = LinkTrackers(geometry, 25 if memory_frames is None else memory_frames) if tracks else None

    def run(self, batches: Iterable[Batch], total: int, unit: str, title: str) -> tuple[bool, Counter[str]]:
        """Returns whether it got to the end, and the statuses of the frames done."""
        done = 0
        with contextlib.ExitStack() as stack:
            signals = stack.enter_context(_deferred_signals())
            for output in filter(None, (self._log, self._writer)):
                output.open()
                stack.callback(output.close)
            bar = stack.enter_context(tqdm(total=total, unit=unit, unit_scale=unit != "frame", mininterval=0.5))
            for batch in batches:
                if len(batch.frames):
                    self._take(batch)
                done += batch.progress
                bar.update(batch.progress)
                if signals:
                    break
        if self._plot:
            plot_over_time(self._plot, self._summary.sampled, title, profile=self._numbers.mean_profile())
        if self._summary.statuses:
            print(*self._summary.lines(), *self._numbers.lines(), sep="\n")
        return done == total, self._summary.statuses

    def _aligned(self, batch: Batch) -> Array:
        """Each transmitter's frames apart."""
        links, frames = list(map(link_of, batch.labels or [{}] * len(batch.frames))), batch.frames.copy()
        for link in dict.fromkeys(links):
            own = [index for index, each in enumerate(links) if each == link]
            if link not in self._aligners:
                self._aligners[link] = Aligner(self._geometry)
                self._aligners[link].prepare(frames[own])
            frames[own] = self._aligners[link].aligned(frames[own])
        return frames

    def _take(self, batch: Batch) -> None:
        frames = self._aligned(batch) if self._aligns else batch.frames
        estimates, first, results = self._estimator.estimate_batch(frames), self._summary.statuses.total(), []
        for index, (each, time) in enumerate(zip(estimates, batch.times, strict=True)):
            result = Result(
                first + index,
                each.paths,
                each.noise_var,
                each.snr_db,
                each.status,
                each.faults,
                time,
                None,
                self._parameters,
                batch.labels[index] if batch.labels else {},
            )
            if self._adds_statistics:
                result = result._replace(labels={**result.labels, **{name: getattr(each, name) for name in STATISTICS}})
            self._numbers.add(each)
            if batch.rounding_var is not None:
                result = _no_cleaner_than(float(batch.rounding_var[index]), result)
            if self._trackers:
                result = result._replace(
                    track=self._trackers.update(link_of(result.labels), each.paths, result.frame, time)
                )
            self._summary.add(result)
            results.append(result)
        if self._log:
            self._log.write(results)
        if self._writer:
            self._writer.write(estimates.channels, batch.times)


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

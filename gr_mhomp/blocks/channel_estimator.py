"""The MHOMP channel estimator."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from gr_mhomp.blocks import _pmt
from gr_mhomp.blocks._base import Block, batch_frames, vectors
from gr_mhomp.blocks._framing import Cut, TagCutter, cut_by_count
from gr_mhomp.estimation.estimate import Estimates
from gr_mhomp.estimation.estimator import Estimator, compile_methods
from gr_mhomp.interpolation.interpolator import compile_kernels
from gr_mhomp.method.options import checked_options
from gr_mhomp.model.faults import BITS, FAULTS, describe
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

PORT_LAYOUTS = ("serial", "per_rx", "per_pair")
_SIGHTINGS_TO_LOG = 4  # within twice as many frames
_MAX_PORTS = 4096
_MAX_BACKLOG_FRAMES = 1024
_FRAMES_PER_THREAD = 8  # frames differ in cost, so threads finish together only if each has several
_MOST_SAMPLES_A_CALL = 2**23


class channel_estimator(Block):
    """Pilot vectors in; the denoised channel and the paths out. See docs/blocks.md.

    Args:
        ports: "serial" (one input), "per_rx" or "per_pair".
        frame_tag: the key of a tag on every frame's first item, to realign after lost items.
        max_backlog_frames: when more frames than this are waiting, skip all but the newest.
        statistics: add the delay profile, its spread, the K-factor and the angular spreads to each result.
        light_tags: tag each frame with its status alone, in place of the whole result.
        estimator_options: as for `gr_mhomp.Estimator`.
    """

    def __init__(
        self,
        geometry: Geometry,
        ports: str = "serial",
        frame_tag: str | None = None,
        *,
        max_backlog_frames: int | None = None,
        statistics: bool = False,
        light_tags: bool = False,
        **estimator_options: Any,
    ) -> None:
        self._estimator, self._options = Estimator(geometry, **estimator_options), estimator_options
        chosen = checked_options(**estimator_options)
        n_ports = (1, geometry.n_rx, geometry.n_pairs)[PORT_LAYOUTS.index(checks.one_of("ports", ports, PORT_LAYOUTS))]
        if n_ports > _MAX_PORTS:
            raise ValueError(f"ports={ports!r} makes {n_ports} inputs; the limit is {_MAX_PORTS}")
        if frame_tag is not None:
            checks.instance("frame_tag", frame_tag, str)
        if max_backlog_frames is not None:
            checks.whole_number("max_backlog_frames", max_backlog_frames, 1, _MAX_BACKLOG_FRAMES)
        self._no_estimates = self._estimator.estimate_batch([])
        compile_methods()  # now, in case a command asks for another
        self._adds_statistics = checks.flag("statistics", statistics)
        self._has_light_tags = checks.flag("light_tags", light_tags)
        if statistics:
            compile_kernels()

        pilots = vectors(geometry.n_pilots)
        super().__init__(
            "channel_estimator", [pilots] * n_ports, [pilots, vectors(5 * chosen.max_paths, np.float32)], 1
        )
        self._geometry, self._table_rows, self._threads = geometry, chosen.max_paths, chosen.threads
        self._port_items, self._max_backlog = geometry.n_vectors // n_ports, max_backlog_frames
        self._frame_tag = pmt.intern(frame_tag) if frame_tag else None
        self._tag_cutter = TagCutter(n_ports, self._port_items)
        self._frame = self._frames_skipped = self._items_discarded = self._logged_faults = 0
        self._sightings: dict[str, deque[int]] = {name: deque(maxlen=_SIGHTINGS_TO_LOG) for name in FAULTS}
        batch = batch_frames(geometry.n_vectors * geometry.n_pilots)
        if chosen.threads > 1:
            wanted = max(2 * batch, _FRAMES_PER_THREAD) * chosen.threads
            batch = max(chosen.threads, min(wanted, _MOST_SAMPLES_A_CALL // (geometry.n_vectors * geometry.n_pilots)))
        self._work_in_frames(
            self._port_items, geometry.n_vectors, max(batch, 2 * (max_backlog_frames or 0) + chosen.threads)
        )
        self.message_port_register_out(_pmt.PATHS)
        self._receive_messages("command", self._handle_command)

    def frames_skipped(self) -> int:
        """Whole frames passed over to catch up."""
        return self._frames_skipped

    def items_discarded(self) -> int:
        """Input items, on all ports, that belonged to no whole frame."""
        return self._items_discarded

    def _handle_command(self, message: Any) -> None:
        """Runs in the block's own thread, so always between frames."""
        try:
            options = self._options | _pmt.options_from_pmt(message)
            if options.get("max_paths") is None:
                options["max_paths"] = self._table_rows
            if checked_options(**options).max_paths > self._table_rows:
                raise ValueError(f"max_paths cannot rise past {self._table_rows}, the rows of output 1")
            self._estimator, self._options = Estimator(self._geometry, **options), options
        except Exception as error:
            self._log.warn(f"command rejected, settings unchanged: {error}")

    def _process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        room = len(outputs[0]) // self._geometry.n_vectors
        starts, consumed = self._cut(inputs, room if self._max_backlog is None else len(inputs[0]))
        skipped = 0
        if self._max_backlog is not None and len(starts) > self._threads:
            # A frame for each thread and no more, so that the backlog is checked often.
            if len(starts) > self._max_backlog:
                skipped, starts = len(starts) - self._threads, starts[-self._threads :]
            else:
                starts, consumed = starts[: self._threads], starts[self._threads]
        self._count_losses(skipped, sum(consumed) - (skipped + len(starts)) * self._geometry.n_vectors)
        if starts:
            self._emit(self._gather(inputs, starts), self._tags_by_frame(starts), skipped, outputs)
        for port, count in enumerate(consumed):
            self.consume(port, count)

    def _cut(self, inputs: Sequence[Array], most: int) -> Cut:
        available = [len(items) for items in inputs]
        if self._frame_tag is None:
            return cut_by_count(available, self._port_items, most)
        marks = [
            [(item, _pmt.whole_number(tag.value)) for item, tag in self._tags(port, count, self._frame_tag)]
            for port, count in enumerate(available)
        ]
        return self._tag_cutter.cut(available, marks, most)

    def _count_losses(self, frames: int, items: int) -> None:
        self._report_count("frames skipped to keep up", self._frames_skipped, self._frames_skipped + frames)
        self._report_count("items outside whole frames", self._items_discarded, self._items_discarded + items)
        self._frame += frames
        self._frames_skipped += frames
        self._items_discarded += items

    def _gather(self, inputs: Sequence[Array], starts: list[list[int]]) -> Array:
        size, count = self._port_items, len(starts)
        parts = [
            items[first : first + count * size]
            if last - first == (count - 1) * size
            else items[np.add.outer([frame[port] for frame in starts], np.arange(size))]
            for port, (items, first, last) in enumerate(zip(inputs, starts[0], starts[-1], strict=True))
        ]
        by_symbol = count, self._geometry.n_symbols, -1
        frames = parts[0] if len(parts) == 1 else np.stack([part.reshape(by_symbol) for part in parts], axis=2)
        return frames.reshape(count, *self._geometry.shape)

    def _tags_by_frame(self, starts: list[list[int]]) -> dict[int, list[tuple[int, Any]]]:
        """Upstream tags with their items within the frame; one that several ports carry is kept once."""
        found: dict[int, list[tuple[int, Any]]] = {}
        for port, last in enumerate(starts[-1]):
            frame = 0
            for item, tag in self._tags(port, last + self._port_items):
                while item >= starts[frame][port] + self._port_items:
                    frame += 1
                within = item - starts[frame][port]
                if within < 0 or pmt.eq(tag.key, _pmt.MHOMP) or pmt.eq(tag.key, _pmt.LIGHT_TAG):
                    continue
                kept = found.setdefault(frame, [])
                if not (port and any(at == within and _pmt.same_tag(tag, other) for at, other in kept)):
                    kept.append((within, tag))
        return found

    def _emit(
        self, frames: Array, tags: dict[int, list[tuple[int, Any]]], skipped: int, outputs: Sequence[Array]
    ) -> None:
        count, n_vectors, add_tag = len(frames), self._geometry.n_vectors, self.gateway.add_item_tag
        estimates = self._estimate(frames, outputs[0][: count * n_vectors].reshape(frames.shape))
        has_listeners = not pmt.is_null(self.message_subscribers(_pmt.PATHS))
        results = self._results(estimates) if has_listeners or not self._has_light_tags else []
        key, values = (
            (_pmt.LIGHT_TAG, _pmt.statuses_to_pmt(estimates)) if self._has_light_tags else (_pmt.MHOMP, results)
        )
        self._log_new_faults(estimates)
        self._frame += count
        for port, frame_items in enumerate((n_vectors, 1)[: len(outputs)]):
            first = self.nitems_written(port)
            if skipped:
                add_tag(port, first, _pmt.SKIPPED, pmt.from_long(skipped))
            for index, value in enumerate(values):
                add_tag(port, first + index * frame_items, key, value)
                for within, tag in tags.get(index, ()):
                    add_tag(port, first + index * frame_items + within % frame_items, tag.key, tag.value, tag.srcid)
        if len(outputs) > 1:
            outputs[1][:count] = _path_table(estimates, self._table_rows).reshape(count, -1)
            self.produce(1, count)
        self.produce(0, count * n_vectors)
        if has_listeners:
            for index, result in enumerate(results):
                result = _pmt.with_response(result, outputs[0][index * n_vectors])
                self.message_port_pub(_pmt.PATHS, _pmt.with_context(result, [tag for _, tag in tags.get(index, ())]))

    def _results(self, estimates: Estimates) -> list[Any]:
        results = _pmt.estimates_to_pmt(self._frame, estimates)
        return list(map(_pmt.with_statistics, results, estimates)) if self._adds_statistics else results

    def _log_new_faults(self, estimates: Estimates) -> None:
        """Each kind once, and only after a few frames have shown it: a clean radio shows one now and then."""
        bits = estimates.outcomes["faults"]
        for index in np.flatnonzero(bits & ~self._logged_faults).tolist():
            faults, frame = estimates.faults(index), self._frame + index
            for name in faults:
                recent, bit = self._sightings[name], BITS[name]
                recent.append(frame)
                if (
                    len(recent) == recent.maxlen
                    and frame - recent[0] < 2 * len(recent)
                    and not self._logged_faults & bit
                ):
                    self._logged_faults |= bit
                    self._log.warn(f"fitting around a fault: {describe(name, getattr(faults, name))} (logged once)")

    def _estimate(self, frames: Array, channels: Array) -> Estimates:
        try:
            return self._estimator.estimate_batch(frames, out=channels)
        except Exception:  # find the frames at fault, and keep the others
            estimates = Estimates.failed(channels, self._no_estimates, self._table_rows)
        for index, frame in enumerate(frames):
            try:
                estimates.replace(index, self._estimator.estimate_batch(frame[None]))
            except Exception as error:
                self._report_once("a frame is marked 'error'", error)
        return estimates


def _path_table(estimates: Estimates, rows: int) -> Array:
    table = np.zeros((len(estimates), rows, 5), np.float32)
    aoa_rad, aod_rad, delay_s = np.nan_to_num(estimates.parameters[:, :3]).transpose(1, 0, 2)
    table[:, : estimates.gains.shape[1]] = np.stack(
        [delay_s, aoa_rad, aod_rad, estimates.gains.real, estimates.gains.imag], 2
    )
    return table

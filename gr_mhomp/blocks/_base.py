"""What all our blocks share."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.gr.gateway import py_io_signature

from gr_mhomp.blocks._home import prepare_buffers
from gr_mhomp.blocks._lifetime import give_to_connecting_flowgraph
from gr_mhomp.support.checks import Array

_BATCH_BYTES = 2**22
_MAX_BATCH_FRAMES = 256


def vectors(length: int, kind: type = np.complex64) -> np.dtype:
    return np.dtype((kind, (length,)))


def batch_frames(frame_samples: int) -> int:
    """Frames a call that make the scheduler's overhead small and keep the buffers so too."""
    return max(1, min(_MAX_BATCH_FRAMES, _BATCH_BYTES // (8 * frame_samples)))


class Block(gr.basic_block):
    """A block that its flowgraph keeps alive, that copies tags itself, and that cannot hang on an error.

    Subclasses write `_process`, which calls `consume` and `produce`.
    """

    def __init__(
        self, name: str, inputs: Sequence[Any] = (), outputs: Sequence[Any] = (), optional_outputs: int = 0
    ) -> None:
        prepare_buffers()
        out_signature = py_io_signature(len(outputs) - optional_outputs, len(outputs), outputs)
        gr.basic_block.__init__(self, f"mhomp_{name}", list(inputs), out_signature)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._log = gr.logger(self.alias())
        self._reported: set[str] = set()
        self._items_needed = 1

    def _process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        raise NotImplementedError

    def to_basic_block(self) -> Any:
        give_to_connecting_flowgraph(self)
        return self.gateway.to_basic_block()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [self._items_needed] * ninputs

    def general_work(self, input_items: Sequence[Array], output_items: Sequence[Array]) -> int:
        try:
            self._process(input_items, output_items)
        except Exception as error:  # left to GNU Radio, it would hang the flowgraph for good
            self._log.error(f"stopping after an internal error: {error!r}")
            return int(gr.WORK_DONE)
        return int(gr.WORK_CALLED_PRODUCE)

    def _work_in_frames(self, items_in: int, items_out: int, frames_a_call: int) -> None:
        """Be called as soon as one frame is in, with buffers on both sides that hold many.

        The scheduler sizes the buffers, upstream too, from the output multiple and the rate.
        """
        self._items_needed = items_in
        self.set_output_multiple(items_out * frames_a_call)
        common = math.gcd(items_in, items_out)
        self.set_relative_rate(items_out // common, items_in // common)

    def _receive_messages(self, port: str, handler: Callable[[Any], None]) -> None:
        self.message_port_register_in(pmt.intern(port))
        # By name, as `set_msg_handler` does, but without its reference cycle.
        self.gateway.set_msg_handler_pybind(pmt.intern(port), handler.__name__)

    def _drain(self, port: Any, handler: Callable[[Any], None]) -> None:
        while not self.empty_p(port):
            handler(self.delete_head_nowait(port))

    def _report_once(self, what: str, error: Exception) -> None:
        kind = f"{what}: {type(error).__name__}"
        if kind not in self._reported:
            self._reported.add(kind)
            self._log.error(f"{kind}: {error} (further errors of this kind are not logged)")

    def _warn_once_each(self, by_kind: dict[str, str]) -> None:
        for kind in by_kind.keys() - self._reported:
            self._reported.add(kind)
            self._log.warn(by_kind[kind])

    @contextlib.contextmanager
    def _reporting_file_errors(self, what: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._report_once(what, error)

    def _report_count(self, what: str, before: int, now: int) -> None:
        """Each time that it doubles, so that a lasting fault does not flood the log."""
        if now.bit_length() > before.bit_length():
            self._log.warn(f"{what} so far: {now}")

    def _tags(self, port: int, count: int, *key: Any) -> list[tuple[int, Any]]:
        """The tags on the next `count` input items, in order, each with its item's index."""
        first = self.nitems_read(port)
        tags = self.gateway.get_tags_in_range(port, first, first + count, *key)
        return sorted(((tag.offset - first, tag) for tag in tags), key=lambda pair: pair[0])

    def _tags_by_item(self, port: int, count: int) -> defaultdict[int, list[Any]]:
        grouped = defaultdict(list)
        for index, tag in self._tags(port, count):
            grouped[index].append(tag)
        return grouped

    def _pass_on(self, count: int) -> None:
        """Finish `count` items of a block with one output item for each input item."""
        first = self.nitems_written(0)
        for index, tag in self._tags(0, count):
            self.add_item_tag(0, first + index, tag.key, tag.value, tag.srcid)
        self.consume(0, count)
        self.produce(0, count)

"""Give each path an id that lasts."""

from typing import Any

import pmt

from gr_mhomp.blocks import _pmt
from gr_mhomp.blocks._base import Block
from gr_mhomp.files.path_csv import link_of
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.tracking.links import LinkTrackers


class path_tracker(Block):
    """Passes on the estimator's `paths` messages with `track`, one id for each path.

    Frames are placed in time by their `rx_time`, or else by their numbers. Each `sender`, `cell_id` and
    `block_index` is tracked apart.

    Args:
        memory_frames: a path that fades for this many frames keeps its id.
    """

    def __init__(self, geometry: Geometry, *, memory_frames: int = 25) -> None:
        self._trackers = LinkTrackers(geometry, memory_frames)
        super().__init__("path_tracker")
        self._receive_messages("paths", self._handle_paths)
        self.message_port_register_out(_pmt.PATHS)
        self.gateway.set_msg_handler_pybind(pmt.intern("system"), self._handle_end.__name__)

    def _handle_paths(self, message: Any) -> None:
        try:
            result = _pmt.result_from_pmt(message)
            ids = self._trackers.update(link_of(result.labels), result.paths, result.frame, result.rx_time)
            message = _pmt.with_tracks(message, ids)
        except Exception as error:
            self._report_once("a message was passed on without tracks", error)
        self.message_port_pub(_pmt.PATHS, message)

    def _handle_end(self, message: Any) -> None:
        """The scheduler's word that the stream is over can overtake the last paths, and then ends those downstream."""
        self._drain(_pmt.PATHS, self._handle_paths)
        self.gateway.system_handler(message)

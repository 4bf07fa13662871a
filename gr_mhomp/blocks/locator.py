"""Positions from the paths of several stations."""

import functools
from collections.abc import Sequence
from typing import Any

import pmt

from gr_mhomp.blocks import _pmt
from gr_mhomp.blocks._base import Block
from gr_mhomp.location.matching import Located, Survey
from gr_mhomp.location.stations import Station

_POSITION = pmt.intern("position")


class locator(Block):
    """Message inputs `paths0`, `paths1` and so on, one for each station. Message output: `position`.

    Frames belong together if their `rx_time` lies within `max_gap_s`, or without times if their numbers are equal.
    Each `sender` is located apart. The other options are those of `gr_mhomp.Locator`.
    """

    def __init__(self, stations: Sequence[Station], *, max_gap_s: float = 0.05, **options: Any) -> None:
        self._survey = Survey(stations, max_gap_s, **options)
        super().__init__("locator")
        self._n_stations = len(stations)
        for index in range(len(stations)):
            self._receive_messages(f"paths{index}", getattr(self, f"_handle_station_{index}"))
        self._receive_messages("paths", self.__getattr__("_handle_station_0"))  # Companion does not number a lone port
        self.message_port_register_out(_POSITION)
        self.gateway.set_msg_handler_pybind(pmt.intern("system"), self._handle_end.__name__)

    def __getattr__(self, name: str) -> Any:
        """GNU Radio finds a handler by its name, and does not tell it the port."""
        if not name.startswith("_handle_station_"):
            return super().__getattr__(name)
        handler: Any = functools.partial(self._handle_paths, int(name.rpartition("_")[2]))
        handler.__name__ = name
        return handler

    def _handle_paths(self, index: int, message: Any) -> None:
        try:
            self._publish(self._survey.add(index, _pmt.result_from_pmt(message)))
        except Exception as error:
            self._report_once("a frame was not located", error)

    def _handle_end(self, message: Any) -> None:
        """The first station whose stream ends would end us, and the others' frames with it."""
        self._n_stations -= 1
        if self._n_stations > 0:
            return
        for index in range(len(self._survey.stations)):
            self._drain(pmt.intern(f"paths{index}"), functools.partial(self._handle_paths, index))
        try:
            self._publish(self._survey.finish())
        except Exception as error:
            self._report_once("a frame was not located", error)
        self.gateway.system_handler(message)

    def _publish(self, found: list[Located]) -> None:
        for each in found:
            self.message_port_pub(_POSITION, _pmt.located_to_pmt(each))

"""Receive the reference signals of an LTE or NR base station."""

from collections.abc import Sequence
from typing import Any

from gr_mhomp.blocks._receiver import ReceiverBlock
from gr_mhomp.cellular.cell import HALF_FRAME_S, Cell
from gr_mhomp.cellular.downlink import Downlink
from gr_mhomp.cellular.receiver import CHOICE_S, CellReceiver
from gr_mhomp.support.checks import Array

_MOST_BEAMS = 8
_FRAMES_A_CALL = 256


class cell_receiver(ReceiverBlock):
    """`n_rx` IQ inputs. Output: a frame for each 5 ms of LTE or each synchronisation block of NR, serial.

    A frame's first item has the tags `frame_start`, `rx_time`, `freq_offset_hz` and `cell_id`, and for NR
    `block_index`. Give `geometry` to the estimator, with `estimate_aod=False`. The arguments are those of `Downlink`.
    """

    _spare_frames = _MOST_BEAMS * (round(CHOICE_S / HALF_FRAME_S) + 2)  # a search holds them back

    def __init__(
        self, cell: Cell | int | None, sample_rate_hz: float, carrier_hz: float, n_rx: int = 1, **options: Any
    ) -> None:
        self._follower = CellReceiver(Downlink(cell, sample_rate_hz, carrier_hz, n_rx, **options))
        frame_samples = round(HALF_FRAME_S * sample_rate_hz / _MOST_BEAMS)
        super().__init__("cell_receiver", self._follower, frame_samples, _FRAMES_A_CALL)
        self._last_news = ""

    def cell(self) -> Cell | None:
        """The one that is followed, as it was last found."""
        return self._follower.cell

    def _process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        super()._process(inputs, outputs)
        if self._follower.news != self._last_news:
            self._last_news = self._follower.news
            self._log.info(self._last_news)

    def _status(self) -> dict[str, Any]:
        cell = self._follower.cell
        return super()._status() | {"cell_id": cell.cell_id if cell else -1}

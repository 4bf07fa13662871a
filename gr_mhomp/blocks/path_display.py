"""Live paths in delay and angle."""

import time
from typing import Any

from gr_mhomp.blocks import _pmt
from gr_mhomp.blocks._base import Block
from gr_mhomp.files.path_csv import Result
from gr_mhomp.model.axis import default_delay_range_s
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.support import checks

_RATE_WINDOW_S = 2.0


class path_display(Block):
    """Connect the estimator's `paths` messages, and a virtual radio's `truth`. Show `qwidget()`.

    Behind a path tracker, each track has a colour and a fading trail.

    A message is only stored; a timer in the GUI thread draws the newest, so the stream never waits.

    Args:
        delay_range_s: the delays shown; by default the estimator's window.
        relative_delays: measure delays from the strongest path, as suits a receiver with its own timing.
    """

    def __init__(
        self,
        geometry: Geometry,
        *,
        delay_range_s: tuple[float, float] | None = None,
        relative_delays: bool = False,
        update_period_s: float = 0.1,
    ) -> None:
        from gr_mhomp.blocks._path_widget import PathWidget  # headless flowgraphs must not need Qt

        checks.instance("geometry", geometry, Geometry)
        if delay_range_s is None:
            delay_range_s = default_delay_range_s(geometry.pilot_freqs_hz) if geometry.n_pilots > 1 else (-1e-6, 1e-6)
        self._widget = PathWidget(
            geometry,
            checks.interval("delay_range_s", delay_range_s),
            checks.flag("relative_delays", relative_delays),
            checks.finite_number("update_period_s", update_period_s, above=0.001),
            self._refresh,
        )
        super().__init__("path_display")
        self._newest: Any = None
        self._truth: Any = None
        self._drawn: tuple[Any, Result] | None = None
        self._arrival = self._rate_start = (time.monotonic(), 0)  # a frame's time, and the count by then
        self._rate_hz = 0.0
        self._receive_messages("paths", self._handle_paths)
        self._receive_messages("truth", self._handle_truth)

    def qwidget(self) -> Any:
        return self._widget

    def _handle_paths(self, message: Any) -> None:
        self._newest, self._arrival = message, (time.monotonic(), self._arrival[1] + 1)

    def _handle_truth(self, message: Any) -> None:
        self._truth = message

    def _refresh(self) -> None:
        since_s, frames_then = self._rate_start
        if time.monotonic() - since_s >= _RATE_WINDOW_S:  # from frame to frame, or a slow rate would flicker
            newest_s, frames = self._arrival
            self._rate_hz = (frames - frames_then) / max(newest_s - since_s, 1e-9)
            self._rate_start = self._arrival
        if (message := self._newest) is None:
            return
        try:
            if self._drawn is None or self._drawn[0] is not message:  # a frame joins the trails only once
                self._drawn = message, _pmt.result_from_pmt(message)
            frame, paths, _, snr_db, status, faults, _, tracks = self._drawn[1]
            truth = _pmt.entry(message, "true_paths") or self._truth
            caption = (
                f"frame {frame} | {len(paths)} paths | SNR {snr_db:.1f} dB | {self._rate_hz:.0f} frames/s | {status}"
            )
            caption += f" | {', '.join(faults)}" * bool(faults)
            self._widget.show_paths(paths, tracks, truth and _pmt.paths_from_pmt(truth), caption)
        except Exception as error:  # PyQt aborts the process on an exception in a slot
            self._report_once("a message was not drawn", error)

"""Live paths in delay and angle."""

import html
import math
import time
from typing import Any

import pmt

from gr_mhomp.blocks import _pmt
from gr_mhomp.blocks._base import Block
from gr_mhomp.files.path_csv import Result
from gr_mhomp.model.axis import default_delay_range_s
from gr_mhomp.model.faults import describe
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.support import checks

_RATE_WINDOW_S = 2.0
_STALE_S, _STALE_FRAMES = 1.0, 4  # the longer of the two, without a frame


class path_display(Block):
    """Connect the estimator's `paths` messages, and show `qwidget()`.

    `truth` takes a virtual radio's paths, and `status` the receiver's and the calibration's reports.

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
        self._rate_hz = self._pause_s = 0.0
        self._status: dict[str, Any] = {}
        self._receive_messages("status", self._handle_status)
        self._receive_messages("paths", self._handle_paths)
        self._receive_messages("truth", self._handle_truth)

    def qwidget(self) -> Any:
        return self._widget

    def _handle_paths(self, message: Any) -> None:
        now_s, (before_s, count) = time.monotonic(), self._arrival
        self._pause_s = min(now_s - before_s, 2 * max(self._pause_s, _STALE_S)) if count else 0.0
        self._newest, self._arrival = message, (now_s, count + 1)

    def _handle_truth(self, message: Any) -> None:
        self._truth = message

    def _handle_status(self, message: Any) -> None:
        try:
            self._status = self._status | pmt.to_python(message)
        except Exception as error:
            self._report_once("ignoring a status that is not a dict", error)

    def _refresh(self) -> None:
        try:
            caption, is_stale = self._draw_newest()
            self._widget.show_status(caption, _status_line(self._status), is_stale)
        except Exception as error:  # PyQt aborts the process on an exception in a slot
            self._report_once("a message was not drawn", error)

    def _draw_newest(self) -> tuple[str, bool]:
        """Returns the caption, and whether the frames have stopped."""
        if (message := self._newest) is None:
            return "waiting for frames", True
        if self._drawn is None or self._drawn[0] is not message:
            self._drawn = message, _pmt.result_from_pmt(message)
            truth = _pmt.entry(message, "true_paths") or self._truth
            self._widget.show_paths(self._drawn[1].paths, self._drawn[1].track, truth and _pmt.paths_from_pmt(truth))
        result, (newest_s, frames), (since_s, frames_then) = self._drawn[1], self._arrival, self._rate_start
        if (age_s := time.monotonic() - newest_s) > max(_STALE_S, _STALE_FRAMES * self._pause_s):
            self._rate_start, self._rate_hz = (time.monotonic(), frames), 0.0
            return _warning(f"stale: no frame for {age_s:.0f} s") + f" | the last was frame {result.frame}", True
        if newest_s - since_s >= _RATE_WINDOW_S:  # from frame to frame, or a slow rate would flicker
            self._rate_hz, self._rate_start = (frames - frames_then) / (newest_s - since_s), self._arrival
        parts = [f"frame {result.frame}", f"{len(result.paths)} paths", f"SNR {result.snr_db:.1f} dB"]
        parts += [f"{self._rate_hz:.0f} frames/s"] * bool(self._rate_hz)
        faults = [_warning(describe(name, getattr(result.faults, name))) for name in result.faults]
        return " | ".join([*parts, result.status, *faults]), False


def _status_line(status: dict[str, Any]) -> str:
    parts = []
    if math.isfinite(status.get("freq_offset_hz", math.nan)):
        parts.append(f"offset {status['freq_offset_hz']:+.0f} Hz")
    if "drops" in status:
        drops = ", ".join(f"{count} {cause}" for cause, count in sorted(status["drops"].items()) if count)
        parts.append(f"{status['frames_found']} found, " + (_warning(f"dropped: {drops}") if drops else "none dropped"))
    if status.get("wrong_rate_hz"):
        parts.append(_warning(f"the radio's rate, {status['wrong_rate_hz']:.9g} S/s, is not the receiver's"))
    if status.get("clipped_share"):
        parts.append(_warning(f"{status['clipped_share']:.1%} clipped"))
    parts += [_warning(f"chain {k} slipped by {n} samples") for k, n in enumerate(status.get("slips", ())) if n]
    if "cell_id" in status:
        parts.append(f"cell {status['cell_id']}" if status["cell_id"] >= 0 else _warning("no cell yet"))
    if state := status.get("calibration"):
        text = f"calibration: {state}"
        parts.append(_warning(text) if state.startswith(("none", "stale")) or "refused" in state else html.escape(text))
    return " | ".join(parts)


def _warning(text: str) -> str:
    return f'<font color="#c00000">{html.escape(text, quote=False)}</font>'

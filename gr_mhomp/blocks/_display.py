"""What the display blocks share."""

import html
import math
import time
from typing import Any

import pmt

from gr_mhomp.blocks._base import Block
from gr_mhomp.files.path_csv import Result
from gr_mhomp.model.faults import describe

_RATE_WINDOW_S = 2.0
_STALE_S, _STALE_FRAMES = 1.0, 4  # the longer of the two, without a frame


class DisplayBlock(Block):
    """A message is only stored; a timer in the GUI thread draws the newest, so the stream never waits.

    Subclasses write `_draw`, and give `_refresh` to their widget.
    """

    def __init__(self, name: str, port: str, widget: Any) -> None:
        super().__init__(name)
        self._widget = widget
        self._newest: Any = None
        self._drawn: Any = None
        self._caption: list[str] = []
        self._arrival = self._rate_start = (time.monotonic(), 0)  # a frame's time, and the count by then
        self._rate_hz = self._pause_s = 0.0
        self._status: dict[str, Any] = {}
        self._receive_messages("status", self._handle_status)
        self._receive_messages(port, self._handle_frame)

    def qwidget(self) -> Any:
        return self._widget

    def _draw(self, message: Any) -> list[str]:
        """Returns the parts of the caption, of which the first names the frame."""
        raise NotImplementedError

    def _handle_frame(self, message: Any) -> None:
        now_s, (before_s, count) = time.monotonic(), self._arrival
        self._pause_s = min(now_s - before_s, 2 * max(self._pause_s, _STALE_S)) if count else 0.0
        self._newest, self._arrival = message, (now_s, count + 1)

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
        if self._drawn is not message:
            self._caption, self._drawn = self._draw(message), message
        (newest_s, frames), (since_s, frames_then) = self._arrival, self._rate_start
        if (age_s := time.monotonic() - newest_s) > max(_STALE_S, _STALE_FRAMES * self._pause_s):
            self._rate_start, self._rate_hz = (time.monotonic(), frames), 0.0
            return warning(f"stale: no frame for {age_s:.0f} s") + f" | the last was {self._caption[0]}", True
        if newest_s - since_s >= _RATE_WINDOW_S:  # from frame to frame, or a slow rate would flicker
            self._rate_hz, self._rate_start = (frames - frames_then) / (newest_s - since_s), self._arrival
        rate = [f"{self._rate_hz:.0f} frames/s"] * bool(self._rate_hz)
        return " | ".join([self._caption[0], *rate, *self._caption[1:]]), False


def caption_of(result: Result, noun: str) -> list[str]:
    count, sender = len(result.paths), html.escape(str(result.labels.get("sender", "")))
    parts = [f"frame {result.frame}", sender, f"{count} {noun}{'s' * (count != 1)}", f"SNR {result.snr_db:.1f} dB"]
    faults = [warning(describe(name, getattr(result.faults, name))) for name in result.faults]
    return [*filter(None, parts), result.status, *faults]


def _status_line(status: dict[str, Any]) -> str:
    parts = []
    if math.isfinite(status.get("freq_offset_hz", math.nan)):
        parts.append(f"offset {status['freq_offset_hz']:+.0f} Hz")
    if "drops" in status:
        drops = ", ".join(f"{count} {cause}" for cause, count in sorted(status["drops"].items()) if count)
        parts.append(f"{status['frames_found']} found, " + (warning(f"dropped: {drops}") if drops else "none dropped"))
    if status.get("wrong_rate_hz"):
        parts.append(warning(f"the radio's rate, {status['wrong_rate_hz']:.9g} S/s, is not the receiver's"))
    if status.get("clipped_share"):
        parts.append(warning(f"{status['clipped_share']:.1%} clipped"))
    parts += [warning(f"chain {k} slipped by {n} samples") for k, n in enumerate(status.get("slips", ())) if n]
    if "cell_id" in status:
        parts.append(f"cell {status['cell_id']}" if status["cell_id"] >= 0 else warning("no cell yet"))
    if state := status.get("calibration"):
        text = f"calibration: {state}"
        parts.append(warning(text) if state.startswith(("none", "stale")) or "refused" in state else html.escape(text))
    return " | ".join(parts)


def warning(text: str) -> str:
    return f'<font color="#c00000">{html.escape(text, quote=False)}</font>'

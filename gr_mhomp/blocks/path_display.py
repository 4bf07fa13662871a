"""Live paths in delay and angle."""

from typing import Any

from gr_mhomp.blocks import _pmt
from gr_mhomp.blocks._display import DisplayBlock, caption_of
from gr_mhomp.estimation.doubts import looks_wrapped
from gr_mhomp.model.axis import default_delay_range_s
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.support import checks


class path_display(DisplayBlock):
    """Connect the estimator's `paths` messages, and show `qwidget()`.

    `truth` takes a virtual radio's paths, and `status` the receiver's and the calibration's reports.
    Behind a path tracker, each track has a colour and a trail.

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
        from gr_mhomp.blocks.widgets.paths import PathWidget  # headless flowgraphs must not need Qt

        checks.instance("geometry", geometry, Geometry)
        if delay_range_s is None:
            delay_range_s = default_delay_range_s(geometry.pilot_freqs_hz) if geometry.n_pilots > 1 else (-1e-6, 1e-6)
        widget = PathWidget(
            geometry,
            checks.interval("delay_range_s", delay_range_s),
            checks.flag("relative_delays", relative_delays),
            checks.finite_number("update_period_s", update_period_s, above=0.001),
            self._refresh,
        )
        super().__init__("path_display", "paths", widget)
        self._geometry = geometry
        self._truth: Any = None
        self._receive_messages("truth", self._handle_truth)

    def _handle_truth(self, message: Any) -> None:
        self._truth = message

    def _draw(self, message: Any) -> list[str]:
        result, truth = _pmt.result_from_pmt(message), _pmt.entry(message, "true_paths") or self._truth
        taps, response = _pmt.taps_from_pmt(message, self._geometry.n_vectors), _pmt.response_from_pmt(message)
        self._widget.show_paths(result.paths, result.track, truth and _pmt.paths_from_pmt(truth), taps, response)
        caption, labels = caption_of(result, "path"), result.labels
        if "k_factor_db" in labels:
            caption.append(
                f"delay spread {float(labels['delay_spread_s']) * 1e9:.0f} ns, K {labels['k_factor_db']:.1f} dB"
            )
        is_wrapped = not truth and looks_wrapped(result.paths, self._geometry)
        return caption + ["an echo comes early, so delays may have wrapped"] * is_wrapped

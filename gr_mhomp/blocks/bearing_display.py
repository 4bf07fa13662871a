"""Live bearings on a compass."""

from typing import Any

from gr_mhomp.blocks import _pmt
from gr_mhomp.blocks._display import DisplayBlock, caption_of
from gr_mhomp.model.aperture import apertures_of
from gr_mhomp.model.geometry import RX, Geometry
from gr_mhomp.support import checks


class bearing_display(DisplayBlock):
    """Connect the `paths` messages of a direction finder, an estimator or a tracker, and show `qwidget()`."""

    def __init__(self, geometry: Geometry, *, update_period_s: float = 0.1) -> None:
        from gr_mhomp.blocks.widgets.compass import Compass  # headless flowgraphs must not need Qt

        checks.instance("geometry", geometry, Geometry)
        period_s = checks.finite_number("update_period_s", update_period_s, above=0.001)
        super().__init__(
            "bearing_display", "paths", Compass(apertures_of(geometry)[RX].n_dims < 2, period_s, self._refresh)
        )

    def _draw(self, message: Any) -> list[str]:
        result = _pmt.result_from_pmt(message)
        self._widget.show_paths(result.paths, result.track)
        return caption_of(result, "bearing")

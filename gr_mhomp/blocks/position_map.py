"""A live position on a map."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike

from gr_mhomp.blocks._display import DisplayBlock, warning
from gr_mhomp.location.locator import Locator
from gr_mhomp.location.stations import Station
from gr_mhomp.support import checks


class position_map(DisplayBlock):
    """Connect the locator's `position` messages, and show `qwidget()`.

    Args:
        truth_m: the true position, or one for each frame, in a loop.
    """

    def __init__(
        self, stations: Sequence[Station], truth_m: ArrayLike | None = None, *, update_period_s: float = 0.1
    ) -> None:
        from gr_mhomp.blocks.widgets.map import KEY, Map  # headless flowgraphs must not need Qt

        self._truth_m = None if truth_m is None else np.atleast_2d(np.asarray(truth_m, float))
        if self._truth_m is not None and not (
            self._truth_m.shape[1:] in ((2,), (3,)) and np.isfinite(self._truth_m).all()
        ):
            raise ValueError("truth_m must be a finite (x, y) or (x, y, z), or a list of them")
        period_s, self._key = checks.finite_number("update_period_s", update_period_s, above=0.001), KEY
        super().__init__(
            "position_map", "position", Map(Locator(stations).stations, self._truth_m, period_s, self._refresh)
        )

    def _draw(self, message: Any) -> list[str]:
        fix = pmt.to_python(message)
        position_m, covariance_m2 = fix["position_m"], fix["covariance_m2"].reshape(len(fix["position_m"]), -1)
        true_m = None if self._truth_m is None else self._truth_m[fix["frame"] % len(self._truth_m)]
        self._widget.show_fix(position_m, covariance_m2, fix["bearings_rad"], true_m)
        place = f"({', '.join(f'{each:.2f}' for each in position_m)}) ± {np.sqrt(covariance_m2.trace()):.2f} m"
        status = "ok" if fix["status"] == "ok" else warning(f"{fix['status']}: {fix['reason']}")
        return [f"frame {fix['frame']}", *[place] * bool(np.isfinite(position_m).all()), status, self._key]

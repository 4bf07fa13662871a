"""MIMO-OFDM channel estimation by multi-dimensional hierarchical orthogonal matching pursuit."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gr_mhomp.calibration.alignment import align
    from gr_mhomp.calibration.calibration import Calibration
    from gr_mhomp.cellular.cell import Cell
    from gr_mhomp.cellular.downlink import Downlink
    from gr_mhomp.cellular.search import find_cells
    from gr_mhomp.estimation.estimate import Estimate
    from gr_mhomp.estimation.estimator import Estimator
    from gr_mhomp.location.finder import DirectionFinder
    from gr_mhomp.location.locator import Locator
    from gr_mhomp.location.stations import Station
    from gr_mhomp.model.arrays import circle, panel
    from gr_mhomp.model.atoms import atoms, meta_atoms
    from gr_mhomp.model.geometry import Geometry
    from gr_mhomp.model.paths import Paths
    from gr_mhomp.published.search import hierarchical_search
    from gr_mhomp.radio.sounding import Sounding
    from gr_mhomp.tracking.tracker import Tracker

__version__ = "0.4.0"
__all__ = [
    "Calibration",
    "Cell",
    "DirectionFinder",
    "Downlink",
    "Estimate",
    "Estimator",
    "Geometry",
    "Locator",
    "Paths",
    "Sounding",
    "Station",
    "Tracker",
    "align",
    "atoms",
    "circle",
    "find_cells",
    "hierarchical_search",
    "meta_atoms",
    "panel",
]

_HOMES = {
    "Calibration": "calibration.calibration",
    "align": "calibration.alignment",
    "DirectionFinder": "location.finder",
    "Locator": "location.locator",
    "Station": "location.stations",
    "Cell": "cellular.cell",
    "Downlink": "cellular.downlink",
    "find_cells": "cellular.search",
    "Estimate": "estimation.estimate",
    "Estimator": "estimation.estimator",
    "Geometry": "model.geometry",
    "Paths": "model.paths",
    "Sounding": "radio.sounding",
    "Tracker": "tracking.tracker",
    "atoms": "model.atoms",
    "circle": "model.arrays",
    "panel": "model.arrays",
    "hierarchical_search": "published.search",
    "meta_atoms": "model.atoms",
}


def __getattr__(name: str) -> Any:
    """Names load on first use, so that `gr-mhomp doctor` runs even when NumPy or Numba is broken."""
    if name not in _HOMES:
        raise AttributeError(f"module 'gr_mhomp' has no attribute {name!r}")
    return getattr(importlib.import_module(f"gr_mhomp.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

"""MIMO-OFDM channel estimation by multi-dimensional hierarchical orthogonal matching pursuit."""

from gr_mhomp.core.atoms import atoms, meta_atoms
from gr_mhomp.core.estimate import Estimate, Paths
from gr_mhomp.core.estimator import Estimator
from gr_mhomp.core.geometry import Geometry
from gr_mhomp.core.search import hierarchical_search
from gr_mhomp.radio.calibration import Calibration
from gr_mhomp.radio.sounding import Sounding

__version__ = "0.1.0"
__all__ = [
    "Calibration",
    "Estimate",
    "Estimator",
    "Geometry",
    "Paths",
    "Sounding",
    "atoms",
    "hierarchical_search",
    "meta_atoms",
]

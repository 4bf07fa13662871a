"""Geometries that can be estimated, and results, that would mislead."""

import functools
import math
import warnings
from collections.abc import Iterator

import numpy as np

from gr_mhomp.method.options import Options
from gr_mhomp.model.aperture import Aperture
from gr_mhomp.model.axis import default_period_s
from gr_mhomp.model.geometry import RX, TX, Geometry, arrays_of
from gr_mhomp.model.layout import Layout, Side
from gr_mhomp.model.paths import Paths
from gr_mhomp.support.checks import Array
from gr_mhomp.waves.wavefronts import Wavefronts

_CLOSE_WAVELENGTHS = 0.18  # half a wavelength is fewer metres than this from 840 MHz up
_CLOSEST_PILOTS_HZ, _NARROWEST_BAND_HZ = 12, 2000  # a resource block in carrier numbers; the widest channel in MHz
_CLEAR_ECHO, _EARLY_SHARE = 0.05, 0.2  # of the strongest path's amplitude, and of the window
_BLIND = 0.05  # of the best direction's power, and of the directions
_TWIN_LOBE = 0.8  # of the main lobe's power
_MOST_SQUINT_CELLS = 1.5  # of delay across both arrays


def require_weights_to_fit(geometry: Geometry, options: Options) -> None:
    if options.method != "mhomp" or options.near_field or geometry.carrier_hz:
        raise ValueError("rx_weights and tx_weights need method 'mhomp', and go with neither near_field nor carrier_hz")
    for name, (positions, _, _), is_wanted in zip(
        ("rx", "tx"), arrays_of(geometry), (options.estimate_aoa, options.estimate_aod), strict=True
    ):
        if len(positions) > 1 and not is_wanted:
            raise ValueError(
                f"with weights the angles stay on; give each uncalibrated element its own of {name}_groups"
            )


def warn_of_doubts(layout: Layout, geometry: Geometry) -> None:
    """The layout is that of the geometry's elements."""
    for name, (positions, _, weights) in zip(("rx", "tx"), arrays_of(geometry), strict=True):
        if weights is not None and len(positions) > 1 and (doubt := _doubt_of_weights(positions, weights)):
            warnings.warn(f"{name}_weights {doubt}", stacklevel=4)
    for name, side in (("rx", layout.side(RX)), ("tx", layout.side(TX))):
        for doubt in _doubts(side, side.aperture) if side.aperture else ():
            warnings.warn(f"{name}_positions {doubt}", stacklevel=4)
    if geometry.n_pilots > 1 and (gap_hz := np.diff(np.sort(geometry.pilot_freqs_hz)).min()) <= _CLOSEST_PILOTS_HZ:
        is_numbered = np.all(geometry.pilot_freqs_hz * 2 % 1 == 0)
        if is_numbered or np.ptp(geometry.pilot_freqs_hz) < _NARROWEST_BAND_HZ:
            cure = "carrier numbers or MHz, convert them to Hz" if is_numbered else "MHz, multiply them by 1e6"
            warnings.warn(
                f"pilot_freqs_hz are {gap_hz:g} Hz apart; if they are {cure}, or all delays are wrong", stacklevel=4
            )
    if geometry.carrier_hz:
        wavelengths = sum(
            2 * np.linalg.norm(s.aperture.from_middle(), axis=2).max() for s in layout.sides if s.aperture
        )
        cells = wavelengths * 2 * np.abs(geometry.pilot_freqs_hz).max() / geometry.carrier_hz
        if cells > _MOST_SQUINT_CELLS:
            warnings.warn(
                f"a path far from broadside crosses {cells:.1f} delay cells over these arrays; past "
                f"{_MOST_SQUINT_CELLS:g} its squint may be fitted as several paths, so split the band",
                stacklevel=4,
            )


def looks_wrapped(paths: Paths, geometry: Geometry) -> bool:
    """Whether an echo comes long before the strongest path, as one from beyond the delay window does."""
    if len(paths) < 2 or geometry.n_pilots < 2:
        return False
    early_s = paths.delay_s[0] - paths.delay_s[np.abs(paths.gain) > _CLEAR_ECHO * abs(paths.gain[0])].min()
    return bool(early_s > _EARLY_SHARE * _period_s(geometry))


@functools.lru_cache(16)
def _period_s(geometry: Geometry) -> float:
    return default_period_s(geometry.pilot_freqs_hz)


def _doubt_of_weights(positions: Array, weights: Array) -> str:
    if np.linalg.matrix_rank(weights) < 2:
        return "make only one beam, which tells no angle"
    heard = np.sum(np.abs(Wavefronts(positions).grid_conjugates.conj() @ weights.T) ** 2, axis=1)
    blind = np.mean(heard < _BLIND * heard.max())
    return (
        f"hear {blind:.0%} of the angles over 13 dB worse than the best; paths there may be lost or misplaced"
        * bool(blind > _BLIND)
    )


def _doubts(side: Side, aperture: Aperture) -> Iterator[str]:
    nearest = []
    for held in aperture.elements >= 0:
        places = aperture.places.T[held]
        nearest += np.sort(np.linalg.norm(places[:, None] - places, axis=2), axis=1)[:, 1:2].ravel().tolist()
    if max(nearest) < _CLOSE_WAVELENGTHS:
        yield f"are at most {max(nearest):.2g} from their neighbours; if those are metres, divide by the wavelength"
    elif not side.is_separable and aperture.highest_sidelobe > _TWIN_LOBE:
        yield (
            f"are ambiguous: another direction gets {aperture.highest_sidelobe:.0%} of a path's power, so noise may "
            "swap the two; bring the elements closer, or make an array that is almost flat exactly so"
        )
    for axis in side.axes:
        if axis.high < 1 - 1e-6:
            yield (
                f"are {axis.lattice_step:g} wavelengths apart, so angles are ambiguous: each is reported "
                f"within {math.degrees(math.asin(axis.high)):.0f} degrees of broadside"
            )
    if aperture.n_dims == 1 and not aperture.lies_along_x:
        yield "lie on a line that is not along x, so angles are NaN; give a flat list for the angle from that line"

"""From the channel at the ports back to that at the elements."""

import numpy as np

from gr_mhomp.model.geometry import Geometry, at_ports, elements_of, has_weights
from gr_mhomp.model.paths import Paths, channel_of
from gr_mhomp.support.checks import Array

_WEAKEST_MODE = 0.1  # of the weights' strongest: undoing a weaker one would mostly raise noise


def to_elements(
    geometry: Geometry, channel: Array, paths: Paths, freqs_hz: Array | None, times_s: Array | None
) -> Array:
    """That of the paths, and the least that makes the rest of what the ports hold."""
    if not has_weights(geometry):
        return channel
    elements = channel_of(elements_of(geometry), paths, freqs_hz, times_s)
    rest = channel - at_ports(geometry, elements)
    if geometry.tx_weights is not None:
        rest = np.linalg.pinv(geometry.tx_weights, _WEAKEST_MODE) @ rest
    if geometry.rx_weights is not None:
        rest = np.einsum("ep,...ptf->...etf", np.linalg.pinv(geometry.rx_weights, _WEAKEST_MODE), rest, optimize=True)
    return (elements + rest).astype(np.complex64)

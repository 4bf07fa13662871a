"""Where the pilots and the antennas are."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

MAX_ELEMENTS = 1024
MAX_PILOTS = 16384
MAX_FRAME_SAMPLES = 2**24


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Geometry:
    """Pilot offsets from the carrier in Hz, and element positions in wavelengths, in any order."""

    pilot_freqs_hz: Array
    rx_positions: Array
    tx_positions: Array

    def __init__(
        self, pilot_freqs_hz: ArrayLike, rx_positions: ArrayLike = (0.0,), tx_positions: ArrayLike = (0.0,)
    ) -> None:
        for name, values, limit in (
            ("pilot_freqs_hz", pilot_freqs_hz, MAX_PILOTS),
            ("rx_positions", rx_positions, MAX_ELEMENTS),
            ("tx_positions", tx_positions, MAX_ELEMENTS),
        ):
            vector = checks.real_vector(name, values)
            if not 1 <= len(vector) <= limit:
                raise ValueError(f"{name} must hold 1 to {limit} values, got {len(vector)}")
            if len(np.unique(vector)) != len(vector):
                raise ValueError(f"{name} holds the same value twice")
            object.__setattr__(self, name, vector)
        if math.prod(self.shape) > MAX_FRAME_SAMPLES:
            raise ValueError(
                f"n_rx x n_tx x n_pilots is {checks.shape_label(self.shape)}, "
                f"past the limit of {MAX_FRAME_SAMPLES} samples a frame"
            )

    @classmethod
    def uniform(
        cls,
        n_rx: int,
        n_tx: int,
        n_pilots: int,
        pilot_spacing_hz: float,
        *,
        rx_spacing_wavelengths: float = 0.5,
        tx_spacing_wavelengths: float = 0.5,
    ) -> "Geometry":
        """Evenly spaced pilots and arrays, each centred on zero."""
        return cls(
            centred(checks.whole_number("n_pilots", n_pilots, 1, MAX_PILOTS))
            * checks.finite_number("pilot_spacing_hz", pilot_spacing_hz, above=0),
            uniform_array("rx", n_rx, rx_spacing_wavelengths),
            uniform_array("tx", n_tx, tx_spacing_wavelengths),
        )

    @property
    def n_rx(self) -> int:
        return len(self.rx_positions)

    @property
    def n_tx(self) -> int:
        return len(self.tx_positions)

    @property
    def n_pilots(self) -> int:
        return len(self.pilot_freqs_hz)

    @property
    def n_pairs(self) -> int:
        return self.n_rx * self.n_tx

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of a frame: (n_rx, n_tx, n_pilots)."""
        return self.n_rx, self.n_tx, self.n_pilots

    def _values(self) -> tuple[tuple[float, ...], ...]:
        return tuple(map(tuple, sensor_positions(self)))

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Geometry) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())

    def __str__(self) -> str:
        """Short enough for the face of a Companion block."""
        return checks.shape_label(self.shape)

    def __repr__(self) -> str:
        return f"Geometry({self} over {np.ptp(self.pilot_freqs_hz) / 1e6:g} MHz)"


def sensor_positions(geometry: Geometry) -> tuple[Array, Array, Array]:
    """Along each axis of a frame."""
    return geometry.rx_positions, geometry.tx_positions, geometry.pilot_freqs_hz


def centred(count: int) -> Array:
    return np.arange(count) - (count - 1) / 2


def uniform_array(side: str, count: int, spacing_wavelengths: float) -> Array:
    """Centred element positions; `side` is "rx" or "tx", for the error message."""
    count = checks.whole_number(f"n_{side}", count, 1, MAX_ELEMENTS)
    return centred(count) * checks.finite_number(f"{side}_spacing_wavelengths", spacing_wavelengths, above=0)

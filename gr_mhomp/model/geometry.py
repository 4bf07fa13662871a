"""Where the pilots and the antennas are."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gr_mhomp.model.arrays import centred, checked_array, checked_weights, uniform_array
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

MAX_PILOTS = 16384
MAX_SYMBOLS = 1024
MAX_FRAME_SAMPLES = 2**24
RX, TX, PILOTS, SYMBOLS = range(4)
"""The sides of a frame. An array of a frame's shape has the symbols first, if it has any."""


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Geometry:
    """Pilot offsets from the carrier in Hz, and element positions in wavelengths, in any order.

    Positions are a flat list along x, or rows of (x, y, z).

    Args:
        symbol_times_s: of a frame's pilot symbols. Frames then have that axis first, and paths a Doppler shift.
        carrier_hz: switches beam squint on.
        rx_groups, tx_groups: a whole number for each element, or the number of equal runs of elements.
            Groups share the paths, and have their own gains.
        rx_weights, tx_weights: (ports, elements), for analog beams or a known coupling. A frame then holds the
            ports, which `n_rx` and `n_tx` count, and paths describe the elements.
    """

    pilot_freqs_hz: Array
    rx_positions: Array
    tx_positions: Array
    symbol_times_s: Array | None = None
    carrier_hz: float | None = None
    rx_groups: Array | None = None
    tx_groups: Array | None = None
    rx_weights: Array | None = None
    tx_weights: Array | None = None

    def __init__(
        self,
        pilot_freqs_hz: ArrayLike,
        rx_positions: ArrayLike = (0.0,),
        tx_positions: ArrayLike = (0.0,),
        *,
        symbol_times_s: ArrayLike | None = None,
        carrier_hz: float | None = None,
        rx_groups: ArrayLike | None = None,
        tx_groups: ArrayLike | None = None,
        rx_weights: ArrayLike | None = None,
        tx_weights: ArrayLike | None = None,
    ) -> None:
        given = vars(self)
        given["pilot_freqs_hz"] = _distinct("pilot_freqs_hz", pilot_freqs_hz, MAX_PILOTS)
        given["rx_positions"], given["rx_groups"] = checked_array("rx", rx_positions, rx_groups)
        given["tx_positions"], given["tx_groups"] = checked_array("tx", tx_positions, tx_groups)
        given["rx_weights"] = checked_weights("rx", rx_weights, len(self.rx_positions))
        given["tx_weights"] = checked_weights("tx", tx_weights, len(self.tx_positions))
        if symbol_times_s is not None:
            given["symbol_times_s"] = _distinct("symbol_times_s", symbol_times_s, MAX_SYMBOLS)
        if carrier_hz is not None:
            given["carrier_hz"] = checks.finite_number("carrier_hz", carrier_hz, above=0)
            if (widest_hz := np.abs(self.pilot_freqs_hz).max()) >= 0.5 * carrier_hz:
                raise ValueError(
                    f"carrier_hz is {carrier_hz:g}, but pilot_freqs_hz reaches {widest_hz:g}: give the carrier in Hz, "
                    "and the pilots as offsets from it"
                )
        if math.prod(self.shape) > MAX_FRAME_SAMPLES:
            raise ValueError(
                f"{'n_symbols x ' * (symbol_times_s is not None)}n_rx x n_tx x n_pilots is {self}, "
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
        return len(self.rx_positions if self.rx_weights is None else self.rx_weights)

    @property
    def n_tx(self) -> int:
        return len(self.tx_positions if self.tx_weights is None else self.tx_weights)

    @property
    def n_pilots(self) -> int:
        return len(self.pilot_freqs_hz)

    @property
    def n_pairs(self) -> int:
        return self.n_rx * self.n_tx

    @property
    def n_symbols(self) -> int:
        return 1 if self.symbol_times_s is None else len(self.symbol_times_s)

    @property
    def n_vectors(self) -> int:
        """The pilot vectors in a frame: one for each pair and symbol."""
        return self.n_symbols * self.n_pairs

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """Of a frame: (n_rx, n_tx, n_pilots), with n_symbols before them if `symbol_times_s` was given."""
        shape = self.n_rx, self.n_tx, self.n_pilots
        return shape if self.symbol_times_s is None else (self.n_symbols, *shape)

    @cached_property
    def _values(self) -> tuple[Any, ...]:
        return tuple(
            () if value is None else (np.ndim(value), *np.ravel(value).tolist())
            for value in (getattr(self, each.name) for each in fields(self))
        )

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Geometry) and self._values == other._values

    @cached_property
    def _hash(self) -> int:
        return hash(self._values)

    def __hash__(self) -> int:
        return self._hash

    def __str__(self) -> str:
        """Short enough for the face of a Companion block."""
        return checks.shape_label(self.shape)

    def __repr__(self) -> str:
        return f"Geometry({self} over {np.ptp(self.pilot_freqs_hz) / 1e6:g} MHz)"


def arguments_of(geometry: Geometry) -> dict[str, Any]:
    """Those that were given, by name."""
    return {each.name: value for each in fields(geometry) if (value := getattr(geometry, each.name)) is not None}


def is_plain(geometry: Geometry) -> bool:
    """Whether it is two lines along x, at one time, with no groups and no squint."""
    return (
        geometry.rx_positions.ndim == geometry.tx_positions.ndim == 1
        and geometry.symbol_times_s is geometry.carrier_hz is geometry.rx_groups is geometry.tx_groups is None
    )


def has_groups(geometry: Geometry) -> bool:
    return geometry.rx_groups is not None or geometry.tx_groups is not None


def has_weights(geometry: Geometry) -> bool:
    return geometry.rx_weights is not None or geometry.tx_weights is not None


class Antennas(NamedTuple):
    positions: Array
    groups: Array | None
    weights: Array | None


def arrays_of(geometry: Geometry) -> tuple[Antennas, Antennas]:
    return (
        Antennas(geometry.rx_positions, geometry.rx_groups, geometry.rx_weights),
        Antennas(geometry.tx_positions, geometry.tx_groups, geometry.tx_weights),
    )


def elements_of(geometry: Geometry) -> Geometry:
    """Without its weights."""
    return replace(geometry, rx_weights=None, tx_weights=None) if has_weights(geometry) else geometry


def at_ports(geometry: Geometry, channel: Array) -> Array:
    """From (..., rx elements, tx elements, frequencies)."""
    if geometry.tx_weights is not None:
        channel = geometry.tx_weights.astype(np.complex64) @ channel
    if geometry.rx_weights is not None:
        channel = (geometry.rx_weights.astype(np.complex64) @ channel.swapaxes(-3, -2)).swapaxes(-3, -2).copy()
    return channel


def group_counts(geometry: Geometry) -> tuple[int, int]:
    rx, tx = (1 if groups is None else len(np.unique(groups)) for groups in (geometry.rx_groups, geometry.tx_groups))
    return rx, tx


def symbol_times(geometry: Geometry) -> Array:
    """In seconds. A frame without any is one symbol, at zero."""
    return np.zeros(1) if geometry.symbol_times_s is None else geometry.symbol_times_s


def side_sizes(geometry: Geometry) -> tuple[int, int, int, int]:
    return geometry.n_rx, geometry.n_tx, geometry.n_pilots, geometry.n_symbols


def _distinct(name: str, values: ArrayLike, limit: int) -> Array:
    vector = checks.real_vector(name, values)
    if not 1 <= len(vector) <= limit:
        raise ValueError(f"{name} must hold 1 to {limit} values, got {len(vector)}")
    if len(np.unique(vector)) != len(vector):
        raise ValueError(f"{name} holds the same value twice")
    return vector

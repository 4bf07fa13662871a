"""A frame as a method sees it: snapshots of the searched axes."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gr_mhomp.model.aperture import Aperture, apertures_of
from gr_mhomp.model.axis import Axis, angle_axis, delay_axis, doppler_axis
from gr_mhomp.model.geometry import (
    MAX_FRAME_SAMPLES,
    PILOTS,
    RX,
    SYMBOLS,
    TX,
    Geometry,
    is_plain,
    side_sizes,
    symbol_times,
)
from gr_mhomp.support.checks import Array

_MOST_STRADDLE = 1.0  # the squared phase from a path to its nearest node; more saves beams, and loses weak paths
_LEAST_STRADDLE = 0.15  # where sidelobes are high, a node must keep more of the main lobe than they reach
_MOST_GROUPS = 64  # each has its own overlaps of all paths
_POINT = Axis(PILOTS, np.zeros(1), 0.0, 0.0, 1.0, 1.0)
"""Stands in for the delay of a single pilot."""


@dataclass(frozen=True, eq=False)
class Side:
    """The receive array, the transmit array, the pilots or the symbols.

    Its groups share the paths and have their own gains. If no axis of it is searched, each sensor is a group.
    """

    frame_axis: int
    sensors: Array
    """(groups, slots): each one's index in the frame, or -1 where a group has none."""
    axes: tuple[Axis, ...] = ()
    aperture: Aperture | None = None

    @property
    def n_groups(self) -> int:
        return len(self.sensors)

    @property
    def n_slots(self) -> int:
        return self.sensors.shape[1]

    @property
    def places(self) -> Array:
        """(axes, slots)"""
        return self.aperture.places if self.aperture else np.array([axis.positions for axis in self.axes])

    @property
    def is_separable(self) -> bool:
        return self.aperture is None or bool(self.aperture.factors)

    def unsearched(self) -> "Side":
        return Side(self.frame_axis, np.sort(self.sensors[self.sensors >= 0])[:, None])


@dataclass(frozen=True, eq=False)
class Layout:
    """Rows run over the groups of the searched sides, then over the other sides, then over the searched slots."""

    geometry: Geometry
    sides: tuple[Side, ...]
    """All four. The last runs along a row."""

    @classmethod
    def of(
        cls, geometry: Geometry, estimate_aoa: bool, estimate_aod: bool, delay_range_s: tuple[float, float] | None
    ) -> "Layout":
        symbols, pilots = (Side(side, np.arange(side_sizes(geometry)[side])[None]) for side in (SYMBOLS, PILOTS))
        if geometry.n_symbols > 1:
            symbols = replace(symbols, axes=(doppler_axis(symbol_times(geometry)),))
        if geometry.n_pilots > 1:
            pilots = replace(pilots, axes=(delay_axis(geometry.pilot_freqs_hz, delay_range_s),))
        rx, tx = map(_array_side, (RX, TX), apertures_of(geometry), (estimate_aoa, estimate_aod))
        layout = cls._sorted(geometry, [symbols, rx, tx, pilots])
        if math.prod(side.sensors.size for side in layout.sides) > MAX_FRAME_SAMPLES:
            raise ValueError(
                f"groups of unlike shapes are padded to one, which takes a frame past {MAX_FRAME_SAMPLES} samples; "
                "use fewer groups, or switch that array's angle off"
            )
        if layout.n_groups > _MOST_GROUPS:
            raise ValueError(
                f"rx_groups and tx_groups make {layout.n_groups} pairs of groups; the limit is {_MOST_GROUPS}"
            )
        return layout

    @classmethod
    def _sorted(cls, geometry: Geometry, sides: list[Side]) -> "Layout":
        """The pilots stay last, except where a plain frame has only one."""
        n_sorted = 4 if is_plain(geometry) else 3
        return cls(geometry, (*sorted(sides[:n_sorted], key=lambda side: bool(side.axes)), *sides[n_sorted:]))

    def for_pursuit(self) -> "Layout":
        """Rows always have an axis. Two symbols cannot part paths, so they are snapshots."""
        if is_plain(self.geometry):
            return self
        sides = [
            side.unsearched() if side.frame_axis == SYMBOLS and side.n_slots == 2 else side for side in self.sides[:3]
        ]
        return self._sorted(self.geometry, [*sides, replace(self.sides[3], axes=self.sides[3].axes or (_POINT,))])

    def side(self, frame_axis: int) -> Side:
        return next(side for side in self.sides if side.frame_axis == frame_axis)

    @property
    def searched(self) -> list[Side]:
        return [side for side in self.sides if side.axes]

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(axis for side in self.sides for axis in side.axes)

    @property
    def n_parameters(self) -> int:
        """Real ones, of a path's place."""
        return sum(min(len(side.axes), 2) for side in self.searched if side.n_slots > 1)

    @property
    def samples_per_path(self) -> float:
        """Complex ones, that its gains and its place take from the noise."""
        return self.n_snapshots + self.n_parameters / 2

    @property
    def atom_size(self) -> int:
        return math.prod(side.n_slots for side in self.searched)

    @property
    def n_groups(self) -> int:
        """Combinations of the searched sides' groups. Each has its own atoms, and a run of the snapshots."""
        return math.prod(side.n_groups for side in self.searched)

    @property
    def n_snapshots(self) -> int:
        return math.prod(side.n_groups for side in self.sides)

    @property
    def row_shape(self) -> tuple[int, int]:
        return len(self.row_sensors), self.sides[3].sensors.size

    @cached_property
    def row_sensors(self) -> Array:
        """(rows, 3): each row's index in the flattened `sensors` of the other three sides."""
        outer = self.sides[:3]
        by_group = sorted(range(3), key=lambda index: not outer[index].axes)
        indices = np.indices([*(outer[index].n_groups for index in by_group), *(side.n_slots for side in outer)])
        flat = [indices[by_group.index(index)] * side.n_slots + indices[3 + index] for index, side in enumerate(outer)]
        return np.ascontiguousarray(np.reshape(flat, (3, -1)).T)

    @cached_property
    def frame_rows(self) -> Array:
        """Each row's index among the frame's pilot vectors, or -1; for a layout whose pilots are last."""
        found = {
            side.frame_axis: side.sensors.ravel()[at] for side, at in zip(self.sides, self.row_sensors.T, strict=False)
        }
        rows = (found[SYMBOLS] * self.geometry.n_rx + found[RX]) * self.geometry.n_tx + found[TX]
        return np.where(np.minimum(found[RX], found[TX]) < 0, -1, rows)

    @cached_property
    def vector_rows(self) -> Array:
        """The other way round: the row of each of the frame's pilot vectors."""
        return np.argsort(self.frame_rows)[-self.geometry.n_vectors :]


def _array_side(frame_axis: int, aperture: Aperture, wanted: bool) -> Side:
    if not (wanted and aperture.n_dims):
        return Side(frame_axis, aperture.elements).unsearched()
    axes = [angle_axis(frame_axis, places) for places in aperture.factors]
    if not axes:
        straddle = np.clip(-0.7 * math.log(aperture.highest_sidelobe + 1e-9), _LEAST_STRADDLE, _MOST_STRADDLE)
        for places, spread in zip(aperture.places, aperture.spreads, strict=True):
            spacing = math.sqrt(straddle / aperture.n_dims) / (math.pi * spread)
            axes.append(Axis(frame_axis, places, -1.0, 1.0, None, min(1 / (12**0.5 * spread), 2.0), spacing))
    return Side(frame_axis, aperture.elements, tuple(axes), aperture)

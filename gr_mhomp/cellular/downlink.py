"""What to listen to, and the frames that it gives."""

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gr_mhomp.cellular.cell import USABLE_BAND, Cell
from gr_mhomp.cellular.lte import signals as lte
from gr_mhomp.cellular.nr import signals as nr
from gr_mhomp.cellular.pilots import Schedule
from gr_mhomp.cellular.search import check_tuning
from gr_mhomp.model.arrays import uniform_array
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.radio.comb import Comb
from gr_mhomp.support import checks

_N_IDS = {"lte": 3 * lte.N_GROUPS, "nr": 3 * nr.N_GROUPS}
_BLOCK_HZ = lte.BLOCK_SUBCARRIERS * lte.SPACING_HZ
_CHANNELS_HZ = (1.4e6, 3e6, 5e6, 10e6, 15e6, 20e6)  # of LTE's widths
_MIDDLE_ID = 1  # its pilots lie between those of the other ids


class Plan(NamedTuple):
    """How one cell fills a downlink's frames."""

    pilots: Schedule
    proof: Schedule | None
    """Further signals that show the timing to be right, if the pilots cannot."""
    columns: slice
    shift_hz: float
    """Of the cell's pilots above the geometry's."""


@dataclass(frozen=True, eq=False)
class Downlink:
    """A base station's signal at a radio. Its `geometry` is known before any cell has been heard.

    Args:
        cell: one of `find_cells`, a cell id, or None for the strongest. The first knows its own standard and spacing.
        standard: "lte" or "nr".
        bandwidth_hz: LTE: the channel's, such as 10e6. By default all that the samples and the cell hold.
        n_ports: LTE: 1, 2 or 4. By default the cell's, or 1 if that is not known.
        subcarrier_spacing_hz: NR: 15e3 or 30e3.
        block_index: NR: the one beam to keep.
        rx_positions, rx_groups: as in a `Geometry`; by default a line at half a wavelength.
    """

    cell: Cell | int | None
    sample_rate_hz: float
    carrier_hz: float
    n_rx: int = 1
    _: KW_ONLY
    standard: str = "lte"
    bandwidth_hz: float | None = None
    n_ports: int | None = None
    subcarrier_spacing_hz: float = 30e3
    block_index: int | None = None
    rx_positions: ArrayLike | None = None
    rx_groups: ArrayLike | None = None

    def __post_init__(self) -> None:
        check_tuning(self.sample_rate_hz, self.carrier_hz)
        if isinstance(self.cell, Cell):
            vars(self).update(standard=self.cell.standard, subcarrier_spacing_hz=self.cell.subcarrier_spacing_hz)
        checks.one_of("standard", self.standard, _N_IDS)
        if self.cell_id is not None:
            checks.whole_number(
                f"the id of an {self.standard.upper()} cell", self.cell_id, 0, _N_IDS[self.standard] - 1
            )
        for name in ("block_index",) if self.standard == "lte" else ("bandwidth_hz", "n_ports"):
            if getattr(self, name) is not None:
                raise ValueError(f"{name} does not apply to {self.standard.upper()}")
        if self.n_ports not in (None, 1, 2, 4):
            raise ValueError(f"n_ports must be 1, 2 or 4, got {self.n_ports!r}")
        if self.bandwidth_hz is not None and checks.finite_number("bandwidth_hz", self.bandwidth_hz) < 6 * _BLOCK_HZ:
            raise ValueError(f"bandwidth_hz is {self.bandwidth_hz:g}, and LTE's narrowest is 1.4e6")
        if self.block_index is not None:
            checks.whole_number("block_index", self.block_index, 0, 7)
        if self.standard == "nr" and self.subcarrier_spacing_hz not in nr.SPACINGS_HZ:
            raise ValueError(f"subcarrier_spacing_hz must be 15e3 or 30e3, got {self.subcarrier_spacing_hz!r}")
        if not self.holds(self.cell.centre_hz - self.carrier_hz if isinstance(self.cell, Cell) else 0.0):
            raise ValueError(
                f"the cell's pilots do not fit into {self.sample_rate_hz:g} samples a second around "
                f"{self.carrier_hz:g} Hz; tune to it, or raise sample_rate_hz"
            )
        if self.geometry.n_rx != self.n_rx:
            raise ValueError(f"rx_positions has {self.geometry.n_rx} entries, but n_rx is {self.n_rx}")

    def __str__(self) -> str:
        """Short enough for the face of a Companion block."""
        return f"{self.standard.upper()}, {self.carrier_hz / 1e6:g} MHz"

    @property
    def cell_id(self) -> int | None:
        return self.cell.cell_id if isinstance(self.cell, Cell) else self.cell

    @property
    def geometry(self) -> Geometry:
        """Pilots count from the cell's centre. Its ports are no array: estimate with `estimate_aod=False`."""
        n_ports = self.n_ports or (self.cell.n_ports if isinstance(self.cell, Cell) else 1)
        return Geometry(
            self._comb.freqs_hz,
            uniform_array("rx", self.n_rx, 0.5) if self.rx_positions is None else self.rx_positions,
            uniform_array("tx", n_ports, 0.5),
            rx_groups=self.rx_groups,
        )

    def holds(self, offset_hz: float) -> bool:
        """Whether the samples hold the pilots of a cell that far from their middle."""
        width_hz = np.ptp(self._comb.freqs_hz)
        return bool(2 * abs(offset_hz) + width_hz <= USABLE_BAND * self.sample_rate_hz)

    def plan(self, cell: Cell) -> Plan:
        """Pilots and ports that the cell lacks stay zero."""
        if self.standard == "nr":
            first, second = (
                [burst for burst in bursts if self.block_index in (None, burst.index)]
                for bursts in nr.block_schedule(cell)
            )
            comb = nr.block_comb(cell.cell_id % 4, cell.subcarrier_spacing_hz)
            return Plan((first, second), None, slice(None), float(comb.freqs_hz[0] - self._comb.freqs_hz[0]))
        n_rb, n_ports = min(self._n_rb, cell.n_rb or self._n_rb), min(self.geometry.n_tx, cell.n_ports)
        spare = (self._n_rb - n_rb) * lte.BLOCK_SUBCARRIERS // 6
        pilots, columns = lte.reference_schedule(cell, n_rb, n_ports), slice(spare, -spare or None)
        shift_hz = pilots[0][0].comb.freqs_hz[0] - self._comb.freqs_hz[spare]
        return Plan(pilots, lte.sync_schedule(cell), columns, float(shift_hz))

    @property
    def _comb(self) -> Comb:
        cell_id = _MIDDLE_ID if self.cell_id is None else self.cell_id
        if self.standard == "nr":
            return nr.block_comb(cell_id % 4, self.subcarrier_spacing_hz)
        return lte.reference_comb(cell_id % 3, self._n_rb)

    @property
    def _n_rb(self) -> int:
        known = self.cell if isinstance(self.cell, Cell) else None
        room_hz = USABLE_BAND * self.sample_rate_hz - 2 * abs(known.centre_hz - self.carrier_hz if known else 0)
        n_rb = min(int(room_hz / _BLOCK_HZ), (known and known.n_rb) or lte.WIDTHS_RB[-1])
        if self.bandwidth_hz:
            n_rb = min(n_rb, round(float(np.interp(self.bandwidth_hz, _CHANNELS_HZ, lte.WIDTHS_RB))))
        return max(n_rb, lte.WIDTHS_RB[0])

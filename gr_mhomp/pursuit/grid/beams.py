"""The start level of a whole frame: beams, which have one node on each outer side, times the line."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gr_mhomp.model.geometry import is_plain
from gr_mhomp.model.layout import Layout, Side
from gr_mhomp.pursuit.grid.start_level import StartLevel
from gr_mhomp.simd.tables import index_rows
from gr_mhomp.support.checks import Array


@dataclass(frozen=True, eq=False)
class SideLevel:
    """Its nodes are all combinations of its axes' nodes, the last changing fastest."""

    side: Side
    levels: tuple[StartLevel, ...]

    @property
    def n_nodes(self) -> int:
        return math.prod(level.n_nodes for level in self.levels)

    @property
    def probe_rows(self) -> int:
        """A value and a slope for each axis, and an even number."""
        return 2 if len(self.levels) == 1 else 4

    @cached_property
    def places(self) -> Array:
        """(axes, slots), in cycles a node."""
        positions = [level.positions for level in self.levels]
        return _combinations(positions) if self.side.is_separable else np.array(positions)

    @cached_property
    def nodes(self) -> Array:
        """(axes, nodes)"""
        return _combinations([level.first_node + np.arange(level.n_nodes) for level in self.levels])

    @cached_property
    def visible(self) -> Array:
        """Whether a unit vector may lie nearest to each node."""
        if len(self.levels) == 1:
            return np.ones(self.n_nodes, bool)
        spacings = np.array([[level.spacing] for level in self.levels])
        nodes = np.array(
            [
                np.minimum(each, level.n_nodes - each) if level.axis.wraps else np.abs(each)
                for each, level in zip(self.nodes, self.levels, strict=True)
            ]
        )
        nearest, furthest = (np.linalg.norm((nodes + half).clip(0) * spacings, axis=0) for half in (-0.5, 0.5))
        return (nearest < 1) & ((furthest > 1) | (len(self.levels) == 2))

    def conjugate_atoms(self) -> Array:
        """(nodes, slots), of unit norm."""
        return np.exp(2j * np.pi * self.nodes.T @ self.places) / math.sqrt(self.side.n_slots)

    @cached_property
    def looks(self) -> float:
        """The independent powers in a mean over its visible nodes."""
        if not self.side.is_separable:
            seen = self.conjugate_atoms()[self.visible]
            return float(len(seen) ** 2 / np.sum(np.abs(seen.T @ seen.conj()) ** 2))
        cells = (min(level.axis.size, max(1.0, level.axis.width / level.axis.cell)) for level in self.levels)
        return max(math.prod(cells) * float(self.visible.mean()), 1.0)


@dataclass(frozen=True, eq=False)
class Grid:
    layout: Layout
    outer: tuple[SideLevel, ...]
    line: StartLevel

    @classmethod
    def of(cls, layout: Layout) -> "Grid":
        outer = [
            SideLevel(side, tuple(StartLevel.of(axis, False) for axis in side.axes)) for side in layout.searched[:-1]
        ]
        return cls(layout, tuple(outer), StartLevel.of(layout.axes[-1], True))

    @property
    def is_general(self) -> bool:
        return not is_plain(self.layout.geometry)

    @property
    def beams_come_first(self) -> bool:
        """Where each outer side's transform is a plain DFT, the beams hold all that the rows do, and half the
        work is saved by forming them before the line is oversampled."""
        return bool(self.outer) and all(
            len(each.levels) == 1
            and (lattice := each.levels[0].lattice) is not None
            and np.array_equal(lattice - lattice[0], np.arange(each.n_nodes))
            for each in self.outer
        )

    @property
    def levels(self) -> list[StartLevel]:
        return [*(level for each in self.outer for level in each.levels), self.line]

    @property
    def beam_nodes(self) -> Array:
        """(beams, S + 1): each beam's node on every outer side."""
        return index_rows([each.n_nodes for each in self.outer])

    @property
    def visible_beams(self) -> Array:
        nodes = self.beam_nodes
        seen = [each.visible[nodes[:, side]] for side, each in enumerate(self.outer)]
        return np.flatnonzero(np.all([np.ones(len(nodes), bool), *seen], axis=0)).astype(np.uint32)

    @property
    def row_slots(self) -> Array:
        """(rows of one snapshot, S + 1): each row's slot on every outer side."""
        return index_rows([each.side.n_slots for each in self.outer])

    @property
    def widest(self) -> int:
        """The most slots or nodes on any outer side."""
        return max((max(each.n_nodes, each.side.n_slots) for each in self.outer), default=1)

    @property
    def tile_rows(self) -> int:
        """Two halves, written in turn, that each hold the rows or beams at any stage between the two."""
        sizes = (
            math.prod(max(level.n_nodes, level.axis.size) for level in each.levels)
            if each.side.is_separable
            else max(each.n_nodes, each.side.n_slots)
            for each in self.outer
        )
        return 2 * self.layout.n_snapshots * math.prod(sizes)

    @property
    def profile_looks(self) -> float:
        """The independent powers that one node of the delay profile averages."""
        return self.layout.n_snapshots * math.prod(each.looks for each in self.outer)


def _combinations(values: list[Array]) -> Array:
    return np.reshape(np.meshgrid(*values, indexing="ij"), (len(values), -1))

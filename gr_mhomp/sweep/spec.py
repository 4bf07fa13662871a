"""What a sweep measures."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gr_mhomp import __version__
from gr_mhomp.method.options import METHODS
from gr_mhomp.model.geometry import Geometry, arguments_of
from gr_mhomp.sim.channels import ChannelModel, Links, Sample, draw_sample
from gr_mhomp.sim.faults import Radio

BASELINES = ("ls", "truncation", "lmmse", "wiener")
BOUNDS = ("known_paths", "cramer_rao")
ALL_METHODS = (*METHODS, *BASELINES, *BOUNDS)


@dataclass(frozen=True)
class Point:
    """One method at one setting. `options` are an estimator's, as (name, value) pairs."""

    method: str
    snr_db: float
    n_samples: int
    options: tuple[tuple[str, Any], ...] = ()


@dataclass(frozen=True, eq=False)
class Scenario:
    """Every method sees the same channels and the same noise."""

    geometry: Geometry
    model: ChannelModel
    seed: int = 0
    snr_spread_db: float = 0.0
    """Each sample's SNR is uniform within this of the point's."""
    faults: tuple[str, ...] = ()
    """Each sample has a radio of its own."""

    def sample(self, index: int) -> Sample:
        radio = (
            Radio.draw(self.faults, self.geometry, np.random.default_rng([self.seed, index, 2]))
            if self.faults
            else None
        )
        return draw_sample(self.fold(index % 2), self.geometry, self.seed, index, radio)

    def snr_offset_db(self, index: int) -> float:
        return self.snr_spread_db * np.random.default_rng([self.seed, index, 1]).uniform(-1, 1)

    def fold(self, parity: int) -> ChannelModel:
        """Samples alternate between the even and the odd links, so that a method can learn from the others."""
        return (
            self.model.subset(slice(parity, None, 2)) if self.can_fold and isinstance(self.model, Links) else self.model
        )

    @property
    def can_fold(self) -> bool:
        return not isinstance(self.model, Links) or len(self.model.starts) > 1

    @cached_property
    def digest(self) -> str:
        model = self.model
        arrays = [*vars(model.paths).values(), model.starts, model.ends] if isinstance(model, Links) else []
        content = [np.asarray(each).tolist() for each in (*arguments_of(self.geometry).values(), *arrays)]
        settings = (
            __version__,
            type(model).__name__ if arrays else repr(model),
            self.seed,
            self.snr_spread_db,
            self.faults,
        )
        return hashlib.sha256(repr((content, settings)).encode()).hexdigest()

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.digest == other.digest

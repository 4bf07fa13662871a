"""The estimator's options, checked once."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from gr_mhomp.model.geometry import SYMBOLS, Geometry
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

METHODS = ("mhomp", "mhomp_plain", "momp", "omp")
DEFAULT_MAX_PATHS = 64
PATH_LIMIT = 256
MAX_BRANCHING = 1024
MAX_STEPS = 32
MAX_THREADS = 64


@dataclass(frozen=True)
class Options:
    """See `Estimator` for their meanings. `steps` has one entry each for rx, tx and the pilots."""

    method: str
    n_paths: int | None
    max_paths: int
    false_alarm: float
    noise_var: float | None
    branching: int
    steps: tuple[int, ...] | None
    delay_range_s: tuple[float, float] | None
    estimate_aoa: bool
    estimate_aod: bool
    threads: int
    strict: bool
    ignore_rx: tuple[int, ...]
    ignore_tx: tuple[int, ...]
    ignore_pilots: tuple[int, ...]
    near_field: bool

    @property
    def path_limit(self) -> int:
        return self.n_paths or self.max_paths

    def steps_along(self, side: int) -> int | None:
        return None if self.steps is None or side == SYMBOLS else self.steps[side]

    def ignored(self, geometry: Geometry) -> list[Array]:
        """Whether each sensor is, on each side of a frame."""
        masks = []
        for name, size in zip(("ignore_rx", "ignore_tx", "ignore_pilots"), geometry.shape[-3:], strict=True):
            mask = np.zeros(size, bool)
            mask[[checks.whole_number(f"an entry of {name}", i, -size, size - 1) for i in getattr(self, name)]] = True
            if mask.any() and size - mask.sum() < (2 if name == "ignore_pilots" else 1):
                raise ValueError(f"{name} leaves {size - mask.sum()} of {size}, too few to estimate from")
            masks.append(mask)
        return [*masks, np.zeros(geometry.n_symbols, bool)]


OPTION_NAMES = tuple(field.name for field in fields(Options))


def checked_options(
    method: str = "mhomp",
    n_paths: int | None = None,
    max_paths: int | None = None,
    false_alarm: float = 0.01,
    noise_var: float | None = None,
    branching: int = 2,
    steps: Any = None,
    delay_range_s: Any = None,
    estimate_aoa: bool = True,
    estimate_aod: bool = True,
    threads: int = 1,
    strict: bool = False,
    ignore_rx: Any = None,
    ignore_tx: Any = None,
    ignore_pilots: Any = None,
    near_field: bool = False,
    **unknown: Any,
) -> Options:
    if unknown:
        raise TypeError(f"unknown option {', '.join(unknown)}; the options are {', '.join(OPTION_NAMES)}")
    if n_paths is not None:
        n_paths = checks.whole_number("n_paths", n_paths, 1, PATH_LIMIT)
    if max_paths is None:
        max_paths = max(DEFAULT_MAX_PATHS, n_paths or 0)
    max_paths = checks.whole_number("max_paths", max_paths, 1, PATH_LIMIT)
    if n_paths is not None and n_paths > max_paths:
        raise ValueError(f"n_paths ({n_paths}) exceeds max_paths ({max_paths})")
    return Options(
        method=checks.one_of("method", method, METHODS),
        n_paths=n_paths,
        max_paths=max_paths,
        false_alarm=checks.finite_number("false_alarm", false_alarm, above=0, below=1),
        noise_var=None if noise_var is None else checks.finite_number("noise_var", noise_var, above=0),
        branching=checks.whole_number("branching", branching, 2, MAX_BRANCHING),
        steps=None if steps is None else _steps_per_axis(steps),
        delay_range_s=None if delay_range_s is None else checks.interval("delay_range_s", delay_range_s),
        estimate_aoa=checks.flag("estimate_aoa", estimate_aoa),
        estimate_aod=checks.flag("estimate_aod", estimate_aod),
        threads=checks.whole_number("threads", threads, 1, MAX_THREADS),
        strict=checks.flag("strict", strict),
        ignore_rx=_indices("ignore_rx", ignore_rx),
        ignore_tx=_indices("ignore_tx", ignore_tx),
        ignore_pilots=_indices("ignore_pilots", ignore_pilots),
        near_field=checks.flag("near_field", near_field),
    )


def _steps_per_axis(steps: Any) -> tuple[int, ...]:
    counts = steps if isinstance(steps, list | tuple | np.ndarray) else [steps] * 3
    if len(counts) != 3:
        raise ValueError(f"steps must be one count or three, for (rx, tx, pilots), got {steps!r}")
    return tuple(checks.whole_number("steps", count, 1, MAX_STEPS) for count in counts)


def _indices(name: str, value: Any) -> tuple[int, ...]:
    """From one index, a list of them or a mask."""
    if value is None:
        return ()
    try:
        entries = np.atleast_1d(sorted(value) if isinstance(value, set | frozenset) else value)
    except (TypeError, ValueError):
        entries = np.array([None])
    if entries.ndim != 1 or (entries.size and entries.dtype.kind not in "biu"):
        raise ValueError(f"{name} must be a list of indices or a mask, got {value!r}")
    return tuple((np.flatnonzero(entries) if entries.dtype == bool else entries).tolist())

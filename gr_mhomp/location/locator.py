"""A position from the paths of several stations, any of which may be wrong."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gr_mhomp.location.smoothing import Smoother
from gr_mhomp.location.stations import Station, Witness, weights_of
from gr_mhomp.model.paths import Paths
from gr_mhomp.support import checks
from gr_mhomp.support.blas import single_threaded_blas
from gr_mhomp.support.checks import Array

_LENGTHS = np.geomspace(0.02, 30, 240)  # along a bearing, in the stations' extent
_N_STARTS, _MOST_STEPS = 8, 30
_APART = 16.0  # squared deviations between two places that are not the same
_LOOSE = 3.0
_RIVAL = 0.2  # of the best place's odds


@dataclass(frozen=True, eq=False)
class Fix:
    position_m: Array
    covariance_m2: Array
    status: str
    """"ok"; "ambiguous", if another place fits about as well; or "undetermined", with NaN for the position."""
    reason: str = ""
    """In words, unless it is "ok"."""


class _Place(NamedTuple):
    log_odds: float
    position_m: Array
    information: Array
    n_constraints: float
    """That agree with it."""


class Locator:
    """Args:
    synchronised: whether transmitter and stations share a clock, so that a delay is a range.
    max_range_m: how far from a station the transmitter can be. It rules out ranges that have wrapped.
    acceleration_m_s2: the transmitter's usual one, for smoothing over time.
    """

    def __init__(
        self,
        stations: Sequence[Station],
        *,
        synchronised: bool = False,
        max_range_m: float | None = None,
        acceleration_m_s2: float = 1.0,
    ) -> None:
        if not isinstance(stations, Sequence) or not stations:
            raise ValueError("stations must be a list of at least one Station")
        for station in stations:
            checks.instance("each of stations", station, Station)
        if len({np.size(station.position_m) for station in stations}) > 1:
            raise ValueError("the stations' positions must all be (x, y), or all (x, y, z)")
        self.stations, self._is_synchronised = tuple(stations), checks.flag("synchronised", synchronised)
        self._origins_m = np.array([station.position_m for station in stations])
        self._extent_m = float(np.linalg.norm(np.ptp(self._origins_m, axis=0))) or 1.0
        self._max_range_m = (
            math.inf if max_range_m is None else checks.finite_number("max_range_m", max_range_m, above=0)
        )
        self._smoother = Smoother(checks.finite_number("acceleration_m_s2", acceleration_m_s2, above=0))

    def locate(self, paths: Sequence[Paths | None], time_s: float | None = None) -> Fix:
        """From one `Paths` for each station, or None where it heard nothing. With `time_s`, fixes are smoothed."""
        if isinstance(paths, Paths) or len(paths) != len(self.stations):
            raise ValueError(f"give a list with the paths of each of the {len(self.stations)} stations")
        witnesses = [self._witness(index, each) for index, each in enumerate(paths) if each is not None]
        with single_threaded_blas():
            fix = self._fix([witness for witness in witnesses if len(witness.chances)])
        if time_s is None or fix.status != "ok":
            return fix
        position_m, covariance_m2 = self._smoother.update(
            checks.finite_number("time_s", time_s), fix.position_m, fix.covariance_m2
        )
        return replace(fix, position_m=position_m, covariance_m2=covariance_m2)

    def _witness(self, index: int, paths: Paths) -> Witness:
        checks.instance(f"the paths of station {index}", paths, Paths)
        try:
            return Witness(self.stations[index], paths, self._is_synchronised)
        except ValueError as error:
            raise ValueError(f"station {index} does not match its paths: {error}") from None

    def _fix(self, witnesses: list[Witness]) -> Fix:
        n_dims, n_known = self._origins_m.shape[1], sum(witness.n_constraints for witness in witnesses)
        if n_known < n_dims:
            return _undetermined(n_dims, f"{n_dims} angles or ranges are needed, and the stations give {n_known}")
        places = self._places(witnesses)
        if (
            not places or places[0].n_constraints < n_known - 0.5
        ):  # a station is wrong, or all are less sure than they say
            loose = self._places([witness.loosened(_LOOSE) for witness in witnesses])
            places = max(places, loose, key=lambda found: found[0].log_odds if found else -math.inf)
        if not places:
            return _undetermined(n_dims, "the stations' bearings do not cross, or only along one line")
        ties = [place for place in places if place.log_odds > places[0].log_odds - 0.1]
        best = min(ties, key=lambda place: self._nearest_m(place.position_m))
        covariance_m2, rivals = np.linalg.inv(best.information), list[_Place]()
        for place in places:
            if all(_squared_deviations(place, other) > _APART for other in (best, *rivals)):
                rivals.append(place)
        odds = [math.exp(rival.log_odds - best.log_odds) for rival in rivals]
        if not rivals or odds[0] < _RIVAL:
            return Fix(best.position_m, covariance_m2, "ok")
        offsets_m = np.array([rival.position_m - best.position_m for rival in rivals])
        covariance_m2 += offsets_m.T * odds @ offsets_m / (1 + sum(odds))
        other = ", ".join(f"{value:.1f}" for value in rivals[0].position_m)
        wraps = any(w.has_range and np.linalg.norm(offsets_m[0]) > 0.9 * w.station.wrap_m for w in witnesses)
        cause = "a delay may have wrapped round its window, so give max_range_m: " * wraps
        return Fix(best.position_m, covariance_m2, "ambiguous", f"{cause}({other}) fits about as well")

    def _places(self, witnesses: list[Witness]) -> list[_Place]:
        """Those that the stations determine, likeliest first."""
        places = sorted(
            (_climb(witnesses, start) for start in self._starts(witnesses)), key=lambda place: -place.log_odds
        )
        return [each for each in places if each.n_constraints > len(each.position_m) - 0.5 and self._is_in_reach(each)]

    def _starts(self, witnesses: list[Witness]) -> list[Array]:
        """The best places along the stations' paths that owe that to different paths, or lie far apart."""
        wraps_m = [witness.station.wrap_m for witness in witnesses if witness.has_range]
        farthest_m = min(self._max_range_m, max([self._extent_m * _LENGTHS[-1], *(4 * each for each in wraps_m)]))
        lengths_m = self._extent_m * _LENGTHS[self._extent_m * _LENGTHS < farthest_m]
        places_m = np.concatenate([witness.places_m(lengths_m, farthest_m) for witness in witnesses])
        scores, starts = sum(_log_odds(witness, places_m) for witness in witnesses), list[Array]()
        while len(starts) < _N_STARTS and np.size(scores) and np.max(scores) > 0:
            starts.append(places_m[np.argmax(scores)])
            scores *= np.linalg.norm(places_m - starts[-1], axis=1) > 0.15 * self._nearest_m(starts[-1])
        return starts

    def _nearest_m(self, position_m: Array) -> float:
        return float(np.linalg.norm(self._origins_m - position_m, axis=1).min())

    def _is_in_reach(self, place: _Place) -> bool:
        """And whether its longest deviation is short of its distance."""
        nearest_m = self._nearest_m(place.position_m)
        return nearest_m < self._max_range_m and np.linalg.eigvalsh(place.information)[0] * nearest_m**2 > 4


def _undetermined(n_dims: int, reason: str) -> Fix:
    return Fix(np.full(n_dims, np.nan), np.diag(np.full(n_dims, np.inf)), "undetermined", reason)


def _squared_deviations(place: _Place, other: _Place) -> float:
    offset_m = place.position_m - other.position_m
    return float(offset_m @ other.information @ offset_m)


def _log_odds(witness: Witness, places_m: Array) -> Array:
    stds = witness.stds_at(places_m)
    return np.log1p(witness.odds(witness.misfits(places_m, stds), stds).sum(axis=1))


def _climb(witnesses: list[Witness], position_m: Array) -> _Place:
    """Least squares, reweighted by which paths are direct."""
    nudges_m = 1e-4 * np.eye(len(position_m) + 1, len(position_m), -1)
    for _ in range(_MOST_STEPS):
        information, pull = 1e-12 * np.eye(len(position_m)), np.zeros(len(position_m))
        log_odds = n_constraints = squares = 0.0
        for witness in witnesses:
            stds = witness.stds_at(position_m[None])
            misfits = witness.misfits(position_m + nudges_m, stds)
            odds = witness.odds(misfits[:1], stds)[0]
            weights = (odds / (1 + odds.sum()))[:, None] * weights_of(misfits[0])
            slopes = ((misfits[1:] - misfits[0]) / 1e-4).reshape(len(position_m), -1)
            information += slopes * weights.ravel() @ slopes.T
            pull -= slopes @ (weights * misfits[0]).ravel()
            log_odds, squares = log_odds + math.log1p(odds.sum()), squares + np.sum(weights * misfits[0] ** 2)
            n_constraints += witness.n_constraints * odds.sum() / (1 + odds.sum())
        step_m = np.linalg.solve(information + 1e-9 * information.trace() * np.eye(len(pull)), pull)
        position_m = position_m + step_m
        if step_m @ pull < 1e-3:
            break
    scatter = max(squares / max(n_constraints - len(position_m), 1), 1.25)  # that they fit exactly proves nothing
    return _Place(log_odds, position_m, information / scatter, n_constraints)

"""A station, and what its paths say of any place."""

import copy
import math
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import speed_of_light

from gr_mhomp.model.aperture import apertures_of
from gr_mhomp.model.axis import ambiguity_period, resolution
from gr_mhomp.model.geometry import RX, Geometry
from gr_mhomp.model.paths import Paths, unit_vectors
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

_MOST_PATHS = 12
_IN_SIGHT = 0.8  # the chance that the first true path is the direct one
_SUREST = 0.99  # that a listed path is true
_SURE_AMPLITUDE = 0.15  # of the strongest path's; a weaker one before it may be a sidelobe or scattering
_TAILS = 4.0  # Student's degrees of freedom: echoes beside the direct path bend it now and then


@dataclass(frozen=True, eq=False)
class Station:
    """A receive array at a known place.

    Args:
        position_m: (x, y), or (x, y, z) to locate in three dimensions.
        yaw_rad: turns the array's +x toward +y. A line hears the half-plane of its own +y.
        angle_std_rad, delay_std_s, position_std_m: errors that the paths' own deviations leave out: the survey's.
    """

    geometry: Geometry
    position_m: ArrayLike
    yaw_rad: float = 0.0
    _: KW_ONLY
    angle_std_rad: float = math.radians(0.5)
    delay_std_s: float = 1e-9
    position_std_m: float = 0.05

    def __post_init__(self) -> None:
        checks.instance("geometry", self.geometry, Geometry)
        vars(self)["position_m"] = position_m = checks.real_vector("position_m", self.position_m)
        if len(position_m) not in (2, 3):
            raise ValueError(f"position_m must be (x, y) or (x, y, z), got {len(position_m)} values")
        checks.finite_number("yaw_rad", self.yaw_rad)
        checks.finite_number("angle_std_rad", self.angle_std_rad, above=0)
        checks.finite_number("delay_std_s", self.delay_std_s, above=0)
        checks.finite_number("position_std_m", self.position_std_m, above=0)

    @property
    def wrap_m(self) -> float:
        """The length after which its delays repeat."""
        freqs_hz = self.geometry.pilot_freqs_hz
        return speed_of_light * ambiguity_period(freqs_hz) if len(freqs_hz) > 1 else math.inf


class Witness:
    """At most one of a station's paths is the direct one, and the earliest is the likeliest."""

    def __init__(self, station: Station, paths: Paths, is_synchronised: bool) -> None:
        self.station, self._origin_m = station, np.asarray(station.position_m)
        cosine = math.cos(station.yaw_rad)
        sine = math.sin(station.yaw_rad)
        aperture = apertures_of(station.geometry)[RX]
        self._to_array = np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])[:, : len(self._origin_m)]
        self._is_line, self._normal = aperture.n_dims == 1, aperture.normal
        paths = paths[np.argsort(-np.abs(paths.gain), kind="stable")[:_MOST_PATHS]]
        if aperture.n_dims < 2 and np.isfinite(paths.rx_azimuth_rad).any():
            raise ValueError("its paths have azimuths, which its line cannot give")
        if aperture.n_dims > 1 and np.isnan(paths.rx_azimuth_rad).all() and np.isfinite(paths.aoa_rad).any():
            raise ValueError("its paths are a line's, but its array is none")
        paths = _with_close_ones_merged(paths, station.geometry)
        self._kinds = ["aoa"] if self._is_line else ["rx_azimuth", "rx_elevation"][: len(self._origin_m) - 1]
        self._kinds = [kind for kind in self._kinds if np.isfinite(getattr(paths, f"{kind}_rad")).any()]
        values = [getattr(paths, f"{kind}_rad") for kind in self._kinds]
        stds = [np.hypot(np.nan_to_num(getattr(paths, f"{k}_std_rad")), station.angle_std_rad) for k in self._kinds]
        periods = [2 * math.pi] * len(values)
        self.has_range = is_synchronised and math.isfinite(station.wrap_m) and len(paths) > 0
        if self.has_range:
            values.append(speed_of_light * paths.delay_s)
            stds.append(speed_of_light * np.hypot(np.nan_to_num(paths.delay_std_s), station.delay_std_s))
            periods.append(station.wrap_m)
        self._values, self._stds = (np.reshape(each, (len(periods), len(paths))).T for each in (values, stds))
        self._periods, self.n_constraints = np.array(periods), len(periods)
        usable = np.isfinite(self._values + self._stds).all(axis=1) & bool(periods)
        self._values, self._stds = self._values[usable], self._stds[usable]
        self.chances = _chances_of_being_direct(paths[usable], station.wrap_m / speed_of_light)

    @property
    def bearing_rad(self) -> float:
        """Of its likeliest direct path, on the map."""
        if not (self._kinds and len(self.chances)):
            return math.nan
        angle_rad = self._values[self.chances.argmax(), 0]
        return float(self.station.yaw_rad + (math.pi - angle_rad if self._is_line else angle_rad))

    def loosened(self, factor: float) -> "Witness":
        """With that many times its deviations."""
        other = copy.copy(self)
        other._stds = self._stds * factor
        return other

    def stds_at(self, places_m: Array) -> Array:
        """(places, paths, constraints). The nearer a place is, the more the station's own error turns its bearing."""
        length_m = np.linalg.norm(places_m - self._origin_m, axis=1)[:, None, None] + self.station.position_std_m
        is_angle = np.arange(self.n_constraints) < len(self._kinds)
        return np.hypot(self._stds, self.station.position_std_m / np.where(is_angle, length_m, 1))

    def misfits(self, places_m: Array, stds: Array) -> Array:
        """(places, paths, constraints), in deviations."""
        offsets_m = (places_m - self._origin_m) @ self._to_array.T
        length_m = np.linalg.norm(offsets_m, axis=1) + 1e-12
        x, y, z = offsets_m.T
        expected = {
            "aoa": np.arctan2(np.copysign(np.hypot(y, z), y), -x),
            "rx_azimuth": np.arctan2(y, x),
            "rx_elevation": np.arcsin((np.abs(z) if abs(self._normal[2]) > 0.99 else z) / length_m),
        }
        columns = [expected[kind] for kind in self._kinds] + [length_m] * self.has_range
        errors = np.reshape(columns, (self.n_constraints, len(places_m))).T[:, None] - self._values
        return (errors - self._periods * np.rint(errors / self._periods)) / stds

    def odds(self, misfits: Array, stds: Array) -> Array:
        """(places, paths): that each is the direct one, against that none is."""
        density = 0.375 * (1 + misfits**2 / _TAILS) ** (-(_TAILS + 1) / 2) / stds  # Student's
        ranges = (
            np.where(np.isin(self._kinds + ["range"] * self.has_range, ("aoa", "rx_elevation")), 0.5, 1) * self._periods
        )
        return np.prod(density * ranges, axis=2) * self.chances / (1 - self.chances.sum())

    def places_m(self, lengths_m: Array, farthest_m: float) -> Array:
        """Along each path: at those distances, or at the ones that its delay allows."""
        found = [np.empty((0, len(self._origin_m)))]
        for values in self._values[np.argsort(-self.chances)[:4]]:
            if self.has_range:
                lengths_m = np.arange(values[-1] % self.station.wrap_m, farthest_m, self.station.wrap_m)[:64]
            toward = self._directions(dict(zip(self._kinds, values, strict=False))).T @ self._to_array
            found.append(self._origin_m + (toward[:, None] * lengths_m[:, None]).reshape(-1, len(self._origin_m)))
        return np.concatenate(found)

    def _directions(self, angles_rad: dict[str, float]) -> Array:
        """(3, any): all that those angles allow."""
        is_flat = len(self._origin_m) == 2
        if "aoa" in angles_rad:
            roll, aoa = np.zeros(1) if is_flat else np.linspace(-1.55, 1.55, 63), angles_rad["aoa"]
            return np.array([0 * roll - math.cos(aoa), np.cos(roll) * math.sin(aoa), np.sin(roll) * math.sin(aoa)])
        azimuths = [angles_rad["rx_azimuth"]] if angles_rad else np.linspace(-math.pi, math.pi, 360, endpoint=False)
        up = angles_rad.get("rx_elevation")
        elevations = [0.0] if is_flat else np.linspace(-1.5, 1.5, 31) if up is None else [up, -up]
        return unit_vectors(*np.reshape(np.meshgrid(azimuths, elevations), (2, -1)))


def weights_of(misfits: Array) -> Array:
    """Of each misfit in a least-squares step toward Student's maximum."""
    return (_TAILS + 1) / (_TAILS + misfits**2)


def _chances_of_being_direct(paths: Paths, period_s: float) -> Array:
    """Paths are strongest first, which also orders those that lie within their deviations of each other."""
    if not len(paths):
        return np.empty(0)
    late_s = np.nan_to_num(paths.delay_s - paths.delay_s[0])
    if math.isfinite(period_s):  # each station's clock may have wrapped them round the window
        late_s += period_s * (1.0 * (late_s < -period_s / 2) - (late_s > period_s * 7 / 8))
    order = np.argsort(late_s + 2 * np.nan_to_num(paths.delay_std_s), kind="stable")
    is_real = _SUREST * np.minimum(np.abs(paths.gain[order]) / (_SURE_AMPLITUDE * abs(paths.gain[0]) + 1e-300), 1)
    chances = np.empty(len(paths))
    chances[order] = _IN_SIGHT * is_real * np.r_[1, np.cumprod(1 - is_real)[:-1]]
    return chances


def _with_close_ones_merged(paths: Paths, geometry: Geometry) -> Paths:
    """A near or scattered wave may be listed as two within one cell. Their mean is better than either."""
    if geometry.n_pilots == 1 or not np.isfinite(paths.aoa_rad).all() or np.isfinite(paths.rx_azimuth_rad).any():
        return paths
    cosines, powers = np.cos(paths.aoa_rad), np.abs(paths.gain) ** 2 + 1e-300
    weights = powers * (
        (np.abs(paths.delay_s - paths.delay_s[:, None]) < resolution(geometry.pilot_freqs_hz) / 2)
        & (np.abs(cosines - cosines[:, None]) * np.ptp(apertures_of(geometry)[RX].places) < 0.5)
    )
    weights /= weights.sum(axis=1, keepdims=True)
    mean_rad = weights @ paths.aoa_rad
    spread_rad = np.sqrt(np.sum(weights * (paths.aoa_rad - mean_rad[:, None]) ** 2, axis=1))
    return replace(paths, aoa_rad=mean_rad, aoa_std_rad=np.hypot(np.nan_to_num(paths.aoa_std_rad), spread_rad))

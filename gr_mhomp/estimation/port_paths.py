"""From a geometry and a frame to the pursuit behind the matrices, and from its result to `Paths`."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gr_mhomp.estimation.estimate import Estimate
from gr_mhomp.method.options import Options
from gr_mhomp.method.stopping import detection_thresholds, path_capacity
from gr_mhomp.method.taps import Taps
from gr_mhomp.model.aperture import apertures_of
from gr_mhomp.model.arrays import group_indices, in_space
from gr_mhomp.model.geometry import PILOTS, RX, SYMBOLS, TX, Geometry, arrays_of, elements_of, has_groups
from gr_mhomp.model.layout import Layout
from gr_mhomp.model.paths import BASIC, DIRECTIONS, RANGES, Paths, directions
from gr_mhomp.ports.factors import Factor, Flat, Ramp, Waves, members_of
from gr_mhomp.ports.fit import Band, Model
from gr_mhomp.ports.noise import Noise
from gr_mhomp.ports.search import Found, Rules, pursue
from gr_mhomp.support.checks import Array

_ONE = np.ones((1, 1), complex)
_ZOOMS_RAD = 0.03, 0.008, 0.0  # round the best node, which is up to half a step off
_ONE_WAVE = 0.3  # of an interferer: a wave that explains less does not tell where it is


class Listed(NamedTuple):
    paths: Paths
    channel: Array
    taps: Taps
    noise_var: float
    strays: dict[str, Array]
    parameters: Array


class PortPaths:
    """An array without weights whose angle is not sought has its elements as snapshots."""

    def __init__(self, geometry: Geometry, options: Options) -> None:
        self._geometry, self._options, self._arrays = geometry, options, arrays_of(geometry)
        layout = Layout.of(elements_of(geometry), options.estimate_aoa, options.estimate_aod, options.delay_range_s)
        self._is_free = [not layout.side(side).axes and self._arrays[side].weights is None for side in (RX, TX)]
        symbols, pilots = (
            Ramp(*each.axes) if each.axes else Flat(_ONE) for each in map(layout.side, (SYMBOLS, PILOTS))
        )
        self._factors: list[Factor] = [symbols, self._factor(layout, RX), self._factor(layout, TX), pilots]
        self._grids = [each.vectors(each.grid)[:, 0] for each in self._factors[:3]]
        self._threshold = float(detection_thresholds(layout, replace(options, noise_var=1.0))[0])
        self._capacity = min(path_capacity(layout, options), max(math.prod(geometry.shape) // 3, 1))

    def _factor(self, layout: Layout, side: int) -> Factor:
        positions, groups, _ = self._arrays[side]
        if layout.side(side).axes:
            return Waves(positions, groups, apertures_of(self._geometry)[side], self._options.near_field)
        return Flat(_ONE if self._is_free[side] else members_of(group_indices(groups, len(positions))))

    def find(
        self, frame: Array, noises: list[Noise], free: Estimate, is_noise_known: bool, start: Array | None = None
    ) -> Listed:
        """The frame is (symbols, rx, tx, pilots). The faults of `free` tell of the band and of the symbols."""
        is_live = frame.any(axis=(0, 1, 3))
        band, symbols = (
            each if len(each) else np.ones(size)
            for each, size in ((free.faults.band_response, frame.shape[3]), (free.faults.symbol_gains, len(frame)))
        )
        is_good = np.isin(np.arange(len(frame)), free.faults.bad_symbols, invert=True)
        whole = Band(frame, symbols, self._matrix(RX), self._matrix(TX), band)
        bands = [self._band(whole, noise, noises[0], is_good, is_live) for noise in noises]
        model, options = Model(self._factors, bands, self._grids), self._options
        rules = Rules(
            self._threshold,
            self._capacity,
            fixed_count=bool(options.n_paths),
            may_stray=is_noise_known and not options.strict,
            scatters=free.status == "diffuse" and not options.strict,
            spare=None if is_noise_known else float(np.count_nonzero(frame)),
        )
        found = pursue(model, rules, start)
        if self._is_free[RX]:
            found = self._coloured(found, np.linalg.pinv(noises[0].whitener, hermitian=True))
        gains, pilots = model.taps(found.fit, whole)
        gains, paths = self._as_frames(gains), self._paths_of(model, found)
        at_carrier = gains.reshape(len(gains), math.prod(frame.shape[:3])) * self._at_zero(model, found, 3)[:, None]
        taps = Taps(paths.delay_s, np.tile([-np.inf, np.inf], (len(paths), 1)), at_carrier)
        noise_var = min(each.floor for each in noises)
        if not is_noise_known:
            noise_var *= np.sum(np.abs(found.residuals[0]) ** 2) / max(frame.size - 1.5 * len(paths), 0.5)
        strays = {
            name: np.array([math.sqrt(variance), 0], np.float32)
            for name, variance in zip(("rx_stray", "tx_stray"), found.strays.variances, strict=True)
            if variance
        }
        strongest_first = paths[np.argsort(-np.abs(paths.gain), kind="stable")]
        return Listed(
            strongest_first, np.tensordot(gains, pilots, (0, 0)), taps, noise_var, strays, found.fit.parameters
        )

    def _matrix(self, side: int) -> Array:
        positions, _, weights = self._arrays[side]
        return _ONE if self._is_free[side] else np.eye(len(positions)) if weights is None else weights

    def _band(self, whole: Band, noise: Noise, loudest: Noise, is_good: Array, is_live: Array) -> Band:
        """Snapshots must be the same in all bands, so free receive elements are whitened for the loudest."""
        whitener = (loudest if self._is_free[RX] else noise).whitener
        frame = whole.samples * noise.pilots * is_good[:, None, None, None]
        white = (whitener @ frame.reshape(*frame.shape[:2], -1)).reshape(frame.shape)
        rx, tx = whole.rx if self._is_free[RX] else whitener @ whole.rx, whole.tx
        tx = tx if self._is_free[TX] else tx * is_live[:, None]
        return Band(self._as_snapshots(white), whole.symbols * is_good, rx, tx, whole.pilots * noise.pilots)

    def _sizes(self) -> tuple[int, ...]:
        """The snapshots of both arrays, the symbols, and the ports of both."""
        counts = self._geometry.n_rx, self._geometry.n_tx
        snapshots = [count if is_free else 1 for count, is_free in zip(counts, self._is_free, strict=True)]
        return *snapshots, self._geometry.n_symbols, counts[RX] // snapshots[RX], counts[TX] // snapshots[TX]

    def _as_snapshots(self, frame: Array) -> Array:
        rx, tx, symbols, rx_ports, tx_ports = self._sizes()
        split = frame.reshape(symbols, rx, rx_ports, tx, tx_ports, -1).transpose(1, 3, 0, 2, 4, 5)
        return split.reshape(rx * tx, symbols, rx_ports, tx_ports, -1)

    def _as_frames(self, gains: Array) -> Array:
        """(paths, symbols, rx, tx)"""
        split = gains.reshape(len(gains), *self._sizes()).transpose(0, 3, 1, 4, 2, 5)
        return split.reshape(len(gains), self._geometry.n_symbols, *self._geometry.shape[-3:-1])

    def _coloured(self, found: Found, colouring: Array) -> Found:
        gains = found.fit.gains
        by_port = colouring @ gains.reshape(*gains.shape[:2], *self._sizes()[:2])
        return found._replace(fit=found.fit._replace(gains=by_port.reshape(gains.shape)))

    def _at_zero(self, model: Model, found: Found, side: int) -> Array:
        factor, parameters = self._factors[side], found.fit.parameters[:, model.columns[side]]
        return factor.at_zero(parameters) if isinstance(factor, Ramp) else np.ones(len(parameters))

    def _paths_of(self, model: Model, found: Found) -> Paths:
        """In the fit's order."""
        fit, count, size = found.fit, *found.fit.parameters.shape
        inverse = np.linalg.inv(fit.curvature + np.diag(1e-12 * fit.own_curvature + 1e-3))
        covariances = np.einsum("apbp->pab", inverse.reshape(size, count, size, count)) / 2
        fields: dict[str, Any] = dict.fromkeys(BASIC[:2], np.full(count, np.nan)) | {"delay_s": np.zeros(count)}
        for side, (factor, own) in enumerate(zip(self._factors, model.columns, strict=True)):
            levels = found.levels.copy()
            if side in (1, 2):
                levels += found.strays.variances[side - 1] * fit.energies / model.bands[0].samples.shape[1 + side]
            values, spread = fit.parameters[:, own], covariances[:, own, own] * levels[:, None, None]
            if isinstance(factor, Waves) and count:
                fields |= factor.fronts.fields(side - 1, values, spread)
            elif isinstance(factor, Ramp):
                names = ("delay_s", "delay_std_s") if side else ("doppler_hz", "doppler_std_hz")
                cell = factor.axis.cell
                deviations = np.minimum(np.sqrt(np.abs(spread[:, 0, 0])) * cell, factor.axis.width / 2)
                fields |= dict(zip(names, (values[:, 0] * cell * (1 if side else -1), deviations), strict=True))
        fields = {name: values for name, values in fields.items() if self._options.near_field or name not in RANGES}
        return self._with_gains(model, found, Paths(gain=np.zeros(count, complex), **fields))

    def _with_gains(self, model: Model, found: Found, paths: Paths) -> Paths:
        """At position 0. One that stands for several has their RMS size, and the first one's phase."""
        vectors, sizes = model.vectors(found.fit.parameters), self._sizes()
        gains = found.fit.gains.reshape(len(paths), vectors[1].shape[2], vectors[2].shape[2], *sizes[:2])
        gains = gains.transpose(0, 1, 3, 2, 4).reshape(len(paths), gains.shape[1] * sizes[0], gains.shape[2] * sizes[1])
        gains = gains * (self._at_zero(model, found, 0) * self._at_zero(model, found, 3))[:, None, None]
        for side, (positions, groups, _) in enumerate(self._arrays):
            members, factor = members_of(group_indices(groups, len(positions))).real, self._factors[1 + side]
            firsts, own = members.argmax(axis=1), np.moveaxis(gains, 1 + side, -1)
            if self._is_free[side]:
                own = np.sqrt(np.abs(own) ** 2 @ members.T / members.sum(axis=1)) * np.exp(
                    1j * np.angle(own[..., firsts])
                )
            elif isinstance(factor, Waves) and self._options.near_field:
                own = own * factor.fronts.at_origin(found.fit.parameters[:, model.columns[1 + side]])[:, None, None]
            else:
                cycles = np.nan_to_num(directions(paths, side)).T @ in_space(positions)[firsts].T
                own = own * (vectors[1 + side][:, 0].sum(axis=1)[:, firsts] * np.exp(-2j * np.pi * cycles))[:, None]
            gains = np.moveaxis(own, -1, 1 + side)
        pooled = np.sqrt(np.mean(np.abs(gains) ** 2, axis=(1, 2))) * np.exp(1j * np.angle(gains[:, 0, 0]))
        return replace(paths, gain=pooled, group_gain=gains if has_groups(self._geometry) else None)

    def direction_of(self, covariance: Array) -> tuple[float, float]:
        """Of its strongest wave: a line's angle, or an azimuth and an elevation. NaN where the array does not tell."""
        factor = self._factors[1]
        if not isinstance(factor, Waves):
            return math.nan, math.nan
        place, matrix = factor.grid, self._matrix(RX)
        for reach in _ZOOMS_RAD:
            heard = (self._grids[1] if place is factor.grid else factor.vectors(place)[:, 0]) @ matrix.T
            powers = np.sum(
                np.sum(heard.conj() @ covariance * heard, axis=2).real / (np.sum(np.abs(heard) ** 2, axis=2) + 1e-300),
                axis=1,
            )
            best = place[[powers.argmax()]]
            place = best + reach * (np.indices([5] * factor.n_parameters).reshape(factor.n_parameters, -1).T / 2 - 1)
        if powers.max() < _ONE_WAVE * covariance.trace().real:
            return math.nan, math.nan
        fields = factor.fronts.fields(RX, best, np.ones((1, factor.n_parameters, factor.n_parameters)))
        names = DIRECTIONS[RX][:2] if DIRECTIONS[RX][0] in fields else (BASIC[RX], "")
        angle_rad, elevation_rad = (float(fields.get(name, [math.nan])[0]) for name in names)
        return angle_rad, elevation_rad

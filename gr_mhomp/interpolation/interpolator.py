"""A channel that its paths make is theirs anywhere. Any other is that of its taps, filtered over time."""

import functools
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gr_mhomp.interpolation.from_paths import Targets, with_free_gains, write_paths
from gr_mhomp.interpolation.over_time import TimeFilter, filter_time
from gr_mhomp.method.taps import Taps, TapSum, write_taps
from gr_mhomp.model.axis import resolution
from gr_mhomp.model.faults import Faults
from gr_mhomp.model.geometry import Geometry, has_weights, symbol_times
from gr_mhomp.model.paths import Paths, channel_of
from gr_mhomp.support import checks
from gr_mhomp.support.blas import single_threaded_blas
from gr_mhomp.support.checks import Array

_DOMINANT = 0.01  # of the channel's power; weaker paths in rich scattering are right only on the symbols
_ALONE_CELLS = 2.0
_STRAIGHT_CYCLES = 0.15  # between two symbols: paths whose turns differ by less are followed as one

Room = TypeVar("Room")


class _Pool(Generic[Room]):
    """Tables with working memory: built when first needed, and once more for each thread that needs them at once."""

    def __init__(self, make: Callable[[], Room]) -> None:
        self._make, self._idle = make, list[Room]()

    def run(self, work: Callable[..., None], *arguments: object) -> None:
        try:
            room = self._idle.pop()
        except IndexError:
            room = self._make()
        work(room, *arguments)
        self._idle.append(room)


class _Places:
    """Frequencies and times at which paths are evaluated."""

    def __init__(self, geometry: Geometry, freqs_hz: Array, times_s: Array) -> None:
        self.freqs_hz, self.times_s = freqs_hz, times_s
        self.shape = len(times_s), geometry.n_rx, geometry.n_tx, len(freqs_hz)
        self.targets = _Pool(lambda: Targets.of(geometry, freqs_hz, times_s))


class Interpolator:
    """Gives (times, n_rx, n_tx, frequencies), or without `times_s` the shape of a frame. Threads may share one."""

    def __init__(self, geometry: Geometry, freqs_hz: Array, times_s: Array | None) -> None:
        self._geometry, self._freqs_hz = geometry, freqs_hz
        self._symbols_s = symbols_s = symbol_times(geometry)
        self._times_s = wanted_s = symbols_s if times_s is None else times_s
        self._frame_shape = geometry.n_symbols, *geometry.shape[-3:]
        self._shape = len(wanted_s), geometry.n_rx, geometry.n_tx, len(freqs_hz)
        self.shape = self._shape[1:] if times_s is None and geometry.symbol_times_s is None else self._shape
        self._moves = geometry.n_symbols > 1 and not np.array_equal(wanted_s, symbols_s)
        self._on_pilots = _Places(geometry, geometry.pilot_freqs_hz, symbols_s)
        self._on_symbols, self._wanted = _Places(geometry, freqs_hz, symbols_s), _Places(geometry, freqs_hz, wanted_s)
        self._band = _Pool(lambda: TapSum.of(freqs_hz))
        self._time = _Pool(lambda: TimeFilter.of(symbols_s, wanted_s))
        self._cell_s = resolution(geometry.pilot_freqs_hz) if geometry.n_pilots > 1 else 0.0
        self._is_near_pair = geometry.n_symbols == 2 and bool(
            np.all(np.abs(wanted_s - symbols_s.mean()) <= 1.001 * np.ptp(symbols_s))
        )

    def __call__(self, channel: Array, paths: Paths, faults: Faults, taps: Taps | None, diffuse: bool) -> Array:
        frame = np.ascontiguousarray(channel, np.complex64).reshape(self._frame_shape)
        band, symbols = faults.band_response, faults.symbol_gains[:, None, None, None]
        frame = frame / band if len(band) else frame
        dense = self._across_band(frame, taps) if taps is not None or diffuse else None
        if len(symbols):
            frame, dense = frame / symbols, None if dense is None else dense / symbols

        chains = _chains(self._geometry, paths, faults) if dense is None or self._moves else []
        result = (
            self._of_paths(frame, paths, chains, self._wanted)
            if dense is None
            else self._over_time(frame, dense, paths, chains)
        )
        if len(band):
            result *= response_at(self._geometry.pilot_freqs_hz, band, self._freqs_hz)
        if len(symbols):
            result *= response_at(self._symbols_s, symbols.ravel(), self._times_s)[:, None, None, None]
        return result.reshape(self.shape)

    def _across_band(self, frame: Array, taps: Taps | None) -> Array:
        """At the symbols' own times. One pilot has no taps: its channel is the same at all frequencies."""
        dense = np.empty((*frame.shape[:3], len(self._freqs_hz)), np.complex64)
        if taps is None:
            dense[:] = frame[..., :1]
        else:
            self._band.run(write_taps, *taps, dense.reshape(self._geometry.n_vectors, len(self._freqs_hz)))
        return dense

    def _over_time(self, frame: Array, dense: Array, paths: Paths, chains: list[Array | None]) -> Array:
        """Strong paths follow their own Doppler shifts, and the rest is filtered."""
        if not (self._moves and dense.size and len(self._times_s)):
            return dense if dense.shape == self._shape else np.broadcast_to(dense[:1], self._shape).copy()
        if self._is_near_pair and not self._turn_apart(paths):
            return self._filtered(frame, dense)
        is_dominant = np.abs(paths.gain) ** 2 > _DOMINANT * np.mean(np.abs(frame.astype(complex)) ** 2)
        if len(frame) == 2:  # two symbols do not tell the Doppler shifts of paths that overlap
            is_dominant &= (
                np.sum(np.abs(paths.delay_s[:, None] - paths.delay_s) <= _ALONE_CELLS * self._cell_s, axis=1) == 1
            )
        if not is_dominant.any():
            return self._filtered(frame, dense)
        on_pilots, on_symbols, wanted = (
            self._of_paths(frame, paths[is_dominant], chains, places)
            for places in (self._on_pilots, self._on_symbols, self._wanted)
        )
        wanted += self._filtered(frame - on_pilots, dense - on_symbols)
        return wanted

    def _turn_apart(self, paths: Paths) -> bool:
        sizes = np.abs(paths.gain).tolist()
        shifts_hz = [
            hz for hz, size in zip(paths.doppler_hz.tolist(), sizes, strict=True) if size**2 > _DOMINANT * sizes[0] ** 2
        ]
        return (
            bool(shifts_hz)
            and (max(shifts_hz) - min(shifts_hz)) * abs(self._symbols_s[1] - self._symbols_s[0]) > _STRAIGHT_CYCLES
        )

    def _of_paths(self, frame: Array, paths: Paths, chains: list[Array | None], places: _Places) -> Array:
        geometry, (rx, tx), freqs_hz, times_s = self._geometry, chains, places.freqs_hz, places.times_s
        if not len(paths):
            return np.zeros(places.shape, np.complex64)
        if rx is None or tx is None:
            with single_threaded_blas():
                return with_free_gains(geometry, frame, paths, chains, freqs_hz, times_s)
        if geometry.carrier_hz or has_weights(geometry):
            with single_threaded_blas():
                result = channel_of(geometry, paths, freqs_hz, times_s)
        else:
            result = np.empty(places.shape, np.complex64)
            places.targets.run(write_paths, paths, result)
        if rx is not _IDEAL or tx is not _IDEAL:
            result *= np.outer(rx, tx)[:, :, None]
        return result

    def _filtered(self, frame: Array, dense: Array) -> Array:
        n_symbols = len(frame)
        result = np.empty(self._shape, np.complex64)
        pilots = checks.for_kernels(frame.reshape(n_symbols, -1))
        self._time.run(filter_time, pilots, dense.reshape(n_symbols, -1), result.reshape(len(result), -1))
        return result


_IDEAL = np.ones(1, np.complex64)


def _chains(geometry: Geometry, paths: Paths, faults: Faults) -> list[Array | None]:
    """Each array's gains, or None where the paths do not say what its elements hear."""
    if has_weights(geometry):
        return [_IDEAL, _IDEAL]
    chains: list[Array | None] = []
    for count, angles, azimuths, fitted, dead in (
        (geometry.n_rx, paths.aoa_rad, paths.rx_azimuth_rad, faults.rx_gains, faults.dead_rx),
        (geometry.n_tx, paths.aod_rad, paths.tx_azimuth_rad, faults.tx_gains, faults.dead_tx),
    ):
        if len(paths) and count > 1 and (np.isnan(angles[0]) or (len(fitted) and not np.isnan(azimuths[0]))):
            chains.append(None)
        elif len(fitted) or len(dead):
            chains.append(fitted if len(fitted) else np.isin(np.arange(count), dead, invert=True).astype(np.complex64))
        else:
            chains.append(_IDEAL)
    is_any_free = chains[0] is None or chains[1] is None
    groups = geometry.rx_groups, geometry.tx_groups  # a group's gain is only a mean over the free elements
    return [None if is_any_free and each is not None else chain for chain, each in zip(chains, groups, strict=True)]


def interpolator_for(geometry: Geometry, freqs_hz: ArrayLike, times_s: ArrayLike | None) -> Interpolator:
    """The last few are kept, since frame after frame asks for the same."""
    times = None if times_s is None else checks.real_vector("times_s", times_s).tobytes()
    return _kept(geometry, checks.real_vector("freqs_hz", freqs_hz).tobytes(), times)


@functools.lru_cache(8)
def _kept(geometry: Geometry, freqs: bytes, times: bytes | None) -> Interpolator:
    return Interpolator(geometry, np.frombuffer(freqs), None if times is None else np.frombuffer(times))


def compile_kernels() -> None:
    """Or load them from the cache, so that no stream has to wait for that."""
    geometry, nothing = Geometry([0.0, 1.0], symbol_times_s=[0.0, 1.0]), np.zeros(1)
    interpolator, channel = Interpolator(geometry, nothing, nothing), np.ones(geometry.shape)
    for taps in (None, Taps(nothing, np.zeros((1, 2)), np.zeros((1, 2), np.complex64))):
        interpolator(channel, Paths(nothing, nothing, nothing, nothing), Faults(), taps, False)


def response_at(given: Array, response: Array, wanted: Array) -> Array:
    """Smooth between the pilots or the symbols, and held at its last value beyond them."""
    from scipy.interpolate import CubicSpline  # slow to import, and an ideal radio never needs it

    if len(given) == 1:
        return np.full(len(wanted), response[0], np.complex64)
    order = np.argsort(given)
    known = response[order].astype(complex)
    spline = CubicSpline(given[order], np.log(np.abs(known)) + 1j * np.unwrap(np.angle(known)))
    return np.exp(spline(wanted.clip(given.min(), given.max()))).astype(np.complex64)

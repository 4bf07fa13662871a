"""Frames whose arrays are heard through a matrix: given weights, or the whitening of an interferer.

The pursuit, with a free gain on each port, gives the channel whatever it is. Paths through the matrices then explain
as much of that as they can, and they have far less noise.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gr_mhomp.estimation.estimate import Estimate, Estimates, Revision
from gr_mhomp.estimation.interference import comes_from_elements, description_of, is_interference
from gr_mhomp.estimation.port_paths import PortPaths
from gr_mhomp.method.options import Options
from gr_mhomp.method.stopping import WEAKEST_NOISE
from gr_mhomp.method.taps import Taps
from gr_mhomp.model.faults import BITS, Faults
from gr_mhomp.model.geometry import PILOTS, RX, TX, Geometry, elements_of, has_weights
from gr_mhomp.model.layout import Layout
from gr_mhomp.ports.noise import FEWEST_PILOTS, Noise, loud_band, noises_in, trusted_shares
from gr_mhomp.ports.screen import CROWDED, Screen, screen_frames
from gr_mhomp.support import checks
from gr_mhomp.support.blas import single_threaded_blas
from gr_mhomp.support.checks import Array

_CHANCE = 3.0  # deviations
_JUNK = 12.0  # over the median of its band: one exponential power in 4,000 gets there
_MOST_WHITENINGS, _SETTLED = 6, (0.4, 1.15)  # bounds on the noise that a whitening leaves in any beam
_OF_THE_BAND = "band_response", "bad_symbols", "noisy_symbols", "symbol_gains", "symbol_stray"
Pursuit = Callable[[Array], Estimates]


class Ports:
    """`make_free` builds the pursuit with free gains, which a clean radio never needs."""

    def __init__(self, geometry: Geometry, options: Options, make_free: Callable[[Options], Pursuit]) -> None:
        self._geometry, self._options, self._make_free = geometry, options, make_free
        self._shape, self._ignored = (geometry.n_symbols, *geometry.shape[-3:]), options.ignored(geometry)
        self._order, self._idle_screens = np.argsort(geometry.pilot_freqs_hz), list[Screen]()
        rx, _, pilots, _ = (np.sum(~mask) for mask in self._ignored)
        self._listens = rx > 1 and pilots >= FEWEST_PILOTS and not (options.strict or options.noise_var)
        self._is_weighted, self._ignores_pilots = has_weights(geometry), pilots < geometry.n_pilots

    @functools.cached_property
    def _free(self) -> Pursuit:
        return self._make_free(self._options)

    @functools.cached_property
    def _wide(self) -> Pursuit:
        """What lies outside the user's window is no noise either."""
        if not (window_s := self._options.delay_range_s):
            return self._free
        (whole,) = Layout.of(elements_of(self._geometry), False, False, None).side(PILOTS).axes
        margin_s = max(whole.width - (window_s[1] - window_s[0]), 0) / 2
        return self._make_free(replace(self._options, delay_range_s=(window_s[0] - margin_s, window_s[1] + margin_s)))

    @functools.cached_property
    def _paths(self) -> PortPaths:
        return PortPaths(self._geometry, self._options)

    def suspects(self, frames: Array, first: Estimates) -> list[int]:
        """The frames that may hold interference."""
        if not self._listens:
            return []
        try:
            screen = self._idle_screens.pop()
        except IndexError:
            screen = Screen.of(self._ignored, self._order)
        shape, found = (len(frames), *self._shape), np.empty(len(frames), np.int64)
        if self._ignores_pilots:  # they may hold NaN
            frames = np.where(self._ignored[PILOTS], 0, frames)
        samples, channels = checks.for_kernels(frames).reshape(shape), checks.for_kernels(first.channels).reshape(shape)
        count = screen_frames(screen, samples, channels, first.outcomes, first.states, found)
        self._idle_screens.append(screen)
        return found[:count].tolist()

    def revisions(self, frames: Array, first: Estimates) -> dict[int, Revision]:
        """Of the frames that need one. With weights, `first` has free gains."""
        suspects, found = self.suspects(frames, first), {}
        if np.count_nonzero(first.outcomes["faults"]):
            self._measure_noisy_chains(frames, first)
        if not (suspects or self._is_weighted):
            return {}
        with single_threaded_blas():
            for index in range(len(frames)) if self._is_weighted else suspects:
                estimate = first[index]
                if estimate.status == "non_finite" or not estimate.noise_var + estimate.channel.any():
                    continue
                frame = self._without_ignored(frames[index])
                revision = self._whitened(frame, estimate) if index in suspects else None
                if revision is None and self._is_weighted:
                    revision = self._plain(frame, estimate)
                if revision is not None:
                    found[index] = revision
        return found

    def _measure_noisy_chains(self, frames: Array, first: Estimates) -> None:
        """An equaliser weights the chains by their noise."""
        for index in np.flatnonzero(first.outcomes["faults"] & BITS["noisy_rx"]).tolist():
            faults, noise_var = first.faults(index), first.outcomes["noise_var"][index]
            left = np.delete((frames[index] - first.channels[index]).reshape(self._shape), faults.bad_pilots, axis=3)
            levels, own = np.ones(self._shape[1]), np.abs(left[:, faults.noisy_rx].astype(complex)) ** 2
            levels[faults.noisy_rx] = np.nanmedian(own, axis=(0, 2, 3)) / math.log(2) / noise_var
            covariance = np.diag(levels.clip(1, 1e12)).astype(np.complex64).ravel()
            first.listed_faults[index] = Faults.of(vars(faults) | {"noise_covariance": covariance})

    def _without_ignored(self, frame: Array) -> Array:
        rx, tx, pilots, _ = self._ignored
        return np.where(rx[:, None, None] | tx[:, None] | pilots, 0, frame.reshape(self._shape).astype(complex))

    def _plain(self, frame: Array, free: Estimate) -> Revision:
        """The noise is white."""
        is_used, is_live = self._used_pilots(frame, free), frame.any(axis=(0, 2, 3))
        floor = max(free.noise_var if self._is_noise_known else 0.0, WEAKEST_NOISE * float(np.vdot(frame, frame).real))
        noise = Noise(is_used, floor * np.diag(is_live), floor, np.diag(is_live) / math.sqrt(floor), False)
        return self._revised(frame, [noise], free, free.channel.reshape(self._shape), _taps_of(free, self._geometry))

    @property
    def _is_noise_known(self) -> bool:
        return bool(self._options.noise_var) or self._geometry.n_pilots >= FEWEST_PILOTS

    def _whitened(self, frame: Array, first: Estimate) -> Revision | None:
        """None unless the noise is correlated, after the first fit and after one that knows of it."""
        noises = next((each for each in self._first_guesses(frame, first) if each and each[0].is_correlated), None)
        if noises is None:
            return None
        for _ in range(_MOST_WHITENINGS):  # each fit that knew too little of the interferer has taken some of it
            whitener = noises[0].whitener
            free, colouring = self._fit(self._wide, whitener, frame), np.linalg.pinv(whitener, hermitian=True)
            channel = _mixed(colouring, free.channel.reshape(self._shape))
            noises = self._noises_left(frame, free, channel)
            if not (noises and is_interference(noises[0], channel)):
                return None
            left = np.linalg.eigvalsh(whitener @ noises[0].covariance @ whitener)[-frame.any(axis=(0, 2, 3)).sum() :]
            if _SETTLED[0] < left[0] and left[-1] < _SETTLED[1]:
                break
        if not noises[0].is_measured:
            return None
        if self._options.delay_range_s:
            free = self._fit(self._free, whitener, frame)
            channel = _mixed(colouring, free.channel.reshape(self._shape))
        taps = self._mixed_taps(colouring, _taps_of(free, self._geometry))
        if len(noises) > 1:
            channel, taps = self._with_clear_band(frame, noises, channel, taps)
        return self._revised(frame, noises, free, channel, taps)

    def _first_guesses(self, frame: Array, first: Estimate) -> Iterator[list[Noise]]:
        """From what the first fit leaves, unless its many paths or its scattering may have taken the interferer in."""
        n_samples = np.count_nonzero(frame) / frame.any(axis=(0, 2, 3)).sum()
        if len(first.paths) >= CROWDED * n_samples or first.status == "diffuse":
            yield self._noises(frame, np.zeros(1), self._noisy_pilots(frame, first, first.channel.reshape(self._shape)))
            first = self._fit(self._wide, np.eye(self._geometry.n_rx), frame)  # a gap in the pilots smears the paths
        yield self._noises_left(frame, first, first.channel.reshape(self._shape))

    def _noises_left(self, frame: Array, estimate: Estimate, channel: Array) -> list[Noise]:
        is_used = self._noisy_pilots(frame, estimate, channel)
        frame, channel = (np.delete(each, estimate.faults.bad_symbols, 0) for each in (frame, channel))
        return self._noises(frame, channel, is_used)

    def _fit(self, pursuit: Pursuit, whitener: Array, frame: Array) -> Estimate:
        return pursuit(_mixed(whitener, frame).astype(np.complex64).reshape(1, *self._geometry.shape))[0]

    def _with_clear_band(self, frame: Array, noises: list[Noise], channel: Array, taps: Taps) -> tuple[Array, Taps]:
        """Outside the interferer's band the channel comes from the pilots there alone."""
        clear = self._fit(self._free, np.eye(self._geometry.n_rx), frame * noises[1].pilots)
        hit_hz = self._geometry.pilot_freqs_hz[noises[0].pilots]
        if len(clear.faults.band_response):  # taps are without it, and the two fits would not agree on it
            return channel, taps
        low_hz, high_hz, others = hit_hz.min(), np.nextafter(hit_hz.max(), np.inf), _taps_of(clear, self._geometry)
        parts = (others, -np.inf, low_hz), (taps, low_hz, high_hz), (others, high_hz, np.inf)
        is_hit = (low_hz <= self._geometry.pilot_freqs_hz) & (self._geometry.pilot_freqs_hz < high_hz)
        joined = _joined([each._replace(band_hz=each.band_hz.clip(low, high)) for each, low, high in parts])
        return np.where(is_hit, channel, clear.channel.reshape(self._shape)), joined

    def _used_pilots(self, frame: Array, estimate: Estimate) -> Array:
        """All but the empty ones and the bad ones."""
        is_used = frame.any(axis=(0, 1, 2))
        is_used[estimate.faults.bad_pilots] = False
        return is_used

    def _noisy_pilots(self, frame: Array, estimate: Estimate, channel: Array) -> Array:
        """Those, and the bad ones in a loud part of the band: they are an interferer's loudest samples, and no junk."""
        is_used, bad = self._used_pilots(frame, estimate), estimate.faults.bad_pilots
        if not len(bad):
            return is_used
        heard, fitted, left = (
            np.sum(np.abs(each.astype(complex)) ** 2, axis=(0, 1, 2)) for each in (frame, channel, frame - channel)
        )
        is_filled = is_used | (heard > fitted / 2)  # a guard is empty
        filled = self._order[is_filled[self._order]]
        if len(band := filled[loud_band(left[filled])]) < len(filled):
            is_used[band] |= left[band] < _JUNK * np.median(left[band])
        return is_used

    def _noises(self, frame: Array, channel: Array, is_used: Array) -> list[Noise]:
        if is_used.sum() < FEWEST_PILOTS:
            return []
        by_port = np.moveaxis((frame - channel) * frame.any(axis=3, keepdims=True), 1, 0)
        by_port = by_port.reshape(len(by_port), -1, self._shape[3])
        return noises_in(by_port[:, by_port.any(axis=(0, 2))], is_used, self._order)

    def _revised(self, frame: Array, noises: list[Noise], free: Estimate, channel: Array, taps: Taps) -> Revision:
        """From the channel and the taps that free gains gave."""
        found = self._paths.find(frame, noises, free, self._is_noise_known)
        is_partial = len(noises) > 1 and free.status != "diffuse"
        if is_partial and (again := self._noises(frame, found.channel, noises[0].pilots | noises[1].pilots)):
            noises = again  # the free gains had spread some of the interferer over the band
            found = self._paths.find(frame, noises, free, True, found.parameters)
        share = self._share_of_free(frame, noises, free, channel, found.channel)
        of_free = share * np.eye(self._geometry.n_rx)
        of_paths = np.eye(len(of_free)) - of_free
        if share and free.status == "diffuse" and len(noises) == 1 and noises[0].is_correlated:
            trusted, helps = trusted_shares(noises[0], channel, found.channel)
            of_free = share * trusted
            of_paths = (np.eye(len(of_free)) if helps else trusted) - of_free
        channel, parts = _mixed(of_paths, found.channel) + _mixed(of_free, channel), [found.taps]
        if share:
            parts = [self._mixed_taps(of_paths, found.taps), self._mixed_taps(of_free, taps)]
        taps = _joined(parts)
        details: dict[str, Any] = {name: getattr(free.faults, name) for name in _OF_THE_BAND if name in free.faults}
        details |= found.strays | self._left_out(frame, noises)
        if noises[0].is_correlated and not comes_from_elements(noises[0], self._geometry.rx_weights):
            details |= description_of(noises, self._geometry, self._paths.direction_of)
        is_diffuse = share > 0.5 and (free.status == "diffuse" or not found.strays)
        status = "diffuse" if is_diffuse else "ok" if len(found.paths) else "no_paths"
        return Revision(channel, found.paths, taps, found.noise_var, status, Faults.of(details))

    def _mixed_taps(self, matrix: Array, taps: Taps) -> Taps:
        return taps._replace(gain=_mixed(matrix, taps.gain.reshape(-1, *self._shape[1:3], 1)).reshape(taps.gain.shape))

    def _share_of_free(self, frame: Array, noises: list[Noise], free: Estimate, channel: Array, paths: Array) -> float:
        """Of what free gains add to the paths, the share that is no noise (James and Stein)."""
        if not self._is_noise_known:
            return 0.0
        misfits = [
            sum(np.sum(np.abs(_mixed(noise.whitener, (frame - each)[..., noise.pilots])) ** 2) for noise in noises)
            for each in (paths, channel)
        ]
        gained, by_chance = misfits[0] - misfits[1], len(free.paths) * self._geometry.n_pairs * len(noises)
        if gained <= by_chance + _CHANCE * math.sqrt(by_chance):
            return 0.0
        return 1.0 if free.status == "diffuse" else float(1 - by_chance / gained)  # scattering is shrunk already

    def _left_out(self, frame: Array, noises: list[Noise]) -> dict[str, Array]:
        """A beam may well hear nothing, so only a port of zeros is dead."""
        is_used = {
            ("dead_rx", RX): frame.any(axis=(0, 2, 3)),
            ("dead_tx", TX): frame.any(axis=(0, 1, 3)),
            ("bad_pilots", PILOTS): np.any([noise.pilots for noise in noises], axis=0),
        }
        found = {name: np.flatnonzero(~used & ~self._ignored[side]) for (name, side), used in is_used.items()}
        return {name: indices for name, indices in found.items() if len(indices)}


def _mixed(matrix: Array, frame: Array) -> Array:
    """A matrix on the receive ports of (symbols, rx, tx, pilots)."""
    return (matrix @ frame.reshape(*frame.shape[:2], math.prod(frame.shape[2:]))).reshape(frame.shape)


def _taps_of(free: Estimate, geometry: Geometry) -> Taps:
    if free._taps is not None:
        return free._taps
    band = free.faults.band_response
    return Taps.through(free.channel / (band if len(band) else 1), geometry.pilot_freqs_hz, free.paths.delay_s)


def _joined(parts: list[Taps]) -> Taps:
    delay_s, band_hz, gain = (np.concatenate(each) for each in zip(*parts, strict=True))
    return Taps(delay_s, band_hz, gain.astype(np.complex64))

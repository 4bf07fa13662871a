"""From a frame of the estimator's output, with its tags, to the channel that the payload passes through."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pmt

from gr_mhomp.blocks import _pmt
from gr_mhomp.estimation.estimator import Estimator, compile_methods
from gr_mhomp.interpolation.interpolator import Interpolator, compile_kernels, response_at
from gr_mhomp.model.faults import Faults
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.model.paths import Paths
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array


class Dense(NamedTuple):
    """All as it was before any calibration."""

    channel: Array
    """As `channel_at` gives it."""
    pilot_var: float
    paths: Paths
    whiteners: Array | None
    """(frequencies, n_rx, n_rx), if the noise is not white. They leave its floor as it is."""


class DenseChannel:
    def __init__(
        self, geometry: Geometry, freqs_hz: Array, times_s: Array | None, delay_range_s: tuple[float, float] | None
    ) -> None:
        self._geometry, self._freqs_hz = geometry, freqs_hz
        self._window_s = None if delay_range_s is None else checks.interval("delay_range_s", delay_range_s)
        self._interpolator = Interpolator(geometry, freqs_hz, times_s)
        compile_kernels()
        compile_methods()  # for `_estimator`, which only an old stream needs
        self._calibrations: list[_pmt.Pmt] = []
        self._chains: Array = np.ones((1, 1, 1), np.complex64)
        self._rx_chains, self._noise_scale = self._chains[0], 1.0

    def of(self, items: Array, tags: Sequence[Any]) -> Dense:
        results = [tag.value for tag in tags if pmt.eq(tag.key, _pmt.MHOMP)]
        if not results:
            raise ValueError("a frame has no 'mhomp' tag; connect the channel estimator's output 0, without light tags")
        result, channel = _pmt.result_from_pmt(results[0]), items.reshape(self._geometry.shape)
        taps, diffuse = _pmt.taps_from_pmt(results[0], self._geometry.n_vectors), result.status == "diffuse"
        if diffuse and taps is None and self._geometry.n_pilots > 1:  # a stream from before version 0.4.0
            again = self._estimator.estimate_batch(channel[None])
            dense = self._interpolator(again.channels[0], again[0].paths, again[0].faults, again.taps[0], False)
        else:
            dense = self._interpolator(channel, result.paths, result.faults, taps, diffuse)
        self._follow([tag.value for tag in tags if pmt.eq(tag.key, _pmt.CALIBRATION)])
        whiteners = self._whiteners(result.faults) if len(result.faults.noise_covariance) else None
        return Dense(dense * self._chains, result.noise_var * self._noise_scale, result.paths, whiteners)

    def _whiteners(self, faults: Faults) -> Array:
        n_rx = self._geometry.n_rx
        low_hz, high_hz = faults.interference[3:] if "interference" in faults else (-np.inf, np.inf)
        levels, vectors = np.linalg.eigh(faults.noise_covariance.reshape(n_rx, n_rx).astype(complex))
        whitener = vectors * levels.clip(1) ** -0.5 @ vectors.conj().T
        is_hit = (low_hz <= self._freqs_hz) & (self._freqs_hz <= high_hz)
        undone = self._rx_chains.T[:, None] ** -1 / np.sqrt(np.mean(np.abs(self._rx_chains) ** -2))
        return np.where(is_hit[:, None, None], whitener, np.eye(n_rx)) * undone

    @functools.cached_property
    def _estimator(self) -> Estimator:
        return Estimator(self._geometry, delay_range_s=self._window_s, strict=True)

    def _follow(self, calibrations: list[_pmt.Pmt]) -> None:
        if len(calibrations) == len(self._calibrations) and all(map(pmt.eq, calibrations, self._calibrations)):
            return
        chains, pilots_hz = np.ones((1, 1, 1), np.complex64), self._geometry.pilot_freqs_hz
        self._rx_chains = chains[0]
        for calibration in calibrations:
            rx, tx = (
                np.array([response_at(pilots_hz, chain, self._freqs_hz) for chain in side])
                for side in _pmt.responses_from_pmt(calibration, len(pilots_hz))
            )
            chains, self._rx_chains = chains * rx[:, None] * tx, self._rx_chains * rx
        self._calibrations, self._chains = calibrations, chains
        self._noise_scale = 1 / float(np.mean(np.abs(chains) ** -2))

"""From a frame of the estimator's output, with its tags, to the channel that the payload passes through."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from gr_mhomp.blocks import _pmt
from gr_mhomp.estimation.estimator import Estimator
from gr_mhomp.interpolation.interpolator import Interpolator, compile_kernels, response_at
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array


class DenseChannel:
    def __init__(
        self, geometry: Geometry, freqs_hz: Array, times_s: Array | None, delay_range_s: tuple[float, float] | None
    ) -> None:
        self._geometry, self._freqs_hz = geometry, freqs_hz
        self._window_s = None if delay_range_s is None else checks.interval("delay_range_s", delay_range_s)
        self._interpolator = Interpolator(geometry, freqs_hz, times_s)
        compile_kernels()
        self._calibrations: list[_pmt.Pmt] = []
        self._chains: Array = np.ones((1, 1, 1), np.complex64)
        self._noise_scale = 1.0

    def of(self, items: Array, tags: Sequence[Any]) -> tuple[Array, float]:
        """As `channel_at` gives it, and the noise variance of a pilot; both as they were before any calibration."""
        results = [tag.value for tag in tags if pmt.eq(tag.key, _pmt.MHOMP)]
        if not results:
            raise ValueError("a frame has no 'mhomp' tag; connect the channel estimator's output 0")
        result, channel = _pmt.result_from_pmt(results[0]), items.reshape(self._geometry.shape)
        taps, diffuse = _pmt.taps_from_pmt(results[0], self._geometry.n_vectors), result.status == "diffuse"
        if diffuse and taps is None and self._geometry.n_pilots > 1:  # a stream from before version 0.4.0
            again = self._estimator.estimate_batch(channel[None])
            dense = self._interpolator(again.channels[0], again[0].paths, again[0].faults, again.taps[0], False)
        else:
            dense = self._interpolator(channel, result.paths, result.faults, taps, diffuse)
        self._follow([tag.value for tag in tags if pmt.eq(tag.key, _pmt.CALIBRATION)])
        return dense * self._chains, result.noise_var * self._noise_scale

    @functools.cached_property
    def _estimator(self) -> Estimator:
        return Estimator(self._geometry, delay_range_s=self._window_s, strict=True)

    def _follow(self, calibrations: list[_pmt.Pmt]) -> None:
        if len(calibrations) == len(self._calibrations) and all(map(pmt.eq, calibrations, self._calibrations)):
            return
        chains, pilots_hz = np.ones((1, 1, 1), np.complex64), self._geometry.pilot_freqs_hz
        for calibration in calibrations:
            rx, tx = (
                np.array([response_at(pilots_hz, chain, self._freqs_hz) for chain in side])
                for side in _pmt.responses_from_pmt(calibration, len(pilots_hz))
            )
            chains = chains * rx[:, None] * tx
        self._calibrations, self._chains = calibrations, chains
        self._noise_scale = 1 / float(np.mean(np.abs(chains) ** -2))

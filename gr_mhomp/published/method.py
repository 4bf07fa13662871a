"""Algorithm 2 as published. MHOMP, MOMP and OMP differ only in the selector that it is given."""

import math
from concurrent.futures import Executor

import numpy as np

from gr_mhomp.method.fit import Fits
from gr_mhomp.method.options import Options
from gr_mhomp.method.outcome import LARGEST_ENERGY, NO_PATHS, NON_FINITE, OK
from gr_mhomp.method.report import Units
from gr_mhomp.method.stopping import WEAKEST_NOISE, degrees_of_freedom, detection_thresholds, path_capacity
from gr_mhomp.model import separable
from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.layout import Layout
from gr_mhomp.published.selectors import make_selector
from gr_mhomp.support.blas import single_threaded_blas
from gr_mhomp.support.checks import Array


def require_separable(layout: Layout, options: Options) -> None:
    """The paper's atoms are products of one vector an axis."""
    for side in layout.searched:
        if not side.is_separable:
            name = ("rx", "tx")[side.frame_axis]
            raise ValueError(
                f"method {options.method!r} needs {name}_positions to be a line or a full panel, alike in all groups; "
                f"use method 'mhomp', or switch {('estimate_aoa', 'estimate_aod')[side.frame_axis]} off"
            )
        if side.aperture and layout.geometry.carrier_hz:
            raise ValueError(
                f"method {options.method!r} cannot model squint; use method 'mhomp', or leave carrier_hz out"
            )


class PublishedMethod:
    def __init__(self, layout: Layout, options: Options) -> None:
        require_separable(layout, options)
        self.capacity = path_capacity(layout, options)
        self.units = Units.of(layout, [(axis, 1.0, 0.0) for axis in layout.axes], 1.0)
        self.layout, self._options = layout, options
        self._thresholds = detection_thresholds(layout, options)
        self._spare = np.maximum(degrees_of_freedom(layout, np.arange(self.capacity + 1)), 0.5)
        self._select = make_selector(layout, options)
        self._shape = (layout.n_snapshots, *(axis.size for axis in layout.axes))
        if options.method == "mhomp_plain":
            self._select(np.zeros(self._shape, np.complex64))  # compiles the search before the first frame

    def fit(self, frames: Array, fits: Fits, helpers: Executor | None = None) -> None:
        with single_threaded_blas():
            for results in zip(frames, fits.channels, fits.coordinates, fits.gains, fits.outcomes, strict=True):
                self._fit_frame(*results)
        fits.variances.fill(math.nan)

    def _fit_frame(self, frame: Array, channel: Array, parameters: Array, gains: Array, outcome: np.void) -> None:
        channel[:] = 0
        parts = frame.view(np.float32)
        energy = float(np.einsum("ij,ij->", parts, parts, dtype=np.float64))
        if not 0 < energy < LARGEST_ENERGY:
            outcome["status"] = NO_PATHS if energy == 0 else NON_FINITE
            return
        norm, given = math.sqrt(energy), (self._options.noise_var or 0) / energy
        half_scale = np.float32(norm**-0.5)  # the whole may not fit in single precision
        signal = (parts * half_scale * half_scale).view(np.complex64).reshape(self._shape)
        residual, left, count = signal, 1.0, 0
        correlations = np.empty((0, len(signal)), complex)
        while count < self.capacity:
            parameters[count], multiplications = self._select(residual)
            outcome["multiplications"] += multiplications
            factors = [atoms(axis.positions, parameters[: count + 1, d]) for d, axis in enumerate(self.layout.axes)]
            factors = factors or [np.ones((1, count + 1))]
            correlations = np.vstack([correlations, separable.correlate(signal, [f[:, count:] for f in factors])])
            new_gains = separable.fit_gains(factors, correlations)
            new_residual = separable.synthesise(factors, new_gains).reshape(self._shape)
            np.subtract(signal, new_residual, out=new_residual)
            new_left = float(np.vdot(new_residual, new_residual).real)
            noise_var = max(given or new_left / self._spare[count + 1], WEAKEST_NOISE)
            if self._options.n_paths is None and left - new_left <= self._thresholds[count] * noise_var:
                break
            residual, left, count = new_residual, new_left, count + 1
            gains[:count] = new_gains * norm
        channel[:] = (signal - residual).reshape(channel.shape) * norm
        outcome["n_paths"], outcome["status"] = count, OK if count else NO_PATHS
        outcome["noise_var"] = (given or left / self._spare[count]) * energy
        outcome["channel_power"] = max(1 - left, 0) * energy / frame.size

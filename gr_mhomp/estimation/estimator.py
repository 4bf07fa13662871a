"""The estimator that users call."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gr_mhomp.estimation.arrangement import arrangement_for
from gr_mhomp.estimation.doubts import require_weights_to_fit, warn_of_doubts
from gr_mhomp.estimation.estimate import Estimate, Estimates
from gr_mhomp.estimation.near_field import NearField
from gr_mhomp.estimation.ports import Ports
from gr_mhomp.method.fit import Fits, Method
from gr_mhomp.method.options import Options, checked_options
from gr_mhomp.method.outcome import DIFFUSE
from gr_mhomp.method.report import report_paths
from gr_mhomp.method.stopping import path_capacity
from gr_mhomp.method.taps import Taps
from gr_mhomp.model.geometry import Geometry, elements_of, group_counts, has_weights, is_plain
from gr_mhomp.model.layout import Layout
from gr_mhomp.model.paths import BASIC, PARAMETERS
from gr_mhomp.ports.noise import FEWEST_PILOTS
from gr_mhomp.published.method import PublishedMethod, require_separable
from gr_mhomp.published.selectors import dictionary_sizes
from gr_mhomp.pursuit.method import DefaultMethod
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

_LEAST_SAMPLES_A_TASK = 2**12  # enough that a thread seldom needs the GIL


class Estimator:
    """Finds the paths in frames of pilots, and the denoised channel. It may be shared by threads.

    Options:
        method: "mhomp" (default), "mhomp_plain" (as published), "momp" or "omp".
        n_paths: stop at this many paths; by default a noise test decides.
        max_paths: never return more (64).
        false_alarm: the share of noise-only frames that yield a path (0.01).
        noise_var: the noise power in one sample; by default it is estimated from each frame.
        branching, steps: the search tree's n (2) and S, one S or one each for (rx, tx, pilots).
        delay_range_s: (low, high); by default the delays that the pilots tell apart, from a little below zero.
        estimate_aoa, estimate_aod: False for an uncalibrated array, whose elements get free gains.
        threads: cores that share a batch's frames, or one large frame (1); results do not depend on it.
        ignore_pilots, ignore_rx, ignore_tx: indices of samples to leave out, whatever they hold.
        strict: take the radio for ideal: look for no fault, and report every atom of the fit as a path.
        near_field: fit curved wavefronts, and give each path its range.
    """

    def __init__(self, geometry: Geometry, **options: Any) -> None:
        checks.instance("geometry", geometry, Geometry)
        self._geometry, self._options = geometry, (chosen := checked_options(**options))
        layout = _checked_layout(geometry, chosen)
        self._near_field = NearField(geometry, chosen) if chosen.near_field else None
        self._ports = None
        if has_weights(geometry) or _is_default(layout, chosen):
            self._ports = Ports(geometry, chosen, functools.partial(_free_pursuit, _ports_of(geometry)))
        if has_weights(geometry):
            chosen = replace(chosen, n_paths=None)
        if has_weights(geometry) or chosen.near_field:
            layout = Layout.of(_ports_of(geometry), False, False, chosen.delay_range_s)
        self._method: Method = (DefaultMethod if _is_default(layout, chosen) else PublishedMethod)(layout, chosen)
        self._helpers = ThreadPoolExecutor(chosen.threads - 1, "mhomp") if chosen.threads > 1 else None
        self._arrangement = arrangement_for(self._method.layout)
        self._n_parameters = len(BASIC if is_plain(geometry) else PARAMETERS)
        self._group_shape, self._fitted_groups = group_counts(geometry), group_counts(layout.geometry)
        self.estimate_batch([])  # compiles the kernels, or loads them from the cache

    @property
    def geometry(self) -> Geometry:
        return self._geometry

    def estimate(self, frame: ArrayLike) -> Estimate:
        """Estimate one frame, of the geometry's shape."""
        samples = _complex64(frame)
        if samples.shape != self._geometry.shape:
            raise ValueError(f"frame must have shape {self._geometry.shape}, got {samples.shape}")
        return self._estimate(samples[None])[0]

    def estimate_batch(self, frames: ArrayLike, *, out: Array | None = None) -> Estimates:
        """A sequence of estimates, from frames shaped (n_frames, *geometry.shape).

        The channels are written to `out`, a complex64 array of that shape, if it is given.
        """
        samples = _complex64(frames)
        if samples.shape == (0,):
            samples = samples.reshape(0, *self._geometry.shape)
        if samples.shape[1:] != self._geometry.shape:
            expected = ", ".join(map(str, self._geometry.shape))
            raise ValueError(f"frames must have shape (n_frames, {expected}), got {samples.shape}")
        if out is not None:
            if out.shape != samples.shape or out.dtype != np.complex64 or not out.flags.writeable:
                raise ValueError(f"out must be a writeable complex64 {samples.shape}, got {out.dtype} {out.shape}")
            samples = samples.copy() if np.may_share_memory(samples, out) else samples
        return self._estimate(samples, out)

    def _estimate(self, frames: Array, channels: Array | None = None) -> Estimates:
        estimates = self._pursue(frames, channels)
        revisions = self._ports.revisions(frames, estimates) if self._ports else {}
        estimates = self._near_field.with_waves(estimates) if self._near_field else estimates
        return estimates.revised(revisions) if revisions else estimates

    def _pursue(self, frames: Array, channels: Array | None = None) -> Estimates:
        channels = np.empty(frames.shape, np.complex64) if channels is None else channels
        fits = Fits.around(self._arrangement.room_for(channels), self._method)
        self._fit(self._arrangement.rows_of(frames), fits)
        self._arrangement.restore(fits.channels, channels)
        most = self._method.capacity if len(frames) < 2 else int(fits.outcomes["n_paths"].max())
        parameters, gains = np.zeros((len(frames), self._n_parameters, most)), np.zeros((len(frames), most), complex)
        group_gains = np.zeros((*gains.shape, *self._fitted_groups), complex)
        fitted = fits.coordinates, fits.variances, fits.gains, fits.outcomes
        report_paths(self._method.units, *fitted, parameters, gains, group_gains)
        if self._fitted_groups != self._group_shape:  # ports have none; `Ports` fills them in
            group_gains = np.tile(group_gains, self._group_shape)
        estimates = Estimates(
            channels,
            parameters,
            gains,
            group_gains,
            fits.outcomes,
            fits.states,
            fits.responses,
            fits.taps,
            self._geometry,
            self._options.delay_range_s,
        )
        if self._n_parameters > len(BASIC) and self._geometry.n_pilots > 1:
            _add_taps_out_of_sight(estimates)
        return estimates

    def _fit(self, frames: Array, fits: Fits) -> None:
        if self._helpers is None or len(frames) < 2:
            self._method.fit(frames, fits, self._helpers)
            return
        threads = self._options.threads
        tasks = iter(_shrinking_runs(len(frames), threads, _LEAST_SAMPLES_A_TASK // frames[0].size))

        def work() -> None:
            for task in tasks:
                self._method.fit(frames[task], fits.part(task))

        helping = [self._helpers.submit(work) for _ in range(threads - 1)]
        try:
            work()
        finally:
            for helper in helping:
                helper.result()


def _checked_layout(geometry: Geometry, options: Options) -> Layout:
    """That of the elements."""
    if has_weights(geometry):
        require_weights_to_fit(geometry, options)
    layout = Layout.of(elements_of(geometry), options.estimate_aoa, options.estimate_aod, options.delay_range_s)
    warn_of_doubts(layout, geometry)
    return layout


def _ports_of(geometry: Geometry) -> Geometry:
    """With ports for elements. Its positions mean nothing."""
    if not has_weights(geometry):
        return geometry
    rx, tx = (np.outer(np.arange(count), (0.5, 0, 0)) for count in (geometry.n_rx, geometry.n_tx))
    rx, tx = (rx[:, 0], tx[:, 0]) if is_plain(geometry) else (rx, tx)
    return Geometry(geometry.pilot_freqs_hz, rx, tx, symbol_times_s=geometry.symbol_times_s)


def _free_pursuit(ports: Geometry, options: Options) -> Callable[[Array], Estimates]:
    """For frames that hold zeros in place of what is ignored."""
    window = {"delay_range_s": options.delay_range_s, "false_alarm": options.false_alarm}
    return Estimator(ports, estimate_aoa=False, estimate_aod=False, **window)._pursue


def _add_taps_out_of_sight(estimates: Estimates) -> None:
    """A fit may hold an atom that no direction makes. Its paths then give the channel's delays, but not its gains."""
    for index, status in enumerate(estimates.outcomes["status"].tolist()):
        if status == DIFFUSE and estimates.taps[index] is None:
            delay_s = estimates[index].paths.delay_s
            estimates.taps[index] = Taps.through(estimates.channels[index], estimates.geometry.pilot_freqs_hz, delay_s)


def prepare(geometry: Geometry, **options: Any) -> None:
    """Fail as `Estimator` would, and leave its kernels compiled, but build no dictionary."""
    chosen = checked_options(**options)
    if chosen.method in ("momp", "omp"):
        layout = _checked_layout(geometry, chosen)
        _is_default(layout, chosen)
        require_separable(layout, chosen)
        path_capacity(layout, chosen)
        dictionary_sizes(layout, chosen)
        Estimator(Geometry([0.0]), method="mhomp_plain")  # the least that compiles all they need
    else:
        Estimator(geometry, **options)


def compile_methods() -> None:
    """The kernels of every method, or load them from the cache. They serve all geometries."""
    for method in ("mhomp", "mhomp_plain"):
        Estimator(Geometry.uniform(2, 1, FEWEST_PILOTS, 1e6), method=method)


def _is_default(layout: Layout, options: Options) -> bool:
    """With nothing to search, the published loop's least squares is all there is to do."""
    is_default = options.method == "mhomp" and bool(layout.axes) and layout.for_pursuit().n_parameters > 0
    if any(mask.any() for mask in options.ignored(layout.geometry)) and not is_default:
        raise ValueError(
            "ignore_pilots, ignore_rx and ignore_tx need method 'mhomp' and a delay or an angle to estimate"
        )
    return is_default


def _shrinking_runs(count: int, threads: int, shortest: int) -> list[slice]:
    """Long runs first and short ones last, so that the threads finish together."""
    runs, start = [], 0
    while start < count:
        length = max(1, (count - start) // (2 * threads), min(shortest, count // threads))
        runs.append(slice(start, start + length))
        start += length
    return runs


def _complex64(samples: ArrayLike) -> Array:
    array = np.asarray(samples)
    if array.dtype == np.complex64:
        return array
    if array.dtype.kind not in "iufc":
        raise ValueError(f"a frame must hold numbers, got {array.dtype}")
    with np.errstate(over="ignore"):  # what overflows is reported by the frame's status
        return array.astype(np.complex64)

"""Bearings of unknown signals, by weighted subspace fitting (Viberg and Ottersten)."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from gr_mhomp.calibration.calibration import Calibration
from gr_mhomp.model.aperture import apertures_of
from gr_mhomp.model.geometry import RX, Geometry
from gr_mhomp.model.paths import RANGES, Paths
from gr_mhomp.simd.moments import moments
from gr_mhomp.support import checks
from gr_mhomp.support.blas import single_threaded_blas
from gr_mhomp.support.checks import Array
from gr_mhomp.waves.counting import count_signals
from gr_mhomp.waves.fit import Waves, fit_waves
from gr_mhomp.waves.wavefronts import Wavefronts

_PRECISION = 1e-7  # of a covariance in single precision
_NO_ANGLE = 0.3  # the stray past which a response is no plane wave
_FEWEST_SAMPLES = 4  # an element; with fewer, the eigenvalues do not tell the noise


class Bearings(NamedTuple):
    paths: Paths
    noise_var: float
    snr_db: float
    stray: float
    """The RMS error of an element's response, relative to its wave."""


class DirectionFinder:
    """Finds how many signals there are, and their directions. Echoes of one signal count apart.

    Args:
        rx_positions: in wavelengths, as in a `Geometry`.
        in_plane: whether a flat array looks only within its own plane. By default it does if that is horizontal.
        calibration: from `calibrated`, or from a file for `geometry`.
        sample_rate_hz, offset_hz, bandwidth_hz: to listen to only that channel of the samples.
        noise_spread_db: by how much the chains' noise may differ. Signals under that stay unseen.
        remove_dc: a radio's DC would pass for a signal.
    """

    def __init__(
        self,
        rx_positions: ArrayLike,
        *,
        in_plane: bool | None = None,
        calibration: Calibration | None = None,
        sample_rate_hz: float | None = None,
        offset_hz: float = 0.0,
        bandwidth_hz: float | None = None,
        noise_spread_db: float = 1.0,
        remove_dc: bool = True,
    ) -> None:
        self.geometry = geometry = Geometry([0.0], rx_positions)
        aperture = apertures_of(geometry)[RX]
        if aperture.n_dims == 0 or (aperture.n_dims == 1 and not aperture.lies_along_x):
            raise ValueError("rx_positions must hold two or more elements, and a line must lie along x")
        is_level = abs(aperture.normal[2]) > 0.99
        self._fronts = Wavefronts(
            geometry.rx_positions, is_level if in_plane is None else checks.flag("in_plane", in_plane)
        )
        self._band = _band(sample_rate_hz, offset_hz, bandwidth_hz)
        self._noise_spread = 10 ** (checks.finite_number("noise_spread_db", noise_spread_db, -1e-9, 30) / 10)
        self._removes_dc = checks.flag("remove_dc", remove_dc)
        self.calibration = calibration or Calibration.neutral(geometry)
        checks.instance("calibration", self.calibration, Calibration)
        if self.calibration.rx_response.shape != (geometry.n_rx, 1):
            raise ValueError(f"calibration is for {self.calibration.geometry}, and this array needs {geometry}")
        moments(np.zeros((1, 1), np.complex64))  # compiles its kernel, or loads it from the cache

    def estimate(self, samples: ArrayLike) -> Paths:
        """From (n_rx, any). A gain is a signal's RMS amplitude on one element, and delays are zero."""
        return self._bearings(samples).paths

    def calibrate(self, samples: ArrayLike, direction_rad: float | tuple[float, float] | None = None) -> Calibration:
        """Measure the chains, and use that from now on. The samples hold one signal, 10 dB over the noise or more.

        It comes through a splitter, or from a direction: an azimuth, (azimuth, elevation), or a line's angle.
        """
        with single_threaded_blas():
            powers, vectors = np.linalg.eigh(self._covariance(samples)[0])
        if direction_rad is not None and np.ndim(direction_rad) == 0 and apertures_of(self.geometry)[RX].has_azimuth:
            direction_rad = checks.finite_number("direction_rad", direction_rad), 0.0
        frames = (vectors * np.sqrt(powers.clip(0))).T[::-1, :, None, None]
        measured = Calibration.neutral(self.geometry).measured(
            frames, "rx", math.pi / 2 if direction_rad is None else direction_rad
        )
        self.calibration = measured
        return measured

    def _bearings(self, samples: ArrayLike) -> Bearings:
        with single_threaded_blas():
            covariance, count = self._covariance(samples)
            chains, n_rx = self.calibration.rx_response[:, 0], self.geometry.n_rx
            powers, vectors = np.linalg.eigh(covariance / np.outer(chains, chains.conj()))
            if not powers[-1] > 0:
                return Bearings(self._paths(None, np.empty(0)), 0.0, -math.inf, 0.0)
            powers, vectors = np.maximum(powers[::-1], _PRECISION * powers[-1]), vectors[:, ::-1]
            fit = self._from_subspace if count >= _FEWEST_SAMPLES * n_rx else self._from_samples
            waves, noise_var = fit(powers, vectors, count)
            heard = np.empty(0)
            if waves and len(waves.parameters):
                parted = np.linalg.pinv(self._fronts.atoms(waves.parameters).T) @ vectors
                heard = (np.abs(parted) ** 2 @ (powers - noise_var)).clip(0)
            snr = (powers.mean() - noise_var) / noise_var if len(heard) else 0.0
        snr_db = 10 * math.log10(snr) if snr > 0 else -math.inf
        return Bearings(self._paths(waves, heard), noise_var, snr_db, math.sqrt(waves.stray) if waves else 0.0)

    def _from_subspace(self, powers: Array, vectors: Array, count: float) -> tuple[Waves | None, float]:
        """Weighted so, the signals' eigenvectors are snapshots in white noise of unit variance."""
        n_rx, n_signals = len(powers), count_signals(powers, count, self._noise_spread)
        noise_var, strong = float(powers[n_signals:].mean()), powers[:n_signals]
        if not n_signals:
            return None, noise_var
        snapshots = vectors[:, :n_signals] * (strong - noise_var) * np.sqrt(count / (strong * noise_var))
        return fit_waves(self._fronts, snapshots, n_signals, n_rx - 1), noise_var

    def _from_samples(self, powers: Array, vectors: Array, count: float) -> tuple[Waves, float]:
        rank = min(max(round(count), 1), len(powers))
        snapshots = vectors[:, :rank] * np.sqrt(powers[:rank] / powers[0])
        mixed = scipy.fft.fft(snapshots, max(round(count), 1))  # as many snapshots, with the same covariance
        waves = fit_waves(self._fronts, mixed, 0, len(powers) - 1, has_unit_noise=False)
        left = mixed - self._fronts.atoms(waves.parameters).T @ waves.amplitudes
        share = np.vdot(left, left).real / np.vdot(mixed, mixed).real
        return waves, float(max(share, _PRECISION) * powers.sum() / (len(powers) - len(waves.parameters)))

    def _paths(self, waves: Waves | None, powers: Array) -> Paths:
        count = len(powers)
        fields = self._fronts.fields(RX, *waves[:2]) if waves and count else {"aoa_rad": np.empty(0)}
        if waves and waves.stray > _NO_ANGLE:
            fields |= {name: np.full(count, math.pi / 2) for name in fields if name.endswith("_std_rad")}
        fields = {name: values for name, values in fields.items() if name not in RANGES}
        paths = Paths(delay_s=np.zeros(count), aod_rad=np.full(count, np.nan), gain=np.sqrt(powers) + 0j, **fields)
        return paths[np.argsort(-powers)] if count > 1 else paths

    def _covariance(self, samples: ArrayLike) -> tuple[Array, float]:
        """And the independent samples that it is the mean of."""
        rows = np.asarray(samples)
        if rows.ndim != 2 or len(rows) != self.geometry.n_rx or not rows.size or rows.dtype.kind not in "iufc":
            raise ValueError(
                f"samples must be numbers shaped ({self.geometry.n_rx}, any), got {rows.dtype} {rows.shape}"
            )
        rows, count = np.asarray(rows, np.complex64 if rows.dtype == np.complex64 else complex), float(rows.shape[1])
        removes_dc = self._removes_dc and count >= _FEWEST_SAMPLES * len(rows)
        with np.errstate(all="ignore"):
            mean, covariance = moments(rows)
            mean *= removes_dc
            if self._band or np.vdot(mean, mean).real > covariance.trace().real / 2:  # a strong DC takes the precision
                rows = rows - mean[:, None].astype(rows.dtype)
                rows, count = _bins_in(rows, *self._band) if self._band else (rows, count)
                mean, covariance = 0 * mean, moments(rows)[1]
            covariance = covariance - np.outer(mean, mean.conj())
        if not np.isfinite(covariance).all():
            raise ValueError("the samples hold NaN, infinity or huge values")
        return covariance, count


def bearings_of(finder: DirectionFinder, samples: ArrayLike) -> Bearings:
    """The paths, with what blocks and commands say beside them."""
    return finder._bearings(samples)


def _band(rate_hz: float | None, offset_hz: float, bandwidth_hz: float | None) -> tuple[float, float] | None:
    """Its centre and its width, in cycles a sample."""
    if bandwidth_hz is None and offset_hz == 0:
        return None
    if rate_hz is None or bandwidth_hz is None:
        raise ValueError("to listen to one channel, give sample_rate_hz and bandwidth_hz")
    half_hz = checks.finite_number("sample_rate_hz", rate_hz, above=0) / 2
    width_hz = checks.finite_number("bandwidth_hz", bandwidth_hz, 0, 2.001 * half_hz)
    return checks.finite_number("offset_hz", offset_hz, -half_hz, half_hz) / rate_hz, width_hz / rate_hz


def _bins_in(rows: Array, centre: float, width: float) -> tuple[Array, float]:
    """A taper keeps strong neighbours out, and leaves half of the bins independent."""
    size = rows.shape[1]
    taper = np.hanning(size + 2)[1:-1]
    bins = np.arange(math.ceil((centre - width / 2) * size), math.floor((centre + width / 2) * size) + 1)[:size]
    if not len(bins):
        raise ValueError(f"{size} samples cannot resolve so narrow a channel; give at least {math.ceil(1 / width)}")
    scale = math.sqrt(len(bins) / (size * np.sum(taper**2)))
    return scipy.fft.fft(rows * (taper * scale).astype(rows.real.dtype))[:, bins % size], len(bins) / 2

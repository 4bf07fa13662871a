"""The noise's covariance across the receive ports, from what a fit leaves of a frame."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage

from gr_mhomp.support.checks import Array
from gr_mhomp.waves.counting import count_signals

FEWEST_PILOTS = 8
"""With fewer, the delays do not tell noise from paths."""
_LOUD_DELAY = 12.0  # over the median one: what is there is channel, since an interferer's data fill all delays alike
_LEAST_RISE = 1.5  # of an eigenvalue: whitening less gains under 0.2 dB, and a real receiver's noise is no whiter
_SAMPLES_A_DIRECTION = 4
_FEW_PORTS = 4  # paths may fill so few, and leave no noise to count them against
_BAND_CONTRAST = 4.0  # between two parts of the band: an interferer that fills both may fade by less
_BAND_DEVIATIONS = 5.0  # of the best among thousands of runs
_DEEPEST = 1e-7  # of the largest eigenvalue, in single precision


class Noise(NamedTuple):
    pilots: Array
    """Whether it lies on each."""
    covariance: Array
    floor: float
    """The variance of its white part."""
    whitener: Array
    """Hermitian; it leaves noise of unit variance."""
    is_correlated: bool
    is_measured: bool = True
    """It has few directions for its samples. Otherwise it may as well be a path at each delay."""


def noises_in(residual: Array, is_used: Array, order: Array) -> list[Noise]:
    """One for the whole band; or that of an interferer's part, then that of the rest.

    The residual is (ports, vectors, pilots), and `order` sorts the pilots by frequency.
    """
    used = order[is_used[order]]
    scale = float(np.abs(residual[..., used]).max()) or 1.0
    samples = (residual[..., used] / scale).astype(np.complex64)
    powers, places = _powers(samples).sum(axis=0), np.arange(len(is_used))
    is_inside = loud_band(powers)

    def noise_on(part: Array) -> Noise:
        return _noise_of(samples[..., part], scale, np.isin(places, used[part]))

    if not is_inside.all():
        rest = noise_on(~is_inside)
        if not rest.is_correlated or powers[is_inside].mean() > _BAND_CONTRAST * powers[~is_inside].mean():
            return [noise_on(is_inside), rest]
    return [noise_on(np.ones(len(used), bool))]


def loud_band(powers: Array) -> Array:
    """The run of pilots that best parts their powers into two levels; all of them, if those are alike."""
    count, logs = len(powers), np.log(ndimage.median_filter(powers, 3).clip(powers.max() * _DEEPEST + 1e-30))
    is_inside, level = np.ones(count, bool), logs.mean()
    for _ in range(3):
        sums = np.r_[0, np.cumsum(logs - level)]
        end = int(np.argmax(sums - np.minimum.accumulate(sums)))
        is_inside = (np.argmin(sums[: end + 1]) <= np.arange(count)) & (np.arange(count) < end)
        if min(is_inside.sum(), (~is_inside).sum()) < FEWEST_PILOTS:
            return np.ones(count, bool)
        level = (logs[is_inside].mean() + logs[~is_inside].mean()) / 2
    inside, outside = (np.log(powers[part].clip(np.exp(logs.min()))) for part in (is_inside, ~is_inside))
    rise, doubt = np.median(inside) - np.median(outside), np.sqrt(outside.var() * count / (len(inside) * len(outside)))
    return ndimage.maximum_filter1d(is_inside, 3) | (rise < max(np.log(_LEAST_RISE), _BAND_DEVIATIONS * doubt))


def _noise_of(samples: Array, scale: float, pilots: Array) -> Noise:
    """A taper keeps sidelobes of the channel out of the test. The covariance must weight all pilots alike."""
    is_live = samples.any(axis=(1, 2))
    covariance, whitener = np.zeros((2, len(samples), len(samples)), complex)
    if not is_live.any():
        return Noise(pilots, covariance, 0.0, whitener, False)
    samples, live = samples[is_live], np.ix_(is_live, is_live)
    taper = np.hanning(samples.shape[2] + 2)[1:-1].astype(np.float32)
    tapered = scipy.fft.fft(samples * (taper / np.linalg.norm(taper)))
    is_quiet = _quiet_delays(tapered)
    plain = samples if is_quiet.all() else scipy.fft.fft(samples, norm="ortho")[..., is_quiet]
    count = samples.shape[1] * int(is_quiet.sum())
    levels, vectors = np.linalg.eigh(_products(plain) * (scale**2 / count))
    levels = _flattened(np.maximum(levels, _DEEPEST * levels[-1]), count)
    covariance[live], whitener[live] = (vectors * levels**exponent @ vectors.conj().T for exponent in (1, -0.5))
    tapered, whitening = tapered[..., is_quiet], (whitener[live] * scale).astype(np.complex64)
    by_pilot, by_delay = (_powers(np.tensordot(whitening, each, 1)) for each in (samples, tapered))
    independent = count * _evenness(by_pilot * taper**2) * _evenness(by_delay) * (1 + 1 / len(samples)) ** 2
    n_directions = _count_directions(_products(tapered), independent)
    has_floor = count > len(levels) or levels[0] > 2 * _DEEPEST * levels[-1]  # few samples leave beams empty by chance
    is_measured = has_floor and n_directions <= max(independent / _SAMPLES_A_DIRECTION, 1)
    return Noise(pilots, covariance, float(levels[0]), whitener, n_directions > 0, is_measured)


def _quiet_delays(tapered: Array) -> Array:
    """Those without a path. Each loud direction is judged apart, so an interferer in one hides no path in another."""
    levels, vectors = np.linalg.eigh(_products(tapered))
    n_loud = max(count_signals(levels[::-1].clip(_DEEPEST * levels[-1]), tapered[0].size / 2), _FEW_PORTS)
    powers = _powers(np.tensordot(vectors[:, -n_loud:].conj().T.astype(np.complex64), tapered, 1).swapaxes(0, 1))
    is_quiet = np.all(powers <= _LOUD_DELAY * np.median(powers, axis=1, keepdims=True), axis=0)
    if is_quiet.sum() < len(is_quiet) / 4:
        return np.ones(len(is_quiet), bool)
    is_clear = ndimage.minimum_filter1d(is_quiet, 5, mode="wrap")  # of the skirts too
    return is_clear if is_clear.sum() > len(is_quiet) / 4 else is_quiet


def _powers(samples: Array) -> Array:
    return np.sum(samples.real**2 + samples.imag**2, axis=0)


def _evenness(powers: Array) -> float:
    """The share of samples that count when some are louder: the taper's middle, a noisy symbol, an unfitted delay."""
    return float(powers.mean(dtype=float) ** 2 / (np.mean(powers.astype(float) ** 2) + 1e-300))


def _products(samples: Array) -> Array:
    rows = samples.reshape(len(samples), -1)
    return (rows @ rows.conj().T).astype(complex)


def _count_directions(covariance: Array, count: float) -> int:
    """Beyond what chance does in that many samples. Unequal chains have none."""
    sizes = np.sqrt(covariance.diagonal().real + 1e-300)
    levels = _flattened(np.linalg.eigvalsh(covariance / np.outer(sizes, sizes)).clip(_DEEPEST), count)
    return int(np.sum(levels > _LEAST_RISE * levels[0]))


def _flattened(levels: Array, count: float) -> Array:
    """Rising eigenvalues, with those of white noise set to their mean."""
    n_white = len(levels) - count_signals(levels[::-1], count)
    return np.r_[np.full(n_white, levels[:n_white].mean()), levels[n_white:]]


def trusted_shares(noise: Noise, filtered: Array, paths: Array) -> tuple[Array, bool]:
    """The matrix that shrinks filtered scattering in the interferer's directions, and whether the paths help there.

    The filter took every direction for as well heard as the mean one, so what it has passed there beyond the
    others' power is noise. Both channels are (symbols, ports, tx, pilots).
    """
    levels, vectors = np.linalg.eigh(noise.covariance)
    whole, rest = (
        np.mean(np.abs(np.tensordot(vectors.conj().T, each, (1, 1))) ** 2, axis=(1, 2, 3))
        for each in (filtered, filtered - paths)
    )
    is_clear = levels <= _LEAST_RISE * noise.floor
    helps = bool(rest[~is_clear].sum() <= whole[~is_clear].sum())
    powers = rest if helps else whole
    shares = np.where(is_clear, 1, (powers[is_clear].mean() / (powers + 1e-300)).clip(max=1))
    return vectors * shares @ vectors.conj().T, helps

"""The first step of any search: where and at what offset a primary synchronisation signal may lie."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from gr_mhomp.support.checks import Array

_OFFSET_STEP = 0.5  # subcarriers: a signal half a step away loses 0.9 dB


class Spectrum:
    """Of a stretch of samples without its DC, from which narrow bands are cut."""

    def __init__(self, samples: Array, rate_hz: float) -> None:
        count = scipy.fft.next_fast_len(samples.shape[1])
        self._bins = scipy.fft.fft(samples - samples.mean(axis=1, keepdims=True), count, norm="forward")
        self._rate_hz, self._duration_s = rate_hz, samples.shape[1] / rate_hz

    def band(self, centre_hz: float, rate_hz: float) -> "Band":
        """As near to that centre and rate as whole bins allow."""
        size = self._bins.shape[1]
        bin_hz = self._rate_hz / size
        count, centre = scipy.fft.next_fast_len(round(rate_hz / bin_hz)), round(centre_hz / bin_hz)
        wanted = centre + scipy.fft.fftfreq(count, 1 / count).round().astype(int)
        bins = self._bins[:, wanted % size] * (np.abs(wanted) <= size // 2)
        samples = scipy.fft.ifft(bins, norm="forward")
        return Band(bins, samples[:, : round(self._duration_s * count * bin_hz)], count * bin_hz, centre * bin_hz)


class Band(NamedTuple):
    bins: Array
    samples: Array
    rate_hz: float
    centre_hz: float


class Peak(NamedTuple):
    root: int
    """The cell id modulo 3."""
    offset_hz: float
    """From the band's centre."""
    time_s: float
    """Of the end of the signal's prefix."""
    drift: float
    score: float


def likeness(
    band: Band, sequence: Array, subcarriers: Array, spacing_hz: float, reach_hz: float
) -> Iterator[tuple[float, Array]]:
    """For each offset on a grid: the share of the energy at each time that matches the signal."""
    count, size = band.bins.shape[1], round(band.rate_hz / spacing_hz)
    symbol = np.exp(2j * np.pi * np.outer(np.arange(size), subcarriers) * spacing_hz / band.rate_hz) @ sequence
    template = scipy.fft.fft(symbol / np.linalg.norm(symbol), count).conj().astype(np.complex64)
    power = np.sum(np.abs(band.samples) ** 2, axis=0, dtype=float)
    energy = size * scipy.ndimage.uniform_filter1d(power, size, origin=-(size // 2), mode="constant")
    scale = (1 / (energy + 1e-3 * size * power.mean() + 1e-30)).astype(np.float32)  # silence only rings
    bin_hz, n_steps = band.rate_hz / count, round(reach_hz / (_OFFSET_STEP * spacing_hz))
    for shift in np.round(np.arange(-n_steps, n_steps + 1) * _OFFSET_STEP * spacing_hz / bin_hz).astype(int):
        matched = scipy.fft.ifft(band.bins * np.roll(template, shift), norm="forward")[:, : len(scale)]
        yield shift * bin_hz, np.sum(matched.real**2 + matched.imag**2, axis=0) * scale


def highest_places(scores: Array, count: int, apart: int) -> list[int]:
    """Of the highest peaks that lie that many entries apart."""
    scores, places = scores.copy(), []
    for _ in range(count):
        places.append(int(scores.argmax()))
        scores[max(places[-1] - apart, 0) : places[-1] + apart + 1] = -np.inf
    return places

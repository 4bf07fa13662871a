"""One channel out of a wider stream, at the channel's own rate."""

import math
from fractions import Fraction

import numpy as np
import scipy.fft

from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

FLAT_SHARE = 0.87
"""Of the output's band; the filter falls to zero over the rest."""
_OVERLAP = 48  # output samples at each end of a block, within which the filter has rung down to -60 dB
_BLOCK = 512  # output samples, at least: more are faster, and hold more back
_LARGEST_TERM = 4096


class Channeliser:
    """Filters, shifts and resamples by overlapping transforms, and takes out the radio's DC.

    Output sample n is the signal at input sample n / ratio, so it adds no delay to times.
    """

    def __init__(self, n_rx: int, rate_hz: float, offset_hz: float, width_hz: float) -> None:
        checks.finite_number("offset_hz", offset_hz)
        if checks.finite_number("sample_rate_hz", rate_hz, above=0) < max(
            width_hz, FLAT_SHARE * width_hz + 2 * abs(offset_hz)
        ):
            raise ValueError(
                f"{rate_hz:g} samples a second do not hold a channel of {width_hz:g} Hz that lies {offset_hz:g} Hz "
                "off their centre"
            )
        step = Fraction(rate_hz / width_hz).limit_denominator(_LARGEST_TERM)
        self.ratio = 1 / step
        self._overlap = step.denominator * math.ceil(_OVERLAP / step.denominator)
        self._size = self._overlap * 2 ** max(math.ceil(math.log2(_BLOCK / self._overlap)), 2)
        self._size_in, self._hop_in = int(self._size * step), int((self._size - 2 * self._overlap) * step)
        self._shift = round(offset_hz / rate_hz * self._size_in)
        self.offset_left_hz = offset_hz - self._shift * rate_hz / self._size_in
        """Where the channel's centre lies in the output, since the shift is by whole bins."""
        shares = scipy.fft.fftfreq(self._size)
        self._bins = (np.round(shares * self._size).astype(int) + self._shift) % self._size_in
        edge = np.clip((1 - 2 * np.abs(shares)) / (1 - FLAT_SHARE), 0, 1)
        self._filter = (np.sin(np.pi / 2 * edge) ** 2 * float(self.ratio)).astype(np.float32)
        self._kept, self._turn = np.zeros((n_rx, int(self._overlap * step)), np.complex64), 0
        self._dc, self._n_blocks = np.zeros((n_rx, 1), np.complex64), 0

    @property
    def held_back(self) -> int:
        """The most input samples that wait for more."""
        return self._size_in

    def feed(self, samples: Array | list[Array]) -> Array:
        held = np.concatenate([self._kept, samples], axis=1, dtype=np.complex64)
        if held.shape[1] < self._size_in:
            self._kept = held
            return held[:, :0]
        blocks = np.lib.stride_tricks.sliding_window_view(held, self._size_in, axis=1)[:, :: self._hop_in]
        count, spectra = blocks.shape[1], scipy.fft.fft(blocks)
        spectra[..., 0] -= self._dc_of(spectra[..., 0])
        turns = (self._turn + np.arange(count + 1) * self._hop_in * self._shift) % self._size_in
        channel = spectra[..., self._bins] * self._filter
        channel *= np.exp(-2j * np.pi * turns[:-1, None] / self._size_in).astype(np.complex64)
        self._kept, self._turn = held[:, count * self._hop_in :], int(turns[-1])
        return scipy.fft.ifft(channel, overwrite_x=True)[..., self._overlap : -self._overlap].reshape(len(held), -1)

    def _dc_of(self, sums: Array) -> Array:
        """A slow mean: one block's own would cut a notch into the signal."""
        finite = np.where(np.isfinite(sums), sums, self._dc)
        self._n_blocks = min(self._n_blocks, _LARGEST_TERM) + sums.shape[1]
        self._dc = self._dc + np.sum(finite - self._dc, axis=1, keepdims=True) / self._n_blocks
        return self._dc

"""A time-domain MIMO channel with the faults of real radios."""

import math

import numpy as np
import scipy.fft
from scipy import special

from gr_mhomp.model.arrays import in_space
from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.geometry import RX, Geometry
from gr_mhomp.model.paths import Paths, channel_of, directions, given_angles
from gr_mhomp.sim.channels import gaussian
from gr_mhomp.sim.impairments import FrontEnd, Impairments, image_shares
from gr_mhomp.support.checks import Array

_FILTER_REACH = 96  # samples to either side, for a response that is flat to 0.45 of the sample rate
_MAX_DELAY_SAMPLES = 2**14
_LOWEST_CUTOFF = 0.05  # of the sample rate; a narrower filter rings for longer than the reach


class Air:
    """Filters by overlap-save in chunks of fixed size, so its output does not depend on how it is fed."""

    def __init__(
        self, geometry: Geometry, sample_rate_hz: float, paths: Paths, faults: Impairments, rng: np.random.Generator
    ) -> None:
        self._faults, self._rng, self._sample_rate_hz = faults, rng, sample_rate_hz
        self.noise_power = self.signal_power = self.interferer_power = 0.0
        self.splitter_until = 0
        """The received sample up to which a splitter stands in for the paths."""
        spread = (np.abs(paths.delay_s).max(initial=0) + 2 * abs(faults.chain_delay_s)) * sample_rate_hz
        if not spread < _MAX_DELAY_SAMPLES:
            raise ValueError(f"delay_s and chain_delay_s reach {spread:.0f} samples; the limit is {_MAX_DELAY_SAMPLES}")
        self._margin = _FILTER_REACH + math.ceil(spread)
        size = 2 ** math.ceil(math.log2(8 * self._margin))
        self.chunk = size - 2 * self._margin
        self._cycles = scipy.fft.fftfreq(size)
        freqs_hz = self._cycles * sample_rate_hz
        rx, tx = (self._chains(count, freqs_hz) for count in (geometry.n_rx, geometry.n_tx))
        passband = special.erfc((np.abs(self._cycles) - 0.475) / 0.009) / 2
        self._interferer = _toward_interferer(geometry, faults)[:, None] * rx * passband
        self._interferers_tail = np.zeros(2 * self._margin, np.complex64)
        self._interferers_data = np.random.Generator(np.random.PCG64(rng.bit_generator.state["state"]["state"]))
        hardware = rx[:, None] * tx * passband
        if faults.filter_cutoff_hz:
            if faults.filter_cutoff_hz < _LOWEST_CUTOFF * sample_rate_hz:
                raise ValueError(f"filter_cutoff_hz must be at least {_LOWEST_CUTOFF} of the sample rate")
            from scipy import signal  # a fifth of a second, which other flowgraphs need not wait

            hardware = hardware * signal.freqs(*signal.butter(5, 1, analog=True), freqs_hz / faults.filter_cutoff_hz)[1]
        shifts_hz = np.array(faults.doppler_hz if len(faults.doppler_hz) else np.zeros(len(paths)), float)
        if len(shifts_hz) != len(paths):
            raise ValueError(f"doppler_hz must have one entry for each of the {len(paths)} paths")
        self._scenes = {
            shift_hz: (hardware * channel_of(geometry, paths[shifts_hz == shift_hz], freqs_hz, np.zeros(1))[0]).astype(
                np.complex64
            )
            for shift_hz in shifts_hz.tolist()
        }
        self._tx_images = image_shares(faults, geometry.n_tx, rng)
        self._front_end = FrontEnd(faults, geometry.n_rx, sample_rate_hz, rng)
        self._splitter = (hardware * (np.linalg.norm(paths.gain) or 1.0)).astype(np.complex64)
        self._sent = np.zeros(
            (geometry.n_tx, self._margin + round(faults.start_delay_s * sample_rate_hz)), np.complex64
        )
        self._first_sent = 0
        self.samples_received = 0

    def _chains(self, count: int, freqs_hz: Array) -> Array:
        phase, gain, delay = self._rng.uniform(-1, 1, (3, count))
        scale = np.exp(1j * self._faults.chain_phase_rad * phase) * 10 ** (self._faults.chain_gain_db * gain / 20)
        return scale[:, None] * atoms(self._faults.chain_delay_s * delay, freqs_hz)

    def send(self, samples: Array) -> None:
        """Queue (n_tx, any) samples."""
        self._sent = np.concatenate([self._sent, samples + self._tx_images * samples.conj()], axis=1)

    def receive(self, most: int) -> Array:
        """Up to `most` samples (n_rx, whole chunks), before any are lost in gaps."""
        size = len(self._cycles)
        firsts, slips, starts = self._ready_chunks(most // self.chunk)
        if not len(firsts):
            return np.empty((len(self._splitter), 0), np.complex64)

        spectra = scipy.fft.fft(self._sent[:, starts[:, None] + np.arange(size)])
        spectra *= atoms(np.rint(slips) - slips, self._cycles).astype(np.complex64)
        received = np.zeros((len(self._splitter), len(firsts), self.chunk), np.complex64)
        cabled = firsts < self.splitter_until
        routes = [(cabled, 0.0, self._splitter), *((~cabled, *scene) for scene in self._scenes.items())]
        for chunks, shift_hz, response in routes:
            if chunks.any():
                received[:, chunks] += self._through(response, shift_hz, spectra[:, chunks], firsts[chunks])
        if self.interferer_power:
            received += self._interference(len(firsts)) * ~cabled[:, None]
        samples = received.reshape(len(received), -1)
        self._front_end.spoil(samples, self.samples_received, self.signal_power)
        noise = gaussian(self._rng, (len(firsts), len(received), self.chunk)).transpose(1, 0, 2)
        received += noise * np.float32(math.sqrt(self.noise_power))

        self.samples_received += len(firsts) * self.chunk
        self._sent, self._first_sent = self._sent[:, starts[-1] :], self._first_sent + starts[-1]
        return samples

    def _interference(self, n_chunks: int) -> Array:
        data = np.r_[self._interferers_tail, gaussian(self._interferers_data, (n_chunks * self.chunk,))]
        self._interferers_tail = data[-2 * self._margin :]
        spectra = scipy.fft.fft(np.lib.stride_tricks.sliding_window_view(data, len(self._cycles))[:: self.chunk])
        heard = scipy.fft.ifft(self._interferer[:, None] * spectra)[..., self._margin : -self._margin]
        return heard * math.sqrt(self.interferer_power)

    def _through(self, response: Array, doppler_hz: float, spectra: Array, firsts: Array) -> Array:
        heard, kept = np.einsum("rtf,tcf->rcf", response, spectra), slice(self._margin, self._margin + self.chunk)
        received = scipy.fft.ifft(heard)[..., kept]
        if drift := self._faults.clock_offset_ppm * 1e-6:  # within a chunk so little that the slope accounts for it
            slope = scipy.fft.ifft(heard * (2j * np.pi * self._cycles).astype(np.complex64))[..., kept]
            received += slope * ((np.arange(self.chunk) - self.chunk / 2) * drift).astype(np.float32)
        turn = -(self._faults.freq_offset_hz + doppler_hz) / self._sample_rate_hz
        return received * (atoms(firsts, [turn]) * atoms([turn], np.arange(self.chunk))).astype(np.complex64)

    @property
    def can_receive(self) -> bool:
        return len(self._ready_chunks(1)[0]) > 0

    def _ready_chunks(self, most: int) -> tuple[Array, Array, Array]:
        """Each one's first received sample, the clocks' slip by its middle, and its start in what was sent."""
        firsts = self.samples_received + self.chunk * np.arange(most)
        slips = (firsts + self.chunk / 2) * self._faults.clock_offset_ppm * 1e-6
        starts = firsts + np.rint(slips).astype(int) - self._first_sent
        ready = starts + len(self._cycles) <= self._sent.shape[1]
        return firsts[ready], slips[ready], starts[ready]

    def surviving(self, first: int, count: int) -> tuple[Array, list[int]]:
        """Which of `count` samples from `first` escape the gaps, and the samples that follow a gap."""
        kept = np.ones(count + 1, bool)  # starts one sample early, to see a gap that has just ended
        for start, length in self._faults.gaps:
            kept[max(start - first + 1, 0) : max(start + length - first + 1, 0)] = False
        return kept[1:], (first + np.flatnonzero(kept[1:] & ~kept[:-1])).tolist()


def _toward_interferer(geometry: Geometry, faults: Impairments) -> Array:
    angle_rad = (math.radians(130), 0.0) if faults.interferer_rad is None else faults.interferer_rad
    try:
        angles = given_angles(geometry, RX, [angle_rad])
    except ValueError as error:
        raise ValueError(f"interferer_rad is given as one of aoa_rad: {error}") from None
    path = Paths(delay_s=np.zeros(1), aod_rad=np.zeros(1), gain=np.ones(1), **angles)
    return np.exp(2j * np.pi * in_space(geometry.rx_positions) @ directions(path, RX))[:, 0]

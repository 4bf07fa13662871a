"""Guesses at what is wrong with an input, for a person to check."""

from collections import Counter

import numpy as np
import scipy.fft

from gr_mhomp.model.atoms import atoms
from gr_mhomp.support.checks import Array

_FEWEST_PILOTS = 16
_NOT_PILOTS = "Pilots must be divided by the values that were sent, and IQ samples go to `gr-mhomp receive`"
_WHITE = 0.15  # of the mean: a delay profile whose quieter half reaches this has no quiet delays
_SHIFT_STEP_S, _MOST_CELLS = 50e-9, 256  # Wi-Fi's shifts are multiples of the first
_SHIFTED = 1.5  # times as well as they match in place
_CLEARLY = 4.0  # a ratio of energies


def why_unusable(statuses: Counter[str], first_frames: Array) -> str:
    if statuses["non_finite"] > statuses["no_paths"]:
        return "they hold NaN, infinity or huge values; check --dtype and --byte-order, or give --ignore-pilots"
    if not first_frames.any():
        return "they are zero"
    return f"they look like noise. {_NOT_PILOTS}; check the sizes, --axes and --dtype too"


def layout_hints(frames: Array, freqs_hz: Array, fft_order: bool, swap_iq: bool) -> list[str]:
    """From a few frames as they were estimated."""
    frames = frames[np.isfinite(frames).all(axis=(1, 2, 3)) & frames.any(axis=(1, 2, 3))].astype(complex)
    gaps = np.diff(freqs_hz)
    if (
        not len(frames)
        or len(freqs_hz) < _FEWEST_PILOTS
        or gaps.min() <= 0
        or np.ptp(freqs_hz) > 1.2 * len(gaps) * np.median(gaps)
    ):
        return []
    profiles = _profiles(frames)
    turned = _profiles(np.roll(frames, len(freqs_hz) // 2 * (-1 if fft_order else 1), axis=3))
    if _floor(turned) * _CLEARLY < _floor(profiles):
        if fft_order:
            return ["the channel is far smoother without --fft-order"]
        return ["the band's two halves fit better exchanged; if the pilots start at the carrier, give --fft-order"]
    if np.median(np.median(profiles, axis=1)) * profiles.shape[1] > _WHITE and _is_modulated(frames):
        return [f"this does not look like a channel. {_NOT_PILOTS}"]
    if _runs_backward(profiles):
        advice = (
            "try it without --swap-iq"
            if swap_iq
            else "if I and Q are exchanged or the samples conjugated, give --swap-iq"
        )
        return [f"the echoes come before the strongest path, or the delays are negative; {advice}"]
    return []


def shift_hint(frames: Array, freqs_hz: Array, has_flag: bool) -> str:
    """Antennas of one transmitter share their delays, so a stream whose whole profile lies elsewhere was shifted."""
    frames = frames[np.isfinite(frames).all(axis=(1, 2, 3)) & frames.any(axis=(1, 3)).all(axis=1)].astype(complex)
    if not len(frames) or frames.shape[2] == 1 or len(freqs_hz) < _FEWEST_PILOTS:
        return ""
    cell_s, n_steps = 1 / np.ptp(freqs_hz), min(len(freqs_hz), _MOST_CELLS) * 2
    delays_s = np.arange(-n_steps, n_steps) * cell_s / 4
    powers = np.sum(np.abs(frames @ atoms(freqs_hz, -delays_s)) ** 2, axis=1)
    spectra = scipy.fft.rfft(powers / np.linalg.norm(powers, axis=2, keepdims=True))
    matches = scipy.fft.irfft(spectra * spectra[:, :1].conj()).mean(axis=0)
    shifts_s = np.fft.ifftshift(delays_s)[matches.argmax(axis=1)] * (matches.max(axis=1) > _SHIFTED * matches[:, 0])
    if not shifts_s.any() or matches.max(axis=1).min() < 0.5:
        return ""
    standard_s = np.round(shifts_s / _SHIFT_STEP_S) * _SHIFT_STEP_S
    shifts_s = np.where(np.abs(standard_s - shifts_s) < cell_s / 2, standard_s, shifts_s) + 0.0
    listed = ",".join(f"{shift_s * 1e9:.4g}e-9" if shift_s else "0" for shift_s in shifts_s)
    return (
        "the streams lie at different delays, as under a transmitter's cyclic shifts, so each path is listed for each; "
        + (f"add {listed} to --cyclic-shifts-s" if has_flag else f"give --cyclic-shifts-s {listed} to take them out")
    )


def _profiles(frames: Array) -> Array:
    """(frames, delays), two to a cell and of unit sum. The taper hides a break at the band's edges, but none inside."""
    size = frames.shape[3]
    power = np.mean(np.abs(scipy.fft.ifft(frames * np.hanning(size + 2)[1:-1], 2 * size)) ** 2, axis=(1, 2))
    return power / power.sum(axis=1, keepdims=True)


def _floor(profiles: Array) -> float:
    """The level of the quieter delays, which a break raises."""
    return float(np.exp(np.mean(np.log(np.quantile(profiles, [0.4, 0.7], axis=1) + 1e-12), axis=1)).sum())


def _is_modulated(frames: Array) -> bool:
    """Whether neighbours are unlike, though their power is too steady or too bursty for noise."""
    power = np.abs(frames) ** 2
    alike = np.abs(np.sum(frames[..., 1:] * frames[..., :-1].conj(), axis=(1, 2, 3))).sum() / power.sum()
    levels = power.mean(axis=(1, 2, 3), keepdims=True)
    likeness_of_power = np.mean((power[..., 1:] - power[..., :-1]) ** 2 / levels**2)  # 2 for noise
    return bool(alike < 0.3 and (likeness_of_power < 1 or levels.max() > 10 * levels.min()))


def _runs_backward(profiles: Array) -> bool:
    size, peaks = profiles.shape[1], profiles.argmax(axis=1)
    aligned = np.take_along_axis(profiles, (peaks[:, None] + np.arange(size)) % size, axis=1)
    echoes = np.where(aligned > 10 * np.quantile(aligned, 0.3, axis=1)[:, None], aligned, 0)
    after, before = echoes[:, 4 : size // 3].sum(axis=1), echoes[:, -size // 3 + 1 : -3].sum(axis=1)
    if np.median(after + before) > 0.02:
        return bool(np.mean(before > _CLEARLY * after) > 0.7)
    return bool(np.mean((peaks > 0.7 * size) & (peaks < size - 8)) > 0.9)

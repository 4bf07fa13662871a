"""How much of each impairment the radio loop stands. It prints the limits in docs/virtual_radio.md."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from common import print_table

from gr_mhomp import Estimator, Paths, Sounding
from gr_mhomp.radio.receiver import Receiver
from gr_mhomp.radio.sounding import Waveform
from gr_mhomp.sim.air import Air
from gr_mhomp.sim.impairments import Impairments

RATE_HZ, PERIOD, FRAMES = 2e6, 3000, 100
SOUNDING = Sounding(n_rx=4, n_tx=2, sample_rate_hz=RATE_HZ, frame_period_s=PERIOD / RATE_HZ)
SCENE = Paths(
    np.array([1.3, 6.75, 14.2]) / RATE_HZ,
    np.array([1.1, 2.0, 1.5]),
    np.array([1.9, 1.0, 1.4]),
    np.array([1, 0.6j, -0.4]),
)
CASES: dict[str, tuple[Sequence[float], Callable[[float], dict[str, Any]]]] = {
    "SNR on the air, dB": (range(0, -16, -1), lambda level: {"snr_db": level}),
    "Doppler of the second path, Hz": (range(50, 2001, 50), lambda shift: {"doppler_hz": [0, shift, 0]}),
    "a tone, dB": (range(-20, 21, 2), lambda level: {"tones": [(253_100, level)]}),
    "DC, dB": (range(-20, 41, 5), lambda level: {"dc_db": level}),
    "IQ image, dB": (range(-40, -5, 2), lambda level: {"iq_image_db": level}),
    "linewidth, Hz": ((1, 2, 5, 10, 20, 50, 100, 200), lambda width: {"phase_noise_hz": width}),
    "filter cutoff, kHz": (range(1000, 200, -50), lambda cutoff: {"filter_cutoff_hz": 1e3 * cutoff}),
    "dead receivers": ((1, 2), lambda count: {"dead_rx": range(int(count))}),
}


def share_right(snr_db: float = 20, **impairments: Any) -> float:
    """Of frames with just the true paths above -26 dB, within 0.3 samples and 6 degrees."""
    waveform, faults = Waveform(SOUNDING), Impairments(freq_offset_hz=9e3, start_delay_s=1e-4, **impairments)
    air = Air(SOUNDING.geometry, RATE_HZ, SCENE, faults, np.random.default_rng(0))
    air.signal_power = 2 * waveform.power * float(np.sum(np.abs(SCENE.gain) ** 2))
    air.noise_power = air.signal_power * 10 ** (-snr_db / 10)
    air.send(np.tile(np.pad(waveform.frame(), ((0, 0), (0, PERIOD - SOUNDING.frame_samples))), FRAMES + 1))
    frames, right = Receiver(SOUNDING).feed(air.receive(FRAMES * PERIOD)), 0
    for estimate in Estimator(SOUNDING.geometry).estimate_batch([frame.pilots for frame in frames]):
        paths = estimate.paths[np.abs(estimate.paths.gain) > 0.05 * np.abs(estimate.paths.gain).max(initial=0)]
        if len(paths) == len(SCENE):
            paths = paths[np.argsort(paths.delay_s)]
            angles_rad = np.r_[paths.aoa_rad - SCENE.aoa_rad, paths.aod_rad - SCENE.aod_rad]
            right += np.ptp(paths.delay_s - SCENE.delay_s) * RATE_HZ < 0.3 and np.degrees(np.abs(angles_rad).max()) < 6
    return right / FRAMES


def limit(levels: Sequence[float], options: Callable[[float], dict[str, Any]]) -> str:
    stood = "none"
    for level in levels:
        if share_right(**options(level)) < 0.9:
            return stood
        stood = f"{level:g}"
    return f"{stood}, the most tried"


if __name__ == "__main__":
    print_table(["impairment", "limit"], [[name, limit(*case)] for name, case in CASES.items()])

"""What a frame's size, geometry, channel and faults do to the default method's time."""

import functools

import numpy as np
from common import MEDIUM, SEVERAL_FAULTS, Shape, print_table, samples_with, seconds, simulate, uniform
from leaderboard import FREQS_HZ, SHIPPED, TIMES_S, load_slots, noisy_pilots

from gr_mhomp import Estimator, Geometry, circle, panel
from gr_mhomp.sim.channels import channel_model, draw_sample
from gr_mhomp.support.checks import Array, shape_label


def three_path_seconds(shape: Shape) -> float:
    frames, estimator = simulate(shape, 30, "random")[0], Estimator(uniform(shape), n_paths=3)
    return min(seconds(functools.partial(estimator.estimate_batch, out=frames.copy()), frames) for _ in range(5))


def scaling() -> None:
    pairs: list[tuple[Shape, Shape]] = [
        ((16, 4, 256), (16, 4, 2560)),
        ((16, 4, 256), (160, 4, 256)),
        ((16, 4, 256), (16, 40, 256)),
        ((1, 1, 256), (1, 1, 2560)),
        ((16, 4, 64), (16, 4, 52)),
        ((16, 4, 256), (16, 4, 273)),
        ((16, 4, 512), (16, 4, 624)),
        ((64, 32, 256), (63, 31, 273)),
    ]
    rows = []
    for base, other in pairs:
        ratio = three_path_seconds(other) / three_path_seconds(base)
        rows.append(
            [shape_label(base), shape_label(other), f"{ratio:.2f}", f"{ratio * np.prod(base) / np.prod(other):.2f}"]
        )
    print_table(["from", "to", "time", "time a sample"], rows)


def worst() -> None:
    rows = []
    for model in ("etoile", "rich"):
        frames = simulate(MEDIUM, 200, model, 30)[0]
        for max_paths in (2, 4, 8, 64):
            estimator = Estimator(uniform(MEDIUM), max_paths=max_paths)
            times_ms = [1e3 * min(seconds(estimator.estimate, frame) for _ in range(3)) for frame in frames]
            rows.append([model, str(max_paths), f"{np.median(times_ms):.2f}", f"{max(times_ms):.2f}"])
    print_table(["16x4x256 at 30 dB", "max_paths", "median ms", "worst ms"], rows)


def _kind_row(name: str, geometry: Geometry, frames: Array, freqs_hz: Array, times_s: Array | None = None) -> list[str]:
    estimator = Estimator(geometry)
    times_ms = [1e3 * min(seconds(estimator.estimate, frame) for _ in range(3)) for frame in frames]
    between_ms = [
        1e3 * min(seconds(estimate.channel_at, freqs_hz, times_s) for _ in range(3))
        for estimate in estimator.estimate_batch(frames)
    ]
    figures = np.median(times_ms), max(times_ms), np.median(between_ms)
    return [name, str(geometry), *(f"{each:.2f}" for each in figures)]


def kinds() -> None:
    """At 20 dB SNR, with `channel_at` on twice the pilots; for the slot, at 0 dB Eb/N0 and on all of it."""
    line, count = uniform(MEDIUM), 100
    pilots_hz, tx = line.pilot_freqs_hz, line.tx_positions
    cases = {
        "lines": (line, "etoile"),
        "lines, rich scattering": (line, "rich"),
        "a wide band": (uniform((4, 1, 1638)), "etoile"),
        "a wide band, rich scattering": (uniform((4, 1, 1638)), "rich"),
        "a panel": (Geometry(pilots_hz, panel(4, 4), tx), "etoile"),
        "a dual-polarised panel": (Geometry(pilots_hz, panel(2, 4, polarisations=2), tx, rx_groups=2), "etoile"),
        "a circle": (Geometry(pilots_hz, circle(16), tx), "etoile"),
        "four symbols": (Geometry(pilots_hz, line.rx_positions, symbol_times_s=np.arange(4) * 1e-4), "etoile"),
        "squint at 28 GHz": (Geometry(pilots_hz, line.rx_positions, tx, carrier_hz=28e9), "etoile"),
    }
    rows = []
    for name, (geometry, model) in cases.items():
        paths, freqs_hz = channel_model(model), geometry.pilot_freqs_hz
        frames = np.array([draw_sample(paths, geometry, 0, index).noisy(20) for index in range(count)])
        rows.append(_kind_row(name, geometry, frames, np.linspace(freqs_hz[0], freqs_hz[-1], 2 * len(freqs_hz) - 1)))
    for name, faults in (("chain errors", ("chain_errors",)), ("four faults", SEVERAL_FAULTS)):
        frames = np.array([sample.noisy(20) for sample in samples_with(faults, MEDIUM, count, "etoile")])
        rows.append(_kind_row(f"lines, {name}", line, frames, np.linspace(pilots_hz[0], pilots_hz[-1], 511)))
    geometry, slots = load_slots(SHIPPED)
    rows.append(_kind_row("a 3GPP slot", geometry, noisy_pilots(slots, 0)[0][:, :, :, None], FREQS_HZ, TIMES_S))
    print_table(["frame", "size", "median ms", "worst ms", "channel_at, median ms"], rows)

"""The direction finder beside MUSIC in NumPy, on a circle of five elements and one core."""

import time

import numpy as np
from common import print_table, seconds
from gnuradio import blocks, gr

from gr_mhomp import DirectionFinder, circle
from gr_mhomp.blocks import direction_finder
from gr_mhomp.sim.channels import gaussian
from gr_mhomp.support.blas import single_threaded_blas
from gr_mhomp.support.checks import Array

POSITIONS, SAMPLE_RATE_HZ, STREAM_SECONDS, N_TRIALS = circle(5), 2.4e6, 10, 100


def steering(azimuths_rad: Array) -> Array:
    return np.exp(2j * np.pi * POSITIONS[:, :2] @ [np.cos(azimuths_rad), np.sin(azimuths_rad)])


GRID_RAD = np.radians(np.arange(-180, 180, 0.1))
GRID = steering(GRID_RAD)


def music(samples: Array) -> Array:
    """It is told that there are two."""
    noise_space = np.linalg.eigh(samples @ samples.conj().T)[1][:, :-2]
    nulls = np.sum(np.abs(noise_space.conj().T @ GRID) ** 2, axis=0)
    peaks = np.flatnonzero((nulls < np.roll(nulls, 1)) & (nulls < np.roll(nulls, -1)))
    return GRID_RAD[peaks[np.argsort(nulls[peaks])[:2]]]


def scene(rng: np.random.Generator, count: int, apart_deg: float, is_echo: bool) -> tuple[Array, Array]:
    """Signals 10 and 4 dB over the noise."""
    true_rad = rng.uniform(-np.pi, np.pi) + np.radians([0, apart_deg])
    sent = gaussian(rng, (1 if is_echo else 2, count)) * [[1], [0.5 * np.exp(2j * np.pi * rng.random())]]
    return (steering(true_rad) @ sent + 0.316 * gaussian(rng, (5, count))).astype(np.complex64), true_rad


def is_right(found_rad: Array, true_rad: Array) -> bool:
    errors_rad = np.abs(np.angle(np.exp(1j * np.subtract.outer(found_rad, true_rad))))
    return len(found_rad) == 2 and errors_rad.min(axis=0).max() < np.radians(2)


def comparison(count: int, apart_deg: float, is_echo: bool) -> list[str]:
    rng, finder = np.random.default_rng(0), DirectionFinder(POSITIONS)
    right, times_s = np.zeros(2, int), np.zeros((2, N_TRIALS))
    for trial in range(N_TRIALS):
        samples, true_rad = scene(rng, count, apart_deg, is_echo)
        for index, method in enumerate((lambda each: finder.estimate(each).rx_azimuth_rad, music)):
            start_s = time.perf_counter()
            found_rad = method(samples)
            times_s[index, trial] = time.perf_counter() - start_s
            right[index] += is_right(found_rad, true_rad)
    ours_s, music_s = np.median(times_s, axis=1)
    name = f"{'a signal and its echo' if is_echo else 'two signals'}, {apart_deg}° apart"
    return [name, f"{count:,}", *map(str, right), f"{ours_s * 1e3:.2f}", f"{ours_s / music_s:.1f}"]


def busy_cores() -> float:
    """Of a whole flowgraph, its sources included, in real time."""
    top, finder = gr.top_block(), direction_finder(POSITIONS)
    for port, samples in enumerate(scene(np.random.default_rng(0), 2**16, 60, False)[0]):
        limit = blocks.head(gr.sizeof_gr_complex, int(STREAM_SECONDS * SAMPLE_RATE_HZ))
        top.connect(blocks.vector_source_c(samples, True), limit, (finder, port))
    cpu_s = time.process_time()
    seconds(top.run)
    return (time.process_time() - cpu_s) / STREAM_SECONDS


if __name__ == "__main__":
    cases = (
        (1024, 60, False),
        (65536, 60, False),
        (65536, 10, False),
        (65536, 5, False),
        (65536, 60, True),
        (2**19, 60, False),
    )
    with single_threaded_blas():
        print_table(
            ["scene", "samples", f"right of {N_TRIALS}", "MUSIC's", "time, ms", "over MUSIC's"],
            [comparison(*case) for case in cases],
        )
    print(f"five channels at 2.4 MS/s keep {busy_cores():.2f} cores busy")

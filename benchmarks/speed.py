"""Time every method, the FFT baseline and one FFT of the frame; then how the default scales."""

import argparse
import functools
import time
import tracemalloc
from collections.abc import Callable

import numpy as np
import scipy.fft
from common import Shape, print_table, seconds, simulate, uniform
from gnuradio import blocks, gr
from threadpoolctl import threadpool_limits

from gr_mhomp import Estimator
from gr_mhomp.blocks import channel_estimator
from gr_mhomp.sim.channels import nmse
from gr_mhomp.support.checks import Array, shape_label

LARGE, MEDIUM = (64, 32, 256), (16, 4, 256)
FRAMES: dict[Shape, int] = {LARGE: 100, MEDIUM: 1000, (4, 4, 64): 2000, (1, 1, 256): 2000}
OMP_SHAPES = [(4, 4, 64), (1, 1, 256)]  # the others need 2 GB and 2 TB for one atom a cell
SECONDS_A_METHOD = 6

Denoiser = Callable[[Array, int], Array]
"""From a frame and the number of paths that our default finds in it, to the channel."""


def fft_momp(frame: Array, n_paths: int) -> Array:
    """MOMP as a practical rival writes it: each axis correlated by a fourfold zero-padded FFT."""
    rows = np.ascontiguousarray(frame.reshape(-1, frame.shape[2]).T)
    residual, factors = rows, [np.empty((size, 0), np.complex64) for size in (len(rows), rows.shape[1])]
    for _ in range(n_paths):
        signal, chosen = residual, []
        for size in (frame.shape[2], *frame.shape[:2]):
            spectrum = scipy.fft.ifft(signal.reshape(size, -1), 4 * size, axis=0)
            peak = np.einsum("ij,ij->i", spectrum.view(np.float32), spectrum.view(np.float32)).argmax()
            signal = spectrum[peak]
            chosen.append(np.exp(-0.5j * np.pi * peak / size * np.arange(size)).astype(np.complex64))
        delays, pairs = factors = [np.c_[factors[0], chosen[0]], np.c_[factors[1], np.outer(*chosen[1:]).ravel()]]
        gram = (delays.conj().T @ delays) * (pairs.conj().T @ pairs)
        gains = np.linalg.lstsq(gram, np.einsum("kp,pk->k", delays.conj().T @ rows, pairs.conj()), rcond=1e-6)[0]
        residual = rows - delays @ (pairs * gains).T
    return (rows - residual).T.reshape(frame.shape)


def published(shape: Shape, method: str) -> Denoiser:
    """Each path count needs an estimator of its own; they are made before the clock starts."""
    estimators = functools.lru_cache(1)(lambda n_paths: Estimator(uniform(shape), method=method, n_paths=n_paths))
    return lambda frame, n_paths: estimators(n_paths).estimate(frame).channel


def default(shape: Shape) -> Denoiser:
    estimator = Estimator(uniform(shape))
    return lambda frame, _: estimator.estimate(frame).channel


def three_digits(value: float) -> str:
    return np.format_float_positional(value, 3, fractional=False, trim="-")


def compare(shape: Shape, count: int, budget_s: float) -> list[list[str]]:
    frames, channels = simulate(shape, count)
    found = [max(1, len(estimate.paths)) for estimate in Estimator(uniform(shape)).estimate_batch(frames)]
    makers: dict[str, Callable[[], Denoiser]] = {"mhomp": lambda: default(shape)}
    for method in ("mhomp_plain", "momp", "omp")[: 3 if shape in OMP_SHAPES else 2]:
        makers[method] = functools.partial(published, shape, method)
    makers |= {"FFT MOMP": lambda: fft_momp, "one FFT": lambda: lambda frame, _: scipy.fft.fftn(frame)}
    rows, ours = [], default(shape)
    for name, make in makers.items():
        tracemalloc.start()
        denoise = make()
        denoise(frames[0], found[0])
        peak_mb = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        used = min(count, max(3, int(budget_s / seconds(denoise, frames[0], found[0]))))
        times, errors, our_seconds = np.zeros(used), np.zeros(used), 0.0
        for n_paths in np.unique(found[:used]).tolist():
            group = np.flatnonzero(np.equal(found[:used], n_paths))
            denoise(frames[group[0]], n_paths)
            for index in group:
                start = time.perf_counter()
                channel = denoise(frames[index], n_paths)
                times[index], errors[index] = time.perf_counter() - start, nmse(channel, channels[index])
            # Timed again beside each group, so that a drift in the machine's speed leaves the ratio alone.
            ours(frames[group[0]], n_paths)
            our_seconds += sum(seconds(ours, frames[index], n_paths) for index in group)
        median_ms, worst_ms = 1e3 * np.percentile(times, [50, 99])
        rows.append(
            [
                shape_label(shape),
                name,
                str(used),
                three_digits(median_ms),
                three_digits(worst_ms),
                three_digits(1 / times.mean()),
                "1" if name == "mhomp" else f"{times.sum() / our_seconds:.3g}",
                "" if name == "one FFT" else f"{10 * np.log10(errors.mean()):.1f}",
                f"{peak_mb:.1f}",
            ]
        )
    return rows


def block_rate(shape: Shape, frames: Array, duration_s: float, threads: int) -> float:
    """Between a vector source and a null sink, which need their share of the cores too."""
    top, block = gr.top_block(), channel_estimator(uniform(shape), threads=threads)
    top.connect(
        blocks.vector_source_c(frames.ravel(), True, shape[2]), block, blocks.null_sink(gr.sizeof_gr_complex * shape[2])
    )
    top.start()
    marks = []
    for pause_s in (0.3, duration_s):
        time.sleep(pause_s)
        written = block.nitems_written(0)
        while block.nitems_written(0) == written:  # frames come in batches, so time the end of one
            time.sleep(0.001)
        marks.append((time.perf_counter(), block.nitems_written(0) / (shape[0] * shape[1])))
    top.stop()
    top.wait()
    return float((marks[1][1] - marks[0][1]) / (marks[1][0] - marks[0][0]))


def sustained(shape: Shape, count: int, duration_s: float) -> list[str]:
    """The median of five runs of each, taken in turn."""
    frames = simulate(shape, count)[0]
    estimators, channels = [Estimator(uniform(shape), threads=threads) for threads in (1, 2)], np.zeros_like(frames)
    repeats = max(1, round(duration_s / seconds(estimators[0].estimate_batch, frames)))

    def library_rate(estimator: Estimator) -> float:
        return (
            count * repeats / seconds(lambda: [estimator.estimate_batch(frames, out=channels) for _ in range(repeats)])
        )

    runs = [
        [*map(library_rate, estimators), *(block_rate(shape, frames, duration_s, n) for n in (1, 2))] for _ in range(5)
    ]
    one, two, block_one, block_two = np.median(runs, axis=0)
    return [
        shape_label(shape),
        f"{one:.0f}",
        f"{two:.0f} ({two / one:.2f})",
        f"{block_one:.0f} ({block_one / one:.2f})",
        f"{block_two:.0f} ({block_two / block_one:.2f})",
    ]


def three_path_seconds(shape: Shape) -> float:
    frames, estimator = simulate(shape, 30, "random")[0], Estimator(uniform(shape), n_paths=3)
    return min(seconds(functools.partial(estimator.estimate_batch, out=frames.copy()), frames) for _ in range(5))


def scaling() -> list[list[str]]:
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
    return rows


def worst_frames(count: int) -> list[list[str]]:
    rows = []
    for model in ("etoile", "rich"):
        frames = simulate(MEDIUM, count, model, 30)[0]
        for max_paths in (2, 4, 8, 64):
            estimator = Estimator(uniform(MEDIUM), max_paths=max_paths)
            times_ms = [1e3 * min(seconds(estimator.estimate, frame) for _ in range(3)) for frame in frames]
            rows.append([model, str(max_paths), f"{np.median(times_ms):.2f}", f"{max(times_ms):.2f}"])
    return rows


def main() -> None:
    parts = ("methods", "sustained", "scaling", "worst")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=parts)
    chosen = parser.parse_args().only
    if "methods" in chosen:
        header = [
            "frame",
            "method",
            "frames",
            "median ms",
            "99% ms",
            "frames/s",
            "time over mhomp's",
            "NMSE dB",
            "peak MB",
        ]
        with threadpool_limits(1):
            print_table(
                header, [row for shape, count in FRAMES.items() for row in compare(shape, count, SECONDS_A_METHOD)]
            )
    if "sustained" in chosen:
        header = ["frames/s", "library", "2 threads (over 1)", "block (over library)", "block, 2 threads (over 1)"]
        print_table(header, [sustained(shape, count // 6, 1.5) for shape, count in FRAMES.items()])
    if "scaling" in chosen:
        print_table(["from", "to", "time", "time a sample"], scaling())
    if "worst" in chosen:
        print_table(["16x4x256 at 30 dB", "max_paths", "median ms", "worst ms"], worst_frames(200))


if __name__ == "__main__":
    main()

"""Every method beside the FFT baseline and one FFT of the frame."""

import functools
import time
import tracemalloc
from collections.abc import Callable

import numpy as np
import scipy.fft
from common import FRAMES, Shape, print_table, seconds, simulate, uniform
from threadpoolctl import threadpool_limits

from gr_mhomp import Estimator
from gr_mhomp.sim.channels import nmse
from gr_mhomp.support.checks import Array, shape_label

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


def methods() -> None:
    header = ["frame", "method", "frames", "median ms", "99% ms", "frames/s", "time over mhomp's", "NMSE dB", "peak MB"]
    with threadpool_limits(1):
        print_table(header, [row for shape, count in FRAMES.items() for row in compare(shape, count, SECONDS_A_METHOD)])


def batches() -> None:
    """Without the interpreter's cost for each frame, as a block runs. The median of five runs of each, in turn."""
    rows = []
    for shape, count in FRAMES.items():
        frames, estimator = simulate(shape, count // 5)[0], Estimator(uniform(shape))
        found = [max(1, len(estimate.paths)) for estimate in estimator.estimate_batch(frames)]
        ours = functools.partial(estimator.estimate_batch, out=np.zeros_like(frames))
        with threadpool_limits(1):
            runs = [(seconds(ours, frames), seconds(list, map(fft_momp, frames, found))) for _ in range(5)]
        ours_s, rival_s = np.median(runs, axis=0) / len(frames)
        rows.append([shape_label(shape), three_digits(1e3 * ours_s), three_digits(rival_s / ours_s)])
    print_table(["frame", "mean ms in a batch", "times faster than FFT MOMP"], rows)

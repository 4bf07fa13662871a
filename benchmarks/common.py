"""What the benchmarks share."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from gr_mhomp import Geometry
from gr_mhomp.sim.channels import Sample, channel_model, draw_sample
from gr_mhomp.sim.faults import SIMULATED_FAULTS, Radio
from gr_mhomp.support.checks import Array

Shape = tuple[int, int, int]
LARGE, MEDIUM = (64, 32, 256), (16, 4, 256)
FRAMES: dict[Shape, int] = {LARGE: 100, MEDIUM: 1000, (4, 4, 64): 2000, (1, 1, 256): 2000}
SEVERAL_FAULTS = ("zero_guards", "dead_chain", "chain_errors", "roll_off")
FAULTY_RADIOS = [*((name,) for name in SIMULATED_FAULTS if name != "phase_noise"), SEVERAL_FAULTS]
"""For frames of one symbol."""


def uniform(shape: Shape) -> Geometry:
    return Geometry.uniform(*shape, pilot_spacing_hz=1.44e6)


def simulate(shape: Shape, count: int, model: str = "", snr_db: float = 10) -> tuple[Array, Array]:
    """Noisy frames and their channels: by default Etoile links, or three random paths on one antenna pair."""
    paths = channel_model(model or ("random" if shape[:2] == (1, 1) else "etoile"))
    samples = [draw_sample(paths, uniform(shape), 0, index) for index in range(count)]
    return np.array([sample.noisy(snr_db) for sample in samples]), np.array([sample.channel for sample in samples])


def samples_with(faults: tuple[str, ...], shape: Shape, count: int, model: str = "random") -> list[Sample]:
    """Through a new radio each frame."""
    geometry, paths = uniform(shape), channel_model(model)
    radios = (Radio.draw(faults, geometry, np.random.default_rng([1, index])) for index in range(count))
    return [draw_sample(paths, geometry, 0, index, radio) for index, radio in enumerate(radios)]


def seconds(work: Callable[..., object], *arguments: object) -> float:
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def resident_mb(field: str = "VmRSS") -> float:
    return (
        next(
            int(line.split()[1])
            for line in Path("/proc/self/status").read_text().splitlines()
            if line.startswith(field)
        )
        / 1024
    )


def print_table(header: list[str], rows: list[list[str]]) -> None:
    print("", *(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)), sep="\n", flush=True)

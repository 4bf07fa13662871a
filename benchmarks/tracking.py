"""How well and how fast the tracker follows paths, and that its memory stays flat."""

import argparse
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from common import Shape, print_table, resident_mb, seconds, uniform

from gr_mhomp import Estimator, Paths, Tracker
from gr_mhomp.model.axis import resolution
from gr_mhomp.model.paths import channel_of
from gr_mhomp.sim.channels import DRIVES_FILE, Links, gaussian, mean_power
from gr_mhomp.sweep.trials import path_errors

SHAPE = (16, 4, 256)


def share_under_own_id(sightings: Counter[tuple[int, int]]) -> float:
    """Of (true track, id) pairs, when each may have only one of the other."""
    kept, tracks, ids = 0, set(), set()
    for (track, found_id), count in sightings.most_common():
        if track not in tracks and found_id not in ids:
            kept += count
            tracks.add(track)
            ids.add(found_id)
    return kept / sightings.total()


def score_drives(shape: Shape, snr_db: float, jitter_cells: float, stride: int) -> list[str]:
    """A sighting is a found path within 0.3 cells of a true one that has no stronger one within a cell."""
    geometry, drives, labels = uniform(shape), Links.load(DRIVES_FILE), np.load(DRIVES_FILE)["track"]
    rng, cell_s, estimator = np.random.default_rng(0), resolution(geometry.pilot_freqs_hz), Estimator(geometry)
    by_id: Counter[tuple[int, int]] = Counter()
    by_rank: Counter[tuple[int, int]] = Counter()

    for first in range(0, len(drives.starts), drives.frames_a_drive):
        tracker = Tracker(geometry)
        for frame in range(first, first + drives.frames_a_drive, stride):
            rays = slice(drives.starts[frame], drives.ends[frame])
            truth = drives.paths[rays]
            truth = replace(truth, delay_s=truth.delay_s + rng.uniform(-1, 1) * jitter_cells * cell_s)
            channel = channel_of(geometry, truth)
            noise = gaussian(rng, shape) * np.sqrt(mean_power(channel) / 10 ** (snr_db / 10))
            found = estimator.estimate(channel + noise).paths
            ids, apart = tracker.update(found, frame * 0.02), path_errors(geometry, truth, found)[1]
            is_hidden = np.tril(path_errors(geometry, truth, truth)[1] < 1, -1).any(axis=1)
            for ray in np.flatnonzero((apart.min(axis=1, initial=1) < 0.3) & ~is_hidden):
                rank = int(apart[ray].argmin())
                by_id[labels[rays][ray], 1000 * first + ids[rank]] += 1
                by_rank[labels[rays][ray], 1000 * first + rank] += 1
    case = ["x".join(map(str, shape)), f"{snr_db:g}", f"±{jitter_cells:g}", f"{50 / stride:g}"]
    return [*case, f"{share_under_own_id(by_id):.0%}", f"{share_under_own_id(by_rank):.0%}"]


def ten_moving_paths(rng: np.random.Generator) -> Iterator[Paths]:
    """One of them is replaced every ten frames."""
    places, rates, gains = rng.random((3, 10)), rng.normal(0, 2e-4, (3, 10)), gaussian(rng, (10,))
    while True:
        places[:, rng.integers(10)] = rng.random(3)
        for _ in range(10):
            places[:] = (places + rates) % 1
            aoa_rad, aod_rad = np.arccos(2 * places[1:] - 1)
            yield Paths(places[0] / 1.44e6, aoa_rad, aod_rad, gains)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1_000_000, help="of the long run")
    fifth = parser.parse_args().frames // 5
    cases = [
        (SHAPE, 10, 0, 1),
        (SHAPE, 10, 0.5, 1),
        (SHAPE, 10, 10, 1),
        (SHAPE, 10, 0.5, 4),
        ((4, 4, 64), 15, 0.5, 1),
        ((1, 1, 256), 20, 0.5, 1),
    ]
    header = ["frame", "SNR, dB", "timing jumps, cells", "frames/s", "under own id", "by rank in strength"]
    print_table(header, [score_drives(*case) for case in cases])

    tracker, frames = Tracker(uniform(SHAPE)), enumerate(ten_moving_paths(np.random.default_rng(0)))

    def follow() -> None:
        for frame, paths in islice(frames, fifth):
            tracker.update(paths, frame * 0.02)

    times_s, sizes_mb = zip(*((seconds(follow), resident_mb()) for _ in range(5)), strict=True)
    print(f"\n{5 * fifth} frames of ten paths: {5 * fifth / sum(times_s):.0f} frames/s")
    print(f"memory grew by {sizes_mb[-1] - sizes_mb[0]:.1f} MB after the first fifth")
    return int(sizes_mb[-1] - sizes_mb[0] > 2)


if __name__ == "__main__":
    raise SystemExit(main())

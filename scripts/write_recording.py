"""Remake examples/recording_4x4x64.cfile: ray-traced links at 20 dB SNR, timed so that no delay wraps."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gr_mhomp import Geometry
from gr_mhomp.model.paths import channel_of
from gr_mhomp.sim.channels import ETOILE_FILE, Links, gaussian, mean_power

N_FRAMES, FIRST_DELAY_S, LAST_DELAY_S = 10, 20e-9, 620e-9

if __name__ == "__main__":
    geometry, links, rng = Geometry.uniform(4, 4, 64, 1.44e6), Links.load(ETOILE_FILE), np.random.default_rng(0)
    frames = []
    while len(frames) < N_FRAMES:
        paths = links.draw(geometry, rng)
        paths = replace(paths, delay_s=paths.delay_s - paths.delay_s.min() + FIRST_DELAY_S)
        channel = channel_of(geometry, paths[paths.delay_s < LAST_DELAY_S])
        frames.append(channel / mean_power(channel) ** 0.5 + 0.1 * gaussian(rng, channel.shape))
    np.array(frames, np.complex64).tofile(Path(__file__).parents[1] / "examples/recording_4x4x64.cfile")

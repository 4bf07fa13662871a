"""`gr-mhomp estimate`, run in this process."""

import numpy as np

from gr_mhomp.cli import main


def estimate(words):
    return main(["estimate", *words.split()])


def denoised(words):
    assert estimate(f"{words} --channel out.npy") == 0
    return np.load("out.npy")

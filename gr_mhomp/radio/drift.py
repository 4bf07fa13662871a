"""What the two ends' clocks do between a frame's blocks of pilots. Left in, it would pass for motion."""

import numpy as np

from gr_mhomp.support.checks import Array

_MEMORY_FRAMES = 200  # moving paths tilt one frame's phase too, but not on average


class Drift:
    def __init__(self, carriers: Array, block_symbols: Array) -> None:
        gaps = np.diff(block_symbols)
        self._carriers, self._gap = carriers, gaps.mean()
        self._summed = np.zeros(len(carriers), complex)

    def measure(self, blocks: Array) -> tuple[float, float]:
        """From (blocks, ..., carriers): in cycles a symbol, the common turn, and its growth with each carrier."""
        products = np.sum((blocks[1:] * blocks[:-1].conj()).reshape(-1, len(self._carriers)), axis=0, dtype=complex)
        common = products.sum()
        if not 0 < abs(common) < np.inf:
            return 0.0, 0.0
        self._summed += products / common - self._summed / _MEMORY_FRAMES
        weights = np.abs(self._summed)
        offsets = self._carriers - np.average(self._carriers, weights=weights)
        slope_rad = weights * offsets @ np.unwrap(np.angle(self._summed)) / (weights @ offsets**2)
        turn_rad = np.angle(products @ np.exp(-1j * slope_rad * self._carriers))
        return float(turn_rad / (2 * np.pi * self._gap)), float(slope_rad / (2 * np.pi * self._gap))

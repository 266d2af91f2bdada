"""Online blocking: the Allan variance of the stream at block lengths 1, 2, 4, …"""

import numpy as np

from dirgnm.noise.saved import Saved

LEVELS = 14
BLOCK_LENGTHS = 2.0 ** np.arange(LEVELS)


class Blocking(Saved):
    """Each level keeps one block mean until its neighbour is complete, and passes their mean upwards."""

    def __init__(self, size: int) -> None:
        self.length = 0
        self._waiting = np.zeros((LEVELS, size), dtype=np.float32)
        self._squares = np.zeros((LEVELS, size))

    def add(self, deviation: np.ndarray) -> None:
        block = deviation
        for level in range(LEVELS):
            if not self.length >> level & 1:
                self._waiting[level] = block
                break
            earlier = self._waiting[level]
            self._squares[level] += np.fmax((block - earlier) ** 2, 0.0)  # fmax turns NaN into 0
            block = (block + earlier) / 2
        self.length += 1

    @property
    def pairs(self) -> np.ndarray:
        """How many pairs of blocks each level has compared."""
        return self.length // (2 * BLOCK_LENGTHS)

    def curve(self, weights: np.ndarray) -> np.ndarray:
        """Block length × Allan variance, as a weighted sum over channels; 0 where there is no pair yet.

        For white noise it is the weighted sum of the variances at every level.
        """
        return self._squares @ weights * BLOCK_LENGTHS / (2 * np.maximum(self.pairs, 1))

"""Online blocking: the Allan variance of the stream at block lengths 1, 2, 4, …"""

import numpy as np

from dirgnm.stateful import Stateful

OCTAVES = 14
BLOCK_LENGTHS = 2.0 ** np.arange(OCTAVES)


class Blocking(Stateful):
    """Each octave keeps one block mean until its neighbour is complete, and passes their mean upwards."""

    STORED = ("length", "waiting", "squares")

    def __init__(self, size: int) -> None:
        self.length = 0
        self._waiting = np.full((OCTAVES, size), np.nan, dtype=np.float32)
        self._squares = np.zeros((OCTAVES, size))

    def add(self, deviation: np.ndarray) -> None:
        """Take the next frame, as its deviation from some origin; NaN for a channel that has had no value."""
        block = deviation
        for octave in range(OCTAVES):
            if self.length // 2**octave % 2 == 0:
                self._waiting[octave] = block
                break
            earlier = self._waiting[octave]
            self._squares[octave] += np.fmax((block - earlier) ** 2, 0.0)  # fmax turns NaN into 0
            block = (block + earlier) / 2
        self.length += 1

    @property
    def pairs(self) -> np.ndarray:
        """How many pairs of blocks each octave has compared."""
        return self.length // (2 * BLOCK_LENGTHS)

    def curve(self, weights: np.ndarray) -> np.ndarray:
        """Block length × Allan variance, as a weighted sum over channels; 0 where there is no pair yet.

        For white noise it is the weighted sum of the variances at every octave.
        """
        return self._squares @ weights * BLOCK_LENGTHS / (2 * np.maximum(self.pairs, 1))

"""The few frames whose fate is still open."""

import numpy as np

from dirgnm.stateful import Stateful


class PendingFrames(Stateful):
    """The first frames of a segment, or the present run of outliers."""

    STORED = ("length", "values", "frames", "outliers")

    def __init__(self, size: int, capacity: int) -> None:
        self.length = 0
        self._values = np.full((capacity, size), np.nan)
        self._frames = np.zeros(capacity, dtype=np.int64)
        self._outliers = np.zeros(capacity, dtype=bool)

    @property
    def values(self) -> np.ndarray:
        """The frames as rows, the oldest first."""
        return self._values[: self.length]

    @property
    def frames(self) -> np.ndarray:
        """Their numbers in the stream."""
        return self._frames[: self.length]

    @property
    def outliers(self) -> np.ndarray:
        """Which of them count as outliers. It is a view, to be written to."""
        return self._outliers[: self.length]

    def append(self, values: np.ndarray, frame: int) -> None:
        """Add frame number `frame`. It counts as an outlier until it is cleared."""
        self._values[self.length], self._frames[self.length] = values, frame
        self._outliers[self.length] = True
        self.length += 1

    def keep_last(self, count: int) -> None:
        """Drop all but the latest `count` frames."""
        for table in (self._values, self._frames, self._outliers):
            table[:count] = table[self.length - count : self.length].copy()
        self.length = count

"""A mean by channel, with missing values and forgetting."""

from typing import Self

import numpy as np

from dirgnm.stateful import Stateful


class RunningMean(Stateful):
    """The weighted mean of frames of `size` values. `used` counts the frames, and `counts` each channel's values."""

    STORED = ("used", "weight", "squared_weight", "counts", "weights", "squared_weights", "mean")

    def __init__(self, size: int) -> None:
        self.used = 0
        self.weight = 0.0
        self.squared_weight = 0.0
        self.counts = np.zeros(size, dtype=np.int64)
        self._weights = np.zeros(size)
        self._squared_weights = np.zeros(size)
        self._mean = np.zeros(size)

    @classmethod
    def of(cls, mean: np.ndarray, counts: np.ndarray, used: int) -> Self:
        """Stand for `used` frames of equal weight, of which `counts` had a value."""
        running = cls(mean.size)
        running.used = used
        running.weight = running.squared_weight = float(used)
        running.counts = counts.astype(np.int64)
        running._weights = counts.astype(float)
        running._squared_weights = counts.astype(float)
        running._mean = np.where(counts > 0, mean, 0.0)
        return running

    def add(self, values: np.ndarray, forgetting: float = 1.0) -> None:
        """Add a frame, after multiplying the weights of the earlier ones by `forgetting`."""
        present = ~np.isnan(values)
        self.used += 1
        self.weight = forgetting * self.weight + 1
        self.squared_weight = forgetting**2 * self.squared_weight + 1
        self.counts += present
        self._weights = forgetting * self._weights + present
        self._squared_weights = forgetting**2 * self._squared_weights + present
        self._mean += np.where(present, values - self._mean, 0.0) / np.maximum(self._weights, 1.0)

    @property
    def mean(self) -> np.ndarray:
        """The mean by channel; NaN where a channel has had no value."""
        return np.where(self.counts > 0, self._mean, np.nan)

    @property
    def span(self) -> float:
        """How many frames of equal weight would average white noise as well."""
        return self.weight**2 / self.squared_weight if self.used else 0.0

    @property
    def spans(self) -> np.ndarray:
        """`span` by channel. A reading whose weight has decayed counts as that part of a frame."""
        spans = self._weights**2 / np.maximum(self._squared_weights, 1.0)
        return np.where(self.counts > 0, np.maximum(spans, 1e-12), 0.0)

"""The whole stream at a coarse resolution, so that a mean can be taken up again from its past."""

import numpy as np

from dirgnm.stateful import Stateful

BATCHES = 32


class Batches(Stateful):
    """Sums of consecutive frames. When all batches are full, neighbours merge and their length doubles."""

    STORED = ("length", "batch_length", "sums", "counts", "first_frames")

    def __init__(self, size: int) -> None:
        self.length = 0
        self.batch_length = 1
        self.sums = np.zeros((BATCHES, size), dtype=np.float32)
        self.counts = np.zeros((BATCHES, size), dtype=np.float32)
        self.first_frames = np.zeros(BATCHES, dtype=np.int64)

    @property
    def full(self) -> bool:
        """Whether the next frame makes the batches merge."""
        return self.length == BATCHES * self.batch_length

    @property
    def lengths(self) -> np.ndarray:
        """The number of frames in each batch in use; the last may be short."""
        starts = np.arange(0, self.length, self.batch_length)
        return np.minimum(self.length - starts, self.batch_length)

    def add(self, deviation: np.ndarray, present: np.ndarray, frame: int) -> None:
        """Add frame number `frame` as a `deviation` from some origin; that is 0 where a channel is not `present`."""
        if self.full:
            self._merge()
        batch, position = divmod(self.length, self.batch_length)
        if position == 0:
            self.first_frames[batch] = frame
        self.sums[batch] += deviation
        self.counts[batch] += present
        self.length += 1

    def mean(self, chosen: slice) -> tuple[np.ndarray, np.ndarray, int]:
        """The mean deviation, the counts by channel and the number of frames in the chosen batches."""
        counts = self.counts[chosen].sum(axis=0, dtype=float)
        sums = self.sums[chosen].sum(axis=0, dtype=float)
        return sums / np.maximum(counts, 1), counts, int(self.lengths[chosen].sum())

    def gram(self, centre: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Inner products of the batch means about `centre`. Missing values do not raise their variance."""
        lengths = self.lengths
        sums, counts = self.sums[: lengths.size], self.counts[: lengths.size]
        rows = (sums - counts * centre.astype(np.float32)) / np.sqrt(np.maximum(counts, 1)) * np.sqrt(weights)
        return rows @ rows.T / np.sqrt(np.outer(lengths, lengths))

    def _merge(self) -> None:
        half = BATCHES // 2
        for table in (self.sums, self.counts):
            table[:half] = table[::2] + table[1::2]
            table[half:] = 0
        self.first_frames[:half] = self.first_frames[::2].copy()
        self.batch_length *= 2


def independent_channels(gram: np.ndarray, size: int) -> float:
    """(tr Σ)² / tr Σ² of the noise, from the angles between differences of neighbouring rows.

    It is `size` for independent channels, and 1 if all move together or there are too few rows to tell.
    """
    channels = _from_angles(gram, [1.0, -1.0], size)
    if len(gram) < BATCHES // 2:
        return channels
    # A steep drift aligns all first differences, but not the second ones.
    return max(channels, _from_angles(gram, [1.0, -2.0, 1.0], size))


def _from_angles(gram: np.ndarray, stencil: list[float], size: int) -> float:
    groups = len(gram) // len(stencil)
    rows = groups * len(stencil)
    difference = np.kron(np.eye(groups), stencil)
    products = difference @ gram[:rows, :rows] @ difference.T
    apart = ~np.eye(groups, dtype=bool)
    norms = np.outer(products.diagonal(), products.diagonal())[apart].sum()
    if norms <= 0:
        return 1.0
    return float(np.clip(norms / max((products[apart] ** 2).sum(), norms / size), 1, size))

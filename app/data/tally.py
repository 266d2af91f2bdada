"""A fingerprint of the frames handed out, by which a resumed run knows them again."""

import hashlib
from dataclasses import dataclass

import numpy as np


def fingerprint(frame: np.ndarray) -> str:
    """The same for equal values, whatever the format that they were read from."""
    canonical = np.where(np.isnan(frame), np.nan, frame + 0.0).astype("<f8")
    return hashlib.sha256(canonical.tobytes()).hexdigest()[:32]


@dataclass(frozen=True)
class Tally:
    """`sequence` depends on the order of the frames and `content` does not."""

    frames: int = 0
    sequence: str = ""
    content: str = "0"

    def add(self, mark: str) -> "Tally":
        """The tally after one more frame, given by its fingerprint."""
        sequence = hashlib.sha256((self.sequence + mark).encode()).hexdigest()[:32]
        return Tally(self.frames + 1, sequence, f"{(int(self.content, 16) + int(mark, 16)) % 2**128:x}")

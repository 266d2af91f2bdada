"""Fingerprints of frames, by which a resumed run knows them again."""

import hashlib
from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np


def fingerprint(values: np.ndarray) -> str:
    """Return a digest that is the same for equal values, whatever the format that they were read from."""
    canonical = np.where(np.isnan(values), np.nan, values + 0.0).astype("<f8")  # adding 0 makes −0 into 0
    return hashlib.sha256(canonical.tobytes()).hexdigest()[:32]


def digest_of(*arrays: np.ndarray) -> str:
    """Return a digest of several arrays of numbers."""
    return fingerprint(np.concatenate([np.r_[each.shape, each.ravel()] for each in arrays]).astype(float))


class Tally(NamedTuple):
    """A number of frames, with a digest of their values in their order."""

    frames: int = 0
    sequence: str = ""

    @classmethod
    def of(cls, marks: Iterable[str]) -> "Tally":
        """Return the tally of the frames with these fingerprints."""
        return reduce(cls.add, marks, cls())

    def add(self, mark: str) -> "Tally":
        """Return the tally after one more frame, given by its fingerprint."""
        return Tally(self.frames + 1, hashlib.sha256((self.sequence + mark).encode()).hexdigest()[:32])

"""Fingerprints of frames, by which a resumed run knows them again."""

import hashlib
from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from dirgnm.errors import InputError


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

    def mismatch(self, used: int, label: str) -> InputError:
        """Return the error for data with this tally, which should have begun with the `used` frames of a run."""
        cause = f"it has only {self.frames}" if self.frames < used else "its values or their order differ"
        return InputError(
            f"{label} does not start with the {used} frames that the run has used: "
            f"{cause}. Resume with the same data, or start a new run."
        )


class Replay:
    """Checks what a pipe sends to a resumed run.

    The producer replays if it begins with the frame whose fingerprint is `first`, as it did before. Else it continues.

    Args:
        before: the tally of the frames before the pipe's.
        used: that of all frames which the run has used.
        first: the fingerprint of the pipe's first frame.
        label: the data, for messages.
    """

    def __init__(self, before: Tally, used: Tally, first: str, label: str) -> None:
        self._seen, self._used, self._first, self._label = before, used, first, label
        self._begun = False

    def repeats(self, mark: str) -> bool:
        """Return whether the next frame has been used before. Raise `InputError` if a replay has gone astray."""
        if not self._begun and mark != self._first:
            self._seen = self._used
        if self._seen == self._used:
            return False
        self._begun, self._seen = True, self._seen.add(mark)
        if self._seen.frames == self._used.frames:
            self.end()
        return True

    def end(self) -> None:
        """Raise `InputError` if a replay has begun, and has not brought the frames that were used."""
        if self._begun and self._seen != self._used:
            raise self._seen.mismatch(self._used.frames, self._label)

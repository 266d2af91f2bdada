"""`Trail`: the estimates that an `Estimator` has passed through, in bounded space."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dirgnm.data.frame import Frame

MOST_ROWS, MOST_VALUES, LEAST_ROWS = 1000, 2**23, 4  # the values are those of all ranks, in single precision


@dataclass
class TrailEntry:
    """This rank's part of one frame's last estimate, with its limits if they were asked for."""

    count: int  # the frames that had come
    frame: int  # the last one's number in the stream
    time: float
    estimate: np.ndarray
    limits: np.ndarray | None = None
    scatter: float = np.nan  # of the data, for the limits of changes
    change: np.ndarray | None = None  # the limits of that since a baseline, where it has a prior of its own


class Trail:
    """Keeps the latest estimate, and evenly spaced earlier ones. When it is full, their spacing doubles.

    Those with limits stay while they take up to half of the room. No step depends on it, and no checkpoint holds it.
    """

    def __init__(self, unknowns: int) -> None:
        self._room = int(np.clip(MOST_VALUES // unknowns, LEAST_ROWS, MOST_ROWS))
        self.clear()

    def clear(self) -> None:
        """Forget all estimates."""
        self.entries: list[TrailEntry] = []
        self._spacing = 1
        self._latest = (0, 0, np.nan)

    def note_frame(self, frame: Frame, count: int) -> None:
        """Note the frame just received, which is the last of `count`."""
        self._latest = count, frame.origin.number or count, np.nan if frame.time is None else float(frame.time)

    def note_estimate(self, estimator: Any) -> TrailEntry:
        """Keep the present estimate, in place of an earlier one of the same frames."""
        count, entries = estimator.last.frames, self.entries
        _, frame, time = self._latest if self._latest[0] == count else (count, count, np.nan)
        if entries and (entries[-1].count == count or (len(entries) > 1 and not self._is_kept(*entries[-2:]))):
            entries.pop()
        entry = TrailEntry(count, frame, time, estimator.values.astype(np.float32))
        if change := estimator.stepper.change:
            entry.change = np.array(change.band()[1:], dtype=np.float32)
        entries.append(entry)
        while len(entries) > self._room:
            self._thin()
        return entry

    def revise(self, values: np.ndarray) -> None:
        """Put other `values` in the place of the latest estimate."""
        if self.entries:
            self.entries[-1].estimate = values.astype(np.float32)

    def _is_kept(self, before: TrailEntry, entry: TrailEntry) -> bool:
        return entry.limits is not None or (entry.count - 1) // self._spacing > (before.count - 1) // self._spacing

    def _thin(self) -> None:
        first, *between, last = self.entries
        if len(banded := [each for each in between if each.limits is not None]) >= self._room // 2:
            for each in banded[::2]:
                each.limits = None
        self._spacing *= 2
        kept = [first]
        for each in between:
            kept += [each] * self._is_kept(kept[-1], each)
        self.entries[:] = [*kept, last]

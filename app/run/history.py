"""What a run remembers of its steps: the rows on disk, and a few figures."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dirgnm.data.atomic import AppendOnlyFile, replacing
from dirgnm.steps import Step

COLUMNS = ("step", "phase", "frames", "alpha", "misfit", "relative_error", "seconds", "noise", "iterations", "length")


class HistoryFile:
    """`history.csv`, begun anew or with the `earlier` bytes of a checkpoint. For rank 0.

    A checkpoint holds the rows up to its own step, so a resumed run doubles none.
    """

    def __init__(self, path: Path, earlier: np.ndarray | None = None) -> None:
        with replacing(path) as draft:
            draft.write_bytes(f"{','.join(COLUMNS)}\n".encode() if earlier is None else earlier.tobytes())
        self._file = AppendOnlyFile(path)

    def append(self, step: Step, error: float | None) -> None:
        """Add the row of a step, with its relative error if the truth is known."""
        row = {**vars(step), "relative_error": "" if error is None else error, "seconds": f"{step.seconds:.6f}"}
        self._file.append(f"{','.join(str(row[column]) for column in COLUMNS)}\n".encode())

    def content(self) -> np.ndarray:
        """The file's bytes, for a checkpoint."""
        return np.fromfile(self._file.path, dtype=np.uint8)

    def close(self) -> None:
        """Close the file."""
        self._file.close()


@dataclass
class Totals:
    """Sums and records over a run's steps. The names are those of the checkpoint."""

    seconds: float = 0.0
    cut_steps: int = 0
    relative_error: float | None = None
    best_error: float | None = None
    best_step: int | None = None

    def count(self, step: Step, error: float | None) -> None:
        """Take in a step, with its relative error if the truth is known."""
        self.seconds += step.seconds
        if step.length < 1:
            self.cut_steps += 1
        self.relative_error = error
        if error is not None and (self.best_error is None or error < self.best_error):
            self.best_error, self.best_step = error, step.step

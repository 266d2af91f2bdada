"""What a run remembers of its steps: the rows on disk, and a few figures and pictures."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dirgnm.data.atomic import AppendOnlyFile, replacing
from dirgnm.steps import Step

COLUMNS = ("step", "phase", "frames", "alpha", "misfit", "relative_error", "seconds", "noise", "iterations", "length")
MOST_SNAPSHOTS = 48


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


class Snapshots:
    """Small pictures at steps that grow ever further apart, for the report's slider."""

    def __init__(self, stored: dict[str, np.ndarray] | None = None) -> None:
        names = ("snapshot_steps", "snapshot_frames", "snapshots")
        self._kept = list(zip(*(stored[name] for name in names), strict=True)) if stored else []

    @staticmethod
    def wanted(step: Step) -> bool:
        """Whether to keep a picture: of every classical step, and of six others while the count grows e-fold."""
        return step.phase == "classical" or int(6 * np.log(step.step)) > int(6 * np.log(max(step.step - 1, 0.5)))

    def add(self, step: Step, image: np.ndarray) -> None:
        """Keep a reduced copy of a step's image. Every other one goes when there are too many."""
        self._kept.append(_snapshot(step, image))
        if len(self._kept) >= MOST_SNAPSHOTS:
            self._kept = self._kept[::2]

    def arrays(self, latest: tuple[Step, np.ndarray] | None = None) -> dict[str, np.ndarray]:
        """The pictures with their steps and frames, by their stored names; with the `latest` one if it is new."""
        kept = self._kept
        if latest and (not kept or kept[-1][0] != latest[0].step):
            kept = [*kept, _snapshot(*latest)]
        steps, frames, pictures = ([entry[part] for entry in kept] for part in range(3))
        return {
            "snapshot_steps": np.array(steps),
            "snapshot_frames": np.array(frames),
            "snapshots": np.array(pictures),
        }


def _snapshot(step: Step, image: np.ndarray) -> tuple[int, int, np.ndarray]:
    reduced = image[len(image) // 2] if image.ndim == 3 else image[1::3, 1::3]
    return step.step, step.frames, reduced.astype(np.float32)

"""A run's checkpoints: the latest, and earlier ones to go back to when a file comes late or changes. For rank 0."""

import os
import shutil
from pathlib import Path
from typing import Any

from dirgnm.core.state_file import read_record
from dirgnm.data.atomic import replacing
from dirgnm.errors import InputError
from dirgnm.run.folder import CHECKPOINT, LEDGER

EARLIER = "checkpoints"


class Checkpoints:
    """Keeps one earlier checkpoint for each doubling of the age in frames, so that going back costs about as many
    frames as a file is late.

    Attributes:
        latest: the path of the one that `--resume` starts from.
    """

    def __init__(self, folder: Path, resuming: bool) -> None:
        self.latest, self._folder = folder / CHECKPOINT, folder / LEDGER / EARLIER
        self._records: dict[Path, dict[str, Any]] = {}  # oldest first
        if not resuming:
            return
        for path in sorted(self._folder.glob("[0-9]*.h5")):
            try:
                self._records[path] = progress_of(path)
            except InputError:  # an older one will do
                continue
        self._records[self.latest] = progress_of(self.latest)

    def newest_first(self) -> list[tuple[Path, dict[str, Any]]]:
        """Return each checkpoint, with the progress that the run had stored in it."""
        return list(self._records.items())[::-1]

    def frames(self) -> list[int]:
        """Return the number of frames that each had seen."""
        return [_frames(progress) for progress in self._records.values()]

    def note_saved(self, progress: dict[str, Any], keep: bool) -> None:
        """Note that `latest` was written, and `keep` it among the earlier ones."""
        self._records.pop(self.latest, None)
        if keep:
            self._folder.mkdir(parents=True, exist_ok=True)
            _link(self.latest, path := self._folder / f"{_frames(progress):012d}.h5")
            self._records[path] = progress
            ages = {(_frames(progress) - _frames(each)).bit_length(): path for path, each in self.newest_first()}
            self._records = {path: each for path, each in self._records.items() if path in ages.values()}
        self._records[self.latest] = progress
        self._remove_others()

    def go_back_to(self, path: Path | None) -> None:
        """Make an earlier checkpoint the latest and drop those after it; without one, drop all."""
        paths = list(self._records)
        self._records = {each: self._records[each] for each in paths[: paths.index(path) + 1]} if path else {}
        if path is None:
            self.latest.unlink(missing_ok=True)
        elif path != self.latest:
            _link(path, self.latest)
            self._records[self.latest] = self._records[path]
        self._remove_others()

    def _remove_others(self) -> None:
        for path in self._folder.glob("*.h5"):
            if path not in self._records:
                path.unlink()


def progress_of(path: Path) -> dict[str, Any]:
    """Return what a run has stored in a checkpoint about its place in the stream."""
    if (progress := read_record(path).get("run/progress")) is None:
        raise InputError(f"cannot resume {path.parent}: its checkpoint was saved by a script, not by a run")
    return progress


def _frames(progress: dict[str, Any]) -> int:
    return progress["position"].get("frames", 0)


def _link(source: Path, target: Path) -> None:
    with replacing(target) as draft:
        draft.unlink(missing_ok=True)  # one that a kill has left is another checkpoint too
        try:
            os.link(source, draft)
        except OSError:  # a file system without hard links
            shutil.copyfile(source, draft)

"""The results of a study's tasks: a file each, written whole or not at all. A task that failed leaves its message."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

import dirgnm
from dirgnm.data.atomic import replacing
from dirgnm.studies.study import Result, Task

SETTINGS, VALUES = "_settings", "_values"


class Store:
    """The results of tasks, in the folder `tasks` of a study."""

    def __init__(self, study_folder: Path) -> None:
        self.folder = study_folder / "tasks"

    def is_finished(self, task: Task) -> bool:
        """Whether there is a sound result of this task, with today's settings and version."""
        try:
            with self._path(task).open("rb") as file, np.load(file) as stored:
                return str(stored[SETTINGS]) == _fingerprint(task)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return False

    def save(self, task: Task, result: Result) -> None:
        """Store a task's result, in place of any earlier result or failure."""
        arrays: dict[str, Any] = {key: value for key, value in result.items() if isinstance(value, np.ndarray)}
        values = {key: value for key, value in result.items() if key not in arrays}
        arrays |= {SETTINGS: _fingerprint(task), VALUES: json.dumps(values, default=lambda value: value.tolist())}
        self.folder.mkdir(parents=True, exist_ok=True)
        with replacing(self._path(task)) as draft:
            np.savez_compressed(draft, **arrays)
        self._path(task, ".failed").unlink(missing_ok=True)

    def load(self, task: Task) -> Result:
        """Read the result of a finished task."""
        with np.load(self._path(task)) as stored:
            arrays = {key: stored[key] for key in stored.files if key not in (SETTINGS, VALUES)}
            return arrays | json.loads(str(stored[VALUES]))

    def save_failure(self, task: Task, message: str) -> None:
        """Store why a task has failed."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with replacing(self._path(task, ".failed")) as draft:
            draft.write_text(f"{_fingerprint(task)}\n{message}", encoding="utf-8", errors="replace")

    def failure(self, task: Task) -> str | None:
        """Why this task last failed, if it did with today's settings and version."""
        try:
            settings, _, message = self._path(task, ".failed").read_text(encoding="utf-8").partition("\n")
        except (OSError, ValueError):
            return None
        return message if settings == _fingerprint(task) else None

    def _path(self, task: Task, suffix: str = ".npz") -> Path:
        return self.folder / f"{task.name}{suffix}"


def _fingerprint(task: Task) -> str:
    described = {"version": dirgnm.__version__, "settings": dict(task.settings), "inputs": task.inputs}
    return json.dumps(described, sort_keys=True, default=str)

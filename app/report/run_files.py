"""Read a run's folder, which may be incomplete or still being written."""

import csv
import json
import zipfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.errors import InputError

Arrays = dict[str, np.ndarray]

HISTORY_COLUMNS = ("step", "frames", "alpha", "misfit", "noise", "relative_error")


@dataclass(frozen=True)
class RunFiles:
    """A run's summary, and its other results, which are read on first use."""

    path: Path
    summary: dict[str, Any]

    @classmethod
    def open(cls, path: Path) -> "RunFiles":
        """Read the summary in the folder `path`, or raise `InputError`."""
        file = path / "summary.json"
        if not file.is_file():
            raise InputError(f"{path} is not the folder of a run: it has no summary.json.")
        summary = read_json(file)
        if not isinstance(summary, dict) or "status" not in summary:
            raise InputError(f"{file} is not the summary of a run: it has no status.")
        return cls(path, summary)

    def text(self, key: str) -> str:
        """An entry of the summary as text; empty if it is missing."""
        return str(self.summary.get(key) or "")

    @cached_property
    def image(self) -> Arrays:
        """The arrays of `image.npz`; none if the run has no estimate yet."""
        image = _read_arrays(self.path / "image.npz")
        if image:
            shape = tuple(image[axis].size for axis in "zyx" if axis in image)
            if len(shape) < 2 or np.shape(image.get("estimate", ())) != shape:
                raise InputError(f"{self.path / 'image.npz'} holds no estimate that fits its x and y.")
        return image

    @cached_property
    def details(self) -> Arrays:
        """The arrays of `details.npz`; none if there is no such file."""
        return _read_arrays(self.path / "details.npz")

    @cached_property
    def history(self) -> Arrays:
        """Numeric columns, with NaN for an empty cell, and `classical`, which marks that phase's rows."""
        file = self.path / "history.csv"
        text = file.read_text(encoding="utf-8", errors="replace") if file.is_file() else ""
        # A last line without its end is still being written.
        rows = list(csv.DictReader(text[: text.rfind("\n") + 1].splitlines()))
        history = {name: np.array([_number(row.get(name)) for row in rows]) for name in HISTORY_COLUMNS}
        return history | {"classical": np.array([row.get("phase") == "classical" for row in rows], dtype=bool)}


def read_json(file: Path) -> Any:
    """Parse a JSON file, or raise an `InputError` that names it."""
    try:
        return json.loads(file.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"{file} cannot be read: {error}") from error


def _read_arrays(file: Path) -> Arrays:
    if not file.is_file():
        return {}
    try:
        with file.open("rb") as stream, np.load(stream) as archive:
            return dict(archive)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{file} is damaged: {error}") from error


def _number(cell: str | None) -> float:
    try:
        return float(cell or "nan")
    except ValueError:
        return np.nan

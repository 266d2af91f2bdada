"""`Source`, what `Results` is made from, and `RunFiles`: a run's folder, which may still be being written."""

import csv
import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.data.names import clean
from dirgnm.data.series_file import open_series
from dirgnm.errors import InputError, refuse_newer_format
from dirgnm.results.patterns import PATTERNS, PATTERNS_VERSION
from dirgnm.results.rows import Rows
from dirgnm.results.status import STATUS, Status, status_in, status_of

Arrays = dict[str, np.ndarray]

SUMMARY_VERSION = 1
TEXT_COLUMNS = ("name", "experiment", "sensor")  # of `fit.csv`
HISTORY_COLUMNS = ("step", "frames", "alpha", "misfit", "noise", "relative_error")


class Source:
    """The parts of a result, named as in a run's folder. A part that it lacks is empty."""

    def __init__(self, summary: dict[str, Any], series: Rows | None = None, **parts: Arrays) -> None:
        self.summary, self._series = summary, series
        for name in ("image", "details", "history", "fit", "patterns"):
            setattr(self, name, parts.get(name, {}))

    image: Arrays
    details: Arrays
    history: Arrays
    fit: Arrays
    patterns: Arrays
    further: Mapping[str, Rows] = {}  # the series of fields beyond the first, by their `stored` keys

    @contextmanager
    def series(self) -> Iterator[Rows | None]:
        """Yield the rows that there are now."""
        yield self._series

    def status(self) -> Status:
        """How the run stands now."""
        return status_in(self.summary)

    def text(self, key: str) -> str:
        """An entry of the summary as text; empty if it is missing."""
        return str(self.summary.get(key) or "")


class RunFiles(Source):
    """A run's summary, and its other results, which are read on first use."""

    def __init__(self, path: Path, summary: dict[str, Any]) -> None:
        self.path, self.summary = path, summary

    @classmethod
    def open(cls, path: Path) -> "RunFiles":
        """Read the summary in the folder `path`, or raise `InputError`."""
        file = path / "summary.json"
        if not file.is_file() and (path / STATUS).is_file():
            return cls(path, {"status": "running"})
        if not file.is_file():
            raise InputError(f"{path} is not the folder of a run: it has no summary.json.")
        summary = read_json(file)
        if not isinstance(summary, dict) or "status" not in summary:
            raise InputError(f"{file} is not the summary of a run: it has no status.")
        refuse_newer_format(file, summary.get("format_version", 1), SUMMARY_VERSION)
        return cls(path, summary)

    @contextmanager
    def series(self) -> Iterator[Rows | None]:
        """Yield the rows that there are now."""
        if self.summary == {"status": "running"}:  # nothing says yet what they are of
            yield None
            return
        with open_series(self.path) as found:
            yield found

    def status(self) -> Status:
        """How the run stands now."""
        return status_of(self.path)

    @cached_property
    def patterns(self) -> Arrays:  # type: ignore[override]
        """The arrays of `patterns.npz`; none if there is no such file."""
        found = _read_arrays(self.path / PATTERNS)
        refuse_newer_format(self.path / PATTERNS, int(found.get("format_version", 1)), PATTERNS_VERSION)
        return found

    @cached_property
    def fit(self) -> Arrays:  # type: ignore[override]
        """The columns of `fit.csv`, with NaN for an empty cell; none if there is no such file."""
        if not (file := self.path / "fit.csv").is_file():
            return {}
        with file.open(encoding="utf-8", errors="replace", newline="") as stream:
            columns = list(zip(*filter(None, csv.reader(stream)), strict=False))
        return {
            name: np.array(list(map(clean if name in TEXT_COLUMNS else _number, cells))) for name, *cells in columns
        }

    @cached_property
    def image(self) -> Arrays:  # type: ignore[override]
        """The arrays of `image.npz`; none if the run has no estimate yet."""
        image = _read_arrays(self.path / "image.npz")
        if image:
            shape = tuple(image[axis].size for axis in "zyx" if axis in image)
            if not shape or np.shape(image.get("estimate", ())) != shape:
                raise InputError(f"{self.path / 'image.npz'} holds no estimate that fits its x and y.")
        return image

    @cached_property
    def details(self) -> Arrays:  # type: ignore[override]
        """The arrays of `details.npz`; none if there is no such file."""
        return _read_arrays(self.path / "details.npz")

    @cached_property
    def history(self) -> Arrays:  # type: ignore[override]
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

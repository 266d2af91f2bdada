"""`Source`, what `Results` is made from, and `RunFiles`: a run's folder, which may still be being written."""

import csv
import json
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.data.names import clean
from dirgnm.data.series_file import open_series
from dirgnm.errors import InputError, refuse_newer_format
from dirgnm.results.patterns import PATTERNS, PATTERNS_VERSION, SHARED_PATTERNS
from dirgnm.results.rows import SeriesRows
from dirgnm.results.status import STATUS, Status, status_in, status_of

Arrays = dict[str, np.ndarray]

SUMMARY_VERSION = 1
CHANGE = "change"  # the folder there of the first field's change since a baseline, where that has its own prior
FURTHER = "fields"  # has a folder for each field beyond the first, with its series and its patterns
TEXT_COLUMNS = ("name", "experiment", "sensor")  # of `fit.csv`
PICTURES = (".png", ".svg", ".pdf")  # the suffixes of figures
NOT_BEGUN = {"status": "running"}  # the summary of a run that has written none


class Source:
    """The parts of a result, named as in a run's folder. A part that it lacks is empty.

    `series` and `patterns` are by each field's `stored` key. Readers leave in `kept` what is slow to make again.
    """

    def __init__(
        self,
        summary: dict[str, Any],
        series: Mapping[str, SeriesRows] = {},
        patterns: Mapping[str, Arrays] = {},
        **parts: Arrays,
    ) -> None:
        self._series, self._patterns, self._parts = series, patterns, {"summary": summary, **parts}
        self.kept: dict[Any, Any] = {}

    def _part(self, name: str) -> dict[str, Any]:
        return self._parts.get(name, {})

    @property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        return self._part("summary")

    @property
    def image(self) -> Arrays:
        """The arrays of `image.npz`."""
        return self._part("image")

    @property
    def details(self) -> Arrays:
        """The arrays of `details.npz`."""
        return self._part("details")

    @property
    def fit(self) -> Arrays:
        """The columns of `fit.csv`, with NaN for an empty cell."""
        return self._part("fit")

    @property
    def history(self) -> Arrays:
        """The columns of `history.csv`, likewise."""
        return self._part("history")

    @contextmanager
    def series(self, stored: str = "estimate") -> Iterator[SeriesRows | None]:
        """Yield the rows that a field has now."""
        yield self._series.get(stored)

    def leaves_out(self, stored: str = "estimate") -> bool:
        """Return whether a field has a series that `series` does not yield."""
        return False

    def patterns(self, stored: str) -> Arrays:
        """Return the arrays of a field's `patterns.npz`."""
        return self._patterns.get(stored, {})

    def status(self) -> Status:
        """How the run stands now."""
        return status_in(self.summary)

    def last_frame(self) -> tuple[Any, Any]:
        """Return the number of the last frame that has an estimate, and its time or NaN."""
        with self.series() as series:
            last = [series.read(name)[-1] for name in ("frame", "time")] if series else []
        last = last or [self.details[name][()] for name in ("frame", "time") if name in self.details]
        frame, time = last or (self.summary.get("frames") or 1, np.nan)
        return frame, time

    def text(self, key: str) -> str:
        """An entry of the summary as text; empty if it is missing."""
        return str(self.summary.get(key) or "")

    def path_to_write(self, name: str | Path, suffixes: Sequence[str]) -> Path:
        """Return the path of a file to export, or refuse one without any of the `suffixes`."""
        if (path := Path(name)).suffix.lower() not in suffixes:
            raise InputError(f"{path}: the name must end in {', '.join(suffixes)}")
        return path


class RunFiles(Source):
    """The folder `path` of a run. A file is read on first use, and again once it has changed.

    Unless `with_shared`, it has no series that all ranks have written, since one process may not hold its mesh.
    """

    def __init__(self, path: Path, with_shared: bool = True, kept: dict[Any, Any] | None = None) -> None:
        self._with_shared, self.kept = with_shared, {} if kept is None else kept
        self.path, self._known = path.absolute(), dict[Path, tuple[Any, dict[str, Any]]]()
        self._part("summary")  # refuses any other folder

    def _part(self, name: str) -> dict[str, Any]:
        file, read = _READERS[name]
        return self._current(self.path / file, read)

    def _current(self, file: Path, read: Callable[[Path], dict[str, Any]]) -> dict[str, Any]:
        stamp = None
        with suppress(OSError):
            found = file.stat()
            stamp = found.st_ino, found.st_size, found.st_mtime_ns
        if file not in self._known or self._known[file][0] != stamp:
            self._known[file] = stamp, read(file)
        return self._known[file][1]

    def _folder_of(self, stored: str) -> Path:
        return self.path if stored == "estimate" else self.path / FURTHER / Path(stored).name

    @contextmanager
    def series(self, stored: str = "estimate") -> Iterator[SeriesRows | None]:
        """Yield the rows that a field has now; none until a summary says what they are of."""
        with open_series(self._folder_of(stored)) as found:
            is_left_out = self.summary is NOT_BEGUN or (found and found.is_shared and not self._with_shared)
            yield None if is_left_out else found

    def leaves_out(self, stored: str = "estimate") -> bool:
        """Return whether a field has a series that `series` does not yield."""
        if self._with_shared:
            return False
        with open_series(self._folder_of(stored)) as found:
            return bool(found and found.is_shared)

    def patterns(self, stored: str) -> Arrays:
        """Return the arrays of a field's `patterns.npz`."""
        if (shared := self._folder_of(stored) / SHARED_PATTERNS).exists():
            return self._current(shared, _read_patterns) if self._with_shared else {}
        return self._current(shared.with_name(PATTERNS), _read_patterns)

    def status(self) -> Status:
        """How the run stands now."""
        return status_of(self.path)

    def path_to_write(self, name: str | Path, suffixes: Sequence[str]) -> Path:
        """Return the path of a file to export, which must have one of the `suffixes` and be none of the run's own."""
        path = super().path_to_write(name, suffixes)
        if path.resolve() in (self.path.resolve() / own for own in ("fit.csv", "history.csv", "series.xdmf")):
            raise InputError(f"{path} is one of the run's own files: choose another name")
        return path


def read_json(file: Path) -> Any:
    """Parse a JSON file, or raise an `InputError` that names it."""
    try:
        return json.loads(file.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"{file} cannot be read: {error}") from error


def _read_summary(file: Path) -> dict[str, Any]:
    if not file.is_file():
        if file.with_name(STATUS).is_file():
            return NOT_BEGUN
        raise InputError(f"{file.parent} is not the folder of a run: it has no summary.json.")
    summary = read_json(file)
    if not isinstance(summary, dict) or "status" not in summary:
        raise InputError(f"{file} is not the summary of a run: it has no status.")
    refuse_newer_format(file, summary.get("format_version", 1), SUMMARY_VERSION)
    return summary


def _archive(stream: Any, suffix: str) -> Any:
    if suffix == ".npz":
        return np.load(stream)
    import h5py  # it loads MPI, which most pages can do without

    return h5py.File(stream)


def _read_arrays(file: Path) -> Arrays:
    try:
        with file.open("rb") as stream, _archive(stream, file.suffix) as archive:
            return {name: np.asarray(values) for name, values in archive.items()}
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{file} is damaged: {error}") from error


def _read_patterns(file: Path) -> Arrays:
    found = _read_arrays(file)
    refuse_newer_format(file, int(found.get("format_version", 1)), PATTERNS_VERSION)
    return found


def _read_image(file: Path) -> Arrays:
    image = _read_arrays(file)
    shape = tuple(image[axis].size for axis in "zyx" if axis in image)
    if image and (not shape or np.shape(image.get("estimate", ())) != shape):
        raise InputError(f"{file} holds no estimate that fits its x and y.")
    return image


def _read_table(file: Path) -> Arrays:
    """A last line without its end is still being written."""
    try:
        text = file.read_bytes().decode(errors="replace")
    except FileNotFoundError:
        return {}
    rows = csv.reader(StringIO(text[: text.rfind("\n") + 1], newline=""))
    return {
        name: np.array(list(map(clean if name in TEXT_COLUMNS else _number, cells)))
        for name, *cells in zip(*filter(None, rows), strict=False)
    }


def _number(cell: str) -> float:
    try:
        return float(cell or "nan")
    except ValueError:
        return np.nan


_READERS: dict[str, tuple[str, Callable[[Path], dict[str, Any]]]] = {
    "summary": ("summary.json", _read_summary),
    "image": ("image.npz", _read_image),
    "details": ("details.npz", _read_arrays),
    "fit": ("fit.csv", _read_table),
    "history": ("history.csv", _read_table),
}

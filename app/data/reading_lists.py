"""Tables with a row for each reading: its electrodes a, b, m, n and its value."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dirgnm.data.grid import Grid, read_grid
from dirgnm.data.names import find_columns, fold, is_index_name, listing, unit_of, without_unit
from dirgnm.data.numbers import is_whole
from dirgnm.data.options import ReadOptions
from dirgnm.data.phasors import find_phasors
from dirgnm.data.quadrupoles import Arrangement, check_pairs, union
from dirgnm.data.rows import Row
from dirgnm.data.source import IncompleteError, Request, Source
from dirgnm.data.times import RowTimes
from dirgnm.errors import InputError

ELECTRODE_TITLES = (("a", "b", "m", "n"), ("c1", "c2", "p1", "p2"), ("c+", "c-", "p+", "p-"), ("i+", "i-", "v+", "v-"))
RESISTANCES, VOLTAGES = ("r", "resistance", "z", "impedance"), ("u", "v", "voltage", "vp", "vmn", "value")
CURRENTS, FRAMES = ("i", "current", "in", "iab"), ("frame", "scan", "survey")
PREFIXES = {"m": 1e-3, "u": 1e-6, "μ": 1e-6}
LEAST_UNTITLED_ROWS = 6


@dataclass(frozen=True)
class ReadingList:
    quadrupoles: np.ndarray  # [reading, 4], numbered as in the file
    frames: np.ndarray  # [frame, reading]
    resistances: bool  # the values are for a current of 1 A
    times: list[float | None]
    doubts: Sequence[str] = ()


def is_reading_list(rows: list[Row], options: ReadOptions) -> bool:
    """By the first rows: a header with a, b, m, n, or a few columns of which the first four are whole numbers."""
    table = [row.cells(options.delimiter)[options.skip_columns :] for row in rows]
    if any(len(cells) < 2000 and _electrode_titles(cells) for cells in table):
        return True
    listed = [cells for cells in table if 5 <= len(cells) <= 12 and all(map(is_whole, cells[:4]))]
    return len(listed) >= max(LEAST_UNTITLED_ROWS, len(table) - 10) and not all(is_whole(cells[4]) for cells in listed)


def read_quadrupoles(path: Path, options: ReadOptions, key: str) -> np.ndarray:
    """The electrodes alone, of a table that need have no values."""
    return _electrodes(_grid(path, options, key, 4))[1]


def read_reading_list(path: Path, options: ReadOptions, key: str) -> ReadingList:
    grid = _grid(path, options, key, 5)
    taken, quadrupoles = _electrodes(grid)
    titles = {without_unit(title): column for column, title in enumerate(grid.header or ()) if column not in taken}
    values, columns, resistances = _values(grid, taken, titles, options, key)
    others = [column for column in range(grid.width) if column not in (*taken, *columns)] if grid.header else []
    if values.shape[1] > 1:
        return ReadingList(quadrupoles, values.T, resistances, [None] * values.shape[1])
    counter = next((grid.texts(titles[title]) for title in FRAMES if title in titles), None)
    groups = _frames_by(counter) if counter else _repeats(quadrupoles)
    known = union([quadrupoles[rows] for rows in groups])
    frames = [Arrangement(quadrupoles[rows], known, path)(values[rows, 0]) for rows in groups]
    firsts = [grid.cells[rows[0]] for rows in groups]
    clock = RowTimes(grid.header, others, grid.numbers, firsts)
    return ReadingList(known, np.array(frames), resistances, list(map(clock.of, firsts)), clock.doubts)


class ListedFrames(Source):
    """Reads the whole file again whenever it has changed."""

    def __init__(self, path: Path, request: Request) -> None:
        self._path, self._request, self._count = path, request, 0
        self._frames, self._times = np.zeros((0, request.size)), list[float | None]()
        self._stamp: tuple[int, int, bool] | None = None

    def read(self, final: bool) -> np.ndarray | None:
        if self._count == len(self._frames):
            self._load(final)
        if self._count >= len(self._frames):
            return None
        self.time, self._count = self._times[self._count], self._count + 1
        return self._frames[self._count - 1]

    def _load(self, final: bool) -> None:
        request, status = self._request, self._path.stat()
        if self._stamp == (stamp := (status.st_mtime_ns, status.st_size, final)):
            return
        assert request.protocol and request.protocol.quadrupoles is not None
        if not final and self._path.suffix != ".xlsx" and not self._path.read_bytes().rstrip(b"\0").endswith(b"\n"):
            raise IncompleteError(f"{self._path} ends in the middle of a line.")
        found = read_reading_list(self._path, request.options, request.key)
        frames = Arrangement(found.quadrupoles, request.protocol.quadrupoles, self._path)(found.frames)
        # While rows may still come, one that is missing cannot be told from one that is late.
        late = not final and (len(found.quadrupoles) < request.size or np.isnan(found.frames[-1, -1]))
        self._frames, self._times, self._stamp = frames[: len(frames) - late], found.times, stamp
        self.doubts = found.doubts
        self.total = None if request.follow else len(frames)


def _grid(path: Path, options: ReadOptions, key: str, needed: int) -> Grid:
    return read_grid(path, needed, [title for titles in ELECTRODE_TITLES for title in titles], options, key)


def _electrode_titles(cells: list[str]) -> tuple[str, ...] | None:
    present = set(map(without_unit, cells))
    return next((titles for titles in ELECTRODE_TITLES if present.issuperset(titles)), None)


def _electrodes(grid: Grid) -> tuple[list[int], np.ndarray]:
    if titles := _electrode_titles(grid.header or []):
        found = find_columns(grid.header or [], titles, grid.label)
        columns = [found[title] for title in titles]
    elif len(columns := [column for column in range(grid.width) if grid.is_numeric(column)][:4]) < 4:
        raise InputError(f"{grid.label} needs the columns a, b, m and n.")
    quadrupoles = grid.values(columns)
    check_pairs(quadrupoles, grid.places)
    return columns, quadrupoles.astype(int)


def _values(
    grid: Grid, taken: list[int], titles: dict[str, int], options: ReadOptions, key: str
) -> tuple[np.ndarray, list[int], bool]:
    """`[row, frame]`, the columns that gave them, and whether they are resistances."""

    def read(columns: list[int]) -> np.ndarray:
        rows = zip(grid.cells, grid.places, strict=True)
        return np.array([grid.numbers.row(cells, columns, place) for cells, place in rows])

    def first_of(wanted: tuple[str, ...]) -> list[int]:
        return [titles[title] for title in wanted if title in titles][:1]

    header = grid.header or []
    if options.variable is not None and not first_of((fold(options.variable),)):
        raise InputError(
            f"{key}.variable is {options.variable!r}, but the columns of {grid.label} are {listing(header)}."
        )
    chosen = first_of((fold(options.variable),) if options.variable else (*RESISTANCES, *VOLTAGES))
    if not chosen and (phasors := find_phasors(header)):
        parts = read(phasors.columns).T.reshape(2, -1, len(grid.cells))
        values, chosen = phasors.real(np.hstack(list(parts)), options.part).T, phasors.columns
    else:
        chosen = chosen or _unnamed_values(grid, taken, key)
        values = read(chosen)
    if header and without_unit(header[chosen[0]]) in RESISTANCES:
        return values, chosen, True
    if not (current := first_of(CURRENTS)):
        return values, chosen, False
    amperes = read(current) * _prefix(header[current[0]]) / _prefix(header[chosen[0]])
    return values / np.where(amperes == 0, np.nan, amperes), chosen + current, True


def _unnamed_values(grid: Grid, taken: list[int], key: str) -> list[int]:
    """The one column that is left, or several whose titles differ only in a number: a frame each."""
    titles = grid.header or [""] * grid.width
    left = [c for c in range(grid.width) if c not in taken and grid.is_numeric(c)]
    left = [c for c in left if not (titles[c].strip() and is_index_name(titles[c]))]
    if len(left) == 1 or (grid.header and len({re.sub(r"\d+", "", titles[column]) for column in left}) == 1):
        return left
    if not left:
        raise InputError(f"{grid.label} has no column of readings beside a, b, m and n.")
    cure = f"Choose one of {listing(titles)} with {key}.variable" if grid.header else "Add a header: a, b, m, n, r, …"
    raise InputError(f"{grid.label} has {len(left)} columns that could hold its readings. {cure}.")


def _prefix(title: str) -> float:
    unit = unit_of(title)
    return PREFIXES.get(unit[0], 1) if len(unit) == 2 else 1


def _frames_by(labels: list[str]) -> list[np.ndarray]:
    _, firsts, which = np.unique(labels, return_index=True, return_inverse=True)
    return [np.flatnonzero(which == label) for label in np.argsort(firsts)]


def _repeats(quadrupoles: np.ndarray) -> list[np.ndarray]:
    """A list that starts over holds several frames, of which the last may be short."""
    rows = np.arange(len(quadrupoles))
    for period in np.flatnonzero((quadrupoles == quadrupoles[0]).all(axis=1))[1:]:
        if period >= LEAST_UNTITLED_ROWS and np.array_equal(quadrupoles[period:], quadrupoles[:-period]):
            return np.split(rows, range(period, len(rows), period))
    return [rows]

"""Tables with a row for each reading: its electrodes a, b, m, n and its value."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dirgnm.data.abmn import (
    MEASURED_TITLES,
    columns_titled,
    electrode_columns,
    electrode_titles,
    frame_rows,
    label_numbers,
    read_abmn,
    si_factor,
)
from dirgnm.data.folder import Stamp, stamp_of
from dirgnm.data.grid import Grid
from dirgnm.data.names import fold, is_index_name, listing, without_unit
from dirgnm.data.numbers import is_whole, kind_of
from dirgnm.data.options import ReadOptions
from dirgnm.data.phasors import find_phasors
from dirgnm.data.quadrupoles import NUMBERED_LABEL, Arrangement, check_pairs, union
from dirgnm.data.request import FrameFile, Request, check_continues
from dirgnm.data.rows import TextRow
from dirgnm.data.times import RowTimes
from dirgnm.data.units import name_and_unit
from dirgnm.errors import InputError

RESISTANCES, VOLTAGES = (*MEASURED_TITLES["resistance"], "z"), (*MEASURED_TITLES["voltage"], "value")
LEAST_UNTITLED_ROWS = 6


@dataclass(frozen=True)
class ReadingList:
    """The frames in a table with a row for each reading."""

    quadrupoles: np.ndarray  # [reading, 4], numbered as in the file
    frames: np.ndarray  # [frame, reading]
    resistances: bool  # the values are for a current of 1 A
    times: list[float | None]
    doubts: Sequence[str] = ()


def is_reading_list(rows: list[TextRow], options: ReadOptions) -> bool:
    """Whether the first rows have the titles a, b, m, n, or a few columns of which the first four name electrodes."""
    table = [row.cells(options.delimiter)[options.skip_columns :] for row in rows]
    if any(len(cells) < 2000 and electrode_titles(cells) for cells in table):
        return True
    listed = [
        cells
        for cells in table
        if 5 <= len(cells) <= 12 and all(is_whole(cell) or NUMBERED_LABEL.fullmatch(cell) for cell in cells[:4])
        if kind_of(cells[4]) != "word"
    ]
    return len(listed) >= max(LEAST_UNTITLED_ROWS, len(table) - 10) and not all(is_whole(cells[4]) for cells in listed)


def read_quadrupoles(path: Path, options: ReadOptions, key: str) -> np.ndarray:
    """The electrodes `[reading, 4]` of a table that need have no values."""
    return _electrodes(read_abmn(path, 4, options, key))[1]


def read_reading_list(path: Path, options: ReadOptions, key: str, final: bool = True) -> ReadingList:
    """The frames of a file: one; or one for each label in a column `frame`, column of values or repeat of the list.

    Unless `final`, a last line without its end is left unread.
    """
    grid, doubts = read_abmn(path, 5, options, key, final), list[str]()
    taken, quadrupoles = _electrodes(grid)
    values, columns, resistances = _values(grid, taken, options, key, doubts)
    if values.shape[1] > 1:
        return ReadingList(quadrupoles, values.T, resistances, [None] * values.shape[1], doubts)
    groups = frame_rows(grid) or _repeats(quadrupoles)
    known = union([quadrupoles[rows] for rows in groups])
    frames = [Arrangement(quadrupoles[rows], known, path)(values[rows, 0]) for rows in groups]
    others = [column for column in range(grid.width) if column not in (*taken, *columns)] if grid.header else []
    firsts = [grid.cells(rows[0]) for rows in groups]
    clock = RowTimes(grid.header, others, grid.numbers, firsts)
    times = [clock.of(cells) for cells in firsts]
    return ReadingList(known, np.array(frames), resistances, times, doubts + clock.doubts)


class ListedFrames(FrameFile):
    """The frames of a table with a row for each reading. The whole file is read again whenever it has changed."""

    def __init__(self, path: Path, request: Request) -> None:
        self._path, self._request, self._count = path, request, 0
        self._frames, self._times = np.zeros((0, request.size)), list[float | None]()
        self._stamp: tuple[Stamp, bool] | None = None

    def read(self, final: bool) -> np.ndarray | None:
        """The next frame whose readings have all come, or None."""
        if self._count == len(self._frames):
            self._load(final)
        if self._count >= len(self._frames):
            return None
        self.time, self._count = self._times[self._count], self._count + 1
        return self._frames[self._count - 1]

    def _load(self, final: bool) -> None:
        request = self._request
        if self._stamp == (stamp := (stamp_of(self._path), final)):
            return
        assert request.protocol and request.protocol.quadrupoles is not None
        found = read_reading_list(self._path, request.options, request.key, final)
        frames = Arrangement(found.quadrupoles, request.protocol.quadrupoles, self._path)(found.frames)
        # While rows may still come, one that is missing cannot be told from one that is late.
        late = not final and (len(found.quadrupoles) < request.size or np.isnan(found.frames[-1, -1]))
        check_continues(frames, self._count, self._frames[self._count - 1] if self._count else None, self._path)
        self._frames, self._times, self._stamp = frames[:-1] if late else frames, found.times, stamp
        self.doubts = found.doubts
        self.total = None if request.follow else len(frames)


def _electrodes(grid: Grid) -> tuple[list[int], np.ndarray]:
    """The columns of a, b, m, n, and their numbers. Labels such as E2 stand for those."""
    columns = electrode_columns(grid)
    if columns is None:
        columns = [c for c in range(grid.width) if grid.is_numeric(c) or label_numbers(grid.texts(c))]
        numeric = [column for column in columns if grid.is_numeric(column)]
        columns = (numeric if len(numeric) >= 4 else columns)[:4]
    if len(columns) < 4:
        raise InputError(f"{grid.label} needs the columns a, b, m and n.")
    numbers = label_numbers([label for column in columns for label in grid.columns[column]])
    if numbers:
        numbered = [[str(numbers.get(cell, cell)) for cell in cells] for cells in grid.columns]
        grid = replace(grid, columns=numbered)
    quadrupoles = grid.values(columns)
    check_pairs(quadrupoles, grid.places)
    return columns, quadrupoles.astype(int)


def _values(
    grid: Grid, taken: list[int], options: ReadOptions, key: str, doubts: list[str]
) -> tuple[np.ndarray, list[int], bool]:
    """The values `[row, frame]`, the columns that gave them, and whether they are resistances."""
    header = grid.header or []
    if options.variable is None:
        chosen = (columns_titled(grid, RESISTANCES) or columns_titled(grid, VOLTAGES))[:1]
    elif not (chosen := [c for c, title in enumerate(header) if without_unit(title) == fold(options.variable)][:1]):
        raise InputError(
            f"{key}.variable is {options.variable!r}, but the columns of {grid.label} are {listing(header)}."
        )
    if not chosen and (phasors := find_phasors(header)):
        parts = grid.with_blanks(phasors.columns).T.reshape(2, -1, grid.height)
        values, chosen = phasors.real(np.hstack(list(parts)), options.part).T, phasors.columns
    else:
        chosen = chosen or _unnamed_values(grid, taken, key)
        values = grid.with_blanks(chosen)
    resistances = name_and_unit(grid.title(chosen[0]))[0] in RESISTANCES
    current = [] if resistances else columns_titled(grid, MEASURED_TITLES["current"])[:1]
    if current or options.scale == 1:  # else the case's scale is there to convert the unit
        values = values * si_factor(grid, chosen[0], "resistance" if resistances else "voltage", doubts)
    if not current:
        return values, chosen, resistances
    amperes = grid.with_blanks(current) * si_factor(grid, current[0], "current", doubts)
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


def _repeats(quadrupoles: np.ndarray) -> list[np.ndarray]:
    """A list that starts over holds several frames, of which the last may be short."""
    rows = np.arange(len(quadrupoles))
    for period in np.flatnonzero((quadrupoles == quadrupoles[0]).all(axis=1))[1:]:
        if period >= LEAST_UNTITLED_ROWS and np.array_equal(quadrupoles[period:], quadrupoles[:-period]):
            return np.split(rows, range(period, len(rows), period))
    return [rows]

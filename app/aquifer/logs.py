"""Reads one file of water levels, in pieces; and after it has grown, only what was added."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dirgnm.aquifer import columns
from dirgnm.aquifer.log_columns import AIR, LogColumns, find_log_columns, is_log_header
from dirgnm.aquifer.loggers import names_a_barometer
from dirgnm.aquifer.wells import Rates, Wells
from dirgnm.case.inference import Data
from dirgnm.data.grid import Grid
from dirgnm.data.limits import without_overloads
from dirgnm.data.names import listing
from dirgnm.data.request import IncompleteError
from dirgnm.data.stamps import BLANK, number_stamps
from dirgnm.data.table_reader import Bookmark, TableReader
from dirgnm.data.units import DAY
from dirgnm.errors import InputError

NO_VALUE = (-9999, -999, 9999, -99_999)  # as loggers write it


class LogRows(NamedTuple):
    """Rows of a log. The last three arrays are `[row, column of values]`."""

    numbers: np.ndarray  # in the file
    stamps: np.ndarray  # their times, as written
    tests: np.ndarray
    wells: np.ndarray
    values: np.ndarray  # as written


@dataclass(frozen=True, eq=False)
class Log:
    """One file's readings, in its order."""

    label: str
    columns: LogColumns
    rows: LogRows
    bookmark: Bookmark | None  # where a later reading may go on
    read_with: tuple  # all besides the file that this reading rests on

    @property
    def quantity(self) -> str:
        """What its values are: "drawdown", "head", "depth", "air", or "value" where the titles leave that open."""
        return self.columns.values[0].quantity


def read_log(
    path: Path, wells: Wells, rates: Rates, options: Data, final: bool, earlier: Log | None = None
) -> Log | None:
    """The readings in one file, or None if it has none yet.

    Args:
        path: the file.
        wells: the site's, which the log names.
        rates: the site's, whose tests the log names.
        options: the case's table `data`.
        final: whether the file is finished. If not, a last line without its end is left unread.
        earlier: an earlier result. If the file has only grown since, only the new lines are parsed.

    Raises:
        IncompleteError: if the file is absent or too short to tell, or names a test that `rates` does not have yet.
        InputError: for any other fault.
    """
    read_with = (path, wells.names, wells.sensors, rates.names, rates.found, rates.start_by_the_clock, options)
    layout, parts, bookmark = None, [], None
    if earlier and earlier.bookmark and earlier.read_with == read_with and earlier.bookmark.position.is_in(path):
        layout, parts, bookmark = earlier.columns, [earlier.rows], earlier.bookmark
    reader = TableReader(path, 1, (), options, "data", partial(is_log_header, wells=wells, rates=rates))
    for grid in reader.pieces(final, bookmark):
        if grid.height:
            layout = layout or find_log_columns(grid, wells, rates, options.skip_columns or 0)
            before = sum(len(part.numbers) for part in parts)
            parts.append(_rows(grid, layout, wells, rates, _stamps(grid, layout, options.interval, before)))
    if layout is None:
        return None
    return Log(str(path), layout, LogRows(*map(np.concatenate, zip(*parts, strict=True))), reader.bookmark, read_with)


def _stamps(grid: Grid, layout: LogColumns, interval: float | None, rows_before: int) -> np.ndarray:
    if layout.times:
        stamps = grid.stamps(layout.times)
    elif interval:
        stamps = number_stamps(interval * (rows_before + np.arange(1.0, grid.height + 1)))
    else:
        raise InputError(f"{grid.label} has no column time. Add one, or set data.interval to the seconds between rows.")
    if len(faulty := np.flatnonzero(stamps["form"] == BLANK)):
        raise InputError(f"{grid.place(faulty[0])}: the time is missing.")
    if fraction := layout.fraction:
        late = np.nan_to_num(grid.with_blanks([fraction.column])[:, 0]) * fraction.seconds
        if fraction.origin is not None:
            late = (late + fraction.origin - stamps["value"] + DAY / 2) % DAY - DAY / 2
        stamps["value"] += np.where(np.abs(late) < 1, late, 0).round(3)  # more than that is no fraction
    return stamps


def _rows(grid: Grid, layout: LogColumns, wells: Wells, rates: Rates, stamps: np.ndarray) -> LogRows:
    def test_of(name: str, place: str) -> int:
        if columns.label(name) not in layout.tests:
            has = f"has {listing(rates.names)}" if "test" in rates.found else "needs a column experiment"
            raise IncompleteError(f"{place}: there is no test {name[:40]!r}. {rates.grid.label} {has}.")
        return layout.tests[columns.label(name)]

    def well_of(name: str, place: str) -> int:
        return AIR if names_a_barometer(name) and wells.index_of(name) is None else wells.named(name, place)

    shape = grid.height, len(layout.values)
    tests, logged, values = np.empty(shape, np.int32), np.empty(shape, np.int32), np.full(shape, np.nan)
    for index, each in enumerate(layout.values):
        logged[:, index] = _indices(grid, layout.well, well_of) if each.well is None else each.well
        tests[:, index] = _indices(grid, layout.test, test_of) if each.test is None else each.test
        if each.column is not None:
            values[:, index] = grid.with_blanks([each.column])[:, 0]
    values = np.where(np.isin(values, NO_VALUE), np.nan, without_overloads(values))
    return LogRows(np.array(grid.rows, np.int32), stamps, tests, logged, values)


def _indices(grid: Grid, column: int | None, index_of: Callable[[str, str], int]) -> list[int]:
    """Looks each name in a column up once, with the place where it first comes."""
    assert column is not None
    names = grid.texts(column)
    known = {name: index_of(name, grid.place(names.index(name))) for name in dict.fromkeys(names)}
    return [known[name] for name in names]

"""A small table of any format, read whole."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np

from dirgnm.data.array import Array
from dirgnm.data.arrays import choose_array, open_arrays
from dirgnm.data.formats import Format, detect_format
from dirgnm.data.layout import find_layout
from dirgnm.data.limits import MAX_CELLS
from dirgnm.data.names import clean, find_columns
from dirgnm.data.numbers import NumberReader, kind_of
from dirgnm.data.options import ReadOptions
from dirgnm.data.rows import Row, RowMaker, guess_delimiter, is_summary, make_row
from dirgnm.data.sheets import read_sheet
from dirgnm.data.text import read_text
from dirgnm.errors import InputError

NOTES_AT_MOST = 200  # rows above a header


@dataclass(frozen=True)
class Grid:
    """Cells in rows of equal length. `places` says where each row is, for messages."""

    label: str
    header: list[str] | None
    cells: list[list[str]]
    places: list[str]
    numbers: NumberReader
    skip_stated: bool
    from_array: bool = False

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.cells[0])

    def texts(self, column: int) -> list[str]:
        """A column as it is written."""
        return [clean(row[column]) for row in self.cells]

    def is_numeric(self, column: int) -> bool:
        """Whether a column holds numbers, rather than labels of which a few are numbers."""
        kinds = [kind_of(row[column]) for row in self.cells]
        return kinds.count("number") >= max(kinds.count("word"), 1)

    def with_blanks(self, columns: Sequence[int]) -> np.ndarray:
        """The numbers in `columns`, with NaN for missing ones."""
        rows = zip(self.cells, self.places, strict=True)
        found = [self.numbers.row(cells, columns, place) for cells, place in rows]
        return np.array(found).reshape(len(found), len(columns))

    def values(self, columns: Sequence[int]) -> np.ndarray:
        """The numbers in `columns`, none of which may be missing."""
        values = self.with_blanks(columns)
        for row, index in np.argwhere(np.isnan(values)):
            cell = self.cells[row][columns[index]].strip()
            found = repr(cell) if cell else "an empty cell"
            raise InputError(f"{self.places[row]}, column {columns[index] + 1}: expected a number, found {found}.")
        return values


def read_grid(
    path: Path, needed: int, names: Sequence[str], options: ReadOptions, key: str, final: bool = True
) -> Grid:
    """The table in a file, which should have `needed` numbers a row and may have `names` in its header.

    Unless `final`, a last line without its end is still being written.
    """
    kind = detect_format(path)
    if kind in ("get", "draeger"):
        raise InputError(f"{key}: {path} is a tomograph's recording, not a table.")
    if kind not in ("text", "eit", "xlsx"):
        return _from_arrays(path, kind, needed, names, options, key)
    rows = _rows(path, kind, options, key, final)
    if options.orientation == "columns":
        rows = _transposed(rows, path, options, key)
    layout = find_layout(rows, str(path), needed, names, options, key)
    data = [] if layout is None else [row for row in rows[layout.start :] if layout.holds_data(row)]
    data = [row for row in data if layout and not is_summary(layout.cells(row))]
    if layout is None or not data:
        raise InputError(f"{path} holds no table: it has no row of {needed} or more numbers.")
    skip = options.skip_columns or 0
    if skip >= layout.width:
        raise InputError(f"{key}.skip_columns is {skip}, but {path} has {layout.width} columns.")
    grid = []
    for row in data:
        cells = layout.cells(row)
        if len(cells) != layout.width:
            raise InputError(f"{layout.place(row)}: expected {layout.width} values, found {len(cells)}.")
        grid.append([""] * skip + cells[skip:])
    header = layout.header and [""] * skip + layout.header[skip:]
    unit = "column" if options.orientation == "columns" else "row"
    places = [f"{path}, {unit} {row.number}" for row in data]
    return Grid(str(path), header, grid, places, layout.numbers, options.skip_columns is not None)


def read_titled(
    path: Path, is_header: Callable[[list[str]], bool], options: ReadOptions, key: str, final: bool = True
) -> Grid | None:
    """The table under a header that is known by its titles, whose rows need hold no number. None if there is none."""
    kind = detect_format(path, final)
    if kind not in ("text", "xlsx") or options.orientation == "columns":
        return None
    rows = _rows(path, kind, options, key, final)
    start = next((k for k, row in enumerate(rows[:NOTES_AT_MOST]) if is_header(row.cells(options.delimiter))), None)
    if start is None:
        return None
    top = rows[start]
    delimiter = options.delimiter or (guess_delimiter(top.content) if isinstance(top.content, str) else None)
    header, cells, places = top.cells(delimiter), list[list[str]](), []
    for row in (row for row in rows[start + 1 :] if not row.comment and row.content != top.content):
        found = row.cells(delimiter)
        if row is rows[start + 1] and not {"number", "time"} & set(map(kind_of, found)):  # units
            units = (f" ({unit})" if (unit := cell.strip(" ()[]-")) else "" for cell in found)
            header = [title + unit for title, unit in zip_longest(header, units, fillvalue="")]
        elif any(map(str.strip, found[len(header) :])) or (delimiter == " " and len(found) < len(header)):
            raise InputError(f"{path}, row {row.number}: expected {len(header)} values, found {len(found)}.")
        elif not is_summary(found):
            cells.append((found + [""] * len(header))[: len(header)])
            places.append(f"{path}, row {row.number}")
    numbers = NumberReader(options.decimal, delimiter, (cell for row in cells[:200] for cell in row), key)
    return Grid(str(path), header, cells, places, numbers, False)


def _rows(path: Path, kind: Format, options: ReadOptions, key: str, final: bool) -> list[Row]:
    if kind == "xlsx":
        return read_sheet(path, options, key)
    *lines, last = read_text(path, options.encoding, key).split("\n")
    maker = RowMaker(str(path), options.skip_rows)
    return [*maker.rows(lines), *(maker.last(last) if final else ())]


def _transposed(rows: list[Row], path: Path, options: ReadOptions, key: str) -> list[Row]:
    layout = find_layout(rows, str(path), 1, (), options, key)
    if layout is None:
        return []
    lines = [row for row in rows if not row.comment and row.number >= rows[layout.start].number]
    for row in lines:
        if (found := len(layout.cells(row))) != layout.width:
            raise InputError(f"{layout.place(row)}: expected {layout.width} values, found {found}.")
    columns = zip(*map(layout.cells, lines), strict=True)
    return [turned for number, cells in enumerate(columns, 1) if (turned := make_row(number, list(cells)))]


def _from_arrays(path: Path, kind: Format, needed: int, names: Sequence[str], options: ReadOptions, key: str) -> Grid:
    def fits(array: Array) -> bool:
        return len(array.shape) == 2 and min(array.shape) >= min(needed, 2)

    def read(array: Array) -> np.ndarray:
        if array.written is not None:
            raise InputError(f"{array.label} is truncated.")
        if len(array.shape) > 2 or not 0 < np.prod(array.shape, dtype=float) <= MAX_CELLS:
            raise InputError(f"{array.label}: expected a table, found an array of shape {array.shape}.")
        return array.read(options.part)

    with open_arrays(path, kind) as arrays:
        # One vector for each column, such as x and y.
        vectors = {name: array for name, array in arrays.items() if sum(n > 1 for n in array.shape) <= 1}
        found = find_columns([name.replace("/", ".").split(".")[-1] for name in vectors], names, str(path))
        if options.variable is None and len(found) >= needed:
            columns = [read(list(vectors.values())[index]).ravel() for index in found.values()]
            if len({len(column) for column in columns}) > 1:
                raise InputError(f"{path}: the arrays {', '.join(found)} differ in length.")
            label, header, values = str(path), list(found), np.column_stack(columns)
        else:
            array = choose_array(arrays, fits, options.variable, path, key)
            label, header, values = array.label, None, read(array)
            values = values.reshape(-1, 1) if values.ndim < 2 and needed == 1 else np.atleast_2d(values)
            values = (values.T if options.orientation == "columns" else values)[:, options.skip_columns :]
    if not values.size:
        raise InputError(f"{key}.skip_columns leaves nothing of {label}.")
    cells = [[repr(value).removesuffix(".0") for value in row] for row in values.tolist()]
    places = [f"{label}, row {number}" for number in range(1, len(cells) + 1)]
    numbers = NumberReader(".", None, (), key)
    return Grid(label, header, cells, places, numbers, options.skip_columns is not None, from_array=True)

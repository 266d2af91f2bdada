"""Which cells of a table are the channels of a frame, and in what order."""

import re

import numpy as np

from dirgnm.data.layout import SAMPLE_ROWS, TableLayout, is_counter, starts_with_index
from dirgnm.data.names import (
    find_all_or_none,
    find_columns,
    fold,
    in_numbered_order,
    is_index_name,
    without_unit,
)
from dirgnm.data.numbers import NumberReader, kind_of
from dirgnm.data.request import IncompleteError, Request
from dirgnm.data.rows import TextRow
from dirgnm.errors import InputError

_DECIMAL_COMMA = re.compile(r"\s*[+-]?\d+,\d+([eE][+-]?\d+)?\s*")


def lies_in_columns(layout: TableLayout, rows: list[TextRow], request: Request) -> bool:
    """Whether the options, or channel names down a column, say that each row is a channel."""
    if request.options.orientation:
        return request.options.orientation == "columns"
    names = {fold(name) for name in request.names or ()}
    columns = zip(*(layout.cells(row)[:8] for row in rows[:SAMPLE_ROWS]), strict=False)
    return any(all(kind_of(cell) == "word" and fold(cell) in names for cell in cells) for cells in columns)


def channel_columns(layout: TableLayout, rows: list[TextRow], request: Request) -> list[int] | None:
    """The columns that hold the channels, in their order; None if the rows cannot be frames."""
    size, header = request.size, layout.header
    skip, detect = request.options.skip_columns or 0, request.options.skip_columns is None
    if header and (named := _by_name(header[skip:], request, f"The header of {layout.label}")):
        return [skip + column for column in named]
    sample = [layout.cells(row) for row in rows[:SAMPLE_ROWS]]
    # An empty last cell is a missing value if the row needs it, and a stray delimiter otherwise.
    span = max(layout.width, min(len(rows[0].cells(layout.delimiter)), size + skip))
    columns = list(range(skip, layout.width if header else span))
    if header and detect:
        columns = [c for c in columns if not (header[c].strip() and is_index_name(header[c]))]
    if len(columns) > size:
        columns = [c for c in columns if _holds_values(sample, c, header)]
    if len(columns) == size + 1 and detect:
        values = [
            layout.numbers.row(cells, columns, layout.place(row))
            for row, cells in zip(rows, sample, strict=False)
            if row.ended or len(rows) == 1
            if len(cells) == layout.width and all(kind_of(cells[c]) in ("number", "missing") for c in columns)
        ]
        # A title like its neighbours', as in ch1, ch2, marks a channel too many.
        alike = header and len({re.sub(r"\d+", "", header[c]).strip() for c in columns[:2]}) == 1
        untitled = not header or not header[columns[0]].strip()
        if values and (untitled or not alike) and starts_with_index(np.array(values)):
            columns = columns[1:]
    return in_numbered_order(header, columns) if len(columns) == size else None


def read_upright(layout: TableLayout, rows: list[TextRow], request: Request) -> np.ndarray:
    """The frames of a table with one row a channel and one column a frame."""
    options, key, header = request.options, request.key, layout.header
    grid, numbers = [layout.cells(row) for row in rows], layout.numbers
    pairs = all(_DECIMAL_COMMA.fullmatch(str(row.content)) for row in rows)
    if pairs and not (options.delimiter or header):
        if options.decimal == ",":
            grid, numbers = [[str(row.content)] for row in rows], NumberReader(",", None, (), key)
        elif not (options.decimal or options.orientation or is_counter([cells[0] for cells in grid])):
            raise InputError(
                f"{layout.place(rows[0])}: expected {request.size} values, found {rows[0].content!r}. "
                f'If the file is one frame with decimal commas, set {key}.decimal to ",". '
                f'If it is two frames, set {key}.orientation to "columns".'
            )
    columns = list(range(options.skip_columns or 0, len(grid[0])))
    order = None
    for column in list(columns) if len(columns) > 1 else ():
        labels = [cells[column] for cells in grid]
        leading = column == (options.skip_columns or 0)
        has_values = _holds_values(grid, column, None)
        named = None
        if order is None and (leading or not has_values):
            order = named = _by_name(labels, request, f"Column {column + 1} of {layout.label}")
        title = without_unit(header[column]) if header else ""
        if named or not has_values or title in ("x", "y", "z", "id", "index"):
            columns.remove(column)
    if len(columns) > 1 and options.skip_columns is None and is_counter([row[columns[0]] for row in grid]):
        columns = columns[1:]
    if not columns:
        raise InputError(f"{layout.label} lists the channels, but has no column of values.")
    values = [numbers.row(cells, columns, layout.place(row)) for row, cells in zip(rows, grid, strict=True)]
    return np.array(values)[order or slice(None)].T.copy()


def wrong_length(layout: TableLayout, row: TextRow, request: Request) -> InputError:
    """The error for a first row that cannot be a frame, with its likeliest cure."""
    size, key, skip = request.size, request.key, request.options.skip_columns or 0
    cells, header = layout.cells(row)[skip:], (layout.header or [])[skip:]
    found = sum(kind_of(cell) in ("number", "missing") for cell in cells)
    found -= sum(
        bool(name.strip()) and is_index_name(name) and kind_of(cell) == "number"
        for name, cell in zip(header, cells, strict=False)
    )
    message = f"{layout.place(row)}: expected {size} values, found {found}."
    if found == size and header:
        message = f"{layout.place(row)}: found {size} values, but the header has {len(header)} names."
    elif 0 < found - size <= 3:
        message += f" If the first columns are times or counts, set {key}.skip_columns."
    elif found == 2 * size and layout.delimiter == ",":
        message += " Decimal commas need another delimiter, such as a semicolon."
    elif words := [cell.strip()[:40] for cell in cells if kind_of(cell) == "word"]:
        message += f" {words[-1]!r} is not a number. If the row is a title, set {key}.skip_rows."
    return (InputError if row.ended else IncompleteError)(message)


def _by_name(labels: list[str], request: Request, place: str) -> list[int] | None:
    names = request.names or ()
    # Columns 0, 1, 2 are positions, though sensors named 1, 2, 3 share most of those numbers.
    positions = is_counter([label for label in labels if not is_index_name(label)])
    if positions and len(find_columns(labels, names, place)) < len(names):
        return None
    return find_all_or_none(labels, names, place)


def _holds_values(sample: list[list[str]], column: int, header: list[str] | None) -> bool:
    """Whether a column is a channel, perhaps a dead one, and not labels, dates or a margin."""
    cells = [cells[column] for cells in sample if column < len(cells)]
    kinds = set(map(kind_of, cells))
    if "number" in kinds:
        return True
    titled = bool(header and header[column].strip())
    margin = not any(map(str.strip, cells)) and not any(map(str.strip, sample[0][:column]))
    return kinds <= {"missing"} and (titled or not margin)

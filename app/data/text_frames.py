"""Frames from rows of text or of a worksheet."""

import re
from collections import deque

import numpy as np

from dirgnm.data.feeds import Feed
from dirgnm.data.layout import SAMPLE_ROWS, Layout, find_layout, is_counter, starts_with_index
from dirgnm.data.limits import MAX_CELLS, MAX_PREAMBLE_ROWS
from dirgnm.data.names import find_all_or_none, find_columns, fold, is_index_name, without_unit
from dirgnm.data.numbers import NumberReader, kind_of
from dirgnm.data.rows import Row, is_summary
from dirgnm.data.source import IncompleteError, Request, Source
from dirgnm.errors import InputError

_DECIMAL_COMMA = re.compile(r"\s*[+-]?\d+,\d+([eE][+-]?\d+)?\s*")


class TextFrames(Source):
    """Holds the first rows until they show how the table is laid out, then reads a row at a time."""

    def __init__(self, feed: Feed, request: Request) -> None:
        self._feed, self._request = feed, request
        self._held: deque[Row] = deque()
        self._layout: Layout | None = None
        self._columns: list[int] = []
        self._width = 0
        self._transposed: deque[np.ndarray] | None = None

    def read(self, final: bool) -> np.ndarray | None:
        layout = self._layout or self._study(final)
        if layout is None:
            return None
        if self._transposed:
            return self._transposed.popleft()
        while row := self._held.popleft() if self._held else self._feed.next_row(final):
            if layout.holds_data(row) and not is_summary(cells := row.cells(layout.delimiter)):
                try:
                    return self._frame(layout, row, cells)
                except InputError as error:
                    self._held.appendleft(row)
                    raise (error if row.ended else IncompleteError(f"{error} The file ends there.")) from None
        return None

    def _frame(self, layout: Layout, row: Row, cells: list[str]) -> np.ndarray:
        size, place = self._request.size, layout.place(row)
        if self._transposed is not None:
            raise InputError(f"{place}: expected {size} rows, one for each channel, found more.")
        if not isinstance(row.content, str):
            cells = cells + [""] * (self._width - len(cells))
        if len(cells) < self._width or any(cell.strip() for cell in cells[self._width :]):
            found = len(layout.cells(row)) - (self._width - size)
            raise InputError(f"{place}: expected {size} values, found {max(found, 0)}.")
        if self._request.follow and not row.ended and cells[self._width - 1].strip() in ("", "-"):
            raise InputError(f"{place}: expected {size} values, found {size - 1}.")
        return layout.numbers.row(cells, self._columns, place)

    def _study(self, final: bool) -> Layout | None:
        """Settle the layout, or give None if that takes rows that have not come yet."""
        request, label = self._request, self._feed.label
        while True:
            drained = self._hold(len(self._held) + 4 * SAMPLE_ROWS, final)
            rows = list(self._held)
            layout = find_layout(rows, label, request.size, request.names or (), request.options, request.key)
            if drained or (layout and len(rows) >= layout.start + SAMPLE_ROWS):
                break
            if len(rows) > MAX_PREAMBLE_ROWS:
                raise InputError(f"{label} has no row of numbers in its first {MAX_PREAMBLE_ROWS} rows.")
        complete = drained and self._feed.is_complete(final)
        if layout is None:
            if complete:
                raise IncompleteError(f"{label} holds no frames: it has no row of numbers.")
            return None
        data = [row for row in rows[layout.start :] if layout.holds_data(row)]
        if not data:
            return None
        if not complete and len(data) == 1 and not layout.header and _may_be_header(layout.cells(data[0])):
            return None
        columns = None if self._lies_in_columns(layout, data) else self._channel_columns(layout, data)
        if columns is None:
            return self._study_columns(layout, data[0], final)
        self._columns, self._width = columns, max(layout.width, max(columns) + 1)
        self._held, self._layout = deque(data), layout
        return layout

    def _hold(self, count: int, final: bool) -> bool:
        """Hold up to `count` rows, and say whether the feed ran dry first."""
        while len(self._held) < count:
            if (row := self._feed.next_row(final)) is None:
                return True
            self._held.append(row)
        return False

    def _lies_in_columns(self, layout: Layout, data: list[Row]) -> bool:
        if self._request.options.orientation:
            return self._request.options.orientation == "columns"
        names = {fold(name) for name in self._request.names or ()}
        labels = [layout.cells(row)[0] for row in data[:SAMPLE_ROWS]]
        return all(kind_of(label) == "word" and fold(label) in names for label in labels)

    def _channel_columns(self, layout: Layout, data: list[Row]) -> list[int] | None:
        """The columns that hold the channels, in their order; None if the rows cannot be frames."""
        size, skip, header = self._request.size, self._request.options.skip_columns, layout.header
        if header and (named := self._named(header[skip or 0 :], f"The header of {layout.label}")):
            return [column + (skip or 0) for column in named]
        sample = [layout.cells(row) for row in data[:SAMPLE_ROWS]]
        span = max(layout.width, min(len(data[0].cells(layout.delimiter)), size + (skip or 0)))
        columns = list(range(skip or 0, layout.width if header else span))
        if header and skip is None:
            columns = [c for c in columns if not (header[c].strip() and is_index_name(header[c]))]
        if len(columns) > size:
            columns = [c for c in columns if _holds_values(sample, c, header)]
        if len(columns) == size + 1 and skip is None:
            values = [
                layout.numbers.row(cells, columns, layout.place(row))
                for row, cells in zip(data, sample, strict=False)
                if row.ended or len(data) == 1
                if len(cells) == layout.width and all(kind_of(cells[c]) != "word" for c in columns)
            ]
            unnamed = not header or not header[columns[0]].strip()
            if values and starts_with_index(np.array(values)) and (unnamed or len(values) > 1):
                return columns[1:]
        return columns if len(columns) == size else None

    def _named(self, labels: list[str], place: str) -> list[int] | None:
        names = self._request.names or ()
        numbering = [label for label in labels if not is_index_name(label)]
        if is_counter(numbering) and len(find_columns(labels, names, place)) < len(names):
            return None
        return find_all_or_none(labels, names, place)

    def _study_columns(self, layout: Layout, first: Row, final: bool) -> Layout | None:
        """Read a table with one row a channel, or explain why its rows are no frames."""
        request, size = self._request, self._request.size
        stated = request.options.orientation
        if stated == "rows" or size * layout.width > MAX_CELLS:
            raise self._wrong_length(layout, first)
        count = 0
        while count <= size:
            drained = self._hold(len(self._held) + size + 2 - count, final)
            rows = [row for row in list(self._held)[layout.start :] if layout.holds_data(row)]
            rows = [row for row in rows if not is_summary(layout.cells(row))]
            count = len(rows)
            if drained:
                break
        labelled = self._lies_in_columns(layout, rows[1:] or rows)
        if count == size + 1 and labelled and is_index_name(layout.cells(rows[0])[0]):
            rows, count = rows[1:], size
        if not self._feed.is_complete(final) and count <= size:
            upright = layout.width == 1 or labelled or request.single
            undecided = layout.width == size + 1 and count < SAMPLE_ROWS and self._rises(layout, rows)
            if (upright and count < size) or (undecided and not upright):
                return None
            if not upright:
                raise self._wrong_length(layout, first)
        if count != size or any(len(layout.cells(row)) != layout.width for row in rows):
            if layout.width > 1 and not labelled:
                raise self._wrong_length(layout, first)
            found = "more" if count > size else f"{count}" if count < size else "rows of unequal length"
            raise (InputError if count > size else IncompleteError)(
                f"{layout.label}: expected {size} values in a row, or {size} rows with one for each channel; "
                f"row {first.number} has {layout.width}, and the rows from there number {found}."
            )
        self._transposed = deque(self._transpose(layout, rows))
        self._held, self._layout = deque(), layout
        return layout

    def _rises(self, layout: Layout, rows: list[Row]) -> bool:
        firsts = [layout.numbers.row(layout.cells(row), [0], layout.place(row))[0] for row in rows]
        return bool((np.diff(firsts) > 0).all())

    def _transpose(self, layout: Layout, rows: list[Row]) -> np.ndarray:
        options, key, header = self._request.options, self._request.key, layout.header
        grid, numbers = [layout.cells(row) for row in rows], layout.numbers
        if not options.delimiter and all(_DECIMAL_COMMA.fullmatch(str(row.content)) for row in rows):
            if not (header or options.decimal or is_counter([cells[0] for cells in grid])):
                raise InputError(
                    f"{layout.place(rows[0])}: {rows[0].content!r} may be one number or two. "
                    f'Set {key}.decimal to "," for one, or to "." for two.'
                )
            if options.decimal == ",":
                grid, numbers = [[str(row.content)] for row in rows], NumberReader(",", None, (), key)
        columns = list(range(options.skip_columns or 0, len(grid[0])))
        order = None
        if len(columns) > 1:
            labels = [cells[columns[0]] for cells in grid]
            order = self._named(labels, f"The first column of {layout.label}")
            if order or is_counter(labels):
                columns = columns[1:]
            columns = [column for column in columns if _holds_values(grid, column, None)]
        if header and len(columns) > 1:
            columns = [c for c in columns if without_unit(header[c]) not in ("x", "y", "z", "id", "index")]
        if not columns:
            raise self._wrong_length(layout, rows[0])
        values = [numbers.row(cells, columns, layout.place(r)) for r, cells in zip(rows, grid, strict=True)]
        return np.array(values)[order or slice(None)].T.copy()

    def _wrong_length(self, layout: Layout, row: Row) -> InputError:
        size, key, skip = self._request.size, self._request.key, self._request.options.skip_columns
        cells = layout.cells(row)[skip or 0 :]
        header = (layout.header or [])[skip or 0 :]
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


def _may_be_header(cells: list[str]) -> bool:
    return len(cells) > 2 and is_counter(cells)


def _holds_values(sample: list[list[str]], column: int, header: list[str] | None) -> bool:
    """Whether a column is a channel, perhaps a dead one, and not labels, dates or a margin."""
    cells = [cells[column] for cells in sample if column < len(cells)]
    kinds = set(map(kind_of, cells))
    if kinds <= {"missing"}:
        named = bool(header and header[column].strip())
        return named or any(cell.strip() for cell in cells) or any(map(str.strip, sample[0][:column]))
    return "number" in kinds

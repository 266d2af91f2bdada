"""A table's cells, whatever file they come from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dirgnm.data.names import clean
from dirgnm.data.numbers import NumberReader, kind_of
from dirgnm.data.stamps import DATE, ORDERS, UNREADABLE, number_stamps, parse_stamps
from dirgnm.errors import InputError


@dataclass(frozen=True)
class Grid:
    """Cells as they are written, in columns of equal length.

    Attributes:
        label: the file, for messages.
        header: a title for each column, if the table has them.
        columns: the cells of each column.
        rows: each row's number in the file.
        numbers: knows the file's decimal mark.
        row_word: what messages call a row.
        from_array: whether the file is binary.
        notes: the lines above the header, if that was found by its titles.
        faults: what is wrong with some of the `rows`, by their numbers, where the reader was told to go on.
    """

    label: str
    header: list[str] | None
    columns: Sequence[Sequence[str]]
    rows: Sequence[int]
    numbers: NumberReader
    row_word: str = "row"
    from_array: bool = False
    notes: str = ""
    faults: Mapping[int, str] = field(default_factory=dict)

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.columns)

    @property
    def height(self) -> int:
        """The number of rows."""
        return len(self.rows)

    @cached_property
    def places(self) -> list[str]:
        """Where each row is, for messages."""
        return [self.place(row) for row in range(self.height)]

    def place(self, row: int) -> str:
        """Where a row is, for messages."""
        return f"{self.label}, {self.row_word} {self.rows[row]}"

    def title(self, column: int) -> str:
        """A column's title, or "" in a table without a header."""
        return self.header[column] if self.header else ""

    def cells(self, row: int) -> list[str]:
        """A row as it is written."""
        return [column[row] for column in self.columns]

    def texts(self, column: int) -> list[str]:
        """A column as names, without padding."""
        cleaned = {cell: clean(cell) for cell in set(self.columns[column])}
        return [cleaned[cell] for cell in self.columns[column]]

    def is_numeric(self, column: int) -> bool:
        """Whether a column holds numbers, rather than labels of which a few are numbers."""
        kinds = [kind_of(cell) for cell in self.columns[column]]
        return kinds.count("number") >= max(kinds.count("word"), 1)

    def with_blanks(self, columns: Sequence[int]) -> np.ndarray:
        """The numbers `[row, column]` in `columns`, with NaN for missing ones."""
        values = np.empty((self.height, len(columns)))
        for index, column in enumerate(columns):
            values[:, index] = self.numbers.column(self.columns[column], column, self.place)
        return values

    def values(self, columns: Sequence[int]) -> np.ndarray:
        """The numbers `[row, column]` in `columns`, none of which may be missing."""
        values = self.with_blanks(columns)
        if len(faulty := np.argwhere(np.isnan(values))):
            row, index = faulty[0]
            cell = self.columns[columns[index]][row].strip()
            found = repr(cell) if cell else "an empty cell"
            raise InputError(f"{self.place(row)}, column {columns[index] + 1}: expected a number, found {found}.")
        return values

    def stamps(self, columns: Sequence[int]) -> np.ndarray:
        """The stamps of one column of times, or of a date's and a clock's. Each must be readable or blank."""
        texts = self.columns[columns[0]]
        if len(columns) > 1:
            texts = list(map(" ".join, zip(*(self.columns[column] for column in columns), strict=True)))
        elif next((kind for kind in map(kind_of, texts) if kind != "missing"), "number") == "number":
            return number_stamps(self.with_blanks(columns)[:, 0])
        stamps = parse_stamps(texts)
        if len(faulty := np.flatnonzero(stamps["form"] == UNREADABLE)):
            row = faulty[0]
            raise InputError(
                f"{self.place(row)}: expected a time, as in 14:30:05 or 2024-05-17 14:30:05, "
                f"found {texts[row].strip()[:40]!r}."
            )
        impossible = np.all([np.isnan(stamps[order]) for order in ORDERS], axis=0)
        if len(faulty := np.flatnonzero((stamps["form"] == DATE) & impossible)):
            row = faulty[0]
            raise InputError(f"{self.place(row)}: there is no date {texts[row].strip()[:40]!r}.")
        return stamps

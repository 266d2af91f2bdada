"""The rows of a file's readings: their electrodes, and which of them are bad."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from dirgnm.data.abmn import columns_titled
from dirgnm.data.grid import Grid
from dirgnm.data.numbers import NumberReader
from dirgnm.data.quadrupoles import describe
from dirgnm.errors import InputError
from dirgnm.resistivity.survey import AT_INFINITY

MOST_BAD = 0.25  # of the rows: with more, the file is not what it was taken for
FEW = 2  # rows, which may have a slip of the pen in common
BEYOND_THE_EARTH = 1e8  # metres: some instruments put a remote electrode at 1e9 or 1e38


def grid_of(label: str, titles: Sequence[str], rows: Mapping[int, list[str]], decimal: str | None) -> Grid:
    """Return the cells of a format without a header, by the numbers of their lines. Short rows get blanks."""
    cells = [(row + [""] * len(titles))[: len(titles)] for row in rows.values()]
    numbers = NumberReader(decimal, " ", (cell for row in cells[:200] for cell in row), "data")
    return Grid(label, list(titles), list(zip(*cells, strict=True)), list(rows), numbers, "line")


def is_remote(coordinates: np.ndarray) -> np.ndarray:
    """Return which `coordinates` are the mark of an electrode at infinity. 999 is one only if no other is near it."""
    sizes = np.abs(coordinates)
    marked = np.isin(sizes, AT_INFINITY) | (sizes >= BEYOND_THE_EARTH)
    return marked | ((sizes == 999) & ~np.any(~marked & (sizes != 999) & (sizes > 500)))


class Rows:
    """Reads a `grid` of readings, and notes its bad rows where the grid itself would raise an error.

    Attributes:
        doubts: what had to be assumed, as sentences for the user.
        used: the columns that have been read.
    """

    def __init__(self, grid: Grid) -> None:
        if not grid.height:
            raise InputError(f"{grid.label} lists no readings.")
        self.grid, self.doubts, self.used = grid, list[str](), set[int]()
        self._bad = {row: grid.faults[number] for row, number in enumerate(grid.rows) if number in grid.faults}
        self._failed: dict[int, str] = {}  # an instrument writes a message in place of a value, however often

    @property
    def sound(self) -> np.ndarray:
        """Which rows have shown no fault so far."""
        return ~np.isin(np.arange(self.grid.height), [*self._bad, *self._failed])

    def reject(self, rows: np.ndarray, cause: Callable[[int], str]) -> None:
        """Note that the `rows` which are true are bad. `cause` says what is wrong with one."""
        for row in np.flatnonzero(rows & self.sound).tolist():
            self._bad[row] = f"{self.grid.place(row)}: {cause(row)}."

    def settle(self) -> np.ndarray:
        """Return which rows are kept, and add the others to the `doubts`. If many are bad, raise the first fault."""
        faults, count = self._failed | self._bad, self.grid.height
        if len(self._bad) > MOST_BAD * count or len(faults) == count:
            raise InputError(min((self._bad or faults).items())[1])
        if faults:
            dropped = "was dropped:" if len(faults) == 1 else "were dropped. The first:"
            self.doubts.append(f"{len(faults):,} of {count:,} rows {dropped} {min(faults.items())[1]}")
        return self.sound

    def numbers(self, column: int) -> np.ndarray:
        """Return a column's numbers. Anything else gives NaN, and makes its row bad."""
        values, faults = self._read(column)
        self._bad = faults | self._bad
        return values

    def measured(self, column: int) -> np.ndarray:
        """As `numbers`, but a cell without digits is the message of a reading that has failed."""
        values, faults = self._read(column)
        for row, fault in faults.items():
            has_digits = any(map(str.isdigit, self.grid.columns[column][row]))
            (self._bad if has_digits else self._failed).setdefault(row, fault)
        return values

    def optional(self, column: int) -> np.ndarray:
        """Return a column that a reading can do without, so that a word is only a blank."""
        return self._read(column)[0]

    def _read(self, column: int) -> tuple[np.ndarray, dict[int, str]]:
        grid, faults = self.grid, {}
        self.used.add(column)
        with suppress(InputError):
            return grid.with_blanks([column])[:, 0], {}
        values = np.full(grid.height, np.nan)
        for row in range(grid.height):
            try:
                values[row] = grid.numbers.row(grid.cells(row), [column], grid.place(row))[0]
            except InputError as fault:
                faults[row] = str(fault)
        return values, faults

    def filled(self, titles: Sequence[str]) -> int | None:
        """Return the first unread column with one of `titles`. Some programs write zeros where they have no values."""
        unread = ((each, *self._read(each)) for each in columns_titled(self.grid, titles) if each not in self.used)
        return next((column for column, values, faults in unread if faults or np.nan_to_num(values).any()), None)

    def checked(self, quadrupoles: np.ndarray, count: int) -> np.ndarray:
        """Return the quadrupoles as integers, and reject any that is no valid reading of `count` electrodes.

        An electrode at infinity is 0, for which some programs write −1.
        """
        quadrupoles = np.where(quadrupoles == -1, 0, quadrupoles)
        wrong = ~((quadrupoles >= 0) & (quadrupoles <= count) & (quadrupoles == np.rint(quadrupoles)))
        known = f"They count from 1 to {count}, and 0 is at infinity"
        self.reject_unknown(wrong, lambda row, column: f"{quadrupoles[row, column]:g}. {known}")
        quadrupoles = np.where(wrong, 0, quadrupoles).astype(int)
        ordered = np.sort(quadrupoles, axis=1)
        twice = ((np.diff(ordered, axis=1) == 0) & (ordered[:, 1:] > 0)).max(axis=1)
        self.reject(twice, lambda row: f"the reading {describe(quadrupoles[row])} uses one electrode twice")
        lone = (quadrupoles[:, ::2] + quadrupoles[:, 1::2]).min(axis=1) == 0
        self.reject(lone, lambda row: f"the reading {describe(quadrupoles[row])} has a pair that is wholly at infinity")
        return quadrupoles

    def reject_unknown(self, unknown: np.ndarray, name: Callable[[int, int], str]) -> None:
        """Reject readings with an `unknown[reading, 4]` electrode. More than a few say that the list is another's."""
        rows = np.flatnonzero(unknown.any(axis=1) & self.sound)
        self.reject(unknown.max(axis=1), lambda row: f"there is no electrode {name(row, int(unknown[row].argmax()))}")
        if len(rows) > FEW:
            raise InputError(self._bad[rows[0]])

    def by_places(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the electrodes and the quadrupoles of `positions[reading, 4, xyz]`.

        An electrode is at infinity if it has such a mark, or if it is a b or an n that many rows leave blank.
        """
        blank = np.isnan(positions).any(axis=2)
        remote = is_remote(positions[..., :2]).max(axis=2)
        remote[:, 1::2] |= blank[:, 1::2] & (blank[self.sound, 1::2].sum(axis=0) > FEW)
        self.reject((blank & ~remote).max(axis=1), lambda _: "an electrode lacks a coordinate")

        def numbered() -> tuple[np.ndarray, np.ndarray]:
            near, numbers = ~remote & self.sound[:, None], np.zeros(remote.shape)
            electrodes, rows = np.unique(np.round(positions[near], 6) + 0.0, axis=0, return_inverse=True)
            numbers[near] = rows.ravel() + 1
            return electrodes, self.checked(numbers, len(electrodes))

        numbered()  # which finds the bad rows, whose places must not count
        return numbered()

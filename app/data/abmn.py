"""The one reader of tables with a row for each reading: its electrodes a, b, m, n, and what was measured.

A tomograph's lists of readings and the files of resistivity surveys share these titles and units.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dirgnm.data.grid import Grid
from dirgnm.data.names import find_columns, without_unit
from dirgnm.data.options import ReadOptions
from dirgnm.data.quadrupoles import NUMBERED_LABEL
from dirgnm.data.table_reader import TableReader
from dirgnm.data.units import Quantity, factor_of, name_and_unit

ELECTRODE_TITLES = (("a", "b", "m", "n"), ("c1", "c2", "p1", "p2"), ("c+", "c-", "p+", "p-"), ("i+", "i-", "v+", "v-"))
ALL_ELECTRODE_TITLES = tuple(title for four in ELECTRODE_TITLES for title in four)
FRAME_TITLES = ("frame", "scan", "survey")
MEASURED_TITLES: dict[Quantity, tuple[str, ...]] = {
    "resistance": ("r", "resistance", "resist", "res", "res.", "transfer resistance", "impedance"),
    "voltage": ("u", "v", "voltage", "vp", "vmn"),
    "current": ("i", "current", "in", "iab"),
    "resistivity": ("rhoa", "rho a", "rho-a", "rho", "ra", "app", "app.r", "appres", "apparent resistivity"),
}


def read_abmn(path: Path, needed: int, options: ReadOptions, key: str, final: bool = True) -> Grid:
    """The table in a file, whose rows have `needed` numbers, or labels for electrodes and a number."""
    return TableReader(path, needed, ALL_ELECTRODE_TITLES, options, key).whole(final)


def electrode_titles(header: Sequence[str]) -> tuple[str, ...] | None:
    """The spelling of a, b, m, n that a header has."""
    present = set(map(without_unit, header))
    return next((four for four in ELECTRODE_TITLES if present.issuperset(four)), None)


def electrode_columns(grid: Grid) -> list[int] | None:
    """The columns of a, b, m and n, by their titles."""
    if not grid.header or not (titles := electrode_titles(grid.header)):
        return None
    found = find_columns(grid.header, titles, grid.label)
    return [found[title] for title in titles]


def label_numbers(labels: Sequence[str]) -> dict[str, int]:
    """The numbers in labels such as E2 and E10, if all are a number after the same word."""
    parts = {label: found for label in set(labels) if (found := NUMBERED_LABEL.fullmatch(label))}
    words = {found[1].casefold() for found in parts.values()}
    return {label: int(found[2]) for label, found in parts.items()} if len(words) == 1 else {}


def columns_titled(grid: Grid, titles: Sequence[str]) -> list[int]:
    """The columns that have one of `titles`, with any unit, in the order of `titles`."""
    names = [name_and_unit(title)[0] for title in grid.header or ()]
    return [column for title in titles for column, name in enumerate(names) if name == title]


def si_factor(grid: Grid, column: int, quantity: Quantity, doubts: list[str]) -> float:
    """What turns a column's values into SI units. An unknown unit gives 1, and is added to `doubts`."""
    title = grid.title(column).strip()
    if (factor := factor_of(name_and_unit(title)[1], quantity)) is None:
        doubts.append(f"The unit of the column {title[:40]!r} is not known, so its values were taken as they stand.")
    return factor or 1.0


def frame_rows(grid: Grid) -> list[np.ndarray] | None:
    """The rows of each frame in the order of first mention, where a column such as `frame` parts several."""
    if not (columns := columns_titled(grid, FRAME_TITLES)):
        return None
    _, firsts, which = np.unique(grid.texts(columns[0]), return_index=True, return_inverse=True)
    return [np.flatnonzero(which == label) for label in np.argsort(firsts)]

"""Counted lists of numbered readings: ResIPy's protocol files, and E4D's surveys."""

from dataclasses import replace

import numpy as np

from dirgnm.resistivity.columns import could_be_errors
from dirgnm.resistivity.halfspace import factors
from dirgnm.resistivity.lines import Lines
from dirgnm.resistivity.rows import Rows
from dirgnm.resistivity.survey import Survey
from dirgnm.resistivity.tables import ElectrodeTable, labelled, numbered

E4D_COLUMNS = ["", "a", "b", "m", "n", "r", "std", "phase (rad)", "phase error (rad)"]


def is_protocol(lines: Lines) -> bool:
    """Whether the text begins with a count, and rows of an index and four numbers or more."""
    return lines.is_count() and len(lines.peek(1)) >= 5


def read_protocol(lines: Lines, table: ElectrodeTable | None) -> list[Survey]:
    """Read the surveys in a protocol file of ResIPy, or the one in a file of E4D, which lists its electrodes first.

    Each has a count, then rows of an index, four electrodes, a resistance and more. In 3D each has its string too.
    """
    grid = lines.table("reading", lenient=True)
    if grid.width == 5 and lines.is_count() and len(lines.peek(1)) > 5:
        places, buried = grid.values(range(1, 4)), grid.values([4])[:, 0] == 0
        grid = lines.table("reading", lenient=True)
        rows = Rows(replace(grid, header=(E4D_COLUMNS + [""] * grid.width)[: grid.width]))
        surveys = numbered(rows, [1, 2, 3, 4], ElectrodeTable.of(places, buried=buried if buried.any() else None))
    else:
        surveys = _of_resipy(Rows(grid), table)
        while is_protocol(lines):
            surveys += _of_resipy(Rows(lines.table("reading", lenient=True)), table)
    return [*surveys[:-1], surveys[-1].with_doubts(*lines.rest())]


def _of_resipy(rows: Rows, table: ElectrodeTable | None) -> list[Survey]:
    cells = np.column_stack([Rows(rows.grid).optional(column) for column in range(rows.grid.width)])
    strung = cells.shape[1] >= 9 and not np.any(cells[:, 1:9] % 1 > 0)
    first = 9 if strung else 5  # the column of the resistances
    numbers = np.column_stack([rows.numbers(column) for column in range(1, first)])
    if strung and ((table and " " in "".join(table.labels)) or np.ptp(numbers[rows.sound, ::2])):
        labels = [[f"{string:g} {number:g}" for string, number in row.reshape(4, 2)] for row in numbers]
    else:
        labels = [[f"{number:g}" for number in row] for row in (numbers[:, 1::2] if strung else numbers)]
    titles = [""] * first + ["r"]
    if cells.shape[1] == first + 4:
        titles += ["phase", "std", "phase error"]
    elif cells.shape[1] > first + 1 and table and not table.fault:
        with np.errstate(all="ignore"):  # bad rows are still among them
            ratios = factors(table.places, table.numbers(labels, rows))
        titles += [_title_of(cells[:, each], cells[:, first], ratios, each) for each in range(first + 1, len(cells.T))]
    rows.grid = replace(rows.grid, header=(titles + [""] * len(cells.T))[: len(cells.T)])
    return labelled(rows, labels, table)


def _title_of(values: np.ndarray, resistances: np.ndarray, ratios: np.ndarray, column: int) -> str:
    """What follows the resistance may be its error, a phase, an apparent resistivity or a baseline's resistance."""
    with np.errstate(all="ignore"):
        copies = (np.abs(values / (ratios * resistances)), values / resistances)
    if not any(np.mean(np.abs(each - 1) < 0.2) > 0.7 for each in copies):
        if could_be_errors(values, resistances):
            return "std"
        if np.mean(values < 0) > 0.1:
            return "phase"
    return f"column {column + 1}"

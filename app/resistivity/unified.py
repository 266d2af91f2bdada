"""The unified data format of BERT and pyGIMLi: counted lists of electrodes, of readings and perhaps of topography."""

from dataclasses import replace

import numpy as np

from dirgnm.data.abmn import columns_titled
from dirgnm.data.units import column_factor, name_and_unit
from dirgnm.errors import InputError
from dirgnm.resistivity.columns import surveys_in
from dirgnm.resistivity.lines import Lines
from dirgnm.resistivity.rows import Rows
from dirgnm.resistivity.survey import Survey

USUAL_COLUMNS = ["a", "b", "m", "n", "rhoa", "err"]
ELECTRODES = (("a", "c1"), ("b", "c2"), ("m", "p1"), ("n", "p2"))
OWN_MEANINGS = {"rho": "r", "std": "err"}  # titles that mean something else in other tables
AXES_BY_WIDTH = {1: ["x"], 2: ["x", "z"], 3: ["x", "y", "z"], 4: ["", "x", "y", "z"]}


def is_unified(lines: Lines) -> bool:
    """Whether the text begins with a count of electrodes and their places."""
    return lines.is_count() and 1 <= len(lines.peek(1)) <= 4 and not lines.is_count(2)


def read_unified(lines: Lines) -> list[Survey]:
    """The survey in a text of this format."""
    electrodes, axes = _points(lines, "electrode", [])
    grid = lines.table("reading", lenient=True)
    titles = grid.header if grid.header and columns_titled(grid, ELECTRODES[0]) else USUAL_COLUMNS[: grid.width]
    if len(titles) != grid.width:
        raise InputError(f"{grid.place(0)} has {grid.width} values under the titles {' '.join(titles)}.")
    rows = Rows(grid := replace(grid, header=[OWN_MEANINGS.get(title.lower(), title) for title in titles]))
    if not (found := [columns_titled(grid, names) for names in ELECTRODES])[2]:
        raise InputError(f"{grid.place(0)}: the readings need the columns a, b, m and n.")
    fours = np.column_stack([rows.numbers(columns[0]) if columns else np.zeros(grid.height) for columns in found])
    if grid.width > 3 and len(lines.peek()) == grid.width:
        raise InputError(f"{lines.label} holds more readings than the {grid.height} that it announces.")
    topography = _points(lines, "topography point", axes)[0] if lines.is_count() else np.zeros((0, 3))
    rows.doubts += lines.rest()
    return surveys_in(rows, rows.checked(fours, len(electrodes)), electrodes, topography=topography)


def _points(lines: Lines, what: str, usual: list[str]) -> tuple[np.ndarray, list[str]]:
    """A list of points as x, y, z in metres, and its titles. A list without titles may have the `usual` ones."""
    grid = lines.table(what)
    titles = grid.header or []
    if len(titles) != grid.width or not columns_titled(grid, ("x",)):
        titles = usual if len(usual) == grid.width else AXES_BY_WIDTH.get(grid.width, [])
    numbers, points = grid.with_blanks(range(grid.width)), np.zeros((grid.height, 3))
    if len(faulty := np.flatnonzero(np.isnan(numbers).any(axis=1))):
        row = faulty[0]
        raise InputError(f"{grid.place(row)}: {what} {row + 1} lacks a coordinate.")
    columns = {
        name.replace("h", "z"): values * column_factor(title, "length", lines.label)
        for title, values in zip(titles, numbers.T, strict=False)
        if (name := name_and_unit(title)[0]) in ("x", "y", "z", "h", "d")
    }
    for axis, name in enumerate("xyz"):
        points[:, axis] = columns.get(name, 0)
    points[:, 2] -= columns.get("d", 0)
    return points, titles


def unified_text(electrodes: np.ndarray, quadrupoles: np.ndarray, values: np.ndarray, errors: np.ndarray) -> str:
    """A file of this format, with resistances and relative errors at full precision."""
    rows = [f"{len(electrodes)}", "# x y z", *("\t".join(map(repr, place)) for place in electrodes.tolist())]
    readings = zip(quadrupoles.tolist(), values.tolist(), errors.tolist(), strict=True)
    rows += [f"{len(values)}", "# a b m n r err"]
    return "\n".join([*rows, *("\t".join(map(repr, [*four, value, error])) for four, value, error in readings), ""])

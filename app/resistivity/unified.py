"""The unified data format of BERT and pyGIMLi: counted lists of electrodes, of readings and perhaps of topography."""

import numpy as np

from dirgnm.errors import InputError
from dirgnm.resistivity.lines import Lines
from dirgnm.resistivity.survey import Survey, checked_numbers, measured, name_and_unit

USUAL_COLUMNS = ["a", "b", "m", "n", "rhoa", "err"]
OTHER_NAMES = {"c1": "a", "c2": "b", "p1": "m", "p2": "n"}


def is_unified(lines: Lines) -> bool:
    return lines.is_count() and 1 <= len(lines.peek(1)) <= 4 and not lines.is_count(2)


def read_unified(lines: Lines) -> Survey:
    electrodes = _points(lines, "electrode", None)
    titles, rows, places = lines.table(lines.count("the number of readings"), "reading")
    if not len(rows):
        raise InputError(f"{lines.label} lists no readings.")
    if not {"a", "c1"} & {title.lower() for title in titles}:
        titles = USUAL_COLUMNS[: rows.shape[1]]
    if len(titles) != rows.shape[1]:
        raise InputError(f"{places[0]} has {rows.shape[1]} values under the titles {' '.join(titles)}.")
    columns = {OTHER_NAMES.get(title.lower(), title.lower()): rows[:, k] for k, title in enumerate(titles)}
    if not {"a", "m"} <= columns.keys():
        raise InputError(f"{places[0]}: the readings need the columns a, b, m and n.")
    numbers = np.column_stack([columns.get(name, np.zeros(len(rows))) for name in "abmn"])
    quadrupoles = checked_numbers(numbers, len(electrodes[0]), places)
    if len(lines.peek()) == rows.shape[1] > 3:
        raise InputError(f"{lines.label} holds more readings than the {len(rows)} that it announces.")
    topography = _points(lines, "topography point", electrodes[1])[0] if lines.is_count() else np.zeros((0, 3))
    values, errors, apparent = measured(columns, len(rows), lines.label)
    return Survey(lines.label, quadrupoles, values, errors, apparent, electrodes[0], topography=topography)


def _points(lines: Lines, what: str, usual: list[str] | None) -> tuple[np.ndarray, list[str]]:
    """As x, y, z, with the axes that were listed."""
    titles, rows, places = lines.table(lines.count(f"the number of {what}s"), what)
    axes = [{"h": "z", "d": "d"}.get(name, name) for name, _ in map(name_and_unit, titles)]
    if len(axes) != rows.shape[1] or "x" not in axes:
        by_width = {1: ["x"], 2: ["x", "z"], 3: ["x", "y", "z"], 4: ["", "x", "y", "z"]}
        axes = usual if usual and len(usual) == rows.shape[1] else by_width.get(rows.shape[1], [])
    for row in np.flatnonzero(np.isnan(rows).any(axis=1)):
        raise InputError(f"{places[row]}: {what} {row + 1} lacks a coordinate.")
    columns, zero = dict(zip(axes, rows.T, strict=False)), np.zeros(len(rows))
    heights = columns.get("z", zero) - columns.get("d", zero)
    return np.column_stack([columns.get("x", zero), columns.get("y", zero), heights]), axes


def unified_text(electrodes: np.ndarray, quadrupoles: np.ndarray, values: np.ndarray, errors: np.ndarray) -> str:
    rows = [f"{len(electrodes)}", "# x y z", *("\t".join(map(repr, place)) for place in electrodes.tolist())]
    readings = zip(quadrupoles.tolist(), values.tolist(), errors.tolist(), strict=True)
    rows += [f"{len(values)}", "# a b m n r err"]
    return "\n".join([*rows, *("\t".join(map(repr, [*four, value, error])) for four, value, error in readings), ""])

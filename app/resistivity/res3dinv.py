"""Res3DInv's files: a grid, readings with the x and y of their electrodes, and perhaps the grid's heights."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from dirgnm.data.numbers import kind_of
from dirgnm.errors import InputError
from dirgnm.resistivity.halfspace import factors
from dirgnm.resistivity.lines import Lines
from dirgnm.resistivity.res2dinv import USED, Header, reading_cells, with_four
from dirgnm.resistivity.survey import Survey
from dirgnm.resistivity.tables import placed

GENERAL, ARRAYS = 11, ("1", "2", "3", "4", "5", "6", "7", "8", "11")
MOST_LINES = 100_000
POLES = {2: USED["2"], 6: USED["3"]}  # the arrays whose rows have fewer than four electrodes


def is_res3dinv(lines: Lines) -> bool:
    """Whether the text after a title begins with the grid's two sizes and two spacings, an array and a number."""
    words: list[str] = []
    for ahead in range(6):
        if "nonuniform" in "".join(line := lines.peek(ahead)).lower().replace("-", ""):
            return len(words) == 2
        if len(line) > 2 or any(kind_of(word) != "number" for word in line):
            break
        words += line
    return len(words) > 5 and all(word.isdigit() and int(word) > 1 for word in words[:2]) and words[4] in ARRAYS


def read_res3dinv(lines: Lines) -> list[Survey]:
    """The surveys in a text of this format after its title, as resistances."""
    sizes = [int(size) for size in _numbers(lines, 2, "the grid's size")]
    if not 1 < min(sizes) <= max(sizes) <= MOST_LINES:
        raise InputError(f"{lines.place}: a grid has 2 to {MOST_LINES:,} lines along each axis.")
    if lines.is_text():
        axes = [_numbers(lines, size, "the grid's lines") for size in sizes]
    else:
        spacings = _numbers(lines, 2, "the grid's spacings")
        axes = [spacing * np.arange(size) for size, spacing in zip(sizes, spacings, strict=True)]
    kind, header = lines.count("the array's number"), Header()
    if kind == GENERAL:
        lines.count("the kind of array")
        header.resistances = _numbers(lines, 1, "the type of measurement")[0] == 1
    _read_polarisation(lines, header)
    header.count = int(_numbers(lines, 1, "the number of readings")[0])
    while lines.is_count():
        lines.count("a flag")
    _read_polarisation(lines, header)
    header.read_options(lines)
    cells = reading_cells(lines, header.count, kind == GENERAL)
    cells = {number: with_four(row, POLES[kind]) if kind in POLES else row for number, row in cells.items()}
    if max(map(len, cells.values()), default=0) >= 12 + len(header.titles(0)):
        raise InputError(f"{lines.label} has rows with more than x and y for each electrode, which are not read.")
    heights, doubts, surveys = _heights(lines, axes), lines.rest(), []
    for rows in header.surveys(lines, cells, 8):
        flat = np.column_stack([rows.numbers(column) for column in range(8)]).reshape(-1, 4, 2)
        rows.doubts += doubts
        (survey,) = placed(rows, np.pad(flat, ((0, 0), (0, 0), (0, 1))))
        assert survey.electrodes is not None
        places = survey.electrodes.copy()
        values = survey.values / (factors(places, survey.quadrupoles) if survey.apparent else 1)
        if heights:
            places[:, 2] = heights(np.clip(places[:, :2], *np.transpose([each[[0, -1]] for each in axes])))
        surveys.append(replace(survey, values=np.where(values == 0, np.nan, values), apparent=False, electrodes=places))
    return surveys


def _numbers(lines: Lines, count: int, what: str) -> np.ndarray:
    """So many numbers, over any lines and after any titles."""
    found: list[float] = []
    while len(found) < count:
        lines.skip_text()
        found += list(lines.numbers(what))
    if len(found) > count or not np.isfinite(found).all():
        raise InputError(f"{lines.place}: expected {count} numbers for {what}.")
    return np.array(found)


def _read_polarisation(lines: Lines, header: Header) -> None:
    if [word.lower() for word in lines.peek()[:1]] == ["ip"]:
        lines.take("the title of the IP data")
    if lines.is_text() and lines.peek()[0].lower().startswith(("charge", "phase", "percent", "metal")):
        header.read_polarisation(lines)


def _heights(lines: Lines, axes: list[np.ndarray]) -> RegularGridInterpolator | None:
    if not (lines.is_text() and lines.peek()[0].lower().startswith("topo")):
        return None
    if not _numbers(lines, 1, "the type of topography")[0]:
        return None
    heights = _numbers(lines, len(axes[0]) * len(axes[1]), "the heights of the grid")
    if not all(np.all(np.diff(each) > 0) for each in axes):
        raise InputError(f"{lines.label}: the grid's lines must be in ascending order.")
    return RegularGridInterpolator(axes, heights.reshape(len(axes[1]), -1).T)

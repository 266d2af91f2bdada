"""Surveys as tables: with each electrode's place in the row, as from a Syscal, or with numbers and a second table."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dirgnm.data.abmn import electrode_columns, frame_rows, label_numbers, read_abmn
from dirgnm.data.grid import Grid
from dirgnm.data.names import find_columns, fold, listing
from dirgnm.data.options import ReadOptions
from dirgnm.data.table_reader import read_grid
from dirgnm.data.units import column_factor, name_and_unit
from dirgnm.errors import InputError
from dirgnm.resistivity.lines import Lines
from dirgnm.resistivity.survey import AT_INFINITY, Survey, by_places, checked_numbers, survey_in

TRUE = ("true", "1", "1.0", "yes")
HEIGHTS, LABELS = ("z", "elevation", "height"), ("label", "electrode", "id", "number", "name")


@dataclass(frozen=True)
class ElectrodeTable:
    """The electrodes of surveys that name them only by numbers or labels."""

    places: np.ndarray  # x, y, z
    labels: list[str]
    buried: np.ndarray | None
    remote: np.ndarray
    stated: bool = True  # by the case, and not only found beside the data

    def numbers(self, labels: list[list[str]], places: list[str]) -> np.ndarray:
        """The rows, from 1, of the electrodes that `labels[reading, 4]` name. E2 and 2 may stand for each other."""
        known = {"0": 0, "-1": 0}
        for index, label in enumerate(self.labels):
            known[label] = 0 if self.remote[index] else index + 1
        known = {str(number): known[label] for label, number in label_numbers(self.labels).items()} | known
        named = {label: _label(label) for row in labels for label in row}
        if not known.keys() >= set(named.values()):
            named |= {label: str(number) for label, number in label_numbers(list(named)).items()}
        for place, row in zip(places, labels, strict=True):
            if unknown := [label for label in row if named[label] not in known]:
                raise InputError(
                    f"{place}: there is no electrode {unknown[0]!r}. "
                    f"The table has {self.labels[0]} to {self.labels[-1]}."
                )
        numbers = np.array([[known[named[label]] for label in row] for row in labels])
        return checked_numbers(numbers, len(self.labels), places)


def _label(text: str) -> str:
    return re.sub(r"\.0*$", "", fold(text))


def read_electrodes(path: Path, options: ReadOptions, key: str) -> ElectrodeTable:
    """A table of electrodes or other points. Without a header its columns are x, z or x, y, z."""
    grid = read_grid(path, 1, ("x", "y", "z"), options, key)
    found = find_columns(grid.header or [], ("x", "y", *HEIGHTS, *LABELS, "buried", "remote"), grid.label)
    if "x" not in found:
        axes = {1: "x", 2: "xz", 3: "xyz"}.get(grid.width)
        if grid.header or axes is None:
            raise InputError(f"{key}: {path} needs the columns x, y and z, or x and z.")
        found = {axis: column for column, axis in enumerate(axes)}
    count, places = grid.height, np.zeros((grid.height, 3))
    for axis, names in enumerate((("x",), ("y",), HEIGHTS)):
        if columns := [found[name] for name in names if name in found][:1]:
            # A scale in the case is there to convert the unit.
            unit = column_factor(grid.title(columns[0]), "length", grid.label) if options.scale == 1 else options.scale
            places[:, axis] = _metres(grid.values(columns)[:, 0], unit)
    named = next((grid.texts(found[name]) for name in LABELS if name in found), None)
    labels = list(map(_label, named or map(str, range(1, count + 1))))
    if len(set(labels)) < count:
        raise InputError(f"{key}: {path} names the electrode {max(labels, key=labels.count)!r} twice.")
    buried, remote = (
        np.isin(list(map(fold, grid.texts(found[name]))), TRUE) if name in found else np.zeros(count, dtype=bool)
        for name in ("buried", "remote")
    )
    remote |= np.isin(np.abs(places[:, :2]), AT_INFINITY).any(axis=1)
    return ElectrodeTable(places, labels, buried if buried.any() else None, remote)


def _metres(coordinates: np.ndarray, unit: float) -> np.ndarray:
    """The marks of remote electrodes stay what they are."""
    return np.where(np.isin(np.abs(coordinates), AT_INFINITY), coordinates, coordinates * unit)


def read_table(path: Path, options: ReadOptions, table: ElectrodeTable | None) -> list[Survey]:
    """The surveys in a table with a row for each reading. A column `survey` or `frame` parts several."""
    grid = read_abmn(path, 3, options, "data")
    if not grid.header and grid.width >= 4:
        grid = replace(grid, header=["a", "b", "m", "n", "r", "err"][: grid.width])
    if (positions := _positions(grid)) is not None:
        electrodes, quadrupoles = by_places(positions, grid.places)
        if table and table.stated:  # the instrument counted pegs along a tape, and the table has their true places
            electrodes = _true_places(electrodes, table, grid.label)
        survey = replace(survey_in(grid, quadrupoles, electrodes), numbered=False)
    elif columns := electrode_columns(grid):
        labels = [list(four) for four in zip(*map(grid.texts, columns), strict=True)]
        survey = _with_table(grid, labels, table)
    else:
        titles = listing(grid.header) if grid.header else "too few"
        raise InputError(f"{path} is no survey that is read: it needs the columns a, b, m and n, and has {titles}.")
    return [survey.part(rows) for rows in frame_rows(grid) or [np.arange(grid.height)]]


def _positions(grid: Grid) -> np.ndarray | None:
    """`[reading, 4, xyz]`, from Prosys's `Spa.1` or `xA (m)`, or the Terrameter's `A(x)`."""
    header = [re.sub(r"(?i)^\s*([abmn]) ?\(([xyz])\)", r"\1\2", title) for title in grid.header or ()]
    names = [name_and_unit(title)[0].replace(" ", "") for title in header]
    positions = np.zeros((grid.height, 4, 3))
    for axis, name in enumerate("xyz"):
        for which, electrode in enumerate("abmn"):
            spellings = (f"spa.{4 * axis + which + 1}", f"{name}{electrode}", f"{electrode}{name}")
            if found := [names.index(each) for each in spellings if each in names]:
                unit = column_factor(header[found[0]], "length", grid.label)
                positions[:, which, axis] = _metres(grid.values(found[:1])[:, 0], unit)
            elif axis == 0:
                return None
    return positions


def _true_places(electrodes: np.ndarray, table: ElectrodeTable, label: str) -> np.ndarray:
    places = table.places[~table.remote]
    if len(places) == len(electrodes):
        return places
    pegs = (electrodes[:, 0] - electrodes[0, 0]) / np.diff(electrodes[:, 0]).min(initial=np.inf)
    if np.allclose(pegs, np.rint(pegs), atol=0.01) and round(pegs[-1]) == len(places) - 1:
        return places[np.rint(pegs).astype(int)]
    raise InputError(f"{label} uses {len(electrodes)} electrodes, but their table has {len(places)}.")


def _with_table(grid: Grid, labels: list[list[str]], table: ElectrodeTable | None) -> Survey:
    if table is None:
        raise InputError(
            f"{grid.label} names its electrodes by number alone. Give their x, y and z in electrodes.file."
        )
    return replace(survey_in(grid, table.numbers(labels, grid.places), table.places), buried=table.buried)


def is_protocol(lines: Lines) -> bool:
    """Whether the text begins as ResIPy's protocol files do."""
    return lines.is_count() and len(lines.peek(1)) >= 5


def read_protocol(lines: Lines, table: ElectrodeTable | None) -> Survey:
    """Read the survey in a protocol file of ResIPy.

    It has a count, then rows of an index, four electrodes, a resistance and more. In 3D each electrode has its string.
    """
    grid = lines.table("reading")
    if not grid.height:
        raise InputError(f"{lines.label} lists no readings.")
    rows = grid.with_blanks(range(grid.width))
    strung = grid.width >= 9 and np.all(rows[:, 1:9] % 1 == 0)
    first = 9 if strung else 5  # the column of the resistances
    numbers, titles = rows[:, 1:first], {first: "r"}
    if strung and ((table and " " in table.labels[0]) or np.ptp(numbers[:, ::2])):
        labels = [[f"{string:g} {number:g}" for string, number in row.reshape(4, 2)] for row in numbers]
    else:
        labels = [[f"{number:g}" for number in row] for row in (numbers[:, 1::2] if strung else numbers)]
    # What follows the resistance may be its error, a phase, or an apparent resistivity.
    last = first + 2 if grid.width == first + 4 else grid.width - 1
    if last > first and not np.any(rows[:, last] <= 0) and np.mean(rows[:, last] < 0.3 * np.abs(rows[:, first])) > 0.7:
        titles[last] = "std"
    return _with_table(replace(grid, header=[titles.get(column, "") for column in range(grid.width)]), labels, table)

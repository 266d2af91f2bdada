"""Surveys as tables: with each electrode's place in the row, as from a Syscal, or with numbers and a second table."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dirgnm.data.grid import Grid, read_grid
from dirgnm.data.names import find_columns, fold, listing, without_unit
from dirgnm.data.options import ReadOptions
from dirgnm.data.reading_lists import ELECTRODE_TITLES, FRAMES
from dirgnm.errors import InputError
from dirgnm.resistivity.lines import Lines
from dirgnm.resistivity.survey import ALIASES, AT_INFINITY, Survey, by_places, checked_numbers, measured, name_and_unit

TITLES = [*(title for titles in ELECTRODE_TITLES for title in titles), "spa.1", "spa.2", "xa", "xb", "a(x)"]
TRUE = ("true", "1", "1.0", "yes")


@dataclass(frozen=True)
class ElectrodeTable:
    places: np.ndarray  # x, y, z
    labels: list[str]
    buried: np.ndarray | None
    remote: np.ndarray
    stated: bool = True  # by the case, and not only found beside the data

    def numbers(self, labels: list[list[str]], places: list[str]) -> np.ndarray:
        """Of the electrodes that these rows name."""
        known = {"0": 0, "-1": 0} | {
            label: 0 if remote else row + 1
            for row, (label, remote) in enumerate(zip(self.labels, self.remote, strict=True))
        }
        for place, row in zip(places, labels, strict=True):
            for label in (label for label in row if _label(label) not in known):
                raise InputError(
                    f"{place}: there is no electrode {label!r}. The table has {self.labels[0]} to {self.labels[-1]}."
                )
        numbers = np.array([[known[_label(label)] for label in row] for row in labels])
        return checked_numbers(numbers, len(self.labels), places)


def _label(text: str) -> str:
    return re.sub(r"\.0*$", "", fold(text))


def read_electrodes(path: Path, options: ReadOptions, key: str) -> ElectrodeTable:
    """Without a header the columns are x, z or x, y, z."""
    grid = read_grid(path, 1, ("x", "y", "z"), options, key)
    wanted = ("x", "y", "z", "elevation", "height", "label", "electrode", "id", "number", "name", "buried", "remote")
    found = find_columns(grid.header or [], wanted, grid.label)
    if "x" not in found:
        axes = {1: "x", 2: "xz", 3: "xyz"}.get(grid.width)
        if grid.header or axes is None:
            raise InputError(f"{key}: {path} needs the columns x, y and z, or x and z.")
        found = {axis: column for column, axis in enumerate(axes)}
    columns = [found["x"], found.get("y"), next((found[name] for name in wanted[2:5] if name in found), None)]
    count = len(grid.cells)
    places = np.column_stack([np.zeros(count) if each is None else grid.values([each])[:, 0] for each in columns])
    named = next((grid.texts(found[name]) for name in wanted[5:10] if name in found), None)
    labels = list(map(_label, named or map(str, range(1, count + 1))))
    if len(set(labels)) < count:
        raise InputError(f"{key}: {path} names the electrode {max(labels, key=labels.count)!r} twice.")
    buried, remote = (
        np.isin(list(map(fold, grid.texts(found[name]))), TRUE) if name in found else np.zeros(count, dtype=bool)
        for name in ("buried", "remote")
    )
    remote |= np.isin(np.abs(places[:, :2]), AT_INFINITY).any(axis=1)
    return ElectrodeTable(places * options.scale, labels, buried if buried.any() else None, remote)


def read_table(path: Path, options: ReadOptions, table: ElectrodeTable | None) -> list[Survey]:
    """A column `survey` or `frame` parts several."""
    grid = read_grid(path, 3, TITLES, options, "data")
    header = grid.header or ["a", "b", "m", "n", "r", "err"][: grid.width]
    titles = {without_unit(title): column for column, title in reversed(list(enumerate(header)))}
    known = {alias for aliases in ALIASES.values() for alias in aliases}
    wanted = [column for column, title in enumerate(header) if name_and_unit(title)[0] in known]
    rows = grid.with_blanks(wanted)
    columns = {header[column]: rows[:, index] for index, column in enumerate(wanted)}
    values, errors, apparent = measured(columns, len(rows), grid.label)
    if (positions := _positions(grid, header)) is not None:
        electrodes, quadrupoles = by_places(positions, grid.places)
        if table and table.stated:  # the instrument counted pegs along a tape, and the table has their true places
            electrodes = _true_places(electrodes, table, grid.label)
    elif names := next((each for each in ELECTRODE_TITLES if titles.keys() >= set(each)), None):
        table = _needed(table, grid.label)
        labels = list(map(list, zip(*(grid.texts(titles[name]) for name in names), strict=True)))
        electrodes, quadrupoles = table.places, table.numbers(labels, grid.places)
    else:
        raise InputError(
            f"{path} is no survey that is read: it needs the columns a, b, m and n, and has {listing(header)}."
        )
    parts = next((grid.texts(titles[title]) for title in FRAMES if title in titles), [""] * len(values))
    numbered, buried = positions is None, table.buried if table and positions is None else None
    return [
        Survey(grid.label, quadrupoles[own], values[own], errors[own], apparent, electrodes, numbered, buried)
        for own in (np.array(parts) == part for part in dict.fromkeys(parts))
    ]


def _positions(grid: Grid, header: list[str]) -> np.ndarray | None:
    """`[reading, 4, xyz]`, from Prosys's `Spa.1` or `xA (m)`, or the Terrameter's `A(x)`."""
    titles = [re.sub(r"\s|\(m\)$", "", fold(title)) for title in header]
    positions = np.zeros((len(grid.cells), 4, 3))
    for axis, name in enumerate("xyz"):
        for which, electrode in enumerate("abmn"):
            spellings = (
                f"spa.{4 * axis + which + 1}",
                f"{name}{electrode}",
                f"{electrode}({name})",
                f"{electrode}{name}",
            )
            if found := [titles.index(each) for each in spellings if each in titles]:
                positions[:, which, axis] = grid.values(found[:1])[:, 0]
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


def _needed(table: ElectrodeTable | None, label: str) -> ElectrodeTable:
    if table is None:
        raise InputError(f"{label} names its electrodes by number alone. Give their x, y and z in electrodes.file.")
    return table


def is_protocol(lines: Lines) -> bool:
    return lines.is_count() and len(lines.peek(1)) >= 5


def read_protocol(lines: Lines, table: ElectrodeTable | None) -> Survey:
    """ResIPy's: a count, then rows of an index, four electrodes, a resistance and more. In 3D each has its string."""
    _, rows, places = lines.table(lines.count("the number of readings"), "reading")
    if not len(rows):
        raise InputError(f"{lines.label} lists no readings.")
    table, strung = _needed(table, lines.label), rows.shape[1] >= 9 and np.all(rows[:, 1:9] % 1 == 0)
    numbers, rest = np.split(rows[:, 1:], [8 if strung else 4], axis=1)
    if strung and (" " in table.labels[0] or np.ptp(numbers[:, ::2])):
        labels = [[f"{string:g} {number:g}" for string, number in row.reshape(4, 2)] for row in numbers]
    else:
        labels = [[f"{number:g}" for number in row] for row in (numbers[:, 1::2] if strung else numbers)]
    columns = {"r": rest[:, 0]} if rest.shape[1] else {}
    # What follows the resistance may be its error, a phase, or an apparent resistivity.
    errors = rest[:, 2 if rest.shape[1] == 4 else -1] if rest.shape[1] > 1 else np.zeros(len(rest))
    if errors.any() and np.all(errors[np.isfinite(errors)] > 0) and np.mean(errors < 0.3 * np.abs(rest[:, 0])) > 0.7:
        columns["std"] = errors
    values, errors, _ = measured(columns, len(rows), lines.label)
    return Survey(lines.label, table.numbers(labels, places), values, errors, False, table.places, buried=table.buried)

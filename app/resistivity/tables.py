"""Surveys as tables: with each electrode's place in the row, as from a Syscal, or with numbers and a second table."""

import re
import unicodedata
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.data.abmn import ALL_ELECTRODE_TITLES, electrode_columns, label_numbers
from dirgnm.data.folder import natural_key
from dirgnm.data.grid import Grid
from dirgnm.data.names import find_columns, fold, listing
from dirgnm.data.options import ReadOptions
from dirgnm.data.table_reader import TableReader, read_grid
from dirgnm.data.units import column_factor, name_and_unit
from dirgnm.errors import InputError
from dirgnm.resistivity.columns import surveys_in
from dirgnm.resistivity.lines import unread
from dirgnm.resistivity.rows import FEW, Rows, is_remote
from dirgnm.resistivity.survey import AT_INFINITY, Survey

TRUE = ("true", "1", "1.0", "yes")
HEIGHTS, LABELS = ("z", "elevation", "height"), ("label", "electrode", "id", "number", "name")
_PLACE = re.compile(r"(?i)\s*([abmn]|[cp][12]) ?\(([xyz])m?\)")  # the Terrameter's `A(x)`, and Resecs's `C1(xm)`
_RESECS = {"p": "phase", "d": "dev"}  # as pyGIMLi reads them
_ROLES = {"c1": "a", "c2": "b", "p1": "m", "p2": "n"}


@dataclass(frozen=True)
class ElectrodeTable:
    """The electrodes of surveys that name them only by numbers or labels."""

    places: np.ndarray  # x, y, z
    labels: list[str]
    buried: np.ndarray | None
    remote: np.ndarray
    name: str = ""  # of its file
    stated: bool = True  # by the case, and not only found beside the data
    fault: str = ""  # why one that was found could not be read

    @classmethod
    def of(cls, places: np.ndarray, labels: list[str] | None = None, **others: Any) -> "ElectrodeTable":
        """Return the table of `places` that a survey's own file lists. Without `labels` they count from 1."""
        labels = list(map(_label, labels or map(str, range(1, len(places) + 1))))
        places = np.column_stack([_metres(places[:, :2], 1), places[:, 2]])
        return cls(places, labels, others.pop("buried", None), is_remote(places[:, :2]).max(axis=1), **others)

    def numbers(self, labels: list[list[str]], rows: Rows) -> np.ndarray:
        """The rows, from 1, of the electrodes that `labels[reading, 4]` name. E2 and 2 may stand for each other."""
        known = {"0": 0, "-1": 0}
        for index, label in enumerate(self.labels):
            known[label] = 0 if self.remote[index] else index + 1
        known = {str(number): known[label] for label, number in label_numbers(self.labels).items()} | known
        named = {label: _label(label) for row in labels for label in row}
        if not known.keys() >= set(named.values()):
            named |= {label: str(number) for label, number in label_numbers(list(named)).items()}
        numbers = np.array([[known.get(named[label], -1) for label in row] for row in labels])
        order = sorted(set(named.values()), key=natural_key)
        # A table without labels has a row for each, whether they count from 0, from 33, or along several strings.
        is_other = (numbers < 0).any(axis=1).sum() > FEW or np.sum(numbers[:, ::2] == 0) > 1
        if is_other and self.labels == [str(row + 1) for row in range(len(order))] and not self.remote.any():
            known = {label: row + 1 for row, label in enumerate(order)}
            numbers = np.array([[known[named[label]] for label in row] for row in labels])
            rows.doubts.append(f"The electrodes {order[0]!r} to {order[-1]!r} were taken for their table's rows.")
        has = f"The table has {self.labels[0]} to {self.labels[-1]}"
        rows.reject_unknown(numbers < 0, lambda row, column: f"{labels[row][column]!r}. {has}")
        return rows.checked(numbers, len(self.labels))


def _label(text: str) -> str:
    return re.sub(r"\.0*$", "", fold(text))


def read_electrodes(path: Path, options: ReadOptions, key: str) -> ElectrodeTable:
    """A table of electrodes or other points. Without a header its columns are x, z or x, y, z, and perhaps `buried`."""
    grid = read_grid(path, 1, ("x", "y", "z"), options, key)
    found = find_columns(grid.header or [], ("x", "y", *HEIGHTS, *LABELS, "buried", "remote"), grid.label)
    if "x" not in found:
        flagged = grid.width == 4 and set(grid.texts(3)) <= {"0", "1"}  # as ResIPy's once were
        axes = [*"xyz", "buried"] if flagged else {1: "x", 2: "xz", 3: "xyz"}.get(grid.width)
        if grid.header or axes is None:
            raise InputError(f"{key}: {path} needs the columns x, y and z, or x and z.")
        found = {axis: column for column, axis in enumerate(axes)}
    count, places = grid.height, np.zeros((grid.height, 3))
    for axis, names in enumerate((("x",), ("y",), HEIGHTS)):
        filled = [found[name] for name in names if name in found and (not axis or any(grid.texts(found[name])))]
        if columns := filled[:1]:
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
    remote |= is_remote(places[:, :2]).any(axis=1)
    return ElectrodeTable(places, labels, buried if buried.any() else None, remote, str(path))


def _metres(coordinates: np.ndarray, unit: float) -> np.ndarray:
    """All marks of remote electrodes become one."""
    return np.where(is_remote(coordinates), AT_INFINITY[-1], coordinates * unit)


def table_reader(path: Path, options: ReadOptions) -> TableReader:
    """Return the reader of a table of readings, which leaves its bad rows to `Rows`."""
    return TableReader(path, 3, ALL_ELECTRODE_TITLES, options, "data", _is_an_instruments_header, lenient=True)


def _is_an_instruments_header(cells: list[str]) -> bool:
    return len(cells) > 3 and bool(_place_columns(cells) or {"c1[el]", "vmn_[mv]"} & set(map(fold, cells)))


def rows_of(grid: Grid) -> Rows:
    """Return the rows of a table without its footer: all from a rule of dashes on, and last lines that are short."""
    end = next((row for row, cell in enumerate(chain(*grid.columns[:1])) if cell.strip()[:3] == "---"), grid.height)
    while end > 1 and sum(bool(cell.strip()) for cell in grid.cells(end - 1)) < min(grid.width, 4):
        end -= 1
    header = grid.header or ["a", "b", "m", "n", "r", "err"][: grid.width] * (grid.width >= 4)
    rows = Rows(replace(grid, header=header, columns=[each[:end] for each in grid.columns], rows=grid.rows[:end]))
    rows.doubts += [unread(grid.label, grid.rows[end:])] if end < grid.height else []
    return rows


def read_table(grid: Grid, table: ElectrodeTable | None, **others: Any) -> list[Survey]:
    """The surveys in a table with a row for each reading. `others` are further fields of each."""
    rows = rows_of(grid)
    if (places := _place_columns((grid := rows.grid).header or [])) is not None:
        # Beside `A`, `B` and `N`, or the Terrameter's `A(adr)` and its like, `M` is no chargeability.
        parts = list(map(name_and_unit, grid.header or ()))
        for four in ([(role, unit) for role in "abmn"] for name, unit in parts if name == "m"):
            rows.used |= set(map(parts.index, four)) if set(four) <= set(parts) else set()
        if "c1(x" in "".join(names := list(map(fold, grid.header or ()))):
            header = [_RESECS.get(name, title) for name, title in zip(names, grid.header or (), strict=True)]
            rows.grid = replace(grid, header=header)
        return placed(rows, _positions(rows, places), **others)
    if columns := electrode_columns(grid):
        return numbered(rows, columns, table, **others)
    titles = listing(grid.header) if grid.header else "too few"
    raise InputError(f"{grid.label} is no survey that is read: it needs the columns a, b, m and n, and has {titles}.")


def placed(rows: Rows, positions: np.ndarray, **others: Any) -> list[Survey]:
    """The surveys of rows whose electrodes are at `positions[reading, 4, xyz]`."""
    electrodes, quadrupoles = rows.by_places(positions)
    return surveys_in(rows, quadrupoles, electrodes, numbered=False, **others)


def numbered(rows: Rows, columns: list[int], table: ElectrodeTable | None, **others: Any) -> list[Survey]:
    """The surveys of rows whose four `columns` name electrodes of the `table`."""
    rows.used |= set(columns)
    return labelled(rows, [list(four) for four in zip(*map(rows.grid.texts, columns), strict=True)], table, **others)


def labelled(rows: Rows, labels: list[list[str]], table: ElectrodeTable | None, **others: Any) -> list[Survey]:
    """The surveys of rows whose electrodes have the `labels[reading, 4]` of the `table`."""
    if table is None or table.fault:
        advice = table.fault if table else "Give their x, y and z in electrodes.file."
        raise InputError(f"{rows.grid.label} names its electrodes by number alone. {advice}")
    return surveys_in(rows, table.numbers(labels, rows), table.places, buried=table.buried, **others)


def _place_columns(header: list[str]) -> dict[tuple[int, int], int] | None:
    """The column for each of a, b, m, n and each axis, from titles such as Prosys's `Spa.1` or `xA (m)`."""
    names, found = [name_and_unit(_plain(title))[0].replace(" ", "") for title in header], {}
    for axis, name in enumerate("xyz"):
        for which, electrode in enumerate("abmn"):
            spellings = (f"spa.{4 * axis + which + 1}", f"{name}{electrode}", f"{electrode}{name}")
            if columns := [names.index(each) for each in spellings if each in names]:
                found[which, axis] = columns[0]
            elif axis == 0:
                return None
    return found


def _plain(title: str) -> str:
    found = _PLACE.match(title := unicodedata.normalize("NFKC", title))
    return f"{found[2]}{_ROLES.get(found[1].lower(), found[1])}{title[found.end() :]}" if found else title


def _positions(rows: Rows, columns: dict[tuple[int, int], int]) -> np.ndarray:
    positions = np.zeros((rows.grid.height, 4, 3))
    for (which, axis), column in columns.items():
        if not axis or any(rows.grid.texts(column)):
            unit = column_factor(_plain(rows.grid.title(column)), "length", rows.grid.label)
            positions[:, which, axis] = _metres(rows.numbers(column), unit)
    return positions

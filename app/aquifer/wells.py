"""Where a site's wells are, and what each test pumps from them."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from dirgnm.aquifer import columns, construction
from dirgnm.case.schema import Case
from dirgnm.case.values import TableFile
from dirgnm.data.grid import Grid
from dirgnm.data.names import listing
from dirgnm.data.stamps import number_stamps
from dirgnm.data.table_reader import TableReader, read_grid
from dirgnm.data.tables import read_points
from dirgnm.data.times import TimeFormat
from dirgnm.data.units import column_factor
from dirgnm.errors import InputError

SLUG_SECONDS = 2.0**-7  # a slug is a rate that lasts so long


@dataclass(frozen=True)
class Wells:
    """A site's wells: the sensors first, and then the pumped wells that have none."""

    points: np.ndarray
    names: tuple[str, ...]
    radii: np.ndarray
    sensors: int
    screens: np.ndarray  # [well, 2]: the depths of their tops and bottoms, or NaN
    casings: np.ndarray  # their radii, or NaN

    def index_of(self, name: str) -> int | None:
        """The first well of that name, in any letter case."""
        label = columns.label(name)
        return self._labels.index(label) if label in self._labels else None

    def named(self, name: str, place: str) -> int:
        """The well that a table names at `place`, which must exist."""
        if (index := self.index_of(name)) is None:
            raise InputError(f"{place}: there is no well {name[:40]!r}. The sensors are {listing(self.names)}.")
        return index

    @cached_property
    def _labels(self) -> list[str]:
        return [columns.label(name) for name in self.names]


@dataclass(frozen=True)
class Rates:
    """The table of rates, with a test, a well and a rate for each row. A rate is in m³/s, and positive for pumping."""

    grid: Grid
    found: dict[str, int]  # the column of each kind in `columns.WELLS`
    tests: list[str]
    wells: np.ndarray
    rates: np.ndarray
    slugs: np.ndarray  # which rows are slugs

    @property
    def names(self) -> list[str]:
        """The names of the tests, in the order of first mention."""
        return list({columns.label(test): test for test in self.tests}.values())

    @cached_property
    def start_by_the_clock(self) -> bool:
        """Whether the starts are dates or times of day."""
        return TimeFormat(*self.stamps("start"), days=True).kind != "elapsed"

    def stamps(self, kind: str) -> tuple[np.ndarray, str]:
        """The column "start", "end" or "duration" as it is written, and its title. An absent one is blank."""
        if kind not in self.found:
            return number_stamps(np.full(self.grid.height, np.nan)), ""
        return self.grid.stamps([self.found[kind]]), self.grid.title(self.found[kind])


def read_wells(case: Case) -> tuple[Wells, Rates]:
    """The wells and the rates, from the case's `sensors` and `model.wells`."""
    if not case.model.wells:
        raise InputError("pumping tests need model.wells: a table of x, y, rate and experiment")
    return read_rates(_sensors(case), case.model.wells, usual_radius(case), "model.wells")


def read_rates(wells: Wells, file: TableFile, usual: float, key: str) -> tuple[Wells, Rates]:
    """The `wells` with those that a table of rates adds, whose radius is `usual` unless it says; and its rates."""
    grid = _table(file, key)
    assert grid.header
    header, found = grid.header, columns.find(grid.header, columns.WELLS)
    count, scale = grid.height, file.scale
    names = grid.texts(found["well"]) if "well" in found else [""] * count
    if "x" in found and "y" in found:
        places = grid.values([found["x"], found["y"]]) * column_factor(header[found["x"]], "length", grid.label) * scale
    else:
        places = wells.points[[wells.named(name, place) for name, place in zip(names, grid.places, strict=True)]]
    radii = np.full(count, np.nan)
    for name, share in (("diameter", 0.5), ("radius", 1)):
        if name in found:
            radii = (
                share * grid.with_blanks([found[name]])[:, 0] * column_factor(header[found[name]], "length", grid.label)
            )
    if len(faulty := np.flatnonzero(radii <= 0)):
        raise InputError(f"{grid.place(faulty[0])}: a well's radius must be positive.")
    rows = []
    for place, name, radius in zip(places, names, radii, strict=True):
        wells, index = _with_pumped(wells, place, name, radius, usual)
        rows.append(index)
    _note_construction(wells, grid, rows)
    rates, slugs = _rates(wells, grid, found.get("rate"), rows)
    if not rates.any():
        raise InputError(f"{grid.label}: every rate is 0.")
    tests = grid.texts(found["test"]) if "test" in found else [""] * count
    return wells, Rates(grid, found, tests, np.array(rows), rates, slugs)


def _note_construction(wells: Wells, grid: Grid, rows: list[int]) -> None:
    """Take the screens and casings that a table states for the wells in its `rows`."""
    given = zip(rows, construction.screen_depths(grid), construction.casing_radii(grid), strict=True)
    for well, screen, casing in given:
        wells.screens[well] = np.where(np.isnan(screen), wells.screens[well], screen)
        wells.casings[well] = np.nan_to_num(casing, nan=wells.casings[well])


def _rates(wells: Wells, grid: Grid, column: int | None, rows: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's rate, and whether it is a slug. A slug's casing is as wide as its well, unless that is stated."""
    rises = construction.lengths(grid, "slug")
    slugs, rates = np.isfinite(rises), np.full(grid.height, np.nan)
    if column is not None:
        read = grid.with_blanks if slugs.any() else grid.values
        rates = -read([column])[:, 0] * column_factor(grid.title(column), "rate", grid.label)
    if len(faulty := np.flatnonzero(slugs == np.isfinite(rates))):
        raise InputError(f"{grid.place(faulty[0])}: give either a rate or a slug.")
    slugged = np.array(rows)[slugs]
    wells.casings[slugged] = np.where(np.isnan(wells.casings), wells.radii, wells.casings)[slugged]
    return np.where(slugs, -rises * np.pi * wells.casings[rows] ** 2 / SLUG_SECONDS, rates), slugs


def usual_radius(case: Case) -> float:
    """That of a well whose table gives none."""
    return case.aquifer.well_radius or 0.1


def _table(file: TableFile, key: str) -> Grid:
    def is_header(cells: list[str]) -> bool:
        found = columns.find(cells, columns.WELLS).keys()
        acts = "rate" in found or "slug" in columns.find(cells, construction.TITLES)
        return acts and ("well" in found or found >= {"x", "y"})

    grid = TableReader(Path(file.path), 1, (), file, key, is_header).whole()
    if not is_header(grid.header or []) or not grid.height:
        raise InputError(f"{key}: {file.path} needs rows under the titles x, y and rate, or well and rate.")
    return grid


def _sensors(case: Case) -> Wells:
    if case.sensors.file:
        return read_sensors(case.sensors.file, usual_radius(case), "sensors.file")
    if not (case.sensors.points and all(len(point) == 2 for point in case.sensors.points)):
        raise InputError("pumping tests need sensors.file: a table of name, x and y for the wells that are logged")
    return _wells_at(np.array(case.sensors.points, dtype=float), None, usual_radius(case))


def read_sensors(file: TableFile, radius: float, key: str) -> Wells:
    """The wells in a table of names, places and screens. Messages call it `key`."""
    table, grid = read_points(file.path, 2, (), file, key), read_grid(Path(file.path), 2, "xy", file, key)
    header = grid.header or []
    across = columns.find(header, columns.WELLS).get("x")
    unit = 1 if across is None else column_factor(header[across], "length", file.path)
    wells = _wells_at(table.coordinates * unit, table.names, radius)
    if header:
        _note_construction(wells, grid, list(range(wells.sensors)))
    return wells


def _wells_at(points: np.ndarray, names: tuple[str, ...] | None, radius: float) -> Wells:
    count = len(points)
    names = names or tuple(str(number + 1) for number in range(count))
    return Wells(points, names, np.full(count, radius), count, np.full((count, 2), np.nan), np.full(count, np.nan))


def _with_pumped(wells: Wells, place: np.ndarray, name: str, radius: float, usual: float) -> tuple[Wells, int]:
    """The wells with this pumped one, and its index. A sensor within its radius is in that well."""
    distances = np.linalg.norm(wells.points - place, axis=1)
    index = int(np.argmin(distances))
    if distances[index] > np.nan_to_num(radius, nan=usual):
        index, names = len(distances), (*wells.names, name or f"({place[0]:g}, {place[1]:g})")
        wells = replace(wells, points=np.vstack([wells.points, place]), names=names, radii=np.r_[wells.radii, usual])
        wells = replace(wells, screens=np.r_[wells.screens, [[np.nan] * 2]], casings=np.r_[wells.casings, np.nan])
    wells.radii[index] = np.nan_to_num(radius, nan=wells.radii[index])
    return wells, index

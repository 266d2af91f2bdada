"""Where a site's wells are, and what each test pumps from them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dirgnm.aquifer import columns
from dirgnm.aquifer.clock import Times, read_times
from dirgnm.aquifer.units import cubic_metres_a_second, metres, name_and_unit
from dirgnm.case.schema import Case
from dirgnm.case.values import TableFile
from dirgnm.data.grid import Grid, read_grid, read_titled
from dirgnm.data.names import listing
from dirgnm.data.tables import read_points
from dirgnm.errors import InputError


@dataclass(frozen=True)
class Wells:
    """The sensors come first, and then the pumped wells that have none."""

    points: np.ndarray
    names: tuple[str, ...]
    radii: np.ndarray
    sensors: int


@dataclass(frozen=True)
class Rates:
    """A row for each of the table's. A rate is positive for pumping."""

    grid: Grid
    found: dict[str, int]
    tests: list[str]
    wells: np.ndarray
    rates: np.ndarray

    @property
    def names(self) -> list[str]:
        """Of the tests, in the order of first mention."""
        return list({columns.label(test): test for test in self.tests}.values())

    def times(self, column: str, unit: float, near: float | None) -> Times:
        """`unit` is the log's, and `near` a moment in it."""
        if column not in self.found:
            return Times(np.full(len(self.rates), np.nan), "elapsed", unit)
        times, title = read_times(self.grid, [self.found[column]], near), (self.grid.header or [])[self.found[column]]
        if times.kind == "elapsed" and unit != 1 and not name_and_unit(title)[1] and np.nan_to_num(times.seconds).any():
            raise InputError(
                f"{self.grid.label}: the log is not in seconds, so {title!r} needs a unit, as in {column} (min)."
            )
        return times


def read_wells(case: Case) -> tuple[Wells, Rates]:
    if not case.model.wells:
        raise InputError("pumping tests need model.wells: a table of x, y, rate and experiment")
    wells, grid = _sensors(case), _table(case.model.wells)
    assert grid.header
    header, found = grid.header, columns.find(grid.header, columns.WELLS)
    count, scale = len(grid.cells), case.model.wells.scale
    names = grid.texts(found["well"]) if "well" in found else [""] * count
    if "x" in found and "y" in found:
        places = grid.values([found["x"], found["y"]]) * metres(header[found["x"]], grid.label) * scale
    else:
        places = wells.points[[index_of(name, wells, place) for name, place in zip(names, grid.places, strict=True)]]
    radii = np.full(count, np.nan)
    for name, share in (("diameter", 0.5), ("radius", 1)):
        if name in found:
            radii = share * grid.with_blanks([found[name]])[:, 0] * metres(header[found[name]], grid.label)
    for row in np.flatnonzero(radii <= 0):
        raise InputError(f"{grid.places[row]}: a well's radius must be positive.")
    rows = []
    for place, name, radius in zip(places, names, radii, strict=True):
        wells, index = _with_pumped(wells, place, name, radius, _usual_radius(case))
        rows.append(index)
    rates = -grid.values([found["rate"]])[:, 0] * cubic_metres_a_second(header[found["rate"]], grid.label)
    if not rates.any():
        raise InputError(f"{grid.label}: every rate is 0.")
    tests = grid.texts(found["test"]) if "test" in found else [""] * count
    return wells, Rates(grid, found, tests, np.array(rows), rates)


def index_of(name: str, wells: Wells, place: str) -> int:
    labels = list(map(columns.label, wells.names))
    if columns.label(name) not in labels:
        raise InputError(f"{place}: there is no well {name[:40]!r}. The sensors are {listing(wells.names)}.")
    return labels.index(columns.label(name))


def _usual_radius(case: Case) -> float:
    return case.aquifer.well_radius or 0.1


def _table(file: TableFile) -> Grid:
    def is_header(cells: list[str]) -> bool:
        found = columns.find(cells, columns.WELLS).keys()
        return "rate" in found and ("well" in found or found >= {"x", "y"})

    grid = read_titled(Path(file.path), is_header, file, "model.wells")
    if grid is None or not grid.cells:
        raise InputError(f"model.wells: {file.path} needs rows under the titles x, y and rate, or well and rate.")
    return grid


def _sensors(case: Case) -> Wells:
    names, file = None, case.sensors.file
    if file:
        table = read_points(file.path, 2, (), file, "sensors.file")
        header = read_grid(Path(file.path), 2, "xy", file, "sensors.file").header or []
        across = columns.find(header, columns.WELLS).get("x")
        points, names = table.coordinates * (1 if across is None else metres(header[across], file.path)), table.names
    elif case.sensors.points and all(len(point) == 2 for point in case.sensors.points):
        points = np.array(case.sensors.points, dtype=float)
    else:
        raise InputError("pumping tests need sensors.file: a table of name, x and y for the wells that are logged")
    names = names or tuple(str(number + 1) for number in range(len(points)))
    return Wells(points, names, np.full(len(points), _usual_radius(case)), len(points))


def _with_pumped(wells: Wells, place: np.ndarray, name: str, radius: float, usual: float) -> tuple[Wells, int]:
    """A sensor within the radius is in that well."""
    distances = np.linalg.norm(wells.points - place, axis=1)
    index = int(np.argmin(distances))
    if distances[index] > np.nan_to_num(radius, nan=usual):
        index, names = len(distances), (*wells.names, name or f"({place[0]:g}, {place[1]:g})")
        wells = replace(wells, points=np.vstack([wells.points, place]), names=names, radii=np.r_[wells.radii, usual])
    wells.radii[index] = np.nan_to_num(radius, nan=wells.radii[index])
    return wells, index

"""A log of the ground's temperatures."""

import re
from pathlib import Path

import numpy as np

from dirgnm.case.known_ground import COLDEST
from dirgnm.case.values import TableFile
from dirgnm.data.grid import Grid
from dirgnm.data.names import find_columns, fold, listing
from dirgnm.data.table_reader import TableReader
from dirgnm.data.times import TimeFormat, is_time_title
from dirgnm.data.units import column_factor, factor_of, name_and_unit
from dirgnm.errors import InputError
from dirgnm.resistivity.logs import NULLS

KEY, HOTTEST = "ground.temperature.file", 100
TITLES, CELSIUS = ("temperature", "temp"), ("", "°c", "c", "degc", "deg c", "celsius")
_WORD = r"(?:t|ts|temp|temperature|soil|ground|depth|at)[ _.]*"  # and not air, or moisture
_DEPTH = re.compile(rf"({_WORD})*(\d+(?:[.,]\d+)?)[ _]?([a-z]*)(?: ?[(\[]°?c[)\]])?")


def read_temperatures(file: TableFile) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return rows of a time, a depth and a temperature, in order, and what was assumed or left out.

    The times are in seconds, or NaN if the table has none.
    """
    grid = TableReader(Path(file.path), 2, (), file, KEY, _is_header).whole()
    header = grid.header or []
    found = find_columns(header, ("depth", *TITLES), grid.label)
    timed = [k for k, title in enumerate(header) if _is_timed(title)][:2]
    if "depth" in found and (named := [found[name] for name in TITLES if name in found][:1]):
        if name_and_unit(grid.title(named[0]))[1].lower() not in CELSIUS:
            raise InputError(f"{KEY}: the column {grid.title(named[0])!r} of {grid.label} must be in °C")
        columns, unit = named, column_factor(grid.title(found["depth"]), "length", grid.label)
        depths = unit * grid.values([found["depth"]])
    else:
        sensors = {
            k: depth for k, title in enumerate(header) if k not in timed and (depth := _depth_in(title)) is not None
        }
        columns, depths = list(sensors), np.array([list(sensors.values())])
    if not columns or not grid.height:
        raise InputError(
            f"{KEY}: {grid.label} needs rows with the columns depth and temperature, or with one for each depth, such "
            f"as `0.5 m`; it has {listing(header) or 'no titles'}"
        )
    values, (times, doubts) = file.scale * grid.with_blanks(columns), _times(grid, timed)
    values[np.isin(values, file.scale * np.array(NULLS))] = np.nan
    if len(faulty := np.argwhere((values < COLDEST) | (values > HOTTEST) | (depths < 0))):
        raise InputError(
            f"{grid.place(faulty[0, 0])}: a temperature must lie between {COLDEST} and {HOTTEST} °C, at a depth that "
            "counts down from the surface"
        )
    rows = np.column_stack([each.ravel() for each in np.broadcast_arrays(times[:, None], depths, values)])
    if not len(rows := rows[np.isfinite(rows[:, int(not timed) :]).all(axis=1)]):
        raise InputError(f"{KEY}: {grid.label} has no temperature")
    unused = [title for k, title in enumerate(header) if k not in (*timed, *columns, found.get("depth"))]
    doubts += (f"Of {grid.label}, these columns were not used: {listing(unused)}.",) if unused else ()
    return rows[np.lexsort(rows.T[:2])], doubts


def _is_timed(title: str) -> bool:
    return is_time_title(title) or fold(title).startswith(("date", "time"))


def _is_header(cells: list[str]) -> bool:
    """Its other titles may be numbers."""
    return len(cells) > 1 and any(_is_timed(each) or fold(each).startswith("depth") for each in cells)


def _depth_in(title: str) -> float | None:
    """A bare number is in metres; one after a word, as in `T2`, may count the sensors, and so needs its unit."""
    found = _DEPTH.fullmatch(fold(title))
    if not found or (found[1] and not found[3]) or not (unit := factor_of(found[3], "length")):
        return None
    return unit * float(found[2].replace(",", "."))


def _times(grid: Grid, columns: list[int]) -> tuple[np.ndarray, tuple[str, ...]]:
    if not columns:
        return np.full(grid.height, np.nan), ()
    stamps = grid.stamps(columns)
    times = TimeFormat(stamps, " ".join(map(grid.title, columns)), days=True).read(stamps)
    if times.kind != "dated" and fold(grid.title(columns[0])).startswith("date"):
        raise InputError(f"{grid.place(0)}: expected a date, such as 2024-06-03")
    return times.seconds, tuple(f"In {grid.label}: {doubt}" for doubt in times.doubts)

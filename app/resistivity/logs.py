"""Borehole logs, as means of the log conductivity over stretches that the mesh can tell apart."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from dirgnm.case.known_ground import BoreholeLog
from dirgnm.data.grid import Grid
from dirgnm.data.names import find_columns, listing
from dirgnm.data.table_reader import read_grid
from dirgnm.data.units import RATIOS, column_factor, name_and_unit
from dirgnm.errors import InputError
from dirgnm.numerics.neighbours import search_tree
from dirgnm.resistivity.layout import SurveyLayout
from dirgnm.resistivity.zones import HEIGHTS, Zones

RESISTIVITIES, ERRORS = ("resistivity", "rho", "res"), ("error", "err")
# A stretch's length: in spacings, and as a share of its distance from the electrodes. It is below the cells' size, or
# the estimate would be free between two.
STRETCH, GROWTH = 0.15, 0.1
NULLS = (-999.25, -999, -9999)  # what loggers write for no value
ON_AN_INTERFACE = 0.01  # of a spacing


class BoreholeLogs(NamedTuple):
    """Stretches of boreholes: their middles and lengths, and their mean log conductivities with independent errors."""

    places: np.ndarray
    lengths: np.ndarray
    values: np.ndarray
    errors: np.ndarray


def read_logs(given: dict[str, BoreholeLog], layout: SurveyLayout, zones: Zones) -> BoreholeLogs:
    """Return all logs of a case, which must have one.

    The samples of a stretch share its error, to which their scatter is added. None spans two zones.
    """
    found = [_in_stretches(*_read(each, f"ground.logs.{name}", layout), layout, zones) for name, each in given.items()]
    for name, each in zip(given, found, strict=True):
        if not len(each.values):
            raise InputError(f"ground.logs.{name} has no value near the electrodes, and off the interfaces")
    return BoreholeLogs(*map(np.concatenate, zip(*found, strict=True)))


def _read(log: BoreholeLog, key: str, layout: SurveyLayout) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The places, the log conductivities and their errors."""
    titles = ("depth", *HEIGHTS, *RESISTIVITIES, *ERRORS, "x", "y")
    grid = read_grid(Path(log.file.path), 2, titles, log.file, f"{key}.file")
    found = find_columns(grid.header or [], titles, grid.label)
    upright, measured, stated = (
        next((found[name] for name in names if name in found), None)
        for names in (("depth", *HEIGHTS), RESISTIVITIES, ERRORS)
    )
    if upright is None or measured is None:
        raise InputError(
            f"{key}.file: {grid.label} needs the columns depth or z, and resistivity; it has "
            f"{listing(grid.header or ()) or 'no titles'}"
        )
    values = grid.with_blanks([measured])[:, 0]
    values[np.isin(values, NULLS)] = np.nan
    if len(faulty := np.flatnonzero(values <= 0)):
        raise InputError(f"{grid.place(faulty[0])}: a resistivity must be positive, not {values[faulty[0]]:g}")
    unit = column_factor(grid.title(measured), "resistivity", grid.label) if log.file.scale == 1 else log.file.scale
    errors = np.full(grid.height, log.error) if stated is None else _errors(grid, stated, log.error)
    flat = [_metres(grid, found[axis]) for axis in "xy" if axis in found]
    if bool(flat) == bool(log.at):
        raise InputError(f"{key}: give the borehole's place either as `at`, or as the table's columns x and y")
    places = _places(np.transpose(flat) if flat else np.tile(log.at or (), (grid.height, 1)), key, layout)
    ground = layout.bed(places) if layout.bed else np.full(grid.height, np.inf)
    if "depth" in found and not layout.bed:
        raise InputError(f"{key}: a depth needs a surface, which a ring has not. Give the column z")
    heights = ground - _metres(grid, upright) if "depth" in found else _metres(grid, upright)
    if len(faulty := np.flatnonzero(np.isfinite(values) & (heights > ground + np.median(layout.spacings) / 4))):
        raise InputError(
            f"{grid.place(faulty[0])}: that is above the ground, which is at {ground[faulty[0]]:.7g} m there. "
            "A depth counts down from it, and z is a height"
        )
    kept = np.isfinite(values)
    return np.column_stack([places, np.minimum(heights, ground)])[kept], -np.log(unit * values[kept]), errors[kept]


def _metres(grid: Grid, column: int) -> np.ndarray:
    return grid.values([column])[:, 0] * column_factor(grid.title(column), "length", grid.label)


def _errors(grid: Grid, column: int, usual: float) -> np.ndarray:
    unit = name_and_unit(grid.title(column))[1].lower()
    errors = grid.with_blanks([column])[:, 0] * RATIOS.get(unit or "1", np.inf)
    if len(faulty := np.flatnonzero((errors <= 0) | (errors >= 1))):
        raise InputError(
            f"{grid.place(faulty[0])}: an error is relative, and lies between 0 and 1; or title the column `error (%)`"
        )
    return np.where(np.isnan(errors), usual, errors)


def _places(flat: np.ndarray, key: str, layout: SurveyLayout) -> np.ndarray:
    """In a section, one number is the picture's x, and two are the map's x and y."""
    wanted = layout.points.shape[1] - 1
    if flat.shape[1] == 2 and wanted == 1:
        return layout.projection(np.pad(flat, ((0, 0), (0, 1))))[:, :1]
    if flat.shape[1] != wanted:
        raise InputError(f"{key}: the borehole's place must be {'x and y' if wanted == 2 else 'x, or x and y'}")
    return flat


def _in_stretches(
    places: np.ndarray, values: np.ndarray, errors: np.ndarray, layout: SurveyLayout, zones: Zones
) -> BoreholeLogs:
    spacing, distances = float(np.median(layout.spacings)), search_tree(layout.points[layout.near]).query(places)[0]
    step, lengths = ON_AN_INTERFACE * spacing * np.eye(places.shape[1])[-1], STRETCH * spacing + GROWTH * distances
    upper, lower = zones.of(places + step), zones.of(places - step)
    left, means = (upper == lower) & (distances <= layout.size), []
    while left.any():  # from the top down
        first = np.argmax(np.where(left, places[:, -1], -np.inf))
        taken = left & (upper == upper[first]) & (np.linalg.norm(places - places[first], axis=1) < lengths[first])
        means.append(np.column_stack([places, lengths, values, errors])[taken].mean(axis=0))
        means[-1][-1] = np.hypot(means[-1][-1], values[taken].std())
        left &= ~taken
    table = np.reshape(means, (-1, places.shape[1] + 3))
    return BoreholeLogs(table[:, :-3], *table[:, -3:].T)

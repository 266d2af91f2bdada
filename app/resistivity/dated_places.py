"""The table `ground.moves`: where electrodes were found when they were surveyed anew."""

from pathlib import Path

import numpy as np

from dirgnm.case.values import TableFile
from dirgnm.data.frame import is_date
from dirgnm.data.names import find_columns, listing
from dirgnm.data.table_reader import read_grid
from dirgnm.data.times import TimeFormat
from dirgnm.data.units import column_factor
from dirgnm.errors import InputError
from dirgnm.resistivity.network import Network
from dirgnm.resistivity.survey import Survey
from dirgnm.resistivity.zones import HEIGHTS

KEY, AXES = "ground.moves", (("x",), ("y",), HEIGHTS)
TITLES = ("date", "electrode", "x", "y", *HEIGHTS)


def dated_places(file: TableFile, network: Network, survey: Survey) -> np.ndarray:
    """Return each electrode's x, y and z at the time of a `survey`, and NaN where the table has none by then."""
    grid = read_grid(Path(file.path), 3, TITLES, file, KEY)
    found = find_columns(grid.header or [], TITLES, grid.label)
    axes = {axis: found[name] for axis, names in enumerate(AXES) for name in names[::-1] if name in found}
    if not (axes and {"date", "electrode"} <= set(found)):
        has = listing(grid.header or ()) or "no titles"
        raise InputError(f"{KEY}: {grid.label} needs the columns date, electrode, and any of x, y and z; it has {has}")
    if survey.time is None or not is_date(survey.time):
        raise InputError(f"{KEY} needs the date of {survey.label}, such as 2024-06-03 in its name")
    stamps, numbers = grid.stamps([found["date"]]), grid.values([found["electrode"]])[:, 0]
    times, count = TimeFormat(stamps, grid.title(found["date"])).read(stamps), len(network.electrodes)
    if times.doubts:  # a wrong guess would put a move before the wrong surveys
        raise InputError(f"{KEY}: {grid.label}: {times.doubts[0]}")
    listed, places = np.full((grid.height, 3), np.nan), np.full((count, 3), np.nan)
    for axis, column in axes.items():
        unit = column_factor(grid.title(column), "length", grid.label) if file.scale == 1 else file.scale
        listed[:, axis] = unit * grid.with_blanks([column])[:, 0]
    allowed = network.most_moves
    for row in np.argsort(times.seconds, kind="stable"):
        if not is_date(times.seconds[row]):
            raise InputError(f"{grid.place(row)}: expected a date, such as 2024-06-03")
        if numbers[row] not in range(1, count + 1):
            raise InputError(f"{grid.place(row)}: the electrodes count from 1 to {count}, as in fit.csv")
        if times.seconds[row] > survey.time:
            continue
        own = int(numbers[row]) - 1
        places[own] = np.where(np.isnan(listed[row]), places[own], listed[row])
        if (move := np.linalg.norm(np.nan_to_num(places[own] - network.electrodes[own]))) > allowed[own]:
            raise InputError(
                f"{grid.place(row)}: electrode {own + 1} is {move:.3g} m from its first place, and may move by "
                f"{allowed[own]:.3g} m. Check its number and the datum, or give each layout a run of its own."
            )
    return places

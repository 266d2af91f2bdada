"""Res2DInv's files: the conventional arrays, and the general one."""

import numpy as np

from dirgnm.errors import InputError
from dirgnm.resistivity.halfspace import factors
from dirgnm.resistivity.lines import Lines
from dirgnm.resistivity.survey import Survey, by_places

FAR = np.nan
# The places of a, b, m, n from the first electrode, in dipole lengths, for the separation n.
ARRAYS = {
    1: lambda n: (0, 3, 1, 2),  # Wenner
    2: lambda n: (0, FAR, 1, FAR),  # pole-pole
    3: lambda n: (1, 0, 1 + n, 2 + n),  # dipole-dipole
    4: lambda n: (1, 0, 2, 3),  # Wenner beta
    5: lambda n: (0, 2, 1, 3),  # Wenner gamma
    6: lambda n: (0, FAR, n, n + 1) if n > 0 else (1 - n, FAR, 1, 0),  # pole-dipole, and reversed
    7: lambda n: (0, 2 * n + 1, n, n + 1),  # Wenner-Schlumberger
}
WITH_SEPARATION, GENERAL, ALONG_THE_SURFACE = (3, 6, 7), (11, 15), 2


def is_res2dinv(text: str, label: str, decimal: str | None) -> bool:
    """Whether the text begins with a title, a spacing and two whole numbers."""
    lines = Lines(label, text, decimal)
    lines.skip()
    return len(lines.peek()) == 1 and not lines.is_text() and lines.is_count(1) and lines.is_count(2)


def read_res2dinv(lines: Lines) -> Survey:
    """The survey in a text of this format, as resistances."""
    lines.skip()
    spacing, kind = lines.numbers("the electrode spacing")[0], lines.count("the array's number")
    if kind not in (*ARRAYS, *GENERAL):
        raise InputError(f"{lines.label} has Res2DInv's array {kind}, which is not read. Export it as a general array.")
    resistances = False
    if kind in GENERAL:
        lines.count("the kind of array")
        _skip_text(lines)
        resistances = lines.count("the type of measurement") == 1
    count, location = lines.count("the number of readings"), lines.count("the type of x location")
    polarised = lines.count("the flag for IP data") > 0
    for _ in range(3 if polarised else 0):
        lines.take("the description of the IP data")
    if with_errors := lines.is_text():
        _skip_text(lines)
        lines.count("the type of error")
    if not count:
        raise InputError(f"{lines.label} lists no readings.")
    places, positions, numbers = [], [], []
    error_column = 2 if polarised else 1
    for row in range(count):
        what = f"reading {row + 1} of {count}"
        where, rest = _general(lines, what) if kind in GENERAL else _conventional(lines, what, kind, location, spacing)
        if len(rest) < (error_column + 1 if with_errors else error_column):
            raise InputError(f"{lines.place}: {what} lacks a value.")
        places.append(lines.place)
        positions.append(where)
        numbers.append((rest[0], rest[error_column] if with_errors else np.nan))
    electrodes, quadrupoles = by_places(np.array(positions), places)
    values, errors = np.array(numbers).T
    values = np.where(zeros := values == 0, np.nan, values)
    errors = np.where(errors > 0, errors / np.abs(values), np.nan)
    along = kind in GENERAL and location == ALONG_THE_SURFACE
    if not resistances:
        values = values / factors(_in_section(electrodes[:, 0], 0) if along else electrodes, quadrupoles)
    electrodes, topography = _with_heights(lines, electrodes, along, kind in GENERAL)
    return Survey(
        lines.label, quadrupoles, values, errors, False, electrodes, False, topography=topography, zeros=zeros
    )


def _skip_text(lines: Lines) -> None:
    while lines.is_text():
        lines.take("a line of text")


def _general(lines: Lines, what: str) -> tuple[np.ndarray, np.ndarray]:
    row = lines.numbers(what, 6)
    used = {4: [0, 1, 2, 3], 3: [0, 2, 3], 2: [0, 2]}.get(row[0])
    if used is None or len(row) < 2 * len(used) + 2:
        raise InputError(f"{lines.place}: expected 2, 3 or 4 electrodes, x and z of each, and a value.")
    where = np.full((4, 3), FAR)
    where[used] = np.insert(row[1 : 1 + 2 * len(used)].reshape(-1, 2), 1, 0, axis=1)
    return where, row[1 + 2 * len(used) :]


def _conventional(lines: Lines, what: str, kind: int, location: int, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    leading = 3 if kind in WITH_SEPARATION else 2
    row = lines.numbers(what, leading + 1)
    x = row[1] * np.array(ARRAYS[kind](row[leading - 1]), dtype=float)
    x += row[0] - (np.nanmax(x) / 2 if location == 1 else 0)
    # Separations such as 4/3 are written rounded, which would make two electrodes of one.
    grid = np.round(x / spacing * 4) * spacing / 4 if spacing > 0 else x
    x = np.where(np.abs(grid - x) < 0.03 * spacing, grid, x)
    return _in_section(x, 0), row[leading:]


def _with_heights(lines: Lines, electrodes: np.ndarray, along: bool, general: bool) -> tuple[np.ndarray, np.ndarray]:
    """The electrodes at their true x and height, and the topography of a separate list."""
    if lines.is_text() and lines.peek()[0].lower().startswith("topo"):
        lines.take("the title of the topography")
    flag = lines.count("the flag for topography") if lines.is_count() else 0
    if flag not in (1, ALONG_THE_SURFACE):
        x, z = electrodes[:, 0], electrodes[:, 2]
        on_a_tape = along and np.all(np.diff(x) > 0)
        return _in_section(_level(x, z), z) if on_a_tape else electrodes, np.zeros((0, 3))
    grid = lines.table("topography point")
    points = grid.with_blanks(range(grid.width))
    if points.shape[1] < 2 or not np.isfinite(points).all():
        raise InputError(f"{lines.place}: the topography needs x and a height in each row.")
    given, heights = points[np.argsort(points[:, 0]), :2].T
    level = _level(given, heights) if flag == ALONG_THE_SURFACE else given
    distances = given[0] + np.r_[0, np.cumsum(np.hypot(np.diff(level), np.diff(heights)))]
    # A conventional array's x is that of the tape on the ground.
    scale = distances if along or not general else given
    x = electrodes[:, 0] + np.interp(electrodes[:, 0], scale, level - scale)
    z = electrodes[:, 2] + (0 if electrodes[:, 2].max() > 0 else np.interp(x, level, heights))
    return _in_section(x, z), _in_section(level, heights)


def _in_section(x: np.ndarray, z: np.ndarray | float) -> np.ndarray:
    return np.column_stack(np.broadcast_arrays(x, 0.0, z))


def _level(distances: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Horizontal places, from distances along the slope."""
    return distances[0] + np.r_[0, np.cumsum(np.sqrt(np.maximum(np.diff(distances) ** 2 - np.diff(heights) ** 2, 0)))]

"""Res2DInv's files: the conventional arrays, the general one, and boreholes."""

from dataclasses import dataclass, field, replace

import numpy as np

from dirgnm.data.numbers import kind_of
from dirgnm.data.request import IncompleteError
from dirgnm.data.units import factor_of
from dirgnm.errors import InputError
from dirgnm.resistivity.halfspace import factors
from dirgnm.resistivity.lines import Lines
from dirgnm.resistivity.rows import Rows, grid_of, is_remote
from dirgnm.resistivity.survey import StatedWater, Survey
from dirgnm.resistivity.tables import placed

FAR = 1e38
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
WITH_SEPARATION, GENERAL, BOREHOLES = (3, 6, 7), (11, 15), (12, 13)
ALONG_THE_SURFACE, AFLOAT = 2, 2  # a type of x, and a flag for water
USED = {"4": [0, 1, 2, 3], "3": [0, 2, 3], "2": [0, 2]}  # which of a, b, m, n a row of so many electrodes has


@dataclass
class Header:
    """What the lines above the readings say of them, in the files of Res2DInv and of Res3DInv."""

    count: int = 0
    resistances: bool = False
    ip: str | None = None  # the title of its column; "" if it is of no use
    windows: np.ndarray = field(default_factory=lambda: np.zeros(0))  # the lengths of several
    errors: bool = False
    times: list[float] = field(default_factory=list)  # of the surveys of a time sequence, in seconds

    def read_polarisation(self, lines: Lines) -> None:
        """Read the three lines that describe it."""
        name, unit, timing = (lines.words("the description of the IP data") for _ in range(3))
        self.ip = "" if "metal" in name[0].lower() else f"ip ({unit[0]})"
        if len(timing) > 4 and all(kind_of(word) == "number" for word in timing):  # a count, a delay, lengths, 2 times
            self.windows = np.array([float(word.replace(",", ".")) for word in timing[2:-2]])

    def read_options(self, lines: Lines) -> None:
        """Read the titled blocks that may come before the readings: of errors, and of a time sequence."""
        while lines.is_text():
            title = " ".join(lines.peek()).lower()
            if title.startswith("error"):
                self.errors = True
                lines.skip_text()
                lines.count("the type of error")
            elif title.startswith("time"):
                lines.skip_text()
                count, self.times = lines.count("the number of time sections"), [0.0]
                lines.take("the title of the unit of time")
                unit = factor_of(lines.words("the unit of time")[0], "time")
                for _ in range(count - 1):
                    lines.skip_text()
                    self.times.append(self.times[-1] + lines.numbers("a time interval")[0] * (unit or np.nan))
            else:
                lines.numbers("a reading")

    def titles(self, survey: int) -> list[str]:
        """Return the titles of the values in a row, with only those of one `survey` of a time sequence."""
        count = max(len(self.times), 1)
        value = ["r" if self.resistances else "rhoa", "std"][: 1 + self.errors]
        ip = [] if self.ip is None else [self.ip, self.ip and "ip error"][: 1 + self.errors]
        if self.ip and len(self.windows):
            ip = [self.ip.replace("ip", f"ip{number}") for number in range(1, len(self.windows) + 1)]
        return [title * (each == survey) for group in (value, ip) for each in range(count) for title in group]

    def surveys(self, lines: Lines, cells: dict[int, list[str]], leading: int) -> list[Rows]:
        """Return the rows of each survey, whose values come after so many `leading` cells."""
        found = []
        for survey in range(max(len(self.times), 1)):
            titles = [""] * leading + self.titles(survey)
            short = [number for number, row in cells.items() if len(row) < len(titles)]
            faults = {number: f"{lines.label}, line {number}: the reading lacks a value." for number in short}
            titles += [f"tm{number}" for number in range(1, len(self.windows) + 1)]
            lengths = [f"{each:e}".replace(".", lines.decimal) for each in self.windows]
            whole = {number: row[: len(titles) - len(lengths)] + lengths for number, row in cells.items()}
            found.append(Rows(replace(grid_of(lines.label, titles, whole, lines.decimal), faults=faults)))
        return found


def is_res2dinv(lines: Lines) -> bool:
    """Whether the text after a title begins with a spacing, a whole number, and another or a title."""
    third = lines.is_count(2) or "remote" in " ".join(lines.peek(2)).lower()
    return len(lines.peek()) == 1 and not lines.is_text() and lines.is_count(1) and third


def read_res2dinv(lines: Lines) -> list[Survey]:
    """The surveys in a text of this format after its title, as resistances."""
    spacing, kind = lines.numbers("the electrode spacing")[0], lines.count("the array's number")
    if kind not in (*ARRAYS, *GENERAL, *BOREHOLES):
        raise InputError(f"{lines.label} has Res2DInv's array {kind}, which is not read. Export it as a general array.")
    header, linear = Header(resistances=kind == BOREHOLES[1]), False
    if kind in GENERAL:
        lines.count("the kind of array")
        lines.skip_text()
        header.resistances = lines.count("the type of measurement") == 1
        if "geometric" in " ".join(lines.peek()).lower():
            lines.skip_text()
            linear = lines.count("the type of geometric factor") == 1
    remote, exact = _remote_electrodes(lines)
    header.count, location = lines.count("the number of readings"), lines.numbers("the type of x location")[0]
    if lines.count("the flag for IP data"):
        header.read_polarisation(lines)
    while kind in BOREHOLES and lines.words("the title 'Measured data'")[0].lower() != "measured":
        pass  # the lists of electrodes, which each reading repeats
    header.read_options(lines)
    cells = reading_cells(lines, header.count, general=kind not in ARRAYS)
    leading = 8 if kind not in ARRAYS else 3 if kind in WITH_SEPARATION else 2
    (topography, type_of_x), (water, afloat), doubts = _topography(lines), _water(lines), lines.rest()
    surveys = []
    for number, rows in enumerate(header.surveys(lines, cells, leading)):
        given = np.column_stack([rows.numbers(column) for column in range(leading)])
        if kind in ARRAYS:
            positions = _in_section(_conventional(given, kind, location, spacing), 0)
        else:
            positions = _in_section(given[:, ::2], given[:, 1::2] * (-1 if kind in BOREHOLES else 1))
        rows.doubts += doubts
        (survey,) = placed(rows, positions, water=water)
        survey = _as_resistances(survey, remote, exact, linear, kind in BOREHOLES)
        assert survey.electrodes is not None
        along = kind in GENERAL and location == ALONG_THE_SURFACE
        electrodes, surface = _with_heights(survey.electrodes, topography, type_of_x, along, kind not in ARRAYS)
        if water and afloat:
            electrodes[:, 2] = water.level
        time = header.times[number] if header.times and np.isfinite(header.times).all() else None
        surveys.append(replace(survey, electrodes=electrodes, topography=surface, time=time))
    return surveys


def reading_cells(lines: Lines, count: int, general: bool) -> dict[int, list[str]]:
    """Return the cells of so many readings, by their lines. Those of a `general` array get all four electrodes."""
    cells = {}
    for row in range(count):
        words = lines.words(f"reading {row + 1} of {count}")
        if general:
            used = USED.get(words[0].partition(".")[0])
            words = with_four(words[1:], used) if used else []
        cells[lines.number] = words
    if cells and not lines.peek() and len(words) < max(map(len, cells.values())):
        raise IncompleteError(f"{lines.place}: the last reading lacks a value.")
    return cells


def with_four(words: list[str], used: list[int]) -> list[str]:
    """Return a row that has two coordinates for the `used` ones of a, b, m, n, with the others at infinity."""
    pairs = {which: words[2 * place : 2 * place + 2] for place, which in enumerate(used)}
    return [word for which in range(4) for word in pairs.get(which, [f"{FAR:g}", "0"])] + words[2 * len(used) :]


def _remote_electrodes(lines: Lines) -> tuple[list[np.ndarray], bool]:
    """The x, y and z of b and perhaps of n, and whether the geometric factors have allowed for them."""
    places, exact = [], False
    while lines.is_text():
        title = lines.take("a line of text").lower()
        exact |= "exact" in title
        if "location" in title:
            places.append(lines.numbers("the place of a remote electrode", 3)[:3])
    return places, exact


def _conventional(given: np.ndarray, kind: int, location: float, spacing: float) -> np.ndarray:
    """The x of a, b, m and n, from the rows' x, dipole length and separation."""
    shape = np.array([ARRAYS[kind](separation) for separation in given[:, -1]], dtype=float)
    remote, x = shape == FAR, given[:, 1:2] * np.where(shape == FAR, 0, shape)
    x += given[:, :1] - (x.max(axis=1, keepdims=True) / 2 if location == 1 else 0)
    # Separations such as 4/3 are written rounded, which would make two electrodes of one.
    grid = np.round(x / spacing * 4) * spacing / 4 if spacing > 0 else x
    return np.where(remote, FAR, np.where(np.abs(grid - x) < 0.03 * spacing, grid, x))


def _as_resistances(survey: Survey, remote: list[np.ndarray], exact: bool, linear: bool, buried: bool) -> Survey:
    """Also with the `remote` electrodes. A section has no room beside it, so they are turned into line with it."""
    assert survey.electrodes is not None
    electrodes, quadrupoles = survey.electrodes, survey.quadrupoles.copy()
    middle = (electrodes[:, 0].min() + electrodes[:, 0].max()) / 2
    for column, (x, y, _) in zip((1, 3), remote, strict=False):
        distance = np.hypot(x - middle, y)
        if not is_remote(np.array([x, y])).any() and distance > np.ptp(survey.electrodes[:, 0]) / 2:
            electrodes = np.vstack([electrodes, [middle + np.copysign(distance, x - middle), 0, 0]])
            quadrupoles[quadrupoles[:, column] == 0, column] = len(electrodes)
    values = survey.values
    if survey.apparent:
        # Res2DInv goes by horizontal distances unless told otherwise, but electrodes above each other have none.
        level = not (linear or buried) and len(np.unique(electrodes[:, 0])) == len(electrodes)
        places, depths = electrodes * [1, 1, not level], -electrodes[:, 2] if buried else None
        with np.errstate(all="ignore"):
            values = values / factors(places, quadrupoles if exact else survey.quadrupoles, depths)
    values = np.where(values == 0, np.nan, values)
    return replace(survey, quadrupoles=quadrupoles, values=values, apparent=False, electrodes=electrodes)


def _topography(lines: Lines) -> tuple[np.ndarray, int]:
    """The x and the height of the points of a separate list, and the type of its x."""
    if lines.is_text() and lines.peek()[0].lower().startswith("topo"):
        lines.take("the title of the topography")
    flag = lines.count("the flag for topography") if lines.peek() in (["0"], ["1"], ["2"]) else 0
    if not flag:
        return np.zeros((0, 2)), 0
    grid = lines.table("topography point")
    points = grid.with_blanks(range(grid.width))
    if points.shape[1] < 2 or not np.isfinite(points).all():
        raise InputError(f"{lines.place}: the topography needs x and a height in each row.")
    if lines.is_count():
        lines.count("the number of the point at the first electrode")
    return points[np.argsort(points[:, 0]), :2], flag


def _water(lines: Lines) -> tuple[StatedWater | None, bool]:
    """The water of a footer without fixed regions, and whether the electrodes float on it."""
    footer = [lines.peek(ahead) for ahead in range(6)]
    is_numbers = all(len(words) == 1 and kind_of(words[0]) == "number" for words in footer)
    if not is_numbers or footer[0] != ["0"] or footer[1] not in (["1"], ["2"]):
        return None, False
    _, flag, resistivity, _, _, level = (float(lines.numbers("the water")[0]) for _ in footer)  # with its two ends
    if not resistivity > 0:
        raise InputError(f"{lines.label}: the water's resistivity must be positive, not {resistivity:g}.")
    if lines.is_count():
        lines.count("the type of geometric factor")
    return StatedWater(level, resistivity), flag == AFLOAT


def _with_heights(
    electrodes: np.ndarray, topography: np.ndarray, type_of_x: int, along: bool, general: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The electrodes at their true x and height, and the points of the `topography`."""
    if not len(topography):
        x, z = electrodes[:, 0], electrodes[:, 2]
        on_a_tape = along and np.all(np.diff(x) > 0)
        return _in_section(_level(x, z), z) if on_a_tape else electrodes.copy(), np.zeros((0, 3))
    given, heights = topography.T
    level = _level(given, heights) if type_of_x == ALONG_THE_SURFACE else given
    distances = given[0] + np.r_[0, np.cumsum(np.hypot(np.diff(level), np.diff(heights)))]
    # A conventional array's x is that of the tape on the ground.
    scale = distances if along or not general else given
    x = electrodes[:, 0] + np.interp(electrodes[:, 0], scale, level - scale)
    z = electrodes[:, 2] + (0 if electrodes[:, 2].max() > 0 else np.interp(x, level, heights))
    return _in_section(x, z), _in_section(level, heights)


def _in_section(x: np.ndarray, z: np.ndarray | float) -> np.ndarray:
    return np.stack(np.broadcast_arrays(x, 0.0, z), axis=-1)


def _level(distances: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Horizontal places, from distances along the slope."""
    return distances[0] + np.r_[0, np.cumsum(np.sqrt(np.maximum(np.diff(distances) ** 2 - np.diff(heights) ** 2, 0)))]

"""Res2DInv's files: the conventional arrays, the general one, and boreholes."""

from dataclasses import dataclass, field, replace

import numpy as np

from dirgnm.data.numbers import kind_of
from dirgnm.data.request import IncompleteError
from dirgnm.data.units import factor_of
from dirgnm.errors import InputError
from dirgnm.resistivity.columns import could_be_errors
from dirgnm.resistivity.halfspace import factors
from dirgnm.resistivity.lines import Lines, unread
from dirgnm.resistivity.rows import Rows, grid_of, is_remote
from dirgnm.resistivity.survey import StatedWater, Survey
from dirgnm.resistivity.tables import placed

FAR = 1e38
SLIGHT = 0.02  # of a resistivity
STEADIER = 3  # the ratio of two columns' spreads that tells which is a share of the readings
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
        found, width = [], max(map(len, cells.values()), default=0)
        lengths = [f"{each:e}".replace(".", lines.decimal) for each in self.windows]
        for survey in range(max(len(self.times), 1)):
            titles = [""] * leading + self.titles(survey)
            short = [number for number, row in cells.items() if len(row) < len(titles) - (titles[-1] == "ip error")]
            faults = {number: f"{lines.label}, line {number}: the reading lacks a value." for number in short}
            titles += [f"value {column - leading + 1}" for column in range(len(titles), width)]
            whole = {number: row + [""] * (len(titles) - len(row)) + lengths for number, row in cells.items()}
            titles += [f"tm{number}" for number in range(1, len(lengths) + 1)]
            found.append(rows := Rows(replace(grid_of(lines.label, titles, whole, lines.decimal), faults=faults)))
            if self.errors and self.ip is not None and not self.times and not lengths:
                _tell_error_from_ip(rows, leading)
        return found


def _tell_error_from_ip(rows: Rows, first: int) -> None:
    """Programs write them in either order after the value, which is in the column `first`. pyGIMLi reads the IP first.

    Where both could be errors, that order holds unless the other column keeps far more nearly to a share of the value.
    """
    values, *others = (Rows(rows.grid).optional(first + each) for each in range(3))
    could = [could_be_errors(each, values) for each in others]
    with np.errstate(all="ignore"):
        shares = [np.log(np.abs(each / values)) for each in others]
    spreads = [np.std(known) if len(known := each[np.isfinite(each)]) else np.inf for each in shares]
    if not (error_first := could[0] and (not could[1] or STEADIER * spreads[0] < spreads[1])):
        titles = list(rows.grid.header or ())
        titles[first + 1 : first + 3] = titles[first + 2], titles[first + 1]
        rows.grid = replace(rows.grid, header=titles)
    if could[0] == could[1]:
        order = "its error, then the IP" if error_first else "the IP, then its error"
        rows.doubts.append(f"The columns after a reading's value were taken for {order}. Programs differ in this.")


def is_res2dinv(lines: Lines) -> bool:
    """Whether the text after a title begins with a spacing, a whole number, and another or a title."""
    third = lines.is_count(2) or "remote" in " ".join(lines.peek(2)).lower()
    return len(lines.peek()) == 1 and not lines.is_text() and lines.is_count(1) and third


def read_res2dinv(lines: Lines) -> list[Survey]:
    """The surveys in a text of this format after its title, as resistances."""
    spacing, kind = lines.numbers("the electrode spacing")[0], lines.count("the array's number")
    if kind not in (*ARRAYS, *GENERAL, *BOREHOLES):
        raise InputError(f"{lines.label} has Res2DInv's array {kind}, which is not read. Export it as a general array.")
    header, linear = Header(resistances=kind == BOREHOLES[1]), None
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
    (topography, type_of_x), doubts = _topography(lines), _map_coordinates(lines)
    water, afloat = _water(lines, header.resistances, doubts)
    doubts += lines.rest()
    surveys = []
    for number, rows in enumerate(header.surveys(lines, cells, leading)):
        given = np.column_stack([rows.numbers(column) for column in range(leading)])
        if kind in ARRAYS:
            positions = _in_section(_conventional(given, kind, location, spacing), 0)
        else:
            positions = _in_section(given[:, ::2], given[:, 1::2] * (-1 if kind in BOREHOLES else 1))
        rows.doubts += doubts
        (survey,) = placed(rows, positions, water=water)
        assert survey.electrodes is not None
        along = kind in GENERAL and location == ALONG_THE_SURFACE
        electrodes, surface = _with_heights(survey.electrodes, topography, type_of_x, along, kind not in ARRAYS)
        if water and afloat:
            electrodes[:, 2] = water.level
        # Res2DInv goes by horizontal distances unless told otherwise, but electrodes above each other have none.
        level = len(np.unique(survey.electrodes[:, 0])) == len(electrodes) and kind not in BOREHOLES
        nominal = electrodes if linear else survey.electrodes * [1, 1, not level]
        if survey.apparent and linear is None and level and not along:
            survey = survey.with_doubts(*_about_the_slope(survey.electrodes))
        survey = _as_resistances(replace(survey, electrodes=electrodes), nominal, remote, exact, kind in BOREHOLES)
        assert survey.electrodes is not None
        if len(surface):
            added = survey.electrodes[len(electrodes) :]
            added[:, 2] = np.interp(added[:, 0], surface[:, 0], surface[:, 2])
        time = header.times[number] if header.times and np.isfinite(header.times).all() else None
        surveys.append(replace(survey, topography=surface, time=time))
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


def _as_resistances(survey: Survey, nominal: np.ndarray, remote: list[np.ndarray], exact: bool, buried: bool) -> Survey:
    """By the geometric factors of the `nominal` places.

    A section has no room beside it for the `remote` electrodes, so they are turned into line, level with its end.
    """
    assert survey.electrodes is not None
    electrodes, quadrupoles = survey.electrodes, survey.quadrupoles.copy()
    ends = np.array([nominal[:, 0].argmin(), nominal[:, 0].argmax()])
    middle, half = nominal[ends, 0].mean(), np.ptp(nominal[:, 0]) / 2
    for column, (x, y, _) in zip((1, 3), remote, strict=False):
        if not is_remote(np.array([x, y])).any() and (distance := np.hypot(x - middle, y)) > half:
            end, beyond = ends[int(x >= middle)], np.array([np.copysign(distance - half, x - middle), 0, 0])
            electrodes, nominal = (np.vstack([each, each[end] + beyond]) for each in (electrodes, nominal))
            quadrupoles[quadrupoles[:, column] == 0, column] = len(electrodes)
    values, depths = survey.values, -nominal[:, 2] if buried else None
    if survey.apparent:
        with np.errstate(all="ignore"):
            values = values / factors(nominal, quadrupoles if exact else survey.quadrupoles, depths)
    values = np.where(values == 0, np.nan, values)
    return replace(survey, quadrupoles=quadrupoles, values=values, apparent=False, electrodes=electrodes)


def _about_the_slope(electrodes: np.ndarray) -> list[str]:
    """A doubt, if it matters which distances a file's geometric factors have."""
    excess = np.linalg.norm(np.diff(electrodes, axis=0), axis=1).sum() / np.ptp(electrodes[:, 0]) - 1
    taken = "The apparent resistivities were taken to have the geometric factors of horizontal distances."
    otherwise = f"If theirs are along the ground, every resistivity is about {excess:.0%} too high: export resistances."
    return [f"{taken} {otherwise}"] if excess > SLIGHT else []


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


def _map_coordinates(lines: Lines) -> list[str]:
    """Pass over the line's places on a map, and return the doubt about them."""
    if [word.lower() for word in lines.peek()[:1]] != ["global"]:
        return []
    lines.take("the title of the coordinates")
    first = lines.number
    while len(lines.peek()) > 1 or (lines.is_count() and lines.peek() != ["0"] and lines.number <= first + 1):
        lines.take("a point on the map")
    return [unread(lines.label, [first, lines.number])]


def _water(lines: Lines, resistances: bool, doubts: list[str]) -> tuple[StatedWater | None, bool]:
    """The water of a footer without fixed regions, and whether the electrodes float on it.

    Its chargeability may follow its resistivity, and its two ends have one line or two.
    """
    footer = [lines.peek(ahead) for ahead in range(5 if len(lines.peek(3)) == 2 else 6)]
    is_numbers = all(words and all(kind_of(word) == "number" for word in words) for words in footer)
    if not is_numbers or footer[0] != ["0"] or footer[1] not in (["1"], ["2"]):
        return None, False
    _, flag, resistivity, *_, level = (float(lines.numbers("the water")[0]) for _ in footer)
    if not resistivity > 0:
        raise InputError(f"{lines.label}: the water's resistivity must be positive, not {resistivity:g}.")
    at_the_surface = lines.is_count() and lines.count("the type of geometric factor") == 1
    if not (resistances or at_the_surface or flag == AFLOAT):
        doubts.append(
            "The apparent resistivities were taken to have the geometric factors of electrodes on dry ground."
        )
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

"""What a log's name, notes and titles say of its instrument: is it a barometer, is it vented, and which way is up."""

import re
from pathlib import Path

from dirgnm.aquifer import columns
from dirgnm.data.grid import Grid
from dirgnm.data.logger_notes import places_in
from dirgnm.data.units import name_and_unit

_BAROMETER = re.compile(r"(?<![a-z])baro(meter|metric|logger|diver|troll)?(?![a-z])", re.I)
_COMPENSATED = re.compile(r"(?<!un)(compensated|corrected)|baro.?merge|baro.?(comp|corr)", re.I)
_DEVICE = re.compile(r"^(?:device(?: model)?|instrument type) *[=,; ](.*)", re.I | re.M)
_UNVENTED = re.compile(r"(non-?|un)vented|(pres|pctd)\(a\)|rugged troll", re.I)
_VENTED = re.compile(r"\bvented|(pres|pctd)\(g\)|(level|aqua) ?vent", re.I)
_SOLINST_OR_DIVER = re.compile(r"^(data file for datalogger|serial.number:?(,.*)?\n\d|instrument type =)", re.I | re.M)
_IN_SITU = re.compile(r"troll\b|win-?situ|vusitu", re.I)
_RAW = ("level", "depth", *columns.LOG["pressure"], *columns.LOG["value"])  # titles that a transducer's own values have


def names_a_barometer(name: str) -> bool:
    """Whether this is the likes of `baro_2.xle`, and not of `P1_baro_corrected.csv`."""
    return bool(_BAROMETER.search(name)) and not _COMPENSATED.search(name)


def is_barometer(grid: Grid) -> bool:
    """Whether the file's name, or the logger's place or type, says that it logs the air."""
    stem = Path(grid.label).stem
    names = [stem, *places_in(grid.notes), *_DEVICE.findall(grid.notes)]
    return any(map(names_a_barometer, names)) and not _COMPENSATED.search(stem)


def is_vented(grid: Grid, column: int) -> bool | None:
    """Whether a column's values are free of the air's weight on the sensor. None if the file does not tell."""
    name, unit = name_and_unit(grid.title(column))
    if name in columns.ABSOLUTE or unit.lower() == "psia":
        return False
    if name in columns.GAUGE or unit.lower() == "psig" or _COMPENSATED.search(Path(grid.label).stem + grid.notes):
        return True
    if _UNVENTED.search(grid.notes):
        return False
    if _VENTED.search(grid.notes) or name not in _RAW:
        return True
    return False if is_solinst_or_diver(grid) else None


def is_bare_depth(title: str) -> bool:
    """Whether a title leaves open if it is the depth to the water, or that of the sensor below it."""
    name = name_and_unit(title)[0]
    return "depth" in name.split() and not any(each in name for each in (*columns.TO_WATER, *columns.GAUGE))


def is_solinst_or_diver(grid: Grid) -> bool:
    """Whether one of those makers' software wrote the file. Their loggers are unvented, unless they say otherwise."""
    return bool(_SOLINST_OR_DIVER.search(grid.notes))


def is_in_situ(grid: Grid) -> bool:
    """Whether In-Situ's software wrote the file. Its `Depth` is that of the sensor."""
    return bool(_IN_SITU.search(grid.notes))

"""The units in the titles of a hydrogeologist's tables, as factors to metres and seconds."""

import re

from dirgnm.data.names import unit_of, without_unit
from dirgnm.errors import InputError

LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 1e-3, "ft": 0.3048, "feet": 0.3048, "in": 0.0254}
DURATIONS = {"s": 1.0, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600}
DURATIONS |= {"d": 86_400, "day": 86_400}
VOLUMES = {"m3": 1.0, "l": 1e-3, "ft3": 0.3048**3, "gal": 3.785411784e-3}
ABBREVIATED = {"gpm": "gal/min", "gpd": "gal/d", "cfs": "ft3/s", "lps": "l/s", "lpm": "l/min"}
_LENGTH = "|".join(LENGTHS)
_DURATION = "|".join(DURATIONS)
_JOINED = re.compile(rf"(.+?)[ _/]+({_LENGTH}|(?:{_DURATION})s?|{'|'.join(ABBREVIATED)}|(?:m3|l)[_/]?(?:{_DURATION}))")


def name_and_unit(title: str) -> tuple[str, str]:
    """Of the likes of `Drawdown (m)` and `time_min`."""
    name, unit = without_unit(title), unit_of(title)
    if not unit and (joined := _JOINED.fullmatch(name)):
        name, unit = joined.groups()
    return name.replace("_", " "), unit


def metres(title: str, place: str) -> float:
    """A datum may follow the unit, as in `m asl`."""
    unit = name_and_unit(title)[1]
    found = re.match(rf"({_LENGTH})(?:\b|a\.?s\.?l|amsl|bgl|btoc|aod)|(m)et[er]+s?\b", unit or "m")
    return _known(found and LENGTHS[found[1] or found[2]], title, place, "m, cm, mm or ft")


def seconds(title: str, place: str) -> float:
    unit = name_and_unit(title)[1]
    return _known(_duration(unit), title, place, "s, min, h or d") if unit else 1


def cubic_metres_a_second(title: str, place: str) -> float:
    unit = name_and_unit(title)[1].replace("^", "") or "m3/s"
    found = re.fullmatch(r"(m3|l|ft3|gal) ?[_/]? ?([a-z]+)(?:[-−]1)?", ABBREVIATED.get(unit, unit))
    duration = found and _duration(found[2])
    return _known(found and duration and VOLUMES[found[1]] / duration, title, place, "m3/s, m3/h, m3/d, l/s or gpm")


def _duration(unit: str) -> float | None:
    return DURATIONS.get(unit) or (DURATIONS.get(unit.removesuffix("s")) if len(unit) > 2 else None)


def _known(factor: float | None, title: str, place: str, known: str) -> float:
    if not factor:
        raise InputError(f"{place}: the unit of the column {title.strip()[:40]!r} is unknown. Use {known}.")
    return factor

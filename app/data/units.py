"""The one reader of units: from a column's title, such as `R (mΩ)` or `time_min`, to a factor to SI."""

import math
import re
import unicodedata
from typing import Literal

from dirgnm.data.names import clean, fold
from dirgnm.errors import InputError

Quantity = Literal[
    "length", "head", "time", "rate", "voltage", "current", "resistance", "resistivity", "angle", "chargeability"
]

DAY, YEAR = 86_400, 365 * 86_400
RATIOS = {"%": 0.01, "percent": 0.01, "pct": 0.01, "‰": 1e-3, "1": 1.0, "-": 1.0, "rel": 1.0, "fraction": 1.0}
FOOT, GALLON = 0.3048, 3.785411784e-3
_WATER = 9806.65  # pascals under a metre of fresh water

# Spellings are in lower case, without blanks, and in the singular.
_LENGTHS = {"m": 1, "meter": 1, "metre": 1, "km": 1e3, "cm": 0.01, "mm": 1e-3, "ft": FOOT, "feet": FOOT, "in": 0.0254}
_PRESSURES = {"pa": 1, "hpa": 100, "kpa": 1e3, "mbar": 100, "bar": 1e5, "psi": 6894.757}
_PRESSURES |= {"mb": 100, "millibar": 100, "psia": 6894.757, "psig": 6894.757, "mmhg": 133.3224, "inhg": 3386.389}
_TIMES = {"ns": 1e-9, "us": 1e-6, "μs": 1e-6, "ms": 1e-3, "msec": 1e-3, "s": 1, "sec": 1, "second": 1}
_TIMES |= {"min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600, "d": DAY, "day": DAY}
_VOLUMES = {"m3": 1, "l": 1e-3, "ft3": FOOT**3, "gal": GALLON}
_RATES = {
    f"{volume}{per}{time}{power}": cubic_metres / seconds
    for volume, cubic_metres in _VOLUMES.items()
    for time, seconds in _TIMES.items()
    for per, power in (("/", ""), ("_", ""), ("", ""), ("", "-1"))
}
_RATES |= {"gpm": _RATES["gal/min"], "gpd": _RATES["gal/d"], "cfs": _RATES["ft3/s"]}
_RATES |= {"lps": _RATES["l/s"], "lpm": _RATES["l/min"]}
_PREFIXES = {"": 1, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3}


def _prefixed(*units: str) -> dict[str, float]:
    return {prefix + unit: factor for prefix, factor in _PREFIXES.items() for unit in units}


_FACTORS: dict[Quantity, dict[str, float]] = {
    "length": _LENGTHS,
    "head": _LENGTHS | {unit: pascals / _WATER for unit, pascals in _PRESSURES.items()},
    "time": _TIMES,
    "rate": _RATES,
    "voltage": _prefixed("v", "volt"),
    "current": _prefixed("a", "amp", "ampere"),
    "resistance": _prefixed("ω", "ohm", "v/a") | {"mv/ma": 1, "o": 1},
    "resistivity": _prefixed("ωm", "ohmm") | {"om": 1, "ωcm": 0.01, "ohmcm": 0.01, "ωft": FOOT, "ohmft": FOOT},
    "angle": {"rad": 1, "mrad": 1e-3, "deg": math.pi / 180, "degree": math.pi / 180, "°": math.pi / 180},
    "chargeability": {"v/v": 1, "mv/v": 1e-3},
}
_ADVICE = {"length": "m, cm, mm or ft", "head": "m, cm, ft, kPa or psi", "time": "s, min, h or d"}
_ADVICE |= {"rate": "m3/s, m3/h, m3/d, l/s or gpm"}
_BRACKETED = re.compile(r"(.*?)[\s_]*(?:\(([^()]*)\)|\[([^\[\]]*)\])|(.*?)\s+/\s*(\S+)|(\w+) ?(%)|(err)/(1)")
_AFTER_COMMA = re.compile(r"([^,(]+), ([^(]+?) ?\((?:LGR|LBL).*\)|(Date Time|Time)(?:,| -) (GMT.*)", re.I)  # HOBO's
_CHANNEL_NUMBER = re.compile(r"^Ch: ?\d+ - |(?<=\)) \(\d{4,}\)$")  # HOBO's, and In-Situ's serial number after a unit
_DATUM = re.compile(r"(m|cm|mm|ft|feet|met[er]+s?|in(?= ?h2o))(?:\b.*|a\.?s\.?l.*|amsl|bgl|btoc|aod|h2o)")
_MEGA_OHM = re.compile(r"M ?(Ω|[Oo]hm|OHM)")


def name_and_unit(title: str) -> tuple[str, str]:
    """A title's name in lower case, with blanks for underscores, and its unit as written, or "".

    The unit is in brackets, as in `Drawdown (m)`, or is a known one at the end, as in `u/mV` and `time_min`.
    """
    text = _CHANNEL_NUMBER.sub("", unicodedata.normalize("NFKC", clean(title)))
    name, unit = text, ""
    if found := _AFTER_COMMA.fullmatch(text) or _BRACKETED.fullmatch(text):
        name, unit = (part for part in found.groups() if part is not None)
    elif fold(text) not in ("rho a", "rho_a"):  # that is no ampere
        for gap in re.finditer(r"(?<=.)[ _/,]+", text):
            if is_unit(text[gap.end() :]):
                name, unit = text[: gap.start()], text[gap.end() :]
                break
    return fold(name).replace("_", " "), unit.strip()


def is_unit(text: str) -> bool:
    """Whether this is a unit that is known, of any quantity."""
    return text in ("%", "percent", "pct") or any(_look_up(text, factors) for factors in _FACTORS.values())


def factor_of(unit: str, quantity: Quantity) -> float | None:
    """What turns a value in `unit` into SI, or a head into metres of water: 1 for "", and None for an unknown unit.

    Letter case counts only where it tells mΩ from MΩ.
    """
    if not unit:
        return 1.0
    if quantity in ("length", "head") and (height := _DATUM.fullmatch(fold(unit))):  # as in `m asl`
        unit = height[1]
    if mega := _MEGA_OHM.match(unit):
        plain = None if mega[1] == "OHM" else factor_of(unit[1:], quantity)  # capitals may stand for either
        return plain and 1e6 * plain
    return _look_up(unit, _FACTORS[quantity])


def time_unit(seconds: float) -> tuple[str, float]:
    """The unit in which to show times of up to so many `seconds`, with its own seconds."""
    unit = "d" if seconds >= DAY else "min" if seconds >= 600 else "s"
    return unit, _TIMES[unit]


def column_factor(title: str, quantity: Quantity, place: str) -> float:
    """The factor to SI of the column with this title. An unknown unit is an `InputError` that names `place`."""
    factor = factor_of(name_and_unit(title)[1], quantity)
    if factor is None:
        advice = _ADVICE.get(quantity, "V, mV, A, mA, Ω, mΩ, kΩ or Ω m")
        raise InputError(f"{place}: the unit of the column {title.strip()[:40]!r} is unknown. Use {advice}.")
    return factor


def _look_up(unit: str, factors: dict[str, float]) -> float | None:
    spelling = re.sub(r"[ ^.*·⋅]|[-−](?!1)", "", fold(unit)).replace("−", "-")
    return factors.get(spelling) or (factors.get(spelling.removesuffix("s")) if len(spelling) > 2 else None)

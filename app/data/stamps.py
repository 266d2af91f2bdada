"""What one cell or file name says of a time, with every reading that it allows.

Nothing is decided here. `times.py` chooses among the readings, for a whole column at once.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache
from math import inf, isnan, nan

import numpy as np

from dirgnm.data.numbers import MISSING

BLANK, UNREADABLE, NUMBER, CLOCK, DATE = range(5)
ORDERS = ("dmy", "mdy", "ymd")
STAMP = np.dtype(
    [
        ("form", "u1"),  # one of the five above
        *((order, "f4") for order in ORDERS),  # the days since 1970 in that order; NaN where it makes no date
        ("dotted", "?"),  # as in 01.02.2024
        ("short", "?"),  # the year has two digits; or a clock without a date has two fields, as in 12:30
        ("value", "f8"),  # the number, or the seconds since midnight
        ("offset", "f4"),  # the zone's seconds ahead of UTC; NaN for none, and infinite for an unknown one
        ("digits", "i4"),  # a clock without colons as a number, since it may be a counter; else −1
    ]
)

# Hours ahead of UTC. Names with several meanings, such as BST, CST and IST, are left out.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2}
_ZONES |= {"eest": 3, "jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_ZONES |= {"edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}
_MONTHS = (
    *("jan(?:uary?)?", "feb(?:ruary?)?", "mar(?:ch)?|märz?|mrz", "apr(?:il)?", "ma[iy]", "jun[ei]?", "jul[iy]?"),
    *("aug(?:ust)?", "sep(?:t|tember)?", "o[ck]t(?:ober)?", "nov(?:ember)?", "de[cz](?:ember)?"),
)
_MONTH = rf"(?<![a-z])({'|'.join(_MONTHS)})(?![a-z])"
_YEAR, _DAY, _GAP = r"((?:19|20)\d\d)", r"(\d\d?)(?:st|nd|rd|th)?", "[-/._, ]"
# Each gives three fields. The first pattern that makes a date counts.
_DATES = [
    re.compile(rf"(?<!\d)(?:{pattern})")
    for pattern in (
        rf"(?:{_YEAR}[-/._](\d\d?)[-/._](\d\d?)|(\d\d?)[-/._](\d\d?)[-/._]{_YEAR})(?!\d)",
        rf"{_YEAR}(\d\d)(\d\d)(?=(?:\d{{4}}|\d{{6}})?(?!\d))",
        rf"(\d\d)(\d\d){_YEAR}(?!\d)",
        rf"(?:{_YEAR}{_GAP}*{_MONTH}{_GAP}*(\d\d?)|{_DAY}{_GAP}*{_MONTH}{_GAP}*{_YEAR})(?!\d)",
        rf"{_MONTH}{_GAP}*{_DAY}{_GAP}+{_YEAR}(?!\d)",
        rf"(^\d|\d\d)(?:[-/.](\d\d?)[-/.]|{_GAP}*{_MONTH}{_GAP}*)(\d\d)(?![\d:])",
        r"(\d\d)(\d\d)(\d\d)(?=[-_t]\d{6}(?!\d))",
    )
]
_YEAR_LAST = re.compile(r"(?<=\d )(\d\d:\d\d:\d\d(?: [a-z]+)?) (\d{4})$")  # as the command `date` writes it
_HALF = r"(?:\s*([ap])\.?m\b\.?)?"
_CLOCK = re.compile(rf"(?<![\d:])(\d{{1,6}}):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?(?![\d:]){_HALF}")
_BARE_CLOCK = re.compile(
    rf"\.?[ t_-]*(\d\d|\d(?=[-._h]))[-._h]?(\d\d)(?:[-._m]?(\d\d)([.,]\d+|_\d{{3}}(?:\d{{3}})?)?)?(?![\d:]){_HALF}"
)
_ZONE = re.compile(rf"[ _(]*(?:(?:utc|gmt)? ?([+-])(1[0-4]|0?\d)(?::?([03]0|45))?(?!\d)|({'|'.join(_ZONES)})(?![a-z]))")
_NO_DATE = (nan, nan, nan, False, False)
_BARE_NUMBER = np.array([(NUMBER, *_NO_DATE, nan, nan, -1)], dtype=STAMP)
_EPOCH = date(1970, 1, 1).toordinal()


def parse_stamps(texts: Iterable[str], whole: bool = True) -> np.ndarray:
    """A `STAMP` for each text with a date, a clock or both. Unless `whole`, those may stand among other text."""
    return np.array([_stamp(text.strip(), whole) for text in texts], dtype=STAMP)


def number_stamps(numbers: np.ndarray) -> np.ndarray:
    """A `STAMP` for each number, and a blank one for NaN."""
    stamps = _BARE_NUMBER.repeat(len(numbers))
    stamps["form"], stamps["value"] = np.where(np.isfinite(numbers), NUMBER, BLANK), numbers
    return stamps


def zone_in(title: str) -> float:
    """The seconds ahead of UTC that a title such as `Date Time, GMT+02:00` states, or NaN."""
    zones = (_ZONE.match(title.lower(), word.start()) for word in re.finditer("(?<![a-zA-Z])[a-zA-Z]{3}", title))
    return next((_offset(zone) for zone in zones if zone), nan)


def _stamp(text: str, whole: bool) -> tuple:
    if whole and text[4:5] == "-":
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            clock = 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6
            offset = nan if (zone := moment.utcoffset()) is None else zone.total_seconds()
            day = moment.toordinal() - _EPOCH
            return DATE, day, day, day, False, False, clock, offset, -1
    text = text.lower()
    if text in MISSING:
        return BLANK, *_NO_DATE, nan, nan, -1
    if text[0].isalpha():
        text = _YEAR_LAST.sub(r"\2 \1", text)
    word, blank, others = text.partition(" ")
    days, before, after = _split_at_date(word)  # which is quick, since many rows have one date
    days, before, after = (days, before, after + blank + others) if days else _split_at_date(text)
    clock, offset, digits, two_fields, rest = _clock(after, bool(days))
    if days and isnan(clock) and digits < 0:  # the clock comes first, or it is midnight
        clock, offset, digits, _, before = _clock(before, False)
        clock = 0.0 if isnan(clock) else clock
    stray = whole and (isnan(clock) or any(map(str.isdigit, before + rest)))
    if stray or (not days and isnan(clock)):
        return UNREADABLE, *_NO_DATE, nan, nan, -1
    if whole and isnan(offset) and rest[-2:].isalpha():
        offset = inf
    return (DATE, *days, clock, offset, digits) if days else (CLOCK, *_NO_DATE[:4], two_fields, clock, offset, -1)


@lru_cache(maxsize=4096)
def _split_at_date(text: str) -> tuple[tuple, str, str]:
    """The date's fields of a `STAMP`, or none; and the text before and after it."""
    impossible: tuple[tuple, str, str] | None = None
    for pattern in _DATES:
        for found in pattern.finditer(text):
            days = _days(found.groups(), found[0].count(".") == 2)
            parts = days, text[: found.start()], text[found.end() :]
            if not all(map(isnan, days[:3])):
                return parts
            impossible = impossible or parts
    return impossible or ((), "", text)


@lru_cache(maxsize=4096)
def _days(groups: tuple[str | None, ...], dotted: bool) -> tuple:
    fields = [field for field in groups if field]
    days: list[float] = []
    for order in ORDERS:
        day, month, year = (fields[order.index(part)] for part in "dmy")
        try:
            named = (number for number, name in enumerate(_MONTHS, 1) if re.fullmatch(name, month))
            full_year = datetime.strptime(year, "%Y" if len(year) > 2 else "%y").year
            days.append(date(full_year, next(named, 0) or int(month), int(day)).toordinal() - _EPOCH)
        except ValueError:
            days.append(nan)
    short = not any(len(field) == 4 and field.isdigit() for field in fields)
    if not short and (len(fields[0]) == 4 or not all(map(str.isdigit, fields))):
        days = [np.fmax.reduce(days)] * 3  # it says its own order, so it fits a column of any
    return *days, dotted, short


@lru_cache(maxsize=2**17)  # a day's seconds
def _clock(text: str, after_date: bool) -> tuple[float, float, int, bool, str]:
    """The seconds, or NaN; the zone; the digits of a `STAMP`; whether it has two fields; and the other text."""
    bare = _BARE_CLOCK.match(text) if after_date else None
    if not (found := bare or _CLOCK.search(text)):
        return nan, nan, -1, False, text
    hours, minutes, seconds, fraction, half = found.groups("")
    hour = int(hours) % 12 + (12 if half == "p" else 0) if half else int(hours)
    clock = 3600 * hour + 60 * int(minutes) + int(seconds or 0) + float(f"0.{fraction[1:]}")
    if fraction and not seconds:  # only seconds have fractions, so this is mm:ss.s
        clock = 60 * hour + int(minutes) + float(f"0.{fraction[1:]}")
    if after_date and (clock > 86_400 or int(minutes) > 59 or int(seconds or 0) > 59 or (fraction and not seconds)):
        clock = nan
    zone = _ZONE.match(text, found.end())
    if bare and zone and zone[0].startswith("-") and not text.startswith("t"):  # a hyphen before a counter
        zone = None
    digits = int((hours + minutes + seconds)[:9]) if (bare and not text.startswith("t")) or isnan(clock) else -1
    rest = text[: found.start()] + text[(zone or found).end() :]
    return clock, _offset(zone) if zone else nan, digits, not (seconds or fraction or half), rest


def _offset(zone: re.Match[str]) -> float:
    sign, hours, minutes, name = zone.groups("0")
    return 3600 * _ZONES[name] if name in _ZONES else 3600 * int(sign + hours) + 60 * int(sign + minutes)

"""The times in a table, as numbers, clock times or dates."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Literal, NamedTuple

import numpy as np

from dirgnm.aquifer.units import name_and_unit, seconds
from dirgnm.data.grid import Grid
from dirgnm.data.numbers import kind_of
from dirgnm.data.units import DAY
from dirgnm.errors import InputError

_DATE = re.compile(r"(\d{1,4})([-/.]| (?=[a-z]))(\d\d?|[a-z]{3})[a-z]*\2(\d{1,4})\.?")
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*([ap]m)?\s*(?:z|utc|([+-]\d\d):?(\d\d)?)?")
SPREADSHEETS_1970 = 25_569
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

Kind = Literal["elapsed", "clock", "dated"]


class Times(NamedTuple):
    seconds: np.ndarray  # NaN for a blank; a date counts from 1970
    kind: Kind
    unit: float  # of elapsed times in the file


def read_times(grid: Grid, columns: Sequence[int], near: float | None = None) -> Times:
    """From one column, or from a date's and a clock's. `near` is a moment that settles the likes of 03/04/2024."""
    texts = [" ".join(parts).strip().lower() for parts in zip(*map(grid.texts, columns), strict=True)]
    filled = [row for row, text in enumerate(texts) if kind_of(text) != "missing"]
    if len(columns) == 1 and (not filled or kind_of(texts[filled[0]]) == "number"):
        return _numbered(grid.with_blanks(columns)[:, 0], grid.header[columns[0]] if grid.header else "", grid.label)
    found, dates = np.full(len(texts), np.nan), {}
    dated = bool(filled and _DATE.match(texts[filled[0]]))
    for row in filled:
        date = _DATE.match(texts[row])
        rest = texts[row][date.end() :].lstrip(" t_,") or "0:00" if date else texts[row]
        if bool(date) != dated or not (clock := _CLOCK.fullmatch(rest)):
            like = "a date and a time, as in 2024-05-17 14:30:05" if dated else "a number, or a time as in 14:30:05"
            raise InputError(f"{grid.places[row]}: expected {like}, found {texts[row][:40]!r}.")
        found[row] = _seconds_of_day(clock)
        if date:
            dates[row] = date.group(1, 3, 4)
    if dated:
        found[filled] += _days(dates, grid, near)
    return Times(found, "dated" if dated else "clock", 1)


def _numbered(numbers: np.ndarray, title: str, place: str) -> Times:
    """Computers count seconds from 1970, and spreadsheets days from 1900. No test would look like either."""
    unit, known = seconds(title, place), numbers[np.isfinite(numbers)]
    if len(known) and known.min() * unit > 6e8:
        return Times(numbers * unit, "dated", 1)
    if (
        not name_and_unit(title)[1]
        and np.any(known % 1)
        and 3e4 < known.min() < known.max() + 1 < known.min() + 300 < 7e4
    ):
        return Times(np.round((numbers - SPREADSHEETS_1970) * DAY, 2), "dated", 1)
    return Times(numbers * unit, "elapsed", unit)


def past_midnight(times: np.ndarray) -> np.ndarray:
    """For one log's clock times, in their order."""
    return times + DAY * np.r_[0, np.cumsum(np.diff(times) < -DAY / 2)]


def _seconds_of_day(clock: re.Match[str]) -> float:
    hours, minutes, rest, half, zone, zone_minutes = clock.groups()
    whole = int(hours) % 12 + 12 * (half == "pm") if half else int(hours)
    ahead = 60 * int(zone) + int(zone[0] + (zone_minutes or "0")) if zone else 0
    return 60 * (60 * whole + int(minutes) - ahead) + float((rest or "0").replace(",", "."))


def _days(dates: dict[int, tuple[str, ...]], grid: Grid, near: float | None) -> np.ndarray:
    """The day comes first or the month does: whichever makes dates of them all, and the shorter test."""
    orders = [{date: _midnight(date, day_first) for date in set(dates.values())} for day_first in (True, False)]
    best = min(orders, key=lambda order: (np.isnan(list(order.values())).sum(), _span(order, near)))
    for row in (row for row, date in dates.items() if np.isnan(best[date])):
        raise InputError(f"{grid.places[row]}: there is no date {'-'.join(dates[row])}.")
    return np.array([best[date] for date in dates.values()])


def _span(order: dict[tuple[str, ...], float], near: float | None) -> float:
    return float(np.ptp(np.nan_to_num([*order.values(), *([] if near is None else [near])])))


def _midnight(date: tuple[str, ...], day_first: bool) -> float:
    first, month, last = date
    year, day = (first, last) if len(first) > 2 else (last, first)
    if not day_first and len(first) <= 2 and month.isdigit():
        day, month = month, day
    with suppress(ValueError):
        number = int(month) if month.isdigit() else MONTHS.index(month) + 1
        century = 0 if len(year) > 2 else 2000 if int(year) < 70 else 1900
        return datetime(century + int(year), number, int(day), tzinfo=UTC).timestamp()
    return np.nan

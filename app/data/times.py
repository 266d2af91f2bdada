"""The one reader of times, in columns and in the names of files.

A column has one format, which is chosen from all its cells. Times are in seconds. A date counts from 1970, and is
taken as UTC where no zone is stated. What had to be assumed comes back as `doubts`: sentences for the user.
"""

import re
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import PurePath
from typing import Literal

import numpy as np

from dirgnm.data.numbers import NumberReader, kind_of
from dirgnm.data.stamps import BLANK, CLOCK, DATE, NUMBER, ORDERS, STAMP, number_stamps, parse_stamps, zone_in
from dirgnm.data.units import DAY, factor_of, name_and_unit
from dirgnm.errors import InputError

HOUR = 3600
SMALL_HOURS = 4 * HOUR  # a time of day before which few records begin
SPREADSHEETS_1970 = 25_569  # their number for that year's first day
EPOCH_SECONDS = (6e8, 4.1e9)  # 1989 to 2099
_TITLE = re.compile(r"(t|time|timestamp|date ?time|date|elapsed( time)?|zeit|epoch|second)s?")
_PART_OF_A_TIME = re.compile(r".*\d.*|[AaPp][Mm]|UTC|GMT|(?!TEST|WEST)[A-Z]{1,2}[DES]T")  # blanks may part its cells
_ORDER_IN_TITLE = re.compile(r"\b([dmy])\1*[-/.]([dmy])\2*[-/.]([dmy])")
_MINUTES_AND_SECONDS, _HOURS_AND_MINUTES = re.compile(r"\b(mm?|min):s", re.I), re.compile(r"\b(hh?|hr):m", re.I)
STOPWATCH_DOUBT = "Times like 01:30 may be hours or minutes. Add (hh:mm) or (mm:ss) to their title."
_ORDER_ADVICE = "Write it like 2024-03-04, or add the likes of (dd/mm/yyyy) to its column's title."
_NO_NUMBER = np.array([np.nan])

Kind = Literal["elapsed", "clock", "dated"]


@dataclass(frozen=True)
class Times:
    """The times of a column or of a list of names.

    Attributes:
        seconds: NaN where there is none.
        kind: whether they count from some start, from midnight or from 1970.
        unit: the seconds in one unit of an elapsed time as it was written.
        doubts: what had to be assumed.
    """

    seconds: np.ndarray
    kind: Kind = "elapsed"
    unit: float = 1.0
    doubts: tuple[str, ...] = ()


class TimeFormat:
    """How to read a column, as its stamps and its title show.

    Args:
        stamps: the column, from `parse_stamps` or `number_stamps`.
        title: it may state a unit, a zone, `mm:ss`, or an order such as `dd/mm/yyyy`.
        near: moments close to the column's, which settle the likes of 03/04/2024.
        zone: the seconds ahead of UTC of a column that states none.
        days: whether the likes of 45700.5 are a spreadsheet's days even if the title says nothing of dates. They could
            be seconds since midnight.

    Attributes:
        form: that of most stamps. Those of another form have no time.
        unit: the seconds in a number's unit. None if the numbers are no times that are known.
        zone: the first that the column states, or NaN.
        one_order: whether only one order of day, month and year makes dates of them.
        order_in_doubt: whether another order is about as likely as the chosen one.
        stopwatch: whether the likes of 12:30 look like minutes and seconds, though they are read as hours and minutes.
    """

    def __init__(
        self, stamps: np.ndarray, title: str = "", near: Sequence[float] = (), zone: float = np.nan, days: bool = False
    ) -> None:
        self.form = NUMBER + int(np.argmax(np.bincount(stamps["form"], minlength=DATE + 1)[NUMBER:]))
        self.kind: Kind = "elapsed"
        self.unit: float | None = 1.0
        self.doubts: list[str] = []
        self.order_in_doubt = self.stopwatch = self._compact = False
        self.one_order = True
        self._origin, self._order, self._short_clock_divisor = 0.0, ORDERS[0], 1
        own = stamps[stamps["form"] == self.form]
        if self.form == DATE:
            self._choose_order(own, title, near)
        elif self.form == CLOCK:
            self._choose_clock(own, title)
        elif len(own):
            unit = name_and_unit(title)[1] if np.isnan(zone_in(title)) else ""
            self._choose_unit(own["value"], unit, days or "date" in title.lower())
        self._choose_zone(own["offset"], zone_in(title), zone)

    def seconds(self, stamps: np.ndarray) -> np.ndarray:
        """The times of these stamps, with NaN for those that do not fit the format."""
        values = np.where(stamps["form"] == self.form, stamps["value"], np.nan)
        if self.form == DATE:
            values += DAY * stamps[self._order].astype(float)
        elif self._compact:
            values = _compact_dates(values)
        elif self.form == CLOCK and self.kind == "elapsed":
            values /= np.where(stamps["short"], self._short_clock_divisor, 1)
        elif self._origin:
            values = np.round((values - self._origin) * DAY, 2)
        else:
            values *= self.unit or np.nan
        return values - np.where(np.isfinite(stamps["offset"]), stamps["offset"], self._usual_offset)

    def read(self, stamps: np.ndarray) -> Times:
        """The times of these stamps, with the format's kind and doubts."""
        unit = self.unit if self.unit and self.kind == "elapsed" else 1.0
        return Times(self.seconds(stamps), self.kind, unit, tuple(self.doubts))

    def _choose_order(self, stamps: np.ndarray, title: str, near: Sequence[float]) -> None:
        """Of the orders that make the most dates, the first in `ORDERS`; unless another halves the time spanned, or
        the distance from `near`.
        """
        self.kind = "dated"
        counts = {order: np.isfinite(stamps[order]).sum() for order in ORDERS}
        orders = [order for order in ORDERS if counts[order] == max(counts.values())]
        stated = _ORDER_IN_TITLE.search(title.lower())
        if stated and (order := "".join(stated.groups())) in orders:
            orders = [order]
        dotted = stamps["dotted"].any() and "dmy" in orders
        if dotted and "mdy" in orders:  # those who write the month first hardly use dots
            orders.remove("mdy")
        self._order = orders[0]
        if all(np.array_equal(stamps[order], stamps[orders[0]], equal_nan=True) for order in orders):
            return
        self.one_order = False
        spans = {}
        for order in orders:
            ends = np.array([np.nanmin(stamps[order]), np.nanmax(stamps[order])])
            distances = np.abs(ends[:, None] - np.floor_divide(near, DAY))
            spans[order] = 1 + (distances.min(axis=1).sum() if near else np.ptp(ends))
        close = [order for order in orders if spans[order] <= 2 * min(spans.values())]
        self._order = close[0]
        if dotted and self._order == "dmy":
            return
        for rival in close if near else orders:
            if len(rows := np.flatnonzero(np.abs(stamps[rival] - stamps[self._order]) > 0)):
                taken, other = (_in_words(stamps[order][rows[0]]) for order in (self._order, rival))
                self.doubts.append(f"A date may be {taken} or {other}. {_ORDER_ADVICE}")
                self.order_in_doubt = True
                return

    def _choose_clock(self, stamps: np.ndarray, title: str) -> None:
        in_hours = _HOURS_AND_MINUTES.search(title)
        in_minutes = not in_hours and _MINUTES_AND_SECONDS.search(title)
        self.kind = "elapsed" if in_minutes or re.search("elapsed|since|duration", title, re.I) else "clock"
        self._short_clock_divisor = 60 if in_minutes else 1
        short = stamps["value"][stamps["short"]]
        if len(short) and not (in_hours or in_minutes) and (short[0] < SMALL_HOURS or short.max() > DAY):
            self.stopwatch = True
            self.doubts.append(STOPWATCH_DOUBT)

    def _choose_unit(self, numbers: np.ndarray, unit: str, days: bool) -> None:
        """Large numbers are dates: in digits, in a computer's count from 1970, or in a spreadsheet's days from 1900."""
        low, high = numbers.min(), numbers.max()
        self.unit = factor_of(unit, "time")
        if not (unit and self.unit) and low > 1.9e7 and np.isfinite(_compact_dates(numbers)).all():
            self.kind, self.unit, self._compact = "dated", 1.0, True
        elif self.unit and low * self.unit > EPOCH_SECONDS[0]:
            units = [self.unit] if unit else [1, 1e-3, 1e-6, 1e-9]
            self.kind = "dated"
            self.unit = next((each for each in units if EPOCH_SECONDS[0] < low * each < EPOCH_SECONDS[1]), None)
        elif days and not unit and np.any(numbers % 1) and low > 3e4 and high < min(low + 300, 7e4):
            self.kind, self._origin = "dated", SPREADSHEETS_1970
        if self.unit is None:
            self.doubts.append("The times have an unknown unit, or are too large for seconds, and were passed over.")

    def _choose_zone(self, offsets: np.ndarray, titled: float, others: float) -> None:
        stated = offsets[np.isfinite(offsets)]
        self.zone = float(stated[0]) if len(stated) and np.isnan(titled) else titled
        self._usual_offset = 0.0
        if self.kind == "elapsed" or (self.form == NUMBER and not (self._compact or self._origin)):
            self.zone = np.nan if self.kind == "elapsed" else 0.0  # a count from 1970 is in UTC
            return
        self._usual_offset = float(np.nan_to_num(others if np.isnan(self.zone) else self.zone))
        hours = f"UTC{self._usual_offset / HOUR:+g}"
        if np.isinf(offsets).any():
            self.doubts.append(f"A time zone's name is not known, and was taken as {hours}. Write it like +02:00.")
        elif np.isnan(titled) and len(stated) < len(offsets) and (len(stated) or np.isfinite(others)):
            self.doubts.append(f"Only some times state a zone. The others were taken to be in {hours} too.")


def times_in_names(names: Sequence[str]) -> Times:
    """The times in the names of a series of files, such as `frame_20250212_131958.csv`.

    Digits after the date that count the files are no clock: files with one date then have the same time.
    """
    stems = (re.sub(r"\.[a-zA-Z]\w*$", "", PurePath(name).name) for name in names)
    stamps = parse_stamps(stems, whole=False)
    stamps["form"][stamps["form"] != DATE] = BLANK
    doubts = []
    if (short := stamps["short"] & (stamps["form"] == DATE)).any():
        stamps["form"][short] = BLANK
        if any(np.isfinite(stamps[order][short]).all() for order in ORDERS):
            doubts.append(f"{names[int(short.argmax())]} may hold a date. It is read only if its year has four digits.")
    bare = (stamps["digits"] >= 0) & (stamps["form"] == DATE)
    counts = np.unique(stamps["digits"][bare])
    counted = len(counts) and counts[-1] < 100 and (counts[-1] == 1 or 1 in np.diff(counts))
    if counted or np.isnan(stamps["value"][bare]).any():
        stamps["value"][bare] = 0
    column = TimeFormat(stamps)
    seconds = column.seconds(stamps)
    doubts += column.doubts
    if np.isnan(column.zone):
        doubts += summer_time_doubts(np.sort(seconds))
    return Times(seconds, "dated", doubts=tuple(f"In the files' names: {doubt}" for doubt in doubts))


def moment_in(text: str) -> float | None:
    """The time in one name or line, such as `2025.02.12. 13:19:58.685`; None unless it is beyond doubt."""
    times = times_in_names([text])
    return None if times.doubts or np.isnan(times.seconds[0]) else float(times.seconds[0])


def is_time_title(title: str) -> bool:
    """Whether numbers under this title, such as `t` or `time (ms)`, are times."""
    return _TITLE.fullmatch(name_and_unit(title)[0]) is not None


def past_midnight(clock: np.ndarray) -> np.ndarray:
    """Times of day in the order in which they were taken, with a day added at each midnight."""
    return clock + DAY * np.r_[0, np.cumsum(np.diff(clock) < -DAY / 2)]


def summer_time_doubts(seconds: np.ndarray) -> list[str]:
    """Return a warning for the first night in which dated times without a zone skip or repeat an hour."""
    steps = np.diff(seconds)
    jumps = (np.abs(np.abs(np.diff(steps)) - HOUR) < 60) & (steps[:-1] > 0) & (steps[:-1] <= HOUR)
    for moment in seconds[1:-1][jumps]:
        day = date(1970, 1, 1) + timedelta(days=moment // DAY)
        if day.isoweekday() == 7 and day.month in (3, 4, 9, 10, 11) and moment % DAY <= 3 * HOUR:
            return [
                f"The times jump by an hour on {_in_words(moment // DAY)}, as if for summer time, and were taken as "
                "they stand. Add their zones, as in +02:00."
            ]
    return []


class RowTimes:
    """The times of rows that come one by one, from the columns that are no channels.

    Times are an extra here, and are never refused: a row has None while the order of its date is in doubt.

    Args:
        header: the titles of all columns, if there are any.
        others: the columns that are no channels.
        numbers: the table's reader of numbers.
        sample: the rows that have come so far, as cells.
    """

    def __init__(
        self, header: Sequence[str] | None, others: list[int], numbers: NumberReader, sample: Sequence[Sequence[str]]
    ) -> None:
        self.doubts: list[str] = []
        titles = {column: header[column].strip() if header and column < len(header) else "" for column in others}
        timed = [column for column in others if is_time_title(titles[column])]
        self._numbered = timed[:1] or [column for column in others[:1] if not titles[column]]
        self._others, self._numbers = others, numbers
        self._titles = {NUMBER: titles[timed[0]] if timed else "", CLOCK: " ".join(titles.values())}
        self._seen = np.concatenate([np.zeros(0, STAMP), *(self._stamp(cells) for cells in sample if others)])
        self._format: TimeFormat | None = None
        self._day, self._recent = "", deque[float](maxlen=3)

    def of(self, cells: Sequence[str]) -> float | None:
        """The next row's time."""
        if not self._others:
            return None
        stamp = self._stamp(cells)
        form, *days = stamp.item()[: 1 + len(ORDERS)]
        if form < NUMBER:
            return None
        if self._format is None or (form == DATE and str(days) != self._day):  # a new date may settle the order
            self._day, self._seen = str(days), np.concatenate([self._seen, stamp])
            self._format = TimeFormat(self._seen, self._titles[min(form, CLOCK)])
            self._note(self._format.doubts)
        time = float(self._format.seconds(stamp)[0])
        if self._format.order_in_doubt or np.isnan(time):
            return None
        if self._format.kind == "clock" and self._recent:
            time += DAY * max(np.ceil((self._recent[-1] - time) / DAY - 0.5), 0)  # past midnight
        self._recent.append(time)
        uneven = len(self._recent) == 3 and abs(time - 2 * self._recent[1] + self._recent[0]) > HOUR / 2
        if uneven and self._format.kind == "dated" and np.isnan(self._format.zone):
            self._note(summer_time_doubts(np.array(self._recent)))
        return time

    def _note(self, doubts: list[str]) -> None:
        self.doubts += [doubt for doubt in doubts if doubt not in self.doubts]

    def _stamp(self, cells: Sequence[str]) -> np.ndarray:
        """A date or a clock outranks a number."""
        texts = (cells[column].strip() for column in self._others if column < len(cells))
        text = " ".join(text for text in texts if kind_of(text) != "number" and _PART_OF_A_TIME.fullmatch(text))
        for whole in (True, False) if text else ():
            if (stamp := parse_stamps([text], whole))["form"][0] > NUMBER:
                return stamp
        try:
            return number_stamps(self._numbers.row(cells, self._numbered, "") if self._numbered else _NO_NUMBER)
        except (InputError, IndexError):
            return number_stamps(_NO_NUMBER)


def _compact_dates(numbers: np.ndarray) -> np.ndarray:
    """Seconds from 1970 for the likes of 20260329 and 202603290215; NaN for other numbers."""
    digits = np.floor(np.log10(np.fmax(numbers, 1))) + 1
    fits = np.isin(digits, (8, 10, 12, 14)) & (numbers % 1 == 0)
    days, clock = np.divmod(np.where(fits, numbers * 10 ** (14 - digits), 0).astype(np.int64), 10**6)
    distinct, which = np.unique(days, return_inverse=True)
    midnights = DAY * parse_stamps(map(str, distinct))["ymd"].astype(float)
    hours, minutes, seconds = clock // 10**4, clock // 100 % 100, clock % 100
    valid = (hours < 24) & (minutes < 60) & (seconds < 60)
    return np.where(valid, midnights[which] + HOUR * hours + 60 * minutes + seconds, np.nan)


def _in_words(days: float) -> str:
    day = date(1970, 1, 1) + timedelta(days=float(days))
    return f"{day.day} {day:%B %Y}"

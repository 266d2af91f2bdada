"""The times of frames, as seconds. A date counts from 1970, and one without a zone is taken as UTC.

Times are an extra: what is not clearly one is passed over, and never refused.
"""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone

from dirgnm.data.names import unit_of, without_unit
from dirgnm.data.numbers import NumberReader, kind_of
from dirgnm.errors import InputError

DAY = 86_400
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d)([.,]\d+)?)?\s*([ap]m)?"
# The year comes first, since 01/02/2024 may be either of two days.
_MOMENT = re.compile(
    r"(?<!\d)((?:19|20)\d\d)([-./_]?)(\d\d)\2(\d\d)\.?"
    r"(?:[ t_-]*(\d\d?)[-:._h]?(\d\d)(?:[-:._m]?(\d\d)([.,_]\d{1,9})?)?\s*(?:([+-]\d\d):(\d\d))?)?(?!\d)"
)
_TITLE = re.compile(r"(?:t|time|timestamp|elapsed(?:[ _]time)?|zeit|epoch|seconds?)(?:[ _/]+(\w+))?")
_UNITS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "min": 60, "minutes": 60, "h": 3600}
_UNITS |= {"hours": 3600, "d": DAY, "days": DAY}


def moment_in(text: str) -> float | None:
    """Of the likes of `2025-02-12T13:19:58.685` and `frame_20250212_131958.csv`."""
    if not (found := _MOMENT.search(text.lower())):
        return None
    year, _, *rest, fraction, zone_hours, zone_minutes = found.groups()
    try:
        zone = (
            timezone(timedelta(hours=int(zone_hours), minutes=int(zone_hours[0] + zone_minutes))) if zone_hours else UTC
        )
        moment = datetime(int(year), *(int(part or 0) for part in rest), tzinfo=zone)  # type: ignore[misc, arg-type]
    except ValueError:
        return None
    return moment.timestamp() + (float(f"0.{fraction[1:]}") if fraction else 0)


def seconds_per_unit(title: str) -> float | None:
    """For the title of a column of times, such as `time (ms)`."""
    if not (found := _TITLE.fullmatch(without_unit(title))):
        return None
    unit = found[1] or unit_of(title)
    return _UNITS.get(unit or "s")


class RowTimes:
    """Reads each row's time from the columns that are no channels."""

    def __init__(self, header: Sequence[str] | None, others: list[int], numbers: NumberReader) -> None:
        self._others, self._numbers = others, numbers
        units = {column: seconds_per_unit(header[column]) for column in others if header and column < len(header)}
        self._titled = [(column, unit) for column, unit in units.items() if unit]
        self._untitled = others[0] if others and not (header and header[others[0]].strip()) else None
        self._last_clock, self._days = 0.0, 0

    def of(self, cells: Sequence[str]) -> float | None:
        if not self._others:
            return None
        text = " ".join(cells[column].strip() for column in self._others if kind_of(cells[column]) != "number").lower()
        if not re.search(r"[ap]m\b", text) and (moment := moment_in(text)) is not None:
            return moment
        dated = re.search(r"\d[-/.]\w+[-/.]\d", text)  # its clock alone would take a day's gap for none
        if not dated and (clock := re.search(rf"(?<![\d:]){_CLOCK}", text)):
            hours = int(clock[1]) % 12 + 12 * (clock[5] == "pm") if clock[5] else int(clock[1])
            seconds = 3600 * hours + 60 * int(clock[2]) + int(clock[3] or 0) + float(f"0.{(clock[4] or '.0')[1:]}")
            self._days += seconds < self._last_clock - DAY / 2  # past midnight
            self._last_clock = seconds
            return seconds + DAY * self._days
        for column, unit in self._titled or ([] if self._untitled is None else [(self._untitled, 1)]):
            if kind_of(cells[column]) == "number":
                try:
                    return float(self._numbers.row(cells, [column], "")[0] * unit)
                except InputError:
                    return None
        return None

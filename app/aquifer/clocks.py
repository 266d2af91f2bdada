"""The times of a site's logs and of its pumps, read together: each may settle what another leaves open."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dirgnm.aquifer.logs import Log
from dirgnm.aquifer.wells import Rates
from dirgnm.data.stamps import BLANK
from dirgnm.data.times import HOUR, SMALL_HOURS, STOPWATCH_DOUBT, TimeFormat, Times, summer_time_doubts
from dirgnm.data.units import DAY, column_factor
from dirgnm.errors import InputError

NEAR_A_START = 3 * HOUR


class PumpTimes(NamedTuple):
    """A time for each row of the table of rates, or NaN."""

    starts: Times
    ends: Times
    durations: Times


def read_clocks(logs: Sequence[Log], rates: Rates) -> tuple[list[Times], PumpTimes, list[str]]:
    """The times of each log's rows, those of the pumps, and the doubts about them.

    A date such as 03/04/2025 is taken in the order nearest to the dates that are certain. Times without a zone are
    taken to be in that of the others.
    """
    columns = [rates.stamps(name) for name in ("start", "end", "duration")]
    columns += [(log.rows.stamps, log.columns.time_title) for log in logs]
    formats = _settled(columns)
    starts, ends, durations = formats[:3]
    pumped = [_read(formats[k], *columns[k], rates.grid.label, rates.grid.rows) for k in range(3)]
    read = [
        _read(form, log.rows.stamps, log.columns.time_title, log.label, log.rows.numbers)
        for log, form in zip(logs, formats[3:], strict=True)
    ]
    stopwatches = not _are_times_of_day(read, pumped[0], starts)
    logged, doubts = [], []
    for log, form, times in zip(logs, formats[3:], read, strict=True):
        own = list(form.doubts)
        if form.stopwatch and (stopwatches or times.seconds.max() > DAY):
            raise InputError(f"{log.label}: {STOPWATCH_DOUBT}")
        if stopwatches and times.kind == "clock" and times.seconds[0] < HOUR and not starts.stopwatch:
            times = replace(times, kind="elapsed")
            own.append("Its times begin before 1:00:00, and were taken to count from the test's start.")
        if times.kind == "dated" and np.isnan(form.zone):
            wells = log.rows.wells[:, 0]
            own += [doubt for well in np.unique(wells) for doubt in summer_time_doubts(times.seconds[wells == well])]
        logged.append(times)
        doubts += [f"{log.label}: {doubt}" for doubt in own if doubt != STOPWATCH_DOUBT]
    of_pumps = [*starts.doubts, *ends.doubts]
    if logged and logged[0].kind != "elapsed":  # then theirs are times of day too
        of_pumps = [doubt for doubt in of_pumps if doubt != STOPWATCH_DOUBT]
    doubts += [f"{rates.grid.label}: {doubt}" for doubt in (*of_pumps, *durations.doubts)]
    return logged, PumpTimes(*pumped), list(dict.fromkeys(doubts))


def _are_times_of_day(logs: list[Times], starts: Times, form: TimeFormat) -> bool:
    """A stopwatch's readings look like the small hours, which are meant if a log begins by day or a pump about then."""
    firsts = np.array([times.seconds[0] for times in logs if times.kind == "clock"])
    if np.any((firsts >= SMALL_HOURS) & (firsts < DAY)):
        return True
    if starts.kind == "elapsed" or form.stopwatch:
        return False
    apart = firsts[:, None] - starts.seconds[starts.seconds % DAY > 0]
    return bool(np.any(np.abs((apart + DAY / 2) % DAY - DAY / 2) <= NEAR_A_START))


def _settled(columns: list[tuple[np.ndarray, str]]) -> list[TimeFormat]:
    alone = [TimeFormat(*column, days=True) for column in columns]
    zone = next((form.zone for form in alone if np.isfinite(form.zone)), np.nan)
    dated = [index for index, form in enumerate(alone) if form.kind == "dated"]
    # Where no column is certain, the others follow the one that spans the most time, and it keeps its doubt.
    anchors = [index for index in dated if alone[index].one_order]
    if len(anchors) == len(dated) and np.isnan(zone):
        return alone
    days = {index: np.unique(alone[index].seconds(columns[index][0]) // DAY) for index in dated}
    anchors = anchors or sorted(dated, key=lambda index: len(days[index]))[-1:]
    near = [DAY * day for index in anchors for day in days[index] if np.isfinite(day)]
    return [
        TimeFormat(*column, () if index in anchors else near, zone, days=True) for index, column in enumerate(columns)
    ]


def _read(form: TimeFormat, stamps: np.ndarray, title: str, label: str, rows: Sequence[int] | np.ndarray) -> Times:
    """Unlike a frame, a reading of a pumping test is worthless without its time."""
    if form.unit is None:
        column_factor(title, "time", label)
        raise InputError(f"{label}: its times are too large for seconds from 1970, and are no dates like 202405171430.")
    times = form.read(stamps)
    if len(faulty := np.flatnonzero(np.isnan(times.seconds) & (stamps["form"] != BLANK))):
        raise InputError(f"{label}, row {rows[faulty[0]]}: the time is not written like the others of its column.")
    return times

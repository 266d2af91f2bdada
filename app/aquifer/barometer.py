"""The air's pressure at the time of each reading, from the barometers among the logs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dirgnm.aquifer.clocks import PumpTimes
from dirgnm.aquifer.log_columns import AIR, ALL_TESTS
from dirgnm.aquifer.logs import Log
from dirgnm.aquifer.timeline import timeline
from dirgnm.aquifer.wells import Rates
from dirgnm.data.times import HOUR, Times, past_midnight
from dirgnm.data.units import DAY
from dirgnm.errors import InputError

LONGEST_GAP = 6 * HOUR  # between a barometer's readings: a quarter of the air's daily cycle
LONGEST_HOLD = HOUR  # of its first or last reading


class Barometer(NamedTuple):
    """One file's readings of the air, in its order."""

    label: str
    times: Times
    tests: np.ndarray
    pressures: np.ndarray  # in metres of water


def barometers_in(logs: Sequence[Log], clocks: Sequence[Times]) -> list[Barometer]:
    """Return the readings of the air in each log that has some."""
    found = []
    for log, times in zip(logs, clocks, strict=True):
        rows, columns = np.nonzero((log.rows.wells == AIR) & np.isfinite(log.rows.values))
        if len(rows):
            pressures = log.rows.values[rows, columns] * np.array([each.metres for each in log.columns.values])[columns]
            own = Times(times.seconds[rows], times.kind, times.unit)
            found.append(Barometer(log.label, own, log.rows.tests[rows, columns], pressures))
    return found


def air_in_test(
    barometers: Sequence[Barometer], test: int, rates: Rates, pumped: PumpTimes, logged: Times, times: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Return the air's pressure at each reading of one test, or NaN if no barometer spans any; and the doubts.

    Args:
        barometers: all of the site. A later one only extends the earlier ones.
        test: the test's index in `rates`.
        rates: the table of rates.
        pumped: its times.
        logged: the readings' times, as their logs have them.
        times: the same, since the test began.
    """
    moments, pressures = np.zeros(0), np.zeros(0)
    for each in barometers:
        own = np.isin(each.tests, (test, ALL_TESTS)) | (each.times.kind == "dated")
        if own.any():
            since = _since_the_start(each, own, test, rates, pumped, logged, times)
            moments, pressures = _extended(moments, pressures, since, each.pressures[own])
    during = np.sort(times[times >= 0])
    unseen = during[~_is_spanned(moments, during)]
    of_test = f" of the test {rates.names[test]}" if test != ALL_TESTS and rates.names[test] else ""
    if len(unseen) == len(during):
        doubt = f"No barometer's log spans the readings{of_test}, so they were not corrected. Check the dates."
        return np.full(len(times), np.nan), [doubt] * bool(len(during))
    doubts = []
    if len(unseen):
        doubts.append(
            f"The barometer has no readings near {len(unseen):,} of those{of_test} from {unseen[0] / HOUR:.3g} h after "
            "the start. The air's changes there were not corrected."
        )
    air = np.interp(times, moments, pressures)
    return np.where((times < 0) & ~_is_spanned(moments, times), np.nan, air), doubts


def _since_the_start(
    barometer: Barometer, own: np.ndarray, test: int, rates: Rates, pumped: PumpTimes, logged: Times, times: np.ndarray
) -> np.ndarray:
    kind, seconds = barometer.times.kind, barometer.times.seconds[own]
    if kind == logged.kind == "clock":
        since = past_midnight(seconds) - (logged.seconds[0] - times[0])
        return since - DAY * np.round((since[0] - times.min()) / DAY)
    if kind == logged.kind:
        return seconds - (logged.seconds[0] - times[0])
    if kind == pumped.starts.kind == "dated":
        return timeline(test, rates, pumped, Times(seconds, kind), np.zeros(len(seconds)))[1]
    raise InputError(
        f"{barometer.label}: the barometer's times cannot be put on the clock of the logs. Give dates to the barometer "
        f"and to the starts in {rates.grid.label}."
    )


def _extended(
    moments: np.ndarray, pressures: np.ndarray, times: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Adds the readings outside the span so far. Two barometers may differ by a constant, which their overlap shows."""
    shared = _is_spanned(moments, times, hold=0)
    if shared.any():
        values = values + np.median(np.interp(times[shared], moments, pressures) - values[shared])
    moments, firsts = np.unique(np.r_[moments, times[~shared]], return_index=True)
    return moments, np.r_[pressures, values[~shared]][firsts]


def _is_spanned(moments: np.ndarray, times: np.ndarray, hold: float = LONGEST_HOLD) -> np.ndarray:
    padded, after = np.r_[-np.inf, moments, np.inf], np.searchsorted(moments, times) + 1
    since, until = times - padded[after - 1], padded[after] - times
    return (since + until <= LONGEST_GAP) | (np.minimum(since, until) <= hold)

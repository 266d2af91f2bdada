"""One test's rates and readings on one clock, which starts with its first pump."""

from typing import NamedTuple

import numpy as np

from dirgnm.aquifer import columns
from dirgnm.aquifer.clocks import PumpTimes
from dirgnm.aquifer.log_columns import ALL_TESTS
from dirgnm.aquifer.wells import SLUG_SECONDS, Rates
from dirgnm.data.stamps import NUMBER
from dirgnm.data.times import Times, past_midnight
from dirgnm.data.units import DAY, name_and_unit
from dirgnm.errors import InputError

NEW_STAGE = 0.1  # the change of a rate, as a share of the largest, from which log time starts again


class Pump(NamedTuple):
    """A pumped well's schedule: from each of `starts` on, it has the matching one of `rates`."""

    well: int
    starts: np.ndarray
    rates: np.ndarray

    def rate_at(self, times: np.ndarray) -> np.ndarray:
        """The rate at these times. A reading at the moment of a change still has the earlier rate."""
        return np.r_[0, self.rates][np.searchsorted(self.starts, times)]

    @property
    def slug_times(self) -> np.ndarray:
        """Those of the `starts` at which a slug goes in."""
        return self.starts[:-1][(np.diff(self.starts) < 2 * SLUG_SECONDS) & (self.rates[:-1] != 0)]


def has_slugs(pumps: list[Pump]) -> bool:
    """Whether a slug goes into any of their wells."""
    return any(len(pump.slug_times) for pump in pumps)


def timeline(
    test: int, rates: Rates, pumped: PumpTimes, logged: Times, wells: np.ndarray
) -> tuple[list[Pump], np.ndarray]:
    """The test's pumps, and its readings' times since the first of them starts. `wells` has each reading's well."""
    name = None if test == ALL_TESTS else columns.label(rates.names[test])
    rows = np.flatnonzero([name in (None, columns.label(each)) for each in rates.tests])
    times = logged.seconds.copy()
    starts, ends, durations = pumped
    _check_units(rates, pumped, logged.unit)
    if logged.kind == "clock":
        for well in np.unique(wells):
            own = past_midnight(times[wells == well])
            times[wells == well] = own + DAY if own[0] < logged.seconds[0] - DAY / 2 else own
    first = float(times.min()) if logged.kind != "elapsed" else 0.0
    begins = np.nan_to_num(_on_the_logs_clock(starts, rows, logged, first), nan=first)
    if logged.kind == "elapsed" and starts.kind != "elapsed":
        first = float(begins.min())
        times += first
    elif logged.kind == "elapsed" and ends.kind != "elapsed":
        raise InputError(f"{rates.grid.label} has ends by the clock, so it needs starts by the clock too.")
    stops = _on_the_logs_clock(ends, rows, logged, first)
    if ends.kind == "clock":
        stops[stops <= begins] += DAY
    stops = np.where(np.isnan(stops), begins + durations.seconds[rows], stops)
    stops = np.where(rates.slugs[rows], begins + SLUG_SECONDS, stops)
    if len(faulty := rows[stops <= begins]):
        raise InputError(f"{rates.grid.place(faulty[0])}: the pump ends before it starts.")
    zero = begins[rates.rates[rows] != 0].min(initial=begins.max())
    groups = (rates.wells[rows] == well for well in np.unique(rates.wells[rows]))
    return [_pump(rates, rows[own], begins[own] - zero, stops[own] - zero) for own in groups], times - zero


def _check_units(rates: Rates, pumped: PumpTimes, unit: float) -> None:
    """Numbers without a unit are seconds, which would mislead beside a log in minutes."""
    for kind, times in zip(("start", "end", "duration"), pumped, strict=True):
        stamps, title = rates.stamps(kind)
        numbers = times.kind == "elapsed" and np.any((stamps["form"] == NUMBER) & (stamps["value"] != 0))
        if numbers and unit != 1 and not name_and_unit(title)[1]:
            raise InputError(
                f"{rates.grid.label}: other times are not in seconds, so {title!r} needs a unit, as in {kind} (min)."
            )


def _on_the_logs_clock(given: Times, rows: np.ndarray, logged: Times, first: float) -> np.ndarray:
    """Elapsed times count from `first`, and a time of day is the one nearest to that."""
    times = given.seconds[rows]
    known = np.isfinite(times)
    if given.kind == "elapsed":
        return first + times
    if given.kind == "clock":
        times[known] = past_midnight(times[known])
    if known.any() and logged.kind != "elapsed" and "clock" in (given.kind, logged.kind):
        times += DAY * np.round((first - times[known][0]) / DAY)
    return times


def _pump(rates: Rates, rows: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> Pump:
    """A rate without an end holds until the well's next one."""
    order = np.argsort(starts, kind="stable")
    rows, starts, ends = rows[order], starts[order], ends[order]
    following = np.r_[starts[1:], np.inf]
    if len(faulty := np.flatnonzero((ends > following) | (starts == following))):
        raise InputError(
            f"{rates.grid.place(rows[faulty[0] + 1])}: the well has another rate at that time. Give each a start."
        )
    rests = ends < following
    moments, values = np.r_[starts, ends[rests]], np.r_[rates.rates[rows], np.zeros(rests.sum())]
    return Pump(int(rates.wells[rows[0]]), np.sort(moments), values[np.argsort(moments)])


def stage_starts(pumps: list[Pump]) -> np.ndarray:
    """The times at which a rate changes by so much that logarithmic time should start again, beginning with 0."""
    found, least = [0.0], NEW_STAGE * max(np.abs(pump.rates).max() for pump in pumps)
    for pump in pumps:
        held = 0.0
        for start, rate in zip(pump.starts, pump.rates, strict=True):
            if abs(rate - held) > least:
                found.append(start)
                held = rate
    return np.unique(found)

"""All readings of a site's pumping tests, with the pumps that act on each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest

import numpy as np

from dirgnm.aquifer.barometer import air_in_test, barometers_in
from dirgnm.aquifer.clocks import read_clocks
from dirgnm.aquifer.log_columns import AIR, ALL_TESTS, ValueColumn
from dirgnm.aquifer.logs import Log
from dirgnm.aquifer.static_levels import (
    BackgroundErrors,
    LoggerSeries,
    with_backgrounds,
    with_directions,
    without_the_air,
)
from dirgnm.aquifer.timeline import Pump, has_slugs, timeline
from dirgnm.aquifer.wells import SLUG_SECONDS, Rates, Wells
from dirgnm.case.inference import Data
from dirgnm.case.physics import AquiferOptions
from dirgnm.data.request import IncompleteError
from dirgnm.data.times import Times
from dirgnm.data.units import DAY
from dirgnm.errors import InputError

LONG_GAP = 7 * DAY  # before a short log: its day and month may be swapped


@dataclass(frozen=True)
class Campaign:
    """A site's pumping tests. The arrays have a value for each reading, in the files' order."""

    site: Wells
    names: list[str]  # of the tests
    pumps: list[list[Pump]]  # of each test
    tests: np.ndarray
    wells: np.ndarray
    times: np.ndarray  # in seconds since the test began
    values: np.ndarray  # as written
    factors: np.ndarray  # from those to metres downwards
    static_levels: np.ndarray  # roughly what they would be without the pumps, if they are levels; else NaN
    passed_over: tuple[str, ...]  # the titles of columns that name no well
    doubts: tuple[str, ...] = ()  # what the readers had to assume, as sentences for the user
    remarks: tuple[str, ...] = ()  # how the static levels were found
    background: BackgroundErrors | None = None  # of the static levels, where they are not constant

    @property
    def drawdowns(self) -> np.ndarray:
        """The readings in metres below the static level."""
        return (self.values - np.nan_to_num(self.static_levels)) * self.factors

    @property
    def duration(self) -> float:
        """The last time with a value in any test; of a scheme without values, the last of all."""
        known = np.isfinite(self.values)
        return float(self.times[known | ~known.any()].max())

    def equals(self, other: "Campaign") -> bool:
        """Whether both have the same readings, wells and pumps."""

        def arrays(of: Campaign) -> list[np.ndarray]:
            schedules = (array for pumps in of.pumps for pump in pumps for array in map(np.asarray, pump))
            readings = of.tests, of.wells, of.times, of.values, of.factors, of.static_levels
            return [*readings, of.site.points, of.site.radii, of.site.screens, of.site.casings, *schedules]

        pairs = zip_longest(arrays(self), arrays(other), fillvalue=np.zeros(0))
        return all(np.array_equal(*pair, equal_nan=True) for pair in pairs)

    @cached_property
    def pumped_wells(self) -> list[int]:
        """Those of the tests that have values."""
        return sorted(
            {pump.well for test in np.unique(self.tests[np.isfinite(self.values)]) for pump in self.pumps[test]}
        )

    @property
    def has_slugs(self) -> bool:
        """Whether any of its tests is a slug test."""
        return any(map(has_slugs, self.pumps))

    @property
    def fitted_points(self) -> np.ndarray:
        """The places of all wells but those that only forecasts name."""
        known = np.isfinite(self.values)
        named = {*np.unique(self.wells), *(pump.well for pumps in self.pumps for pump in pumps)}
        only_named = named - {*np.unique(self.wells[known]), *self.pumped_wells} if known.any() else set()
        return np.delete(self.site.points, sorted(only_named), axis=0)

    @cached_property
    def logs(self) -> list[tuple[int, int, np.ndarray]]:
        """Each test and well that has readings, with their rows in the order of time."""
        groups = _groups((self.wells, self.tests), self.times)
        return [(int(self.tests[rows[0]]), int(self.wells[rows[0]]), rows) for rows in groups]


def join_logs(logs: Sequence[Log], site: Wells, rates: Rates, options: Data, aquifer: AquiferOptions) -> Campaign:
    """The campaign of one or more files' logs, in their order.

    A reading that an earlier file holds too is dropped, since a logger's later download repeats the earlier one.

    Raises:
        IncompleteError: if no reading is later than the first pump's start.
        InputError: if the times of the logs and the pumps cannot be read, or put on one clock.
    """
    logs = sorted(logs, key=lambda log: log.quantity == "air")
    clocks, pumped, doubts = read_clocks(logs, rates)
    barometers = barometers_in(logs, clocks)
    parts = [_readings(*pair) for pair in zip(logs, clocks, strict=True)]
    files = np.repeat(np.arange(len(logs)), [log.rows.values.size for log in logs])
    tests, wells, seconds, values, factors = map(np.concatenate, zip(*parts, strict=True))
    written, kinds = _ways_of_writing(logs)
    if len(logs) > 1 or barometers:
        kept = ~_repeated(files, (np.nan_to_num(values, nan=np.inf), seconds, wells, tests)) & (wells != AIR)
        files, tests, wells, seconds, values, factors, kinds = (
            each[kept] for each in (files, tests, wells, seconds, values, factors, kinds)
        )
    present, times, air, pumps = np.unique(tests), np.zeros(len(tests)), np.full(len(tests), np.nan), []
    for test in present:
        rows = tests == test
        first, *later = np.unique(files[rows])
        for other in later:
            if clocks[other].kind != clocks[first].kind:
                raise InputError(
                    f"{logs[first].label} and {logs[other].label} log one test, but only one of them by the clock or "
                    "with dates."
                )
        logged = replace(clocks[first], seconds=seconds[rows])
        found, times[rows] = timeline(int(test), rates, pumped, logged, wells[rows])
        pumps.append(found)
        for pump in found:  # a reading at that very moment may be from before the slug or after it
            for moment in pump.slug_times:
                values[rows & (wells == pump.well) & (np.abs(times - moment) <= SLUG_SECONDS)] = np.nan
        if barometers:
            air[rows], unseen = air_in_test(barometers, int(test), rates, pumped, logged, times[rows])
            doubts += unseen
        if logged.kind == "dated" and (gap := times[rows].min()) > max(np.ptp(times[rows]), LONG_GAP):
            doubts.append(f"{logs[first].label} begins {gap / DAY:.0f} days after the pump starts. Check the dates.")
    if not np.any((times > 0) & (np.isfinite(values) | np.isnan(values).all())):
        raise IncompleteError(f"{logs[0].label} has no reading after the first start in {rates.grid.label}.")
    campaign = Campaign(
        site,
        ["all" if test == ALL_TESTS else rates.names[test] for test in present],
        pumps,
        np.searchsorted(present, tests).astype(np.int32),
        wells,
        times,
        values,
        factors * options.scale,
        np.full(len(values), np.nan),
        tuple(dict.fromkeys(title for log in logs for title in log.columns.passed_over)),
        tuple(doubts),
        tuple(f"The air's pressure was read from {each.label}." for each in barometers),
    )
    series = [
        LoggerSeries(rows, written[kinds[rows[0]]], _name_of_log(campaign, rows[0]))
        for rows in _groups((kinds, wells, campaign.tests), times)
    ]
    levels = _static_levels(campaign, series, files, [log.quantity for log in logs])
    campaign = with_directions(without_the_air(replace(campaign, static_levels=levels), series), series)
    return with_backgrounds(campaign, series, air, aquifer, options.sigma)


def _ways_of_writing(logs: Sequence[Log]) -> tuple[list[ValueColumn], np.ndarray]:
    """The distinct meanings of the logs' columns, and which each reading has."""
    ways, kinds = dict[ValueColumn, int](), []
    for log in logs:
        own = (each._replace(column=None, well=None, test=None) for each in log.columns.values)
        kinds.append(
            np.tile(np.array([ways.setdefault(each, len(ways)) for each in own], np.int16), len(log.rows.values))
        )
    return list(ways), np.concatenate(kinds)


def _name_of_log(campaign: Campaign, row: int) -> str:
    test = f" (test {campaign.names[campaign.tests[row]]})" * (len(campaign.names) > 1)
    return campaign.site.names[campaign.wells[row]] + test


def _readings(log: Log, times: Times) -> tuple[np.ndarray, ...]:
    """The test, well, time and value of each reading, and the factor from that to metres downwards."""
    rows, metres = log.rows, np.array([each.metres for each in log.columns.values])
    factors = np.tile(-metres if log.quantity == "head" else metres, len(rows.values))
    return rows.tests.ravel(), rows.wells.ravel(), times.seconds.repeat(len(metres)), rows.values.ravel(), factors


def _repeated(files: np.ndarray, keys: tuple[np.ndarray, ...]) -> np.ndarray:
    """Which readings agree in all `keys` with one of an earlier file."""
    order = np.lexsort(keys)  # equal readings stay in the order of their files
    begins = _group_starts(keys, order)
    earliest = np.repeat(files[order[begins]], np.diff(begins, append=len(order)))
    repeated = np.empty(len(order), dtype=bool)
    repeated[order] = files[order] != earliest
    return repeated


def number_groups(keys: tuple[np.ndarray, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each group that agrees in all `keys`, and each row's group. The last key orders them first."""
    order = np.lexsort(keys)
    begins, numbers = _group_starts(keys, order), np.empty(len(order), dtype=np.int32)
    numbers[order] = np.repeat(np.arange(len(begins)), np.diff(begins, append=len(order)))
    return order[begins], numbers


def _groups(keys: tuple[np.ndarray, ...], times: np.ndarray) -> list[np.ndarray]:
    """The rows that agree in all `keys`, in the order of time. The last key orders the groups first."""
    order = np.lexsort((times, *keys))
    return np.split(order, _group_starts(keys, order)[1:])


def _group_starts(keys: tuple[np.ndarray, ...], order: np.ndarray) -> np.ndarray:
    differs = [ordered[1:] != ordered[:-1] for ordered in (key[order] for key in keys)]
    return np.flatnonzero(np.r_[True, np.any(differs, axis=0)])


def _static_levels(
    campaign: Campaign, series: list[LoggerSeries], files: np.ndarray, quantities: list[str]
) -> np.ndarray:
    """Values are levels if their title says so, or if most of a file's logs stay away from zero or are off it at rest.

    A well's log may go on from one file to the next, and has one static level.
    """
    if set(quantities) == {"drawdown"}:
        return campaign.static_levels
    levels, votes = np.zeros(len(files)), np.zeros(len(quantities))
    for rows, _, _ in series:
        if len(known := rows[np.isfinite(campaign.values[rows])]):
            values, resting = campaign.values[known], campaign.values[known[campaign.times[known] <= 0]]
            levels[rows] = level = np.median(resting) if len(resting) else values[-1 if campaign.has_slugs else 0]
            away = abs(level) > np.ptp(values) * (0.1 if len(resting) else 1)
            votes[np.unique(files[known])] += 1 if away else -1
    are_levels = np.isin(quantities, ("head", "depth")) | (np.isin(quantities, "value") & (votes > 0))
    return np.where(are_levels[files], levels, np.nan)

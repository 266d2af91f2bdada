"""All readings of a site's pumping tests, with the pumps that act on each."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np

from dirgnm.aquifer.clock import Times
from dirgnm.aquifer.logs import ALL_TESTS, Log, read_log
from dirgnm.aquifer.timeline import Pump, timeline
from dirgnm.aquifer.wells import Wells, read_wells
from dirgnm.case.schema import Case
from dirgnm.data.folder import list_frame_files
from dirgnm.data.source import IncompleteError
from dirgnm.data.stream import is_pipe
from dirgnm.data.text import cannot_read
from dirgnm.errors import InputError


@dataclass(frozen=True)
class Campaign:
    """The arrays have a value for each reading, in the files' order."""

    site: Wells
    names: list[str]  # of the tests
    pumps: list[list[Pump]]  # of each test
    tests: np.ndarray
    wells: np.ndarray
    times: np.ndarray  # in seconds since the test began
    values: np.ndarray  # as written
    factors: np.ndarray  # from those to metres downwards
    stills: np.ndarray  # roughly what they are at rest, if they are levels; else NaN
    passed_over: tuple[str, ...]

    @property
    def drawdowns(self) -> np.ndarray:
        return (self.values - np.nan_to_num(self.stills)) * self.factors

    def equals(self, other: "Campaign") -> bool:
        def arrays(of: Campaign) -> list[np.ndarray]:
            schedules = (array for pumps in of.pumps for pump in pumps for array in map(np.asarray, pump))
            return [of.tests, of.wells, of.times, of.values, of.site.points, of.site.radii, *schedules]

        pairs = zip_longest(arrays(self), arrays(other), fillvalue=np.zeros(0))
        return all(np.array_equal(*pair, equal_nan=True) for pair in pairs)

    def logs(self) -> Iterator[tuple[int, int, np.ndarray]]:
        return _logs(self.tests, self.wells, self.times)


def log_files(case: Case) -> list[Path]:
    """Those that are there now; or the scheme of a simulation, while none is."""
    paths, scheme = case.data.paths, case.aquifer.scheme
    if any(map(is_pipe, paths)):
        raise InputError("logs of pumping tests are read from files or folders, not from a pipe")
    if scheme and not any(Path(path).exists() for path in paths):
        return [Path(scheme)]
    if not paths:
        raise InputError("give the logs with --data, or a table of tests, wells and times in aquifer.scheme")
    tables = {Path(file.path).resolve() for file in (case.model.wells, case.sensors.file) if file}
    found: list[Path] = []
    for path in map(Path, paths):
        inside = (
            [path / name for name in list_frame_files(path, case.data.files, numbered=False)]
            if path.is_dir()
            else [path]
        )
        found += [each for each in inside if each.resolve() not in tables]
    return found


def read_campaign(case: Case, final: bool) -> Campaign:
    """Unless `final`, the files may be growing. `IncompleteError` means that they hold too little so far."""
    (site, rates), logs = read_wells(case), list[Log]()
    for path in log_files(case):
        try:
            path.stat()
        except OSError as error:
            raise IncompleteError(cannot_read(path, error)) from None
        logs += filter(None, [read_log(path, site, rates, case.data, final)])
    if not logs:
        raise IncompleteError(f"{(*case.data.paths, case.aquifer.scheme)[0]} holds no readings.")
    tests, wells, values, seconds = (
        np.concatenate(each)
        for each in zip(*((g.tests, g.wells, g.values, g.times.seconds) for g in logs), strict=True)
    )
    present, times, pumps = np.unique(tests), np.empty(len(tests)), []
    for test in present:
        own = [log for log in logs if test in log.tests]
        if len({log.times.kind for log in own}) > 1:
            raise InputError(
                f"{own[0].label} and {own[-1].label} log one test, but only one of them by the clock or with dates."
            )
        rows = tests == test
        found, times[rows] = timeline(int(test), rates, Times(seconds[rows], *own[0].times[1:]), wells[rows])
        pumps.append(found)
    if not np.any((times > 0) & (np.isfinite(values) | np.isnan(values).all())):
        raise IncompleteError(f"{logs[0].label} has no reading after the first start in {rates.grid.label}.")
    of_files = np.split(times, np.cumsum([len(log.values) for log in logs])[:-1])
    stills = np.concatenate([_stills(log, own) for log, own in zip(logs, of_files, strict=True)])
    factors = np.concatenate([log.metres * (-1 if log.quantity == "head" else 1) for log in logs]) * case.data.scale
    names = ["all" if test == ALL_TESTS else rates.names[test] for test in present]
    passed_over = tuple(dict.fromkeys(title for log in logs for title in log.passed_over))
    return Campaign(
        site, names, pumps, np.searchsorted(present, tests), wells, times, values, factors, stills, passed_over
    )


def _logs(tests: np.ndarray, wells: np.ndarray, times: np.ndarray) -> Iterator[tuple[int, int, np.ndarray]]:
    """Each test and well, with its rows in the order of time."""
    order = np.lexsort((times, wells, tests))
    for rows in np.split(order, np.flatnonzero(np.diff(tests[order]) | np.diff(wells[order])) + 1):
        yield int(tests[rows[0]]), int(wells[rows[0]]), rows


def _stills(log: Log, times: np.ndarray) -> np.ndarray:
    """Values are levels if their title says so, or if most logs stay away from zero or are off it at rest."""
    stills, away = np.zeros(len(times)), []
    for _, _, rows in _logs(log.tests, log.wells, times):
        if len(known := rows[np.isfinite(log.values[rows])]):
            values, resting = log.values[known], log.values[known[times[known] <= 0]]
            stills[rows] = np.median(resting) if len(resting) else values[0]
            away.append(abs(stills[rows[0]]) > np.ptp(values) * (0.1 if len(resting) else 1))
    levels = log.quantity in ("head", "depth") or (log.quantity == "value" and 2 * sum(away) > len(away))
    return stills if levels else np.full(len(times), np.nan)

"""Logs of water levels: a long table, a column for each well, or a file for each."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dirgnm.aquifer import columns
from dirgnm.aquifer.clock import Times, read_times
from dirgnm.aquifer.units import metres, name_and_unit
from dirgnm.aquifer.wells import Rates, Wells, index_of
from dirgnm.case.inference import Data
from dirgnm.data.grid import Grid, read_grid, read_titled
from dirgnm.data.limits import without_overloads
from dirgnm.data.names import listing
from dirgnm.data.numbers import kind_of
from dirgnm.data.source import IncompleteError
from dirgnm.errors import InputError

QUANTITIES = ("drawdown", "head", "depth", "value")
NO_VALUE = (-9999, -999, 9999, -99_999)  # as loggers write it
ALL_TESTS = -1  # in place of a test: they follow each other on one clock


@dataclass(frozen=True)
class Log:
    """One file's readings, in its order."""

    label: str
    quantity: str  # of `QUANTITIES`; "value" leaves open what they are
    tests: np.ndarray
    wells: np.ndarray
    times: Times
    values: np.ndarray  # as written
    metres: np.ndarray  # the factor on each
    passed_over: tuple[str, ...] = ()  # titles that name no well


def read_log(path: Path, wells: Wells, rates: Rates, options: Data, final: bool) -> Log | None:
    """None if it has no reading yet."""
    labels = list(map(columns.label, wells.names))

    def is_header(cells: list[str]) -> bool:
        found = columns.find(cells, columns.LOG).keys()
        named = [cell for cell in cells if _well_titled(cell, labels, rates)]
        if found & {"time", "date"}:
            return bool(named or found & {*QUANTITIES, "well"})
        return len(named) > 1 and all(kind_of(cell) == "word" for cell in named)

    grid = read_titled(path, is_header, options, "data", final)
    if grid is None and not final and b"\n" not in path.read_bytes()[:-1]:
        return None
    grid = grid or read_grid(path, 1, (), options, "data", final)
    if not grid.cells:
        return None
    found = columns.find(grid.header or [], columns.LOG)
    quantity = next((each for each in QUANTITIES if each in found), None)
    if "well" in found or (quantity and not any(_well_titled(title, labels, rates) for title in grid.header or ())):
        return _long(grid, found, quantity, wells, rates, options)
    return _wide(grid, found, wells, rates, options)


def _long(grid: Grid, found: dict[str, int], quantity: str | None, wells: Wells, rates: Rates, options: Data) -> Log:
    assert grid.header
    if "well" in found:
        names = grid.texts(found["well"])
        firsts = dict(zip(names[::-1], grid.places[::-1], strict=True))
        known = {name: index_of(name, wells, firsts[name]) for name in dict.fromkeys(names)}
        logged = np.array([known[name] for name in names])
    elif (named := _in_the_name(grid.label, wells.names, last=True)) is not None or wells.sensors == 1:
        logged = np.full(len(grid.cells), named or 0)
    else:
        raise InputError(f"{grid.label} does not say which well it logs: add a column well, or name the file after it.")
    values, unit = np.full(len(logged), np.nan), 1.0
    if quantity:
        values, unit = _values(grid, [found[quantity]])[:, 0], metres(grid.header[found[quantity]], grid.label)
    elif others := [
        title for column, title in enumerate(grid.header) if column not in found.values() and title.strip()
    ]:
        raise InputError(f"{grid.label} needs a column drawdown, head or depth. It has {listing(others)}.")
    tests, times = _tests(grid, found, rates), _times(grid, found, options)
    return Log(grid.label, quantity or "drawdown", tests, logged, times, values, np.full(len(values), unit))


def _wide(grid: Grid, found: dict[str, int], wells: Wells, rates: Rates, options: Data) -> Log:
    """Columns without a well's name are the sensors in their order: once, or for each test in turn."""
    labels, header = list(map(columns.label, wells.names)), grid.header or []
    titled = {k: match for k, title in enumerate(header) if (match := _well_titled(title, labels, rates))}
    if not titled:
        numeric = [k for k in range(options.skip_columns or 0, grid.width) if k not in found.values()]
        sizes = (wells.sensors, wells.sensors * len(rates.names))
        if not found.keys() & {"time", "date"} and len(numeric) - 1 in sizes:
            found = found | {"time": numeric.pop(0)}
        if len(numeric) not in sizes:
            raise InputError(
                f"{grid.label} is no log that is read. It needs the columns time, well and drawdown or head; or a time "
                f"and a column for each of the sensors {listing(wells.names[: wells.sensors])}."
            )
        several = len(numeric) > wells.sensors
        places = (divmod(index, wells.sensors) for index in range(len(numeric)))
        titled = {
            k: (well, test if several else None, "value") for k, (test, well) in zip(numeric, places, strict=True)
        }
    logged, tests, quantities = zip(*titled.values(), strict=True)
    if len(set(quantities)) > 1:
        raise InputError(f"{grid.label} mixes columns of {' and of '.join(sorted(set(quantities)))}: keep one kind.")
    of_rows = _tests(grid, found, rates) if None in tests else np.zeros(len(grid.cells), dtype=int)
    in_cells = np.column_stack([of_rows if test is None else 0 * of_rows + test for test in tests])
    times, count = _times(grid, found, options), len(grid.cells)
    units = [metres(header[column], grid.label) if header else 1.0 for column in titled]
    return Log(
        grid.label,
        quantities[0],
        in_cells.ravel(),
        np.tile(logged, count),
        times._replace(seconds=times.seconds.repeat(len(titled))),
        _values(grid, list(titled)).ravel(),
        np.tile(units, count),
        tuple(title for k, title in enumerate(header) if k not in {*titled, *found.values()} and title.strip()),
    )


def _well_titled(title: str, labels: list[str], rates: Rates) -> tuple[int, int | None, str] | None:
    """The well, test and quantity of the likes of `P1 (m)`, `P1 drawdown` and `P1#2`."""
    for name, quantity in _readings_of(title):
        well, _, number = name.rpartition("#")
        if columns.label(name) in labels:
            return labels.index(columns.label(name)), None, quantity
        if columns.label(well) in labels and number.isdecimal() and 0 < int(number) <= len(rates.names):
            return labels.index(columns.label(well)), int(number) - 1, quantity
    return None


def _readings_of(title: str) -> Iterator[tuple[str, str]]:
    bare = re.sub(r"\s*[(\[].*[)\]]\s*$", "", title)
    yield from ((each, "value") for each in (title, bare, name_and_unit(title)[0]))
    for quantity in QUANTITIES:
        word = "|".join(columns.LOG[quantity]).replace(" ", "[ _]")
        if found := re.fullmatch(rf"(?:{word})[ _]+(.+)|(.+?)[ _]+(?:{word})", bare.strip(), re.IGNORECASE):
            yield found[1] or found[2], quantity


def _values(grid: Grid, wanted: list[int]) -> np.ndarray:
    values = without_overloads(grid.with_blanks(wanted))
    return np.where(np.isin(values, NO_VALUE), np.nan, values)


def _tests(grid: Grid, found: dict[str, int], rates: Rates) -> np.ndarray:
    known = {columns.label(name): index for index, name in enumerate(rates.names)}
    if "test" in found:
        labels = list(map(columns.label, grid.texts(found["test"])))
        if "test" not in rates.found and len(set(labels)) == 1:
            return np.zeros(len(labels), dtype=int)
        for name, place in (
            (name, place) for name, place in zip(labels, grid.places, strict=True) if name not in known
        ):
            has = f"has {listing(rates.names)}" if "test" in rates.found else "needs a column experiment"
            raise IncompleteError(f"{place}: there is no test {name[:40]!r}. {rates.grid.label} {has}.")
        return np.array([known[name] for name in labels])
    test = 0 if len(known) == 1 else _in_the_name(grid.label, rates.names, last=False)
    if test is None and "start" not in rates.found:
        raise InputError(
            f"{grid.label} does not say which of the tests {listing(rates.names)} it logs: add a column experiment, "
            "or name the file after it."
        )
    return np.full(len(grid.cells), ALL_TESTS if test is None else test)


def _in_the_name(path: str, names: Sequence[str], last: bool) -> int | None:
    """A test may bear a well's name. Then the test comes first, as in `p44_p05.csv`."""
    stem = columns.label(Path(path).stem)
    patterns = (rf"(?<![^\W_]){re.escape(columns.label(name))}(?![^\W_])" for name in names)
    places = {hit.start(): index for index, pattern in enumerate(patterns) for hit in re.finditer(pattern, stem)}
    return places[(max if last else min)(places)] if places else None


def _times(grid: Grid, found: dict[str, int], options: Data) -> Times:
    wanted = [found[name] for name in ("date", "time") if name in found]
    if len(wanted) == 2 and not re.fullmatch(r"\d+:[\d:.,]+ ?([ap]m)?", grid.texts(wanted[1])[0], re.IGNORECASE):
        wanted = wanted[1:]
    if not wanted and not options.interval:
        raise InputError(f"{grid.label} has no column time. Add one, or set data.interval to the seconds between rows.")
    if not wanted:
        return Times((options.interval or 0) * np.arange(1.0, len(grid.cells) + 1), "elapsed", 1)
    times = read_times(grid, wanted)
    for row in np.flatnonzero(np.isnan(times.seconds)):
        raise InputError(f"{grid.places[row]}: the time is missing.")
    return times

"""What the columns of a table of readings hold, by their titles: values, errors and induced polarisation."""

import re
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from dirgnm.data.abmn import FRAME_TITLES, MEASURED_TITLES, columns_titled, frame_rows, si_factor
from dirgnm.data.names import listing
from dirgnm.data.times import moment_in
from dirgnm.data.units import RATIOS, Quantity, factor_of, name_and_unit
from dirgnm.errors import InputError
from dirgnm.resistivity.rows import Rows
from dirgnm.resistivity.survey import Survey, error_unit

RELATIVE_ERRORS, ABSOLUTE_ERRORS = ("err", "error"), ("std", "sigma", "magerr", "reserror")
SCATTER = ("dev.", "dev", "dev. rho", "var", "st-dev", "r std", "du")  # of a stack; per cent unless in Ω
# With the unit of a title that has none. `phia` is pyGIMLi's.
POLARISATION = {"ip": "mrad", "phase": "mrad", "phi": "mrad", "phia": "rad"}
POLARISATION |= {"m": "mV/V", "ma": "mV/V", "chargeability": "mV/V"}
IP_ERRORS = ("iperr", "ip err", "ip error", "ip std", "phierr", "phase error", "du90")
_WINDOW = re.compile(r"(?:m|ip)\W*(\d+)\W*")  # of a decay curve


def surveys_in(rows: Rows, quadrupoles: np.ndarray, electrodes: np.ndarray, **others: Any) -> list[Survey]:
    """Return the surveys of a table, without its bad rows. A column `survey` or `frame` parts several.

    A layout alone gives blanks. `others` are further fields of each `Survey`.
    """
    grid = rows.grid
    values, apparent, voltages = _values(rows)
    zeros, usable = values == 0, np.isfinite(values) & (values != 0)
    for column in columns_titled(grid, ("valid",)):
        usable &= rows.numbers(column) != 0
    values = np.where(usable, values, np.nan)
    errors, unitless = _errors(rows, values, voltages)
    others |= _polarisation(rows)
    others |= {"zeros": zeros, "scatter": _scatter(rows, values, "ip" in others)}
    kept, times = rows.settle(), columns_titled(grid, ("time", "date"))
    rows.used |= {*times, *columns_titled(grid, FRAME_TITLES)}
    others |= {"doubts": tuple(rows.doubts), "unused": _unused(rows)}
    whole, surveys = Survey(grid.label, quadrupoles, values, errors, apparent, electrodes, **others), []
    for chosen in (each[kept[each]] for each in frame_rows(grid) or [np.arange(grid.height)]):
        if not len(chosen):
            continue
        time = date_in(" ".join(grid.columns[column][chosen[0]] for column in times[::-1]))
        survey = replace(whole.part(chosen), time=whole.time or time)
        if unitless and np.isfinite(survey.errors).any():
            survey = replace(survey, unitless_errors=survey.errors)
        surveys.append(survey)
    # Until their series is known, the first decides for them.
    unit = next(filter(None, map(error_unit, surveys)), None)
    return [survey.with_error_unit(unit) for survey in surveys]


def date_in(text: str) -> float | None:
    """Return the time of a stamp that begins with its year. Others follow the settings of whoever exported the file."""
    return (
        moment_in(re.sub(r"(?<=:\d\d)\.\d+", "", text.strip())) if re.match(r"\s*(19|20)\d\d[-.\d]{4}", text) else None
    )


def could_be_errors(column: np.ndarray, values: np.ndarray) -> bool:
    """Return whether a `column` without a title has the signs and the sizes of standard deviations of the `values`."""
    return bool(np.mean(column < 0) <= 0.1 and np.mean(column < 0.3 * np.abs(values)) > 0.7)


def _values(rows: Rows) -> tuple[np.ndarray, bool, np.ndarray | None]:
    """The readings, whether they are apparent resistivities, and their voltages."""
    grid, found = rows.grid, dict[Quantity, np.ndarray]()
    for quantity, titles in MEASURED_TITLES.items():
        if (column := rows.filled(titles)) is not None:
            found[quantity] = rows.measured(column) * si_factor(grid, column, quantity, rows.doubts)
    if found.keys() == {"voltage"}:
        raise InputError(f"{grid.label} has voltages but no currents; its columns are {listing(grid.header or ())}.")
    values, apparent, factors = np.full(grid.height, np.nan), False, rows.filled(("k",))
    with np.errstate(all="ignore"):
        if "resistance" in found:
            values = found["resistance"]
        elif "voltage" in found and "current" in found:
            values = found["voltage"] / found["current"]
        elif "resistivity" in found:
            values, apparent = found["resistivity"] / (1 if factors is None else rows.numbers(factors)), factors is None
    return values, apparent, found.get("voltage")


def _errors(rows: Rows, values: np.ndarray, voltages: np.ndarray | None) -> tuple[np.ndarray, bool]:
    """The relative errors, and whether they may yet be per cent."""
    grid, column = rows.grid, rows.filled(RELATIVE_ERRORS + ABSOLUTE_ERRORS)
    if column is None:
        return np.full(grid.height, np.nan), False
    (name, unit), errors = name_and_unit(grid.title(column)), _positive(rows.numbers(column))
    if unit.lower() in RATIOS:
        return errors * RATIOS[unit.lower()], False
    if not unit and name in RELATIVE_ERRORS:
        return errors, True
    if unit and voltages is not None and (volts := factor_of(unit, "voltage")):
        return errors * volts / _positive(np.abs(voltages)), False
    if not unit and (resistances := columns_titled(grid, MEASURED_TITLES["resistance"])):
        column = resistances[0]  # a deviation is in the unit of its values
    factor = factor_of(unit, "resistivity") if unit else None
    return errors * (factor or si_factor(grid, column, "resistance", rows.doubts)) / np.abs(values), False


def _scatter(rows: Rows, values: np.ndarray, polarised: bool) -> np.ndarray | None:
    """Beside a chargeability, a Syscal's `Dev.` says little of the resistance, as its reciprocal readings show."""
    if (column := rows.filled([title for title in SCATTER if not (polarised and title == "dev.")])) is None:
        return None
    unit, scatter = name_and_unit(rows.grid.title(column))[1], np.abs(rows.optional(column))
    ohms = factor_of(unit, "resistance") if unit else None
    return scatter * ohms / np.abs(values) if ohms else scatter * RATIOS.get(unit.lower(), 0.01)


def _polarisation(rows: Rows) -> dict[str, Any]:
    """The fields of a `Survey` for its phases or chargeabilities. A 0 is what instruments write for none."""
    grid = rows.grid
    if (column := rows.filled(list(POLARISATION))) is not None:
        (name, unit), values = name_and_unit(grid.title(column)), rows.optional(column)
        unit = unit or POLARISATION[name]
    elif windows := _windows(rows):
        unit, values = name_and_unit(grid.title(min(windows)))[1] or "mV/V", _mean_of(rows, windows)
    else:
        return {}
    if not (shown := _shown_unit(unit)):
        rows.doubts.append(f"Induced polarisation in {unit[:20]!r} is not known, and was not used.")
        return {}
    values, errors = np.where(values == 0, np.nan, values * shown[1]), np.full(grid.height, np.nan)
    if (column := rows.filled(IP_ERRORS)) is not None:
        own = name_and_unit(grid.title(column))[1] or unit
        factor = np.abs(values) / 100 if own == "%" != unit else (_shown_unit(own) or shown)[1]
        errors = _positive(rows.optional(column) * factor)
    return {"ip": values, "ip_errors": errors, "ip_unit": shown[0]} if np.isfinite(values).any() else {}


def _shown_unit(unit: str) -> tuple[str, float] | None:
    """The unit in which results show a polarisation of this `unit`, and the factor to it."""
    units: dict[Quantity, str] = {"angle": "mrad", "chargeability": "mV/V", "time": "ms"}
    found = ((shown, 1e3 * factor) for quantity, shown in units.items() if (factor := factor_of(unit, quantity)))
    return ("%", 1.0) if unit == "%" else next(found, None)


def _windows(rows: Rows) -> dict[int, str]:
    """The columns of a decay curve, with their numbers in their titles."""
    names = (name_and_unit(title)[0] for title in rows.grid.header or ())
    found = {column: window[1] for column, name in enumerate(names) if (window := _WINDOW.fullmatch(name))}
    return {column: number for column, number in found.items() if np.nan_to_num(rows.optional(column)).any()}


def _mean_of(rows: Rows, windows: dict[int, str]) -> np.ndarray:
    """The integral chargeability: the windows' mean, by their lengths if the file has them all."""
    values, lengths = np.array([rows.optional(column) for column in windows]), np.ones((len(windows), 1))
    if all(stated := [columns_titled(rows.grid, (f"tm{number}",)) for number in windows.values()]):
        lengths = np.nan_to_num([rows.optional(columns[0]) for columns in stated])
    return np.nansum(values * lengths, axis=0) / _positive(np.sum(np.isfinite(values) * lengths, axis=0))


def _positive(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, np.nan)


def _unused(rows: Rows) -> tuple[str, ...]:
    """The unread columns whose cells differ. Numbered ones in a row are named by the first and the last."""
    grid, found = rows.grid, []
    unread = (column for column in range(grid.width) if column not in rows.used and len(set(grid.columns[column])) > 1)
    titles = filter(None, (grid.title(column).strip() for column in unread))
    for _, group in groupby(titles, lambda title: re.sub(r"\d+", "", title)):
        first, *later = group
        found.append(f"{first} to {later[-1]}" if later else first)
    return tuple(found)

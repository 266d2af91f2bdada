"""One survey as its file has it, and the columns that all formats share."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from dirgnm.data.abmn import MEASURED_TITLES, columns_titled, si_factor
from dirgnm.data.grid import Grid
from dirgnm.data.names import listing
from dirgnm.data.quadrupoles import describe
from dirgnm.data.units import RATIOS, Quantity, factor_of, name_and_unit
from dirgnm.errors import InputError

RELATIVE_ERRORS, ABSOLUTE_ERRORS = ("err", "error"), ("std", "sigma", "magerr", "reserror")
AT_INFINITY = (9999, 99_999, 999_999, 9_999_999)  # what instruments write for a remote electrode, with either sign
# Typical errors without a unit are per cent from the middle value on, and may be either between the outer two.
SURELY_FRACTIONS, PER_CENT, SURELY_PER_CENT = 0.1, 0.3, 1.0
BY_READING = ("quadrupoles", "values", "errors", "unitless_errors", "zeros", "ip", "ip_errors")  # a survey's arrays


class StatedWater(NamedTuple):
    """A body of water that a file describes."""

    level: float  # the height of its surface, in m
    resistivity: float  # in Ω m


@dataclass(frozen=True)
class Survey:
    """The readings of one survey, and the electrodes that took them."""

    label: str
    quadrupoles: np.ndarray  # [reading, 4]: a, b, m, n as rows of `electrodes` from 1, and 0 at infinity
    values: np.ndarray  # in Ω, or in Ω m if `apparent`; NaN for a blank
    errors: np.ndarray  # relative; NaN where none is stated
    apparent: bool = False
    electrodes: np.ndarray | None = None  # x, y, z
    numbered: bool = True  # the electrodes have numbers of their own, and not only places
    buried: np.ndarray | None = None  # where the file says
    topography: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    time: float | None = None
    unitless_errors: np.ndarray | None = None  # as written, where the file does not say whether they are per cent
    doubts: tuple[str, ...] = ()  # what the reader had to assume, as sentences for the user
    zeros: np.ndarray | None = None  # which of the blanks were written as 0, as a dead electrode's are
    water: StatedWater | None = None
    ip: np.ndarray | None = None  # each reading's phase or chargeability, as the file has it
    ip_errors: np.ndarray | None = None  # their standard deviations; NaN where none is stated
    ip_unit: str = ""  # mrad for a phase; mV/V, ms or % for a chargeability

    def part(self, rows: np.ndarray) -> "Survey":
        """The survey of only these readings."""
        return replace(self, **{name: each[rows] for name in BY_READING if (each := getattr(self, name)) is not None})

    def with_error_unit(self, unit: "ErrorUnit | None") -> "Survey":
        """The survey with its unitless errors in the unit of its series. Any other survey stays as it is."""
        if unit is None or self.unitless_errors is None:
            return self
        return replace(self, errors=unit.factor * self.unitless_errors)


@dataclass(frozen=True)
class ErrorUnit:
    """Whether a series' errors without a unit are fractions or per cent."""

    factor: float  # 1 or 0.01
    doubts: tuple[str, ...] = ()


def error_unit(survey: Survey) -> ErrorUnit | None:
    """Return the unit that the typical size of a survey's unitless errors suggests, or None if it has none."""
    if survey.unitless_errors is None or np.isnan(survey.unitless_errors).all():
        return None
    typical = float(np.nanmedian(survey.unitless_errors))
    factor, taken = (0.01, "per cent") if typical >= PER_CENT else (1.0, "fractions")
    if not SURELY_FRACTIONS < typical < SURELY_PER_CENT:
        return ErrorUnit(factor)
    advice = "Title them err/% or err/1, or set noise.relative."
    return ErrorUnit(factor, (f"The files' errors have no unit, and were taken as {taken}. {advice}",))


def survey_in(grid: Grid, quadrupoles: np.ndarray, electrodes: np.ndarray) -> Survey:
    """The survey whose values and errors are in a table's columns, by their titles. A layout alone gives blanks."""
    doubts, found = list[str](), dict[Quantity, np.ndarray]()
    for quantity, titles in MEASURED_TITLES.items():
        if (column := _filled_column(grid, titles)) is not None:
            found[quantity] = _numbers(grid, column) * si_factor(grid, column, quantity, doubts)
    if found.keys() == {"voltage"}:
        raise InputError(f"{grid.label} has voltages but no currents; its columns are {listing(grid.header or ())}.")
    values, apparent = np.full(grid.height, np.nan), False
    with np.errstate(all="ignore"):
        if "resistance" in found:
            values = found["resistance"]
        elif "voltage" in found and "current" in found:
            values = found["voltage"] / found["current"]
        elif "resistivity" in found:
            factors = _filled_column(grid, ("k",))
            apparent = factors is None
            values = found["resistivity"] / (1 if factors is None else _numbers(grid, factors))
        usable, zeros = np.isfinite(values) & (values != 0), values == 0
        if flags := columns_titled(grid, ("valid",)):
            usable &= _numbers(grid, flags[0]) != 0
        values = np.where(usable, values, np.nan)
        errors, unitless = _errors(grid, values, found.get("voltage"), doubts)
    survey = Survey(grid.label, quadrupoles, values, errors, apparent, electrodes, doubts=tuple(doubts), zeros=zeros)
    if not unitless or np.isnan(errors).all():
        return survey
    # Until its series is known, the survey decides for itself.
    survey = replace(survey, unitless_errors=errors)
    return survey.with_error_unit(error_unit(survey))


def _errors(grid: Grid, values: np.ndarray, voltages: np.ndarray | None, doubts: list[str]) -> tuple[np.ndarray, bool]:
    """The relative errors, and whether they may yet be per cent."""
    column = _filled_column(grid, RELATIVE_ERRORS + ABSOLUTE_ERRORS)
    if column is None:
        return np.full(grid.height, np.nan), False
    (name, unit), errors = name_and_unit(grid.title(column)), _numbers(grid, column)
    errors[~(errors > 0)] = np.nan
    if unit.lower() in RATIOS:
        return errors * RATIOS[unit.lower()], False
    if not unit and name in RELATIVE_ERRORS:
        return errors, True
    if unit and voltages is not None and (volts := factor_of(unit, "voltage")):
        return errors * volts / np.abs(voltages), False
    if not unit and (resistances := _filled_column(grid, MEASURED_TITLES["resistance"])) is not None:
        column = resistances  # a deviation is in the unit of its values
    factor = factor_of(unit, "resistivity") if unit else None
    return errors * (factor or si_factor(grid, column, "resistance", doubts)) / np.abs(values), False


def _filled_column(grid: Grid, titles: Sequence[str]) -> int | None:
    """Some programs write every column that they know, with zeros where they have no values."""
    return next(
        (column for column in columns_titled(grid, titles) if np.nan_to_num(_numbers(grid, column)).any()), None
    )


def _numbers(grid: Grid, column: int) -> np.ndarray:
    return grid.with_blanks([column])[:, 0]


def checked_numbers(quadrupoles: np.ndarray, count: int, places: list[str]) -> np.ndarray:
    """Return the quadrupoles as integers, or refuse any that is no valid reading of `count` electrodes.

    An electrode at infinity is 0, for which some programs write −1.
    """
    quadrupoles = np.where(quadrupoles == -1, 0, quadrupoles)
    wrong = ~((quadrupoles >= 0) & (quadrupoles <= count) & (quadrupoles == np.rint(quadrupoles)))
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"{places[row]}: there is no electrode {quadrupoles[row, column]:g}. They count from 1 to {count}, and "
            "0 is at infinity."
        )
    ordered = np.sort(quadrupoles, axis=1)
    twice = ((np.diff(ordered, axis=1) == 0) & (ordered[:, 1:] > 0)).any(axis=1)
    if len(faulty := np.flatnonzero(twice | np.any(quadrupoles[:, ::2] + quadrupoles[:, 1::2] == 0, axis=1))):
        row = faulty[0]
        cause = "uses one electrode twice" if twice[row] else "has a pair that is wholly at infinity"
        raise InputError(f"{places[row]}: the reading {describe(quadrupoles[row])} {cause}.")
    return quadrupoles.astype(int)


def by_places(positions: np.ndarray, places: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The electrodes and the quadrupoles of `positions[reading, 4, xyz]`. NaN is at infinity."""
    flat = positions.reshape(-1, 3)
    near = ~(np.isnan(flat).any(axis=1) | np.isin(np.abs(flat[:, :2]), AT_INFINITY).any(axis=1))
    electrodes, rows = np.unique(np.round(flat[near], 6), axis=0, return_inverse=True)
    numbers = np.zeros(len(flat))
    numbers[near] = rows.ravel() + 1
    return electrodes, checked_numbers(numbers.reshape(-1, 4), len(electrodes), places)

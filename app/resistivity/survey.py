"""One survey as its file has it."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

AT_INFINITY = (9999, 99_999, 999_999, 9_999_999)  # what instruments write for a remote electrode, with either sign
# Typical errors without a unit are per cent from the middle value on, and may be either between the outer two.
SURELY_FRACTIONS, PER_CENT, SURELY_PER_CENT = 0.1, 0.3, 1.0
BY_READING = ("quadrupoles", "values", "errors", "unitless_errors", "zeros", "scatter", "ip", "ip_errors")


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
    scatter: np.ndarray | None = None  # of the instrument's stack, relative; no error is taken to be less
    unused: tuple[str, ...] = ()  # the titles of the columns that have values, and were not read
    water: StatedWater | None = None
    ip: np.ndarray | None = None  # each reading's phase or chargeability, as the file has it
    ip_errors: np.ndarray | None = None  # their standard deviations; NaN where none is stated
    ip_unit: str = ""  # mrad for a phase; mV/V, ms or % for a chargeability

    def part(self, rows: np.ndarray) -> "Survey":
        """The survey of only these readings."""
        return replace(self, **{name: each[rows] for name in BY_READING if (each := getattr(self, name)) is not None})

    def with_doubts(self, *doubts: str) -> "Survey":
        """The survey with further `doubts`."""
        return replace(self, doubts=(*self.doubts, *doubts))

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

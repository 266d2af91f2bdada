"""One survey as its file has it, and the columns that all formats share."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dirgnm.data.names import listing, unit_of, without_unit
from dirgnm.data.quadrupoles import describe
from dirgnm.errors import InputError

ALIASES = {
    "r": ("r", "resistance", "resist", "res", "transfer resistance", "impedance"),
    "u": ("u", "v", "vp", "vmn", "voltage"),
    "i": ("i", "in", "iab", "current"),
    "rhoa": ("rhoa", "rho_a", "rho", "ra", "app", "app.r", "apparent resistivity"),
    "err": ("err", "error"),
    "std": ("std", "sigma", "magerr", "reserror"),
    "k": ("k",),
    "valid": ("valid",),
}
PREFIXES = {"m": 1e-3, "u": 1e-6, "μ": 1e-6, "k": 1e3}
AT_INFINITY = (9999, 99_999, 999_999, 9_999_999)  # what instruments write for a remote electrode, with either sign


@dataclass(frozen=True)
class Survey:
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


def name_and_unit(title: str) -> tuple[str, str]:
    """Of the likes of `VMN (mV)` and `u/mV`."""
    name, _, unit = without_unit(title).partition("/")
    return name.strip(), unit or unit_of(title)


def measured(columns: Mapping[str, np.ndarray], count: int, label: str) -> tuple[np.ndarray, np.ndarray, bool]:
    """Values, errors and whether they are apparent, from columns by their titles. A layout alone gives blanks."""
    found, units = {}, {}
    for key, aliases in ALIASES.items():
        for title, values in columns.items():
            name, unit = name_and_unit(title)
            # Some programs write every column that they know, with zeros where they have no values.
            if name in aliases and key not in found and (key == "valid" or np.nan_to_num(values).any()):
                prefixed = re.fullmatch(r"(.)(v|a|ω|ohms?)", unit)
                found[key], units[key] = values * (PREFIXES.get(prefixed[1], 1) if prefixed else 1), unit
    if "u" in found and not {"r", "i", "rhoa"} & found.keys():
        raise InputError(f"{label} has voltages but no currents; its columns are {listing(columns)}.")
    blank, apparent = np.full(count, np.nan), False
    with np.errstate(all="ignore"):
        if "r" in found:
            values = found["r"]
        elif {"u", "i"} <= found.keys():
            values = found["u"] / found["i"]
        else:
            values, apparent = found.get("rhoa", blank) / found.get("k", 1), "rhoa" in found and "k" not in found
        values = np.where(np.isfinite(values) & (values != 0) & (found.get("valid", 1) != 0), values, np.nan)
        errors = found.get("err", found.get("std", blank))
        if "err" not in found or re.search("ω|ohm", units["err"]):
            errors = errors / np.abs(values)
        elif units["err"] == "%" or np.nanmedian(errors) >= 0.5:
            errors = errors / 100
    return values, np.where(errors > 0, errors, np.nan), apparent


def checked_numbers(quadrupoles: np.ndarray, count: int, places: list[str]) -> np.ndarray:
    """Some programs write −1 for an electrode at infinity."""
    quadrupoles = np.where(quadrupoles == -1, 0, quadrupoles)
    wrong = ~((quadrupoles >= 0) & (quadrupoles <= count) & (quadrupoles == np.rint(quadrupoles)))
    for row, column in np.argwhere(wrong):
        raise InputError(
            f"{places[row]}: there is no electrode {quadrupoles[row, column]:g}. They count from 1 to {count}, and "
            "0 is at infinity."
        )
    ordered = np.sort(quadrupoles, axis=1)
    twice = ((np.diff(ordered, axis=1) == 0) & (ordered[:, 1:] > 0)).any(axis=1)
    for row in np.flatnonzero(twice | np.any(quadrupoles[:, ::2] + quadrupoles[:, 1::2] == 0, axis=1)):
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

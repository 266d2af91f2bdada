"""`Quantity`: what a stored field is to its user, with its name, its unit and the transform from the unknown."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from dirgnm.data.names import one_line

_SUPERSCRIPTS = str.maketrans("⁻¹²³", "-123")
_TAKEN = {*"xyzs", "time", "frame", "node", "edge", "face", "volume", "corner", "mesh", "seen", "trusted"}
_TAKEN |= {
    "value",
    "low",
    "high",
    "std",
    "estimate",
    "truth",
    "regions",
    "labels",
}  # names that datasets and files have already
_SYMBOLS = {"Ω": "ohm", "\N{OHM SIGN}": "ohm", "\N{MICRO SIGN}": "u", "μ": "u", "·": " ", "°C": "degC", "°": "degree"}


@dataclass(frozen=True)
class Quantity:
    """A field of the results.

    Attributes:
        name: that of its variable in datasets and files.
        title: what pictures call it.
        unit: as pictures show it; empty for a ratio, or where the case states none.
        transform: from the unknown u to the quantity: u itself, exp(u) or exp(−u).
        stored: its key in `image.npz`, and the name of its series' folder. The first field's is "estimate".
        colours: the Matplotlib colour map that is customary for it.
    """

    name: str
    title: str
    unit: str = ""
    transform: Literal["u", "exp(u)", "exp(-u)"] = "u"
    stored: str = "estimate"
    colours: str = "viridis"

    @property
    def logarithmic(self) -> bool:
        """Whether the unknown is a logarithm of it, so that its scales are logarithmic and its changes are ratios."""
        return self.transform != "u"

    @property
    def sign(self) -> int:
        """1 if it rises with the unknown, and else −1."""
        return -1 if self.transform == "exp(-u)" else 1

    @property
    def fades(self) -> bool:
        """Whether pictures are pale where the data say nothing of it."""
        return self.stored not in ("truth", "labels")

    @property
    def classes(self) -> tuple[str, ...]:
        """The names of its values −1, 0 and 1, if it has no others."""
        return ("lower", "background", "higher") if self.stored == "labels" else ()

    @property
    def units(self) -> str:
        """The unit as the CF conventions write it, such as `m2 s-1`."""
        return cf_units(self.unit)

    def of(self, unknown: Any) -> Any:
        """Return its values for those of the unknown."""
        with np.errstate(over="ignore"):
            return np.exp(self.sign * unknown) if self.logarithmic else unknown

    def arrays(self, unknown: np.ndarray, low: Any, high: Any) -> dict[str, np.ndarray]:
        """Return its values and limits for those of the unknown, by their names in files."""
        ends = (self.of(np.full_like(unknown, each)) for each in (low, high)[:: self.sign])
        return {self.name: self.of(unknown)} | dict(zip((f"{self.name}_low", f"{self.name}_high"), ends, strict=True))


RESISTIVITY = Quantity("resistivity", "resistivity", "Ω m", "exp(-u)", colours="Spectral_r")
TRANSMISSIVITY = Quantity("transmissivity", "transmissivity", "m²/s", "exp(u)")
STORATIVITY = Quantity("storativity", "storativity", "", "exp(u)", "log_storativity")


def labelled_quantity(title: str, unit: str, built_in: bool) -> Quantity:
    """Return the quantity that a case calls `title`, in `unit`.

    It is a natural logarithm if its unit begins with "ln", or if a `built_in` model's title does with "log".
    """
    bare_title, bare_unit = re.sub(r"^(log|ln)\b\s*", "", title), re.sub(r"^ln\b\s*(\((.*)\)$)?", r"\2", unit)
    logarithmic = bare_unit != unit or (built_in and bare_title != title and not unit.startswith("log"))
    title, unit = (bare_title, bare_unit) if logarithmic else (title, unit)
    name = re.sub(r"\W+", "_", title.replace("'", ""), flags=re.ASCII).strip("_").lower()
    name = name if name[:1].isalpha() and name not in _TAKEN else "parameter"
    return Quantity(name, title or "parameter", unit, "exp(u)" if logarithmic else "u")


def model_of(summary: Mapping[str, Any]) -> str | None:
    """Return the name of a run's built-in model, in any release."""
    return summary.get("model") or (summary.get("case") or {}).get("model", {}).get("name")


def quantities_of(summary: Mapping[str, Any]) -> list[Quantity]:
    """Return the fields of a run, the first unknown's first. Releases before 0.3.0 did not list them."""
    if listed := summary.get("fields"):
        return [Quantity(**{key: each[key] for key in Quantity.__annotations__ if key in each}) for each in listed]
    model, unit = model_of(summary), summary.get("unit")
    known = {"resistivity": [RESISTIVITY], "pumping-tests": [TRANSMISSIVITY, STORATIVITY]}
    return known.get(str(model)) or [
        labelled_quantity(str(summary.get("quantity") or ""), str(unit or ""), bool(model))
    ]


def companions_of(first: Quantity) -> list[Quantity]:
    """Return the fields that a run may have of its `first`: the regions of its objects, and a simulated truth."""
    regions = Quantity("regions", f"regions of {first.title}", stored="labels", colours="coolwarm")
    return [regions, replace(first, name="truth", title=f"true {first.title}", stored="truth")]


def single_numbers(summary: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the summary's `quantities`. Pumping tests without intervals have those of their best uniform aquifer."""
    facts = summary.get("calibration") or {}
    return summary.get("quantities") or {
        each.name: {"value": float(each.of(facts[key])), "low": None, "high": None, "unit": each.units}
        for each in (TRANSMISSIVITY, STORATIVITY)
        if (key := f"uniform_log_{each.name}") in facts
    }


def cf_units(unit: str) -> str:
    """Return a unit in the spelling of UDUNITS, as far as its symbols are known. An empty one is 1."""
    for symbol, spelt in _SYMBOLS.items():
        unit = unit.replace(symbol, spelt)
    above, *below = one_line(unit).translate(_SUPERSCRIPTS).replace("^", "").split("/")
    factors = [factor for each in below for factor in each.strip("() ").split()]
    inverse = [re.sub(r"(\d*)$", lambda power: f"-{power[1] or 1}", each, count=1) for each in factors]
    return " ".join([*(each for each in above.split() if each != "1"), *inverse]) or "1"

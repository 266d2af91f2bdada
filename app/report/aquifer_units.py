"""The units in which the page of pumping tests shows what the run holds in metres and seconds."""

from collections.abc import Mapping
from typing import Any

from dirgnm.data.units import DAY, FOOT, GALLON
from dirgnm.results.quantity import model_of

# Each is its name on the page, and its size in SI units: of transmissivities, of times and of lengths.
_SYSTEMS = {
    "m2/d": (("m²/d", 1 / DAY), ("d", DAY), ("m", 1.0)),
    "m2/h": (("m²/h", 1 / 3600), ("h", 3600), ("m", 1.0)),
    "m2/s": (("m²/s", 1.0), ("s", 1.0), ("m", 1.0)),
    "ft2/d": (("ft²/d", FOOT**2 / DAY), ("d", DAY), ("ft", FOOT)),
    "gpd/ft": (("gpd/ft", GALLON / DAY / FOOT), ("d", DAY), ("ft", FOOT)),
}


def shown_unit(summary: Mapping[str, Any], units: str) -> tuple[str, float] | None:
    """Return the name and the size of the unit for what has these CF `units`; None if that stays as it is."""
    if model_of(summary) != "pumping-tests":
        return None
    stated = (summary.get("case") or {}).get("output", {}).get("transmissivity_unit")
    system = _SYSTEMS.get(stated, _SYSTEMS["m2/d"])
    return dict(zip(("m2 s-1", "s", "m"), system, strict=True)).get(units)

"""The units in which the page of pumping tests shows what the run holds in metres and seconds."""

import math
from collections.abc import Mapping
from typing import Any

from dirgnm.data.units import DAY, factor_of

_FOOT = 0.3048
# Each is its name on the page, and its size in SI units: of transmissivities, of times and of lengths.
_SYSTEMS = {
    "m2/d": (("m²/d", 1 / DAY), ("d", DAY), ("m", 1.0)),
    "m2/h": (("m²/h", 1 / 3600), ("h", 3600), ("m", 1.0)),
    "m2/s": (("m²/s", 1.0), ("s", 1.0), ("m", 1.0)),
    "ft2/d": (("ft²/d", _FOOT**2 / DAY), ("d", DAY), ("ft", _FOOT)),
    "gpd/ft": (("gpd/ft", (factor_of("gpd", "rate") or math.nan) / _FOOT), ("d", DAY), ("ft", _FOOT)),
}


def shown_unit(summary: Mapping[str, Any], units: str) -> tuple[str, float] | None:
    """Return the name and the size of the unit for what has these CF `units`; None if that stays as it is."""
    case = summary.get("case") or {}
    if (summary.get("model") or case.get("model", {}).get("name")) != "pumping-tests":
        return None
    system = _SYSTEMS.get(case.get("output", {}).get("transmissivity_unit"), _SYSTEMS["m2/d"])
    return dict(zip(("m2 s-1", "s", "m"), system, strict=True)).get(units)

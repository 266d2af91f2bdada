"""`Scenario`: the rates, the times and the places of which a forecast is asked."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from math import isfinite
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.aquifer import construction
from dirgnm.aquifer.clocks import read_clocks
from dirgnm.aquifer.fitted import FittedAquifer
from dirgnm.aquifer.log_columns import ALL_TESTS
from dirgnm.aquifer.timeline import Pump, timeline
from dirgnm.aquifer.wells import Wells, read_rates, read_sensors
from dirgnm.case.physics import AquiferOptions
from dirgnm.case.values import TableFile
from dirgnm.data.names import listing
from dirgnm.data.times import Times
from dirgnm.data.units import DAY, YEAR, factor_of
from dirgnm.errors import InputError
from dirgnm.forward_models.uniform_aquifer import WellField

Duration = timedelta | np.timedelta64

LONG_UNITS = {"w": 7 * DAY, "week": 7 * DAY, "y": YEAR, "yr": YEAR, "year": YEAR}
IN_A_DECADE, EVEN_TIMES = 10, 100  # of a range of times; the second where rates change


@dataclass(frozen=True)
class Scenario:
    """Planned pumps at a fitted site.

    Attributes:
        site: its wells, and after them the planned ones.
        times: in seconds, on the clock of the table of rates.
        start: that of the first pump, from which the `pumps` count their own times.
        doubts: what had to be assumed.
    """

    fitted: FittedAquifer
    site: Wells
    pumps: list[Pump]
    times: np.ndarray
    start: float
    doubts: list[str]

    @classmethod
    def read(cls, fitted: FittedAquifer, table: str | Path, times: Any) -> "Scenario":
        """Return that of a `table` of rates and of `times`, as `Results.forecast` takes them."""
        site, rates = read_rates(fitted.site, TableFile(path=str(table)), fitted.well_radius, "the planned wells")
        if len(rates.names) > 1:
            raise InputError(f"{table} has several tests ({listing(rates.names)}): give one plan to a forecast.")
        _, pumped, doubts = read_clocks([], rates)
        rates = replace(rates, rates=np.where(rates.slugs, 1, -fitted.pumping) * rates.rates)
        asked = list(map(_seconds, times := _listed(times)))
        origin = Times(np.zeros(1), unit=DAY if any(isinstance(each, str | Duration) for each in times) else 1)
        pumps, (before,) = timeline(ALL_TESTS, rates, pumped, origin, np.zeros(1))
        changes = np.concatenate([pump.starts for pump in pumps]) - before
        seconds = np.unique(np.concatenate([np.zeros(0), *(_filled(ends, changes) for ends in asked)]))
        if not np.any(seconds + before > 0):
            raise InputError(f"give a time after the first start in {table}.")
        if not np.any(rates.rates > 0):
            sign = "positive" if fitted.pumping > 0 else "negative"
            doubts.append(f"All planned wells put water in. Pumping is {sign}, as in the tests' table of rates.")
        return cls(fitted, site, pumps, seconds, -before, doubts)

    def with_points(self, at: Any, table: str | Path | None) -> tuple["Scenario", list[int]]:
        """Return it with the points `at` and those of a `table` among its wells, and which wells they are."""
        scenario, chosen = self, []
        points = [] if at is None else list(at) if _is_list(at) else [at]
        for point in [points] if points and isinstance(points[0], Real) else points:
            if isinstance(point, str):
                chosen.append(self.site.named(point, "a point of the forecast"))
                continue
            point = list(point) if _is_list(point) else []
            if len(point) not in (2, 3) or not all(isinstance(each, Real) and isfinite(each) for each in point):
                raise InputError("give a point as a well's name, as x and y, or as x, y and a depth.")
            name, depth = f"({', '.join(f'{each:.10g}' for each in point)})", [*point, np.nan][2]
            scenario, index = scenario._with_point(np.array(point[:2], dtype=float), name, np.full(2, depth))
            chosen.append(index)
        if table is not None:
            listed = read_sensors(TableFile(path=str(table)), self.fitted.well_radius, "the points")
            for place, name, screen in zip(listed.points, listed.names, listed.screens, strict=True):
                scenario, index = scenario._with_point(place, name, screen)
                chosen.append(index)
        return scenario, list(dict.fromkeys(chosen))

    def _with_point(self, place: np.ndarray, name: str, screen: np.ndarray) -> tuple["Scenario", int]:
        """A point without a depth, within a planned well's radius, is that well."""
        for pump in self.pumps:
            if (
                np.isnan(screen[0])
                and np.linalg.norm(self.site.points[pump.well] - place) <= self.site.radii[pump.well]
            ):
                return self, pump.well
        return self.with_places(place[None], [name], screen), len(self.site.points)

    def with_places(self, places: np.ndarray, names: Sequence[str], screen: Any = np.nan) -> "Scenario":
        """Return it with further wells. Without a `screen` they go all through the first pumped aquifer."""
        site, depths, count = self.site, self.fitted.depths, len(places)
        screen = depths[self.fitted.layering["main_layer"]] if depths and np.isnan(screen).all() else screen
        site = replace(site, points=np.vstack([site.points, places]), names=(*site.names, *names))
        site = replace(site, screens=np.vstack([site.screens, np.broadcast_to(screen, (count, 2))]))
        further = {name: np.r_[getattr(site, name), np.full(count, np.nan)] for name in ("radii", "casings")}
        return replace(self, site=replace(site, **further))

    def wells(self) -> WellField:
        """Return the site's wells, each in its aquifer."""
        site, depths = self.site, self.fitted.depths
        layers, screens = construction.placed_screens(site.screens, site.names, AquiferOptions(layers=depths or None))
        return WellField(site.points, site.radii, screens, layers, **self.fitted.layering)


def _is_list(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str) and getattr(given, "ndim", 1) > 0


def _listed(times: Any) -> list[Any]:
    return times.split(",") if isinstance(times, str) else list(times) if _is_list(times) else [times]


def _seconds(time: Any) -> list[float]:
    """One time, or the ends of a range."""
    if isinstance(time, str):
        found = [
            re.fullmatch(r"\s*(\d+\.?\d*(?:e-?\d+)?|\.\d+)\s*([a-z]+)\s*", each.lower()) for each in time.split(":")
        ]
        ends = [float(each[1]) * _factor(each[2]) if each else np.nan for each in found]
    elif isinstance(time, Duration):  # NumPy's is a Real too, in its own unit
        ends = [np.asarray(time, dtype="m8[ms]") / np.timedelta64(1, "s")]
    else:
        ends = [float(time) if isinstance(time, Real) else np.nan]
    if len(ends) > 2 or not all(0 < end < 1e12 for end in ends) or ends != sorted(ends):
        raise InputError(f"{time!r} is no time such as 90min, 12h, 30d or 2y, and no range such as 1h:1y.")
    return ends


def _factor(unit: str) -> float:
    return factor_of(unit, "time") or LONG_UNITS.get(unit.removesuffix("s"), np.nan)


def _filled(ends: list[float], changes: np.ndarray) -> np.ndarray:
    """A range has the moments at which rates change, since the drawdown turns there."""
    first, last = ends[0], ends[-1]
    times = np.geomspace(first, last, int(np.ceil(IN_A_DECADE * np.log10(last / first))) + 1)
    within = changes[(first < changes) & (changes < last)]
    return np.r_[times, np.linspace(first, last, EVEN_TIMES), within] if len(within) else times

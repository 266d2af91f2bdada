"""A forecast at points or on a map, as a data set with its warnings."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dirgnm.aquifer import spans
from dirgnm.aquifer.drawdowns import Drawdowns
from dirgnm.aquifer.fitted import FittedAquifer
from dirgnm.aquifer.scenario import Scenario
from dirgnm.data.names import listing, one_line
from dirgnm.data.units import factor_of
from dirgnm.errors import InputError
from dirgnm.results.mesh import Region, StoredMesh, grid_points
from dirgnm.results.results import Results

Computed = tuple[Drawdowns, dict[str, np.ndarray], dict[str, Any]]  # with its intervals, and their coordinates

PIXELS, MOST_MAPS = 80**2, 12
UNSEEN = 0.7  # the share of the prior's variance that the logs resolve, below which a point is out of their sight
THINNED = 0.25  # of a water table's thickness: the drawdown beyond which T falls markedly


def forecast(
    results: Results, wells: str | Path, times: Any, at: Any, points: str | Path | None, over: Region, unit: str
) -> xr.Dataset:
    """See `Results.forecast`."""
    if (fitted := FittedAquifer.of(results.source.details)) is None:
        raise InputError("the run is of a release before 0.3.0, which kept too little for a forecast: run it again")
    if not unit or not (metres := factor_of(unit, "length")):
        raise InputError(f"the unit {unit!r} is unknown. Use m, cm, mm or ft.")
    scenario, read = Scenario.read(fitted, wells, times).with_points(at, points)
    site, mesh = scenario.site, StoredMesh(fitted.nodes, fitted.cells, _window(scenario))
    pumped = [pump.well for pump in scenario.pumps]
    if len(outside := np.array([*pumped, *read])[~mesh.interpolation(site.points[[*pumped, *read]])[1]]):
        raise InputError(f"{site.names[outside[0]]} lies outside the aquifer: beyond a river, a barrier or the mesh.")
    if read and over is not None:
        raise InputError("give either points, or the region of a map.")
    drawdowns, arrays, coordinates = _at_points(scenario, read) if read else _on_a_map(scenario, mesh, over)
    dims = ("time", "point") if read else ("time", "y", "x")
    doubts = [*scenario.doubts, *_doubts(drawdowns, arrays, bool(read))]
    titles = {"value": "drawdown", "low": "drawdown, lower limit (95 %)", "high": "drawdown, upper limit (95 %)"}
    variables = {
        name: (dims, arrays[name] / metres, {"long_name": each, "units": unit}) for name, each in titles.items()
    }
    variables["seen"] = dims, arrays["seen"], {"long_name": "how well the tests saw the ground", "units": "1"}
    coordinates["time"] = "time", scenario.times, {"long_name": "time", "units": "s"}
    about: dict[str, Any] = {
        "title": one_line(results.source.text("name")),
        "verdict": results.verdict,
        "warnings": "\n".join(doubts),
    }
    about["kinds"] = ", ".join(dict.fromkeys(each.name for each in fitted.kinds))
    about |= dict(zip(("wells_x", "wells_y"), site.points[pumped].T, strict=True))
    return xr.Dataset(variables, coordinates, about)


def _window(scenario: Scenario) -> np.ndarray:
    """A square around all wells, twice as wide as they lie apart."""
    low, high = scenario.site.points.min(axis=0), scenario.site.points.max(axis=0)
    return (low + high) / 2 + np.array([[-1], [1]]) * max(np.max(high - low), 100)


def _at_points(scenario: Scenario, read: list[int]) -> Computed:
    drawdowns, site = Drawdowns(scenario, read), scenario.site
    places = {axis: ("point", each, {"units": "m"}) for axis, each in zip("xy", site.points[read].T, strict=True)}
    return drawdowns, drawdowns.intervals(), {"point": [site.names[well] for well in read], **places}


def _on_a_map(scenario: Scenario, mesh: StoredMesh, over: Region) -> Computed:
    if len(scenario.times) > MOST_MAPS:
        raise InputError(
            f"a map is made for at most {MOST_MAPS} times, and not for {len(scenario.times)}: give points."
        )
    holds, box = mesh.as_test(over)
    if not np.all(np.isfinite(box)) or not np.all(box[0] < box[1]):
        raise InputError("give the region of a map as limits such as x=-500:500,y=0:900, or by its corners.")
    centres = StoredMesh(mesh.nodes, mesh.cells, box).pixels(PIXELS)
    places = grid_points(centres)
    if not (inside := mesh.interpolation(places)[1] & holds(*places.T)).any():
        raise InputError("the map's region lies outside the aquifer.")
    read = len(scenario.site.points) + np.arange(inside.sum())
    drawdowns, arrays = Drawdowns(scenario.with_places(places[inside], [""] * len(read)), read.tolist()), {}
    for name, values in drawdowns.intervals().items():
        whole = np.full((len(values), len(places)), np.nan)
        whole[:, inside] = values
        arrays[name] = whole.reshape(-1, len(centres["y"]), len(centres["x"]))
    return drawdowns, arrays, {axis: (axis, each, {"units": "m"}) for axis, each in centres.items()}


def _doubts(drawdowns: Drawdowns, arrays: dict[str, np.ndarray], at_points: bool) -> list[str]:
    """Sentences on where the forecast reaches beyond what the tests could see."""
    scenario, aquifer = drawdowns.scenario, drawdowns.kinds[0][0]
    fitted, site, pumped = scenario.fitted, scenario.site, [pump.well for pump in scenario.pumps]
    found = spans.on_the_duration(scenario.times[-1] - scenario.start, fitted.duration)
    if not len(fitted.directions):
        found.append("The run made no intervals, so the forecast has none.")
    if not fitted.edge_is_named and drawdowns.radius > 0.3 * np.ptp(fitted.nodes, axis=0).max():
        found.append("The cone reaches the edge of the mesh, where the head is held as at a river.")
    seen = np.take_along_axis(arrays["seen"], np.abs(arrays["value"]).argmax(axis=0)[None], axis=0)  # at the peaks
    if (unseen := np.flatnonzero(seen < UNSEEN)).size:
        where = f"in {max(100 * unseen.size / np.isfinite(seen).sum(), 1):.0f} % of the map"
        where = f"at {listing(site.names[drawdowns.read[each]] for each in unseen)}" if at_points else where
        found.append(
            f"The tests saw little of the ground that decides the drawdown {where}. There it is taken to be like that "
            "at their wells."
        )
    if unlogged := [site.names[well] for well in pumped if well in drawdowns.read and well not in fitted.losing_wells]:
        found.append(
            f"The loss in {listing(unlogged)} was not logged. The value has none, and the interval allows for one."
        )
    used = [*pumped, *drawdowns.read]
    if not fitted.depths and np.isfinite(site.screens[used]).any():
        found.append("Depths were not used, since the run had neither aquifer.thickness nor aquifer.layers.")
    if np.any(aquifer.wells.screens[used] != (0, 1)) and "vertical_resistance" not in aquifer.values:
        found.append("The tests did not show the vertical conductivity, so all screens are taken as full ones.")
    is_open = "specific_yield" in aquifer.values and fitted.depths
    if is_open and np.nanmax(arrays["value"]) > THINNED * np.ptp(fitted.depths[0]):
        found.append(
            "The drawdown passes a quarter of the aquifer's thickness. T then falls, so the true one is larger."
        )
    return found

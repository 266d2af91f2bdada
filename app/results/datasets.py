"""A field's values and limits as an xarray Dataset, with the attributes that its readers need."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dirgnm.data.names import one_line
from dirgnm.errors import InputError
from dirgnm.results.limits import Limits, SeriesSampler
from dirgnm.results.mesh import Region
from dirgnm.results.quantity import cf_units
from dirgnm.results.timeline import Moment, Timeline
from dirgnm.results.ugrid import named, with_mesh

if TYPE_CHECKING:
    import xarray as xr

    from dirgnm.results.results import Results


def limits_dataset(
    results: "Results",
    limits: Limits,
    dims: tuple[str, ...],
    percent: bool,
    coordinates: Mapping[str, Any],
    about: dict[str, str],
) -> "xr.Dataset":
    """Return `value`, `low` and `high` in the quantity's unit or in `percent`, with the run's title and verdict."""
    import xarray as xr  # slow to import, and a run's own pages do without it

    quantity = results.quantity
    if percent and limits.origin is None:
        raise InputError("percent needs change_from")
    title = one_line(quantity.title if limits.origin is None else f"change of {quantity.title}")
    titles = {"value": title, "low": f"{title}, lower limit (95 %)", "high": f"{title}, upper limit (95 %)"}
    variables = {
        name: (dims, values, {"long_name": titles[name], "units": "percent" if percent else quantity.units})
        for name, values in zip(titles, limits.as_quantity(quantity, percent), strict=True)
    }
    about = about | {"title": one_line(results.source.text("name")), "status": results.status.state}
    about |= {} if results.trusted is None else {"trusted": str(results.trusted).lower()}
    if sides := [f"+{axis} is the subject's {high}" for axis, (_, high) in results.orientation.items()]:
        about["orientation"] = "; ".join(sides)
    return xr.Dataset(variables, coordinates, about | {"verdict": results.verdict})


def series_dataset(
    results: "Results", sampler: SeriesSampler, places: np.ndarray, since: Moment | None, percent: bool
) -> "xr.Dataset":
    """Return what `Results.to_xarray` does, for some `places` of an open `sampler`."""
    timeline = sampler.timeline
    limits = sampler.fields(places, None if since is None else timeline.index(since))
    coordinates = timeline.coordinates(places) | node_coordinates(results)
    found = limits_dataset(results, limits, ("frame", "node"), percent, coordinates, about_origin(timeline, since))
    return with_mesh(named(found, results.quantity.name), results.mesh)


def history_dataset(
    results: "Results", at: Sequence[float] | None, over: Region, since: Moment | None, percent: bool
) -> "xr.Dataset":
    """Return what `Results.at` or `Results.over` does, whichever is given."""
    if at is not None and over is not None:
        raise InputError("give only one of a point and a region")
    if at is None:
        return results.over(over, since, percent)
    return results.at(*np.ravel(at).tolist(), change_from=since, percent=percent)


def node_coordinates(results: "Results") -> dict[str, Any]:
    """Return those of the mesh's vertices, along `node`."""
    return {axis: ("node", each, about_axis(results, axis)) for axis, each in results.mesh.coordinates.items()}


def about_axis(results: "Results", axis: str) -> dict[str, str]:
    """Return the attributes of a coordinate in space."""
    name = f"{axis}, towards the subject's {ends[1]}" if (ends := results.orientation.get(axis)) else axis
    return {"long_name": "arc length" if axis == "s" else name, "units": cf_units(results.source.text("length_unit"))}


def about_origin(timeline: Timeline, since: Moment | None) -> dict[str, str]:
    """Return the attribute that names the frame that a change counts from, if there is one."""
    return {} if since is None else {"change_from": timeline.label(timeline.index(since))}

"""`Results`: each field by frame, point, region and picture, with its interval and in the user's unit."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dirgnm.errors import InputError
from dirgnm.results.files import RunFiles, Source
from dirgnm.results.limits import Limits, Sampler
from dirgnm.results.markers import Marks, markers_of
from dirgnm.results.mesh import Mesh, Region, grid_points
from dirgnm.results.patterns import ErrorPatterns
from dirgnm.results.quantity import Quantity, cf_units, quantities_of, truth_of
from dirgnm.results.rows import HeldRows, Rows
from dirgnm.results.timeline import Moment, Timeline
from dirgnm.results.visibility import visibility

if TYPE_CHECKING:
    import xarray as xr

PIXELS = 256**2


def open(folder: str | Path) -> "Results":
    """Return the `Results` of the run in `folder`, of any release, whether it has finished or goes on."""
    return Results(RunFiles.open(Path(folder)))


class Results:
    """What a run or an estimator has found. It reads only what is asked for.

    The methods serve the first of its `fields`; `results[name]` serves another. Each call sees the frames that
    there are by then, while the summary is the one that it was opened with. A frame is named by its number, by
    a negative count from the end, or by a date, which means the nearest. Intervals hold 95 %, and are NaN where
    the run has none.

    Attributes:
        summary: the content of `summary.json`.
        fields: each `Quantity`, by name.
        quantity: the one that the methods serve.
    """

    def __init__(self, source: Source, name: str | None = None) -> None:
        self.source, self.summary, self._listed = source, source.summary, quantities_of(source.summary)
        self.quantity = self.fields[name] if name else self._listed[0]

    @cached_property
    def fields(self) -> dict[str, Quantity]:
        """Each field by name. A simulation's `truth` and further unknowns are kept for the last frame alone."""
        first, *further = self._listed
        return {
            each.name: each
            for each in (first, *further, truth_of(first))
            if each is first or each.stored in self.source.image
        }

    def __getitem__(self, name: str) -> "Results":
        if name not in self.fields:
            raise KeyError(f"there is no field {name!r}, only {', '.join(self.fields)}")
        return Results(self.source, name)

    @property
    def trusted(self) -> bool | None:
        """Whether the latest estimate has passed all `checks`; None for a release that made none."""
        return self.summary.get("trusted")

    @property
    def checks(self) -> list[dict[str, Any]]:
        """For each check, its `name`, whether it `passed`, the `frames` that did not, and a `message`."""
        return self.summary.get("checks") or []

    @property
    def quantities(self) -> dict[str, dict[str, Any]]:
        """Single numbers, such as a site's transmissivity: by name, a `value`, `low`, `high` and `unit`."""
        return self.summary.get("quantities") or {}

    @property
    def markers(self) -> dict[str, Marks]:
        """The `points` and `names` of electrodes, sensors and wells, and lines such as rivers, by kind."""
        return markers_of(self.source.details)

    @cached_property
    def mesh(self) -> Mesh:
        """The vertices and cells that the field is stored on."""
        with self._rows() as rows:
            return Mesh(rows.nodes, rows.cells, rows.window)

    @cached_property
    def patterns(self) -> ErrorPatterns | None:
        """How the field's errors go together, where the run has stored that."""
        return ErrorPatterns.of(self.source.patterns, self.mesh.nodes) if self.quantity.stored == "estimate" else None

    @contextmanager
    def _rows(self) -> Iterator[Rows]:
        with self.source.series() as series:
            if series and self.quantity.stored == "estimate":
                yield series
            elif self.quantity.stored in self.source.image:
                frame = series.read("frame")[-1] if series else self.summary.get("frames") or 1
                time = series.read("time")[-1] if series else np.nan
                yield HeldRows.of_image(self.source.image, self.quantity.stored, frame, time)
            else:
                raise InputError(f"the run {self.source.text('name')} has no estimate yet")

    @contextmanager
    def sampler(self) -> Iterator[Sampler]:
        """Yield the reader of the frames that there are now, on the scale of the unknown. It serves pages."""
        with self._rows() as rows:
            yield Sampler(rows, self.mesh, lambda: self.patterns)

    @property
    def has_estimate(self) -> bool:
        """Whether a frame has been inverted."""
        with self.source.series() as series:
            return bool(series) or self.quantity.stored in self.source.image

    @property
    def timeline(self) -> Timeline:
        """The numbers and the times of the frames that have an estimate."""
        with self._rows() as rows:
            return Timeline(rows)

    def visibility(self, points: np.ndarray) -> np.ndarray:
        """Return how well the data see each of `points`, from 0 to 1. Pictures fade by it."""
        first = self if self.quantity.stored == "estimate" else Results(self.source)
        return visibility(self.source, first.mesh, first.patterns, points)

    # Histories.

    def at(self, *point: float, change_from: Moment | None = None, percent: bool = False) -> "xr.Dataset":
        """Return `value`, `low` and `high` at the point x, y[, z], along the frames.

        With `change_from`, they are the change since that frame: a difference, or else in `percent`.
        """
        found = self._history(self.mesh.at(point), True, change_from, percent)
        return found.assign_coords(
            {axis: ((), each, self._length) for axis, each in zip(self.mesh.axes, point, strict=True)}
        )

    def over(self, region: Region = None, change_from: Moment | None = None, percent: bool = False) -> "xr.Dataset":
        """As `at`, for the mean over a region. That of a logarithmic quantity, such as resistivity, is geometric.

        Args:
            region: a function such as `lambda x, y: x**2 + y**2 < 1`; limits such as `{"x": (0, 5)}`; two opposite
                corners of a box; or the corners of a polygon in x and y. Default: what pictures show.
        """
        return self._history(self.mesh.over(region), False, change_from, percent)

    def _history(self, weights: np.ndarray, is_point: bool, since: Moment | None, percent: bool) -> "xr.Dataset":
        with self.sampler() as sampler:
            limits = sampler.mean(weights, is_point, None if since is None else sampler.timeline.index(since))
            return self._dataset(limits, ("frame",), percent, sampler.timeline.coordinates()).pipe(_with_time_index)

    # Fields.

    def field(self, frame: Moment = -1, change_from: Moment | None = None, percent: bool = False) -> "xr.Dataset":
        """As `at`, for one frame at all the vertices of the `mesh`."""
        limits, when = self._field(frame, change_from)
        return self._dataset(limits, ("node",), percent, when | self._node_coordinates())

    def image(
        self,
        frame: Moment = -1,
        change_from: Moment | None = None,
        percent: bool = False,
        pixels: int = PIXELS,
        **cut: float,
    ) -> "xr.Dataset":
        """As `field`, on a grid of about so many `pixels`, with NaN outside the mesh. `seen` is the `visibility`.

        In 3D it is a volume, or the slice at a `cut` such as `z=-2`.
        """
        if not set(cut) < set(self.mesh.axes):
            raise InputError(f"a slice is cut at one of {', '.join(self.mesh.axes)}, and not at {', '.join(cut)}")
        centres = self.mesh.pixels(pixels, **cut)
        points, shape = grid_points(centres), [len(each) for each in centres.values()][::-1]
        (weights, inside), (limits, when) = self.mesh.interpolation(points), self._field(frame, change_from)
        limits = limits.mapped(lambda values: np.where(inside, weights @ values, np.nan).reshape(shape))
        axes = {axis: (axis, each, self._length) for axis, each in centres.items()}
        found = self._dataset(limits, tuple(centres)[::-1], percent, when | axes)
        found["seen"] = found["value"].dims, np.where(inside, self.visibility(points), np.nan).reshape(shape)
        return found.squeeze(list(cut))

    def _field(self, frame: Moment, since: Moment | None) -> tuple[Limits, dict[str, Any]]:
        with self.sampler() as sampler:
            timeline = sampler.timeline
            index = timeline.index(frame)
            limits = sampler.fields(np.array([index]), None if since is None else timeline.index(since))
            return limits.mapped(lambda rows: rows[0]), timeline.coordinates(index)

    def to_xarray(self, frames: slice | Sequence[Moment] = slice(None)) -> "xr.Dataset":
        """Return the field at all vertices, under its own name, with `_low` and `_high`; and the mesh, as UGRID has it.

        `frames` is a list of frames, or a slice of their places, as in `slice(None, None, 10)`.
        """
        from dirgnm.results.ugrid import with_mesh

        with self.sampler() as sampler:
            timeline = sampler.timeline
            places = (
                np.arange(len(timeline))[frames] if isinstance(frames, slice) else list(map(timeline.index, frames))
            )
            chosen = np.unique(places).astype(int)
            coordinates = timeline.coordinates(chosen) | self._node_coordinates()
            found = self._dataset(sampler.fields(chosen, None), ("frame", "node"), False, coordinates)
        name = self.quantity.name
        found = found.rename(value=name, low=f"{name}_low", high=f"{name}_high")
        found[name].attrs["ancillary_variables"] = f"{name}_low {name}_high"
        return with_mesh(found, self.mesh).pipe(_with_time_index)

    def _node_coordinates(self) -> dict[str, Any]:
        return {
            axis: ("node", each, self._length) for axis, each in zip(self.mesh.axes, self.mesh.nodes.T, strict=True)
        }

    @property
    def _length(self) -> dict[str, str]:
        return {"units": cf_units(self.source.text("length_unit"))}

    def _dataset(
        self, limits: Limits, dims: tuple[str, ...], percent: bool, coordinates: Mapping[str, Any]
    ) -> "xr.Dataset":
        import xarray as xr  # slow to import, and a run's own pages do without it

        quantity = self.quantity
        if percent and limits.origin is None:
            raise InputError("percent needs change_from")
        title = quantity.title if limits.origin is None else f"change of {quantity.title}"
        titles = {"value": title, "low": f"{title}, lower limit (95 %)", "high": f"{title}, upper limit (95 %)"}
        variables = {
            name: (dims, values, {"long_name": titles[name], "units": "percent" if percent else quantity.units})
            for name, values in zip(titles, limits.as_quantity(quantity, percent), strict=True)
        }
        about = {"title": self.source.text("name"), "status": self.source.text("status")}
        about |= {} if self.trusted is None else {"trusted": str(self.trusted).lower()}
        return xr.Dataset(variables, coordinates, about)


def _with_time_index(dataset: "xr.Dataset") -> "xr.Dataset":
    """So that `sel` takes a time as well as a frame."""
    return dataset.set_xindex("time") if "time" in dataset.coords else dataset

"""`Results`: each field by frame, point, region and picture, with its interval and in the user's unit."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from dirgnm.environment import require_firedrake
from dirgnm.errors import InputError
from dirgnm.results.breathing import Breathing
from dirgnm.results.datasets import about_axis, about_origin, limits_dataset, node_coordinates, series_dataset
from dirgnm.results.field_rows import FieldRows, listed_fields, mesh_of_rows
from dirgnm.results.files import CHANGE, PICTURES, RunFiles, Source
from dirgnm.results.limits import Limits, SeriesSampler
from dirgnm.results.markers import CHEST, Marks, at_vertices, markers_of
from dirgnm.results.mesh import Region, StoredMesh, grid_points, region_in_words
from dirgnm.results.outline import outline
from dirgnm.results.patterns import ErrorPatterns
from dirgnm.results.quantity import Quantity, model_of, quantities_of, single_numbers
from dirgnm.results.readings import bad_readings_dataset, readings_dataset
from dirgnm.results.rows import MappedRows
from dirgnm.results.status import Status
from dirgnm.results.timeline import Moment, Timeline
from dirgnm.results.verdicts import verdicts_of
from dirgnm.results.visibility import visibility

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

PIXELS = 256**2
SUFFIXES = (".csv", ".nc", ".vtu", ".xdmf", ".bin", *PICTURES)


def open(folder: str | Path) -> "Results":
    """Return the `Results` of the run in `folder`, of any release, whether it has finished or goes on."""
    return Results(RunFiles(Path(folder)))


class Results:
    """What a run or an estimator has found. It reads only what is asked for.

    The methods serve the first of its `fields`; `results[name]` serves another. Each call sees a running job as it
    is by then. A frame is named by its number, by a negative count from the end, or by a date, which means the
    nearest. Intervals hold 95 %, and are NaN where the run has none.
    """

    def __init__(self, source: Source, name: str | None = None, in_borehole: bool = False) -> None:
        self.source, self._rows = source, FieldRows(source, name, in_borehole)

    @property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        return self.source.summary

    @property
    def quantity(self) -> Quantity:
        """The field that the methods serve."""
        return self._rows.quantity

    @property
    def fields(self) -> dict[str, Quantity]:
        """Each field by name: the unknowns and what follows from them, the `regions` of objects, and a `truth`."""
        first, *others = listed_fields(self.source)
        held = (each for each in others if Results(self.source, each.name).has_estimate)
        return {each.name: each for each in (first, *held)}

    @property
    def borehole(self) -> "Results | None":
        """The field against `depth` along the borehole, if all electrodes are in one. Pictures show that."""
        return Results(self.source, self._rows.name, in_borehole=True) if "borehole" in self.source.details else None

    def __getitem__(self, name: str) -> "Results":
        if name not in self.fields:
            raise KeyError(f"there is no field {name!r}, only {', '.join(self.fields)}")
        return Results(self.source, name, self._rows.in_borehole)

    @property
    def trusted(self) -> bool | None:
        """Whether the latest estimate has passed all `checks`; None for a release that made none."""
        return self.summary.get("trusted")

    @property
    def checks(self) -> list[dict[str, Any]]:
        """For each check, its `name`, whether it `passed`, the `frames` that did not, and a `message`."""
        return self.summary.get("checks") or []

    @property
    def verdict(self) -> str:
        """That on the latest estimate, as in `verdicts`."""
        return str(self.verdicts(np.array([np.inf]))[0])

    def verdicts(self, frames: np.ndarray) -> np.ndarray:
        """Return for each frame's number "trusted", "not checked", or "not trusted: " with the reason."""
        return verdicts_of(self.summary, np.asarray(frames))

    @property
    def quantities(self) -> dict[str, dict[str, Any]]:
        """Single numbers, such as a site's transmissivity: by name, a `value`, `low`, `high` and `unit`."""
        return single_numbers(self.summary)

    @property
    def status(self) -> Status:
        """How the run stands at this moment: its `state`, such as "waiting" or "dead", and a `message`."""
        return self.source.status()

    @property
    def readings(self) -> "xr.Dataset":
        """The columns of `fit.csv` along `reading`, with each one's `name`."""
        return readings_dataset(self.source)

    @property
    def bad_readings(self) -> "xr.Dataset":
        """Those of all frames: `frame`, `time`, `file`, `name`, `measured`, `predicted`, and `deviation` in σ."""
        return bad_readings_dataset(self.source)

    @property
    def markers(self) -> dict[str, Marks]:
        """The `points` and `names` of electrodes, sensors and wells, and lines such as rivers, by kind."""
        return markers_of(self.source.details)

    @property
    def orientation(self) -> dict[str, tuple[str, str]]:
        """Of a chest, the subject's sides at the low and the high end of each axis, as in `{"x": ("right", "left")}`.

        It is empty for any other body.
        """
        return {axis: CHEST[axis] for axis in self.mesh.axes if axis in CHEST} if "chest" in self.source.details else {}

    def zones(self, points: np.ndarray | None = None) -> np.ndarray:
        """Return the zone of the ground at the vertices, or at the vertex nearest to each of `points`. Water is 0."""
        places = self.mesh.nodes if points is None else points
        found = at_vertices(self.source.details, "zones", places)
        return np.ones(len(places), dtype=int) if found is None else found

    @cached_property
    def mesh(self) -> StoredMesh:
        """The vertices and cells that the field is stored on."""
        with self._rows.open() as rows:
            return mesh_of_rows(rows)

    @property
    def patterns(self) -> ErrorPatterns | None:
        """How the field's errors go together, where the run has stored that."""
        if not self._rows.are_mapped:
            return ErrorPatterns.of(self.source.patterns(self.quantity.stored), self.mesh.nodes)
        with self._rows.open() as rows:
            return cast(MappedRows, rows).patterns

    @property
    def note(self) -> str:
        """What pictures must say of how the field was derived."""
        return self._rows.note

    @contextmanager
    def sampler(self) -> Iterator[SeriesSampler]:
        """Yield the reader of the frames that there are now, on the scale of the unknown. It serves pages."""
        with self._rows.open() as rows, self.source.series(CHANGE) as changes:
            if "mesh" not in vars(self) or not np.array_equal(rows.nodes, self.mesh.nodes):  # a run may begin anew
                self.mesh = mesh_of_rows(rows)
            is_an_unknown = any(each.stored == CHANGE for each in quantities_of(self.summary))  # by the user's name
            own = changes if self.quantity.stored == "estimate" and not is_an_unknown else None
            own = rows.scaled_alike(own) if own and isinstance(rows, MappedRows) else own
            yield SeriesSampler(rows, self.mesh, cache(lambda: self.patterns), own, self._rows.shared_error(rows))

    @property
    def has_estimate(self) -> bool:
        """Whether a frame has been inverted."""
        return self._rows.exist

    @property
    def timeline(self) -> Timeline:
        """The numbers and the times of the frames that have an estimate."""
        with self._rows.open() as rows:
            return Timeline(rows)

    def visibility(self, points: np.ndarray | None = None) -> np.ndarray:
        """Return how well the data see each of `points`, by default the vertices, from 0 to 1. Pictures fade by it.

        A further field without patterns of its own takes that of the first, if both fill the same space. A phase is
        seen no better than the first.
        """
        return visibility(self, Results(self.source), points)

    # Histories.

    def at(self, *point: float, change_from: Moment | None = None, percent: bool = False) -> "xr.Dataset":
        """Return `value`, `low` and `high` at the point x, y[, z], along the frames.

        With `change_from`, they are the change since that frame: a difference, or else in `percent`. On a curve, one
        number is the arc length s.
        """
        found = self._history(lambda mesh: mesh.at(point), True, change_from, percent)
        axes = self.mesh.axes if len(point) == len(self.mesh.axes) else "xyz"
        return found.assign_coords(
            {axis: ((), each, about_axis(self, axis)) for axis, each in zip(axes, point, strict=False)}
        )

    def over(self, region: Region = None, change_from: Moment | None = None, percent: bool = False) -> "xr.Dataset":
        """As `at`, for the mean over a region. That of a logarithmic quantity, such as resistivity, is geometric.

        Args:
            region: a function such as `lambda x, y: x**2 + y**2 < 1`; limits such as `{"x": (0, 5)}`; two opposite
                corners of a box; or the corners of a polygon in x and y. Limits and polygons reach as far as
                pictures do along the axes that they leave open. The default is the whole picture.
        """
        found = self._history(lambda mesh: mesh.over(region), False, change_from, percent)
        return found.assign_attrs(region=region_in_words(region))

    def _history(
        self, weights: Callable[[StoredMesh], np.ndarray], is_point: bool, since: Moment | None, percent: bool
    ) -> "xr.Dataset":
        with self.sampler() as sampler:
            timeline = sampler.timeline
            limits = sampler.mean(weights(self.mesh), is_point, None if since is None else timeline.index(since))
            return limits_dataset(
                self, limits, ("frame",), percent, timeline.coordinates(), about_origin(timeline, since)
            )

    # Fields.

    def field(self, frame: Moment = -1, change_from: Moment | None = None, percent: bool = False) -> "xr.Dataset":
        """As `at`, for one frame at all the vertices of the `mesh`."""
        limits, when, about = self._field(frame, change_from)
        return limits_dataset(self, limits, ("node",), percent, when | node_coordinates(self), about)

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
        (limits, when, about), centres = self._field(frame, change_from), self.mesh.pixels(pixels, **cut)
        points, shape = grid_points(centres), [len(each) for each in centres.values()][::-1]
        weights, inside = self.mesh.interpolation(points)
        limits = limits.mapped(lambda values: np.where(inside, weights @ values, np.nan).reshape(shape))
        axes = {axis: (axis, each, about_axis(self, axis)) for axis, each in centres.items()}
        found = limits_dataset(self, limits, tuple(centres)[::-1], percent, when | axes, about)
        found["seen"] = found["value"].dims, np.where(inside, self.visibility(points), np.nan).reshape(shape)
        return found.squeeze(list(cut))

    def _field(self, frame: Moment, since: Moment | None) -> tuple[Limits, dict[str, Any], dict[str, str]]:
        with self.sampler() as sampler:
            timeline = sampler.timeline
            index = timeline.index(frame)
            limits = sampler.fields(np.array([index]), None if since is None else timeline.index(since))
            return limits.mapped(lambda rows: rows[0]), timeline.coordinates(index), about_origin(timeline, since)

    def to_xarray(
        self, frames: slice | Sequence[Moment] = slice(None), change_from: Moment | None = None, percent: bool = False
    ) -> "xr.Dataset":
        """Return the field at all vertices, under its own name, with `_low` and `_high`; and the mesh, as UGRID has it.

        `frames` is a list of frames, or a slice of their places, as in `slice(None, None, 10)`.
        """
        with self.sampler() as sampler:
            timeline = sampler.timeline
            places = (
                np.arange(len(timeline))[frames] if isinstance(frames, slice) else list(map(timeline.index, frames))
            )
            return series_dataset(self, sampler, np.unique(places).astype(int), change_from, percent)

    # A tomograph's breaths.

    @property
    def breaths(self) -> "xr.Dataset":
        """Each breath's rate, size, level, shares, centres and inhomogeneity, with `_low`, `_high` and `_scatter`.

        If the stream does not breathe there are none, and the attribute `reason` says why. See docs/chests.md.
        """
        from dirgnm.results.breath_datasets import breaths_dataset

        return breaths_dataset(Breathing(self))

    def tidal_image(self, breaths: int | Sequence[int] | None = None) -> "xr.Dataset":
        """Return the mean `image` of some `breaths` on 32 × 32 pixels, with its measures and the `lungs`.

        Breaths are numbered from 1, or back from −1. The default is all.
        """
        from dirgnm.results.breath_datasets import tidal_dataset

        return tidal_dataset(breathing := Breathing(self), breathing.chosen(breaths))

    @property
    def breathing_curves(self) -> "xr.Dataset":
        """The change of resistivity along the frames: of the `whole`, and the part of that in each half."""
        from dirgnm.results.breath_datasets import curves_dataset

        return curves_dataset(Breathing(self))

    # Figures and files.

    def plot(self, frame: Moment | None = None, **options: Any) -> "Figure":
        """Return a Matplotlib figure of a `frame`, by default the last: a map, slices, or a curve with its band.

        Args:
            at, over: a point or a region, whose history is drawn instead, with its band.
            change_from: draw the change since this frame. On a map, one within its interval is drawn as none.
            percent: whether that change is relative. Default: it is for a logarithmic quantity.
            uncertainty: draw how far the limits lie from the middle of the interval.
            x, y, z: where to slice in 3D. Default: all three, through the strongest feature.
            section: draw the map although all electrodes are in one `borehole`.
            limits: the ends of the scale, in its unit. Default: the range where the data see.
            ax: Matplotlib axes to draw on.
            breaths: draw a tomograph's tidal image and its curves instead, with no other option.
        """
        if options.pop("breaths", False):
            from dirgnm.report.breathing_figure import breathing_figure

            if options or frame is not None:
                raise InputError("the figure of the breaths takes no other option")
            return breathing_figure(Breathing(self))
        from dirgnm.report.figures import plot

        return plot(self, frame, **options)

    def export(self, path: str | Path, frame: Moment | None = None, **options: Any) -> Path:
        """Write a file, by its suffix, and return its path. Each says if the result is not trusted.

        `.png`, `.svg` and `.pdf` get a `plot` with these `options`. `.csv` and `.vtu` get a `field`; `.nc` and `.xdmf`
        all frames, unless one is named. They take `change_from` and `percent`. With `at` or `over`, `.csv` and `.nc`
        get that history. With `quantities=True`, `.csv` gets those. With `breaths=True`, `.csv` and `.nc` get
        the `breaths`. `.bin` gets a tomograph's pixels for eitprocessing; frames without times need an `interval`.
        """
        path = self.source.path_to_write(path, SUFFIXES)
        options = {name: each for name, each in options.items() if each or name not in ("breaths", "quantities")}
        if options.get("quantities") and path.suffix.lower() != ".csv":
            raise InputError(f"{path}: the name must end in .csv for the quantities")
        if path.suffix.lower() in PICTURES:
            from dirgnm.report.figures import save

            save(self.plot(frame, **options), path)
        elif options.get("breaths") or path.suffix.lower() == ".bin":
            from dirgnm.results.breath_files import export_breathing

            export_breathing(self, path, frame=frame, **options)
        else:
            from dirgnm.results.export import export_numbers

            export_numbers(self, path, frame, **options)
        return path

    def forecast(
        self,
        wells: str | Path,
        times: str | float | Sequence[str | float],
        at: Any = None,
        points: str | Path | None = None,
        over: Region = None,
        unit: str = "m",
        to: str | Path | Sequence[str | Path] = (),
    ) -> "xr.Dataset":
        """Return the drawdown that planned wells would cause in the aquifer of pumping tests. It needs Firedrake.

        The Dataset has `value`, `low`, `high` and `seen` along `time` and `point`; or without points, along `time`,
        `y` and `x`. Its attribute `warnings` says where it reaches beyond what the tests could see.

        Args:
            wells: a table of the planned rates, like `model.wells`. It may name the run's wells.
            times: seconds, timedeltas, or texts such as "30d" and "2y", or a range such as "1h:1y".
            at: a point, or a list of them: a well's name, (x, y), or (x, y, depth).
            points: a table of further points, like `sensors.file`.
            over: the region of the map, as for `over`. Default: around all wells.
            unit: of the drawdown.
            to: a file to write, or a list of them: `.csv`, `.nc`, `.png`, `.svg` or `.pdf`.
        """
        from dirgnm.report.forecast_files import forecast_paths, write_forecast

        paths = forecast_paths(self, to, [wells, points])
        if model_of(self.summary) != "pumping-tests" or not self.has_estimate:
            raise InputError("a forecast needs the estimate of a run of pumping tests")
        require_firedrake()
        from dirgnm.aquifer.forecast import forecast

        found = forecast(self, wells, times, at, points, over, unit)
        for path in paths:
            write_forecast(path, found, self)
        return found

    def __repr__(self) -> str:
        return "\n  ".join(outline(self))

    def _repr_html_(self) -> str:
        from dirgnm.report.notebook import as_html

        return as_html(self)

"""Figures of `Results`: a field at some frames, and the history of a point or a region."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from dirgnm.data.atomic import replacing
from dirgnm.data.names import one_line
from dirgnm.errors import InputError
from dirgnm.report.figure_maps import (
    View,
    add_colour_bar,
    cuts_of_two_rings,
    cuts_through_the_strongest,
    draw_band,
    label_values,
    well_seen,
)
from dirgnm.report.figure_scales import Scale, noise_span
from dirgnm.report.pictures import BLUE, DPI, INK, MUTED, ORANGE, ignoring_missing_glyphs, png, style_axes
from dirgnm.results.datasets import history_dataset
from dirgnm.results.limits import Limits, SeriesSampler
from dirgnm.results.mesh import Region
from dirgnm.results.results import Results
from dirgnm.results.timeline import Moment

PIXELS = 300**2
FRAMES_AT_ONCE = 32
MOST_IN_A_BAND = 2000  # points; a longer band is drawn as the envelope of so many stretches
WARNING = "#b3261e"


class NotebookFigure(Figure):
    """A figure that a notebook shows by itself. pyplot does not know it, so it never has to be closed."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=100)


def plot(
    results: Results,
    frame: Moment | None = None,
    *,
    at: Sequence[float] | None = None,
    over: Region = None,
    change_from: Moment | None = None,
    percent: bool | None = None,
    uncertainty: bool = False,
    limits: tuple[float, float] | None = None,
    ax: Axes | None = None,
    section: bool = False,
    **cuts: float,
) -> Figure:
    """See `Results.plot`."""
    is_change = change_from is not None
    if percent and not is_change:
        raise InputError("percent needs change_from")
    if uncertainty and is_change:
        raise InputError("give only one of uncertainty and change_from")
    percent = is_change and (results.quantity.logarithmic if percent is None else percent)
    scale = Scale(results.quantity, "uncertainty" if uncertainty else "change" if is_change else "value", percent)
    if at is not None or over is not None:
        if frame is not None or uncertainty or cuts:
            raise InputError("a history has all frames and its band, so it takes no frame, uncertainty or slice")
        return _history(results, at, over, change_from, scale, limits, ax)
    results = results if section or cuts else results.borehole or results
    with results.sampler() as sampler:
        place = sampler.timeline.index(-1 if frame is None else frame)
        since = None if change_from is None else sampler.timeline.index(change_from)
        pictures = FieldPictures(results, sampler, np.array([place]), since, scale, cuts, limits, ax)
        next(pictures.frames())
    return pictures.figure


class FieldPictures:
    """A figure of a field, on one colour scale for the frames at `places` in the timeline of an open `sampler`."""

    def __init__(
        self,
        results: Results,
        sampler: SeriesSampler,
        places: np.ndarray,
        since: int | None,
        scale: Scale,
        cuts: Mapping[str, float],
        limits: tuple[float, float] | None = None,
        axes: Axes | None = None,
        pixels: int = PIXELS,
    ) -> None:
        self._results, self._sampler, self._places, self._since = results, sampler, places, since
        last = sampler.fields(places[-1:], since).mapped(lambda rows: rows[0])
        self._has_band = bool(np.isfinite(last.low).any())
        if scale.kind == "uncertainty" and not self._has_band:
            raise InputError(f"the {results.quantity.title} has no intervals in {sampler.timeline.label(places[-1])}")
        slices = [{axis: place} for axis, place in cuts.items()]
        if len(results.mesh.axes) == 3 and not cuts:
            slices = [*cuts_through_the_strongest(results, last, scale), *cuts_of_two_rings(results)][
                : 1 if axes else None
            ]
        if axes and len(slices) > 1:
            raise InputError("ax has room for one slice")
        count = 500 if len(results.mesh.axes) == 1 else pixels // max(len(slices), 1)
        self._views = [View(results, cut, count) for cut in slices or [{}]]
        self.scale = scale.between(limits) if limits else self._fitted(scale)
        self.figure, self.panels = (axes.figure.figure, [axes]) if axes else self._new_figure()
        for view, panel in zip(self._views, self.panels, strict=True):
            view.frame(panel)
        if len(self._views[0].free) == 1:
            low, high = self.scale.shown(np.array(self.scale.ends))
            label_values(self.panels[0], self.scale, low, high, self._views[0].side)
        else:
            add_colour_bar(self.panels, self.scale)
        self._heading = Heading(self.figure, axes, results)

    def _limits(self) -> Iterator[Limits]:
        for start in range(0, len(self._places), FRAMES_AT_ONCE):
            block = self._sampler.fields(self._places[start : start + FRAMES_AT_ONCE], self._since)
            yield from (block.mapped(lambda rows, row=row: rows[row]) for row in range(len(block.value)))  # type: ignore[misc]

    def _fitted(self, scale: Scale) -> Scale:
        views, is_curve = self._views, len(self._views[0].free) == 1
        chosen = [view.inside for view in views] if is_curve or scale.kind == "uncertainty" else well_seen(views)
        levels = []
        for limits in self._limits():
            found = [np.array(scale.levels(view.sample(limits))[: 3 if is_curve else 1]) for view in views]
            seen = np.hstack([each[:, pixels] for each, pixels in zip(found, chosen, strict=True)]).ravel()
            seen = seen[np.isfinite(seen)] if np.isfinite(seen).any() else seen
            levels.append(np.sort(seen)[np.linspace(0, len(seen) - 1, 2001).round().astype(int)])
        if is_curve:
            known = np.array(levels)[np.isfinite(levels)]
            return replace(scale, ends=(known.min(), known.max())) if known.size else scale
        return scale.fitted(np.array(levels), noise_span(self._results))

    def _new_figure(self) -> tuple[Figure, list[Axes]]:
        if len(self._views) == 6:  # three through the strongest feature, above three level ones
            figure = NotebookFigure((10, 6.4), layout="compressed")
            return figure, list(figure.subplots(2, 3).flat)
        curve = 0.55 if self._views[0].side == "y" else 1.1
        shapes = [view.sides[1] / view.sides[0] if len(view.sides) == 2 else curve for view in self._views]
        stacked = len(shapes) == 1 or sum(shapes) < 1.8
        shape = sum(shapes) if stacked else 1 / sum(1 / each for each in shapes)
        height = float(np.clip((6.4 if stacked else 7.5) * shape, 1.9, 4.2 if len(shapes) == 1 else 5.5))
        width = float(np.clip(height / shape, 3.4, 6.4 if stacked else 7.5))
        rows, columns = (len(shapes), 1) if stacked else (1, len(shapes))
        figure = NotebookFigure((width + 1 + 0.6 * columns, height + 0.7 + 0.6 * rows), layout="compressed")
        ratios: Any = {"height_ratios": shapes} if stacked else {"width_ratios": 1 / np.array(shapes)}
        return figure, list(figure.subplots(rows, columns, squeeze=False, **ratios).flat)

    def frames(self) -> Iterator[list[Artist]]:
        """Draw each frame in turn, and yield what has changed."""
        timeline, notes = self._sampler.timeline, [note] if (note := self._results.note) else []
        if self.scale.kind != "uncertainty" and len(self._views[0].free) == 2:
            if self.scale.kind == "change":
                notes.append("Grey: no change beyond the 95 % interval." if self._has_band else "It has no interval.")
            if any((view.seen[view.inside] < 0.9).any() for view in self._views):
                notes.append("Pale: the data see little.")
            if any((view.zones == 0).any() for view in self._views):
                notes.append("Striped: water.")
        elif self._has_band and self.scale.kind != "uncertainty":
            notes.append("The band holds 95 %.")
        since = "" if self._since is None else f", since {timeline.label(self._since)}"
        for place, limits in zip(self._places, self._limits(), strict=True):
            drawn = [each for view in self._views for each in view.paint(limits, self.scale)]
            frames = timeline.frames[[place] if self._since is None else [place, self._since]]
            yield drawn + self._heading.write(timeline.label(place) + since, frames, notes)


class Heading:
    """A figure's title, with the verdict and notes below the axes. On a user's `axes`, all is in their title."""

    def __init__(self, figure: Figure, axes: Axes | None, results: Results) -> None:
        self._figure, self._axes, self._results = figure, axes, results

    def write(self, subject: str, frames: np.ndarray, notes: list[str]) -> list[Artist]:
        """Say what is shown, and whether its `frames` are trusted."""
        figure, name = self._figure, one_line(self._results.source.text("name"), 30)
        doubts = [each for each in self._results.verdicts(frames) if each.startswith("not trusted")]
        verdict = [one_line(f"N{doubts[0][1:]}.", 70)] if doubts else []
        style: Any = {"parse_math": False, "fontsize": 10}
        if self._axes:
            title = "\n".join([", ".join(filter(None, [subject, self._axes.get_title()])), *verdict])
            return [self._axes.set_title(title, color=WARNING if doubts else INK, **style)]
        title = textwrap.fill(f"{name}: {subject}" if name else subject, int(12 * figure.get_figwidth()))
        footer = textwrap.fill(" ".join([*verdict, *notes]), int(14 * figure.get_figwidth())) or " "
        return [
            figure.suptitle(title, color=INK, **style),
            figure.supxlabel(footer, color=WARNING if doubts else MUTED, **style | {"fontsize": 8.5}),
        ]


def _history(
    results: Results,
    at: Sequence[float] | None,
    over: Region,
    since: Moment | None,
    scale: Scale,
    limits: tuple[float, float] | None,
    axes: Axes | None,
) -> Figure:
    history = history_dataset(results, at, over, since, scale.percent)
    figure = axes.figure.figure if axes else NotebookFigure((6.8, 3.8), layout="constrained")
    panel, timed = axes or figure.add_subplot(), "time" in history and bool(history.time.notnull().all())
    along = history["time" if timed else "frame"].values
    value, low, high = (history[name].values for name in ("value", "low", "high"))
    starts = np.unique(np.linspace(0, len(along) - 1, MOST_IN_A_BAND).astype(int))
    draw_band(panel, along[starts], np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts))
    panel.plot(along, value, color=BLUE, linewidth=1.2, marker="o" if len(along) <= 60 else "", markersize=3)
    if len(along) == 1:
        panel.vlines(along, low, high, color=BLUE, alpha=0.3, linewidth=8)
    notes = ["The band holds 95 %."] if np.isfinite(low).any() else ["It has no interval."]
    doubted = np.char.startswith(results.verdicts(history.frame.values), "not trusted")
    if results.trusted and doubted.any():
        panel.plot(along[doubted], value[doubted], "x", color=ORANGE)
        notes.append("Crosses: frames that are not trusted.")
    if limits:
        scale.between(limits)  # refuses bad ones
    known = np.concatenate([each[np.isfinite(each)] for each in (value, low, high)])
    label_values(panel, scale, *(limits or (known.min(), known.max()) if known.size else (0, 1)))
    if along.dtype.kind == "M":
        panel.xaxis.set_major_locator(dates := AutoDateLocator(minticks=3, maxticks=8))
        panel.xaxis.set_major_formatter(ConciseDateFormatter(dates))
    else:
        panel.set_xlabel("time (s)" if timed else "frame", color=MUTED)
        panel.locator_params(axis="x", integer=not timed, min_n_ticks=1)
    style_axes(panel)
    point = ", ".join(f"{axis} = {float(history[axis]):.10g}" for axis in (*"xyzs", "depth") if axis in history)
    subject = f"mean over {history.region}" if at is None else f"at {point}"
    subject += "" if since is None else f", since {history.change_from}"
    Heading(figure, axes, results).write(subject, history.frame.values[-1:], notes)
    return figure


def save(figure: Figure, path: Path) -> None:
    """Write a figure in the format of the name's suffix. Text stays text in SVG and PDF."""
    content = BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "pdf.fonttype": 42}), ignoring_missing_glyphs():
        figure.savefig(content, format=path.suffix[1:].lower(), dpi=DPI)
    with replacing(path) as draft:
        draft.write_bytes(content.getvalue())

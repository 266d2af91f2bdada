"""The look of the studies' charts."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from dirgnm.data.names import one_line
from dirgnm.report.pictures import BLUE, ORANGE, RULE, colour_limits, draw_field, style_axes
from dirgnm.studies.files import Mean
from dirgnm.studies.study import Result

SERIES = (BLUE, ORANGE, "#2a8a5b", "#8b4bb0", "#b8a010", "#b03052")
DASHES = ("-", "--", ":", "-.")
MOST_NAMED, MOST_PICTURES = 12, 11  # lines in a legend, and estimates in a figure


def panels(rows: int, columns: int, height: float = 3.2, width: float = 9, **sharing: Any) -> tuple[Figure, Any]:
    """A figure of a page's width, and its axes as `[row, column]`."""
    figure = Figure(figsize=(width, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def wrapped(count: int, columns: int = 2, size: tuple[float, float] = (4.5, 3.4)) -> tuple[Figure, list[Axes]]:
    """A figure with so many axes, in rows of `columns`."""
    columns = min(count, columns)
    figure, grid = panels(-(-count // columns), columns, size[1], size[0] * columns)
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])


def finish(axes: Axes, title: str, across: str, up: str, scale: str = "log") -> None:
    """Label a chart, and give its vertical axis this `scale`."""
    axes.set(xlabel=across, ylabel=up, yscale=scale)
    axes.set_title(plain(title), fontsize=10)
    low, high = axes.get_ylim()
    if scale == "log" and high < 300 * low:
        subs = (1, 2, 5) if high > 8 * low else (1, 1.5, 2, 3, 4, 5, 7)
        axes.yaxis.set_major_locator(LogLocator(subs=subs))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(color=RULE, linewidth=0.5)
    if 0 < len(axes.get_legend_handles_labels()[1]) <= MOST_NAMED:
        axes.legend(fontsize=8, framealpha=0.85, edgecolor=RULE)
    style_axes(axes)


def plain(text: str) -> str:
    """A user's text, short and not taken for mathematics."""
    return one_line(text, 70).replace("$", r"\$")


def _look(index: int, label: str) -> dict[str, Any]:
    dashes = DASHES[index // len(SERIES) % len(DASHES)]
    return {"color": SERIES[index % len(SERIES)], "linestyle": dashes, "linewidth": 1.3, "label": plain(label)}


def band(axes: Axes, index: int, label: str, places: Sequence[float], means: Sequence[Mean]) -> None:
    """Draw means as the line with this `index`, and their intervals as a band about it."""
    values, margins = np.reshape(means, (-1, 2)).T
    (line,) = axes.plot(places, values, marker="o" * (len(values) == 1), **_look(index, label))
    axes.fill_between(places, values - margins, values + margins, color=line.get_color(), alpha=0.2, lw=0, zorder=1.8)


def bars(axes: Axes, index: int, label: str, places: Sequence[Any], means: Sequence[Mean], **look: Any) -> None:
    """Draw means as the points with this `index`, and their intervals as error bars."""
    values, margins = np.reshape(means, (-1, 2)).T
    spread = None if np.isnan(margins).all() else np.nan_to_num(margins)
    axes.errorbar(places, values, spread, marker="o", markersize=4, capsize=3, **_look(index, label) | look)


def count_frames(axes: Axes) -> None:
    """Make the horizontal axis logarithmic, for counts of frames."""
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if axes.get_xlim()[1] < 300 else (1,)))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.xaxis.set_minor_formatter(NullFormatter())


def mark(axes: Axes, places: Sequence[float]) -> None:
    """Make the horizontal axis logarithmic, with a tick at each place."""
    axes.set_xscale("log")
    axes.set_xticks(places, [f"{place:g}" for place in places])
    axes.set_xticks([], minor=True)


def estimates(pictured: Mapping[str, Result]) -> Figure:
    """Draw each result's last estimate under its title, after its truth if that is new. Of a volume, a middle layer."""
    shown = list(_with_truths(dict(list(pictured.items())[:MOST_PICTURES])))
    figure, grid = wrapped(len(shown), 4 if len(shown) != 6 else 3, (2.4, 2.4))
    limits = colour_limits(*(result[f"{field}_image"] for _, result, field in shown))
    for axes, (title, result, field) in zip(grid, shown, strict=True):
        axes.set_title(title, fontsize=8)
        if curve := _as_curve(result, field):
            axes.plot(*curve[1:], color=BLUE)
            axes.set(xlabel=curve[0], ylim=(1.05 * limits[0] - 0.05 * limits[1], 1.05 * limits[1] - 0.05 * limits[0]))
            style_axes(axes)
        else:
            image = result[f"{field}_image"]
            layer = image[len(image) // 2] if image.ndim == 3 else image
            picture = draw_field(axes, result["x"], result["y"], layer, limits, ticks=False)
    if not _as_curve(*shown[0][1:]):
        figure.colorbar(picture, ax=grid, shrink=0.8, label="u")
    return figure


def _as_curve(result: Result, field: str) -> tuple[str, np.ndarray, np.ndarray] | None:
    """The axis, the places and the values of a field on an interval, or on a boundary that runs along an axis."""
    if result[f"{field}_image"].ndim == 1:
        return "x", result["x"], result[f"{field}_image"]
    spans = np.ptp(result["nodes"], axis=0) if "nodes" in result else np.ones(2)
    if np.sum(spans > 1e-9 * spans.max()) > 1:
        return None
    places = result["nodes"][:, axis := int(spans.argmax())]
    return "xyz"[axis], np.sort(places), result[f"{field}_values"][places.argsort()]


def _with_truths(pictured: Mapping[str, Result]) -> Iterator[tuple[str, Result, str]]:
    """Interpolants on different meshes count as the same truth if they differ by less than the estimates do."""
    last = None
    for title, result in pictured.items():
        truth, estimate = result["truth_image"], result["last_image"]
        if (
            last is None
            or last.shape != truth.shape
            or np.nanmean((truth - last) ** 2) > np.nanmean((truth - estimate) ** 2)
        ):
            last = truth
            yield "truth", result, "truth"
        lines = [*map(plain, filter(None, title.split(", "))), f"error {result['row']['relative_error']:.3g}"]
        yield "\n".join(one_line(line, 36) for line in lines), result, "last"

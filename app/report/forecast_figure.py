"""The figure of a forecast: each point's drawdown over time, or a map for each time."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dirgnm.data.names import one_line
from dirgnm.data.units import time_unit
from dirgnm.errors import InputError
from dirgnm.report.figure_maps import marker_style
from dirgnm.report.figures import WARNING, NotebookFigure
from dirgnm.report.pictures import BLUE, INK, MUTED, labelled, style_axes
from dirgnm.results.results import Results

MOST_POINTS = 24
TEXT: Any = {"parse_math": False, "fontsize": 9, "color": INK}


def forecast_figure(found: xr.Dataset, results: Results) -> Figure:
    """Return the figure of what `Results.forecast` has `found`, with the run's verdict and its own warnings."""
    figure, note = _curves(found) if "point" in found.dims else _maps(found, results)
    title = f"forecast, {found.kinds.replace(', ', ' or ')} aquifer"
    figure.suptitle(f"{one_line(found.title, 30)}: {title}" if found.title else title, **TEXT | {"fontsize": 10})
    doubts = [f"N{found.verdict[1:]}."] if found.verdict.startswith("not trusted") else []
    footer = textwrap.fill(one_line(" ".join([*doubts, note, found.warnings]), 2000), int(15 * figure.get_figwidth()))
    figure.set_figheight(figure.get_figheight() + 0.14 * footer.count("\n"))
    figure.supxlabel(footer, **TEXT | {"fontsize": 8, "color": WARNING if doubts else MUTED})
    return figure


def _curves(found: xr.Dataset) -> tuple[Figure, str]:
    """Each point has its own axes, since bands overlap and drawdowns differ a hundredfold."""
    if (count := found.sizes["point"]) > MOST_POINTS:
        raise InputError(f"a figure has room for {MOST_POINTS} points, and not for {count}: write a .csv or .nc file")
    columns = 1 if count == 1 else 2 if count in (2, 4) else 3
    rows, (unit, seconds) = -(-count // columns), time_unit(float(found.time[-1]))
    figure = NotebookFigure((max(6.8, 3.1 * columns), 1.2 + 2.4 * rows), layout="constrained")
    times = found.time.values / seconds
    is_logarithmic = times[-1] > 30 * times[0] and np.median(times) < times[-1] / 4
    for index in range(count):
        axes, own = figure.add_subplot(rows, columns, index + 1), found.isel(point=index)
        if len(times) < 8:  # a line between so few would claim a course
            axes.vlines(times, own.low, own.high, color=BLUE, alpha=0.3, linewidth=8)
            axes.plot(times, own.value, "o", color=BLUE)
        else:
            axes.fill_between(times, own.low, own.high, color=BLUE, alpha=0.2, linewidth=0)
            axes.plot(times, own.value, color=BLUE)
        axes.axhline(0, color=MUTED, linewidth=0.7)
        axes.set_xscale("log" if is_logarithmic else "linear")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_title(one_line(str(own.point.item()), 36), **TEXT)
        axes.set_xlabel(f"time ({unit})", color=MUTED)
        axes.set_ylabel(labelled("drawdown", found.value.units), color=MUTED)
        style_axes(axes)
    return figure, "The band holds 95 %." if found.low.notnull().any() else ""


def _maps(found: xr.Dataset, results: Results) -> tuple[Figure, str]:
    """A row for each time, with the lower limit, the value and the upper limit on one scale."""
    shown = (
        {"low": "at least", "value": "forecast", "high": "at most"}
        if found.low.notnull().any()
        else {"value": "forecast"}
    )
    shape, rows = float(np.clip(found.sizes["y"] / found.sizes["x"], 0.3, 1.5)), found.sizes["time"]
    figure = NotebookFigure((max(2.9 * len(shown) + 1.2, 6), 1 + (2.7 * shape + 0.5) * rows), layout="constrained")
    panels = figure.subplots(rows, len(shown), squeeze=False, sharex=True, sharey=True)
    for row, time in zip(panels, found.time.values, strict=True):
        own, (unit, seconds) = found.sel(time=time), time_unit(time)
        drawn = np.array([own[name].values for name in shown])  # whose cones' tips would take all the colours
        ends = [min(np.nanquantile(drawn, 0.005), 0), max(np.nanquantile(drawn, 0.995), 0)]
        levels = MaxNLocator(14).tick_values(*ends if ends[1] - ends[0] > 1e-6 else (0, 1e-3))
        for axes, (name, title) in zip(row, shown.items(), strict=True):
            values = own[name].values + 1e-12  # or a drawdown of 0 lies below the first level
            filled = axes.contourf(found.x, found.y, values, levels, cmap=colormaps["YlGnBu"], extend="both")
            axes.set_title(f"{title}, at {time / seconds:.4g} {unit}", **TEXT)
            _frame(axes, found, results)
        bar = figure.colorbar(filled, ax=list(row), fraction=0.04, pad=0.02)
        bar.set_label(labelled("drawdown", found.value.units), color=MUTED)
        style_axes(bar.ax)
    limits = " Each place lies between its limits with 95 %." if len(shown) > 1 else ""
    return figure, f"Triangles are the planned wells, and dots the tests'.{limits}"


def _frame(axes: Axes, found: xr.Dataset, results: Results) -> None:
    marks = {kind: each.points for kind, each in results.markers.items() if kind != "wells"}
    for kind, points in (marks | {"wells": np.column_stack([found.wells_x, found.wells_y])}).items():
        axes.plot(*points.T, scalex=False, scaley=False, **marker_style(kind, len(points)))
    axes.set(aspect="equal", xlim=found.x.values[[0, -1]], ylim=found.y.values[[0, -1]])
    axes.set_xlabel("x (m)", color=MUTED)
    axes.set_ylabel("y (m)", color=MUTED)
    axes.label_outer()
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    axes.locator_params(nbins=3 if np.abs([found.x[0], found.y[0]]).max() >= 1e5 else 5)
    style_axes(axes)

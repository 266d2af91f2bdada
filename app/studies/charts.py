"""The look of the studies' charts."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from dirgnm.report.pictures import BLUE, ORANGE, RULE, style_axes

SERIES = (BLUE, ORANGE, "#2a8a5b", "#8b4bb0", "#b8a010", "#b03052")


def panels(rows: int, columns: int, height: float = 3.2, **sharing: Any) -> tuple[Figure, Any]:
    """A figure of a page's width, and its axes as `[row, column]`."""
    figure = Figure(figsize=(9, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def finish(axes: Axes, title: str, across: str, up: str) -> None:
    """Label a chart whose vertical axis is logarithmic."""
    axes.set(xlabel=across, ylabel=up, yscale="log")
    axes.set_title(title, fontsize=10)
    low, high = axes.get_ylim()
    if high < 300 * low:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 8 * low else (1, 1.5, 2, 3, 4, 5, 7)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(color=RULE, linewidth=0.5)
    axes.legend(fontsize=8, framealpha=0.85, edgecolor=RULE)
    style_axes(axes)

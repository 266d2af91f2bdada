"""Charts of a run's history and residuals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from dirgnm.report.pictures import BLUE, INK, MUTED, ORANGE, RULE, style_axes
from dirgnm.results.files import Arrays

SIZE = (5.2, 3.2)
LEFT, BOTTOM, WIDTH, HEIGHT = 0.15, 0.15, 0.82, 0.8


class Curve(NamedTuple):
    """A column of the history, with its label and line style."""

    column: str
    name: str
    colour: str = BLUE
    style: str = "-"


def history_figure(history: Arrays, curves: Sequence[Curve], name: str) -> Figure | None:
    """Dynamic steps against the frame count, beside the classical steps. None if there is nothing to draw."""
    values = {curve: _positive(history[curve.column]) for curve in curves}
    values = {curve: column for curve, column in values.items() if not np.isnan(column).all()}
    if not values:
        return None
    classical = history["classical"]
    phases = [rows for rows in (~classical, classical) if rows.any()]
    boxes = [(LEFT, WIDTH)] if len(phases) == 1 else [(LEFT, 0.55), (LEFT + 0.575, WIDTH - 0.575)]
    everything = np.concatenate(list(values.values()))
    low, high = np.nanmin(everything), np.nanmax(everything)
    margin = max((high / low) ** 0.05, 1.05)

    figure = Figure(figsize=SIZE)
    for rows, (left, width) in zip(phases, boxes, strict=True):
        axes = figure.add_axes((left, BOTTOM, width, HEIGHT), yscale="log", ylim=(low / margin, high * margin))
        plain_log_ticks(axes.yaxis, high / low)
        x = _horizontal_axis(axes, history, rows)
        for curve, column in values.items():
            marker = "." if x.size < 40 else ""
            axes.plot(x, column[rows], curve.style, color=curve.colour, marker=marker, label=curve.name)
        axes.grid(color=RULE, linewidth=0.5)
        style_axes(axes)
        axes.tick_params(labelleft=left == LEFT, left=left == LEFT)
    figure.axes[0].set_ylabel(name, color=INK)
    if len(values) > 1:
        figure.axes[0].legend(frameon=False, fontsize=9, loc="best")
    return figure


def residual_figure(residuals: np.ndarray, shape: np.ndarray | None) -> Figure:
    """A heat map if the channels form a table of `shape`, and otherwise a dot for each."""
    figure = Figure(figsize=SIZE)
    finite = np.where(np.isfinite(residuals), residuals, np.nan)
    reach = max(3.5, 1.05 * float(np.abs(np.nan_to_num(finite)).max(initial=0)))
    name = "residual / noise"
    if shape is not None and np.prod(shape) == residuals.size:
        patterns, channels = shape.tolist()
        axes = figure.add_axes((0.11, BOTTOM, 0.71, HEIGHT), facecolor="#8a949e")
        picture = axes.imshow(
            finite.reshape(patterns, channels), extent=(0.5, channels + 0.5, patterns + 0.5, 0.5),
            cmap="RdBu_r", vmin=-reach, vmax=reach, aspect="auto", interpolation="nearest",
        )  # fmt: skip
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.set_ylabel("pattern", color=MUTED)
        bar = figure.colorbar(picture, cax=figure.add_axes((0.845, BOTTOM, 0.025, HEIGHT)))
        bar.set_label(name, color=INK)
        style_axes(bar.ax)
    else:
        axes = figure.add_axes((LEFT, BOTTOM, WIDTH, HEIGHT), ylim=(-reach, reach))
        axes.axhspan(-2, 2, color=RULE, alpha=0.5, linewidth=0)
        numbers, far = np.arange(1, finite.size + 1), np.abs(finite) > 3
        for chosen, colour in ((~far, BLUE), (far, ORANGE)):
            axes.plot(numbers[chosen], finite[chosen], ".", color=colour, markersize=4 if far.size < 999 else 1.5)
        axes.set_ylabel(name, color=INK)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.set_xlabel("channel", color=MUTED)
    style_axes(axes)
    return figure


def _positive(column: np.ndarray) -> np.ndarray:
    """What a logarithmic axis can show; a diverged value would overflow its ticks."""
    return np.where((column > 1e-100) & (column < 1e100), column, np.nan)


def _horizontal_axis(axes: Axes, history: Arrays, rows: np.ndarray) -> np.ndarray:
    classical = history["classical"][rows][0]
    x = np.arange(1, rows.sum() + 1) if classical else np.fmax(history["frames"][rows], 1)
    axes.set_xlabel("classical step" if classical else "frames n", color=MUTED)
    if not classical and x.max() > 20 * x.min():
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis, x.max() / x.min())
    else:
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    return x


def plain_log_ticks(axis: Axis, ratio: float, most: int = 7) -> None:
    """Give a logarithmic axis plain labels: typeset powers and minor ticks would take most of the drawing time."""
    if ratio < 6:
        axis.set_major_locator(MaxNLocator(max(most - 2, 2)))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if ratio < 100 and most > 4 else (1,), numticks=most))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}".replace("e-0", "e-").replace("e+0", "e")))

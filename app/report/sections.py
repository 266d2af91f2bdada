"""Pictures of resistivity as geophysicists draw them: in Ω m, faded where the data say nothing."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter
from scipy.ndimage import gaussian_filter, grey_closing

from dirgnm.report.charts import plain_log_ticks
from dirgnm.report.fields import least_span
from dirgnm.report.pictures import BLUE, INK, MUTED, ORANGE, draw_electrode_points, draw_field, style_axes
from dirgnm.report.series import widened
from dirgnm.results.files import RunFiles

COLOURS, CHANGE_COLOURS = "Spectral_r", "RdBu_r"
UNSEEN, SEEN, FAINTEST = 2.0, 15.0, 0.12  # the coverage at which the fading ends and begins, and what it leaves
RISES, FALLS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 5000), (1, 2, 5, 10, 20, 30, 50, 70, 90, 99)  # ticks, in %
LAYERS = 4
WIDTH = 7.8


class Scale(NamedTuple):
    """Of natural logarithms."""

    limits: tuple[float, float]
    colours: str
    name: str
    percent: bool


def opacity(run: RunFiles) -> np.ndarray:
    """What is surrounded by places that the data see counts as seen, or every borehole would draw a stripe."""
    coverage = np.log(np.nan_to_num(run.details["coverage"], nan=SEEN) / UNSEEN + 1e-9)
    width = len(coverage) // 6
    smooth = gaussian_filter(grey_closing(coverage, width, mode="nearest"), width / 8, mode="nearest")
    return np.clip(smooth / np.log(SEEN / UNSEEN), FAINTEST, 1)


def resistivity_figure(run: RunFiles, key: str = "estimate") -> Figure:
    """Draw the estimate or the truth in Ω m. The estimate fades where the data say nothing."""
    seen = np.concatenate([-_seen(run, run.image[each]) for each in ("estimate", "truth") if each in run.image])
    low, high = np.percentile(seen, [0.2, 99.8])
    limits = widened(low, high, float(np.median(seen)), max(least_span(run), 0.1))
    return _figure(run, -run.image[key], Scale(limits, COLOURS, "resistivity (Ω m)", False), fade=key == "estimate")


def change_figure(run: RunFiles) -> Figure:
    """Doubling and halving get equally strong colours."""
    change = run.image["baseline"] - run.image["estimate"]
    reach = max(float(np.percentile(np.abs(_seen(run, change)), 99.8)), least_span(run), 0.03)
    return _figure(run, change, Scale((-reach, reach), CHANGE_COLOURS, "change of resistivity (%)", True), fade=True)


def _seen(run: RunFiles, image: np.ndarray) -> np.ndarray:
    inside, shown = np.isfinite(image), opacity(run)
    return image[inside & (shown >= 0.7 * shown[inside].max())]


def _figure(run: RunFiles, values: np.ndarray, scale: Scale, fade: bool) -> Figure:
    shown = opacity(run) if fade else np.ones(values.shape)
    if values.ndim == 3:
        figure = Figure(figsize=(WIDTH, 6.6), layout="constrained")
        _slices(figure, run, values, shown, scale)
    else:
        x, y = run.image["x"], run.image["y"]
        height = float(np.clip(0.78 * WIDTH * np.ptp(y) / np.ptp(x), 1.6, 4.2))
        figure = Figure(figsize=(min(WIDTH, 1.7 + height * np.ptp(x) / np.ptp(y)), height + 0.6), layout="constrained")
        names = ("x", "height" if len(run.details.get("surface", ())) else "y")
        _draw(axes := figure.add_subplot(), run, (x, y), values, shown, scale, names)
        axes.plot(*run.details.get("surface", np.zeros((0, 2))).T, color=INK, linewidth=0.8, scalex=False, scaley=False)
        draw_electrode_points(axes, run.details["points"])
    norm = Normalize(*scale.limits) if scale.percent else LogNorm(*np.exp(scale.limits))
    bar = figure.colorbar(ScalarMappable(norm, scale.colours), ax=figure.axes, fraction=0.04, pad=0.02)
    bar.set_label(scale.name, color=INK)
    if scale.percent:
        bar.ax.yaxis.set_major_locator(FixedLocator(_round_changes(scale.limits[1])))
        bar.ax.yaxis.set_major_formatter(
            FuncFormatter(lambda value, _: f"{100 * np.expm1(value):+.0f}".replace("+0", "0"))
        )
    else:
        plain_log_ticks(bar.ax.yaxis, float(np.exp(np.ptp(scale.limits))))
    style_axes(bar.ax)
    return figure


def _round_changes(reach: float) -> list[float]:
    ticks = [0.0]
    for side in (np.log1p(np.array(RISES) / 100), np.log1p(-np.array(FALLS) / 100)):
        last = 0.0
        for tick in side[np.abs(side) <= reach]:
            if abs(tick - last) >= reach / 5:
                ticks.append(last := tick)
    return ticks


def _draw(
    axes: Axes,
    run: RunFiles,
    centres: Any,
    values: np.ndarray,
    shown: np.ndarray,
    scale: Scale,
    names: tuple[str, str],
) -> None:
    colours = colormaps[scale.colours](Normalize(*scale.limits)(values))
    colours[..., 3] = np.isfinite(values) * shown
    x, y = centres
    picture = draw_field(axes, x, y, colours, scale.limits, length_unit=run.text("length_unit"), axis_names=names)
    picture.set_interpolation("bilinear")


def _slices(figure: Figure, run: RunFiles, values: np.ndarray, shown: np.ndarray, scale: Scale) -> None:
    """Level ones down to where the data reach, and two upright ones through the strongest feature."""
    x, y, z = (run.image[axis] for axis in "xyz")
    seen = np.isfinite(values) & (opacity(run) > 0.5)
    counts = seen.sum(axis=(1, 2))
    layers = np.flatnonzero(counts >= 0.3 * counts.max())
    departure = np.where(seen, np.abs(values - (0 if scale.percent else np.nanmedian(values))), 0)
    _, row, column = np.unravel_index(np.argmax(departure), values.shape)
    grid, unit = figure.add_gridspec(3, 2, height_ratios=(1, 1, 0.6)), run.text("length_unit")[:12]
    for index, layer in enumerate(np.linspace(layers[-1], layers[0], LAYERS + 1).round().astype(int)[:LAYERS]):
        axes = figure.add_subplot(grid[index])
        _draw(axes, run, (x, y), values[layer], shown[layer], scale, ("x", "y"))
        axes.set_title(f"height {z[layer]:.2f} {unit}", fontsize=9, color=INK, parse_math=False)
        if not index:
            draw_electrode_points(axes, run.details["points"][:, :2])
    uprights = (np.s_[:, row], x, "x", f"y = {y[row]:.2f}"), (np.s_[:, :, column], y, "y", f"x = {x[column]:.2f}")
    for index, (cut, across, name, title) in enumerate(uprights):
        axes = figure.add_subplot(grid[2, index])
        _draw(axes, run, (across, z), values[cut], shown[cut], scale, (name, "height"))
        axes.set_title(f"{title} {unit}", fontsize=9, color=INK, parse_math=False)


def readings_figure(run: RunFiles) -> Figure | None:
    """Measured against predicted apparent resistivities."""
    if "apparent" not in run.details:
        return None
    measured, predicted, outlying = run.details["apparent"]
    if not (drawn := (measured > 0) & (predicted > 0) & np.isfinite(measured + predicted)).any():
        return None
    limits = np.percentile(np.r_[measured[drawn], predicted[drawn]], [0.1, 99.9]) * [0.8, 1.25]
    figure = Figure(figsize=(5.2, 4.3))
    axes = figure.add_axes(
        (0.15, 0.12, 0.8, 0.85), xscale="log", yscale="log", xlim=limits, ylim=limits, aspect="equal"
    )
    axes.plot(limits, limits, color=MUTED, linewidth=0.7)
    for chosen, colour, size in ((outlying == 0, BLUE, 3), (outlying > 0, ORANGE, 6)):
        axes.plot(measured[drawn & chosen], predicted[drawn & chosen], ".", color=colour, markersize=size)
    for axis, name in ((axes.xaxis, "measured"), (axes.yaxis, "predicted")):
        plain_log_ticks(axis, limits[1] / limits[0])
        axis.set_label_text(f"{name} apparent resistivity (Ω m)", color=MUTED)
    style_axes(axes)
    return figure

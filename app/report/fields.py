"""Pictures of a run's fields: one map in 2D, three slices in 3D.

Axes are placed by hand, because a layout engine draws everything twice.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from dirgnm.report.pictures import (
    BLUE,
    FIELD_COLOURS,
    INK,
    MUTED,
    ORANGE,
    Limits,
    colour_limits,
    draw_electrode_points,
    draw_electrodes,
    draw_field,
    draw_points,
    edges,
    labelled,
    style_axes,
)
from dirgnm.report.series import widened
from dirgnm.results.files import RunFiles

SIZE = (5.2, 4.3)
LABEL_COLOURS = ListedColormap([BLUE, "#e6eaee", ORANGE])
# More sensors than this would hide the field.
MOST_SENSORS = 1500


def field_limits(run: RunFiles) -> Limits:
    """The scale that the estimate, the truth and the snapshots share."""
    estimate = run.image["estimate"]
    middle = float(np.nanmedian(estimate)) if np.isfinite(estimate).any() else 0.0
    return widened(*colour_limits(estimate, run.image.get("truth")), middle, least_span(run))


def least_span(run: RunFiles) -> float:
    """How far from the background noise alone could take the estimate."""
    return float(np.nan_to_num(run.details.get("least_span", 0)))


def field_name(run: RunFiles) -> str:
    """The estimated quantity with its unit, as a label."""
    return labelled(run.text("quantity") or "parameter", run.text("unit"))


def field_figure(run: RunFiles, key: str) -> Figure:
    """Draw the field `key`: estimate, truth, std, labels or log_storativity."""
    figure = Figure(figsize=SIZE)
    if key not in run.image:
        figure.text(0.5, 0.5, "No estimate yet", ha="center", color=MUTED, fontsize=14)
        return figure
    values = run.image[key]
    colours: str | Colormap
    if key == "labels":
        signs = np.select([values == 1, values == 2], [-1.0, 1.0], 0.0)
        values = np.where(np.isnan(run.image["estimate"]), np.nan, signs)
        limits, colours, name = (-1.5, 1.5), LABEL_COLOURS, ""
    elif key == "std":
        limits, colours, name = (
            colour_limits(values),
            "magma",
            labelled("standard deviation", run.text("unit")),
        )
    elif key == "log_storativity":
        limits = widened(*colour_limits(values), float(np.nanmedian(values)), least_span(run))
        colours, name = FIELD_COLOURS, "log storativity"
    else:
        limits, colours, name = field_limits(run), FIELD_COLOURS, field_name(run)

    draw = _draw_slices if values.ndim == 3 else _draw_map
    picture = draw(figure, run, values, limits, colours)
    bar = figure.colorbar(picture, cax=figure.add_axes((0.825, 0.16, 0.028, 0.75)))
    bar.set_label(name, color=INK, parse_math=False)
    style_axes(bar.ax)
    if key == "labels":
        bar.set_ticks([-1, 0, 1], labels=["below", "background", "above"], rotation=90, va="center")
    else:
        bar.ax.ticklabel_format(axis="y", scilimits=(-2, 4))
    return figure


def _draw_map(figure: Figure, run: RunFiles, values: np.ndarray, limits: Limits, colours: str | Colormap) -> AxesImage:
    axes = figure.add_axes((0.13, 0.11, 0.67, 0.85))
    x, y = run.image["x"], run.image["y"]
    picture = draw_field(axes, x, y, values, limits, colours=colours, length_unit=run.text("length_unit"))
    draw_instrument(axes, run)
    return picture


def _draw_slices(
    figure: Figure, run: RunFiles, values: np.ndarray, limits: Limits, colours: str | Colormap
) -> AxesImage:
    """Three slices through the point where the estimate is furthest from its median."""
    estimate, unit = run.image["estimate"], run.text("length_unit")
    known = np.isfinite(estimate)
    departure = np.where(known, np.abs(estimate - np.median(estimate[known])), 0) if known.any() else known
    strongest = np.unravel_index(np.argmax(departure), estimate.shape)
    layer, row, column = strongest if departure.any() else np.array(estimate.shape) // 2
    centres = [run.image[axis] for axis in "xyz"]
    point = (centres[0][column], centres[1][row], centres[2][layer])
    slices = (
        (values[layer], 0, 1, (0.125, 0.595)),
        (values[:, row], 0, 2, (0.125, 0.1)),
        (values[:, :, column], 1, 2, (0.52, 0.1)),
    )
    for image, across, up, corner in slices:
        axes, normal = figure.add_axes((*corner, 0.28, 0.34)), 3 - across - up
        picture = draw_field(
            axes, centres[across], centres[up], image, limits,
            colours=colours, length_unit=unit, axis_names=("xyz"[across], "xyz"[up]),
        )  # fmt: skip
        axes.locator_params(nbins=2)
        title = f"{'xyz'[normal]} = {point[normal]:.3g} {unit[:12]}"
        axes.set_title(title, fontsize=9, color=INK, y=1, pad=3, parse_math=False)
    _draw_layout(figure.add_axes((0.52, 0.595, 0.28, 0.34)), run, point)
    return picture


def _draw_layout(axes: Axes, run: RunFiles, point: tuple[float, float, float]) -> None:
    """The instrument and the two upright slices, seen from above."""
    outline = np.where(np.isfinite(run.image["estimate"]).any(axis=0), 0.0, np.nan)
    x, y = run.image["x"], run.image["y"]
    draw_field(axes, x, y, outline, (-1.5, 1.5), colours=LABEL_COLOURS, axis_names=None)
    axes.plot(edges(x), [point[1]] * 2, [point[0]] * 2, edges(y), color=MUTED, linewidth=0.7, linestyle="--")
    draw_instrument(axes, run, numbered=False)
    axes.set_title("layout from above", fontsize=9, color=INK, y=1, pad=3)


def draw_instrument(axes: Axes, run: RunFiles, numbered: bool = True) -> None:
    """Mark the run's sensors, wells, electrodes, rivers and barriers on a map."""
    for key in ("sensors", "wells"):
        if 0 < len(run.details.get(key, ())) <= MOST_SENSORS:
            draw_points(axes, run.details[key][:, :2], wells=key == "wells")
    if len(run.details.get("points", ())):
        draw_electrode_points(axes, run.details["points"][:, :2])
    for key, colour in (("rivers", "#4fc3f7"), ("barriers", INK)):
        if key in run.details:
            axes.plot(*run.details[key].T, color=colour, linewidth=2.5, scalex=False, scaley=False)
    if len(run.details.get("electrodes", ())):
        draw_electrodes(axes, run.details["electrodes"][..., :2], numbered)

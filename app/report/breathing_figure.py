"""The figure of a chest's breaths: the tidal image beside the global and the regional curves."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dirgnm.data.names import one_line
from dirgnm.report.breathing_page import CHANGE, TIDAL, along, extremes, remark_on, shown_breaths
from dirgnm.report.figure_maps import add_colour_bar
from dirgnm.report.figures import WARNING, NotebookFigure
from dirgnm.report.pictures import BLUE, INK, MUTED, ORANGE, draw_field, style_axes
from dirgnm.report.verdict import breathing_lines
from dirgnm.results.breathing import Breathing
from dirgnm.results.chest import HALVES

SIDES = {"front": (0.5, 1.03, 0), "back": (0.5, -0.03, 0), "right": (-0.03, 0.5, 90), "left": (1.03, 0.5, 90)}


def breathing_figure(breathing: Breathing, alive: bool = False) -> Figure:
    """Return that of all breaths. The image and the numbers of a run that is `alive` are of its latest."""
    breathing.require_some()
    (which, heading), figure = shown_breaths(breathing, alive), NotebookFigure((11, 5.6), layout="constrained")
    panels = figure.subplot_mosaic("TA;TB;TC", width_ratios=(4, 5))
    _draw_image(panels["T"], breathing, breathing.tidal_image(which))
    panels["T"].set_title(f"Tidal image: {heading.lower()}", color=INK, fontsize=9, pad=24)
    (clock, label), curves = along(breathing), dict(zip(("whole", *HALVES), breathing.curves.T, strict=True))
    for key, names in zip("ABC", (["whole"], HALVES[:2], HALVES[2:]), strict=True):
        for name, colour in zip(names, (BLUE, ORANGE), strict=False):
            places = extremes(curves[name], 4000)
            panels[key].plot(clock[places], curves[name][places], color=colour, linewidth=1, label=name)
        panels[key].legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=9, frameon=False)
        style_axes(panels[key])
    marks = np.unique(breathing.cycles[:3])
    panels["A"].plot(clock[marks], curves["whole"][marks], ".", color=ORANGE, markersize=3)
    panels["B"].set_ylabel(CHANGE, color=INK, fontsize=9)
    panels["C"].set_xlabel(label, color=MUTED)
    headline, *notes = breathing_lines({"breathing": breathing.summary(which)})
    name, remark = one_line(breathing.results.source.text("name"), 30), remark_on(breathing, which)
    figure.suptitle(
        textwrap.fill(f"{name}. {headline}" if name else headline, 130), color=INK, fontsize=10, parse_math=False
    )
    footer = " ".join(map(str.strip, [f"{remark}." * bool(remark), *notes]))
    figure.supxlabel(textwrap.fill(footer, 160), color=WARNING if remark else MUTED, fontsize=8.5, parse_math=False)
    return figure


def _draw_image(axes: Axes, breathing: Breathing, image: np.ndarray) -> None:
    chest, limit = breathing.chest, np.abs(image).max()
    scale = TIDAL.between((-limit, limit))
    draw_field(axes, chest.x, chest.y, chest.pictures(image), scale.ends, colours=scale.colours, ticks=False)
    axes.plot(*chest.electrodes.T, ".", color=ORANGE, clip_on=False, scalex=False, scaley=False)
    for place in chest.electrodes[:1]:
        axes.annotate("1", place, (5, -9), textcoords="offset points", fontsize=8, color=INK, annotation_clip=False)
    for name, (x, y, turn) in SIDES.items():
        axes.text(
            x, y, name, transform=axes.transAxes, ha="center", va="center", rotation=turn, weight="bold", color=INK
        )
    add_colour_bar([axes], scale)

"""The paper's four kinds of figure."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dirgnm.report.pictures import MUTED, colour_limits, draw_field
from dirgnm.studies.charts import SERIES, finish, panels
from dirgnm.studies.paper_claims import least
from dirgnm.studies.study import Result


@dataclass(frozen=True)
class CaseRuns:
    """The results of all tasks of one case."""

    name: str
    classical: Mapping[str, Result]  # by the kind of data
    hybrid: Result
    beta: float  # the hybrid's
    sweeps: Mapping[float, Result]
    sweep_noise_free: Result


def truths(cases: list[CaseRuns]) -> Figure:
    """Draw each case's true field."""
    figure, grid = panels(1, len(cases), height=3.6)
    for axes, case in zip(grid[0], cases, strict=True):
        run = case.classical["noise-free"]
        figure.colorbar(draw_field(axes, run["x"], run["y"], run["truth_image"]), label="u†")
        axes.set_title(case.name, fontsize=10)
    return figure


def sweeps(cases: list[CaseRuns]) -> Figure:
    """Draw the dynamic method's error against the frame count, for each β."""
    figure, grid = panels(1, len(cases), height=3.6)
    for axes, case in zip(grid[0], cases, strict=True):
        for colour, (beta, run) in zip(SERIES, case.sweeps.items(), strict=False):
            axes.semilogx(run["frames"], run["error"], color=colour, linewidth=1.3, label=f"β = {beta:g}")
        axes.axhline(least(case.sweep_noise_free)[0], color=MUTED, linestyle="--", label="noise-free")
        finish(axes, case.name, "frames n", "relative error")
    return figure


def comparison(cases: list[CaseRuns]) -> Figure:
    """Draw the error by step of the classical method, beside that of the hybrid's second part."""
    figure, grid = panels(len(cases), 2, sharex=True, sharey="row")
    for (left, right), case in zip(grid, cases, strict=True):
        for axes in (left, right):
            _curve(axes, case.classical["noise-free"], "noise-free", MUTED, "--")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        _curve(left, case.classical["single"], "one frame", SERIES[1])
        _curve(left, case.classical["averaged"], "averaged", SERIES[0])
        _curve(right, case.hybrid, f"β = {case.beta:g}", SERIES[2])
        finish(left, f"{case.name}: classical", "step", "relative error")
        finish(right, f"{case.name}: the hybrid's second part", "step", "")
    return figure


def _curve(axes: Axes, run: Result, label: str, colour: str, style: str = "-") -> None:
    error, step = least(run)
    steps = np.arange(1, len(run["error"]) + 1)
    axes.plot(steps, run["error"], style, color=colour, linewidth=1.3, label=f"{label}: {error:.3f} at step {step}")
    axes.plot(step, error, "o", color=colour, markersize=5)


def reconstructions(case: CaseRuns) -> Figure:
    """Draw the best iterate of each run of a case, on the truth's colour scale, a little widened."""
    first, hybrid = case.classical["noise-free"], case.hybrid
    images = {"truth": first["truth_image"]}
    images |= {f"classical, {data}: {least(run)[0]:.3f}": run["best_image"] for data, run in case.classical.items()}
    images[f"hybrid, first part: {hybrid['dynamic_error'][-1]:.3f}"] = hybrid["dynamic_image"]
    images[f"hybrid, second part: {least(hybrid)[0]:.3f}"] = hybrid["best_image"]
    low, high = colour_limits(first["truth_image"])
    limits = (low - 0.1 * (high - low), high + 0.1 * (high - low))
    figure, grid = panels(2, 3, height=2.9)
    for axes, (title, image) in zip(grid.flat, images.items(), strict=True):
        picture = draw_field(axes, first["x"], first["y"], image, limits, ticks=False)
        axes.set_title(title, fontsize=10)
    figure.colorbar(picture, ax=grid, shrink=0.8, extend="both", label="u")
    figure.suptitle(f"{case.name}, β = {case.beta:g}", fontsize=11)
    return figure

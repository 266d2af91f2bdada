"""A study file without a `kind`: the error and the cost of each variant."""

from itertools import pairwise
from numbers import Real
from typing import Any

from matplotlib.figure import Figure

from dirgnm.case.schema import Case
from dirgnm.studies import charts
from dirgnm.studies.design import Plan
from dirgnm.studies.runs import Row, Runs, coincide, slope, worded
from dirgnm.studies.study import Findings, Result
from dirgnm.studies.trial import RunOptions, pace_in_words


def plan(case: Case, options: RunOptions, size: str, vary: dict[str, list[Any]]) -> Plan:
    """Nothing beyond the file's keys."""
    return Plan()


def analyse(runs: Runs) -> Findings:
    """Tabulate and draw the errors, against the first varied key and against the frames."""
    rows, figures = list[Row](), {}
    for labels, group in runs.by(*runs.varied):
        costs = {"steps": group.mean("steps"), "seconds in steps": group.mean("step_seconds")}
        band = {"coverage": group.mean("coverage")} if all("coverage" in row for row in group.rows) else {}
        rows.append(labels | {"seeds": len(group.rows), "error": group.mean("relative_error")} | band | costs)
    caption = "The error of the returned estimate, and what it took."
    if len(runs.varied) == 1 and _are_sizes([row[key := runs.varied[0]] for row in rows]):
        for before, row in pairwise(rows):
            row["slope"] = slope((before[key], row[key]), (before["error"].value, row["error"].value))
        caption += f" The slope is that of log error against log {key}, from the row before."
    if runs.varied:
        figures["errors"] = _errors(runs), "The error of the returned estimate."
    if len(rows) <= charts.MOST_NAMED:
        figures["convergence"] = convergence(runs, runs.varied), CONVERGENCE
    figures |= pictures(runs, runs.varied)
    introduction = f"Each run inverts simulated frames, with a dynamic step {pace_in_words(runs.options.growth)}."
    return Findings("errors", introduction, [], figures, {"errors": (rows, caption)})


def _are_sizes(values: list[Any]) -> bool:
    return all(isinstance(value, Real) and not isinstance(value, bool) and float(value) > 0 for value in values)


def _errors(runs: Runs) -> Figure:
    """Against the first key. Where others go in step with it, there is one line."""
    (key, *others), (figure, (axes,)) = runs.varied, charts.wrapped(1, size=(5.5, 3.6))
    values = [labels[key] for labels, _ in runs.by(key)]
    others = [name for name in others if len(list(runs.by(key, name))) > len(values)]
    for index, (labels, line) in enumerate(runs.by(*others)):
        points = [(at[key], group.mean("relative_error")) for at, group in line.by(key)]
        if _are_sizes(values):
            charts.bars(axes, index, worded(labels), *zip(*sorted(points), strict=True))
        else:
            places = [values.index(value) + 0.05 * index for value, _ in points]
            charts.bars(axes, index, worded(labels), places, [mean for _, mean in points], linestyle="none")
    if _are_sizes(values):
        charts.mark(axes, values)
    else:
        names = [charts.plain("default" if value is None else str(value))[:30] for value in values]
        axes.set_xticks(range(len(values)), names, rotation=20 * (len("".join(names)) > 50))
        axes.set_xlim(-0.5, len(values) - 0.5)
    charts.finish(axes, "", charts.plain(key), "relative error")
    return figure


CONVERGENCE = "The error of every iterate. A run that has stopped keeps its last."


def convergence(runs: Runs, names: list[str]) -> Figure:
    """Draw the error through each phase that there is, with a line for each combination of these labels."""
    phases = [name for name in ("dynamic", "classical") if runs.curve(name)[0]] or ["dynamic"]
    figure, grid = charts.panels(1, len(phases), 3.6, 4.8 * len(phases), sharey=True)
    for axes, name in zip(grid[0], phases, strict=True):
        lines: list[tuple[int, list[str], Any]] = []  # one for curves that coincide
        for index, (labels, group) in enumerate(runs.by(*names)):
            if (curve := group.curve(name))[0]:
                if twin := next((line for line in lines if coincide(line[2][1], curve[1])), None):
                    twin[1].append(worded(labels))
                else:
                    lines.append((index, [worded(labels)], curve))
        for index, titles, curve in lines:
            charts.band(axes, index, " and ".join(titles), *curve)
        if name == "dynamic":
            charts.count_frames(axes)
        else:
            axes.xaxis.get_major_locator().set_params(integer=True)
    for axes, name in zip(grid[0], phases, strict=True):
        across = "frames n" if name == "dynamic" else "steps after the last frame"
        charts.finish(axes, "", across, "relative error" if name == phases[0] else "")
    return figure


def pictures(runs: Runs, names: list[str]) -> dict[str, tuple[Figure, str]]:
    """Return the figure of the first pictured run for each combination of these labels, if there is any."""
    pictured: dict[str, Result] = {}
    for labels, group in runs.by(*names):
        for row in (row for row in group.rows if "last_image" in row["result"]):
            pictured.setdefault(worded(labels), row["result"])
    caption = f"The truth, and up to {charts.MOST_PICTURES} estimates of the first seed. Of a volume, the middle layer."
    return {"estimates": (charts.estimates(pictured), caption)} if pictured else {}

"""The page's charts of the fit and of the steps, as numbers that its script draws."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dirgnm.report.page import number
from dirgnm.results.comparisons import Comparison, comparisons_of
from dirgnm.results.readings import last_deviations, places_to_draw
from dirgnm.results.results import Results

Chart = dict[str, Any]

MOST_POINTS, MOST_STEPS = 40_000, 600  # of all comparisons together; of a history
HISTORIES = (
    (
        "Misfit and noise",
        "A misfit far above the noise leaves signal unexplained. One far below it fits the noise.",
        {"misfit": "misfit", "noise": "expected from noise"},
    ),
    ("Error", "The L² distance from the truth, over the truth's norm.", {"relative_error": "relative error"}),
    ("Regularisation", "The smaller α, the more the data count against the prior.", {"alpha": "α"}),
)


def fit_charts(results: Results) -> list[Chart]:
    """Return the last frame's deviations, and the comparisons that the run has stored."""
    comparisons = comparisons_of(results.source)
    stride = sum(rows.shape[1] for each in comparisons for rows in each.groups.values()) // MOST_POINTS + 1
    charts = [_compared(each, stride) for each in comparisons]
    numbers, deviations, far = last_deviations(results.source)
    if len(numbers):
        caption = (
            "The last frame less its prediction, in units of the stated or measured noise. The largest is "
            f"{number(np.abs(deviations).max())}. Noise alone leaves 19 readings in 20 in the band, and no pattern."
        )
        groups = {"readings": far == 0, "far beyond the others": far > 0}
        series = [
            series_of(name, numbers[chosen], deviations[chosen], colour, "dots")
            for colour, (name, chosen) in enumerate(groups.items())
        ]
        charts.append(chart_of("Deviations", caption, "reading", "deviation (σ)", "", series) | {"band": 1.96})
    return charts


def _compared(comparison: Comparison, stride: int) -> Chart:
    title, caption, quantity, groups, signed = comparison
    series = [
        series_of(name, rows[0, ::stride], rows[1, ::stride], colour, "dots")
        for colour, (name, rows) in enumerate(groups.items())
    ]
    chart = chart_of(title, caption, f"measured {quantity}", "predicted", "" if signed else "xy", series)
    return chart | {"diagonal": True}


def step_charts(results: Results) -> Iterator[Chart]:
    """Yield the misfit, the error and α against the steps, as far as they are known."""
    history = results.source.history
    if not (count := len(history.get("step", ()))):
        return
    rows = places_to_draw(count, MOST_STEPS)
    for title, caption, columns in HISTORIES:
        series = [
            series_of(name, history["step"][rows], history[column][rows], colour, "line")
            for colour, (column, name) in enumerate(columns.items())
            if column in history and np.any(np.isfinite(history[column]) & (history[column] > 0))
        ]
        if series:
            yield chart_of(title, caption, "step", next(iter(columns.values())), "xy" if count > 50 else "y", series)


def chart_of(title: str, caption: str, x: str, y: str, logarithmic: str, series: list[dict[str, Any]]) -> Chart:
    """Return a chart whose axes have the labels `x` and `y`. `logarithmic` names those that are, as in "xy"."""
    axes = {name: {"label": label, "log": name in logarithmic} for name, label in (("x", x), ("y", y))}
    return {"title": title, "caption": caption, **axes, "series": [each for each in series if each["x"]]}


def series_of(name: str, x: np.ndarray, y: np.ndarray, colour: int, style: str) -> dict[str, Any]:
    """Return one of a chart's series, in the `style` "dots" or "line"."""
    short = {key: [float(f"{each:.6g}") for each in values] for key, values in (("x", x), ("y", y))}
    return {"name": name, "colour": colour, "style": style, **short}

"""The page's charts of the fit and of the steps, as numbers that its script draws."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dirgnm.report.page import number
from dirgnm.results.comparisons import Comparison, comparisons_of
from dirgnm.results.readings import last_deviations
from dirgnm.results.results import Results

Chart = dict[str, Any]

MOST_POINTS, MOST_STEPS = 40_000, 600  # of all comparisons together; of a history
MOST_COMPARISONS, CURVES_IN_A_CHART = 24, 8  # fit.csv has them all
MOST_RATIO = 5  # between the sizes of a chart's curves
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
    comparisons = comparisons_of(results.source)[:MOST_COMPARISONS]
    stride = sum(rows.shape[1] for each in comparisons for rows in each.groups.values()) // MOST_POINTS + 1
    charts = [chart for each in comparisons for chart in _compared(each, stride)]
    numbers, deviations, far = last_deviations(results.source)
    if len(numbers):
        caption = (
            "The last frame less its prediction, in units of the stated or measured noise. The largest is "
            f"{number(np.abs(deviations).max())}. Noise alone leaves 19 readings in 20 in the band, and no pattern."
        )
        groups = {"readings": far == 0, "far beyond the others": far > 0}
        series = [
            _series(name, numbers[chosen], deviations[chosen], colour, "dots")
            for colour, (name, chosen) in enumerate(groups.items())
        ]
        charts.append(_chart("Deviations", caption, "reading", "deviation (σ)", "", series) | {"band": 1.96})
    return charts


def _compared(comparison: Comparison, stride: int) -> Iterator[Chart]:
    title, caption, quantity, along, groups, signed = comparison
    if not along:
        series = [
            _series(name, rows[1, ::stride], rows[2, ::stride], colour, "dots")
            for colour, (name, rows) in enumerate(groups.items())
        ]
        yield _chart(title, caption, f"measured {quantity}", "predicted", "" if signed else "xy", series) | {
            "diagonal": True
        }
        return
    sizes = {name: np.abs(np.nan_to_num(rows[2])).max() for name, rows in groups.items()}
    names = sorted(groups, key=lambda name: -sizes[name])
    while names:  # curves of like sizes share a scale
        alike = [name for name in names[:CURVES_IN_A_CHART] if sizes[name] >= sizes[names[0]] / MOST_RATIO]
        series, names = [], names[len(alike) :]
        for colour, name in enumerate(alike):
            x, measured, predicted = groups[name][:, ::stride]
            series += [_series("", x, measured, colour, "dots"), _series(name, x, predicted, colour, "line")]
        yield _chart(title, caption, along, quantity, "x", series)


def step_charts(results: Results) -> Iterator[Chart]:
    """Yield the misfit, the error and α against the steps, as far as they are known."""
    history = results.source.history
    if not (count := len(history.get("step", ()))):
        return
    places = np.r_[np.geomspace(1, count, MOST_STEPS // 2), np.linspace(1, count, MOST_STEPS // 2)]
    rows = np.unique(np.rint(places).astype(int)) - 1
    for title, caption, columns in HISTORIES:
        series = [
            _series(name, history["step"][rows], history[column][rows], colour, "line")
            for colour, (column, name) in enumerate(columns.items())
            if column in history and np.any(np.isfinite(history[column]) & (history[column] > 0))
        ]
        if series:
            yield _chart(title, caption, "step", next(iter(columns.values())), "xy" if count > 50 else "y", series)


def _chart(title: str, caption: str, x: str, y: str, logarithmic: str, series: list[dict[str, Any]]) -> Chart:
    axes = {name: {"label": label, "log": name in logarithmic} for name, label in (("x", x), ("y", y))}
    return {"title": title, "caption": caption, **axes, "series": [each for each in series if each["x"]]}


def _series(name: str, x: np.ndarray, y: np.ndarray, colour: int, style: str) -> dict[str, Any]:
    short = {key: [float(f"{each:.6g}") for each in values] for key, values in (("x", x), ("y", y))}
    return {"name": name, "colour": colour, "style": style, **short}

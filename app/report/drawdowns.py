"""Measured against predicted drawdown on log time: a figure for each pumping test, with a panel for each well."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from dirgnm.report.charts import plain_log_ticks
from dirgnm.report.pictures import BLUE, INK, MUTED, ORANGE, style_axes
from dirgnm.results.files import RunFiles

MOST_TESTS, MOST_WELLS = 24, 48  # that are drawn; fit.csv has them all
PANEL = (1.9, 1.45)  # inches, with its labels


def drawdown_figures(run: RunFiles) -> Iterator[tuple[str, Figure]]:
    """Yield a title and a figure of the measured and predicted drawdowns for each pumping test."""
    logs = run.details.get("logs", np.zeros((0, 5)))
    logs = logs[logs[:, 2] > 0]
    for test in np.unique(logs[:, 0])[:MOST_TESTS]:
        name = run.details["test_names"][int(test)]
        yield (
            f"Drawdowns in test {name}" if name else "Drawdowns",
            _figure(logs[logs[:, 0] == test], run.details["well_names"]),
        )


def _figure(logs: np.ndarray, names: np.ndarray) -> Figure:
    wells = np.unique(logs[:, 1])[:MOST_WELLS]
    columns = int(np.ceil(np.sqrt(len(wells))))
    rows, limits = -(-len(wells) // columns), (logs[:, 2].min() / 1.3, logs[:, 2].max() * 1.3)
    width, height = max(columns * PANEL[0], 4) + 0.3, max(rows * PANEL[1], 2.6) + 0.3
    figure = Figure(figsize=(width, height))
    margins = {"left": 0.7 / width, "right": 0.98, "bottom": 0.5 / height, "top": 1 - 0.25 / height}
    grid = figure.add_gridspec(rows, columns, wspace=0.32, hspace=0.45, **margins)
    for index, well in enumerate(wells):
        _, _, times, measured, predicted = logs[logs[:, 1] == well].T
        axes = figure.add_subplot(grid[index], xscale="log", xlim=limits)
        axes.plot(times, measured, ".", color=BLUE, markersize=3.5)
        axes.plot(times, predicted, color=ORANGE, linewidth=1.2)
        axes.set_title(str(names[int(well)])[:24], fontsize=9, color=INK, y=1, pad=2, parse_math=False)
        axes.locator_params("y", nbins=3)
        plain_log_ticks(axes.xaxis, limits[1] / limits[0], most=3)
        style_axes(axes)
    figure.supxlabel("time since the start (s)", color=MUTED, fontsize=10)
    figure.supylabel("drawdown (m)", color=MUTED, fontsize=10)
    return figure

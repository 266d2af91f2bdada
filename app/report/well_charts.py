"""The page's charts of pumping tests: each log with its derivative, on log-log and on semilog axes."""

from collections.abc import Iterator

import numpy as np

from dirgnm.data.units import time_unit
from dirgnm.report.aquifer_units import shown_unit
from dirgnm.report.charts import Chart, chart_of, series_of
from dirgnm.report.page import number
from dirgnm.results.logs import WellLog, logs_of
from dirgnm.results.results import Results

MOST_LOGS = 200  # fit.csv has them all
DECADES = 3  # of a log-log chart, below its largest value


def well_charts(results: Results) -> Iterator[Chart]:
    """Yield two charts for each log. The page shows those of one `test` at a time."""
    unit, metres = shown_unit(results.summary, "m") or ("m", 1)
    for log in logs_of(results.source)[:MOST_LOGS]:
        sign = -1 if np.nanmean(log.readings[2]) < 0 else 1
        misfit = f"{number(log.misfit / metres, 2)} {unit}"
        misfit += f", or {100 * log.misfit / log.signal:.1f} % of its signal" if log.signal > 0 else ""
        name, (time, seconds) = "drawdown" if sign > 0 else "rise", time_unit(log.readings[0].max())
        title = f"{log.well} in test {log.test}" if log.test else log.well
        for axes, logarithmic, caption in (("log-log", "xy", f"Misfit: {misfit}."), ("semilog", "x", "")):
            series = list(_curves(log, name, np.array([[1 / seconds], *[[sign / metres]] * 2]), "y" in logarithmic))
            chart = chart_of(f"{title}, {axes}", caption, f"time ({time})", f"{name} ({unit})", logarithmic, series)
            yield chart | {"test": log.test}


def _curves(log: WellLog, name: str, factors: np.ndarray, is_logarithmic: bool) -> Iterator[dict]:
    """A gap parts the derivatives of one rate from those of the next."""
    stages, slopes = log.derivatives[0], log.derivatives[1:]
    slopes = np.insert(slopes, np.flatnonzero(np.diff(stages)) + 1, np.nan, axis=1)
    least = np.nanmax((factors * log.readings)[1:]) / 10**DECADES if is_logarithmic else -np.inf
    for colour, (title, rows) in enumerate({name: log.readings, "derivative": slopes}.items()):
        times, *values = factors * rows
        measured, fitted = np.where(np.array(values) > least, values, np.nan)
        yield series_of("", times, measured, colour, "dots")
        yield series_of(title, times, fitted, colour, "line")

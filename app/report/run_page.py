"""The page of one run, for `report.html` and for `dirgnm watch`."""

import math
import time
from dataclasses import asdict
from typing import Any

import numpy as np

from dirgnm.report import wording
from dirgnm.report.aquifer_units import shown_unit
from dirgnm.report.breathing_page import breathing_parts
from dirgnm.report.charts import fit_charts, step_charts
from dirgnm.report.film import films_of
from dirgnm.report.page import render
from dirgnm.report.verdict import headline
from dirgnm.report.well_charts import well_charts
from dirgnm.results.breathing import warnings_of_a_chest
from dirgnm.results.comparisons import misfits_of
from dirgnm.results.markers import MOST_MARKS
from dirgnm.results.results import Results
from dirgnm.results.status import Status
from dirgnm.results.verdicts import failed_checks

FILM_SIZE, LIVE_FILM_SIZE = 7.5e6, 3e6  # bytes


def run_page(results: Results, status: Status, title: str, version: str | None = None) -> str:
    """Return the page. With the `version` of the folder it is the live one, which asks its server for news."""
    summary, size = results.summary, FILM_SIZE if version is None else LIVE_FILM_SIZE
    breathing = breathing_parts(results, status.alive)
    data = {
        "version": version,
        "written": time.time(),
        "status": asdict(status),
        "films": films_of(results, size) if results.has_estimate else [],
        "length": results.source.text("length_unit"),
        "markers": {kind: each._asdict() for kind, each in results.markers.items() if len(each.points) <= MOST_MARKS},
        "charts": {
            "breaths": breathing["charts"],
            "trends": breathing["trends"],
            "wells": list(well_charts(results)),
            "fit": fit_charts(results),
            "steps": list(step_charts(results)),
        },
    }
    failures = [check["message"] for check in failed_checks(summary)]
    warnings = warnings_of_a_chest(summary) if breathing["charts"] else summary.get("warnings") or []
    software = {key: summary.get(key) for key in ("ranks", "derivatives")} | (summary.get("versions") or {})
    data_unit, metres = shown_unit(summary, "m") or (results.source.text("data_unit"), 1)
    return render(
        "run.html",
        data=plain(data),
        title=results.source.text("name") or title,
        status=status,
        trusted=results.trusted,
        verdict=headline(summary),
        failures=failures,
        warnings=[text for text in warnings if text not in failures],
        breathing=breathing,
        kind=wording.aquifer_kind(results),
        answers=wording.answers(results),
        bad=wording.bad_readings(results),
        misfits={well: row / [1, metres, metres] for well, row in misfits_of(results.source).items()},
        data_unit=data_unit,
        figures=wording.key_figures(summary) if "steps" in summary else [],
        events=wording.shown_events(summary),
        remarks=summary.get("remarks") or [],
        case=list(wording.settings(summary.get("case") or {})),
        software=list(wording.settings(software)),
    )


def plain(value: Any) -> Any:
    """Return `value` as JSON can hold it: without NumPy's types, and with None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

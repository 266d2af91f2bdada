"""A run's summary in words."""

import json
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np

from dirgnm.data.frame import is_date
from dirgnm.report.aquifer_units import shown_unit
from dirgnm.report.page import number
from dirgnm.results.curve import Curve
from dirgnm.results.quantity import quantities_of
from dirgnm.results.readings import BAD_COLUMNS, bad_readings_of
from dirgnm.results.results import Results
from dirgnm.results.surface import Surface

NOISE_SOURCES = {
    "frames": "measured from the readings",
    "stated": "as stated",
    "raised": "assumed; the fit shows more",
    "default": "a guess",
}
READING_LABELS = {"a, b, m, n": "electrodes a, b, m, n", "experiment, sensor, time": "test, well, time (s)"}
MOST_EVENTS = 100
UNTOLD = 100  # the ratio of an aquifer parameter's limits
OF_WELLS = ("casing_radius", "skin", "well_loss", "turbulent_loss", "level_at_rest", "slip")  # how their names begin


def axis_titles(results: Results) -> list[str]:
    """What pictures call the axes of the field's mesh."""
    if isinstance(mesh := results.mesh, Curve):
        return [mesh.title]
    if isinstance(mesh, Surface):
        return mesh.titles
    return ["height" if axis == "y" and "surface" in results.markers else axis for axis in mesh.axes]


def answers(results: Results) -> dict[str, list[dict[str, str]]]:
    """The `quantities` with their intervals: the `main` ones, of the fields and of an aquifer, and the `others`."""
    found: dict[str, list[dict[str, str]]] = {"main": [], "others": []}
    summary, of_a_kind = results.summary, bool(aquifer_kind(results))
    fields, titles = {each.name: each for each in quantities_of(summary)}, summary.get("titles") or {}
    for name, each in results.quantities.items():
        title, unit = (
            (fields[name].title, fields[name].unit) if name in fields else (name.replace("_", " "), each["unit"])
        )
        unit, size = shown_unit(summary, each["unit"]) or (unit, 1)
        numbers = np.array([each[key] for key in ("value", "low", "high")], dtype=float) / size
        with np.errstate(all="ignore"):  # enough digits to tell the limits apart
            digits = int(np.clip(np.nan_to_num(np.log10(abs(numbers[0] / (numbers[2] - numbers[1])))) + 2.3, 3, 7))
        value, low, high = (number(one, digits) for one in numbers)
        texts = {"title": titles.get(name, title), "value": f"{value} {'' if unit == '1' else unit}"}
        texts["interval"] = f"{low} to {high}" if np.isfinite(numbers[1]) else ""
        if of_a_kind and numbers[2] > UNTOLD * numbers[1] > 0:
            texts["interval"] += "; the logs hardly tell it"
        found["main" if name in fields or (of_a_kind and not name.startswith(OF_WELLS)) else "others"].append(texts)
    return found


def aquifer_kind(results: Results) -> dict[str, Any]:
    """The `title` of the kinds of aquifer that fit, and `sentences` on what the logs leave open; if the run has any."""
    facts, sentences = results.summary.get("calibration") or {}, results.source.details.get("on_the_kind", ())
    if not len(sentences) or "kind" not in facts:
        return {}
    title = ", or ".join([f"{facts['kind']} aquifer".capitalize(), *facts.get("other_kinds", ())])
    return {"title": title, "sentences": list(map(str, sentences))}


def bad_readings(results: Results) -> dict[str, Any]:
    """The `rows` of the table of bad readings, the latest frame first; their `label`; and the `count` of all."""
    found = bad_readings_of(results.source)
    rows = [
        dict(zip(BAD_COLUMNS, row, strict=True)) for row in zip(*(found[n].tolist() for n in BAD_COLUMNS), strict=True)
    ]
    for row in rows:
        seconds = row["time"]
        if is_date(seconds):
            row["time"] = f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S}".removesuffix(" 00:00:00")
        else:
            row["time"] = "" if np.isnan(seconds) else f"{seconds:.6g} s"
    label = str(found["label"])
    return {
        "rows": sorted(rows, key=lambda row: (-row["frame"], -abs(row["deviation"]))),
        "label": READING_LABELS.get(label, label),
        "count": int(found["count"]),
    }


def key_figures(summary: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """The name, the value and a remark for each figure on the steps."""
    get = summary.get

    def remark(template: str, *keys: str) -> str:
        values = [number(get(key)) for key in keys]
        return "" if "–" in values else template.format(*values)

    source = str(get("noise_source") or "")
    figures = [
        (
            "Frames",
            number(get("frames")),
            remark("{} used, worth {} independent", "frames_used", "effective_frames"),
        ),
        ("Steps", number(get("steps")), remark("{} s each", "seconds_per_step")),
        ("Misfit", number(get("misfit")), "model against data"),
        ("Noise", number(get("noise")), NOISE_SOURCES.get(source, source)),
        ("α", number(get("alpha")), "weight of the prior"),
    ]
    if get("relative_error") is not None:
        best = remark("least {} at step {}", "best_error", "best_step")
        figures.append(("Relative error", number(get("relative_error")), best))
    return figures


def shown_events(summary: Mapping[str, Any]) -> tuple[list[dict[str, Any]], int]:
    """The events to list, by frame, and how many were left off. Spikes go first, since they matter least."""
    events = summary.get("events") or []
    kept = sorted(events, key=lambda event: event.get("kind") == "spike")[:MOST_EVENTS]
    return sorted(kept, key=lambda event: event.get("frame") or 0), len(events) - len(kept)


def settings(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Dotted keys, as `--set` takes them."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from settings(value, f"{prefix}{key}.")
        elif value is not None:
            text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            yield f"{prefix}{key}", text if len(text) <= 400 else text[:400] + "…"

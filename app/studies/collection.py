"""From the stored results of any study to results.csv, its findings and its page. For one rank."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from dirgnm.case.inference import Prior, Unknown
from dirgnm.data.atomic import replacing
from dirgnm.report.study_report import clear_study_report, write_study_report
from dirgnm.run.outputs import versions
from dirgnm.studies.files import write_figure, write_table
from dirgnm.studies.store import Store
from dirgnm.studies.study import Findings, Result, Study, Task

NORM = "Unless it says otherwise above, an error is ‖u − u†‖ / ‖u†‖ in L², for the truth's interpolant u†."
SIZES = {"tiny": "tiny, which only tries the machinery: do not quote its figures"}


def collect(study: Study, size: str, folder: Path, command: str = "") -> tuple[Findings, list[dict[str, Any]]]:
    """Write the tables, the figures and `report.html`, and return the other findings and results.csv's rows.

    Tasks that have failed or not run are named there, and the rest is reported as far as the study can do without them.
    """
    store, tasks = Store(folder), study.tasks(size)
    results = {task.name: store.load(task) for task in tasks if store.is_finished(task)}
    rows = list(_rows(tasks, results, store))
    folder.mkdir(parents=True, exist_ok=True)
    clear_study_report(folder)
    write_table(folder / "results.csv", rows)
    with replacing(folder / "tasks.json") as draft:
        described = {task.name: {"settings": task.settings, "inputs": task.inputs} for task in tasks}
        draft.write_text(json.dumps(described, indent=1, default=str) + "\n", encoding="utf-8")
    if len(results) == len(tasks) or (results and not study.needs_all):
        found = study.collect(results, folder, size)
    else:
        said = "Its figures and claims need tasks that have not finished. The table has what the others found."
        found = Findings("An unfinished study", said, [], {}, {"results": (rows, "A row for each task.")})
    software = ", ".join(f"{name} {number}" for name, number in versions().items())
    facts = {"Command": command, "Versions": software, "Size": SIZES.get(size, size), "Seeds": _seeds(tasks)}
    facts |= {"Norm": NORM, "Penalty": _penalties(tasks), **found.facts}
    warnings = [*study.warnings, *found.warnings, *_warnings_of_runs(results)]
    if found.steps is not None:
        write_table(folder / "steps.csv", found.steps)
    write_study_report(
        folder,
        found.title,
        found.introduction,
        found.claims,
        [(write_figure(folder / f"{name}.png", each), caption) for name, (each, caption) in found.figures.items()],
        [(write_table(folder / f"{name}.csv", each), caption) for name, (each, caption) in found.tables.items()],
        facts={name: text for name, text in facts.items() if text},
        warnings=warnings,
        missing=[(row["task"], row["status"], row["message"]) for row in rows if row["status"] != "finished"],
        sources=study.sources,
        tiny=size == "tiny",
    )
    return replace(found, figures={}, tables={}, steps=None, warnings=warnings), rows


def _rows(tasks: Sequence[Task], results: Mapping[str, Result], store: Store) -> Iterator[dict[str, Any]]:
    """Each task's labels, its figures and its state. The figures are its result's `row`, or else the plain numbers."""
    figures = {
        name: result.get("row") or {key: value for key, value in result.items() if isinstance(value, (int, float))}
        for name, result in results.items()
    }
    blank = dict.fromkeys(key for row in figures.values() for key in row)
    for task in tasks:
        if task.name in results:
            status, message = "finished", " ".join(results[task.name].get("warnings", ()))
        else:
            status, message = ("failed", failure) if (failure := store.failure(task)) else ("waiting", "")
        first = {**task.labels, "relative_error": None} if task.labels else {"task": task.name}
        yield (
            first
            | blank
            | figures.get(task.name, {})
            | {**task.labels, "status": status, "task": task.name, "message": message}
        )


def _warnings_of_runs(results: Mapping[str, Result]) -> list[str]:
    """One example of each warning, whose numbers differ from run to run."""
    alike: dict[str, list[str]] = {}
    for name, result in results.items():
        for warning in result.get("warnings", ()):
            alike.setdefault(re.sub(r"\d[\d.,e+-]*", "", warning), []).append(f"{name}: {warning}")
    return [
        first + f" Runs with a like warning: {len(others) + 1}." * bool(others) for first, *others in alike.values()
    ]


def _seeds(tasks: Sequence[Task]) -> str:
    found: set[int] = set()
    for settings in (task.settings for task in tasks):
        several = settings.get("seeds", [settings.get("seed", settings.get("keys", {}).get("data.seed", 0))])
        found.update(range(several) if isinstance(several, int) else several)
    seeds = sorted(found)
    return f"{seeds[0]} to {seeds[-1]}" if 2 < len(seeds) == seeds[-1] - seeds[0] + 1 else ", ".join(map(str, seeds))


def _penalties(tasks: Sequence[Task]) -> str:
    """Of the resolved cases among the tasks' `inputs`."""
    inputs = [each for task in tasks for each in (task.inputs if isinstance(task.inputs, list) else [task.inputs])]
    cases = [each for each in inputs if isinstance(each, Mapping) and "model" in each]
    tables = {
        (name, json.dumps(table))
        for case in cases
        for name, table in case.get("unknowns", {"": case.get("prior", {})}).items()
    }
    return "; ".join(
        sorted({f"{name}: " * bool(name) + _in_words(Unknown.model_validate_json(table)) for name, table in tables})
    )


def _in_words(prior: Prior) -> str:
    if prior.space == "number":
        return "normal"
    length = f"ℓ = {prior.length}" if prior.length else "the default ℓ"
    nu = "the default ν" if prior.form == "spde" and "nu" not in prior.model_fields_set else f"ν = {prior.nu:g}"
    matern = f"Matérn with {nu}, c_0 = {prior.variance:g} and {length}"
    kind = {"l2": "L²", "h1": f"H¹ with {length}", "tv": f"total variation with {length}", "matern": matern}[prior.kind]
    return kind + (", on a level set" if prior.materials else ", within bounds" if prior.bounds else "")

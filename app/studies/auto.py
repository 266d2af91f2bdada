"""Choosing α unaided: the estimate that a user gets, against the best iterate that the truth can pick."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dirgnm.case.load import load_case
from dirgnm.methods.rules import RULES
from dirgnm.report.pictures import BLUE, MUTED, ORANGE, style_axes
from dirgnm.report.study_report import Claim
from dirgnm.studies.study import Findings, Result, Study, Task
from dirgnm.studies.trial import UNCHECKED, invert, pace_in_words, phase, resolved

RING = "0.8*exp(-150*(hypot(x - 0.5, y - 0.5) - 0.27)^2)"
WEDGE = "1.5*(y > 0.25)*(x + y < 1.1)*(x > 0.2) + 0.7*(hypot(x - 0.78, y - 0.75) < 0.1)"
# None of these played a part in choosing the rules. Keep it so: tune on other cases. Each is a base and its keys.
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "potential-ring": (
        "potential-smooth",
        {"truth.expression": RING, "model.source": f"(x + y)*({RING})", "data.sigma": 2e-4},
    ),
    "potential-wedge": (
        "potential-smooth",
        {"truth.expression": WEDGE, "model.source": f"(x + y)*({WEDGE})", "data.sigma": 2e-3, "prior.kind": "h1"},
    ),
    "darcy-ridge": (
        "darcy-smooth",
        {"truth.expression": "1.2*exp(-(y - sin(x))^2)", "prior.mean": 0, "sensors.grid": 9, "data.sigma": 2e-2},
    ),
    "darcy-blocks": (
        "darcy-smooth",
        {"truth.expression": "1 + (x > 0.5)*(y > -1) - 1.5*(-2 < x < -0.7)*(abs(y) < 1.5)", "prior.nu": 1.5},
    ),
    "eit-waves": (
        "eit-smooth",
        {"truth.expression": "-1 + 0.6*sin(3*x)*cos(4*y)", "electrodes.count": 12, "prior.nu": 2, "data.sigma": 1e-2},
    ),
    "eit-bar": (
        "eit-smooth",
        {"truth.expression": "-1 - 2*(abs(x + y - 0.3) < 0.15)*(abs(x - y) < 0.8)", "electrodes.drive": "opposite"},
    ),
}
RELATIVE_COST = {"potential": 1, "darcy": 2, "eit": 4}
MOST_RATIO = 1.25
MOST_CLASSICAL_STEPS, FIRST_ALPHA = 70, 0.1  # wide enough for the classical method to pass its best α


@dataclass(frozen=True)
class AutoSize:
    """The meshes by model, and the seeds, frames and rules at one size of the study."""

    cells: Mapping[str, int]
    seeds: int
    frames: int
    growth: float  # of the frame count between the unaided dynamic steps; 1 is a step a frame
    rules: tuple[str, ...] = tuple(RULES)


SIZES = {
    "tiny": AutoSize({"potential": 12, "darcy": 12, "eit": 8}, seeds=1, frames=8, growth=2, rules=("gcv",)),
    "default": AutoSize({"potential": 40, "darcy": 48, "eit": 20}, seeds=5, frames=500, growth=1.3),
    "paper": AutoSize({"potential": 61, "darcy": 250, "eit": 60}, seeds=5, frames=500, growth=1),
}


def _inverted(comm: Any, case: str, cells: int, seed: int, frames: int, keys: Mapping[str, Any]) -> Result:
    base, own = CASES[case]
    return invert(
        comm, base, {**UNCHECKED, **own, "mesh.cells": cells, "data.seed": seed, "data.frames": frames, **keys}
    )


def best_iterate(comm: Any, case: str, cells: int, seed: int, frames: int) -> Result:
    """The least error of any step of each method under the paper's schedule."""
    run, keys = (
        partial(_inverted, comm, case, cells, seed, frames),
        {"method.steps": MOST_CLASSICAL_STEPS, "run.past_minimum": True},
    )
    hybrid, classical = run(keys), run(keys | {"method.name": "classical", "method.alpha0": FIRST_ALPHA})
    parts = {"dynamic": phase(hybrid, "dynamic"), "hybrid": phase(hybrid, "classical"), "classical": classical}
    return {name: part["error"].min() for name, part in parts.items()}


def unaided(comm: Any, case: str, cells: int, seed: int, frames: int, growth: float, rules: list[str]) -> Result:
    """The errors of the estimates returned when neither σ nor the truth is known, and the least on the way."""
    keys = {"method.schedule": "auto", "data.sigma": None, "truth.sigma": load_case(*CASES[case]).data.sigma}
    ways = {"auto": {"run.growth": growth}} | {
        rule: {"method.name": "classical", "method.rule": rule} for rule in rules
    }
    rows = {name: _inverted(comm, case, cells, seed, frames, keys | own)["row"] for name, own in ways.items()}
    return {name: row["relative_error"] for name, row in rows.items()} | {
        "least": min(row["least_error"] for row in rows.values())
    }


def tasks(size: str) -> list[Task]:
    """List the study's tasks at one of the `SIZES`."""
    given, listed = SIZES[size], []
    for seed in range(given.seeds):
        for case in CASES:
            model, inputs = case.partition("-")[0], resolved(*CASES[case])
            shared = {"case": case, "cells": given.cells[model], "seed": seed, "frames": given.frames}
            own = {"growth": given.growth, "rules": list(given.rules)}
            listed += [
                Task(f"{case}-{seed}-best", best_iterate, shared, RELATIVE_COST[model], inputs),
                Task(f"{case}-{seed}-unaided", unaided, shared | own, RELATIVE_COST[model], inputs),
            ]
    return listed


def collect(results: Mapping[str, Result], folder: Path, size: str) -> Findings:
    """Return the study's tables and figures, and test its claims on the tasks' `results`."""
    given = SIZES[size]
    choices, runs = ("auto", *given.rules), []
    for case in CASES:
        for seed in range(given.seeds):
            best, errors = results[f"{case}-{seed}-best"], results[f"{case}-{seed}-unaided"]
            least, method = min((error, name) for name, error in (best | {"a rule": errors["least"]}).items())
            row = {"case": case, "seed": seed, "best error": least, "by": method}
            runs.append(row | {name: errors[name] / least for name in choices})

    def column(case: str, name: str) -> list[float]:
        return [run[name] for run in runs if run["case"] == case]

    names = ("best error", *choices)
    medians: list[dict[str, Any]] = [
        {"case": case} | {name: np.median(column(case, name)) for name in names} for case in CASES
    ]
    ratios = {case: column(case, "auto") for case in CASES}
    medians = [row | {"auto, worst": max(found)} for row, found in zip(medians, ratios.values(), strict=True)]
    claims = [
        Claim(
            f"{case}: the unaided estimate's error is within {MOST_RATIO} times the best iterate's.",
            bool(np.median(found) <= MOST_RATIO),
            f"The median ratio is {np.median(found):.2f}, and the worst {max(found):.2f}.",
        )
        for case, found in ratios.items()
    ]
    meshes = ", ".join(f"{cells} for {model}" for model, cells in given.cells.items())
    pace = pace_in_words(given.growth)
    return Findings(
        "Choosing α without the truth",
        f"Both sides see the same {given.frames} frames, for each of {given.seeds} seeds. The yardstick is the best "
        "iterate of any method, schedule or rule, which only the truth can pick. The automatic schedule is "
        f"not told σ, takes a dynamic step {pace}, and is judged by the estimate that it returns.\n\n"
        f"The columns named after rules are the classical method on the mean of all frames. No case played a part "
        f"in choosing the rules. mesh.cells is {meshes}.",
        claims,
        {"ratios": (_draw(ratios), "The automatic schedule: a dot a seed, and the median.")},
        {
            "medians": (medians, "Errors over the best iterate's: medians over the seeds."),
            "runs": (runs, "The same for each seed."),
        },
    )


def _draw(ratios: Mapping[str, list[float]]) -> Figure:
    figure = Figure(figsize=(7, 3), layout="constrained")
    axes = figure.subplots()
    for row, found in enumerate(ratios.values()):
        axes.plot(found, [row] * len(found), "o", color=BLUE, alpha=0.5)
        axes.plot(np.median(found), row, "|", color=ORANGE, markersize=18, markeredgewidth=2.5)
    axes.axvline(1, color=MUTED, linewidth=0.8)
    axes.axvline(MOST_RATIO, color=MUTED, linewidth=0.8, linestyle="--")
    axes.set_yticks(range(len(ratios)), list(ratios))
    axes.set(xlabel="error of the returned estimate / error of the best iterate", ylim=(len(ratios) - 0.5, -0.5))
    style_axes(axes)
    return figure


STUDY = Study(tasks, collect)

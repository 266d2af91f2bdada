"""Choosing α unaided: the estimate that a user gets, against the best iterate that the truth can pick."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dirgnm.case.load import load_case
from dirgnm.methods.rules import RULES
from dirgnm.report.pictures import BLUE, MUTED, ORANGE, style_axes
from dirgnm.report.study_report import Claim
from dirgnm.studies.files import write_figure, write_table
from dirgnm.studies.study import Findings, Result, Study, Task
from dirgnm.studies.trial import Trial, growing_counts, resolved

CASES = [f"{model}-{truth}" for model in ("potential", "darcy", "eit") for truth in ("smooth", "discontinuous")]
RELATIVE_COST = {"potential": 1, "darcy": 2, "eit": 4}
MOST_RATIO = 1.25
MOST_CLASSICAL_STEPS = 40
AGAINST_CLASSICAL = "auto over best classical"


@dataclass(frozen=True)
class Size:
    cells: Mapping[str, int]
    seeds: int
    frames: int
    growth: float  # of the frame count between the unaided dynamic steps; 1 is a step a frame
    rules: tuple[str, ...] = tuple(RULES)


SIZES = {
    "tiny": Size({"potential": 12, "darcy": 12, "eit": 8}, seeds=1, frames=8, growth=2, rules=("gcv",)),
    "default": Size({"potential": 40, "darcy": 48, "eit": 20}, seeds=5, frames=500, growth=1.3),
    "paper": Size({"potential": 61, "darcy": 250, "eit": 60}, seeds=5, frames=500, growth=1),
}


def best_iterate(comm: Any, case: str, cells: int, seed: int, frames: int) -> Result:
    """The least error of any step of the paper's hybrid schedule, dynamic or classical."""
    trial = Trial(case, {"mesh.cells": cells, "data.seed": seed, "method.steps": MOST_CLASSICAL_STEPS}, comm)
    dynamic = trial.dynamic(range(1, frames + 1))
    classical = trial.classical(until_past_minimum=True)
    errors = dynamic.errors + classical.errors
    return {"error": min(errors), "step": int(np.argmin(errors)) + 1, "steps": len(errors)}


def best_classical(comm: Any, case: str, cells: int, seed: int, frames: int) -> Result:
    """The least error of the classical method on the mean: the harder mark where the hybrid's β overfits."""
    keys = {"mesh.cells": cells, "data.seed": seed, "method.name": "classical", "method.steps": MOST_CLASSICAL_STEPS}
    trial = Trial(case, keys, comm)
    trial.add_frames(frames)
    return {"error": trial.classical(until_past_minimum=True).least}


def unaided(comm: Any, case: str, cells: int, seed: int, frames: int, growth: float, rules: list[str]) -> Result:
    """The errors of the estimates returned when neither σ nor the truth is known."""
    keys = {"mesh.cells": cells, "data.seed": seed, "method.schedule": "auto"}
    keys |= {"data.sigma": None, "truth.sigma": load_case(case).data.sigma}
    hybrid = Trial(case, keys, comm)
    hybrid.dynamic(growing_counts(frames, growth))
    hybrid.classical()
    errors = {"auto": hybrid.error}
    for rule in rules:
        trial = Trial(case, keys | {"method.name": "classical", "method.rule": rule}, comm, hybrid.truth.clean_frame)
        trial.add_frames(frames)
        trial.classical()
        errors[rule] = trial.error
    return errors


def tasks(size: str) -> list[Task]:
    given, listed = SIZES[size], []
    for seed in range(given.seeds):
        for case in CASES:
            model, inputs = case.partition("-")[0], resolved(case, {})
            shared = {"case": case, "cells": given.cells[model], "seed": seed, "frames": given.frames}
            own = {"growth": given.growth, "rules": list(given.rules)}
            listed += [
                Task(f"{case}-{seed}-best", best_iterate, shared, RELATIVE_COST[model], inputs),
                Task(f"{case}-{seed}-classical", best_classical, shared, RELATIVE_COST[model] / 4, inputs),
                Task(f"{case}-{seed}-unaided", unaided, shared | own, RELATIVE_COST[model], inputs),
            ]
    return listed


def collect(results: Mapping[str, Result], folder: Path, size: str) -> Findings:
    given = SIZES[size]
    choices, runs = ("auto", *given.rules), []
    for case in CASES:
        for seed in range(given.seeds):
            best, errors = results[f"{case}-{seed}-best"], results[f"{case}-{seed}-unaided"]
            row = {"case": case, "seed": seed, "best error": best["error"], "best step": best["step"]}
            row |= {"of steps": best["steps"]} | {name: errors[name] / best["error"] for name in choices}
            runs.append(row | {AGAINST_CLASSICAL: errors["auto"] / results[f"{case}-{seed}-classical"]["error"]})

    def column(case: str, name: str) -> list[float]:
        return [run[name] for run in runs if run["case"] == case]

    names = ("best error", *choices, AGAINST_CLASSICAL)
    medians = [{"case": case} | {name: np.median(column(case, name)) for name in names} for case in CASES]
    ratios = {case: column(case, "auto") for case in CASES}
    claims = [
        Claim(
            f"{case}: the unaided estimate's error is within {MOST_RATIO} times the best iterate's.",
            bool(np.median(found) <= MOST_RATIO),
            f"The median ratio is {np.median(found):.2f}; the seeds range from {min(found):.2f} to {max(found):.2f}.",
        )
        for case, found in ratios.items()
    ]
    meshes = ", ".join(f"{cells} for {model}" for model, cells in given.cells.items())
    pace = "after every frame" if given.growth == 1 else f"whenever the frame count has grown {given.growth} times"
    return Findings(
        "Choosing α without the truth",
        f"Both sides see the same {given.frames} frames, for each of {given.seeds} seeds. The paper's hybrid schedule "
        "is judged by its best iterate, dynamic or classical, which only the truth can pick. The automatic schedule is "
        f"not told σ, takes a dynamic step {pace}, and is judged by the estimate that it returns.\n\n"
        f"The columns named after rules are the classical method on the mean of all frames. The last column "
        f"divides by the classical method's best iterate on that mean instead. mesh.cells is {meshes}.",
        claims,
        [(write_figure(folder / "ratios.png", _draw(ratios)), "The automatic schedule: a dot a seed, and the median.")],
        [
            (write_table(folder / "medians.csv", medians), "Errors over the best iterate's: medians over the seeds."),
            (write_table(folder / "runs.csv", runs), "The same for each seed."),
        ],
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

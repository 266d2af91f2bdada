"""Edge-preserving penalties against the paper's, on its three discontinuous cases."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from dirgnm.report.study_report import Claim
from dirgnm.studies.study import Findings, Result, Study, Task
from dirgnm.studies.trial import UNCHECKED, invert, resolved

FRAMES, WANTED_CUT = 500, 0.25
MESHES: dict[str, dict[str, dict[str, Any]]] = {
    "paper": {"potential": {}, "darcy": {}, "eit": {}},
    "default": {
        "potential": {},
        "darcy": {"mesh.cells": 100, "truth.refinement": 2},
        "eit": {"mesh.cells": 36, "truth.refinement": 1.9},
    },
    "tiny": {"potential": {"mesh.cells": 16}, "darcy": {"mesh.cells": 24}, "eit": {"mesh.cells": 10}},
}
BOUNDS: dict[str, list[float]] = {"potential": [0, 1], "darcy": [-1, 1], "eit": [-2, 0.5]}
TV_ALPHA0 = {"potential": 1e-6, "darcy": 1e-2, "eit": 1e-3}
TV_STEPS = {"potential": 18, "darcy": 30, "eit": 30}
KNOWLEDGE = {
    "paper": "as in the paper",
    "centred": "the background's value",
    "tv": "the background's value",
    "tv-bounds": "the background's value, the least and the greatest",
    "materials": "every value, and which is the background",
}
SMOOTH, SHARP = ("paper", "centred"), ("tv", "tv-bounds", "materials")


def settings(model: str) -> dict[str, tuple[str, dict[str, Any]]]:
    """Each penalty's case and keys."""
    case, steps = f"{model}-discontinuous", {"method.steps": 45}
    centre: dict[str, Any] = {"prior.draw": None, "prior.mean": -1} if model == "darcy" else {}
    tv = centre | {"prior.kind": "tv", "method.alpha0": TV_ALPHA0[model], "method.steps": TV_STEPS[model]}
    return {
        "paper": (case, steps),
        **({"centred": (case, centre | steps)} if centre else {}),
        "tv": (case, tv),
        "tv-bounds": (case, tv | {"prior.bounds": BOUNDS[model]}),
        "materials": (f"{model}-sharp", {}),
    }


def tasks(size: str) -> list[Task]:
    """List the study's tasks at one of the sizes in `MESHES`."""
    found = []
    for model, mesh in MESHES[size].items():
        common = {"method.name": "classical", **mesh, **({"method.steps": 4} if size == "tiny" else {})}
        runs = {name: (case, keys | common) for name, (case, keys) in settings(model).items()}
        found.append(Task(model, compare, {"runs": runs}, inputs=[resolved(*run) for run in runs.values()]))
    return found


def compare(comm: Any, runs: Mapping[str, tuple[str, Mapping[str, Any]]]) -> Result:
    """The classical method on the same Z_500 under each penalty."""
    result: Result = {"penalties": list(runs)}
    for name, (case, keys) in runs.items():
        own = {"data.frames": FRAMES, "run.past_minimum": name != "materials", "run.pictures": True}
        run = invert(comm, case, {**UNCHECKED, **keys, **own})
        result |= {f"{name}/errors": run["error"], f"{name}/image": run["best_image"], "truth": run["truth_image"]}
    return result


def collect(results: Mapping[str, Result], folder: Path, size: str) -> Findings:
    """Return the study's tables and figures, and test its claims on the tasks' `results`."""
    rows, claims = [], []
    for model, result in results.items():
        errors = {name: result[f"{name}/errors"] for name in result["penalties"]}
        smooth = min(errors[name].min() for name in SMOOTH if name in errors)
        for name, error in errors.items():
            rows.append(
                {
                    "case": model,
                    "penalty": name,
                    "knows": KNOWLEDGE[name],
                    "least_error": error.min(),
                    "best_step": int(error.argmin()) + 1,
                    "steps": len(error),
                    "cut": 1 - error.min() / smooth,
                    "error_at_own_stop": error[-1] if name == "materials" else "",
                }
            )
        best = min(SHARP, key=lambda name: errors[name].min())
        least = errors[best].min()
        statement = f"An edge-preserving penalty cuts the least error of {model}-discontinuous by {WANTED_CUT:.0%}."
        evidence = f"{smooth:.3f} with the best smooth penalty, {least:.3f} with {best}: {1 - least / smooth:.0%} less."
        claims.append(Claim(statement, least <= (1 - WANTED_CUT) * smooth, evidence))
    return Findings(
        "Edge-preserving penalties",
        f"The classical method on the mean of {FRAMES} frames, at size {size}. The error is relative, in L². "
        "The sharp penalties are told more than the paper's: the table says what. The cut is against the best "
        "smooth penalty.",
        claims,
        {"estimates": (_pictures(results), "The truth, and each penalty's best iterate.")},
        {"errors": (rows, "The least error over the steps.")},
    )


def _pictures(results: Mapping[str, Result]) -> Figure:
    figure = Figure(figsize=(10, 2.15 * len(results)), layout="constrained")
    for row, (model, result) in zip(figure.subplots(len(results), 5, squeeze=False), results.items(), strict=True):
        panels = {f"{model}: truth": result["truth"]}
        panels |= {f"{n}: {result[f'{n}/errors'].min():.3f}": result[f"{n}/image"] for n in ("paper", *SHARP)}
        low, high = BOUNDS[model]
        for axes, (title, image) in zip(row, panels.items(), strict=True):
            axes.imshow(image, vmin=low - 0.1 * (high - low), vmax=high + 0.1 * (high - low))
            axes.set_title(title, fontsize=10)
            axes.set_axis_off()
    return figure


STUDY = Study(tasks, collect)

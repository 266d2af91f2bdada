"""Discretisation rates, and inversions that do not depend on the mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dirgnm.case.inference import SIMULATED_FRAMES
from dirgnm.case.load import load_case
from dirgnm.report.study_report import Claim
from dirgnm.studies.charts import SERIES, finish, panels
from dirgnm.studies.mesh_runs import SOURCES, inversions, state_errors, voltages
from dirgnm.studies.study import Findings, Result, Study, Task
from dirgnm.studies.trial import resolved

DEGREES = (1, 2)
ELECTRODE_ELEMENTS = {"P1-uniform": (1, 1), "P2-graded": (2, 6)}  # degree and grading
STEPS = {"potential-smooth": 18, "darcy-smooth": 18, "eit-smooth": 31}  # about as far as 500 frames support
ORDER_SLACK, SAME_ERROR = 0.15, 0.05


@dataclass(frozen=True)
class MeshStudySize:
    """The values of `mesh.cells` at one size of the study.

    Data, and the reference voltages, come from meshes 4/3 and 2 times the finest.
    """

    squares: list[int]
    discs: list[int]
    inverted: Mapping[str, list[int]]


SIZES = {
    "tiny": MeshStudySize([8, 16], [8, 12], {"potential-smooth": [12, 24, 36]}),
    "default": MeshStudySize(
        [8, 16, 32, 64],
        [15, 30, 60],
        {"potential-smooth": [16, 32, 64, 128], "darcy-smooth": [30, 60, 120], "eit-smooth": [15, 30, 45]},
    ),
    "paper": MeshStudySize(
        [8, 16, 32, 64, 128],
        [15, 30, 60, 120],
        {"potential-smooth": [32, 64, 128, 256], "darcy-smooth": [60, 120, 240, 480], "eit-smooth": [15, 30, 60, 120]},
    ),
}


def tasks(size: str) -> list[Task]:
    """List the study's tasks at one of the `SIZES`."""
    given, eit = SIZES[size], resolved("eit-smooth", {})
    listed = [
        Task(f"{model}-P{degree}", state_errors, {"model": model, "degree": degree, "meshes": given.squares})
        for model in SOURCES
        for degree in DEGREES
    ]
    for name, (degree, grading) in ELECTRODE_ELEMENTS.items():
        listed.append(
            Task(f"eit-{name}", voltages, {"degree": degree, "grading": grading, "meshes": given.discs}, 2, eit)
        )
    listed.append(
        Task("eit-reference", voltages, {"degree": 2, "grading": 12, "meshes": [2 * given.discs[-1]]}, 3, eit)
    )
    for case, meshes in given.inverted.items():
        settings = {"case": case, "meshes": meshes, "data_cells": 4 * meshes[-1] // 3, "steps": STEPS[case]}
        listed.append(Task(case, inversions, settings, 10, resolved(case, {})))
    return listed


def order(meshes: Sequence[int], errors: np.ndarray) -> float:
    """The p of error ≈ C cells^−p, fitted by least squares."""
    return float(-np.polyfit(np.log(meshes), np.log(errors), 1)[0])


def collect(results: Mapping[str, Result], folder: Path, size: str) -> Findings:
    """Return the study's tables and figures, and test its claims on the tasks' `results`."""
    given, claims, curves = SIZES[size], [], {}
    for model in SOURCES:
        for degree in DEGREES:
            errors = results[f"{model}-P{degree}"]["error"]
            curves[f"{model}, P{degree}"], found = (given.squares, errors), order(given.squares, errors)
            statement = f"{model}: P{degree} states converge with order {degree + 1} in L²."
            claims.append(Claim(statement, abs(found - degree - 1) < ORDER_SLACK, f"The fitted order is {found:.2f}."))
    (reference,) = results["eit-reference"]["frames"]
    for name in ELECTRODE_ELEMENTS:
        distances = np.linalg.norm(results[f"eit-{name}"]["frames"] - reference, axis=1)
        curves[f"eit, {name}"] = (given.discs, distances / np.linalg.norm(reference))
    claims.append(_voltages_are_accurate(curves, reference))
    rows = []
    for case, meshes in given.inverted.items():
        own = _inversion_rows(case, meshes, results[case])
        rows += own
        claims.append(_independent_of_the_mesh(case, own))
    forward = (
        {"problem": name, "cells": cells, "error": error, "fitted order": order(meshes, errors)}
        for name, (meshes, errors) in curves.items()
        for cells, error in zip(meshes, errors, strict=True)
    )
    return Findings(
        "Dependence on the mesh",
        "The potential and Darcy models are compared with a manufactured solution, and the electrode model's voltages "
        "with those of a finer mesh.\n\nThen each mesh takes the same classical steps on the same data, which come "
        "from a finer one: the mean of the case's frames, or for the potential, whose every node is observed, "
        "noise-free data.",
        claims,
        {
            "forward": (_draw_forward(curves), "Errors of the forward models."),
            "inversions": (_draw_inversions(given, results), "The same steps on each mesh."),
        },
        {
            "forward": (forward, "Relative errors of the forward models."),
            "inversions": (rows, "The last iterate on each mesh."),
        },
    )


def _voltages_are_accurate(curves: Mapping[str, tuple[list[int], np.ndarray]], reference: np.ndarray) -> Claim:
    data = load_case("eit-smooth").data
    assert data.sigma
    noise = data.sigma * np.sqrt(len(reference) / SIMULATED_FRAMES) / np.linalg.norm(reference)
    (meshes, graded), (_, uniform) = curves["eit, P2-graded"], curves["eit, P1-uniform"]
    return Claim(
        f"eit: with P2 on a graded mesh, the voltages err by less than the noise in {SIMULATED_FRAMES} frames' mean.",
        bool(graded[-1] < noise),
        f"With mesh.cells = {meshes[-1]} it is {graded[-1]:.2%}, and the noise {noise:.2%}. "
        f"P1 on a uniform mesh has {uniform[-1]:.2%}.",
    )


def _inversion_rows(case: str, meshes: list[int], run: Result) -> list[dict[str, Any]]:
    images = run["images"][:, np.isfinite(run["images"]).all(axis=0)].astype(float)
    distances = np.linalg.norm(images - images[-1], axis=1) / np.linalg.norm(images[-1])
    return [
        {"case": case, "cells": cells, "unknowns": run["unknowns"][i], "error": run["errors"][i, -1]}
        | {"distance from the finest": distances[i], "iterations a step": run["iterations"][i]}
        for i, cells in enumerate(meshes)
    ]


def _independent_of_the_mesh(case: str, rows: list[dict[str, Any]]) -> Claim:
    errors, distances = ([row[key] for row in rows] for key in ("error", "distance from the finest"))
    return Claim(
        f"{case}: the estimates converge with the mesh, and the two finest have the same error to 5 %.",
        bool(np.all(np.diff(distances) < 0) and abs(errors[-2] / errors[-1] - 1) < SAME_ERROR),
        f"The errors are {', '.join(f'{error:.4f}' for error in errors)}, and the relative distances from the finest "
        f"estimate {', '.join(f'{distance:.4f}' for distance in distances[:-1])}.",
    )


def _draw_forward(curves: Mapping[str, tuple[list[int], np.ndarray]]) -> Figure:
    figure, grid = panels(1, 3)
    for axes, model in zip(grid[0], (*SOURCES, "eit"), strict=True):
        own = {name.partition(", ")[2]: curve for name, curve in curves.items() if name.startswith(model)}
        for colour, (name, (meshes, errors)) in zip(SERIES, own.items(), strict=False):
            axes.semilogx(meshes, errors, "o-", color=colour, label=f"{name}: order {order(meshes, errors):.2f}")
            axes.set_xticks(meshes, map(str, meshes))
        axes.set_xticks([], minor=True)
        finish(axes, model, "mesh.cells", "error of the voltages" if model == "eit" else "error of the state")
    return figure


def _draw_inversions(given: MeshStudySize, results: Mapping[str, Result]) -> Figure:
    figure, grid = panels(1, len(given.inverted))
    for axes, (case, meshes) in zip(grid[0], given.inverted.items(), strict=True):
        for colour, cells, errors in zip(SERIES, meshes, results[case]["errors"], strict=False):
            axes.plot(np.arange(1, len(errors) + 1), errors, color=colour, linewidth=1.2, label=f"{cells} cells")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        finish(axes, case, "step", "relative error")
    return figure


STUDY = Study(tasks, collect)

"""The three examples of Chada, Iglesias, Lu and Werner, arXiv:2207.13499."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from dirgnm.studies import paper_figures as draw
from dirgnm.studies.paper_claims import averaging_helps, beta_matters, hybrid_keeps_up, least
from dirgnm.studies.paper_figures import CaseRuns
from dirgnm.studies.paper_runs import CLASSICAL_DATA, HOPELESS_RISE, SMALLEST_ALPHA, Example, ExampleSize
from dirgnm.studies.study import Findings, Result, Study
from dirgnm.studies.trial import phase

LANDMARKS = (10, 100, 500, 1000, 10_000)
COLUMNS = ("frames", "alpha", "misfit", "error")


def collect(example: Example, results: Mapping[str, Result], folder: Path, size: str) -> Findings:
    """Return an example's tables and figures, and test the paper's claims on the `results`."""
    cases, given = [_runs_of(case, example, results) for case in example.cases], example.sizes[size]
    claims = []
    for case in cases:
        averaged = case.classical["averaged"]
        claims.append(averaging_helps(case.name, case.classical["single"], averaged))
        claims.append(hybrid_keeps_up(case.name, case.beta, case.hybrid, averaged))
        claims += beta_matters(case.name, case.sweeps)
    figures = {
        "truths": (draw.truths(cases), "The truths."),
        "sweep": (draw.sweeps(cases), "The dynamic method, and the classical method's least error without noise."),
        "comparison": (draw.comparison(cases), "Errors by classical step. A dot marks the least."),
    }
    caption = "Iterates of least error, and the first part's last, with their errors."
    figures |= {case.name: (draw.reconstructions(case), caption) for case in cases}
    return Findings(
        example.title,
        f"The methods are compared on {given.frames} frames with mesh.cells = {given.cells}. The sweep of β takes "
        f"{given.sweep_frames:,} frames with mesh.cells = {given.sweep_cells}, and ends a run whose error has grown to "
        f"{HOPELESS_RISE:g} times its least, or whose α is {SMALLEST_ALPHA:g}. Data come from a finer mesh.\n\n"
        "Errors are relative, in L². As in the paper, the truth picks each run's best iterate, which a user cannot "
        "do. steps.csv holds every step.",
        claims,
        figures,
        {
            "comparison": (_least_errors(cases), "Least errors of the classical steps."),
            "sweep": (_sweep_errors(cases), "Errors of the dynamic method."),
        },
        steps=_steps(results),
    )


def _runs_of(case: str, example: Example, results: Mapping[str, Result]) -> CaseRuns:
    hybrid = results[f"{case}-hybrid-{example.beta:g}"]
    first = {f"dynamic_{name}": column for name, column in phase(hybrid, "dynamic").items()}
    return CaseRuns(
        case,
        {data: results[f"{case}-{data}"] for data in CLASSICAL_DATA},
        hybrid | first | phase(hybrid, "classical"),
        example.beta,
        {beta: results[f"{case}-sweep-{beta:g}"] for beta in example.betas},
        results.get(f"{case}-sweep-noise-free", results[f"{case}-noise-free"]),
    )


def _least_errors(cases: list[CaseRuns]) -> Iterator[dict[str, Any]]:
    for case in cases:
        runs = {f"classical, {data}": run for data, run in case.classical.items()}
        runs[f"hybrid, β = {case.beta:g}"] = case.hybrid
        for name, run in runs.items():
            error, step = least(run)
            row = {"case": case.name, "run": name, "least error": error, "step": step, "of steps": len(run["error"])}
            start = {"after the first part": run["dynamic_error"][-1]} if "dynamic_error" in run else {}
            yield row | {"alpha": run["alpha"][step - 1]} | start


def _sweep_errors(cases: list[CaseRuns]) -> Iterator[dict[str, Any]]:
    for case in cases:
        for beta, run in case.sweeps.items():
            errors, (error, frame) = run["error"], least(run)
            row = {"case": case.name, "beta": beta, "least error": error, "at n": frame, "last n": len(errors)}
            yield row | {f"n = {n}": errors[n - 1] for n in LANDMARKS if n <= len(errors)}


def _steps(results: Mapping[str, Result]) -> Iterator[dict[str, Any]]:
    for name, run in results.items():
        for step, row in enumerate(zip(*(run[key] for key in COLUMNS), strict=True), start=1):
            yield {"task": name, "step": step} | dict(zip(COLUMNS, row, strict=True))


def _study(example: Example) -> Study:
    return Study(example.tasks, partial(collect, example))


def _sizes(cells: int, steps: int, sweep_cells: int, sweep_frames: int) -> dict[str, ExampleSize]:
    """The default differs from the paper in its sweeps alone."""
    return {
        "tiny": ExampleSize(cells=16, frames=20, steps=24, sweep_cells=16, sweep_frames=10),
        "default": ExampleSize(cells, 500, steps, sweep_cells, sweep_frames),
        "paper": ExampleSize(cells, 500, steps, cells, 10_000),
    }


POTENTIAL = _study(
    Example("potential", "Example 1: a potential", (0.6, 0.9, 1.2, 1.5), _sizes(61, 30, 61, 10_000), whole_curves=True)
)
DARCY = _study(Example("darcy", "Example 2: Darcy flow", (0.6, 1, 1.5, 3), _sizes(250, 44, 48, 1000)))
EIT = _study(Example("eit", "Example 3: impedance tomography", (0.6, 1, 2, 3), _sizes(60, 40, 20, 500)))

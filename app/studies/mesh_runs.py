"""Forward solves and inversions on a sequence of meshes."""

from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.adjoint.backends import run_plainly
from dirgnm.case.inference import SIMULATED_FRAMES
from dirgnm.case.load import load_case
from dirgnm.inversion import problem_of
from dirgnm.problem.formulas import as_ufl
from dirgnm.studies.study import Result
from dirgnm.studies.trial import Trial

STATE = "sin(pi*x)*sin(pi*y)"
COEFFICIENT = "x + y"
# The right-hand sides for which that coefficient gives that state.
SOURCES = {
    "potential": f"(2*pi^2 + {COEFFICIENT}) * {STATE}",
    "darcy": f"exp({COEFFICIENT}) * (2*pi^2*{STATE} - pi*sin(pi*(x + y)))",
}


def state_errors(comm: Any, model: str, degree: int, meshes: list[int]) -> Result:
    """The relative L² error of the state against a manufactured solution."""
    keys = {"model.name": model, "model.source": SOURCES[model], "model.degree": degree}
    errors = []
    for cells in meshes:
        problem = problem_of(load_case("darcy-discontinuous", keys | {"mesh.cells": cells}), comm)
        exact, u = (as_ufl(formula, problem.domain.mesh, "formula") for formula in (STATE, COEFFICIENT))
        (state,), dx = problem.model.states(u), problem.model.fine_dx
        errors.append(np.sqrt(fd.assemble((state - exact) ** 2 * dx) / fd.assemble(exact**2 * dx)))
    return {"error": np.array(errors)}


def voltages(comm: Any, degree: int, grading: float, meshes: list[int]) -> Result:
    """The noise-free frame of `eit-smooth` on each mesh."""
    frames = []
    for cells in meshes:
        case = load_case("eit-smooth", {"model.degree": degree, "mesh.grading": grading, "mesh.cells": cells})
        problem = problem_of(case, comm)
        assert case.truth.expression
        frames.append(run_plainly(problem.model, as_ufl(case.truth.expression, problem.domain.mesh, "truth")))
    return {"frames": np.array(frames)}


def inversions(comm: Any, case: str, meshes: list[int], data_cells: int, steps: int) -> Result:
    """The same classical steps on the same data, on each mesh.

    Where every node is observed, meshes cannot share noise, so the data are noise-free.
    """
    stated = load_case(case)
    at_nodes, clean_frame, rows = stated.sensors.nodes, None, []
    keys: dict[str, Any] = {"method.name": "classical", "method.steps": steps}
    if at_nodes:
        keys["data.sigma"] = 0
    for cells in meshes:
        trial = Trial(case, keys | {"mesh.cells": cells, "truth.refinement": data_cells / cells}, comm, clean_frame)
        trial.add_frames(1 if at_nodes else SIMULATED_FRAMES)
        clean_frame = None if at_nodes else trial.truth.clean_frame
        trace = trial.classical()
        iterations = np.mean([step.iterations for step in trace.steps])
        rows.append(
            (trial.inversion.problem.space.dim(), trace.errors, iterations, trial.image(trial.inversion.values))
        )
    names = ("unknowns", "errors", "iterations", "images")
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))

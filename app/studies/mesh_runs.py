"""Forward solves and inversions on a sequence of meshes."""

from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.adjoint.backends import run_plainly
from dirgnm.case.load import load_case
from dirgnm.inversion import problem_of
from dirgnm.problem.formulas import as_ufl
from dirgnm.studies.study import Result
from dirgnm.studies.trial import UNCHECKED, invert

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
    keys = UNCHECKED | {"method.name": "classical", "method.steps": steps, "run.pictures": True}
    keys |= {"data.sigma": 0, "data.frames": 1} if load_case(case).sensors.nodes else {}
    runs = [
        invert(comm, case, keys | {"mesh.cells": cells, "truth.refinement": data_cells / cells}) for cells in meshes
    ]
    return {
        "unknowns": np.array([run["row"]["unknowns"] for run in runs]),
        "errors": np.array([run["error"] for run in runs]),
        "iterations": np.array([run["iterations"].mean() for run in runs]),
        "images": np.array([run["last_image"] for run in runs]),
    }

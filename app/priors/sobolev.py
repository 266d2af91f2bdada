"""The L² and H¹ penalties."""

from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.adjoint.algebra import LinearSolver, event, solver_options
from dirgnm.adjoint.equations import Assembly
from dirgnm.priors.penalty import Penalty


class SobolevPenalty(Penalty):
    """‖x‖² = a(x, x) for a symmetric positive definite form a."""

    def __init__(self, form: Any, method: str) -> None:
        self._assemble = Assembly(form, mat_type="aij")
        space = form.arguments()[0].function_space()
        self._precision = LinearSolver(
            self._assemble().petscmat, "prior_", solver_options(space, True, method, "prior_")
        )

    @event("Prior")
    def covariance(self, duals: np.ndarray) -> np.ndarray:
        return self._precision.solve(duals)


def l2(space: Any, method: str) -> Penalty:
    """∫ x²."""
    return SobolevPenalty(fd.TrialFunction(space) * fd.TestFunction(space) * fd.dx, method)


def h1(space: Any, length: float, method: str) -> Penalty:
    """∫ x² + ℓ² |∇x|²."""
    x, w = fd.TrialFunction(space), fd.TestFunction(space)
    return SobolevPenalty((x * w + fd.Constant(length**2) * fd.inner(fd.grad(x), fd.grad(w))) * fd.dx, method)

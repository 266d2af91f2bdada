"""Penalties that are a variational form."""

from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.numerics.algebra import Assembly, LinearSolver, event, solver_options
from dirgnm.numerics.dofs import own_size
from dirgnm.priors.penalty import Lengths, Penalty, lengths_by_axis


class FormPenalty(Penalty):
    """‖x‖² = a(x, x).

    Args:
        form: a symmetric positive definite bilinear form a, such as `(x*w + 0.01*inner(grad(x), grad(w)))*dx`.
        linear: "direct", "iterative" or "auto", for the solves with its matrix.
    """

    def __init__(self, form: Any, linear: str = "auto") -> None:
        self._assemble = Assembly(form)
        space = form.arguments()[0].function_space()
        self.space, self.size = space, own_size(space)
        options = solver_options(space, True, linear, "prior_")
        self._precision = LinearSolver(self._assemble().petscmat, "prior_", options)

    @event("Prior")
    def covariance(self, duals: np.ndarray) -> np.ndarray:
        """C z for each row z, by solving with the form's matrix."""
        return self._precision.solve(duals)


def scaled_gradient(field: Any, length: Lengths) -> Any:
    """ℓ ∇x, with each axis's own ℓ."""
    gradient = fd.grad(field)
    return fd.elem_mult(fd.Constant(lengths_by_axis(length, gradient.ufl_shape[0]).copy()), gradient)


def sobolev(space: Any, length: Lengths, linear: str) -> Penalty:
    """The H¹ penalty ∫ x² + ℓ² |∇x|², or the L² one for a `length` of 0. `linear` is that of `FormPenalty`."""
    x, w = fd.TrialFunction(space), fd.TestFunction(space)
    roughness = fd.inner(scaled_gradient(x, length), scaled_gradient(w, length)) if length else 0
    return FormPenalty((x * w + roughness) * fd.dx, linear)

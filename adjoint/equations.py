"""A recorded equation, differentiated by UFL and compiled once."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from ufl.algorithms import expand_derivatives, extract_coefficients

from dirgnm.adjoint.algebra import SparseMatrix, event, solver_options
from dirgnm.adjoint.recording import Equation
from dirgnm.forward_models.observation import own_values
from dirgnm.forward_models.parallel import total


class Assembly:
    """A form with the tensor that it is assembled into, again and again."""

    def __init__(self, form: Any, **options: Any) -> None:
        self._assembler = get_assembler(form, **options)
        self.tensor = self._assembler.allocate()

    @event("Assemble")
    def __call__(self) -> Any:
        return self._assembler.assemble(tensor=self.tensor)


class StateEquation:
    """R(p, u) = 0. A linear one is solved as A (p − g) = −R(g, u), where g holds the boundary values."""

    def __init__(self, equation: Equation, u: Any, method: str) -> None:
        residual, self.state, self.bcs = equation.residual, equation.state, equation.bcs
        space = self.state.function_space()
        self.jacobian = expand_derivatives(fd.derivative(residual, self.state))
        self._sensitivity = Assembly(expand_derivatives(fd.derivative(residual, u)), mat_type="aij")
        self.sensitivity = SparseMatrix(self._sensitivity.tensor.petscmat)

        marked, boundary = fd.Function(space).assign(1), fd.Function(space)
        for bc in self.bcs:
            bc.zero(marked)
            bc.apply(boundary)
        self.fixed = np.flatnonzero(own_values(marked) == 0)
        self.boundary_values = own_values(boundary)

        self.newton = None
        self._constant_part = self._varying_part = None
        if self.state in self.jacobian.coefficients():
            problem = fd.NonlinearVariationalProblem(residual, self.state, self.bcs)
            options = {**NEWTON, **solver_options(space, False, method)}
            self.newton = fd.NonlinearVariationalSolver(problem, solver_parameters=options)
        else:
            lifted = total(space.comm, np.count_nonzero(self.boundary_values)) > 0
            load = expand_derivatives(ufl.replace(residual, {self.state: boundary if lifted else 0 * boundary}))
            self._varying_part = _part(load, u, depends=True)
            self._constant_part = _part(load, u, depends=False)
        self._constant_load = np.zeros_like(self.boundary_values)

    @property
    def load_varies(self) -> bool:
        return self.newton is not None or self._varying_part is not None

    @property
    def matrix_key(self) -> Any:
        """Equal for equations that have the same A."""
        terminals = (*self.jacobian.coefficients(), *self.jacobian.constants())
        held = tuple((bc.function_space(), str(bc.sub_domain)) for bc in self.bcs)
        return self.jacobian.signature(), tuple(map(id, terminals)), held

    def assemble_constant_load(self) -> None:
        if self._constant_part:
            self._constant_load = -own_values(self._constant_part())

    def load(self) -> np.ndarray:
        return self._constant_load - own_values(self._varying_part()) if self._varying_part else self._constant_load

    def assemble_sensitivity(self) -> None:
        self._sensitivity()


NEWTON = {"snes_linesearch_type": "bt", "snes_rtol": 1e-11, "snes_stol": 1e-11, "snes_max_it": 50}


def _part(form: Any, u: Any, depends: bool) -> Assembly | None:
    integrals = [i for i in form.integrals() if (u in extract_coefficients(i.integrand())) == depends]
    return Assembly(ufl.Form(integrals)) if integrals else None

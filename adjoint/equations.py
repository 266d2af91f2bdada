"""A recorded equation, differentiated by UFL and compiled once."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from ufl.algorithms import expand_derivatives, extract_coefficients

from dirgnm.adjoint.algebra import LinearSolver, SparseMatrix, event, solver_options
from dirgnm.adjoint.recording import Equation
from dirgnm.forward_models.errors import NumericalError
from dirgnm.forward_models.observation import own_values, set_values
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


class StateMatrix:
    """A = ∂R/∂p with its one factorisation, which serves all sources, tangents and adjoints."""

    def __init__(self, equation: StateEquation, method: str) -> None:
        self._assemble = Assembly(equation.jacobian, bcs=equation.bcs, mat_type="aij")
        self._fixed = equation.fixed
        matrix, space = self._assemble().petscmat, equation.state.function_space()
        # A nonlinear equation's matrix may be symmetric at the start and not later.
        self.symmetric = equation.newton is None and _is_symmetric(SparseMatrix(matrix))
        self.solver = LinearSolver(matrix, "pde_", solver_options(space, self.symmetric, method))
        if self.symmetric and self.solver.ksp.getPC().getFailedReason():  # indefinite: Cholesky will not do
            self.solver = LinearSolver(matrix, "pde_", solver_options(space, False, method))

    def solve_states(self, equations: list[StateEquation]) -> np.ndarray:
        """The states of equations that share this matrix, at the present u."""
        if newton := equations[0].newton:
            return self._solve_nonlinear(newton, equations[0].state)
        self._assemble()
        states = self.solve(np.array([equation.load() for equation in equations]))
        for equation, state in zip(equations, states, strict=True):
            state += equation.boundary_values
            set_values(equation.state, state)
        return states

    def _solve_nonlinear(self, newton: Any, state: Any) -> np.ndarray:
        start = own_values(state)
        try:
            newton.solve()
        except fd.ConvergenceError:
            set_values(state, start)  # a failed iterate is a poor start for the next try
            raise NumericalError("Newton's method did not solve the forward problem") from None
        self._assemble()
        return own_values(state)[None]

    @event("Solve")
    def solve(self, loads: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Solve with zero on the fixed boundary. `loads` is overwritten there."""
        loads[:, self._fixed] = 0
        return self.solver.solve(loads, transposed and not self.symmetric)


def _is_symmetric(matrix: SparseMatrix) -> bool:
    comm = matrix.mat.comm.tompi4py()
    probe = np.random.default_rng(comm.rank).standard_normal((1, matrix.mat.getLocalSize()[0]))
    product = matrix.times(probe)
    skew, whole = total(comm, [np.sum((product - matrix.transposed_times(probe)) ** 2), np.sum(product**2)])
    return bool(skew <= 1e-24 * whole)

"""A recorded equation, differentiated by UFL and compiled once."""

from functools import reduce
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import extract_type

from dirgnm.adjoint.recording import Equation
from dirgnm.adjoint.unknowns import is_scalar
from dirgnm.errors import NumericalError
from dirgnm.numerics.algebra import SparseMatrix, event, naming_options, solver_options
from dirgnm.numerics.dofs import own_values, set_values
from dirgnm.numerics.parallel import total

NEWTON = {"snes_linesearch_type": "bt", "snes_rtol": 1e-11, "snes_stol": 1e-11, "snes_max_it": 50}


class Assembly:
    """A form with the tensor that it is assembled into, again and again."""

    def __init__(self, form: Any, **options: Any) -> None:
        self._assembler = get_assembler(form, **options)
        self.tensor = self._assembler.allocate()

    @event("Assemble")
    def __call__(self) -> Any:
        return self._assembler.assemble(tensor=self.tensor)


class Newton:
    """Solves R(p) = 0 for the function p, from the values that it has."""

    def __init__(self, residual: Any, state: Any, bcs: Any, method: str) -> None:
        options = {**NEWTON, "mat_type": "aij", **solver_options(state.function_space(), False, method)}
        problem = fd.NonlinearVariationalProblem(residual, state, bcs)
        self._solver, self._state = fd.NonlinearVariationalSolver(problem, solver_parameters=options), state

    def __call__(self) -> np.ndarray:
        start = own_values(self._state)
        try:
            with naming_options():
                self._solver.solve()
        except fd.ConvergenceError:
            set_values(self._state, start)  # a failed iterate is a poor start for the next try
            raise NumericalError("Newton's method did not solve the forward problem") from None
        return own_values(self._state)


class Sensitivity:
    """D = ∂R/∂u, with a block for each unknown: a matrix, one column for a scalar, or nothing if R lacks it."""

    def __init__(self, residual: Any, controls: list[Any]) -> None:
        self._sizes = [len(own_values(control)) for control in controls]
        self._assemblies: list[Assembly] = []
        self._blocks: list[tuple[slice, SparseMatrix | Column]] = []
        for control, size, end in zip(controls, self._sizes, np.cumsum(self._sizes), strict=True):
            scalar = is_scalar(control.function_space())
            form = expand_derivatives(fd.derivative(residual, control, fd.Constant(1) if scalar else None))
            if not form.empty():
                self._assemblies.append(made := Assembly(form) if scalar else Assembly(form, mat_type="aij"))
                block = Column(made.tensor, size) if scalar else SparseMatrix(made.tensor.petscmat)
                self._blocks.append((slice(end - size, end), block))

    def assemble(self) -> None:
        for assembly in self._assemblies:
            assembly()

    def times(self, directions: np.ndarray) -> np.ndarray:
        return reduce(np.add, (block.times(directions[:, own]) for own, block in self._blocks))

    def transposed_times(self, fields: np.ndarray) -> np.ndarray:
        if len(self._sizes) == 1:
            return self._blocks[0][1].transposed_times(fields)
        duals = np.zeros((len(fields), sum(self._sizes)))
        for own, block in self._blocks:
            duals[:, own] = block.transposed_times(fields)
        return duals


class Column:
    """A cofunction as a matrix with one column, whose entry only rank 0 holds."""

    def __init__(self, cofunction: Any, size: int) -> None:
        self._cofunction, self._size, self._comm = cofunction, size, cofunction.function_space().comm

    def times(self, rows: np.ndarray) -> np.ndarray:
        return np.outer(total(self._comm, rows.sum(axis=1)), own_values(self._cofunction))

    def transposed_times(self, rows: np.ndarray) -> np.ndarray:
        return total(self._comm, rows @ own_values(self._cofunction))[:, None][:, : self._size]


class StateEquation:
    """R(p, u) = 0. A linear one is solved as A (p − g) = −R(g, u), where g holds the boundary values."""

    def __init__(self, equation: Equation, controls: list[Any], method: str) -> None:
        residual, self.state, self.bcs = equation.residual, equation.state, equation.bcs
        space = self.state.function_space()
        self.jacobian = expand_derivatives(fd.derivative(residual, self.state))
        self.sensitivity = Sensitivity(residual, controls)

        boundary = fd.Function(space)
        for bc in self.bcs:
            bc.apply(boundary)
        self.fixed = fixed_nodes(space, self.bcs)
        self.boundary_values = own_values(boundary)

        self.newton = None
        self._constant_part = self._varying_part = None
        if self.state in self.jacobian.coefficients():
            self.newton = Newton(residual, self.state, self.bcs, method)
        else:
            lifted = total(space.comm, np.count_nonzero(self.boundary_values)) > 0
            load = expand_derivatives(ufl.replace(residual, {self.state: boundary if lifted else 0 * boundary}))
            self._varying_part = _part(load, controls, depends=True)
            self._constant_part = _part(load, controls, depends=False)
        self.constant_load = np.zeros_like(self.boundary_values)

    @property
    def linear(self) -> bool:
        return self.newton is None

    @property
    def load_varies(self) -> bool:
        return self.newton is not None or self._varying_part is not None

    @property
    def matrix_key(self) -> Any:
        """Equal for equations that have the same A."""
        constants = sorted(extract_type(self.jacobian, fd.Constant), key=fd.Constant.count)
        terminals = (*self.jacobian.coefficients(), *constants)
        return self.jacobian.signature(), tuple(map(id, terminals)), held_parts(self.bcs)

    def assemble_constant_load(self) -> None:
        if self._constant_part:
            self.constant_load = -own_values(self._constant_part())

    def load(self) -> np.ndarray:
        return self.constant_load - own_values(self._varying_part()) if self._varying_part else self.constant_load


def held_parts(bcs: Any) -> tuple[Any, ...]:
    return tuple((bc.function_space(), str(bc.sub_domain)) for bc in bcs)


def fixed_nodes(space: Any, bcs: Any) -> np.ndarray:
    marked = fd.Function(space).assign(1)
    for bc in bcs:
        bc.zero(marked)
    return np.flatnonzero(own_values(marked) == 0)


def _part(form: Any, controls: list[Any], depends: bool) -> Assembly | None:
    integrals = [
        i for i in form.integrals() if set(controls).isdisjoint(extract_coefficients(i.integrand())) != depends
    ]
    return Assembly(ufl.Form(integrals)) if integrals else None

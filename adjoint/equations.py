"""A recorded equation, differentiated by UFL and compiled once."""

from functools import cached_property, reduce
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients

from dirgnm.adjoint.recording import Equation
from dirgnm.adjoint.replay import constants_of
from dirgnm.adjoint.unknowns import is_scalar, slices_of
from dirgnm.numerics.algebra import Assembly, SparseMatrix
from dirgnm.numerics.dofs import own_size, own_values, set_values
from dirgnm.numerics.parallel import total


class JacobianBlock:
    """The derivative of an expression by one `function`, as a matrix that `assemble()` fills.

    By a scalar it is assembled as a vector, and acts as one column whose entry only rank 0 holds.
    """

    def __init__(self, assembly: Any, function: Any) -> None:
        self.assemble, self._space = assembly, function.function_space()
        self._matrix = None if is_scalar(self._space) else SparseMatrix(assembly.tensor.petscmat)

    def times(self, rows: np.ndarray) -> np.ndarray:
        """The product with each row."""
        if self._matrix:
            return self._matrix.times(rows)
        return np.outer(total(self._space.comm, rows.sum(axis=1)), own_values(self.assemble.tensor))

    def transposed_times(self, rows: np.ndarray) -> np.ndarray:
        """The transpose's product with each row."""
        if self._matrix:
            return self._matrix.transposed_times(rows)
        return total(self._space.comm, rows @ own_values(self.assemble.tensor))[:, None][:, : own_size(self._space)]


class Sensitivity:
    """D = ∂R/∂u, with a `JacobianBlock` for each unknown that the residual R depends on."""

    def __init__(self, residual: Any, controls: list[Any]) -> None:
        self._slices = slices_of(controls)
        self._blocks: list[tuple[slice, JacobianBlock]] = []
        for control, own in zip(controls, self._slices, strict=True):
            form = derivative(residual, control, fd.Constant(1) if is_scalar(control.function_space()) else None)
            if not form.empty():
                self._blocks.append((own, JacobianBlock(Assembly(form), control)))

    def assemble(self) -> None:
        """Assemble it at the present state and unknowns."""
        for _, block in self._blocks:
            block.assemble()

    def times(self, directions: np.ndarray) -> np.ndarray:
        """D h for each row h."""
        return reduce(np.add, (block.times(directions[:, own]) for own, block in self._blocks))

    def transposed_times(self, fields: np.ndarray) -> np.ndarray:
        """Dᵀ v for each row v."""
        if len(self._slices) == 1:
            return self._blocks[0][1].transposed_times(fields)
        duals = np.zeros((len(fields), self._slices[-1].stop))
        for own, block in self._blocks:
            duals[:, own] = block.transposed_times(fields)
        return duals


class StateEquation:
    """R(p, u) = 0. A linear one is solved as A (p − g) = −R(g, u), where g holds the boundary values."""

    def __init__(self, equation: Equation, controls: list[Any]) -> None:
        residual, self.state, self.bcs = equation.residual, equation.state, equation.bcs
        space = self.state.function_space()
        self.jacobian = derivative(residual, self.state)
        self._form, self._controls = residual, controls

        boundary = set_values(fd.Function(space), equation.boundary)
        self.fixed = fixed_nodes(space, self.bcs)
        self.boundary_values = equation.boundary

        self._residual = self._constant_part = self._varying_part = None
        if self.state in self.jacobian.coefficients():
            self._residual = Assembly(residual)
        else:
            lifted = total(space.comm, np.count_nonzero(self.boundary_values)) > 0
            load = expand_derivatives(
                ufl.replace(residual, {self.state: boundary if lifted else ufl.zero(*boundary.ufl_shape)})
            )
            self._varying_part = _part(load, controls, depends=True)
            self._constant_part = _part(load, controls, depends=False)
        self.constant_load = np.zeros_like(self.boundary_values)

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """D = ∂R/∂u. Making it is collective."""
        return Sensitivity(self._form, self._controls)

    @property
    def linear(self) -> bool:
        """Whether R is affine in the state."""
        return self._residual is None

    @property
    def load_varies(self) -> bool:
        """Whether the load depends on u, as it does for any nonlinear equation."""
        return not self.linear or self._varying_part is not None

    @property
    def matrix_key(self) -> Any:
        """A key that is equal for equations with the same matrix A."""
        terminals = (*self.jacobian.coefficients(), *constants_of(self.jacobian))
        return self.jacobian.signature(), tuple(map(id, terminals)), boundary_key(self.bcs)

    def assemble_constant_load(self) -> None:
        """Assemble the part of the load that does not depend on u."""
        if self._constant_part:
            self.constant_load = -own_values(self._constant_part())

    def residual(self, state: np.ndarray) -> np.ndarray:
        """R of a nonlinear equation at this rank's values `state`, which `self.state` then keeps."""
        assert self._residual
        set_values(self.state, state)
        return own_values(self._residual())

    def load(self) -> np.ndarray:
        """The right-hand side −R(g, u) of a linear equation, at the present u."""
        return self.constant_load - own_values(self._varying_part()) if self._varying_part else self.constant_load


def derivative(form: Any, function: Any, direction: Any = None) -> Any:
    """The Gateaux derivative of `form` by `function`, expanded, so that it is empty if it vanishes."""
    return expand_derivatives(fd.derivative(form, function, direction))


def boundary_key(bcs: Any) -> tuple[Any, ...]:
    """A key that is equal for Dirichlet conditions on the same spaces and boundaries, whatever their values."""
    return tuple((bc.function_space(), bc._indices, str(bc.sub_domain)) for bc in bcs)


def fixed_nodes(space: Any, bcs: Any) -> np.ndarray:
    """The places in this rank's own values of `space` that the Dirichlet conditions `bcs` fix."""
    marked = fd.Function(space).assign(1)
    for bc in bcs:
        bc.zero(marked)
    return np.flatnonzero(own_values(marked) == 0)


def _part(form: Any, controls: list[Any], depends: bool) -> Assembly | None:
    """The integrals of `form` that depend on the controls, or those that do not."""
    integrals = [i for i in form.integrals() if bool(set(controls) & set(extract_coefficients(i))) == depends]
    return Assembly(ufl.Form(integrals)) if integrals else None

"""A recorded equation, form or interpolation, compiled once for all the steps that differ only in their inputs."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_arguments, extract_coefficients

from dirgnm.adjoint.equations import JacobianBlock, boundary_key, derivative, fixed_nodes
from dirgnm.adjoint.newton import newton
from dirgnm.adjoint.null_space import NullSpaces
from dirgnm.adjoint.replay import constants_of
from dirgnm.adjoint.state_matrix import StateMatrix
from dirgnm.adjoint.unknowns import is_scalar
from dirgnm.numerics.algebra import Assembly
from dirgnm.numerics.dofs import own_values, set_constant, set_values


def as_form(expression: Any) -> Any:
    """A form that stands for an expression, since only a form has a signature."""
    return ufl.inner(expression, expression) * ufl.dx if isinstance(expression, ufl.core.expr.Expr) else expression


class Derivative:
    """A derivative of a template, with the indices of the `functions` and `constants` on which it depends."""

    def __init__(self, template: "Template", form: Any, kind: Any = None) -> None:
        self.template, self.form = template, form
        self.kind = kind or self  # derivatives of one kind are equal for equal inputs
        self.functions = [template.functions.index(each) for each in extract_coefficients(form)]
        self.constants = [template.constants.index(each) for each in constants_of(form)]


class Template:
    """A copy of an expression with `functions` and `constants` of its own, into which each step loads its values."""

    def __init__(self, expression: Any, functions: Sequence[Any], space: Any) -> None:
        constants, self.space = constants_of(expression), space
        self.functions = [fd.Function(each.function_space()) for each in functions]
        self.constants = [fd.Constant(np.zeros(each.ufl_shape)) for each in constants]
        own = dict(zip((*functions, *constants), (*self.functions, *self.constants), strict=True))
        self.expression = ufl.replace(expression, own)
        self._loaded: list[Any] = [None] * len(functions)
        self.input_count = len(functions)
        self._derivatives: dict[int, Derivative | None] = {}

    def load(
        self, values: Sequence[np.ndarray], constants: Sequence[np.ndarray], only: Derivative | None = None
    ) -> None:
        """Put a step's values into `functions` and `constants`, or into those that the derivative `only` uses."""
        for index, given in zip(only.functions if only else range(len(values)), values, strict=True):
            self._load_function(index, given)
        for index, given in zip(only.constants if only else range(len(constants)), constants, strict=True):
            set_constant(self.constants[index], given)

    def _load_function(self, index: int, values: np.ndarray) -> None:
        if values is not self._loaded[index]:
            self._loaded[index] = values
            set_values(self.functions[index], values)

    def derivative(self, index: int) -> Derivative | None:
        """The derivative by the function `index`; None if it vanishes."""
        if index not in self._derivatives:
            space = self.functions[index].function_space()
            direction = fd.Constant(1) if is_scalar(space) else fd.TrialFunction(space)
            form = expand_derivatives(ufl.derivative(self.expression, self.functions[index], direction))
            form = expand_derivatives(ufl.replace(form, {direction: 1.0})) if is_scalar(space) else form
            vanishes = form.empty() if isinstance(form, ufl.Form) else isinstance(form, ufl.classes.Zero)
            self._derivatives[index] = None if vanishes else Derivative(self, form)
        return self._derivatives[index]

    def _assembly(self, form: Any) -> Any:
        return Assembly(form)

    @cached_property
    def value(self) -> Any:
        """Called, it assembles the expression itself from the loaded values."""
        return self._assembly(self.expression)

    def jacobian_block(self, derivative: Derivative, index: int) -> JacobianBlock:
        """A new matrix for its `derivative` by the function `index`."""
        return JacobianBlock(self._assembly(derivative.form), self.functions[index])


class EquationTemplate(Template):
    """R(p, inputs) = 0. The state p is the last of `functions`."""

    def __init__(
        self, residual: Any, functions: Sequence[Any], bcs: Sequence[Any], null_spaces: NullSpaces, method: str
    ) -> None:
        super().__init__(residual, functions, functions[-1].function_space())
        self.null_spaces = null_spaces if len(null_spaces.right) else None
        self.state, self.bcs = self.functions[-1], [bc.reconstruct(g=0) for bc in bcs]
        self.input_count -= 1
        self.fixed = fixed_nodes(self.space, self.bcs)
        self.method = method if self.space.value_size == 1 else "direct"  # multigrid would need to know the system
        self.jacobian = derivative(self.expression, self.state)
        self.linear = self.state not in self.jacobian.coefficients()
        kind = self.jacobian.signature(), self.space, boundary_key(bcs), null_spaces.key
        self.matrix = Derivative(self, self.jacobian, kind)
        self._newton_matrix: StateMatrix | None = None

    def residual(self, state: np.ndarray) -> np.ndarray:
        """R for the loaded inputs, at this rank's values `state`."""
        self._load_function(self.input_count, state)
        return own_values(self.value())

    def newton(self, guess: np.ndarray, load: np.ndarray | float) -> np.ndarray:
        """The p with R + `load` = 0 for the loaded inputs, from a `guess` that has its Dirichlet values."""

        def matrix(state: np.ndarray) -> StateMatrix:
            self._load_function(self.input_count, state)
            if self._newton_matrix:
                self._newton_matrix.assemble()
            self._newton_matrix = self._newton_matrix or StateMatrix(self, self.method)
            return self._newton_matrix

        return newton(lambda state: self.residual(state) + load, matrix, guess, self.space.comm)


class Interpolation:
    """Like an `Assembly`, for interpolation into `space`. An expression with an argument gives a matrix."""

    def __init__(self, expression: Any, space: Any) -> None:
        self._interpolator = fd.get_interpolator(fd.interpolate(expression, space))
        self._is_matrix = bool(extract_arguments(expression))
        self.tensor = self._interpolator.assemble(bcs=(), mat_type="aij" if self._is_matrix else None)

    def __call__(self) -> Any:
        """Interpolate with the coefficients' present values, and return `tensor`."""
        if not self._is_matrix:
            return self._interpolator.assemble(self.tensor, bcs=())
        made = self._interpolator.assemble(bcs=(), mat_type="aij").petscmat  # Firedrake cannot fill one again
        made.copy(self.tensor.petscmat)
        made.destroy()
        return self.tensor


class InterpolationTemplate(Template):
    """The interpolation of an expression of `functions` into `space`."""

    def _assembly(self, form: Any) -> Interpolation:
        return Interpolation(form, self.space)

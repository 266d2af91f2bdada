"""A recorded equation or interpolation, compiled once for all the steps that differ only in their inputs."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_arguments, extract_coefficients

from dirgnm.adjoint.equations import JacobianBlock, Newton, boundary_key, derivative, fixed_nodes
from dirgnm.adjoint.replay import constants_of
from dirgnm.adjoint.unknowns import is_scalar
from dirgnm.numerics.algebra import Assembly
from dirgnm.numerics.dofs import set_constant, set_values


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
            if given is not self._loaded[index]:
                self._loaded[index] = given
                set_values(self.functions[index], given)
        for index, given in zip(only.constants if only else range(len(constants)), constants, strict=True):
            set_constant(self.constants[index], given)

    def derivative(self, index: int) -> Derivative | None:
        """The derivative by the function `index`; None if it vanishes."""
        if index not in self._derivatives:
            space = self.functions[index].function_space()
            direction = fd.Constant(1) if is_scalar(space) else self._trial(space)
            form = expand_derivatives(ufl.derivative(self.expression, self.functions[index], direction))
            form = expand_derivatives(ufl.replace(form, {direction: 1.0})) if is_scalar(space) else form
            vanishes = form.empty() if isinstance(form, ufl.Form) else isinstance(form, ufl.classes.Zero)
            self._derivatives[index] = None if vanishes else Derivative(self, form)
        return self._derivatives[index]

    def _trial(self, space: Any) -> Any:
        return fd.TrialFunction(space)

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

    def __init__(self, residual: Any, functions: Sequence[Any], bcs: Sequence[Any], method: str) -> None:
        super().__init__(residual, functions, functions[-1].function_space())
        self.state, self.bcs = self.functions[-1], [bc.reconstruct(g=0) for bc in bcs]
        self.input_count -= 1
        self.fixed = fixed_nodes(self.space, self.bcs)
        self.method = method if self.space.value_size == 1 else "direct"  # multigrid would need to know the system
        self.jacobian = derivative(self.expression, self.state)
        self.linear = self.state not in self.jacobian.coefficients()
        self.matrix = Derivative(self, self.jacobian, (self.jacobian.signature(), boundary_key(bcs)))

    def newton(self, guess: np.ndarray, boundary: np.ndarray) -> np.ndarray:
        """Solve the loaded nonlinear equation from `guess`. `boundary` is zero except at the fixed nodes."""
        solve, lift, inner = self._newton
        start = guess.copy()
        start[self.fixed] = 0
        set_values(lift, boundary)
        set_values(inner, start)
        return solve() + boundary

    @cached_property
    def _newton(self) -> tuple[Newton, Any, Any]:
        lift, inner = fd.Function(self.space), fd.Function(self.space)
        residual = ufl.replace(self.expression, {self.state: lift + inner})
        return Newton(residual, inner, self.bcs, self.method), lift, inner


class _Interpolation:
    """Like an `Assembly`, for interpolation into `space`. An expression with an argument gives a matrix."""

    def __init__(self, expression: Any, space: Any) -> None:
        self._interpolator = fd.get_interpolator(fd.interpolate(expression, space))
        self._is_matrix = bool(extract_arguments(expression))
        self.tensor = self._interpolator.assemble(mat_type="aij" if self._is_matrix else None)

    def __call__(self) -> Any:
        if not self._is_matrix:
            return self._interpolator.assemble(tensor=self.tensor)
        made = self._interpolator.assemble(mat_type="aij").petscmat  # Firedrake cannot fill a matrix again
        made.copy(self.tensor.petscmat)
        made.destroy()
        return self.tensor


class InterpolationTemplate(Template):
    """The interpolation of an expression of `functions` into `space`."""

    def _assembly(self, form: Any) -> _Interpolation:
        return _Interpolation(form, self.space)

    def _trial(self, space: Any) -> Any:
        return fd.TestFunction(space)  # numbered as `interpolate` expects its one argument

"""A recorded equation or interpolation, compiled once for all the steps that differ only in their inputs."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import extract_type

from dirgnm.adjoint.equations import Assembly, Column, Newton, fixed_nodes, held_parts
from dirgnm.adjoint.unknowns import is_scalar
from dirgnm.numerics.algebra import SparseMatrix
from dirgnm.numerics.dofs import own_values, set_constant, set_values


def constants_of(expression: Any) -> list[Any]:
    return sorted(extract_type(expression, fd.Constant), key=fd.Constant.count)


def as_form(expression: Any) -> Any:
    """Only a form has a signature."""
    return ufl.inner(expression, expression) * ufl.dx if isinstance(expression, ufl.core.expr.Expr) else expression


class Derived:
    """A derivative of a template, and what its values depend on."""

    def __init__(self, template: "Template", form: Any, kind: Any = None) -> None:
        self.template, self.form, self.kind = template, form, kind or self  # of one kind, they can stand for each other
        self.functions = [template.functions.index(each) for each in extract_coefficients(form)]
        self.constants = [template.constants.index(each) for each in constants_of(form)]

    def load(self, values: Sequence[np.ndarray], constants: Sequence[np.ndarray]) -> None:
        """Only those that it depends on."""
        self.template.put(zip(self.functions, values, strict=True), zip(self.constants, constants, strict=True))


class Template(ABC):
    """It has `functions` and `constants` of its own, into which a step puts its values."""

    def __init__(self, expression: Any, functions: Sequence[Any], space: Any) -> None:
        constants, self.space = constants_of(expression), space
        self.functions = [fd.Function(each.function_space()) for each in functions]
        self.constants = [fd.Constant(np.zeros(each.ufl_shape)) for each in constants]
        own = dict(zip((*functions, *constants), (*self.functions, *self.constants), strict=True))
        self.expression = ufl.replace(expression, own)
        self._held: list[Any] = [None] * len(functions)
        self._derivatives: dict[int, Derived | None] = {}

    def load(self, values: Sequence[np.ndarray], constants: Sequence[np.ndarray]) -> None:
        self.put(enumerate(values), enumerate(constants))

    def put(self, values: Iterable[tuple[int, np.ndarray]], constants: Iterable[tuple[int, np.ndarray]]) -> None:
        for index, given in values:
            if given is not self._held[index]:
                self._held[index] = given
                set_values(self.functions[index], given)
        for index, given in constants:
            set_constant(self.constants[index], given)

    def derivative(self, index: int) -> Derived | None:
        """By one of `functions`; None if it vanishes."""
        if index not in self._derivatives:
            space = self.functions[index].function_space()
            direction = fd.Constant(1) if is_scalar(space) else self._trial(space)
            form = expand_derivatives(ufl.derivative(self.expression, self.functions[index], direction))
            form = expand_derivatives(ufl.replace(form, {direction: 1.0})) if is_scalar(space) else form
            vanishes = form.empty() if isinstance(form, ufl.Form) else isinstance(form, ufl.classes.Zero)
            self._derivatives[index] = None if vanishes else Derived(self, form)
        return self._derivatives[index]

    def _trial(self, space: Any) -> Any:
        return fd.TrialFunction(space)

    @abstractmethod
    def assembly(self, form: Any, scalar: bool) -> Any:
        """Like an `Assembly`."""


class Partial:
    """A template's derivative by one input, as a matrix."""

    def __init__(self, template: Template, index: int) -> None:
        function, derived = template.functions[index], template.derivative(index)
        assert derived
        scalar = is_scalar(function.function_space())
        self.assemble = template.assembly(derived.form, scalar)
        tensor = self.assemble.tensor
        matrix = Column(tensor, len(own_values(function))) if scalar else SparseMatrix(tensor.petscmat)
        self.times, self.transposed_times = matrix.times, matrix.transposed_times


class EquationTemplate(Template):
    """R(p, inputs) = 0. The state p is the last of `functions`."""

    def __init__(self, residual: Any, functions: Sequence[Any], bcs: Sequence[Any], method: str) -> None:
        super().__init__(residual, functions, functions[-1].function_space())
        self.state, self.bcs = self.functions[-1], [bc.reconstruct(g=0) for bc in bcs]
        self.fixed = fixed_nodes(self.space, self.bcs)
        self.method = method if self.space.value_size == 1 else "direct"  # multigrid would need to know the system
        self.jacobian = expand_derivatives(fd.derivative(self.expression, self.state))
        self.linear = self.state not in self.jacobian.coefficients()
        self.matrix = Derived(self, self.jacobian, (self.jacobian.signature(), held_parts(bcs)))

    def assembly(self, form: Any, scalar: bool) -> Assembly:
        return Assembly(form) if scalar else Assembly(form, mat_type="aij")

    @cached_property
    def residual(self) -> Assembly:
        return Assembly(self.expression)

    def newton(self, guess: np.ndarray, boundary: np.ndarray) -> np.ndarray:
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
    def __init__(self, expression: Any, space: Any, **options: Any) -> None:
        self._interpolator, self._options = fd.get_interpolator(fd.interpolate(expression, space)), options
        self.tensor = self._interpolator.assemble(**options)

    def __call__(self) -> Any:
        if not self._options:
            return self._interpolator.assemble(tensor=self.tensor)
        made = self._interpolator.assemble(**self._options).petscmat  # Firedrake cannot fill a matrix again
        made.copy(self.tensor.petscmat)
        made.destroy()
        return self.tensor


class InterpolationTemplate(Template):
    def assembly(self, form: Any, scalar: bool) -> _Interpolation:
        return _Interpolation(form, self.space) if scalar else _Interpolation(form, self.space, mat_type="aij")

    def _trial(self, space: Any) -> Any:
        return fd.TestFunction(space)  # numbered as `interpolate` expects its one argument

    @cached_property
    def value(self) -> _Interpolation:
        return _Interpolation(self.expression, self.space)

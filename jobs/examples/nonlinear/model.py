"""Steady heat flow whose conductivity rises with the temperature: −∇·(e^u (1 + b T²) ∇T) = f."""

from firedrake import Function, TestFunction, dx, exp, grad, inner
from ufl.core.expr import Expr

from dirgnm import ForwardModel


class NonlinearDiffusion(ForwardModel):
    quantity = "log conductivity"

    def states(self, u: Expr) -> list[Function]:
        temperature, w = Function(self.space), TestFunction(self.space)
        conductivity = exp(u) * (1 + self.constants["b"] * temperature**2)
        residual = conductivity * inner(grad(temperature), grad(w)) * dx(degree=4) - self.supply(w)
        self.solve(residual, temperature, self.boundary_conditions())
        return [temperature]

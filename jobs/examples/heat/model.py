"""A plate that is heated from time 0: ∂T/∂t − ∇·(e^u ∇T) = f, by the backward Euler method."""

from firedrake import Function, TestFunction, dx, exp, grad, inner
from ufl.core.expr import Expr

from dirgnm import ForwardModel


class Heat(ForwardModel):
    quantity = "log diffusivity"

    def states(self, u: Expr) -> list[Function]:
        w, time_step = TestFunction(self.space), self.constants["time_step"]
        history = [Function(self.space)]
        for _ in range(int(self.constants["steps"])):
            temperature = Function(self.space)
            storage = (temperature - history[-1]) / time_step * w * dx
            conduction = exp(u) * inner(grad(temperature), grad(w)) * dx(degree=2)
            self.solve(storage + conduction - self.supply(w), temperature, self.boundary_conditions())
            history.append(temperature)
        return history[1:]  # a frame holds every sensor at the first time, then at the second, …

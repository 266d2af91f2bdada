"""A plate is heated from above, and loses heat through its corroded underside and to a coolant that moves along it."""

from firedrake import Function, TestFunction, ds, dx, exp, grad, inner
from ufl.core.expr import Expr

from dirgnm import ForwardModel


class Plate(ForwardModel):
    def states(self, transfer: Expr, source: Expr, speed: Expr) -> list[Function]:
        found, w = [], TestFunction(self.space)
        for heating in (0, self.supply(w)):
            found.append(p := Function(self.space))
            inside = inner(grad(p), grad(w)) + (speed * p.dx(0) - 1e-6 * source) * w
            self.solve(inside * dx(degree=2) + exp(transfer) * p * w * ds(3, degree=4) - heating, p)
        return found

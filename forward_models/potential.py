"""−Δp + u p = f: find the potential u from values of p."""

from typing import Any

from firedrake import Function, TestFunction, dx, grad, inner

from dirgnm.forward_models.model import ForwardModel


class Potential(ForwardModel):
    """The reaction-diffusion equation with an unknown potential u."""

    quantity = "potential"
    always_assembles = True

    def states(self, u: Any) -> list[Any]:
        """∫ ∇p·∇w + ∫ u p w = ∫ f w."""
        p, w = Function(self.space), TestFunction(self.space)
        reaction = u * p * w * self.dx_for(u, 2 * self.setting.degree + 1)
        self.solve(inner(grad(p), grad(w)) * dx + reaction - self.supply(w), p, self.boundary_conditions())
        return [p]

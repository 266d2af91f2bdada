"""−∇·(e^u ∇p) = f + wells: find the log permeability u from pressures."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from firedrake import Function, TestFunction, dx, exp, grad, inner

from dirgnm.forward_models.model import ForwardModel, Setting
from dirgnm.forward_models.observation import at_points, densities


@dataclass(frozen=True)
class PointSources:
    """Point sources. `rates[experiment, well]` is positive for injection and negative for pumping."""

    points: np.ndarray
    rates: np.ndarray


class Darcy(ForwardModel):
    """Steady flow through a porous medium, with one experiment for each row of the wells' rates."""

    quantity = "log permeability"
    always_assembles = True

    def __init__(self, setting: Setting, wells: PointSources | None = None) -> None:
        super().__init__(setting)
        self.wells = wells
        self.pumping = densities(self.space, self._loads(wells)) if wells else [None]

    def states(self, u: Any) -> list[Any]:
        """∫ e^u ∇p·∇w = ∫ f w + Σ q_i w(x_i), once for each experiment."""
        w, bcs = TestFunction(self.space), self.boundary_conditions()
        pressures = [Function(self.space) for _ in self.pumping]
        for p, density in zip(pressures, self.pumping, strict=True):
            flow = exp(u) * inner(grad(p), grad(w)) * self.dx_for(u, 2 * self.setting.degree)
            wells = 0 if density is None else density * w * dx
            self.solve(flow - self.supply(w) - wells, p, bcs)
        return pressures

    def _loads(self, wells: PointSources) -> np.ndarray:
        return at_points(self.space, wells.points, "well").transposed(wells.rates)

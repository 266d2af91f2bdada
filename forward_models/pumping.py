"""S ∂s/∂t − ∇·(T ∇s) = wells: find ln T and ln S from the drawdowns s of pumping tests.

The equation is linear, so any schedule of rates is a sum of responses to constant ones. Those come from the Laplace
transform, −∇·(T ∇v) + p S v = δ, at a few real p.
"""

from typing import Any

import numpy as np
import scipy.sparse as sparse
from firedrake import DirichletBC, dx, exp, grad, inner

from dirgnm.forward_models.model import Setting
from dirgnm.forward_models.points import PointModel


class Pumping(PointModel):
    """A confined aquifer with wells at `points`. The head is fixed on the tags `rivers`; the rest is a barrier."""

    quantity = "log transmissivity"

    def __init__(self, setting: Setting, points: np.ndarray, rivers: Any) -> None:
        super().__init__(setting, points, "well")
        self._rivers = rivers

    def set_readings(self, shifts: np.ndarray, ends: np.ndarray, readings: sparse.csr_array, near: np.ndarray) -> None:
        """Choose what a frame is: `readings` times the flat responses `[shift, pair]` between the points `ends[pair]`.

        `near[shift, pair]` is the near field that the mesh misses of such a response, for T = 1.
        """
        count = len(self.points)
        columns = ends[:, 0] * count + ends[:, 1]
        self.pairs = sparse.csr_array((np.ones(len(ends)), (np.arange(len(ends)), columns)), (len(ends), count**2))
        self.shifts, self._readings, self._near = shifts, readings, near
        self._halves = sparse.csr_array((np.full(ends.size, 0.5), (np.arange(ends.size) // 2, ends.ravel())))
        self._halves.resize(len(ends), count)

    def form(self, v: Any, w: Any, shift: Any, *coefficients: Any) -> Any:
        """∫ T ∇v·∇w + shift ∫ S v w, for the coefficients ln T and ln S."""
        transmissivity, storativity = map(exp, coefficients)
        flow = transmissivity * inner(grad(v), grad(w)) * dx(degree=2 * self.setting.degree - 2)
        return flow + shift * storativity * v * w * dx(degree=2 * self.setting.degree)

    def zero_conditions(self) -> list[Any]:
        """No drawdown at the rivers."""
        return [DirichletBC(self.space, 0, self._rivers)] if self._rivers else []

    def with_near_fields(self, responses: np.ndarray, local: np.ndarray) -> np.ndarray:
        """The flat responses with their near fields added, for ln T = `local` at the wells."""
        return (responses + self._missed(local)).reshape(*responses.shape[:-2], -1)

    def read(self, responses: np.ndarray, local: np.ndarray) -> np.ndarray:
        """The drawdowns that `set_readings` chose."""
        return (self._readings @ self.with_near_fields(responses, local).T).T

    def read_derivatives(self, responses: np.ndarray, local: np.ndarray) -> tuple[Any, Any]:
        """The derivatives of `read` by the flat responses and by ln T at the wells."""
        by_pair = sparse.vstack([sparse.diags_array(each) for each in self._missed(local)])
        return self._readings, -self._readings @ by_pair @ self._halves

    def _missed(self, local: np.ndarray) -> np.ndarray:
        return self._near * np.exp(-(self._halves @ local.T).T)[..., None, :]

"""S ∂s/∂t − ∇·(T ∇s) = wells: find ln T and ln S from the drawdowns s of pumping tests.

The equation is linear, so any schedule of rates is a sum of responses to constant ones. Those come from the Laplace
transform, −∇·(T ∇v) + p S v = δ, at a few real p.

Each vertical mode of a leaky, unconfined, fractured or layered aquifer obeys the same equation at another p. So one
form serves all kinds, if leakage and delayed storage vary from place to place as S does.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse
from firedrake import DirichletBC, dx, exp, grad, inner

from dirgnm.forward_models.laplace import Shifts
from dirgnm.forward_models.model import Setting
from dirgnm.forward_models.points import PointModel
from dirgnm.forward_models.uniform_aquifer import Casings, UniformAquifer, cone


class Transfer(NamedTuple):
    """From the flat responses of a confined aquifer on the mesh, at `shifts`, to those of another kind.

    They are the uniform aquifer's exact ones, plus what the fields and the boundaries change in each of its modes.
    """

    shifts: np.ndarray
    matrix: sparse.csr_array
    offset: np.ndarray
    casings: Casings

    @classmethod
    def to(cls, aquifer: UniformAquifer, shifts: np.ndarray, ends: np.ndarray) -> "Transfer":
        """Return that to the responses of `aquifer` at `shifts`, between the wells `ends[pair]`."""
        modes, transmissivity = aquifer.modes(shifts, ends), aquifer.values["transmissivity"]
        diffusivity, count = transmissivity / aquifer.values["storativity"], len(ends)
        (least, most), (decays, weights) = aquifer.reach(shifts), aquifer.with_image(modes)
        grid = Shifts(diffusivity * least, diffusivity * most)
        blocks = weights.transpose(0, 2, 1) @ grid.interpolation(diffusivity * decays)
        shift, pair, solved = np.indices(blocks.shape).reshape(3, -1)
        matrix = sparse.csr_array((blocks.ravel(), (shift * count + pair, solved * count + pair)))
        confined = cone(np.sqrt(grid.shifts / diffusivity)[:, None], aquifer.wells.distances(ends)) / transmissivity
        offset = aquifer.without_casings(modes, ends).ravel() - matrix @ confined.ravel()
        return cls(grid.shifts, matrix, offset, aquifer.casings(shifts, ends))

    def of(self, confined: np.ndarray) -> np.ndarray:
        """Return the flat responses, for the last axis of `confined`."""
        found = self._without_casings(confined)
        return (found / self.casings.divisor(found)).reshape(*confined.shape[:-1], -1)

    def derivative(self, confined: np.ndarray) -> sparse.csr_array:
        """Return that of `of`."""
        found, (storage, own) = self._without_casings(confined), self.casings
        divisor, places = self.casings.divisor(found), np.arange(found.size).reshape(found.shape)
        by_own = (found * storage / divisor**2).ravel(), (places.ravel(), places[:, own].ravel())
        return (sparse.diags_array(1 / divisor.ravel()) - sparse.csr_array(by_own, (found.size,) * 2)) @ self.matrix

    def _without_casings(self, confined: np.ndarray) -> np.ndarray:
        return ((self.matrix @ confined.T).T + self.offset).reshape(*confined.shape[:-1], *self.casings.storage.shape)


class Pumping(PointModel):
    """An aquifer with wells at `points`. The head is fixed on the tags `rivers`; the rest is a barrier."""

    quantity = "log transmissivity"

    def __init__(self, setting: Setting, points: np.ndarray, rivers: Any) -> None:
        super().__init__(setting, points, "well")
        self._rivers = rivers

    def set_readings(
        self,
        shifts: np.ndarray,
        ends: np.ndarray,
        readings: sparse.csr_array,
        near: np.ndarray,
        transfer: Transfer | None = None,
    ) -> None:
        """Choose what a frame is: `readings` times the flat responses `[shift, pair]` between the points `ends[pair]`.

        `near[shift, pair]` is the near field that the mesh misses of such a response, for T = 1. With a `transfer`,
        whose `shifts` these must be, the readings are of its responses.
        """
        count = len(self.points)
        columns = ends[:, 0] * count + ends[:, 1]
        self.pairs = sparse.csr_array((np.ones(len(ends)), (np.arange(len(ends)), columns)), (len(ends), count**2))
        self.shifts, self._readings, self._near, self._transfer = shifts, readings, near, transfer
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

    def in_wells(self, responses: np.ndarray, local: np.ndarray) -> np.ndarray:
        """The flat responses that the readings are of, from the mesh's, for ln T = `local` at the wells."""
        confined = self._with_near_fields(responses, local)
        return self._transfer.of(confined) if self._transfer else confined

    def read(self, responses: np.ndarray, local: np.ndarray) -> np.ndarray:
        """The drawdowns that `set_readings` chose."""
        return (self._readings @ self.in_wells(responses, local).T).T

    def read_derivatives(self, responses: np.ndarray, local: np.ndarray) -> tuple[Any, Any]:
        """The derivatives of `read` by the flat responses and by ln T at the wells."""
        by_pair, readings = sparse.vstack([sparse.diags_array(each) for each in self._missed(local)]), self._readings
        if self._transfer:
            readings = readings @ self._transfer.derivative(self._with_near_fields(responses, local))
        return readings, -readings @ by_pair @ self._halves

    def _with_near_fields(self, responses: np.ndarray, local: np.ndarray) -> np.ndarray:
        return (responses + self._missed(local)).reshape(*responses.shape[:-2], -1)

    def _missed(self, local: np.ndarray) -> np.ndarray:
        return self._near * np.exp(-(self._halves @ local.T).T)[..., None, :]

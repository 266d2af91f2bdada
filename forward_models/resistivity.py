"""−∇·(e^u ∇V) = I (δ_a − δ_b): find the log conductivity u from the voltages between point electrodes.

A section stands for a body that is long across it (2.5D). Its potential is a sum over wavenumbers k of the solutions of
−∇·(e^u ∇v) + k² e^u v = δ.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sparse
from firedrake import Constant, FacetNormal, SpatialCoordinate, dot, ds, dx, exp, grad, inner, max_value

from dirgnm.forward_models.domain import bounding_box
from dirgnm.forward_models.model import Setting
from dirgnm.forward_models.points import PointModel
from dirgnm.forward_models.wavenumbers import wavenumbers
from dirgnm.numerics.neighbours import search_tree

FURTHEST_IMAGE = 4  # in lengths of the layout: layers mirror an electrode to well beyond it
LEAK = 0.05  # a wavenumber, over the body's size, that grounds an insulated body and changes readings by 0.03 %


@dataclass(frozen=True)
class Logarithm:
    """asinh(r / knee): the logarithm of a reading that is clear of zero, and linear through zero."""

    knees: np.ndarray

    def of(self, readings: np.ndarray) -> np.ndarray:
        """The transformed `readings`."""
        return np.arcsinh(readings / self.knees)

    def back(self, values: np.ndarray) -> np.ndarray:
        """The readings whose transforms are `values`."""
        return self.knees * np.sinh(values)

    def slope(self, readings: np.ndarray) -> np.ndarray:
        """The transform's derivative at `readings`."""
        return 1 / np.hypot(readings, self.knees)


def four_point_pairs(quadrupoles: np.ndarray, count: int) -> sparse.csr_array:
    """G[a, m] − G[a, n] − G[b, m] + G[b, n]. Electrodes count from 1, and 0 is at infinity."""
    sources, sensors = quadrupoles[:, [0, 0, 1, 1]] - 1, quadrupoles[:, [2, 3, 2, 3]] - 1
    rows, terms = np.nonzero((sources >= 0) & (sensors >= 0))
    columns = (sources * count + sensors)[rows, terms]
    return sparse.csr_array((np.array([1.0, -1, -1, 1])[terms], (rows, columns)), (len(quadrupoles), count**2))


class Resistivity(PointModel):
    """Point electrodes on a conducting body. `pairs` makes readings of their responses, as from `four_point_pairs`.

    `far` tags the boundary beyond which the ground goes on. A section is 2.5D if `long`, and else a thin sheet.
    """

    quantity = "log conductivity"
    scale: Logarithm | None = None  # of the frames; None for the readings themselves
    gains: np.ndarray | float = 1.0  # that undo the mesh's error in each reading

    def __init__(
        self, setting: Setting, points: np.ndarray, pairs: sparse.csr_array, far: tuple[int, ...], long: bool
    ) -> None:
        super().__init__(setting, points, "electrode")
        self.pairs, self.far = pairs, far
        self._centre = Constant([*points.mean(axis=0)[:-1], points[:, -1].max()])
        if long and points.shape[1] == 2:
            nearest = search_tree(points).query(points, 2)[0][:, 1].min()
            k, weights = wavenumbers(float(nearest), FURTHEST_IMAGE * float(np.linalg.norm(np.ptp(points, axis=0))))
            self.shifts, self.mixing = k**2, weights / 2
        else:
            size = np.ptp(bounding_box(self.mesh), axis=0).max()
            self.shifts, self.mixing = np.array([0 if far else (LEAK / size) ** 2]), np.ones(1)

    def sample(self, quadrupole: np.ndarray) -> "Resistivity":
        """The model of one reading alone, with two wavenumbers at most."""
        used, numbers = np.unique(np.r_[0, quadrupole], return_inverse=True)
        pairs = four_point_pairs(numbers[None, 1:], len(used) - 1)
        made = Resistivity(self.setting, self.points[used[1:] - 1], pairs, self.far, long=True)
        made.shifts, made.mixing = self.shifts[-2:], np.ones(min(len(self.shifts), 2))
        return made

    def form(self, v: Any, w: Any, shift: Any, *coefficients: Any) -> Any:
        """∫ e^u (∇v·∇w + shift v w), and ∂v/∂n = −v cos θ / r on the far boundary, where v falls as 1 / r."""
        conductivity = exp(coefficients[0])
        body = conductivity * inner(grad(v), grad(w)) * dx(degree=2 * self.setting.degree - 2)
        body += conductivity * shift * v * w * dx(degree=2 * self.setting.degree)
        if not self.far:
            return body
        ray = SpatialCoordinate(self.mesh) - self._centre
        falling = max_value(dot(ray, FacetNormal(self.mesh)), 0) / dot(ray, ray)
        return body + conductivity * falling * v * w * ds(self.far, degree=2 * self.setting.degree)

    def read(self, responses: np.ndarray, local: np.ndarray) -> np.ndarray:
        """The transfer resistances, corrected by `gains` and transformed by `scale`."""
        readings = self.gains * responses[..., 0, :]
        return self.scale.of(readings) if self.scale else readings

    def read_derivatives(self, responses: np.ndarray, local: np.ndarray) -> tuple[Any, None]:
        """The diagonal derivative of `read` by the responses. It does not depend on `local`."""
        slopes = self.scale.slope(self.gains * responses[0]) if self.scale else np.ones(responses.size)
        return sparse.diags_array(self.gains * slopes), None

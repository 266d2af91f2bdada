"""Models whose sources and sensors are the same points.

Each has symmetric equations (K + s M) v = δ_e, for a few shifts s and each point e. Their responses G_s[e, f] = v(x_f)
are all that is observed, and the fields v are their own adjoint fields.
"""

from abc import abstractmethod
from typing import Any

import firedrake as fd
import numpy as np
import scipy.sparse as sparse

from dirgnm.forward_models.model import ForwardModel, Setting
from dirgnm.forward_models.observation import Observation, at_points, densities
from dirgnm.forward_models.parted import cell_means


class PointModel(ForwardModel):
    """A model whose sources and sensors are `points`, which messages call by `kind`, such as "well".

    `pairs @ G_s.ravel()` are the responses that count, and `mixing` adds them up over the `shifts`.
    """

    always_assembles = True
    shifts: np.ndarray
    mixing: np.ndarray | None = None  # None keeps the shifts apart
    pairs: sparse.csr_array

    def __init__(self, setting: Setting, points: np.ndarray, kind: str) -> None:
        super().__init__(setting)
        self.cells, self._kind = fd.FunctionSpace(self.mesh, "DG", 0), kind
        self.place(points)

    def place(self, points: np.ndarray) -> None:
        """Put the sources and sensors at `points`. An operator of this model must then be refreshed."""
        self.points, self.sources = points, at_points(self.space, points, self._kind)
        self._densities: list[Any] = []  # of the point sources; only `states` needs them

    @abstractmethod
    def form(self, v: Any, w: Any, shift: Any, *coefficients: Any) -> Any:
        """(K + s M)(v, w), for coefficients that are constant in each cell."""

    @abstractmethod
    def read(self, responses: np.ndarray, local: np.ndarray) -> np.ndarray:
        """The frame of `responses[..., shift, pair]`, with one shift if they are mixed, and of u at the points."""

    @abstractmethod
    def read_derivatives(self, responses: np.ndarray, local: np.ndarray) -> tuple[Any, Any]:
        """The derivatives of `read` by the flat responses and by `local`, both sparse. The second may be None."""

    def zero_conditions(self) -> list[Any]:
        """The Dirichlet conditions v = 0; none by default."""
        return []

    def response(self, density: Any, shift: Any, *coefficients: Any) -> Any:
        """Solve for the field v of one source `density` at one `shift`."""
        v, w = fd.Function(self.space), fd.TestFunction(self.space)
        self.solve(self.form(v, w, shift, *coefficients) - density * w * fd.dx, v, self.zero_conditions())
        return v

    def states(self, *unknowns: Any) -> list[Any]:
        """The field of each shift and source, and then the first unknown itself."""
        self._densities = self._densities or densities(self.space, self.sources.matrix.toarray())
        coefficients = [fd.Function(self.cells).interpolate(cell_means(each)) for each in unknowns]
        shifts = [fd.Function(self.cells).assign(shift) for shift in self.shifts]
        found = [self.response(density, shift, *coefficients) for shift in shifts for density in self._densities]
        return [*found, fd.Function(self.space).interpolate(unknowns[0])]

    def observation(self, space: Any) -> Observation:
        """The values at the points."""
        return self.sources

    def readout(self, observed: np.ndarray) -> np.ndarray:
        """The frames of what was observed of `states`."""
        leading = observed.shape[:-2]
        flat = observed[..., :-1, :].reshape(-1, len(self.points) ** 2)
        responses = (self.pairs @ flat.T).T.reshape(*leading, len(self.shifts), -1)
        return self.read(self.mixed(responses), observed[..., -1, :])

    def mixed(self, responses: np.ndarray) -> np.ndarray:
        """`responses[..., shift, pair]` summed over the shifts with the weights `mixing`, if there are any."""
        return responses if self.mixing is None else self.mixing[None] @ responses

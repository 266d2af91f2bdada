"""Models whose sources and sensors are the same points.

Each has symmetric equations (K + s M) v = δ_e, for a few shifts s and each point e. Their responses G_s[e, f] = v(x_f)
are all that is observed, and the fields v are their own adjoint fields.
"""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import scipy.sparse as sparse

from dirgnm.forward_models.model import ForwardModel, Setting
from dirgnm.forward_models.observation import Observation, at_points, densities


class PointModel(ForwardModel):
    """`pairs @ G_s.ravel()` are the responses that count, and `mixing` adds them up over the shifts."""

    always_assembles = True
    shifts: np.ndarray
    mixing: np.ndarray | None = None  # None keeps the shifts apart
    pairs: sparse.csr_array

    def __init__(self, setting: Setting, points: np.ndarray, kind: str) -> None:
        super().__init__(setting)
        self.cells, self._kind = fd.FunctionSpace(self.mesh, "DG", 0), kind
        self.place(points)

    def place(self, points: np.ndarray) -> None:
        self.points, self.sources = points, at_points(self.space, points, self._kind)
        vars(self).pop("_densities", None)

    @abstractmethod
    def form(self, v: Any, w: Any, shift: Any, *coefficients: Any) -> Any:
        """(K + s M)(v, w), for coefficients that are constant in each cell."""

    @abstractmethod
    def read(self, responses: np.ndarray, local: np.ndarray) -> np.ndarray:
        """The frame of `responses[..., shift, pair]`, with one shift if they are mixed, and of u at the points."""

    @abstractmethod
    def read_derivatives(self, responses: np.ndarray, local: np.ndarray) -> tuple[Any, Any]:
        """Of `read` by the flat responses and by `local`, as sparse matrices. The second may be None."""

    def held(self) -> list[Any]:
        """The conditions v = 0."""
        return []

    def response(self, density: Any, shift: Any, *coefficients: Any) -> Any:
        v, w = fd.Function(self.space), fd.TestFunction(self.space)
        self.solve(self.form(v, w, shift, *coefficients) - density * w * fd.dx, v, self.held())
        return v

    def states(self, *unknowns: Any) -> list[Any]:
        """Every response, and then the first unknown."""
        coefficients = [fd.Function(self.cells).interpolate(each) for each in unknowns]
        shifts = [fd.Function(self.cells).assign(shift) for shift in self.shifts]
        found = [self.response(density, shift, *coefficients) for shift in shifts for density in self._densities]
        return [*found, fd.Function(self.space).interpolate(unknowns[0])]

    def observation(self, space: Any) -> Observation:
        return self.sources

    def readout(self, observed: np.ndarray) -> np.ndarray:
        leading = observed.shape[:-2]
        flat = observed[..., :-1, :].reshape(-1, len(self.points) ** 2)
        return self.read(
            self.mixed((self.pairs @ flat.T).T.reshape(*leading, len(self.shifts), -1)), observed[..., -1, :]
        )

    def mixed(self, responses: np.ndarray) -> np.ndarray:
        return responses if self.mixing is None else self.mixing[None] @ responses

    @cached_property
    def _densities(self) -> list[Any]:
        return densities(self.space, self.sources.matrix.toarray())

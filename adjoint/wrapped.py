"""The base of the operators that stand in front of another."""

from operator import attrgetter
from typing import Any

import numpy as np
from pyadjoint import no_annotations

from dirgnm.adjoint.operator import Operator


def _of_backend(name: str) -> Any:
    return property(attrgetter(f"backend.{name}"))


class WrappedOperator(Operator):
    """F(E u), where F is the `backend`, whose sizes and properties it has. E is linear, and by default the identity."""

    backend: Any
    name, model, observation = _of_backend("name"), _of_backend("model"), _of_backend("observation")
    reciprocal, raw_is_triangle = _of_backend("reciprocal"), _of_backend("raw_is_triangle")
    holds_jacobian, lagging_pays = _of_backend("holds_jacobian"), _of_backend("lagging_pays")
    state_count, observed_size = _of_backend("state_count"), _of_backend("observed_size")
    raw_size = _of_backend("raw_size")

    @property
    def _linearised(self) -> Operator:
        """The back end at the u of the last `evaluate`."""
        return self.backend

    def _extended(self, rows: np.ndarray) -> np.ndarray:
        """E h for each row h."""
        return rows

    def _transposed(self, rows: np.ndarray) -> np.ndarray:
        """Eᵀ z for each row z."""
        return rows

    @property
    def readout_jacobian(self) -> np.ndarray | None:
        """The frame's derivative by the raw values, `[channel, raw value]`; None where they are the frame."""
        return self._linearised.readout_jacobian

    @no_annotations
    def evaluate_near(self, u: np.ndarray) -> np.ndarray | None:
        """F(E u) with the derivatives left as they are; None if that saves nothing."""
        return self._linearised.evaluate_near(self._extended(u[None])[0]) if self.lagging_pays else None

    @no_annotations
    def tangent(self, directions: np.ndarray) -> np.ndarray:
        """F' E h for each row h."""
        return self._linearised.tangent(self._extended(directions))

    @no_annotations
    def adjoint(self, frames: np.ndarray) -> np.ndarray:
        """Eᵀ F'ᵀ y for each row y."""
        return self._transposed(self._linearised.adjoint(frames))

    @no_annotations
    def raw_tangent(self, directions: np.ndarray) -> np.ndarray:
        """The change of the raw values for each row of `directions`."""
        return self._linearised.raw_tangent(self._extended(directions))

    @no_annotations
    def raw_adjoint(self, weights: np.ndarray) -> np.ndarray:
        """The transpose of `raw_tangent`, for each row of `weights`."""
        return self._transposed(self._linearised.raw_adjoint(weights))

"""F, F' and the transpose of F', whichever back end supplies them.

F = readout ∘ core. The core takes u to the observed values of all states; the readout, a small dense map,
takes those to a frame. Fields are rows of this rank's own values. Frames are whole on every rank.
"""

from abc import ABC, abstractmethod
from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.adjoint.algebra import event
from dirgnm.forward_models.errors import NumericalError
from dirgnm.forward_models.model import ForwardModel
from dirgnm.forward_models.observation import Observation, set_values

COMPLEX_STEP = 1e-30


class ForwardOperator(ABC):
    name: str
    observation: Observation
    state_count: int
    reciprocal = False  # the observed values form a symmetric matrix, so the core keeps half of them

    def __init__(self, model: ForwardModel, space: Any, start: np.ndarray) -> None:
        self.model = model
        self.comm = space.comm
        self.u = set_values(fd.Function(space), start)
        self._observed = np.zeros((0, 0))
        self._lift: np.ndarray | None = None

    @abstractmethod
    def _solve(self) -> np.ndarray:
        """The states at `self.u`, a row each."""

    @abstractmethod
    def _observed_tangent(self, directions: np.ndarray) -> np.ndarray:
        """`[direction, state, value]`."""

    @abstractmethod
    def _observed_adjoint(self, weights: np.ndarray) -> np.ndarray:
        """The transpose of `_observed_tangent`."""

    @event("Forward")
    def evaluate(self, u: np.ndarray) -> np.ndarray:
        """F(u). Derivatives refer to this u from now on."""
        set_values(self.u, u)
        try:
            self._observed, self._lift = self.observation.of(self._solve()), None
            frame = self.model.readout(self._observed)
        except (fd.ConvergenceError, np.linalg.LinAlgError) as error:
            raise NumericalError(f"the forward problem was not solved: {error}") from None
        if not np.isfinite(frame).all():
            raise NumericalError("the forward problem gave values that are not finite")
        return frame

    def tangent(self, directions: np.ndarray) -> np.ndarray:
        """F' h for each row h."""
        core = self.core_tangent(directions)
        return core if self.lift is None else core @ self.lift.T

    def adjoint(self, frames: np.ndarray) -> np.ndarray:
        """F'ᵀ y for each row y. These are dual vectors: a penalty's covariance makes fields of them."""
        return self.core_adjoint(frames if self.lift is None else frames @ self.lift)

    @event("Tangent")
    def core_tangent(self, directions: np.ndarray) -> np.ndarray:
        states, values = self._core_entries()
        return self._observed_tangent(directions)[:, states, values]

    @event("Adjoint")
    def core_adjoint(self, weights: np.ndarray) -> np.ndarray:
        spread = np.zeros((len(weights), *self._observed.shape))
        states, values = self._core_entries()
        spread[:, states, values] = weights
        return self._observed_adjoint(spread)

    def core_jacobian(self) -> np.ndarray:
        """The core's derivative as dense rows."""
        return self.core_adjoint(np.eye(self.core_size))

    @property
    def observed(self) -> np.ndarray:
        """`[state, value]` at the last `evaluate`: what the readout was given."""
        return self._observed

    @property
    def core_size(self) -> int:
        count = self.state_count
        return count * (count + 1) // 2 if self.reciprocal else count * self.observation.size

    @property
    def lift(self) -> np.ndarray | None:
        """The readout's derivative `[channel, core value]`, or None where a frame is the core itself."""
        if self._lift is None and (self.reciprocal or type(self.model).readout is not ForwardModel.readout):
            self._lift = self._differentiate_readout()
        return self._lift

    @event("Readout")
    def _differentiate_readout(self) -> np.ndarray:
        states, values = self._core_entries()
        each = np.arange(self.core_size)
        nudged = np.tile(self._observed.astype(complex), (len(each), 1, 1))
        nudged.imag[each, states, values] = COMPLEX_STEP
        if self.reciprocal:
            nudged.imag[each, values, states] = COMPLEX_STEP
        return self.model.readout(nudged).imag.T / COMPLEX_STEP

    def _core_entries(self) -> tuple[np.ndarray, ...]:
        if self.reciprocal:
            return np.triu_indices(self.state_count)
        return np.divmod(np.arange(self.core_size), self.observation.size)

"""What the two back ends share: from a model's states to its frame.

The raw values are the observed values of all states. The readout, a small dense map, takes those to a frame.
Where its matrix would be large, or larger than the frame needs, the raw values are the frame itself.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dirgnm.adjoint.operator import Operator, finite_frame
from dirgnm.errors import NumericalError
from dirgnm.forward_models.model import Model
from dirgnm.forward_models.observation import Observation
from dirgnm.numerics.algebra import event
from dirgnm.numerics.parallel import computed_in_shares, total

StateNote = Callable[[int, np.ndarray], None]

COMPLEX_STEP = 1e-30
FEW_RAW_VALUES, MOST_RAW_VALUES = 600, 2100  # those of 32 and of 64 electrodes
VALUES_AT_ONCE = 2**14  # so that the work stays in the cache


class ModelOperator(Operator):
    """The base of the back ends that solve for a `Model`'s states and observe them."""

    observations: list[Observation]  # of each state, all of one size
    state_count: int
    evaluated_at: np.ndarray | None = None  # the very array of the last `evaluate`

    def __init__(self, model: Model, start: Any) -> None:
        super().__init__(start)
        self.model, self.built_in = model, model.always_assembles
        self.controls = self.unknowns.functions(self.unknowns.start)
        self.observed = np.zeros((0, 0))  # [state, value] at the last `evaluate`
        self._readout_jacobian: np.ndarray | None = None

    def _observe_in(self, spaces: list[Any]) -> None:
        """Observe states of these `spaces`."""
        self._spaces, self.state_count = spaces, len(spaces)
        self.observations = self.model.observations(spaces)
        self.observation = self.observations[0]

    def refresh(self) -> None:
        """Take up changes to the model's observation."""
        self._observe_in(self._spaces)

    @abstractmethod
    def each_state(self) -> Iterator[tuple[int, np.ndarray]]:
        """Solve at `self.controls`, and give each state with its number."""

    def _observe(self, note: StateNote | None) -> np.ndarray:
        observed = np.empty((self.state_count, self.observation.size))
        for index, state in self.each_state():
            observed[index] = self.observations[index].matrix @ state
            if note:
                note(index, state)
        return total(self.comm, observed)

    @abstractmethod
    def _observed_tangent(self, directions: np.ndarray) -> np.ndarray:
        """`[direction, state, value]`."""

    @abstractmethod
    def _observed_adjoint(self, weights: np.ndarray) -> np.ndarray:
        """The transpose of `_observed_tangent`."""

    @event("Forward")
    def evaluate(self, u: np.ndarray, note: StateNote | None = None) -> np.ndarray:
        """F(u), or a `NumericalError` where it has no value. Derivatives refer to this u from now on.

        `note` is called with the number of each state, and this rank's values of it.
        """
        self.unknowns.assign(self.controls, u)
        self.evaluated_at = u
        try:
            self.observed, self._readout_jacobian = self._observe(note), None
            frame = self.model.readout(self.observed)
        except np.linalg.LinAlgError as error:
            raise NumericalError(f"the forward problem was not solved: {error}") from None
        self.frame_size = len(frame)
        return finite_frame(frame)

    def tangent(self, directions: np.ndarray) -> np.ndarray:
        """F' h for each row h."""
        if self._spares_matrix(len(directions)):
            return self._read_out(self._observed_tangent(directions))
        raw = self.raw_tangent(directions)
        return raw if self.readout_jacobian is None else raw @ self.readout_jacobian.T

    def adjoint(self, frames: np.ndarray) -> np.ndarray:
        """F'ᵀ y for each row y."""
        if self._spares_matrix(len(frames)):
            assert self.model.readout_transposed
            return self._observed_adjoint(self.model.readout_transposed(self.observed, frames))
        return self.raw_adjoint(frames if self.readout_jacobian is None else frames @ self.readout_jacobian)

    @event("Tangent")
    def raw_tangent(self, directions: np.ndarray) -> np.ndarray:
        """The change of the raw values for each row of `directions`."""
        changes = self._observed_tangent(directions)
        if self._reads_out:
            return self._read_out(changes)
        if not self.reciprocal:
            return changes.reshape(len(changes), self.raw_size)
        states, values = self._raw_entries()
        return changes[:, states, values]

    @event("Adjoint")
    def raw_adjoint(self, weights: np.ndarray) -> np.ndarray:
        """The transpose of `raw_tangent`, for each row of `weights`."""
        if self._reads_out:
            assert self.model.readout_transposed
            return self._observed_adjoint(self.model.readout_transposed(self.observed, weights))
        if not self.reciprocal:
            return self._observed_adjoint(weights.reshape(len(weights), *self.observed.shape))
        spread = np.zeros((len(weights), *self.observed.shape))
        states, values = self._raw_entries()
        spread[:, states, values] = weights
        return self._observed_adjoint(spread)

    @property
    def observed_size(self) -> int:
        """The number of observed values of all states together."""
        return self.state_count * self.observation.size

    @property
    def _distinct_size(self) -> int:
        return self.state_count * (self.state_count + 1) // 2 if self.reciprocal else self.observed_size

    @property
    def _reads_out(self) -> bool:
        """Whether the raw values are the frame, although there is a readout."""
        if self.model.readout_transposed is None or self._distinct_size <= FEW_RAW_VALUES:
            return False
        return self._distinct_size > min(self.frame_size, MOST_RAW_VALUES)

    @property
    def raw_is_triangle(self) -> bool:  # type: ignore[override]
        """Whether the raw values are one triangle of the symmetric matrix of observed values."""
        return self.reciprocal and not self._reads_out

    @property
    def raw_size(self) -> int:
        """The number of raw values."""
        return self.frame_size if self._reads_out else self._distinct_size

    @property
    def readout_jacobian(self) -> np.ndarray | None:
        """The frame's derivative by the raw values, `[channel, raw value]`; None where they are the frame."""
        if self._readout_jacobian is None and (self.reciprocal or self.model.has_readout) and not self._reads_out:
            self._readout_jacobian = computed_in_shares(self.comm, self._differentiate_readout, self.raw_size).T
        return self._readout_jacobian

    @event("Readout")
    def _differentiate_readout(self, raw: slice) -> np.ndarray:
        rows, at_once = [], max(VALUES_AT_ONCE // self.observed.size, 1)
        for start in range(raw.start, raw.stop, at_once):
            states, values = (entries[start : min(start + at_once, raw.stop)] for entries in self._raw_entries())
            each, perturbations = np.arange(len(states)), np.zeros((len(states), *self.observed.shape))
            perturbations[each, states, values] = 1
            if self.reciprocal:
                perturbations[each, values, states] = 1
            rows.append(self._readout_tangent(perturbations))
        return np.concatenate(rows)

    def _spares_matrix(self, products: int) -> bool:
        """A few products are quicker through the readout itself than by making its matrix."""
        return self.model.readout_transposed is not None and 4 * products < self.raw_size

    def _read_out(self, changes: np.ndarray) -> np.ndarray:
        return np.array([self._readout_tangent(change[None])[0] for change in changes])

    def _readout_tangent(self, changes: np.ndarray) -> np.ndarray:
        return self.model.readout(self.observed + 1j * COMPLEX_STEP * changes).imag / COMPLEX_STEP

    def _raw_entries(self) -> tuple[np.ndarray, ...]:
        if self.reciprocal:
            return np.triu_indices(self.state_count)
        return np.divmod(np.arange(self.raw_size), self.observation.size)

"""F, F' and the transpose of F': what the methods need of a forward problem."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from dirgnm.adjoint.unknowns import Unknowns
from dirgnm.errors import NumericalError


class Operator(ABC):
    """The map F from the unknowns u to a frame. `dirgnm.differentiate` makes one from a Firedrake simulation.

    A vector u is a NumPy array of this rank's own values, of each unknown in turn. A frame is whole on every rank.

    Args:
        start: u_0, as a Function or a list of them. It is copied.
    """

    name = "own"
    built_in = False  # it is one of our own models, whose nonlinearity the step's safeguards were set on
    reciprocal = False  # the states are their own adjoint fields, and the observed values form a symmetric matrix
    raw_is_triangle = False  # the raw values are one triangle of that matrix
    holds_jacobian = False  # products with F' take no solve

    def __init__(self, start: Any) -> None:
        self.unknowns = start if isinstance(start, Unknowns) else Unknowns(start)
        self.comm = self.unknowns.comm

    @abstractmethod
    def evaluate(self, u: np.ndarray) -> np.ndarray:
        """F(u), or a `NumericalError` where it has no value. Derivatives refer to this u from now on."""

    @property
    def lagging_pays(self) -> bool:
        """Whether it is so large that short steps should reuse old derivatives and factors: a lagged Jacobian."""
        return False

    def evaluate_near(self, u: np.ndarray) -> np.ndarray | None:
        """F(u) with the derivatives left as they are; None if that saves nothing, and `evaluate` must follow."""
        return None

    @abstractmethod
    def tangent(self, directions: np.ndarray) -> np.ndarray:
        """F' h for each row h."""

    @abstractmethod
    def adjoint(self, frames: np.ndarray) -> np.ndarray:
        """F'ᵀ y for each row y: the plain transpose, with no mass matrix."""

    # A simulation may read loads or other inputs that its user changes between frames.

    def as_it_stands(self) -> "Operator":
        """An operator that stays the present F, whatever becomes of the model's inputs."""
        return self

    def is_outdated(self) -> bool:
        """Whether the model's inputs differ from those of this F."""
        return False

    def confirm(self, u: np.ndarray) -> bool:
        """Make sure that F at `u` is the user's model. If it was not, returns False, and `evaluate` must follow."""
        return True

    def caveats(self) -> list[str]:
        """What to distrust in F or its derivatives, a few sentences each."""
        return []

    @cached_property
    def frame_size(self) -> int:
        """The number of values in a frame."""
        return len(self.evaluate(self.unknowns.start))

    # A frame may be a readout of fewer raw values. Their derivative is then the cheaper one to form.

    @property
    def readout_jacobian(self) -> np.ndarray | None:
        """The frame's derivative by the raw values, `[channel, raw value]`; None where they are the frame."""
        return None

    @property
    def observed_size(self) -> int:
        """The number of values that are observed of the states, before any readout."""
        return self.frame_size

    @property
    def raw_size(self) -> int:
        """The number of raw values: the observed ones, without those that a symmetry repeats."""
        return self.observed_size

    def raw_tangent(self, directions: np.ndarray) -> np.ndarray:
        """The change of the raw values for each row of `directions`."""
        return self.tangent(directions)

    def raw_adjoint(self, weights: np.ndarray) -> np.ndarray:
        """The transpose of `raw_tangent`, for each row of `weights`."""
        return self.adjoint(weights)

    def raw_jacobian(self) -> np.ndarray:
        """The raw values' derivative by this rank's unknowns, with a row for each raw value."""
        size = self.raw_size
        return np.concatenate([self.raw_adjoint(np.eye(min(16, size - k), size, k)) for k in range(0, size, 16)])


def finite_frame(frame: np.ndarray) -> np.ndarray:
    """Return `frame`, or raise `NumericalError` if it has a value that is not finite."""
    if not np.isfinite(frame).all():
        raise NumericalError("the forward problem gave values that are not finite")
    return frame

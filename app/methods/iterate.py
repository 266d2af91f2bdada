"""`Iterate`: the point x of a Gauss-Newton iteration, with a frame and derivatives that may lag behind it.

Three points go with it, each the present one or an earlier one:

- `deviation` is x itself. Its `frame` is F(u), or what a linear surrogate gives in place of that.
- `solved` is where the PDE was last solved.
- `linearised_at` is where the operator's derivatives, and its factors, were last made.
"""

from typing import Any, NamedTuple

import numpy as np

from dirgnm.adjoint.operator import Operator
from dirgnm.methods.error_model import Target
from dirgnm.numerics.parallel import total
from dirgnm.priors.parametrisation import Parametrisation
from dirgnm.stateful import AtNodes, State


class Solved(NamedTuple):
    """An x at which the PDE was solved, and its frame."""

    deviation: np.ndarray
    frame: np.ndarray


class Iterate:
    """Begins at x = 0, where u is `start`. `dual` is C⁻¹ x: carrying it along gives the penalty without inverting C."""

    def __init__(self, operator: Operator, parametrisation: Parametrisation, start: np.ndarray) -> None:
        self.operator, self.parametrisation, self.start = operator, parametrisation, start
        self.move_to(np.zeros_like(start), np.zeros_like(start))
        self.frame_at_start = self.frame
        self._weighed: tuple[Any, Any, np.ndarray] = None, None, np.zeros(0)

    def residual(self, target: Target) -> np.ndarray:
        """What the iterate's frame leaves of `target`. A step asks for that often, and a mass matrix makes it dear."""
        if self._weighed[0] is not target or self._weighed[1] is not self.frame:
            self._weighed = target, self.frame, target.residual(self.frame)
        return self._weighed[2]

    def misfit(self, target: Target) -> float:
        """The norm of the `residual`."""
        return float(np.linalg.norm(self.residual(target)))

    def field_at(self, deviation: np.ndarray) -> np.ndarray:
        """The u of an x."""
        return self.parametrisation.field(self.start, deviation)

    def move_to(self, deviation: np.ndarray, dual: np.ndarray, lag: float = 0.0) -> None:
        """Move, and solve the PDE. The derivatives may stay until x has changed by the share `lag`."""
        frame = None
        if lag and self.distances(deviation, self.linearised_at)[0] < lag:
            frame = self.operator.evaluate_near(self.field_at(deviation))
        if frame is None:
            frame = self.operator.evaluate(self.field_at(deviation))
            self.linearised_at: np.ndarray = deviation
        self.extrapolate(deviation, dual, frame)
        self.solved = Solved(deviation, frame)

    def extrapolate(self, deviation: np.ndarray, dual: np.ndarray, frame: np.ndarray) -> None:
        """Move without a solve, to where a linear surrogate gives `frame`."""
        self.deviation, self.dual, self.frame = deviation, dual, frame
        self.radius = 0.0  # of trust: the share of x by which the next steps may leave `solved` without a solve
        self.intercept: np.ndarray | None = None  # the surrogate's frame at x = 0, where that is known

    def solve_exactly(self) -> None:
        """Replace a surrogate's frame by the model's."""
        if self.solved.deviation is not self.deviation:
            self.move_to(self.deviation, self.dual)

    def frame_elsewhere(self, deviation: np.ndarray) -> np.ndarray:
        """F for another x. The iterate and its derivatives stay."""
        try:
            return self.operator.evaluate(self.field_at(deviation))
        finally:
            self.put_back()

    def put_back(self) -> None:
        """Make the operator's derivatives those of `linearised_at` again, after solves elsewhere."""
        self.operator.evaluate(self.field_at(self.linearised_at))

    def distances(self, deviation: np.ndarray, *others: np.ndarray) -> np.ndarray:
        """The largest difference of `deviation` from each of `others`, against its own size, in the worst unknown."""
        *moves, size = self.operator.unknowns.extremes(*(deviation - other for other in others), deviation)
        return np.max(moves / np.maximum(size, 1e-300), axis=1)

    def state(self) -> dict[str, Any]:
        """The three points and their frames, for a checkpoint."""
        fields = {
            "estimate": self.field_at(self.deviation),
            "deviation": self.deviation,
            "dual": self.dual,
            "solved_at": self.solved.deviation,
            "linearised_at": self.linearised_at,
        }
        whole = {"predicted": self.frame, "reach": self.radius, "solved_frame": self.solved.frame}
        return whole | {name: AtNodes(each) for name, each in fields.items()}

    def restore(self, state: State) -> None:
        """Go through the three points of a `state()`. The first release stored only one."""
        solved_at = state.get("solved_at", state["deviation"])
        self.move_to(state.get("linearised_at", solved_at), state["dual"])
        if total(self.operator.comm, not np.array_equal(self.deviation, solved_at)):
            self.move_to(solved_at, state["dual"], lag=np.inf)
        if total(self.operator.comm, not np.array_equal(self.deviation, state["deviation"])):
            self.extrapolate(state["deviation"], state["dual"], state["predicted"])
        self.radius = state.get("reach", 0.0)

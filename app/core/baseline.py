"""`SurveyChange`: the baseline of a series of surveys, and what has changed since. `changes.py` takes its steps."""

from typing import Any

import numpy as np

from dirgnm.methods.change import Learnt
from dirgnm.methods.posterior import Interval
from dirgnm.methods.step import GaussNewton
from dirgnm.results.patterns import DEVIATIONS
from dirgnm.stateful import AtNodes, State, Stateful, padded

WHOLE, BY_CHANNEL = ("frame", "settled_at", "heights", "linearised"), ("offsets", "first")
AT_NODES = "baseline", "variance", "draws", "revised"


class SurveyChange(Stateful):
    """The baseline, and the latest change since.

    Attributes:
        frame: the number of frames that the baseline had; 0 while there is none.
        settled_at: the number of frames on which the change last settled.
        baseline: the solver's x and C⁻¹ x there.
        offsets: what the model leaves of each reading in every survey; NaN for one that has not come.
        first: the values from which those were taken.
        heights: those of the shapes; empty until a survey has followed the baseline.
        linearised: the heights at which the shapes' responses are taken; empty if new ones are due.
        variance: of the change at this rank's values, with `draws` of its errors, which have a variance of 1.
        revised: what new readings have since added to the baseline's x.
    """

    def __init__(self, solver: GaussNewton) -> None:
        self._solver, self._origin, size = solver, solver.start, len(solver.start)
        self.frame, self.baseline, self.offsets = 0, np.zeros((2, size)), np.full(len(solver.frame), np.nan)
        self.first, self.heights, self.linearised = self.offsets, np.zeros(0), np.zeros(0)
        self.learnt: Learnt | None = None
        self.settled_at = 0
        self.variance, self.draws, self.revised = np.zeros(size), np.zeros((0, size)), np.zeros(size)

    @property
    def field(self) -> np.ndarray:
        """c, at this rank's values."""
        return self._solver.start - self._origin

    def band(self) -> Interval:
        """Return the change of u at this rank's values. Its limits hold what was `revised`, and need a baseline."""
        solver = self._solver
        slope = solver.parametrisation.slope(solver.start, solver.deviation)
        value = solver.field_at(solver.deviation) - solver.parametrisation.field(self._origin, solver.deviation)
        reach = DEVIATIONS * slope * np.sqrt(self.variance + self.revised**2) if self.frame else np.nan
        return Interval(value, value - reach, value + reach)

    def put(self, heights: np.ndarray, field: np.ndarray) -> None:
        """Make `field` the change, and solve the PDE there."""
        self.heights, self._solver.start = heights, self._origin + field
        self._solver.move_to(self._solver.deviation, self._solver.dual)

    def state(self) -> dict[str, Any]:
        """All of it, for a checkpoint."""
        fields = {name: AtNodes(getattr(self, name)) for name in AT_NODES}
        learnt = self.learnt._asdict() if self.learnt else {}
        whole = {name: getattr(self, name) for name in (*WHOLE, *BY_CHANNEL)}
        return whole | learnt | fields | {"start": AtNodes(self._solver.start)}

    def restore(self, state: State) -> None:
        """Continue from a `state()`, before the solver does. Channels that it lacks have not come."""
        for name in (*WHOLE, *AT_NODES):
            setattr(self, name, state[name])
        self.offsets, self.first = (padded(state[name], len(self.offsets), np.nan) for name in BY_CHANNEL)
        self._solver.start = state["start"]
        self.learnt = Learnt(*(state[name] for name in Learnt._fields)) if "weights" in state else None

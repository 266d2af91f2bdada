"""Steps that reuse a stored Jacobian, and solve the PDE only when the estimate has moved enough for it to matter.

With the rows of J and of J C at hand, a step is two dense products. A solve then shows what this linear surrogate has
missed. That, as a change of x and over the distance moved, is its error rate, which says when to solve again.

The Jacobian is that of what has stayed in place. One that held a moving object would be blind where the object was,
and steps would overshoot there.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dirgnm.errors import NumericalError
from dirgnm.methods.discrepancy import weak_variance
from dirgnm.methods.error_model import Target
from dirgnm.methods.spectral_data import SpectralData
from dirgnm.methods.spectrum import StoredJacobian, is_exact
from dirgnm.methods.step import GaussNewton, Outcome
from dirgnm.methods.subproblem import Choice
from dirgnm.methods.weighting import Weighting
from dirgnm.numerics.algebra import event
from dirgnm.numerics.parallel import total
from dirgnm.stateful import AtNodes, State, Stateful


@dataclass(frozen=True)
class QuickSettings:
    """When to solve, to renew the Jacobian, and to take full steps. All are empirical; see `benchmarks/ablation.py`."""

    unsolved_error: float = 0.03  # of x: what may be left to the linear surrogate
    radius_growth: float = 3  # how many times further than it was tested the surrogate is trusted
    stale_rate: float = 0.15  # what a new Jacobian must save of the error rate
    patience: int = 200  # steps, after which half of that will do: the longer they last, the less Jacobians cost
    unsound_rate: float = 1.0  # beyond it the step is taken back
    full_steps: int = 8  # at first, while the noise is being learnt, and after a fresh Jacobian has failed
    steps_between_reviews: int = 16  # for which an object must stay in place to enter the Jacobian
    futile_after: int = 8  # steps in a row that needed a solve
    pause: int = 64  # the full steps that follow those


QUICK = QuickSettings()


class QuickSteps(Stateful):
    """Takes the steps of `solver` with a frozen Jacobian, as the chord method does, and renews that when it pays."""

    STORED = ("curvature", "tested", "stale", "full_steps_due", "since_review", "age", "solved_in_a_row", "missed")

    def __init__(self, solver: GaussNewton) -> None:
        self._solver, self._comm = solver, solver.operator.comm
        self._linearised_at = self._steady = solver.deviation  # the latter is the least x since the last review
        self._weighting: Weighting | None = None
        self._curvature = self._tested = 0.0  # the error rate over the distance from there; the last move solved
        self._missed = 0.0  # the `weak_variance` of what the surrogate missed at the last solve
        self._stale, self._full_steps_due = True, QUICK.full_steps
        self._since_review = self._age = self._solved_in_a_row = self.jacobians = 0

    @property
    def possible(self) -> bool:
        """Whether they are wanted and fit the memory. A penalty or an edge that follows x would outdate the rows."""
        solver = self._solver
        fits = 2 * 8 * solver.operator.raw_size * solver.operator.unknowns.count <= 1e9 * solver.options.memory
        return solver.options.quick and fits and is_exact(solver.operator) and solver.smooth

    def step(self, target: Target, choice: Choice, rtol: float) -> Outcome:
        """Take a quick step towards `target`, or a full one with the tolerance `rtol` where that is due."""
        done = None
        while done is None and not self._full_steps_due:
            fresh = self._stale
            if fresh:
                self._renew(self._steady)
            done = self._try(target, choice)
            if done is None:
                self._stale, self._since_review = True, 0
                self._full_steps_due = QUICK.full_steps if fresh else 0
        if done is None:
            done = self._solver.step(target, choice, rtol)
            self._full_steps_due -= 1
            if QUICK.full_steps - self._full_steps_due in (1, 2):  # the first ones are far off
                self._steady = self._solver.deviation
        self._review()
        return done

    def _review(self) -> None:
        """Renew the Jacobian where that pays. What has gone is dropped at once; what has come must have stayed."""
        solver = self._solver
        self._age, self._since_review = self._age + 1, self._since_review + 1
        self._steady, due = _lesser(self._steady, solver.deviation), self._since_review >= QUICK.steps_between_reviews
        better = self._steady if due else _lesser(self._steady, self._linearised_at)
        saved = self._curvature * self._lengths(better - self._linearised_at)[0]
        if not self._stale and saved > QUICK.stale_rate / (1 + self._age / QUICK.patience):
            self._renew(better)
        if due:
            self._steady, self._since_review = solver.deviation, 0
        # Where derivatives take solves, one solve is half of a full step: too little is saved to accept any blur.
        if self._solved_in_a_row >= QUICK.futile_after and not solver.operator.reciprocal:
            self._solved_in_a_row, self._full_steps_due, self._stale = 0, QUICK.pause, True

    @property
    def nearly_linear(self) -> bool:
        """Whether the surrogate holds from the iterate back to u_0, so that no step depends on where it starts."""
        if self._stale or self._full_steps_due or not self._tested:
            return False
        return bool(self._curvature * self._lengths(self._solver.deviation)[0] < QUICK.unsolved_error)

    def expire(self) -> None:
        """Have the next quick step make a new Jacobian."""
        self._stale = True

    def begin_again(self) -> None:
        """Hear that the iterate has gone back to u_0, so that a Jacobian from elsewhere is stale."""
        self._steady, self._stale = self._solver.deviation, self._stale or bool(self._lengths(self._linearised_at)[0])

    def _lengths(self, *vectors: np.ndarray) -> np.ndarray:
        return np.sqrt(total(self._comm, [each @ each for each in vectors]))

    def _renew(self, deviation: np.ndarray) -> None:
        solver = self._solver
        solver.operator.evaluate(solver.field_at(deviation))
        slope = solver.parametrisation.slope(solver.start, deviation)
        self._jacobian = StoredJacobian(solver.operator, solver.penalty, slope)
        self._linearised_at, self._weighting, self._stale, self._age = deviation, None, False, 0
        self.jacobians += 1
        solver.move_to(solver.deviation, solver.dual)

    @event("Quick")
    def _try(self, target: Target, choice: Choice) -> Outcome | None:
        solver, jacobian, subproblem = self._solver, self._jacobian, self._solver.subproblem
        if self._weighting is not target.weighting:
            self._weighting, self._modes = target.weighting, jacobian.modes(target.weighting)
        spectrum, vectors, mixing = self._modes
        values = spectrum.values
        before, misfit_before = (solver.deviation, solver.dual), target.misfit(solver.frame)
        raw = total(self._comm, jacobian.rows @ solver.deviation)
        data = target.residual(solver.frame - jacobian.read_out(raw))
        coefficients, alpha = vectors @ data, choice
        if callable(alpha):
            rest = data - coefficients @ vectors
            spectral = SpectralData.of(values, coefficients, float(rest @ rest), target)
            if self._solved_in_a_row:  # the surrogate will miss about as much of this move as of the last
                spectral = replace(spectral, linearisation=self._missed)
            alpha = min(alpha(spectral), subproblem.limit.over(target))
        mix = coefficients / (values + alpha) @ mixing
        deviation, frame = mix @ jacobian.fields, solver.frame + jacobian.read_out(jacobian.gram @ mix - raw)

        solved_at = solver.solved.deviation
        ends = deviation - self._linearised_at, solved_at - self._linearised_at
        size, moved, *away = self._lengths(deviation, deviation - solved_at, *ends)
        distance = sum(away) / 2
        error = self._curvature * distance * moved
        solves = moved > QUICK.radius_growth * self._tested or error > QUICK.unsolved_error * size
        self._solved_in_a_row = self._solved_in_a_row + 1 if solves else 0
        if solves:
            try:
                with np.errstate(all="ignore"):
                    solver.move_to(deviation, before[1])
                missed = vectors @ target.weighting.apply(frame - solver.frame)
                remainder = missed / (values + alpha) @ mixing
                correction = remainder @ jacobian.fields
                rate = self._lengths(correction)[0] / moved
            except NumericalError:
                rate = np.inf
            if not rate < QUICK.unsound_rate:
                self._steady = _lesser(self._steady, deviation)
                solver.move_to(*before)
                return None
            self._curvature, self._tested = float(rate / distance), max(float(moved), self._tested / 2)
            self._missed = weak_variance(SpectralData.of(values, missed, 0.0, target))
            mix, deviation = mix + remainder, deviation + correction
            frame = solver.frame + jacobian.read_out(jacobian.gram @ remainder)
        solver.extrapolate(deviation, mix @ jacobian.rows, frame)
        subproblem.adopt(spectrum)
        subproblem.limit.note(alpha, target)
        return solver.outcome(target, alpha, before[0], deviation, misfit_before)

    def state(self) -> dict[str, Any]:
        """Where the Jacobian was made and when to renew it, for a checkpoint."""
        return super().state() | {"linearised_at": AtNodes(self._linearised_at), "steady": AtNodes(self._steady)}

    def restore(self, state: State) -> None:
        """Continue from a `state()`, and make its Jacobian again. That moves the solver's derivatives."""
        if not state:  # the first release took no such steps
            return
        if not state["stale"] and self.possible:  # with further channels the rows may no longer fit
            self._renew(state["linearised_at"])
        super().restore({"missed": 0.0, **state})  # the second release lacks it
        self._steady = state["steady"]


def _lesser(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """At each node the value that is nearer to 0, or 0 if it lies between them."""
    return np.minimum(np.maximum(one, np.minimum(other, 0)), np.maximum(other, 0))

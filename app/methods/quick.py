"""Steps that reuse a stored Jacobian, and solve the PDE only when the estimate has moved enough for it to matter.

With the rows of J and of J C at hand, a step is two dense products. A solve then shows what the linear model has
missed. That, as a change of x and over the distance moved, is its error rate, which says when to solve again.

The Jacobian is that of what has stayed in place. One that held a moving object would be blind where the object was,
and steps would overshoot there.
"""

from typing import Any

import numpy as np

from dirgnm.errors import NumericalError
from dirgnm.methods.error_model import Target
from dirgnm.methods.spectral_data import SpectralData
from dirgnm.methods.spectrum import StoredJacobian, is_exact
from dirgnm.methods.step import GaussNewton, Outcome
from dirgnm.methods.subproblem import Choice
from dirgnm.methods.weighting import Weighting
from dirgnm.numerics.algebra import event
from dirgnm.numerics.parallel import total
from dirgnm.stateful import AtNodes, State, Stateful

UNSOLVED_ERROR = 0.03  # of x: what may be left to the linear model
REACH = 3  # how many times further than it was tested the linear model is believed
STALE_RATE = 0.15  # what a new Jacobian must save of the error rate
PATIENCE = 200  # steps, after which half of that will do: the longer they last, the less Jacobians cost
UNSOUND_RATE = 1.0  # beyond it the step is taken back
FULL_STEPS = 8  # at first, while the noise is being learnt, and after a fresh Jacobian has failed
STEPS_BETWEEN_REVIEWS = 16
FUTILE_AFTER, PAUSE = 8, 64  # steps in a row that needed a solve; the full ones that follow


class QuickSteps(Stateful):
    """Takes the steps of `solver` with a frozen Jacobian, as the chord method does, and renews that when it pays."""

    STORED = ("curvature", "tested", "stale", "full_steps_due", "since_review", "age", "solved_in_a_row")

    def __init__(self, solver: GaussNewton) -> None:
        self._solver, self._comm = solver, solver.operator.comm
        self._linearised_at = self._steady = solver.deviation  # the latter is the least x since the last review
        self._weighting: Weighting | None = None
        self._curvature = self._tested = 0.0  # the error rate over the distance from there; the last move solved
        self._stale, self._full_steps_due, self._since_review = True, FULL_STEPS, 0
        self._age = self._solved_in_a_row = self.solves = self.jacobians = 0

    @property
    def possible(self) -> bool:
        """Whether they are wanted and fit the memory. A penalty or an edge that follows x would outdate the rows."""
        solver = self._solver
        fits = 2 * 8 * solver.operator.raw_size * solver.operator.unknowns.count <= 1e9 * solver.options.memory
        wanted = solver.options.quick and fits
        return wanted and is_exact(solver.operator) and solver.penalty.quadratic and not solver.parametrisation.sharp

    def step(self, target: Target, choice: Choice, rtol: float) -> Outcome:
        """Take a quick step towards `target`, or a full one with the tolerance `rtol` where that is due."""
        solver, done = self._solver, None
        while not (done or self._full_steps_due):
            if fresh := self._stale:
                self._renew(self._steady)
            if not (done := self._try(target, choice)):
                self._stale, self._full_steps_due, self._since_review = True, FULL_STEPS if fresh else 0, 0
        if not done:
            done = solver.step(target, choice, rtol)
            self._full_steps_due -= 1
            if FULL_STEPS - 2 <= self._full_steps_due < FULL_STEPS:  # the first ones are far off
                self._steady = solver.deviation
        self._steady, self._since_review = _lesser(self._steady, solver.deviation), self._since_review + 1
        # What has gone is dropped at once. What has come must first have stayed.
        review = self._since_review >= STEPS_BETWEEN_REVIEWS
        better = self._steady if review else _lesser(self._steady, self._linearised_at)
        self._age += 1
        saved = self._curvature * self._lengths(better - self._linearised_at)[0]
        if not self._stale and saved > STALE_RATE / (1 + self._age / PATIENCE):
            self._renew(better)
        if review:
            self._steady, self._since_review = solver.deviation, 0
        # Where derivatives take solves, one solve is half of a full step: too little is saved to accept any blur.
        if self._solved_in_a_row >= FUTILE_AFTER and not solver.operator.reciprocal:
            self._solved_in_a_row, self._full_steps_due, self._stale = 0, PAUSE, True
        return done

    def begin_again(self) -> None:
        """Hear that the iterate has gone back to u_0, so that a Jacobian from elsewhere is stale."""
        self._steady, self._stale = self._solver.deviation, self._stale or bool(self._lengths(self._linearised_at)[0])

    def _lengths(self, *vectors: np.ndarray) -> np.ndarray:
        return np.sqrt(total(self._comm, [each @ each for each in vectors]))

    def _renew(self, deviation: np.ndarray) -> None:
        solver = self._solver
        solver.operator.evaluate(solver.field_at(deviation))
        self._jacobian = StoredJacobian(
            solver.operator, solver.penalty, solver.parametrisation.slope(solver.start, deviation)
        )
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
            rest = float(np.sum((data - coefficients @ vectors) ** 2))
            alpha = min(alpha(SpectralData.of(values, coefficients, rest, target)), subproblem.limit.over(target))
        mix = coefficients / (values + alpha) @ mixing
        deviation, frame = mix @ jacobian.fields, solver.frame + jacobian.read_out(jacobian.gram @ mix - raw)

        solved_at = solver.solved.deviation
        ends = deviation - self._linearised_at, solved_at - self._linearised_at
        size, moved, *away = self._lengths(deviation, deviation - solved_at, *ends)
        solves = moved > REACH * self._tested or self._curvature * np.mean(away) * moved > UNSOLVED_ERROR * size
        self._solved_in_a_row = self._solved_in_a_row + 1 if solves else 0
        if solves:
            try:
                with np.errstate(all="ignore"):
                    solver.move_to(deviation, before[1])
                mend = vectors @ target.weighting.apply(frame - solver.frame) / (values + alpha) @ mixing
                correction = mend @ jacobian.fields
                rate = self._lengths(correction)[0] / moved
            except NumericalError:
                rate = np.inf
            self.solves += 1
            if not rate < UNSOUND_RATE:
                self._steady = _lesser(self._steady, deviation)
                solver.move_to(*before)
                return None
            self._curvature, self._tested = float(rate / np.mean(away)), max(float(moved), self._tested / 2)
            mix, deviation = mix + mend, deviation + correction
            frame = solver.frame + jacobian.read_out(jacobian.gram @ mend)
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
        if not state["stale"]:
            self._renew(state["linearised_at"])
        super().restore(state)
        self._steady = state["steady"]


def _lesser(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """At each node the value that is nearer to 0, or 0 if it lies between them."""
    return np.clip(one, np.minimum(other, 0), np.maximum(other, 0))

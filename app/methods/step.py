"""One regularised Gauss-Newton step, which all three methods share.

    x⁺ = argmin ½ ‖F(u) + F'[u] (v − x) − W‖²_Y + (α/2) ‖v − c‖²_X = c + C Jᵀ (J C Jᵀ + α)⁻¹ r

Here x = u − u_0, r = S (W − F(u)) + J (x − c), and the centre c is 0, or x for Levenberg-Marquardt.
A damping θ takes c = θ x and α / (1 − θ). That shortens the steps, and leaves their limit as it is.
A backtracking line search then makes sure that the nonlinear objective falls.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dirgnm.adjoint.operator import Operator
from dirgnm.errors import NumericalError
from dirgnm.methods.error_model import Target
from dirgnm.methods.iterate import Iterate
from dirgnm.methods.linearisation import Linearisation
from dirgnm.methods.subproblem import Choice, SolverOptions, Subproblem
from dirgnm.methods.weighting import Weighting
from dirgnm.numerics.algebra import event
from dirgnm.numerics.parallel import total
from dirgnm.priors.parametrisation import Parametrisation
from dirgnm.priors.penalty import Penalty
from dirgnm.stateful import State


@dataclass(frozen=True)
class StepSettings:
    """The safeguards of a step, and the trust in its surrogate. All are empirical; see `benchmarks/ablation.py`."""

    most_halvings: int = 12  # in the line search
    rise_allowed: float = 1e-3  # of the objective in a full step, since the linear solve is inexact
    most_damping: float = 0.9
    linear_enough: float = 0.5  # of the residual: what the linear model may miss of a step
    sound_length: float = 0.25  # of a step; below it, a rule's α is doubted
    surrogate_share: float = 0.1  # of a step's tolerance: what the linear surrogate may miss of a frame
    alpha_jump: float = 100  # the rise of a rule's α after a step that has failed
    alpha_decay: float = 10  # its greatest fall in each step from then on
    most_jumps: int = 4  # in one step, before the line search takes over
    radius_growth: float = 2  # how many times further than it was tested the surrogate is trusted


STEP = StepSettings()


class Outcome(NamedTuple):
    """What one attempt at a step did. All but the last two fields are those of `Step`."""

    alpha: float
    misfit: float
    change: float
    progress: float
    iterations: int = 0
    length: float = 1.0
    descended: bool = True
    linear: bool = True  # whether the linear model has held over the step
    residual: np.ndarray = np.zeros(0)  # the weighted one that the linear model gave


class _OvershootError(Exception):
    """The whole step with this α has promised much, but raises the objective or leaves F without a value."""


def backtrack(
    objective_at: Callable[[float], float], before: float, rounding: float, halvings: int
) -> tuple[float, float]:
    """Return the first of the lengths 1, ½, ¼, … that lowers the objective, and its descent; or else two zeros."""
    for length in (0.5**count for count in range(halvings + 1)):
        try:
            with np.errstate(all="ignore"):
                after = objective_at(length)
        except NumericalError:
            after = np.inf
        # Any direction, uphill too, would come within the allowance once it is halved enough.
        if after < before or (length == 1 and after <= before * (1 + STEP.rise_allowed) + rounding):
            return length, before - after
    return 0.0, 0.0


class GaussNewton(Iterate):
    """An iterate that takes full steps, each with a Krylov solve and a line search."""

    def __init__(
        self,
        operator: Operator,
        penalty: Penalty,
        parametrisation: Parametrisation,
        start: np.ndarray,
        options: SolverOptions,
    ) -> None:
        super().__init__(operator, parametrisation, start)
        self.penalty, self.options, self.damping = penalty, options, options.damping
        self.least_alpha = 0.0  # that a rule may choose, after an overshoot
        self.subproblem = Subproblem(len(self.frame), options, operator.comm)

    @property
    def smooth(self) -> bool:
        """Whether neither the penalty nor an edge changes with x, so that a linear surrogate can last."""
        return self.penalty.quadratic and not self.parametrisation.sharp

    def linearise(self, weighting: Weighting) -> Linearisation:
        """J at the iterate, or where it lags if that is within the trust radius."""
        if not self.radius:
            self.solve_exactly()
        slope = self.parametrisation.slope(self.start, self.deviation)
        return Linearisation(self.operator, self.penalty, weighting, slope)

    def linear_problem(self, target: Target) -> tuple[Linearisation, np.ndarray]:
        """J, and r about u_0 whatever the step's centre: the rules for α judge the whole deviation."""
        linear = self.linearise(target.weighting)
        return linear, target.residual(self._intercept(linear))

    def _intercept(self, linear: Linearisation) -> np.ndarray:
        return self.frame - linear.changes(self.deviation[None])[0] if self.intercept is None else self.intercept

    def evidence(self, target: Target) -> float:
        """The χ² by which the iterate fits better than u_0."""
        gain = target.misfit(self.frame_at_start) ** 2 - self.misfit(target) ** 2
        return gain / target.unexplained_variance(self.frame)

    def fall_back_to_start(self, target: Target) -> bool:
        """Go back to u_0 if that fits better than the iterate. Returns whether it did."""
        if worse := self.misfit(target) > target.misfit(self.frame_at_start):
            self.move_to(np.zeros_like(self.deviation), np.zeros_like(self.dual))
            self.subproblem.expire()
        return worse

    @event("Step")
    def step(
        self, target: Target, choice: Choice, rtol: float, recentre: bool = False, surrogate: bool = False
    ) -> Outcome:
        """Step towards `target`, at the α of `choice` and with the relative error `rtol`.

        `recentre` makes it a Levenberg-Marquardt step. With `surrogate`, a short one takes no solve for its frame.
        """
        first = self._restrained_step(target, choice, rtol, recentre, surrogate)
        explicable = STEP.linear_enough * first.misfit > max(target.noise, float(np.linalg.norm(first.residual)))
        if not (callable(choice) and first.length < STEP.sound_length and explicable):
            return first
        # The rule has taken the linearisation's error for detail. In weak modes a step grows as 1 / √α.
        alpha = first.alpha / max(first.length, 0.5**STEP.most_halvings) ** 2
        second = self._step(target, alpha, rtol, recentre, surrogate)
        change = max(first.change, second.change)  # to rest at an α that is not the rule's is no convergence
        return second._replace(change=change, iterations=first.iterations + second.iterations)

    def _restrained_step(self, target: Target, choice: Choice, rtol: float, recentre: bool, surrogate: bool) -> Outcome:
        """A rule that takes the linearisation's error for detail overshoots, and a share of its step is mostly that.

        So α jumps until a whole step descends, and then falls geometrically to the rule's, as in the classical method.
        The built-in models keep to the line search and to a second attempt, since jumps leave them further off.
        """
        for jumps_left in range(STEP.most_jumps if callable(choice) and not self.operator.built_in else 0, -1, -1):
            if self.least_alpha and callable(choice):
                linear, data = self.linear_problem(target)
                if self.subproblem.alpha_for(linear, data, target, choice) >= self.least_alpha:
                    self.least_alpha = 0.0
            held = self.least_alpha if callable(choice) else 0.0
            try:
                done = self._step(target, held or choice, rtol, recentre, surrogate, may_fail=jumps_left > 0)
                break
            except _OvershootError as failure:
                self.least_alpha = STEP.alpha_jump * failure.args[0]
        self.least_alpha = held / STEP.alpha_decay
        # To rest at an α that is not the rule's is no convergence.
        return done._replace(change=max(done.change, 1.0)) if held else done

    def _step(
        self, target: Target, choice: Choice, rtol: float, recentre: bool, surrogate: bool, may_fail: bool = False
    ) -> Outcome:
        pull = 1.0 if recentre else self.damping  # the θ of the centre
        damped, surrogate = 0 < pull < 1, surrogate and pull == 0 and self.smooth
        if not surrogate:
            self.radius = 0.0
        self.dual = self.penalty.reweight(self.deviation, self.dual)
        linear, misfit_before = self.linearise(target.weighting), self.misfit(target)
        origin = np.array([self.deviation, self.dual])  # here and below, x and C⁻¹ x go together
        centre = origin if recentre else np.zeros_like(origin)
        intercept = self.frame if recentre else self._intercept(linear)
        data = target.residual(intercept)
        if damped:
            alpha = self.subproblem.alpha_for(linear, data, target, choice)
            data, choice = data + pull * (self.residual(target) - data), alpha / (1 - pull)
        weights, image, whole_alpha, iterations = self.subproblem.solve(linear, data, target, choice, rtol)
        alpha, residual = alpha if damped else whole_alpha, whole_alpha * weights
        proposal = pull * origin + np.array([image.deviation, image.dual])
        if surrogate:
            length, descent = self._move_on_surrogate(target, alpha, proposal, intercept, image.change, rtol)
        else:
            before = self._objective(target, alpha, centre) if damped else 0.0
            lag = 0 if self.parametrisation.sharp else rtol
            promising = STEP.linear_enough * misfit_before > max(target.noise, float(np.linalg.norm(residual)))
            length, descent = self._line_search(target, alpha, centre, proposal, lag, may_fail and promising)
        if damped:
            promised = before - residual @ residual - alpha * total(self.operator.comm, proposal[0] @ proposal[1])
            self._adapt_damping(descent / max(promised, 1e-300) if length == 1 else 0.0)
        missed = np.linalg.norm(self.residual(target) - residual)
        held = length == 1 and bool(missed <= STEP.linear_enough * np.linalg.norm(residual))
        done = self.outcome(target, alpha, origin[0], proposal[0], misfit_before)
        done = done._replace(iterations=iterations, length=length, descended=descent > 0)
        return done._replace(linear=held, residual=residual)

    def outcome(
        self, target: Target, alpha: float, before: np.ndarray, proposal: np.ndarray, misfit_before: float
    ) -> Outcome:
        """That of a whole step from the x `before` to `proposal`, which has just been taken."""
        moved, size = map(self.operator.unknowns.squares, (proposal - before, proposal))
        change = float(np.sqrt(np.max(moved / np.maximum(size, 1e-12 * moved + 1e-300))))
        misfit = self.misfit(target)
        return Outcome(alpha, misfit, change, 1 - misfit / misfit_before if misfit_before else 0.0)

    def _adapt_damping(self, gain: float) -> None:
        """By the share of the promised descent that was reached, as in Marquardt's method."""
        kept, least = (1 - self.damping) * (1 / 3 if gain < 0.25 else 1.5 if gain > 0.75 else 1), self.options.damping
        self.damping = float(np.clip(1 - kept, least, max(STEP.most_damping, least)))

    def _objective(self, target: Target, alpha: float, centre: np.ndarray) -> float:
        penalty = total(self.operator.comm, (self.deviation - centre[0]) @ (self.dual - centre[1]))
        return float(np.sum(self.residual(target) ** 2) + alpha * penalty)

    def _move_on_surrogate(
        self, target: Target, alpha: float, proposal: np.ndarray, intercept: np.ndarray, change: np.ndarray, rtol: float
    ) -> tuple[float, float]:
        """As `_line_search`; but solve only beyond the trust radius, which each solve measures again."""
        (x, dual), radius, predicted = proposal, self.radius, intercept + change
        unsolved, lagged = self.distances(x, self.solved.deviation, self.linearised_at)
        if unsolved < radius and lagged < rtol:
            self.extrapolate(x, dual, predicted)
            # Only for u = u_0 + x is the linear model still the same.
            self.radius, self.intercept = radius, intercept if type(self.parametrisation) is Parametrisation else None
            return 1.0, np.inf
        length, descent = self._line_search(target, alpha, np.zeros_like(proposal), proposal, rtol)
        if length == 1:
            allowed = STEP.surrogate_share * rtol * float(np.sqrt(alpha * abs(total(self.operator.comm, x @ dual))))
            missed = float(np.linalg.norm(target.weighting.apply(self.frame - predicted)))
            self.radius = float(unsolved * min(STEP.radius_growth, allowed / max(missed, 1e-300)))
        return length, descent

    def _line_search(
        self,
        target: Target,
        alpha: float,
        centre: np.ndarray,
        proposal: np.ndarray,
        lag: float,
        whole_only: bool = False,
    ) -> tuple[float, float]:
        """Go as far towards the proposal as lowers the objective. Returns the share of the way, and the descent."""
        origin, before = np.array([self.deviation, self.dual]), self._objective(target, alpha, centre)
        rounding = 1e-24 * np.sum(target.weighting.apply(target.values) ** 2)

        def objective_at(length: float) -> float:
            deviation, dual = origin + length * (proposal - origin)
            self.move_to(deviation, dual, lag if length == 1 else 0)
            return self._objective(target, alpha, centre)

        length, descent = backtrack(objective_at, before, rounding, 0 if whole_only else STEP.most_halvings)
        if not length:
            self.move_to(*origin)
            if whole_only:
                raise _OvershootError(alpha)
        return length, descent

    def state(self) -> dict[str, Any]:
        """The iterate's state and the safeguards'. The subproblem has its own."""
        return super().state() | {"damping": self.damping, "least_alpha": self.least_alpha}

    def restore(self, state: State) -> None:
        """Continue from a `state()`."""
        super().restore(state)
        self.damping, self.least_alpha = state.get("damping", self.damping), state.get("least_alpha", 0.0)

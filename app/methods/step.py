"""One regularised Gauss-Newton step, which all three methods share.

    x⁺ = argmin ½ ‖F(u) + F'[u] (v − x) − W‖²_Y + (α/2) ‖v − c‖²_X = c + C Jᵀ (J C Jᵀ + α)⁻¹ r

Here x = u − u_0, r = S (W − F(u)) + J (x − c), and the centre c is 0, or x for Levenberg-Marquardt.
A damping θ takes c = θ x and α / (1 − θ). That shortens the steps, and leaves their limit as it is.
"""

from typing import Any

import numpy as np

from dirgnm.adjoint.operator import Operator
from dirgnm.errors import NumericalError
from dirgnm.methods.linearisation import Linearisation
from dirgnm.methods.rules import with_floor
from dirgnm.methods.subproblem import Choice, Effort, Subproblem
from dirgnm.methods.weighting import Target
from dirgnm.numerics.algebra import event
from dirgnm.numerics.parallel import total
from dirgnm.priors.parametrisation import Parametrisation
from dirgnm.priors.penalty import Penalty
from dirgnm.stateful import AtNodes, State

MOST_HALVINGS, MOST_DAMPING = 12, 0.9
RISE_ALLOWED = 1e-3  # of the objective in a full step, since the linear solve is inexact
LINEAR_ENOUGH = 0.5  # of the residual: what the linear model may miss of a step
SOUND_LENGTH = 0.25  # of a step; below it, a rule's α is doubted
UNSOLVED_SHARE = 0.1  # of a step's tolerance: what it may miss of a frame that is not solved for
REACH = 2  # how many times further than it was tested it is believed


class GaussNewton:
    held = True  # whether the linear model has, over the last step
    left: np.ndarray  # the residual that it gave

    def __init__(
        self, operator: Operator, penalty: Penalty, parametrisation: Parametrisation, start: np.ndarray, effort: Effort
    ) -> None:
        self.operator, self.penalty, self.parametrisation, self.start = operator, penalty, parametrisation, start
        self.move_to(np.zeros_like(start), np.zeros_like(start))
        self.frame_at_start, self._least_damping, self.damping = self.frame, effort.damping, effort.damping
        self.subproblem = Subproblem(len(self.frame), effort, operator.comm)

    def move_to(self, deviation: np.ndarray, dual: np.ndarray) -> None:
        """`dual` is C⁻¹ `deviation`. Carrying it along gives the penalty without ever inverting C."""
        self.extrapolate(deviation, dual, self.operator.evaluate(self.field_at(deviation)))
        self.solved, self._linearised_at = (deviation, self.frame), deviation

    def _move_near(self, deviation: np.ndarray, dual: np.ndarray, lag: float) -> None:
        """Keep the derivatives if x has changed by less than the share `lag` since they were taken."""
        moved, size = self.operator.unknowns.extremes(deviation - self._linearised_at, deviation)
        frame = self.operator.evaluate_near(self.field_at(deviation)) if np.all(moved < lag * size) else None
        if frame is None:
            self.move_to(deviation, dual)
        else:
            self.extrapolate(deviation, dual, frame)
            self.solved = deviation, frame

    def extrapolate(self, deviation: np.ndarray, dual: np.ndarray, frame: np.ndarray) -> None:
        """Move without a solve, where a linear model gives `frame`."""
        self.deviation, self.dual, self.frame = deviation, dual, frame
        self._reach = 0.0  # the share of x by which the next steps may leave the last solve without another
        self._kept_intercept: np.ndarray | None = None

    def solve_exactly(self) -> None:
        if self.solved[0] is not self.deviation:
            self.move_to(self.deviation, self.dual)

    def field_at(self, deviation: np.ndarray) -> np.ndarray:
        return self.parametrisation.field(self.start, deviation)

    def linearise(self, target: Target) -> Linearisation:
        if not self._reach:
            self.solve_exactly()
        slope = self.parametrisation.slope(self.start, self.deviation)
        return Linearisation(self.operator, self.penalty, target.weighting, slope)

    def linear_data(self, linear: Linearisation, target: Target) -> np.ndarray:
        """r about u_0, whatever the step's centre: the rules for α judge the whole deviation."""
        return target.residual(self._intercept(linear))

    def _intercept(self, linear: Linearisation) -> np.ndarray:
        """The linear model's frame at x = 0."""
        if self._kept_intercept is None:
            return self.frame - linear.changes(self.deviation[None])[0]
        return self._kept_intercept

    def error_variance(self, target: Target) -> float:
        """The variance of a weighted channel, with the floor of model error that the data show."""
        data = self.linear_data(self.linearise(target), target)
        return with_floor(self.subproblem.spectral_data(data, target)).variance

    def state(self) -> dict[str, Any]:
        fields = {
            "estimate": self.field_at(self.deviation),
            "deviation": self.deviation,
            "dual": self.dual,
            "solved_at": self.solved[0],
            "linearised_at": self._linearised_at,
        }
        return {
            "predicted": self.frame,
            "damping": self.damping,
            "reach": self._reach,
            "solved_frame": self.solved[1],
            **{name: AtNodes(each) for name, each in fields.items()},
        }

    def restore(self, state: State) -> None:
        self.damping = state.get("damping", self.damping)
        solved_at = state.get("solved_at", state["deviation"])
        self.move_to(state.get("linearised_at", solved_at), state["dual"])
        if total(self.operator.comm, not np.array_equal(self.deviation, solved_at)):
            self._move_near(solved_at, state["dual"], np.inf)
        if total(self.operator.comm, not np.array_equal(self.deviation, state["deviation"])):
            self.extrapolate(state["deviation"], state["dual"], state["predicted"])
        self._reach = state.get("reach", 0.0)

    def misfit(self, target: Target, frame: np.ndarray | None = None) -> float:
        return float(np.linalg.norm(target.residual(self.frame if frame is None else frame)))

    def unexplained_variance(self, target: Target) -> float:
        """The variance of a weighted channel, if all that the iterate leaves were noise."""
        return max(target.variance, self.misfit(target) ** 2 / target.weighting.count)

    def tempered_alpha(self, target: Target) -> float:
        """The prior as stated once the data are fitted, and a stronger one until then.

        Taking all the misfit for noise would hide small objects behind the misfit of large ones.
        """
        return float(np.sqrt(target.variance * self.unexplained_variance(target)))

    def evidence(self, target: Target) -> float:
        """The χ² by which the iterate fits better than u_0."""
        at_start = self.misfit(target, self.frame_at_start) ** 2
        return float((at_start - self.misfit(target) ** 2) / self.unexplained_variance(target))

    @event("Step")
    def step(
        self, target: Target, choice: Choice, rtol: float, recentre: bool = False, coast: bool = False
    ) -> dict[str, Any]:
        """Returns what it knows of a `Step`. One that may `coast` leaves a short move's frame to the linear model."""
        first = self._step(target, choice, rtol, recentre, coast)
        if not (callable(choice) and first["length"] < SOUND_LENGTH and self._far_from_fitted(target)):
            return first
        # The rule has taken the linearisation's error for detail. In weak modes a step grows as 1 / √α.
        alpha = first["alpha"] / max(first["length"], 0.5**MOST_HALVINGS) ** 2
        second = self._step(target, alpha, rtol, recentre, coast)
        change = max(first["change"], second["change"])  # to rest at an α that is not the rule's is no convergence
        return second | {"change": change, "iterations": first["iterations"] + second["iterations"]}

    def _far_from_fitted(self, target: Target) -> bool:
        """Whether most of the misfit is neither noise nor beyond what the last linear model could explain."""
        return LINEAR_ENOUGH * self.misfit(target) > max(target.noise, float(np.linalg.norm(self.left)))

    def _step(self, target: Target, choice: Choice, rtol: float, recentre: bool, coast: bool) -> dict[str, Any]:
        pull = 1.0 if recentre else self.damping
        if not (coast := coast and not pull and self.penalty.quadratic and not self.parametrisation.sharp):
            self._reach = 0.0
        self.dual = self.penalty.reweight(self.deviation, self.dual)
        linear, before, misfit_before = self.linearise(target), self.deviation, self.misfit(target)
        residual, intercept = target.residual(self.frame), self.frame if recentre else self._intercept(linear)
        data = target.residual(intercept)
        if damped := 0 < pull < 1:
            alpha = self.subproblem.alpha_for(linear, data, target, choice)
            data, choice = data + pull * (residual - data), alpha / (1 - pull)
        weights, image, whole_alpha, iterations = self.subproblem.solve(linear, data, target, choice, rtol)
        alpha, origin = alpha if damped else whole_alpha, np.array([self.deviation, self.dual])
        proposal = pull * origin + np.array([image.deviation, image.dual])
        objective = self._objective(target, alpha, 0 * origin) if damped else 0.0
        lag = 0 if self.parametrisation.sharp else rtol
        if coast:
            length, descended = self._coast(target, alpha, proposal, intercept, image.change, rtol)
        else:
            length, descended = self._descend(target, alpha, recentre * origin, proposal, lag)
        self.left = whole_alpha * weights
        if damped:
            promised = objective - self.left @ self.left - alpha * total(self.operator.comm, proposal[0] @ proposal[1])
            self._adapt_damping(
                (objective - self._objective(target, alpha, 0 * origin)) / max(promised, 1e-300) * (length == 1)
            )
        missed = np.linalg.norm(target.residual(self.frame) - self.left)
        self.held = length == 1 and missed <= LINEAR_ENOUGH * np.linalg.norm(self.left)
        done = self.outcome(target, alpha, before, proposal[0], misfit_before)
        return done | {"iterations": iterations, "length": length, "descended": descended}

    def _adapt_damping(self, gain: float) -> None:
        """By the share of the promised descent that was reached, as in Marquardt's method."""
        kept = (1 - self.damping) * (1 / 3 if gain < 0.25 else 1.5 if gain > 0.75 else 1)
        self.damping = float(np.clip(1 - kept, self._least_damping, max(MOST_DAMPING, self._least_damping)))

    def _objective(self, target: Target, alpha: float, centre: np.ndarray) -> float:
        penalty = total(self.operator.comm, (self.deviation - centre[0]) @ (self.dual - centre[1]))
        return float(np.sum(target.residual(self.frame) ** 2) + alpha * penalty)

    def outcome(
        self, target: Target, alpha: float, before: np.ndarray, proposal: np.ndarray, misfit_before: float
    ) -> dict[str, Any]:
        moved, size = map(self.operator.unknowns.squares, (proposal - before, proposal))
        change, misfit = float(np.sqrt(np.max(moved / np.maximum(size, 1e-12 * moved + 1e-300)))), self.misfit(target)
        progress = 1 - misfit / misfit_before if misfit_before else 0.0
        return {"alpha": alpha, "misfit": misfit, "change": change, "progress": progress}

    def _coast(
        self, target: Target, alpha: float, proposal: np.ndarray, intercept: np.ndarray, change: np.ndarray, rtol: float
    ) -> tuple[float, bool]:
        """Descend; but solve only beyond the reach of the linear model, which each solve measures again."""
        x, reach, predicted = proposal[0], self._reach, intercept + change
        *moves, size = self.operator.unknowns.extremes(x - self.solved[0], x - self._linearised_at, x)
        unsolved, lagged = np.max(moves / np.maximum(size, 1e-300), axis=1)
        if unsolved < reach and lagged < rtol:
            self.extrapolate(x, proposal[1], predicted)
            self._reach = reach
            # Only for u = u_0 + x is the linear model still the same.
            self._kept_intercept = intercept if type(self.parametrisation) is Parametrisation else None
            return 1.0, True
        length, descended = self._descend(target, alpha, 0 * proposal, proposal, rtol)
        if length == 1:
            allowed = UNSOLVED_SHARE * rtol * float(np.sqrt(alpha * abs(total(self.operator.comm, x @ proposal[1]))))
            missed = float(np.linalg.norm(target.weighting.apply(self.frame - predicted)))
            self._reach = float(unsolved * min(REACH, allowed / max(missed, 1e-300)))
        return length, descended

    def _descend(
        self, target: Target, alpha: float, centre: np.ndarray, proposal: np.ndarray, lag: float
    ) -> tuple[float, bool]:
        """Go to the proposal, or as far towards it as lowers the nonlinear objective. Both hold x and C⁻¹ x."""
        origin = np.array([self.deviation, self.dual])
        before, rounding = self._objective(target, alpha, centre), 1e-24 * np.sum(target.residual(0 * self.frame) ** 2)
        for length in 0.5 ** np.arange(MOST_HALVINGS + 1):
            try:
                with np.errstate(all="ignore"):
                    trial = origin + length * (proposal - origin)
                    self._move_near(trial[0], trial[1], lag * (length == 1))
                    after = self._objective(target, alpha, centre)
            except NumericalError:
                continue
            # Any direction, uphill too, would come within the allowance once it is halved enough.
            if after < before or (length == 1 and after <= before * (1 + RISE_ALLOWED) + rounding):
                return float(length), after < before
        self.move_to(*origin)
        return 0.0, False

"""One regularised Gauss-Newton step, which all three methods share.

    x⁺ = argmin ½ ‖F(u) + F'[u] (v − x) − W‖²_Y + (α/2) ‖v − c‖²_X = c + C Jᵀ (J C Jᵀ + α)⁻¹ r

Here x = u − u_0, r = S (W − F(u)) + J (x − c), and the centre c is 0, or x for Levenberg-Marquardt.
"""

from dataclasses import dataclass

import numpy as np

from dirgnm.adjoint.algebra import event
from dirgnm.adjoint.operator import ForwardOperator
from dirgnm.case.inference import Solver
from dirgnm.errors import NumericalError
from dirgnm.forward_models.parallel import total
from dirgnm.methods.linearisation import Linearisation
from dirgnm.methods.rules import with_floor
from dirgnm.methods.subproblem import Choice, Subproblem
from dirgnm.methods.weighting import Target
from dirgnm.priors.parametrisation import Parametrisation
from dirgnm.priors.penalty import Penalty

MOST_HALVINGS = 12
RISE_ALLOWED = 1e-3  # of the objective: the linear solve is inexact


@dataclass(frozen=True)
class Outcome:
    alpha: float
    misfit: float
    iterations: int
    length: float  # 1 for a full step, less where the safeguard cut it, 0 where it found no descent
    change: float  # of the deviation, relative
    progress: float = 0.0  # the share of the misfit that the step removed


class GaussNewton:
    def __init__(
        self,
        operator: ForwardOperator,
        penalty: Penalty,
        parametrisation: Parametrisation,
        options: Solver,
        recentre: bool = False,
    ) -> None:
        self.operator, self.penalty, self.parametrisation = operator, penalty, parametrisation
        self._recentre = recentre
        start = np.zeros_like(parametrisation.mean)
        self.move_to(start, start)
        self._frame_at_start = self.frame
        self.subproblem = Subproblem(len(self.frame), options, operator.comm)

    def move_to(self, deviation: np.ndarray, dual: np.ndarray) -> None:
        """`dual` is C⁻¹ `deviation`. Carrying it along gives the penalty without ever inverting C."""
        self.frame = self.operator.evaluate(self.parametrisation.field(deviation))
        self.deviation, self.dual = deviation, dual

    @property
    def field(self) -> np.ndarray:
        return self.parametrisation.field(self.deviation)

    def linearise(self, target: Target) -> Linearisation:
        return Linearisation(self.operator, self.penalty, target.weighting, self.parametrisation.slope(self.deviation))

    def linear_data(self, linear: Linearisation, target: Target) -> np.ndarray:
        """r about u_0, whatever the step's centre: the rules for α judge the whole deviation."""
        return target.residual(self.frame) + linear.tangent(self.deviation[None])[0]

    def error_level(self, target: Target) -> float:
        """The variance of a weighted channel, with the floor of model error that the data show."""
        data = self.linear_data(self.linearise(target), target)
        return with_floor(self.subproblem.spectral_data(data, target)).level

    def misfit(self, target: Target) -> float:
        return float(np.linalg.norm(target.residual(self.frame)))

    def unexplained_level(self, target: Target) -> float:
        """The variance of a weighted channel, if all that the iterate leaves were noise."""
        return max(target.level, self.misfit(target) ** 2 / target.weighting.count)

    def tempered_alpha(self, target: Target) -> float:
        """The prior as stated once the data are fitted, and a stronger one until then.

        Taking all the misfit for noise would hide small objects behind the misfit of large ones.
        """
        return float(np.sqrt(target.level * self.unexplained_level(target)))

    def evidence(self, target: Target) -> float:
        """The χ² by which the iterate fits better than u_0."""
        at_start = np.sum(target.residual(self._frame_at_start) ** 2)
        return float((at_start - self.misfit(target) ** 2) / self.unexplained_level(target))

    @event("Step")
    def step(self, target: Target, choice: Choice, rtol: float) -> Outcome:
        self.dual = self.penalty.reweight(self.deviation, self.dual)
        linear = self.linearise(target)
        data = target.residual(self.frame) if self._recentre else self.linear_data(linear, target)
        weights, alpha, iterations = self.subproblem.solve(linear, data, target, choice, rtol)
        dual = linear.adjoint(weights[None])
        before, misfit_before = self.deviation, self.misfit(target)
        length = self._descend(target, alpha, self.penalty.covariance(dual)[0], dual[0])
        moved, size = total(self.operator.comm, [np.sum((self.deviation - before) ** 2), np.sum(self.deviation**2)])
        change, misfit = float(np.sqrt(moved / size)) if size else 0.0, self.misfit(target)
        return Outcome(alpha, misfit, iterations, length, change, 1 - misfit / misfit_before if misfit_before else 0.0)

    def _descend(self, target: Target, alpha: float, proposal: np.ndarray, proposal_dual: np.ndarray) -> float:
        """Go to the proposal, or as far towards it as lowers the nonlinear objective."""
        start, start_dual = self.deviation, self.dual
        centre, centre_dual = (start, start_dual) if self._recentre else (0.0, 0.0)

        def objective() -> float:
            penalty = total(self.operator.comm, (self.deviation - centre) @ (self.dual - centre_dual))
            return float(np.sum(target.residual(self.frame) ** 2) + alpha * penalty)

        rounding = 1e-24 * np.sum(target.residual(0 * self.frame) ** 2)
        bound = objective() * (1 + RISE_ALLOWED) + rounding
        for length in 0.5 ** np.arange(MOST_HALVINGS + 1):
            try:
                with np.errstate(all="ignore"):
                    self.move_to(
                        start + length * (centre + proposal - start),
                        start_dual + length * (centre_dual + proposal_dual - start_dual),
                    )
                    if objective() <= bound:
                        return float(length)
            except NumericalError:
                continue
        self.move_to(start, start_dual)
        return 0.0
